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

    def __post_init__(self) -> None:
        for setting, value in self._plain().items():
            object.__setattr__(self, setting, value)
        is_flag = not is_collection(self.long_only) and self.long_only in (True, False)
        require(is_flag, "long_only", self.long_only, "true or false")
        if self.max_gross is not None:
            wanted = "1 or more, since the weights sum to 1"
            require(within(self.max_gross, 1), "max_gross", self.max_gross, wanted)
        if self.max_turnover is not None:
            wanted = "a fraction from 0 up, such as 0.10"
            require(within(self.max_turnover, 0), "max_turnover", self.max_turnover, wanted)
        if self.min_return is not None:
            wanted = "a finite fraction, such as 0.05 for 5%"
            require(within(self.min_return), "min_return", self.min_return, wanted)
        if self.max_names is not None:
            is_count = isinstance(self.max_names, Integral) and within(self.max_names, 1)
            require(is_count, "max_names", self.max_names, "a whole number from 1 up")
        if self.min_position is not None:
            wanted = "a fraction from 0 to 1, such as 0.01 for 1%"
            require(within(self.min_position, 0, 1), "min_position", self.min_position, wanted)
        self._check_bounds()
        self._check_bands()

    @property
    def all_groups(self) -> list[Group]:
        """Those of `sectors` and of `groups`."""
        tables = [("sectors", SECTOR, self.sectors), *(("groups", *x) for x in self.groups.items())]
        return [
            Group(setting, attribute, label, limits)
            for setting, attribute, table in tables
            for label, limits in table.items()
        ]

    @property
    def attributes(self) -> dict[str, str]:
        """The attributes that are limited, as they were spelt, by `attribute_key`."""
        spelt = [*(group.attribute for group in self.all_groups), *self.scores]
        return {attribute_key(attribute): attribute for attribute in spelt}

    @property
    def named(self) -> set[str]:
        """The names that have a bound of their own."""
        return {*_by_name(self.min_weight), *_by_name(self.max_weight)} - {DEFAULT}

    @property
    def limit_weights(self) -> bool:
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

    def _plain(self) -> dict[str, Any]:
        """The fields in Python's own types: `in` looks at a Series' index, not at its values."""
        excluded = [] if self.exclude is None else chosen_labels(self.exclude, "exclude")
        return {
            "long_only": scalar(self.long_only),
            "min_weight": _plain_bound(self.min_weight, "min_weight"),
            "max_weight": _plain_bound(self.max_weight, "max_weight"),
            "max_gross": scalar(self.max_gross),
            "max_turnover": scalar(self.max_turnover),
            "exclude": excluded if isinstance(self.exclude, list) else tuple(excluded),
            "sectors": _plain_bands(self.sectors, "sectors", "sector"),
            "groups": _plain_groups(self.groups),
            "scores": _plain_bands(self.scores, "scores", "attribute"),
            "min_return": scalar(self.min_return),
            "max_names": scalar(self.max_names),
            "min_position": scalar(self.min_position),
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

    def _check_bands(self) -> None:
        for setting, attribute, label, band in self.all_groups:
            table = setting if setting == "sectors" else f"groups.{attribute}"
            _check_band(band, f"{table}.{label}", "[0.0, 0.1]")
        for attribute, band in self.scores.items():
            _check_band(band, f"scores.{attribute}", "[60, inf]")
        for setting, names in ("groups", self.groups), ("scores", self.scores):
            distinct = len({*map(attribute_key, names)}) == len(names)
            require(distinct, setting, list(names), "each attribute once, in any spelling")
        seen = set()
        for setting, attribute, label, _ in self.all_groups:
            key = attribute_key(attribute), label.casefold()
            require(key not in seen, setting, label, f"each {attribute} once, in any letter case")
            seen.add(key)


def _check_band(band: Any, setting: str, example: str) -> None:
    is_pair = isinstance(band, list | tuple) and len(band) == 2
    ends = zip(band, (-math.inf, math.inf), strict=True) if is_pair else ()
    are_numbers = is_pair and all(within(x) or (type(x) is float and x == end) for x, end in ends)
    require(are_numbers and band[0] <= band[1], setting, band, f"[least, most], such as {example}")


def _plain_bound(bound: Any, setting: str) -> Any:
    if not is_collection(bound):
        return scalar(bound)
    bounds = by_label(bound, setting)
    require(bool(bounds) or hasattr(bound, "items"), setting, bound, "a bound for each column")
    return bounds


def _plain_groups(groups: Any) -> dict[str, Any]:
    if groups is None:
        return {}
    named = hasattr(groups, "items") and all(isinstance(name, str) for name, _ in groups.items())
    require(named, "groups", groups, "a mapping from attribute to label to [least, most]")
    tables = {name: _plain_bands(x, f"groups.{name}", "label") for name, x in groups.items()}
    return {name: table for name, table in tables.items() if table}


def _plain_bands(bands: Any, setting: str, kind: str) -> dict[str, Any]:
    """From a mapping or a Series of pairs, or a table with a row for each."""
    if bands is None:
        return {}
    require(hasattr(bands, "items"), setting, bands, f"a mapping from {kind} to [least, most]")
    pairs = bands.iterrows() if hasattr(bands, "iterrows") else bands.items()
    plain = unique(((code_text(code), _plain_band(band)) for code, band in pairs), setting)
    require("" not in plain, setting, list(plain), f"a name or a code for each {kind}")
    return plain


def _plain_band(band: Any) -> Any:
    if not is_collection(band) or isinstance(band, Mapping | Set):
        return band
    return (list if isinstance(band, list) else tuple)(map(scalar, band))


def _by_name(bound: float | Mapping[str, float] | None) -> Mapping[str, float]:
    if bound is None:
        return {}
    return bound if isinstance(bound, Mapping) else {DEFAULT: bound}


_NO_LIMITS = vars(Constraints())
