"""Checking that published months are what their settings and data give."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import date
from typing import NamedTuple

from allocator.market.calendars.calendar import trading_calendar
from allocator.market.calendars.months import Month
from allocator.rebalance.corrections import correction_for
from allocator.rebalance.markets import MarketCache
from allocator.rebalance.recomputation import Recomputation
from allocator.rebalance.trade_dates import true_trade_date
from allocator.store.portfolios import Published, load_published
from allocator.store.postgres.session import Session
from allocator.store.runs import trade_dates
from allocator.strategy.decision import Decision
from allocator.strategy.settings import Settings
from allocator.strategy.window import scope_of

Sessions = frozenset[tuple[Month, int]]


class Finding(NamedTuple):
    text: str
    fails: bool = True  # False for a difference that a later correction explains


def verify(
    session: Session,
    portfolios: list[int],
    tolerance: float,
    today: bool = False,
    advance: Callable[[], None] = lambda: None,
) -> dict[Month, list[Finding]]:
    """Each month's differences from what its settings, its data and the month before give.

    The data and sessions are those that the month saw, or with `today` the newest.
    """
    stored = {portfolio: load_published(session, portfolio) for portfolio in portfolios}
    attempted = trade_dates(session, portfolios)
    groups: dict[tuple[int | None, Sessions], list[Published]] = defaultdict(list)
    for published in stored.values():
        seen = published.decision.data_version, _revised_sessions(published)
        groups[(None, frozenset()) if today else seen].append(published)
    found = {}
    for (version, sessions), group in groups.items():
        markets = MarketCache(session, version, sessions)
        for published in group:
            before = published.previous_id
            previous = (
                (stored.get(before) or load_published(session, before)).decision if before else None
            )
            last, day = group[-1].decision.month, attempted[published.id]
            differences = _check(published, previous, markets, last, tolerance, day)
            found[published.decision.month] = list(differences)
            advance()
    return dict(sorted(found.items()))


def _revised_sessions(published: Published) -> Sessions:
    """The sessions stored with a month, where today's calendar has others."""
    calendar, packed = trading_calendar(published.settings["calendar"]), published.sessions or []
    months = (published.decision.month - len(packed)).through(published.decision.month - 1)
    pairs = zip(months, packed, strict=True)
    return frozenset((m, bits) for m, bits in pairs if bits != calendar.packed_sessions(m))


def _check(
    published: Published,
    previous: Decision | None,
    markets: MarketCache,
    last: Month,
    tolerance: float,
    attempted: date | None,
) -> Iterator[Finding]:
    stored = published.decision
    if stored.fingerprint != published.fingerprint:
        yield Finding("The stored weights are not those that were published.")
    settings = Settings.from_stored(published.settings)
    accounts = markets.accounts(published.strategy_id, settings, [stored.month])
    market = markets.covering(scope_of(settings, stored.month, last), previous, accounts.values())
    if market.version == stored.data_version:
        # Blocking never changes weights, and an earlier release knew fewer reasons to block.
        settings = replace(settings, on_infeasible="relax")
    day = true_trade_date(stored.trade_date, attempted, trading_calendar(settings.calendar))
    if day != stored.trade_date:
        yield Finding(f"The trade date is {day}, not {stored.trade_date}.")
    account = accounts.get(stored.month)
    month = Recomputation(published, previous, account, settings, market, day, tolerance)
    correction = correction_for(month) if month.differences else None
    if correction:
        yield Finding(f"{month.differences[0]} {correction}", fails=False)
    else:
        yield from map(Finding, month.differences)
