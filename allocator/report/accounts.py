"""What accounts earned, net of deposits, beside the model over the same days."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from itertools import cycle
from typing import NamedTuple

import numpy as np

from allocator.market.prices.days import Floats
from allocator.report.charts import COLOURS, Chart, Trace, by_day, line, over_time
from allocator.strategy import metrics

_DAYS_A_MONTH = 365.25 / 12
_ACCOUNTS_SHOWN = 3  # in the chart, until others are clicked


class Interval(NamedTuple):
    """From one record of an account to the next, as in the view account_history."""

    since: date
    as_of: date
    value: float
    deposit: float | None
    account_return: float | None
    model_return: float | None
    unexplained: float | None


@dataclass(frozen=True)
class AccountEarnings:
    name: str
    intervals: list[Interval]  # in order

    @cached_property
    def counted(self) -> list[Interval]:
        """The intervals that have both returns; or, if none has, those with the account's."""
        known = [each for each in self.intervals if each.account_return is not None]
        return [each for each in known if each.model_return is not None] or known

    @property
    def days(self) -> int:
        return sum((each.as_of - each.since).days for each in self.counted)

    def wealth(self, figure: str) -> Floats:
        """What 1 had become by each counted record, at the account_return or the model_return."""
        return metrics.wealth(np.array([getattr(each, figure) for each in self.counted], float))

    def total(self, figure: str) -> float | None:
        wealth = self.wealth(figure)
        return float(wealth[-1]) - 1 if len(wealth) and not np.isnan(wealth[-1]) else None

    def yearly(self, figure: str) -> float | None:
        """The compound rate. Less than a year is not scaled up to one."""
        if (total := self.total(figure)) is None or self.days < 360:
            return None
        return metrics.compound_return(1 + total, self.days / _DAYS_A_MONTH)


def earnings_chart(accounts: Sequence[AccountEarnings]) -> Chart | None:
    """Each account's wealth, with the model's as a dotted line of the same colour."""
    drawn = [account for account in accounts if account.counted]
    traces: list[Trace] = []
    for place, (account, colour) in enumerate(zip(drawn, cycle(COLOURS))):
        days = [account.counted[0].since, *(each.as_of for each in account.counted)]
        shown = {"legendgroup": str(place), "visible": place < _ACCOUNTS_SHOWN or "legendonly"}
        for figure, title, dash in (
            ("account_return", account.name, "solid"),
            ("model_return", f"Model for {account.name}", "dot"),
        ):
            if account.total(figure) is not None:
                wealth = [1, *account.wealth(figure)]
                traces.append(line(title, days, wealth, colour, dash=dash) | shown)
    if not traces:
        return None
    about = "What 1 had become by each statement, net of deposits. The model's is before costs."
    span = max(a.counted[-1].as_of for a in drawn) - min(a.counted[0].since for a in drawn)
    chart = over_time("Accounts and the model", about, traces, hoverformat=".3f")
    return by_day(chart, max(round(span.days / _DAYS_A_MONTH), 1))
