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

    @cached_property
    def chosen(self) -> list[Position]:
        return [position for position in self.positions if position.change != "removed"]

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
