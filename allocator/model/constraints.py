"""The limits of a mandate, as a user states them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from allocator.errors import InvalidInput
from allocator.model.checks import require, within

DEFAULT = "default"  # the key of a by-name bound that covers every other name


@dataclass(frozen=True, kw_only=True)
class Constraints:
    """Limits on weights, all as fractions of net asset value.

    `min_weight` and `max_weight` are one number, or a mapping by name in which "default" covers
    the rest. `max_gross` caps Σ|w|, and `max_turnover` caps buys plus sells. `sectors` maps a
    sector to the least and the most net weight that it may hold.
    """

    long_only: bool = False
    min_weight: float | Mapping[str, float] | None = None
    max_weight: float | Mapping[str, float] | None = None
    max_gross: float | None = None
    max_turnover: float | None = None
    exclude: Sequence[str] = ()
    sectors: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        require(self.long_only in (True, False), "long_only", self.long_only, "true or false")
        require(not isinstance(self.exclude, str), "exclude", self.exclude, "a list of names")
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
    def forbid_shorts(self) -> bool:
        return all(self.bounds(name)[0] >= 0 for name in (DEFAULT, *self.named))

    def bounds(self, name: str) -> tuple[float, float]:
        """The least and the most weight that a name may have."""
        if name in self.exclude:
            return 0.0, 0.0
        least, most = _by_name(self.min_weight), _by_name(self.max_weight)
        low = least.get(name, least.get(DEFAULT, -math.inf))
        high = most.get(name, most.get(DEFAULT, math.inf))
        return (max(low, 0.0) if self.long_only else low), high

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
            is_pair = isinstance(band, Sequence) and len(band) == 2
            ordered = is_pair and within(band[0]) and within(band[1], band[0])
            require(ordered, f"sectors.{sector}", band, "[least, most], such as [0.0, 0.1]")
        distinct = len({sector.casefold() for sector in self.sectors}) == len(self.sectors)
        require(distinct, "sectors", list(self.sectors), "each sector once, in any letter case")


def _by_name(bound: float | Mapping[str, float] | None) -> Mapping[str, float]:
    if bound is None:
        return {}
    return bound if isinstance(bound, Mapping) else {DEFAULT: bound}
