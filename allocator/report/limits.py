"""Each limit of a published month, beside the value that its targets gave it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from allocator.market.snapshot import Snapshot
from allocator.model.catalog import mandate_of
from allocator.model.interface import Array, Window
from allocator.model.limits.forms import BINDING, Bound, Range
from allocator.model.limits.kinds import ActiveWeight, MaxNames, Score
from allocator.store.market.snapshots import load_snapshot
from allocator.store.portfolios import Published
from allocator.store.postgres.session import Session
from allocator.strategy.decision import ONE, Decision
from allocator.strategy.settings import Settings
from allocator.strategy.window import attributes_of, scope_of, under_todays_tickers


class LimitValue(NamedTuple):
    subject: str
    least: float | None
    most: float | None
    value: float
    excess: float  # negative within the limit
    is_fraction: bool = True

    @property
    def state(self) -> Literal["within", "binding", "beyond"]:
        """A month is beyond a limit only if that gave way, or if its weights were left to drift."""
        return (
            "beyond" if self.excess > BINDING else "within" if self.excess < -BINDING else "binding"
        )


def limit_values(session: Session, published: Published) -> list[LimitValue]:
    """By the settings and the data that the month was decided with."""
    decision, settings = published.decision, Settings.from_stored(published.settings)
    found = (
        list(_of_mandate(session, decision, settings))
        if settings.constraints.limits_weights
        else []
    )
    if (ceiling := settings.turnover_ceiling) is not None and decision.turnover is not None:
        turnover = decision.turnover / ONE
        found.append(
            LimitValue("Turnover without approval", None, ceiling, turnover, turnover - ceiling)
        )
    return found


def _of_mandate(session: Session, decision: Decision, settings: Settings) -> Iterator[LimitValue]:
    month, limits = decision.month, settings.constraints
    names = {p.security: p.symbol for p in (*decision.chosen, *decision.tracked)}
    scope = scope_of(settings, month, month)
    scope = replace(scope, securities=frozenset(names), indexes=frozenset(), extras=frozenset())
    if limits.min_return is None and not limits.max_tracking_error:  # no other reads any return
        scope = replace(scope, first=month, calendars=frozenset())
    market = load_snapshot(session, scope, decision.data_version)
    window = _window(decision, market, settings, names)
    limits = under_todays_tickers(settings, market, names, decision.trade_date).constraints
    mandate = mandate_of(window, limits, settings.return_horizon, settings.half_life)
    weights = np.zeros(len(names))
    weights[: len(decision.chosen)] = [p.weight / ONE for p in decision.chosen]
    for limit in mandate.limits:
        if isinstance(limit, Bound):
            yield from _of_bound(limit, window, weights)
        elif isinstance(limit, Range):
            ends = (
                limit.stated(x) if math.isfinite(x) else None for x in (limit.least, limit.most)
            )
            least, most = ends
            value, subject = limit.value(weights), limit.subject_in(weights, window.names)
            is_fraction = not isinstance(limit, MaxNames | Score)
            yield LimitValue(
                subject, least, most, limit.stated(value), limit.excess(value), is_fraction
            )


def _window(
    decision: Decision, market: Snapshot, settings: Settings, names: dict[int, str]
) -> Window:
    """The chosen names come first, and then those that are only tracked."""
    month, securities, calendar = decision.month, list(names), settings.daily_calendar
    length = settings.window_months if market.scope.first < month else 0
    drifted = {p.security: p.drifted / ONE for p in decision.chosen}
    tracked = {p.security: p.weight / ONE for p in decision.tracked}
    by_symbol = {symbol: security for security, symbol in names.items()}
    return Window(
        tuple(names.values()),
        market.window(month, length, securities) if length else np.empty((0, len(names))),
        drifted=None
        if decision.turnover is None
        else np.array([drifted.get(s, 0.0) for s in names]),
        forced_sales=sum(abs(p.drifted) for p in decision.leavers) / ONE,
        attributes=attributes_of(market, settings, by_symbol, decision.trade_date),
        daily=market.window(month, length, securities, calendar) if length and calendar else None,
        tracked=np.array([tracked.get(s, 0.0) for s in names]) if tracked else None,
        barred=np.array([s not in drifted for s in names]) if tracked else None,
    )


def _of_bound(limit: Bound, window: Window, weights: Array) -> Iterator[LimitValue]:
    """A bound on each weight is shown for the name that is nearest to it."""
    excess = np.where(limit.pinned, -np.inf, (weights - limit.levels) * (1 if limit.is_cap else -1))
    if not np.isfinite(excess[column := int(excess.argmax())]):
        return
    tracked = window.tracked if isinstance(limit, ActiveWeight) else None
    origin, noun = (0.0, "Weight") if tracked is None else (tracked[column], "Active weight")
    level, value = (float(own[column] - origin) for own in (limit.levels, weights))
    least, most = (None, level) if limit.is_cap else (level, None)
    yield LimitValue(f"{noun} of {window.names[column]}", least, most, value, float(excess[column]))
