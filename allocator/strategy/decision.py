"""A decided month: what `decide` makes and `store` keeps."""

import hashlib
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import NamedTuple

from allocator.market.calendars.months import Month
from allocator.model.interface import Calibration, Note

ONE = 10**12  # weights are whole numbers of 1/ONE, so that they can sum to exactly 1
UNPRICED = "missing_price", "suspect_price"  # reasons for leaving that lie in the data


class Position(NamedTuple):
    security: int
    symbol: str
    weight: int
    drifted: int
    change: str | None = None  # "added" or "removed"
    reason: str | None = None


class Active(NamedTuple):
    security: int
    symbol: str
    weight: int
    tracked: int

    @property
    def active(self) -> int:
        return self.weight - self.tracked

    @property
    def size(self) -> int:
        return abs(self.active)


@dataclass(frozen=True)
class Decision:
    month: Month
    trade_date: date
    data_version: int
    positions: tuple[Position, ...]  # leavers included, with weight 0
    turnover: int | None
    growth_this_year: float
    notes: tuple[Note, ...] = ()
    calibration: Calibration | None = None
    worst_case_return: float | None = None
    worst_case_volatility: float | None = None
    return_horizon: str = "monthly"  # what the worst cases, ρ and ᾱ are per
    tracked: tuple[Position, ...] = ()  # the tracked portfolio, whose names need not be chosen
    tracking_error: float | None = None  # estimated, a year

    @cached_property
    def chosen(self) -> list[Position]:
        return [position for position in self.positions if position.change != "removed"]

    @cached_property
    def active(self) -> list[Active]:
        """Each name that is held or tracked, from the most overweight. Empty if none is tracked."""
        held, tracked = ({p[:2]: p.weight for p in own} for own in (self.chosen, self.tracked))
        names = [
            Active(*name, held.get(name, 0), tracked.get(name, 0))
            for name in (held | tracked if tracked else ())
            if held.get(name) or tracked.get(name)
        ]
        return sorted(names, key=lambda name: (-name.active, name.symbol))

    @property
    def leavers(self) -> list[Position]:
        return [position for position in self.positions if position.change == "removed"]

    @property
    def size(self) -> str:
        """How many of the chosen names have a weight, in words."""
        chosen, weighted = len(self.chosen), sum(position.weight != 0 for position in self.chosen)
        return f"{weighted} of " * (weighted < chosen) + f"{chosen} names"

    @property
    def flags(self) -> list[str]:
        """The codes of the notes that call for a look."""
        return sorted({note.code for note in self.notes if note.kind != "binding"})

    @property
    def fingerprint(self) -> str:
        lines = sorted(f"{position.symbol} {position.weight}" for position in self.positions)
        return hashlib.sha256("\n".join(lines).encode()).hexdigest()
