"""A strategy's present constraints, laid over the names of an account."""

from dataclasses import replace
from datetime import date
from itertools import compress

import numpy as np

from allocator.market.calendars.months import Month
from allocator.market.snapshot import Scope, Snapshot
from allocator.model.catalog import mandate_of
from allocator.model.estimation.completion import complete
from allocator.model.interface import Array, Window
from allocator.model.limits.mandate import Mandate
from allocator.store.market.quotes import holders
from allocator.store.market.snapshots import data_version, load_snapshot
from allocator.store.postgres.remembering import remembered
from allocator.store.postgres.session import Session
from allocator.store.strategies import get_strategy
from allocator.strategy.candidates import Candidates, meant_by
from allocator.strategy.settings import Settings
from allocator.strategy.tracking import tracked_portfolio
from allocator.strategy.window import attributes_of, scope_of, under_todays_tickers


def excluded_on(session: Session, settings: Settings, month: Month, day: date) -> set[str]:
    """That day's tickers of the names that the settings exclude."""
    if not settings.constraints.exclude:
        return set()
    market = _market(session, settings, month, set())
    meant = (meant_by(symbol, market, settings) for symbol in settings.constraints.exclude)
    return {market.symbol(security, day) for security in meant if security is not None}


@remembered
def mandate_over(
    session: Session, strategy: str, month: Month, day: date, symbols: set[str]
) -> Mandate:
    """Over these symbols of that day, and any that are tracked. Estimates are the month's."""
    settings, securities = (
        get_strategy(session, strategy).settings,
        holders(session, [*symbols], day),
    )
    market, limits = _market(session, settings, month, {*securities.values()}), settings.constraints
    tracked = (
        tracked_portfolio(Candidates.of(month, market, settings)).weights if limits.active else {}
    )
    securities |= {market.symbol(security, day): security for security in tracked}
    names = sorted({*symbols, *securities})
    columns = [securities.get(name, 0) for name in names]
    returns = _returns(market, settings, month, columns)
    window = Window(
        tuple(names),
        returns,
        daily=returns if settings.daily_calendar else None,
        drifted=np.zeros(len(names)),
        attributes=attributes_of(market, settings, securities, day),
        tracked=np.array([tracked.get(own, 0.0) for own in columns]) if tracked else None,
    )
    limits = under_todays_tickers(settings, market, columns, day).constraints
    return mandate_of(window, limits, settings.return_horizon, settings.half_life)


def _reads_history(settings: Settings) -> bool:
    return bool(settings.constraints.active) or settings.constraints.min_return is not None


def _returns(market: Snapshot, settings: Settings, month: Month, columns: list[int]) -> Array:
    """The model's rows. A name that lacks the history counts as cash."""
    if not _reads_history(settings):
        return np.empty((0, len(columns)))
    months, calendar = settings.window_months, settings.daily_calendar
    usable = market.with_history(month, months, settings.history_months, calendar)
    is_usable = [security in usable for security in columns]
    known = list(compress(columns, is_usable))
    rows, _ = complete(market.window(month, months, known, calendar), list(map(str, known)))
    returns = np.zeros((len(rows), len(columns)))
    returns[:, is_usable] = rows
    return returns


def _market(session: Session, settings: Settings, month: Month, securities: set[int]) -> Snapshot:
    scope = scope_of(settings, month, month)
    if not _reads_history(settings):
        scope = replace(scope, first=month, calendars=frozenset(), extras=frozenset())
    market = _snapshot(session, scope)
    if others := securities - market.columns.keys():
        return _snapshot(session, replace(scope, securities=frozenset(others)))
    return market


@remembered
def _snapshot(session: Session, scope: Scope) -> Snapshot:
    return load_snapshot(session, scope, data_version(session))
