"""Daily returns on one exchange's sessions, for many securities."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import NDArray

from allocator.market.calendars.calendar import Calendar
from allocator.market.calendars.months import Month
from allocator.market.prices.days import Chain, Floats, as_dates


@dataclass(frozen=True, eq=False)
class SessionReturns:
    returns: Floats  # sessions × securities; NaN unless it and the session before have a price
    starts: Sequence[int]  # the first row of each month, and the row after the last
    known: NDArray[np.bool_]  # months × securities: whether the month has any daily return

    @classmethod
    def of(
        cls,
        chains: Iterable[tuple[int, Chain]],
        width: int,
        calendar: Calendar,
        months: list[Month],
    ) -> "SessionReturns":
        """`chains` gives each security's column and days, from the month before the first."""
        by_month = [calendar.sessions(month) for month in months]
        eve = calendar.last_session(months[0] - 1)
        sessions = as_dates([eve, *(day for days in by_month for day in days)])
        # Column-major, so that a window reads only its own securities' memory.
        returns = np.full((len(sessions) - 1, width), np.nan, order="F")
        for column, chain in chains:
            returns[:, column] = chain.session_returns(sessions)
        returns.setflags(write=False)
        starts = list(accumulate(map(len, by_month), initial=0))
        known = [~np.isnan(returns[first:end]).all(axis=0) for first, end in pairwise(starts)]
        return cls(returns, starts, np.array(known))

    def window(self, months: slice, columns: NDArray[np.intp]) -> Floats:
        rows = slice(self.starts[months.start], self.starts[months.stop])
        return self.returns[rows, columns]
