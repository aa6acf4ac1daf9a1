"""Reading an account, pricing it, and checking it against a month's portfolio."""

import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence, Set
from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal, InvalidOperation
from functools import partial
from statistics import median_high

from allocator.accounts import checks
from allocator.accounts.book import Amounts, Book, OffWeight
from allocator.accounts.cash import (
    opening_cash,
    warn_of_cash_funds,
    with_funds_as_cash,
    with_priced_funds,
)
from allocator.accounts.desk import Desk
from allocator.accounts.price_sources import PriceSources
from allocator.accounts.rules import SMALLEST_LOT, Rules
from allocator.accounts.statement import Quote, Statement
from allocator.accounts.units import Units, units_of
from allocator.errors import InvalidInput, some
from allocator.ingest.batches import Options
from allocator.market.calendars.calendar import Calendar
from allocator.market.calendars.months import Month
from allocator.market.currencies.money import Converter, Money, by_currency
from allocator.market.prices.traded import RecentPrices
from allocator.store.market import quotes as stored
from allocator.store.market.snapshots import data_version
from allocator.store.market.venues import known_venues
from allocator.store.postgres.session import Session
from allocator.strategy.decision import ONE, UNPRICED, Decision, Position

log = logging.getLogger(__name__)


def gather(desk: Desk, decision: Decision, statement: Statement, held_only: bool = False) -> Book:
    """Price the statement against a month's portfolio, and raise if the sources conflict.

    With `held_only`, as for a record, a target that is not held needs no price.
    """
    session, rules, options = desk.session, desk.rules, desk.options
    today, base = options.today, desk.strategy.base_currency
    cash = opening_cash(statement, desk.given.cash, rules.cash_funds)
    # A ticker that changed after the trade date must not be sold and bought back.
    renamed = stored.todays_symbols(session, decision, today)
    members = {renamed.get(p.symbol, p.symbol): p for p in (*decision.positions, *decision.chosen)}
    aliases = {old: new for old, new in renamed.items() if old not in members}
    statement = statement.with_listings(rules.keep).renamed(aliases)
    statement = with_priced_funds(statement, rules.cash_funds)
    keep = {aliases.get(symbol, symbol) for symbol in rules.keep}
    targets = _targets(members, statement.quantities, rules)
    keep |= statement.aside - targets.keys()

    owned = {symbol for symbol, quantity in statement.quantities.items() if quantity}
    to_price = {*owned, *(() if held_only else targets)}
    histories = stored.histories(session, sorted({*to_price, *targets}), decision.month, today)
    valued = to_price - (keep - targets.keys())
    units = units_of(session, base, statement, cash, valued, histories, options)
    statement = units.localized(statement)
    known = _price_sources(session, statement, to_price, {*targets} or owned, units)
    held = {symbol: known[symbol].quantity for symbol in statement.quantities if symbol in owned}
    gone = stored.delisted_by(session, decision, sorted(held.keys() - members.keys()), today)
    delisted = {renamed.get(symbol, symbol) for symbol in gone} & known.keys()
    halted = {symbol for symbol in known.keys() - delisted if known[symbol].is_halted}
    stopped = halted | delisted
    keep |= statement.aside & halted
    # A saved rule may name what the account does not hold just now.
    unheld = keep - stopped - statement.quantities.keys()
    if mistyped := unheld & {aliases.get(s, s) for s in desk.given.rules.get("keep", ())}:
        raise InvalidInput(f"{statement.source} has no {some(mistyped)} to keep. Check --keep.")
    keep -= unheld - targets.keys()
    aside = keep | _untradable(known, delisted, halted - targets.keys(), keep, set(members))
    counted = {symbol: known[symbol] for symbol in known if symbol not in aside}
    quotes = {symbol: own.quote for symbol, own in counted.items() if own.quote}
    last = {s: known[s].last_quote for s in halted & targets.keys() if known[s].quantity}
    priced = quotes | {symbol: quote for symbol, quote in last.items() if quote}

    balances = by_currency(Money(own.amount, own.currency or base) for own in cash)
    converter = units.converter
    if not base:
        code = _only_currency(counted, priced, balances, targets.keys(), units, held_only)
        converter = replace(converter, base=code)
    amounts = [*(quote.money for quote in priced.values()), *balances]
    converter.require(money.currency for money in amounts if money.amount)
    total = converter.total(balances).amount
    _check(counted, members, converter, options)
    lots = _lot_sizes(session, sorted(counted), today)

    prices = {symbol: converter.convert(quote.money).amount for symbol, quote in priced.items()}
    currency = base or max((money.currency for money in balances), default="")
    book = Book(
        {symbol: quantity for symbol, quantity in held.items() if symbol in counted},
        total,
        {symbol: prices[symbol] for symbol in quotes},
        {symbol: weight for symbol, weight in targets.items() if symbol not in stopped},
        {symbol: held.get(symbol, Decimal(0)) for symbol in aside},
        {s: (targets[s], known[s].quantity * prices.get(s, 0)) for s in halted & targets.keys()},
        currency,
        {s: quote._replace(currency=quote.currency or currency) for s, quote in quotes.items()},
        tuple(money for money in balances if money.amount),
        lots,
        {symbol for symbol, own in counted.items() if own.quote is own.stored},
        partial(_off_weight, counted, members, decision.month, rules, lots, converter),
    )
    warn_of_cash_funds(book, counted.keys() - histories.keys() - rules.cash_funds)
    return with_funds_as_cash(book, rules.cash_funds, statement, desk.given.cash, converter)


def _targets(members: Mapping[str, Position], held: Amounts, rules: Rules) -> dict[str, Decimal]:
    """Without the names in which a rule lets no position be opened. Their weight stays in cash."""
    return {
        symbol: Decimal(position.weight) / ONE
        for symbol, position in members.items()
        if position.weight * held.get(symbol, 0) > 0
        or (
            position.weight
            and symbol not in (rules.no_buy if position.weight > 0 else rules.no_sell)
        )
    }


def _only_currency(
    counted: Mapping[str, PriceSources],
    quotes: Mapping[str, Quote],
    balances: Sequence[Money],
    targets: Set[str],
    units: Units,
    is_recorded: bool,
) -> str:
    """With no base currency, all must be in one. A record is valued at its closes later on."""
    checks.refuse([*checks.misnamed_targets([*counted.values()], targets)])
    codes = [(symbol, quote.currency) for symbol, quote in quotes.items()]
    codes += [("cash", money.currency) for money in balances]
    if is_recorded:
        codes += [
            (f"the closes of {s}", own.currency)
            for s, own in counted.items()
            if (s, own.currency) not in codes
        ]
    wanted = {own.code for symbol, own in units.stored.items() if symbol in targets}
    wanted |= {quote.currency for symbol, quote in quotes.items() if symbol in targets}
    return checks.require_one_currency([*counted.values()], codes, wanted)


def _lot_sizes(session: Session, symbols: list[str], today: date) -> dict[str, Decimal]:
    sizes = {}
    for symbol, text in stored.lot_sizes(session, symbols, today).items():
        try:
            is_valid = SMALLEST_LOT <= Decimal(text) < 10**15
        except InvalidOperation:
            is_valid = False
        if not is_valid:
            raise InvalidInput(
                f"The lot_size of {symbol} is {text!r}. Give a positive number of shares with "
                "`allocator import attributes FILE`."
            )
        sizes[symbol] = Decimal(text)
    return sizes


def _price_sources(
    session: Session, statement: Statement, symbols: Set[str], targets: Set[str], units: Units
) -> dict[str, PriceSources]:
    histories, options = units.histories, units.options
    last_days = [histories[symbol].last_day for symbol in targets if symbol in histories]
    due = median_high(last_days or [date.min])  # most of the targets have a price on this day
    markets = _markets(
        session, statement, {s: histories[s] for s in symbols if s in histories}, units
    )
    statement = statement.carried({s: own.actions for s, own in markets.items()}, options.today)
    venues, lots = known_venues(session), defaultdict(list)
    for lot in statement.lots:
        lots[lot.symbol].append(lot)
    missed = {
        s: _sessions_between(history.last_day, due, venues.calendar(s, default=options.calendar))
        for s, history in histories.items()
    }
    return {
        s: PriceSources(
            *(s, lots[s], statement.quotes.get(s), histories.get(s), missed.get(s, 0)),
            *(units.currencies.get(s, ""), units.of_closes(s)),
            markets.get(s) or RecentPrices({}, None, {}),
            venues.calendar(s, default=options.calendar).session_by(options.today),
        )
        for s in sorted(symbols)
    }


def _markets(
    session: Session,
    statement: Statement,
    histories: Mapping[str, stored.LatestPrices],
    units: Units,
) -> dict[str, RecentPrices]:
    """The closes and actions since the oldest quantity or price, but for at most a year."""
    given = (quote.day for quote in statement.quotes.values())
    closes = (own.close.day for own in histories.values() if own.close)
    days = filter(None, [units.options.today, statement.day, *given, *closes])
    last = Month.of(units.options.today)
    first = max(Month.of(min(days)), last - 12)
    by_id = {
        own.security: units.of_closes(s) or units.currencies.get(s, "")
        for s, own in histories.items()
    }
    markets = stored.recent_prices_in(session, by_id, first, last, data_version(session))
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


def _check(
    counted: Mapping[str, PriceSources],
    members: Mapping[str, Position],
    converter: Converter,
    options: Options,
) -> None:
    securities = list(counted.values())
    quotes = {security.symbol: security.quote for security in securities if security.quote}
    checks.refuse(
        [
            *checks.missing_prices(securities),
            *checks.misnamed_targets(securities, {s for s, p in members.items() if p.weight}),
            *checks.unknown_currencies(quotes, converter.base),
            *checks.wrong_values(securities),
            *checks.conflicting_prices(securities),
        ]
    )
    checks.warn_of_unreliable_prices(securities, options)


def _off_weight(
    counted: Mapping[str, PriceSources],
    members: Mapping[str, Position],
    month: Month,
    rules: Rules,
    lots: Amounts,
    converter: Converter,
) -> list[OffWeight]:
    weights = {
        symbol: (position.drifted / ONE, position.weight / ONE)
        for symbol, position in members.items()
        if position.reason not in UNPRICED  # an unpriced name's drift is a guess
        and symbol not in rules.no_buy | rules.no_sell
    }
    sizes = {symbol: lots.get(symbol) or Decimal(rules.lot_size) for symbol in counted}
    return [*checks.off_weight(counted, weights, month, sizes, float(rules.min_trade), converter)]
