"""Daily returns on one exchange's sessions, for securities that may trade on other days.

A return runs from a security's last price up to the session before, to its last price up to this
one. So a holiday or a halt gives 0, and the whole move lands on the next session with a price.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from allocator.market.calendars.calendar import Calendar
from allocator.market.calendars.months import Month
from allocator.market.prices.days import Chain, Dates, Flags, Floats, as_dates, months_of

_LONGEST_PAUSE = 10  # sessions with no price that count as flat; any further ones are missing


@dataclass(frozen=True, eq=False)
class SessionReturns:
    returns: Floats  # sessions × securities; NaN where missing
    priced: Flags  # sessions × securities: whether the session brings a new price
    starts: Sequence[int]  # the first row of each month, and the row after the last
    known: Flags  # months × securities: whether the month has daily returns
    irregular: Flags  # months × securities: whether a return skips a session, or ends beside one

    @classmethod
    def of(
        cls,
        chains: Iterable[tuple[int, Chain]],
        width: int,
        calendar: Calendar,
        months: list[Month],
    ) -> "SessionReturns":
        """`chains` gives each security's column and `Chain.unbroken`, from a month earlier."""
        before, *by_month = (calendar.sessions(month) for month in (months[0] - 1, *months))
        sessions = as_dates([day for days in (before, *by_month) for day in days])
        starts, lead = list(accumulate(map(len, by_month), initial=0)), len(before)
        # A month's last session takes any later price too, so that days compound to their month.
        deadlines, lasts = sessions.copy(), np.add(starts, lead - 1)
        deadlines[lasts] = (months_of(sessions[lasts]) + 1).astype("M8[D]") - 1
        # Column-major, so that a window reads only its own securities' memory.
        returns = np.full((starts[-1], width), np.nan, order="F")
        priced, regular = (np.zeros_like(returns, bool) for _ in range(2))
        for column, chain in chains:
            own, is_new, is_on_session = _on_sessions(chain, sessions, deadlines)
            returns[:, column], priced[:, column] = own[lead:], is_new[lead:]
            regular[:, column] = is_on_session[lead:] & is_on_session[lead - 1 : -1]
        returns.setflags(write=False)

        def by_months(flags: Flags) -> NDArray[np.intp]:
            return np.asarray(np.add.reduceat(flags, starts[:-1], dtype=np.int8), np.intp)

        has_return = ~np.isnan(returns)
        has_days = by_months(priced) >= np.minimum(np.diff(starts), 2)[:, None]
        known = has_days & (by_months(priced & has_return) > 0)
        return cls(returns, priced, starts, known, by_months(has_return & ~regular) > 0)

    def window(self, months: slice, columns: NDArray[np.intp]) -> Floats:
        """A session that brings none of these securities a new price is missing for them all."""
        rows = slice(self.starts[months.start], self.starts[months.stop])
        returns = self.returns[rows, columns]
        if self.irregular[months, columns].any():
            returns[~self.priced[rows, columns].any(axis=1)] = np.nan
        return returns


def _on_sessions(chain: Chain, sessions: Dates, deadlines: Dates) -> tuple[Floats, Flags, Flags]:
    """For each session: its return, whether it has a new price, and whether that is of its day."""
    ends = np.searchsorted(chain.days, deadlines, "right")  # the number of prices so far
    begins = np.append(0, ends[:-1])
    is_new, steps = ends > begins, np.append(chain.steps, 1.0)
    # Multiplied step by step, so that a return does not depend on how much history is read.
    growths = np.multiply.reduceat(steps, np.append(begins, ends[-1]))[:-1]
    if not is_new.all():
        rows = np.arange(len(sessions))
        pause = rows - np.maximum.accumulate(np.where(is_new, rows, -len(rows) - _LONGEST_PAUSE))
        # The month's next price may show that it moved in ways which are not known day by day.
        following = chain.days[ends.clip(max=len(chain.days) - 1)]
        is_hidden = np.isnan(steps[ends]) & (months_of(following) == months_of(sessions))
        growths = np.where(
            is_new, growths, np.where((pause > _LONGEST_PAUSE) | is_hidden, np.nan, 1)
        )
    return growths - 1, is_new, is_new & (chain.days[ends - 1] == sessions)
