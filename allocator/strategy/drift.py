"""What a month's returns do to a portfolio."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from allocator.errors import some
from allocator.market.prices.days import Floats
from allocator.market.snapshot import Snapshot
from allocator.model.interface import Note
from allocator.strategy.decision import ONE, Decision


@dataclass(frozen=True)
class Opening:
    """What is held as a month begins."""

    targets: frozenset[int] = frozenset()  # last month's names
    weights: dict[int, float] | None = None  # None at an inception and after a bankruptcy
    notes: tuple[Note, ...] = ()
    growth_this_year: float = 1.0
    in_account: tuple[int, ...] = ()  # the names in recorded holdings, largest first
    drifted_targets: dict[int, float] | None = None  # only if holdings replace them

    @property
    def names(self) -> frozenset[int]:
        return self.targets.union(self.in_account)


class Targets(NamedTuple):
    """A month's targets, under the security that has each one's history in this market."""

    decision: Decision
    securities: list[int]
    weights: Floats
    row: int  # the month's, in the market's arrays
    columns: NDArray[np.intp]

    @classmethod
    def of(cls, decision: Decision, market: Snapshot) -> "Targets":
        decided = [position.security for position in decision.chosen]
        heirs = market.heirs(decided, decision.trade_date, decision.data_version)
        weights = [position.weight / ONE for position in decision.chosen]
        totals: NDArray[Any] = np.bincount(market.columns_of(heirs), weights)  # two may have merged
        securities = market.in_order(dict.fromkeys(heirs))
        columns = market.columns_of(securities)
        return cls(decision, securities, totals[columns], market.row(decision.month), columns)

    def within(self, array: NDArray[Any]) -> NDArray[Any]:
        """The month's values for these securities, from one of the market's arrays."""
        return np.asarray(array[self.row].take(self.columns))


def opening_weights(targets: Targets, market: Snapshot) -> Opening:
    """The weights at the end of the targets' month: w(1 + r) / (1 + wᵀr)."""
    previous, securities, weights = targets.decision, targets.securities, targets.weights
    returns = targets.within(market.realised)
    unknown = (np.isnan(returns) | targets.within(market.suspects)) & (weights != 0)
    returns[np.isnan(returns)] = 0
    earned = float((weights * returns).sum())
    notes = []
    if unknown.any():
        symbols = (
            market.symbol(securities[n], previous.trade_date) for n in np.flatnonzero(unknown)
        )
        message = f"No usable return for {some(symbols)} in {previous.month}: counted as 0."
        notes.append(Note("assumed", "missing_return", message))
    if len(securities) < len(previous.chosen):
        message = "Two holdings have proved to be one security, and are added together."
        notes.append(Note("assumed", "merged_holdings", message))
    if earned <= -1:
        message = f"The portfolio lost {-earned:.0%} in {previous.month}, so this starts from cash."
        notes.append(Note("warning", "bankrupt", message))
        return Opening(frozenset(securities), None, (*notes,))
    drifted = dict(zip(securities, (weights * (1 + returns) / (1 + earned)).tolist(), strict=True))
    growth = 1.0 if previous.trade_date.month == 12 else previous.growth_this_year * (1 + earned)
    return Opening(frozenset(securities), drifted, (*notes,), growth)
