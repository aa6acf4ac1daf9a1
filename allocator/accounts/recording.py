"""Recording an account, and giving orders from the record."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date

from allocator.accounts.book import Book, require_positive_worth
from allocator.accounts.gathering import gather
from allocator.accounts.orders import Rules
from allocator.accounts.statement import Lot, Quote, Statement
from allocator.errors import InvalidInput, some
from allocator.ingest.batches import Options
from allocator.market.calendars.calendar import Calendar
from allocator.market.calendars.months import Month
from allocator.market.currencies.money import Money, by_currency
from allocator.market.prices.actions import carry
from allocator.market.prices.breaks import looks_like_split
from allocator.market.prices.currencies import is_hundredth
from allocator.store import holdings as stored
from allocator.store.imports.statements import Recorded, RecordedAccount, record_holdings
from allocator.store.market.quotes import histories
from allocator.store.market.snapshots import data_version
from allocator.store.portfolios import load_published, portfolio_ids
from allocator.store.postgres.session import Row, Session
from allocator.store.strategies import Strategy
from allocator.strategy.account import Holding, missing_actions
from allocator.strategy.decision import Decision

log = logging.getLogger(__name__)
_REMEDY = "Pass --positions, or record today's with `allocator holdings`."


def record(
    session: Session,
    strategy: Strategy,
    statement: Statement,
    cash: Sequence[Money],
    keep: frozenset[str],
    options: Options,
) -> tuple[Book, int]:
    """Check the account as of `options.today`, and store it. Returns the data version too."""
    as_of = options.today
    statement = replace(statement, day=as_of)
    decision = _decision_on(session, strategy, as_of)
    base, rules = strategy.base_currency, Rules(keep=keep)
    book = gather(session, decision, statement, cash, base, rules, options, held_only=True)
    require_positive_worth(book.worth)
    positions = {symbol: Recorded(quantity) for symbol, quantity in book.aside.items() if quantity}
    stated = {lot.symbol for lot in statement.lots if lot.quote} | statement.quotes.keys()
    for symbol, quantity in book.positions.items():
        quote = book.quotes[symbol]
        recorded = Recorded(quantity, book.prices[symbol], quote.day or as_of, symbol in stated)
        if book.currency:
            recorded = recorded._replace(currency=quote.currency, local_price=quote.price)
        positions[symbol] = recorded
    balances = book.balances if book.currency else ()
    unit = options.currency if is_hundredth(options.currency or "") else None
    account = RecordedAccount(as_of, Money(book.cash, book.currency), balances, positions, unit)
    return book, record_holdings(session, strategy, account, statement.source)


def recorded_book(
    session: Session,
    strategy: Strategy,
    decision: Decision,
    quotes: dict[str, Quote],
    cash: Sequence[Money] | None,
    rules: Rules,
    options: Options,
) -> Book:
    """The latest holdings, carried to today. `cash` overrides the recorded cash and dividends."""
    if not (account := stored.latest_account(session, strategy.id, options.today)):
        raise InvalidInput(f"{strategy.name} has no holdings on record. {_REMEDY}")
    as_of, today, version = account["day"], options.today, data_version(session)
    if Month.of(as_of) < decision.month - 1:
        raise InvalidInput(f"The holdings of {as_of} predate last month's orders. {_REMEDY}")
    rows = stored.positions_of(session, account, version)
    tickers = stored.tickers_on(session, [row["security_id"] for row in rows], today)
    rows = [row | {"symbol": tickers.get(row["security_id"], row["symbol"])} for row in rows]
    loaded = stored.load_account(
        session, account, strategy.settings, version, Month.of(today), options.currency or ""
    )
    holdings = {tickers[holding.security]: holding for holding in loaded.localized()}
    lots, unit = _lots(session, rows, holdings, today), account["close_unit"] or ""
    statement = Statement(f"The record of {as_of}", lots, quotes, as_of, close_unit=unit)
    if cash is None:
        paid = by_currency(
            h.times_quantity(carry(1, h.market.actions, as_of, today).cash) for h in loaded.holdings
        )
        cash = [*loaded.cash, *(Money(round(m.amount, 2), m.currency) for m in paid if m.amount)]
    targets = {position.symbol for position in decision.chosen if position.weight}
    keep = rules.keep | ({row["symbol"] for row in rows if not row["price"]} - targets)
    base, rules = strategy.base_currency, replace(rules, keep=keep)
    book = gather(session, decision, statement, cash, base, rules, options)
    traded = {symbol: holdings[symbol] for symbol in book.positions.keys() & holdings.keys()}
    _check_quantities(book, traded, as_of, today, strategy.calendar)
    log.warning("These orders are for the holdings of %s. Once filled, record the new ones.", as_of)
    return book


def _check_quantities(
    book: Book, holdings: Mapping[str, Holding], as_of: date, today: date, calendar: Calendar
) -> None:
    """Refuse if a split that is not on record may have changed a quantity."""
    valued = {symbol: holding.valued(today, calendar) for symbol, holding in holdings.items()}
    missing, split = missing_actions(valued, as_of), []
    for symbol, holding in holdings.items():
        stock, cash, _, unexplained = valued[symbol]
        carried = carry(1, holding.market.actions, as_of, today)
        step = (carried.quantity * float(book.quotes[symbol].price) + carried.cash) / (
            (stock + cash) or math.nan
        )
        if any(looks_like_split(own, small=True) for own in (step, 1 / (unexplained or math.nan))):
            split.append(symbol)
    if split:
        remedy = missing or "If it has split, say so with `allocator import actions FILE`."
        raise InvalidInput(
            f"The price of {some(split)} has moved as in a split since {as_of}, so the recorded "
            f"quantity may be out of date. {remedy} Or else pass --positions, or record "
            "today's with `allocator holdings`."
        )
    if missing:
        log.warning("%s Until then, the orders do not count its proceeds.", missing)


def _lots(
    session: Session, rows: list[Row], holdings: Mapping[str, Holding], today: date
) -> list[Lot]:
    """The recorded positions, each with its recorded price unless a close as new is stored."""
    known = histories(session, [row["symbol"] for row in rows], Month.of(today), today)
    closes = {symbol: history.close.day for symbol, history in known.items() if history.close}
    lots = []
    for row in rows:
        symbol, day, place = row["symbol"], row["price_day"], f"the holdings of {row['day']}"
        is_newer = day and day > closes.get(symbol, date.min)
        own = holdings.get(symbol)
        quote = Quote.of(own.price, own.currency, place, day) if own and is_newer else None
        lots.append(
            Lot(symbol, row["quantity"], quote, None, "", place, quote.unit if quote else "")
        )
    return lots


def _decision_on(session: Session, strategy: Strategy, day: date) -> Decision:
    """The portfolio published for the day's month, or an empty one if there is none."""
    month = Month.of(day)
    for portfolio in portfolio_ids(session, strategy, month, month).values():
        return load_published(session, portfolio).decision
    return Decision(month, day, 0, (), None, 1.0)
