"""The record of months that were decided in memory, as the database would give it."""

from collections.abc import Iterator, Sequence

import numpy as np

from allocator.market.calendars.months import Month
from allocator.market.snapshot import Snapshot
from allocator.report.history import Performance, Record
from allocator.strategy.decision import ONE, Decision
from allocator.strategy.settings import Settings


def record_of(
    name: str, settings: Settings, decisions: Sequence[Decision], market: Snapshot
) -> Record:
    by_month = {decision.month: decision for decision in decisions}
    return Record(name, settings, by_month, dict(_performance(decisions, market)))


def _performance(
    decisions: Sequence[Decision], market: Snapshot
) -> Iterator[tuple[Month, Performance]]:
    """As in the view performance_details, where a month has finished once a holding closes it."""
    halted, doubted = np.zeros((2, *market.closes.shape), bool)
    for flags, listed in (halted, market.after_halts), (doubted, market.suspect_returns):
        for cell in listed:
            flags[cell] = True
    missing = (np.isnan(market.realised) & ~halted) | market.suspects
    wealth = if_accepted = 1.0
    for decision in decisions:
        held = {market.columns[p.security]: p.weight / ONE for p in decision.positions if p.weight}
        cells = market.row(decision.month), np.fromiter(held, int)
        if not market.closes[cells].any():
            continue
        weights = np.fromiter(held.values(), float)
        earned = float(weights @ market.outcomes[cells])
        wealth *= max(1 + earned, 0)
        if_accepted *= max(1 + float(weights @ market.outcomes_if_accepted[cells]), 0)
        counts = (int(np.count_nonzero(flags[cells])) for flags in (missing, doubted, halted))
        yield decision.month, Performance(earned, wealth, if_accepted, *counts)
