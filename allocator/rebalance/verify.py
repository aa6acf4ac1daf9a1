"""Recomputing published months."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import date

from allocator.errors import AllocatorError, some
from allocator.market.calendars.calendar import trading_calendar
from allocator.market.calendars.months import Month
from allocator.rebalance.markets import MarketCache
from allocator.rebalance.trade_dates import true_trade_date
from allocator.store.portfolios import Published, load_published
from allocator.store.postgres.session import Session
from allocator.store.runs import trade_dates
from allocator.strategy.decide import Purpose, decide
from allocator.strategy.decision import ONE, Decision
from allocator.strategy.settings import Settings
from allocator.strategy.window import scope_of

_RELATIVE = 1e-6  # for δ, ᾱ and the worst cases


def verify(
    session: Session,
    portfolios: list[int],
    tolerance: float,
    today: bool = False,
    advance: Callable[[], None] = lambda: None,
) -> dict[Month, list[str]]:
    """Each month's differences from what its settings, its data and the month before give.

    The data is the version that the month saw, or with `today` the newest.
    """
    stored = {portfolio: load_published(session, portfolio) for portfolio in portfolios}
    attempted = trade_dates(session, portfolios)
    by_version: dict[int | None, list[Published]] = defaultdict(list)
    for published in stored.values():
        by_version[None if today else published.decision.data_version].append(published)
    found = {}
    for version, group in by_version.items():
        markets = MarketCache(session, version)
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


def _check(
    published: Published,
    previous: Decision | None,
    markets: MarketCache,
    last: Month,
    tolerance: float,
    attempted: date | None,
) -> Iterator[str]:
    stored = published.decision
    if stored.fingerprint != published.fingerprint:
        yield "The stored weights are not those that were published."
    settings = Settings.from_dict(published.settings)
    accounts = markets.accounts(published.strategy_id, [stored.month])
    market = markets.covering(scope_of(settings, stored.month, last), previous, accounts.values())
    if market.version == stored.data_version:
        # Blocking never changes weights, and an earlier release knew fewer reasons to block.
        settings = replace(settings, on_infeasible="relax")
    day = true_trade_date(stored.trade_date, attempted, trading_calendar(settings.calendar))
    if day != stored.trade_date:
        yield f"The trade date is {day}, not {stored.trade_date}."
    audit = Purpose(trade_date=day, exact_release=published.software["allocator"] == "0.1.0")
    try:
        fresh = decide(stored.month, market, settings, previous, accounts.get(stored.month), audit)
    except AllocatorError as error:
        yield f"It cannot be decided: {error}"
        return
    yield from _name_differences(stored, fresh)
    yield from _number_differences(stored, fresh, tolerance)


def _name_differences(stored: Decision, fresh: Decision) -> Iterator[str]:
    was, now = ({position.symbol for position in d.chosen} for d in (stored, fresh))
    if was != now:
        yield f"Names differ: {some(was - now) or 'none'} out, {some(now - was) or 'none'} in."
        return
    old, new = ({(p.symbol, p.change, p.reason) for p in d.positions} for d in (stored, fresh))
    if old != new:
        yield f"The entry or exit of {some({symbol for symbol, *_ in old ^ new})} differs."
    same_data = stored.data_version == fresh.data_version
    if same_data and {p[:2] for p in stored.chosen} != {p[:2] for p in fresh.chosen}:
        yield "A symbol stands for another security."


def _number_differences(stored: Decision, fresh: Decision, tolerance: float) -> Iterator[str]:
    for field, label in ("weight", "Weights"), ("drifted", "Drifted weights"):
        gaps: dict[str, int] = defaultdict(int)
        for sign, decision in (1, stored), (-1, fresh):
            for position in decision.positions:
                gaps[position.symbol] += sign * getattr(position, field)
        gap, symbol = max((abs(gap) / ONE, symbol) for symbol, gap in gaps.items())
        if gap > tolerance:
            yield f"{label} differ by up to {gap:.3g} ({symbol})."
    old, new = _figures(stored), _figures(fresh)
    for name in sorted(old.keys() | new.keys()):
        was, now = old.get(name, math.nan), new.get(name, math.nan)
        if not math.isclose(was, now, rel_tol=_RELATIVE, abs_tol=tolerance):
            yield f"{name} is {now:.8g}, not {was:.8g}.".replace(" nan", " none")


def _figures(decision: Decision) -> dict[str, float]:
    figures = {
        "turnover": decision.turnover and decision.turnover / ONE,
        "worst_case_return": decision.worst_case_return,
        "worst_case_volatility": decision.worst_case_volatility,
        **(vars(decision.calibration) if decision.calibration else {}),
    }
    numbers = {name: value for name, value in figures.items() if isinstance(value, int | float)}
    return {name: value for name, value in numbers.items() if not math.isnan(value)}
