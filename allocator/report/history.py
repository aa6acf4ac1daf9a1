"""A strategy's record beside the market, month by month. It needs no database."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from functools import cached_property
from typing import NamedTuple

import numpy as np

from allocator.market.calendars.months import Month
from allocator.market.prices.days import Floats
from allocator.market.snapshot import Snapshot
from allocator.model.settings import PERIODS_A_YEAR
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

    def track(self, months: Sequence[Month]) -> "Track":
        returns, turnovers = np.full((2, len(months)), np.nan)
        for place, month in enumerate(months):
            if month in self.performance:
                returns[place] = max(self.performance[month].realized_return, -1.0)
                turnovers[place] = (self.decisions[month].turnover or 0) / ONE
        return Track(self.name, returns, turnovers)


class Track(NamedTuple):
    """Something to compare, over a history's finished months. NaN where it is unknown."""

    title: str
    returns: Floats
    turnovers: Floats | None = None

    @property
    def is_whole(self) -> bool:
        return not np.isnan(self.returns).any()

    def figures(self, cost: float, risk_free: Floats) -> dict[str, float | None]:
        """The figures up to any bankruptcy. A track with no turnover has no net figures."""
        if self.turnovers is None:
            return metrics.performance(self.returns, risk_free)
        end = np.count_nonzero(metrics.wealth(self.returns)) + 1
        return metrics.of_path(self.returns[:end], self.turnovers[:end], cost, risk_free)


@dataclass(frozen=True)
class StrategyHistory:
    record: Record
    market: Snapshot  # from the month before the first to the latest, with EXTRAS
    latest_market: Snapshot  # one that the latest month can be decided from; it may be the same
    rival: Record | None = None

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
        """The tracks by role: own, rival (if there is one), equal and benchmark."""
        benchmark = self.record.settings.benchmark
        return {
            "own": self.record.track(self.finished),
            **({"rival": self.rival.track(self.finished)} if self.rival else {}),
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

    def _equal_weight(self) -> Track:
        returns, turnovers = np.zeros((2, len(self.finished)))
        targets = {month: Targets.of(each, self.market) for month, each in self.decisions.items()}
        for place, month in enumerate(self.finished):
            previous = None if self.decisions[month].turnover is None else targets.get(month - 1)
            returns[place] = earnings(targets[month], self.market).equal
            turnovers[place] = equal_turnover(previous, targets[month], self.market)
        return Track("Equal weight", returns, turnovers)

    def _when_finished(self, series: Mapping[str, Floats], name: str) -> Floats:
        if name not in series:
            return np.full(len(self.finished), np.nan)
        return series[name][[self.market.row(month) for month in self.finished]]
