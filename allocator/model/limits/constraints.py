"""The limits of a mandate, as a user states them."""

import math
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, NamedTuple

from allocator.errors import InvalidInput
from allocator.model.checks import require, within
from allocator.model.coerce import (
    attribute_key,
    by_label,
    chosen_labels,
    code_text,
    is_collection,
    scalar,
    unique,
)

DEFAULT = "default"  # the key of a by-name bound that covers every other name
SECTOR = "sector"  # the attribute that `sectors` limits
# For each constraint that is one number: its least and most value, and what to give instead.
_RANGES = {
    "max_gross": (1, math.inf, "1 or more, since the weights sum to 1"),
    "max_turnover": (0, math.inf, "a fraction from 0 up, such as 0.10"),
    "min_return": (-math.inf, math.inf, "a finite fraction, such as 0.05 for 5%"),
    "max_names": (1, math.inf, "a whole number from 1 up"),
    "min_position": (0, 1, "a fraction from 0 to 1, such as 0.01 for 1%"),
    "max_tracking_error": (math.ulp(0), math.inf, "a fraction above 0, such as 0.03 for 3%"),
    "max_active_weight": (0, 1, "a fraction from 0 to 1, such as 0.02 for 2%"),
}


class Group(NamedTuple):
    setting: str
    attribute: str
    label: str
    limits: tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class Constraints:
    """Limits on weights, all as fractions of net asset value.

    `min_weight` and `max_weight` are one number, or a mapping by name in which "default" covers
    the rest. `max_gross` caps Σ|w|, and `max_turnover` caps buys plus sells. `groups` maps an
    attribute and then a label to the least and the most net weight with that label; `sectors` is
    short for `groups["sector"]`. `scores` maps an attribute to the least and the most Σ w × value.
    `min_return` is a floor on the mean: a year's in a strategy, and a row's in `solve`. At most
    `max_names` weights are not 0, and each of those is at least `min_position` from it.

    Three limits are on the active weights, which are the weights less those of a tracked portfolio.
    `max_tracking_error` caps their volatility: a year's in a strategy, and a row's in `solve`.
    `max_active_weight` caps the size of each, and `max_active_groups` maps an attribute to the cap
    on the size of their sum over each of its labels.

    A Series serves for a mapping, an array for bounds in the order of the columns, and any
    collection for `exclude`.
    """

    long_only: bool = False
    min_weight: float | Mapping[str, float] | None = None
    max_weight: float | Mapping[str, float] | None = None
    max_gross: float | None = None
    max_turnover: float | None = None
    exclude: Sequence[str] = ()
    sectors: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    groups: Mapping[str, Mapping[str, tuple[float, float]]] = field(default_factory=dict)
    scores: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    min_return: float | None = None
    max_names: int | None = None
    min_position: float | None = None
    max_tracking_error: float | None = None
    max_active_weight: float | None = None
    max_active_groups: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for setting, value in self._coerced().items():
            object.__setattr__(self, setting, value)
        is_flag = not is_collection(self.long_only) and self.long_only in (True, False)
        require(is_flag, "long_only", self.long_only, "true or false")
        for setting, (least, most, wanted) in _RANGES.items():
            if (value := getattr(self, setting)) is not None:
                is_whole = setting != "max_names" or isinstance(value, Integral)
                require(is_whole and within(value, least, most), setting, value, wanted)
        self._check_bounds()
        self._check_ranges()

    @property
    def all_groups(self) -> list[Group]:
        """The groups of both `sectors` and `groups`."""
        tables = [("sectors", SECTOR, self.sectors), *(("groups", *x) for x in self.groups.items())]
        return [
            Group(setting, attribute, label, limits)
            for setting, attribute, table in tables
            for label, limits in table.items()
        ]

    @property
    def attributes(self) -> dict[str, str]:
        """The attributes that are limited, as they were spelt, by `attribute_key`."""
        spelt = [
            *(group.attribute for group in self.all_groups),
            *self.scores,
            *self.max_active_groups,
        ]
        return {attribute_key(attribute): attribute for attribute in spelt}

    @property
    def named(self) -> set[str]:
        """The names that have a bound of their own."""
        return {*_by_name(self.min_weight), *_by_name(self.max_weight)} - {DEFAULT}

    @property
    def active(self) -> list[str]:
        """The constraints in use that limit active weights."""
        settings = "max_tracking_error", "max_active_weight", "max_active_groups"
        return [setting for setting in settings if getattr(self, setting) != _NO_LIMITS[setting]]

    @property
    def limits_weights(self) -> bool:
        """Whether there is any limit but `exclude`, which only chooses the names."""
        return vars(self) | {"exclude": ()} != _NO_LIMITS

    @property
    def forbid_shorts(self) -> bool:
        return all(self.bounds(name)[0] >= 0 for name in (DEFAULT, *self.named))

    def bounds(self, name: str) -> tuple[float, float]:
        """The least and the most weight that a name may have."""
        if name != DEFAULT and name in self.exclude:
            return 0.0, 0.0
        least, most = _by_name(self.min_weight), _by_name(self.max_weight)
        low = least.get(name, least.get(DEFAULT, -math.inf))
        high = most.get(name, most.get(DEFAULT, math.inf))
        return (max(low, 0.0) if self.long_only else low), high

    def _coerced(self) -> dict[str, Any]:
        """The fields in Python's own types: `in` looks at a Series' index, not at its values."""
        excluded = [] if self.exclude is None else chosen_labels(self.exclude, "exclude")
        return {
            **{setting: scalar(getattr(self, setting)) for setting in ("long_only", *_RANGES)},
            "min_weight": _coerced_bound(self.min_weight, "min_weight"),
            "max_weight": _coerced_bound(self.max_weight, "max_weight"),
            "exclude": excluded if isinstance(self.exclude, list) else tuple(excluded),
            "sectors": _coerced_ranges(self.sectors, "sectors", "sector"),
            "groups": _coerced_groups(self.groups),
            "scores": _coerced_ranges(self.scores, "scores", "attribute"),
            "max_active_groups": _coerced_caps(self.max_active_groups),
        }

    def _check_bounds(self) -> None:
        for setting, bounds in ("min_weight", self.min_weight), ("max_weight", self.max_weight):
            for name, bound in _by_name(bounds).items():
                key = setting if name == DEFAULT else f"{setting}.{name}"
                require(within(bound), key, bound, "a finite fraction, such as 0.03 for 3%")
        for name in (DEFAULT, *self.named):
            low, high = self.bounds(name)
            if low > high:
                raise InvalidInput(
                    f"{'Each name' if name == DEFAULT else name} must weigh at least {low:g} and "
                    f"at most {high:g}: raise max_weight, or ease min_weight or long_only."
                )
            if not low <= 0 <= high and max(high, -low) < (self.min_position or 0):
                raise InvalidInput(
                    f"{'Each name' if name == DEFAULT else name} must weigh {low:g} to {high:g}, "
                    f"which min_position = {self.min_position:g} forbids: ease one of them."
                )
        for name in self.exclude:
            if _by_name(self.min_weight).get(name, 0) > 0:
                raise InvalidInput(f"{name} is excluded but has a min_weight: remove one of them.")

    def _check_ranges(self) -> None:
        for setting, attribute, label, ends in self.all_groups:
            table = setting if setting == "sectors" else f"groups.{attribute}"
            _check_range(ends, f"{table}.{label}", "[0.0, 0.1]")
        for attribute, ends in self.scores.items():
            _check_range(ends, f"scores.{attribute}", "[60, inf]")
        for attribute, cap in self.max_active_groups.items():
            wanted = "a fraction from 0 to 1, such as 0.05 for 5%"
            require(within(cap, 0, 1), f"max_active_groups.{attribute}", cap, wanted)
        for setting in "groups", "scores", "max_active_groups":
            names = getattr(self, setting)
            distinct = len({*map(attribute_key, names)}) == len(names)
            require(distinct, setting, list(names), "each attribute once, in any spelling")
        seen = set()
        for setting, attribute, label, _ in self.all_groups:
            key = attribute_key(attribute), label.casefold()
            require(key not in seen, setting, label, f"each {attribute} once, in any letter case")
            seen.add(key)


def _check_range(ends: Any, setting: str, example: str) -> None:
    is_pair = isinstance(ends, list | tuple) and len(ends) == 2
    paired = zip(ends, (-math.inf, math.inf), strict=True) if is_pair else ()
    are_numbers = is_pair and all(within(x) or (type(x) is float and x == end) for x, end in paired)
    require(are_numbers and ends[0] <= ends[1], setting, ends, f"[least, most], such as {example}")


def _coerced_bound(bound: Any, setting: str) -> Any:
    if not is_collection(bound):
        return scalar(bound)
    bounds = by_label(bound, setting)
    require(bool(bounds) or hasattr(bound, "items"), setting, bound, "a bound for each column")
    return bounds


def _coerced_groups(groups: Any) -> dict[str, Any]:
    if groups is None:
        return {}
    named = hasattr(groups, "items") and all(isinstance(name, str) for name, _ in groups.items())
    require(named, "groups", groups, "a mapping from attribute to label to [least, most]")
    tables = {name: _coerced_ranges(x, f"groups.{name}", "label") for name, x in groups.items()}
    return {name: table for name, table in tables.items() if table}


def _coerced_caps(caps: Any) -> dict[str, Any]:
    if caps is None:
        return {}
    named = hasattr(caps, "items") and all(
        name and isinstance(name, str) for name, _ in caps.items()
    )
    require(named, "max_active_groups", caps, "a cap by attribute, such as 0.05 for sector")
    return by_label(caps, "max_active_groups")


def _coerced_ranges(ranges: Any, setting: str, kind: str) -> dict[str, Any]:
    """Ranges by label, from a mapping or a Series of pairs, or a table with a row for each."""
    if ranges is None:
        return {}
    require(hasattr(ranges, "items"), setting, ranges, f"a mapping from {kind} to [least, most]")
    pairs = ranges.iterrows() if hasattr(ranges, "iterrows") else ranges.items()
    coerced = unique(((code_text(code), _coerced_range(ends)) for code, ends in pairs), setting)
    require("" not in coerced, setting, list(coerced), f"a name or a code for each {kind}")
    return coerced


def _coerced_range(ends: Any) -> Any:
    if not is_collection(ends) or isinstance(ends, Mapping | Set):
        return ends
    return (list if isinstance(ends, list) else tuple)(map(scalar, ends))


def _by_name(bound: float | Mapping[str, float] | None) -> Mapping[str, float]:
    if bound is None:
        return {}
    return bound if isinstance(bound, Mapping) else {DEFAULT: bound}


_NO_LIMITS = vars(Constraints())
