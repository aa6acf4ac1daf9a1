"""A strategy's record beside the market, month by month. It needs no database."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from functools import cached_property
from typing import NamedTuple

import numpy as np

from allocator.market.calendars.months import Month
from allocator.market.prices.days import Floats
from allocator.market.snapshot import Snapshot
from allocator.model.settings import PERIODS_A_YEAR
from allocator.report.accounts import AccountEarnings
from allocator.report.days import MonthByDay
from allocator.report.risk import risk_shares
from allocator.strategy import metrics
from allocator.strategy.decision import ONE, Decision, Position
from allocator.strategy.drift import Targets
from allocator.strategy.earnings import earnings, equal_turnover
from allocator.strategy.settings import Settings

NO_SECTOR = "No sector"
EXTRAS = frozenset({"sectors", "factors", "benchmarks", "outcomes"})


class Performance(NamedTuple):
    """A finished month, as in the view performance_details."""

    realized_return: float
    wealth: float
    wealth_if_accepted: float
    missing_returns: int = 0
    unreviewed_returns: int = 0
    halted_names: int = 0


class Publication(NamedTuple):
    """One revision of a month."""

    month: date
    revision: int
    trade_date: date
    published_at: datetime
    origin: str
    reason: str | None  # of its withdrawal
    withdrawn_at: datetime | None


@dataclass(frozen=True)
class Record:
    name: str
    settings: Settings  # those of the latest month
    decisions: Mapping[Month, Decision]  # in order
    performance: Mapping[Month, Performance]  # of those that have finished
    publications: Sequence[Publication] = ()  # in order; none for a backtest
    account: tuple[date, float] | None = None  # the latest holdings' day, and distance from target
    daily_market: Snapshot | None = None  # with its names' returns on its calendar's sessions

    def track(self, months: Sequence[Month]) -> "Track":
        returns, turnovers = np.full((2, len(months)), np.nan)
        for place, month in enumerate(months):
            if month in self.performance:
                returns[place] = max(self.performance[month].realized_return, -1.0)
                turnovers[place] = (self.decisions[month].turnover or 0) / ONE
        track = Track(self.name, returns, turnovers)
        return track._replace(days=self.by_day(months)) if track.is_whole else track

    def by_day(
        self, months: Sequence[Month], reweigh: Callable[[Targets], Targets] = lambda own: own
    ) -> list[MonthByDay]:
        """Empty unless at least one of the months has the days of all its names."""
        if (market := self.daily_market) is None:
            return []
        targets = (reweigh(Targets.of(self.decisions[month], market)) for month in months)
        days = [MonthByDay.of(each, market, self.settings.calendar) for each in targets]
        return days if any(month.is_whole for month in days) else []


class Track(NamedTuple):
    """Something to compare, over a history's finished months. NaN where it is unknown."""

    title: str
    returns: Floats
    turnovers: Floats | None = None
    days: Sequence[MonthByDay] = ()

    @property
    def is_whole(self) -> bool:
        return not np.isnan(self.returns).any()

    @property
    def months_without_days(self) -> int:
        return sum(not month.is_whole for month in self.days)

    def figures(self, cost: float, risk_free: Floats) -> dict[str, float | None]:
        """The figures up to any bankruptcy. A track with no turnover has no net figures."""
        if self.turnovers is None:
            figures, shares = metrics.performance(self.returns, risk_free), {}
        else:
            end = np.count_nonzero(metrics.wealth(self.returns)) + 1
            figures = metrics.of_path(self.returns[:end], self.turnovers[:end], cost, risk_free)
            shares = {"net_": np.maximum(1 - cost * self.turnovers, 0)}
        for net, kept in ({"": np.ones(len(self.returns))} | shares).items():
            wealth = figures[f"{net}final_wealth"] or 0
            figures[f"{net}compound_return"] = metrics.compound_return(wealth, len(kept))
            worst = float(self.daily_drawdowns(kept).max()) if self.days else None
            figures[f"{net}daily_max_drawdown"] = worst
        return figures

    def daily_drawdowns(self, kept: Floats | None = None) -> Floats:
        """`kept` has the share of wealth that each month's costs leave."""
        shares = np.ones(len(self.returns)) if kept is None else kept
        months = zip(self.days, self.returns, shares, strict=True)
        return metrics.daily_drawdowns(
            [share * np.append(days.growths[:-1], 1 + earned) for days, earned, share in months]
        )


@dataclass(frozen=True)
class StrategyHistory:
    record: Record
    market: Snapshot  # from the month before the first to the latest, with EXTRAS
    latest_market: Snapshot  # one that the latest month can be decided from; it may be the same
    rival: Record | None = None
    accounts: Sequence[AccountEarnings] = ()

    @property
    def decisions(self) -> Mapping[Month, Decision]:
        return self.record.decisions

    @property
    def latest(self) -> Decision:
        return self.decisions[self.months[-1]]

    @cached_property
    def earned(self) -> dict[Month, float]:
        return {month: row.realized_return for month, row in self.record.performance.items()}

    @cached_property
    def months(self) -> list[Month]:
        """Every month from the first to the latest, gaps included."""
        return min(self.decisions).through(max(self.decisions))

    @cached_property
    def finished(self) -> list[Month]:
        """The months that have a return, up to any bankruptcy."""
        months = sorted(self.earned)
        ruin = next((month for month in months if self.earned[month] <= -1), None)
        return [month for month in months if ruin is None or month <= ruin]

    def each_month(self, figure: Callable[[Decision], float | None]) -> list[float | None]:
        return [figure(self.decisions[m]) if m in self.decisions else None for m in self.months]

    @cached_property
    def tracks(self) -> dict[str, Track]:
        """The tracks by role: own, rival and tracked (if there are any), equal and benchmark."""
        benchmark = self.record.settings.benchmark
        is_tracked = any(decision.tracked for decision in self.decisions.values())
        return {
            "own": self.record.track(self.finished),
            **({"rival": self.rival.track(self.finished)} if self.rival else {}),
            **({"tracked": self._tracked()} if is_tracked else {}),
            "equal": self._equal_weight(),
            "benchmark": Track(benchmark, self._when_finished(self.market.benchmarks, benchmark)),
        }

    def figures(self, cost: float) -> list[tuple[str, dict[str, float | None]]]:
        """The title and figures of each whole track."""
        rates = np.zeros(len(self.finished)) if self.risk_free is None else self.risk_free
        return [
            (track.title, track.figures(cost, rates))
            for track in self.tracks.values()
            if self.finished and track.is_whole
        ]

    @cached_property
    def risk_free(self) -> Floats | None:
        rates = self._when_finished(self.market.factors, "RF")
        return None if np.isnan(rates).any() else rates

    def worst_case_volatility(self, decision: Decision) -> float | None:
        """The annual figure, whatever the month's return horizon was."""
        if decision.worst_case_volatility is None:
            return None
        return decision.worst_case_volatility * math.sqrt(PERIODS_A_YEAR[decision.return_horizon])

    def realised_volatility(self, decision: Decision) -> float | None:
        """The annual figure, over the 12 months that end with this one."""
        year = [self.earned.get(decision.month - lag) for lag in range(12)]
        known = [earned for earned in year if earned is not None]
        return float(np.std(known, ddof=1) * math.sqrt(12)) if len(known) == 12 else None

    @cached_property
    def risk_shares(self) -> dict[Position, float]:
        """Each position's share of the latest month's risk."""
        return risk_shares(self.latest, self.latest_market, self.record.settings)

    def sector_weights(self, decision: Decision) -> dict[str, float]:
        return self.by_sector(decision, ((p, p.weight / ONE) for p in decision.chosen))

    def by_sector(
        self, decision: Decision, amounts: Iterable[tuple[Position, float]]
    ) -> dict[str, float]:
        day = decision.trade_date
        return self._totals(decision, amounts, lambda s: self.market.sector(s, day) or NO_SECTOR)

    def currency_weights(self, decision: Decision) -> dict[str, float]:
        known, weights = self.market.currencies, ((p, p.weight / ONE) for p in decision.chosen)
        return self._totals(decision, weights, lambda s: known[s].code if s in known else "Unknown")

    @cached_property
    def local_returns(self) -> Floats | None:
        """The finished months' returns had exchange rates stood still; None if none mattered."""
        market = self.market
        if market.rate_growths is None or not self.finished:
            return None
        growths = np.where(np.isnan(market.returns), 1, market.rate_growths)
        effects = (1 + market.outcomes) * (1 - 1 / growths)
        months = (Targets.of(self.decisions[month], market) for month in self.finished)
        effect = np.array([targets.weights @ targets.within(effects) for targets in months])
        return self.tracks["own"].returns - effect if effect.any() else None

    def _totals(
        self,
        decision: Decision,
        amounts: Iterable[tuple[Position, float]],
        label: Callable[[int], str],
    ) -> dict[str, float]:
        totals: dict[str, float] = defaultdict(float)
        for position, amount in amounts:
            [heir] = self.market.heirs(
                [position.security], decision.trade_date, decision.data_version
            )
            totals[label(heir)] += amount
        return totals

    def _tracked(self) -> Track:
        months = {
            m: replace(d, positions=d.tracked) for m, d in self.decisions.items() if d.tracked
        }
        earned = {m: earnings(Targets.of(d, self.market), self.market) for m, d in months.items()}
        returns = [max(earned[m].realized, -1) if m in earned else np.nan for m in self.finished]
        track, record = Track("Tracked portfolio", np.array(returns)), self.record
        days = replace(record, decisions=months).by_day(self.finished) if track.is_whole else ()
        return track._replace(days=days)

    def _equal_weight(self) -> Track:
        returns, turnovers = np.zeros((2, len(self.finished)))
        targets = {month: Targets.of(each, self.market) for month, each in self.decisions.items()}
        for place, month in enumerate(self.finished):
            previous = None if self.decisions[month].turnover is None else targets.get(month - 1)
            returns[place] = earnings(targets[month], self.market).equal
            turnovers[place] = equal_turnover(previous, targets[month], self.market)
        days = self.record.by_day(self.finished, _equally)
        return Track("Equal weight", returns, turnovers, days)

    def _when_finished(self, series: Mapping[str, Floats], name: str) -> Floats:
        if name not in series:
            return np.full(len(self.finished), np.nan)
        return series[name][[self.market.row(month) for month in self.finished]]


class Summary(StrategyHistory):
    """A history in which only the latest month has its weights, and so no track needs them."""

    @cached_property
    def tracks(self) -> dict[str, Track]:
        name = self.record.settings.benchmark
        benchmark = Track(name, self._when_finished(self.market.benchmarks, name))
        return {"own": self.record.track(self.finished), "benchmark": benchmark}


def _equally(targets: Targets) -> Targets:
    return targets._replace(weights=np.full(len(targets.weights), 1 / len(targets.weights)))
