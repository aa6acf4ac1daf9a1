"""What a month's returns do to a portfolio."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from allocator.decision import ONE, Decision
from allocator.market.snapshot import Snapshot
from allocator.model.interface import Note
from allocator.rebalance.universe import some


@dataclass(frozen=True)
class Drifted:
    names: frozenset[int] = frozenset()
    weights: dict[int, float] | None = None  # None at an inception and after a bankruptcy
    realised_return: float = 0.0
    notes: tuple[Note, ...] = ()


def drift(previous: Decision, market: Snapshot) -> Drifted:
    """The weights at the end of `previous`'s month: w(1 + r) / (1 + wᵀr)."""
    held: dict[int, float] = defaultdict(float)
    for position in previous.held:
        heir = market.heir(position.security, previous.trade_date, previous.data_version)
        held[heir] += position.weight / ONE
    securities = market.in_order(held)
    weights = np.array([held[security] for security in securities])
    returns = market.realised[market.row(previous.month), [market.columns[s] for s in securities]]
    unknown = [securities[i] for i in np.flatnonzero(np.isnan(returns) & (weights != 0))]
    returns = np.nan_to_num(returns)
    earned = float((weights * returns).sum())
    notes = []
    if unknown:
        symbols = some(market.symbol(security, previous.trade_date) for security in unknown)
        message = f"No usable return for {symbols} in {previous.month}: counted as 0."
        notes.append(Note("assumed", "missing_return", message))
    if earned <= -1:
        message = f"The portfolio lost {-earned:.0%} in {previous.month}, so this starts from cash."
        return Drifted(
            frozenset(held), None, earned, (*notes, Note("warning", "bankrupt", message))
        )
    drifted = (weights * (1 + returns) / (1 + earned)).tolist()
    return Drifted(frozenset(held), dict(zip(securities, drifted, strict=True)), earned, (*notes,))
