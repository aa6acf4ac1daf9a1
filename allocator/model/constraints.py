"""The limits of a mandate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True, kw_only=True)
class Constraints:
    long_only: bool = False
    min_weight: float | Mapping[str, float] | None = None
    max_weight: float | Mapping[str, float] | None = None
    max_gross: float | None = None
    max_turnover: float | None = None
    exclude: Sequence[str] = ()
    sectors: Mapping[str, tuple[float, float]] = field(default_factory=dict)
