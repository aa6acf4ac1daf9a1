"""What today's names and attributes say of a strategy's limits, before any month is decided."""

from dataclasses import replace
from datetime import date

import numpy as np

from allocator.errors import AllocatorError
from allocator.market.calendars.months import Month
from allocator.market.snapshot import Snapshot
from allocator.model.catalog import require_feasible
from allocator.model.interface import Window
from allocator.strategy.candidates import Candidates
from allocator.strategy.settings import Settings
from allocator.strategy.window import attributes_of


def conflicts_on(day: date, market: Snapshot, settings: Settings) -> list[str]:
    """A warning if even all the candidates together cannot meet the limits. The data may change."""
    wanted = market.in_order(Candidates.of(Month.of(day), market, settings, day).wanted)
    names = {market.symbol(security, day): security for security in wanted}
    attributes = attributes_of(market, settings, names, day)
    if settings.names_wanted:  # only those that are drawn have a least weight
        limits = settings.constraints
        limits = replace(limits, min_weight=None, long_only=limits.forbid_shorts)
        settings = replace(settings, constraints=limits)
    try:
        if names:
            require_feasible(
                Window((*names,), np.empty((0, len(names))), attributes=attributes), settings
            )
    except AllocatorError as conflict:
        return [f"On today's data no month could be decided. {conflict}"]
    return []
