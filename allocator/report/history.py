"""A strategy's record beside today's market data, month by month."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from allocator.market.months import Month
from allocator.market.snapshot import Floats, Scope, Snapshot
from allocator.model.recipe import PERIODS_A_YEAR
from allocator.store.reporting import Record, load_record
from allocator.store.session import Session
from allocator.store.snapshots import load_snapshot
from allocator.strategy.decision import ONE, Decision
from allocator.strategy.paths import earnings
from allocator.strategy.settings import Settings

NO_SECTOR = "No sector"


@dataclass(frozen=True)
class History:
    record: Record
    market: Snapshot

    @cached_property
    def decisions(self) -> dict[Month, Decision]:
        return {published.decision.month: published.decision for published in self.record.published}

    @cached_property
    def earned(self) -> dict[Month, float]:
        return {month: row["realized_return"] for month, row in self.record.performance.items()}

    @cached_property
    def settings(self) -> Settings:
        """Those of the latest month."""
        return Settings.from_dict(self.record.published[-1].settings)

    @cached_property
    def months(self) -> list[Month]:
        """From the first to the latest, gaps included."""
        return min(self.decisions).through(max(self.decisions))

    @cached_property
    def finished(self) -> list[Month]:
        """Those with a return, up to any bankruptcy."""
        months = sorted(self.earned)
        ruin = next((month for month in months if self.earned[month] <= -1), None)
        return [month for month in months if ruin is None or month <= ruin]

    def each_month(self, figure: Callable[[Decision], float | None]) -> list[float | None]:
        return [figure(self.decisions[m]) if m in self.decisions else None for m in self.months]

    @cached_property
    def returns(self) -> Floats:
        return np.array([max(self.earned[month], -1.0) for month in self.finished])

    @cached_property
    def equal_returns(self) -> Floats:
        decisions = (self.decisions[month] for month in self.finished)
        return np.array([earnings(decision, self.market).equal for decision in decisions])

    @cached_property
    def benchmark_returns(self) -> Floats:
        return self._when_finished(
            self.market.benchmarks.get(self.record.strategy.settings.benchmark)
        )

    @cached_property
    def risk_free(self) -> Floats | None:
        rates = self._when_finished(self.market.factors.get("RF"))
        return None if np.isnan(rates).any() else rates

    def worst_case_volatility(self, decision: Decision) -> float | None:
        """A year, whatever the month's return horizon was."""
        if decision.worst_case_volatility is None:
            return None
        return decision.worst_case_volatility * math.sqrt(PERIODS_A_YEAR[decision.return_horizon])

    def realised_volatility(self, decision: Decision) -> float | None:
        """A year, over the 12 months that end with this one."""
        year = [self.earned.get(decision.month - lag) for lag in range(12)]
        known = [earned for earned in year if earned is not None]
        return float(np.std(known, ddof=1) * math.sqrt(12)) if len(known) == 12 else None

    def sector_weights(self, decision: Decision) -> dict[str, float]:
        weights: dict[str, float] = defaultdict(float)
        day = decision.trade_date
        for position in decision.held:
            heir = self.market.heir(position.security, day, decision.data_version)
            weights[self.market.sector(heir, day) or NO_SECTOR] += position.weight / ONE
        return weights

    def _when_finished(self, series: Floats | None) -> Floats:
        if series is None:
            return np.full(len(self.finished), np.nan)
        return series[[self.market.row(month) for month in self.finished]]


def load_history(session: Session, name: str) -> History:
    record = load_record(session, name)
    decisions = [published.decision for published in record.published]
    scope = Scope(
        decisions[0].month - 1,
        decisions[-1].month,
        securities=frozenset(position.security for d in decisions for position in d.held),
        extras=frozenset({"sectors", "factors", "benchmarks", "outcomes"}),
    )
    return History(record, load_snapshot(session, scope, record.data_version))
