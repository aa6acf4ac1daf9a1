"""Reading an account, pricing it, and checking it against a month's portfolio."""

import logging
from collections import defaultdict
from collections.abc import Mapping
from datetime import date, timedelta
from decimal import Decimal
from statistics import median_high

from allocator.accounts import checks
from allocator.accounts.book import Book
from allocator.accounts.orders import Rules
from allocator.accounts.price_sources import PriceSources
from allocator.accounts.statement import Quote, Statement
from allocator.errors import InvalidInput, some
from allocator.ingest.batches import Options
from allocator.market.calendars.calendar import Calendar
from allocator.market.calendars.months import Month
from allocator.market.prices.traded import RecentPrices
from allocator.store.market import quotes as stored
from allocator.store.market.actions import recent_prices
from allocator.store.market.snapshots import data_version
from allocator.store.market.venues import known_venues
from allocator.store.postgres.session import Session
from allocator.strategy.decision import ONE, UNPRICED, Decision, Position

log = logging.getLogger(__name__)


def gather(
    session: Session,
    decision: Decision,
    statement: Statement,
    cash: Decimal,
    rules: Rules,
    options: Options,
    held_only: bool = False,
) -> Book:
    """Price the statement against a month's portfolio, and raise if the sources conflict.

    The lot size and minimum trade in `rules` say how far rounding can move a position from its
    weight. With `held_only`, a target that is not held needs no price.
    """
    today = options.today
    checks.warn_of_missing_cash(statement, cash)
    # A ticker that changed after the trade date must not be sold and bought back.
    renamed = stored.todays_symbols(session, decision, today)
    members = {renamed.get(p.symbol, p.symbol): p for p in (*decision.positions, *decision.chosen)}
    targets = {symbol: Decimal(p.weight) / ONE for symbol, p in members.items() if p.weight}
    aliases = {old: new for old, new in renamed.items() if old not in members}
    statement = statement.renamed(aliases)
    keep = {aliases.get(symbol, symbol) for symbol in rules.keep}

    owned = {symbol for symbol, quantity in statement.quantities.items() if quantity}
    to_price = {*owned, *(() if held_only else targets)}
    known = _price_sources(session, decision, statement, to_price, {*targets} or owned, options)
    held = {symbol: known[symbol].quantity for symbol in statement.quantities if symbol in owned}
    gone = stored.delisted_by(session, decision, sorted(held.keys() - members.keys()), today)
    delisted = {renamed.get(symbol, symbol) for symbol in gone} & known.keys()
    halted = {symbol for symbol in known.keys() - delisted if known[symbol].is_halted}
    stopped = halted | delisted
    if unheld := keep - stopped - statement.quantities.keys():
        raise InvalidInput(f"{statement.source} has no {some(unheld)} to keep. Check --keep.")
    aside = keep | _untradable(known, delisted, halted - targets.keys(), keep, set(members))
    counted = {symbol: known[symbol] for symbol in known if symbol not in aside}

    quotes = _checked_quotes(counted, members, decision, rules, options)
    return Book(
        {symbol: quantity for symbol, quantity in held.items() if symbol in counted},
        cash,
        {symbol: quote.price for symbol, quote in quotes.items()},
        {symbol: weight for symbol, weight in targets.items() if symbol not in stopped},
        {symbol: held.get(symbol, Decimal(0)) for symbol in aside},
        {s: (targets[s], known[s].last_value) for s in halted & targets.keys()},
        {symbol: quote.day for symbol, quote in quotes.items() if quote.day},
    )


def _price_sources(
    session: Session,
    decision: Decision,
    statement: Statement,
    symbols: set[str],
    targets: set[str],
    options: Options,
) -> dict[str, PriceSources]:
    histories = stored.histories(
        session, sorted({*symbols, *targets}), decision.month, options.today
    )
    last_days = [histories[symbol].last_day for symbol in targets & histories.keys()]
    due = median_high(last_days or [date.min])  # most of the targets have a price on this day
    markets = _markets(
        session, statement, {s: histories[s] for s in symbols & histories.keys()}, options
    )
    statement = statement.carried({s: own.actions for s, own in markets.items()}, options.today)
    venues, lots = known_venues(session), defaultdict(list)
    for lot in statement.lots:
        lots[lot.symbol].append(lot)
    missed = {
        s: _sessions_between(history.last_day, due, venues.calendar(s, default=options.calendar))
        for s, history in histories.items()
    }
    quotes, unit = statement.quotes, options.currency or ""
    return {
        s: PriceSources(
            *(s, lots[s], quotes.get(s), histories.get(s), missed.get(s, 0), unit),
            markets.get(s) or RecentPrices({}, None, {}),
            venues.calendar(s, default=options.calendar).session_by(options.today),
        )
        for s in sorted(symbols)
    }


def _markets(
    session: Session,
    statement: Statement,
    histories: Mapping[str, stored.LatestPrices],
    options: Options,
) -> dict[str, RecentPrices]:
    """The closes and actions since the oldest quantity or price, but for at most a year."""
    given = (quote.day for quote in statement.quotes.values())
    closes = (own.close.day for own in histories.values() if own.close)
    days = filter(None, [options.today, statement.day, *given, *closes])
    ids, last = [own.security for own in histories.values()], Month.of(options.today)
    first, unit = max(Month.of(min(days)), last - 12), options.currency or ""
    markets = recent_prices(session, ids, first, last, data_version(session), unit)
    return {symbol: markets[own.security] for symbol, own in histories.items()}


def _sessions_between(after: date, last: date, calendar: Calendar) -> int:
    """Counts back at most a month from `last`, which is enough to recognise a halt."""
    days = (last - timedelta(n) for n in range(min((last - after).days, 31)))
    return sum(map(calendar.is_open, days))


def _untradable(
    known: Mapping[str, PriceSources],
    delisted: set[str],
    halted: set[str],
    keep: set[str],
    members: set[str],
) -> set[str]:
    """The symbols that cannot be sold, so that no order counts on their proceeds."""
    natures = {symbol: {lot.nature for lot in known[symbol].lots} for symbol in known}
    # A bond fund may be labelled a bond, so the strategy's own names are exempt.
    bonds = {symbol for symbol in known.keys() - members if "bond" in natures[symbol]}
    for symbols, reason in (
        (delisted, "delisted, so neither traded nor counted."),
        (bonds, "taken for a bond, so neither traded nor counted."),
        (
            halted - bonds,
            "no price as new as the targets', so taken to be halted, and neither traded nor "
            "counted. If it still trades, give today's price with --prices FILE.",
        ),
    ):
        if named := symbols - keep:
            log.warning("%s: %s", some(named, len(named)), reason)
    return delisted | halted | bonds | {s for s in known if "contract" in natures[s]}


def _checked_quotes(
    counted: Mapping[str, PriceSources],
    members: Mapping[str, Position],
    decision: Decision,
    rules: Rules,
    options: Options,
) -> dict[str, Quote]:
    securities = list(counted.values())
    quotes = {security.symbol: security.quote for security in securities if security.quote}
    weights = {
        symbol: (position.drifted / ONE, position.weight / ONE)
        for symbol, position in members.items()
        if position.reason not in UNPRICED  # an unpriced name's drift is a guess
    }
    rounding = float(rules.lot), float(rules.min_trade)
    checks.refuse(
        [
            *checks.missing_prices(securities),
            *checks.misnamed_targets(securities, {s for s, p in members.items() if p.weight}),
            *checks.wrong_values(securities),
            *checks.conflicting_prices(securities),
            *checks.mixed_currencies(quotes, options),
            *checks.unrecorded_splits(counted, weights, decision.month, *rounding),
        ]
    )
    checks.warn_of_unreliable_prices(securities, options)
    return quotes
