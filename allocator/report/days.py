"""What a month's targets earned session by session."""

from datetime import date
from typing import NamedTuple

import numpy as np

from allocator.market.prices.days import ROUNDING, Floats, as_dates
from allocator.market.snapshot import Snapshot
from allocator.strategy.drift import Targets


class MonthByDay(NamedTuple):
    sessions: list[date]
    growths: Floats  # what 1 at the month's start had become by each session's close
    is_whole: bool  # False if a held name lacks days, and so moves only at the month's end

    @classmethod
    def of(cls, targets: Targets, market: Snapshot, calendar: str) -> "MonthByDay":
        """As the SQL function month_to_date counts it. The market must have that calendar."""
        daily, row, weights = market.daily[calendar], targets.row, targets.weights
        sessions = list(market.scope.calendar(calendar).sessions(targets.decision.month))
        returns = daily.returns[daily.starts[row] : daily.starts[row + 1], targets.columns]
        growths = np.cumprod(1 + np.nan_to_num(returns), axis=0)
        growths[:, np.isnan(targets.within(market.realised))] = 1
        monthly = 1 + targets.within(market.returns)
        has_days = targets.within(daily.known) & (abs(growths[-1] - monthly) < ROUNDING)
        needs_days = (weights != 0) & ~np.isnan(monthly)
        # A delisting's return falls on its day, and whatever else the days lack on the last.
        ends = [min(market.delistings.get(s, date.max), sessions[-1]) for s in targets.securities]
        has_ended = as_dates(sessions)[:, None] >= as_dates(ends)
        growths = np.where(has_ended, 1 + targets.within(market.outcomes), growths)
        return cls(sessions, growths @ weights, needs_days.any() and has_days[needs_days].all())
