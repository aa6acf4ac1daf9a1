"""The record of months that were decided in memory, as the database would give it."""

from collections.abc import Iterator, Sequence

import numpy as np

from allocator.market.calendars.months import Month
from allocator.market.snapshot import Snapshot
from allocator.report.history import Performance, Record
from allocator.strategy.decision import Decision
from allocator.strategy.drift import Targets
from allocator.strategy.earnings import earnings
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
    halted, suspect = np.zeros((2, *market.closes.shape), bool)
    for flags, listed in (halted, market.after_halts), (suspect, market.suspect_returns):
        for cell in listed:
            flags[cell] = True
    missing = (np.isnan(market.realised) & ~halted) | market.suspects
    wealth = if_accepted = 1.0
    for decision in decisions:
        targets = Targets.of(decision, market)
        held = targets.weights != 0
        if targets.within(market.closes)[held].any():
            earned = earnings(targets, market)
            wealth *= max(1 + earned.realized, 0)
            if_accepted *= max(1 + earned.if_accepted, 0)
            counts = (int(targets.within(x)[held].sum()) for x in (missing, suspect, halted))
            yield decision.month, Performance(earned.realized, wealth, if_accepted, *counts)
