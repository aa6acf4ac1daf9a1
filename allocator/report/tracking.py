"""A strategy beside the portfolio that it tracks, for the report, the console and a backtest."""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from allocator.market.calendars.months import Month
from allocator.market.prices.days import Floats
from allocator.market.snapshot import Snapshot
from allocator.model.coerce import attribute_key
from allocator.model.limits.constraints import SECTOR
from allocator.report.charts import BLUE, GREY, RED, Chart, line, over_time
from allocator.report.history import StrategyHistory
from allocator.strategy import metrics
from allocator.strategy.decision import ONE, Decision
from allocator.strategy.settings import Settings

_UNLABELLED = "Unknown"


class ActiveGroup(NamedTuple):
    attribute: str
    label: str
    weight: float
    tracked: float
    active: float


def active_groups(decision: Decision, market: Snapshot, settings: Settings) -> list[ActiveGroup]:
    """By sector and by each attribute whose groups are limited, from the most overweight."""
    limits, day = settings.constraints, decision.trade_date
    grouped = {attribute_key(name): name for name in (*limits.groups, *limits.max_active_groups)}
    heirs = market.heirs([name.security for name in decision.active], day, decision.data_version)
    weights = np.array([(name.weight, name.tracked, name.active) for name in decision.active])
    groups = []
    for key, attribute in (grouped | {SECTOR: SECTOR}).items():
        rows, spellings = defaultdict(list), dict[str, str]()
        for row, security in enumerate(heirs):
            label = market.attribute(key, security, day) or _UNLABELLED
            rows[spellings.setdefault(label.casefold(), label)].append(row)
        if rows.keys() != {_UNLABELLED}:
            totals = {label: (weights[own].sum(0) / ONE).tolist() for label, own in rows.items()}
            groups += [ActiveGroup(attribute, label, *own) for label, own in totals.items()]
    return sorted(groups, key=lambda group: (group.attribute, -group.active, group.label))


@dataclass(frozen=True)
class Tracking:
    """Tracking errors are a year's. Realised ones are from monthly returns before costs."""

    history: StrategyHistory

    @cached_property
    def groups(self) -> list[ActiveGroup]:
        history = self.history
        return active_groups(history.latest, history.market, history.record.settings)

    @cached_property
    def returns(self) -> dict[Month, tuple[float, float]]:
        """What the strategy and the tracked portfolio earned, in each finished month with one."""
        tracks, months = self.history.tracks, self.history.finished
        if "tracked" not in tracks:
            return {}
        rows = zip(months, tracks["own"].returns, tracks["tracked"].returns, strict=True)
        return {month: (own, tracked) for month, own, tracked in rows if not math.isnan(tracked)}

    @property
    def active_share(self) -> float:
        """Half the sum of the latest absolute active weights."""
        return sum(abs(name.active) for name in self.history.latest.active) / ONE / 2

    @property
    def active_return(self) -> float | None:
        """The strategy's compound return less the tracked portfolio's."""
        if not (months := len(self.returns)):
            return None
        own, tracked = metrics.wealth(np.array(list(self.returns.values())).T)[:, -1]
        return metrics.compound_return(own, months) - metrics.compound_return(tracked, months)

    @property
    def estimated(self) -> float | None:
        """The mean of the estimates, over the months that `realised` covers."""
        estimates = [self.history.decisions[month].tracking_error or 0 for month in self.returns]
        return float(np.mean(estimates)) if estimates else None

    @property
    def realised(self) -> float | None:
        return self._realised(list(self.returns)) if len(self.returns) > 1 else None

    def trailing(self, decision: Decision) -> float | None:
        """The realised figure over the 12 months that end with this one."""
        year = (decision.month - 11).through(decision.month)
        return self._realised(year) if all(month in self.returns for month in year) else None

    @property
    def error_chart(self) -> Chart:
        history, cap = self.history, self.history.record.settings.constraints.max_tracking_error
        months = history.months
        traces = [line("Estimated", months, history.each_month(lambda d: d.tracking_error), RED)]
        if any(realised := history.each_month(self.trailing)):
            traces.append(line("Realised", months, realised, BLUE))
        if cap is not None:
            traces.append(line("Latest limit", months, [cap] * len(months), GREY, dash="dot"))
        about = (
            "Annualised. The estimate is from the window before each month. The realised figure is "
            "that of the last 12 months, once there are 12, and is noisy."
        )
        return over_time("Tracking error", about, traces, tickformat=".1~%", rangemode="tozero")

    @property
    def wealth_chart(self) -> Chart | None:
        if not self.returns:
            return None
        own, tracked = metrics.wealth(np.array(list(self.returns.values())).T)
        ratios = np.divide(own, tracked, out=np.full(len(own), np.nan), where=tracked > 0)
        known = {min(self.returns) - 1: 1.0} | dict(zip(self.returns, ratios, strict=True))
        months = min(known).through(max(known))
        about = (
            "The strategy's wealth over the tracked portfolio's, before costs. Above 1 is ahead."
        )
        trace = line("Relative wealth", months, map(known.get, months), BLUE)
        return over_time("Relative wealth", about, [trace], hoverformat=".3f")

    def _differences(self, months: list[Month]) -> Floats:
        return np.array([self.returns[month][0] - self.returns[month][1] for month in months])

    def _realised(self, months: list[Month]) -> float:
        return math.sqrt(12) * float(self._differences(months).std(ddof=1))
