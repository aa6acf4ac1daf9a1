"""The limits of a mandate, as a user states them."""

import math
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field
from typing import Any

from allocator.errors import InvalidInput
from allocator.model.checks import require, within
from allocator.model.plain import (
    by_label,
    chosen_labels,
    is_collection,
    scalar,
    sector_text,
    unique,
)

DEFAULT = "default"  # the key of a by-name bound that covers every other name


@dataclass(frozen=True, kw_only=True)
class Constraints:
    """Limits on weights, all as fractions of net asset value.

    `min_weight` and `max_weight` are one number, or a mapping by name in which "default" covers
    the rest. `max_gross` caps Σ|w|, and `max_turnover` caps buys plus sells. `sectors` maps a
    sector to the least and the most net weight that it may hold. A Series serves for a mapping,
    an array for bounds in the order of the columns, and any collection for `exclude`.
    """

    long_only: bool = False
    min_weight: float | Mapping[str, float] | None = None
    max_weight: float | Mapping[str, float] | None = None
    max_gross: float | None = None
    max_turnover: float | None = None
    exclude: Sequence[str] = ()
    sectors: Mapping[str, tuple[float, float]] = field(default_factory=dict)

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
        self._check_bounds()
        self._check_sectors()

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
            "sectors": {} if self.sectors is None else _plain_sectors(self.sectors),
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
        for name in self.exclude:
            if _by_name(self.min_weight).get(name, 0) > 0:
                raise InvalidInput(f"{name} is excluded but has a min_weight: remove one of them.")

    def _check_sectors(self) -> None:
        for sector, band in self.sectors.items():
            is_pair = isinstance(band, list | tuple) and len(band) == 2
            ordered = is_pair and within(band[0]) and within(band[1], band[0])
            require(ordered, f"sectors.{sector}", band, "[least, most], such as [0.0, 0.1]")
        distinct = len({sector.casefold() for sector in self.sectors}) == len(self.sectors)
        require(distinct, "sectors", list(self.sectors), "each sector once, in any letter case")


def _plain_bound(bound: Any, setting: str) -> Any:
    if not is_collection(bound):
        return scalar(bound)
    bounds = by_label(bound, setting)
    require(bool(bounds) or hasattr(bound, "items"), setting, bound, "a bound for each column")
    return bounds


def _plain_sectors(bands: Any) -> dict[str, Any]:
    """From a mapping or a Series of pairs, or a table with a row for each sector."""
    require(hasattr(bands, "items"), "sectors", bands, "a mapping from sector to [least, most]")
    pairs = bands.iterrows() if hasattr(bands, "iterrows") else bands.items()
    plain = unique(((sector_text(code), _plain_band(band)) for code, band in pairs), "sectors")
    require("" not in plain, "sectors", list(plain), "a name or a code for each sector")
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
