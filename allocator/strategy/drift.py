"""What a month's returns do to a portfolio."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from allocator.errors import some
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
    in_account: tuple[int, ...] = ()  # those that recorded holdings have, largest first
    drifted_targets: dict[int, float] | None = None  # where holdings have taken their place

    @property
    def names(self) -> frozenset[int]:
        return self.targets.union(self.in_account)


def holdings(decision: Decision, market: Snapshot) -> dict[int, float]:
    """The targets, by the security that has each one's history in this market."""
    held: dict[int, float] = defaultdict(float)
    for position in decision.held:
        heir = market.heir(position.security, decision.trade_date, decision.data_version)
        held[heir] += position.weight / ONE
    return held


def opening_weights(previous: Decision, market: Snapshot) -> Opening:
    """The weights at the end of `previous`'s month: w(1 + r) / (1 + wᵀr)."""
    held = holdings(previous, market)
    securities = market.in_order(held)
    weights = np.array([held[security] for security in securities])
    cells = market.row(previous.month), [market.columns[security] for security in securities]
    unknown = (np.isnan(market.realised[cells]) | market.suspects[cells]) & (weights != 0)
    returns = np.nan_to_num(market.realised[cells])
    earned = float((weights * returns).sum())
    notes = []
    if unknown.any():
        symbols = (
            market.symbol(securities[n], previous.trade_date) for n in np.flatnonzero(unknown)
        )
        message = f"No usable return for {some(symbols)} in {previous.month}: counted as 0."
        notes.append(Note("assumed", "missing_return", message))
    if len(held) < len(previous.held):
        message = "Two holdings have proved to be one security, and are added together."
        notes.append(Note("assumed", "merged_holdings", message))
    if earned <= -1:
        message = f"The portfolio lost {-earned:.0%} in {previous.month}, so this starts from cash."
        notes.append(Note("warning", "bankrupt", message))
        return Opening(frozenset(held), None, (*notes,))
    drifted = dict(zip(securities, (weights * (1 + returns) / (1 + earned)).tolist(), strict=True))
    growth = 1.0 if previous.trade_date.month == 12 else previous.growth_this_year * (1 + earned)
    return Opening(frozenset(held), drifted, (*notes,), growth)
