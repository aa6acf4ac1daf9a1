"""Recording an account, and giving orders from the record."""

import logging
from dataclasses import replace
from datetime import date
from decimal import Decimal

from allocator.accounts.book import Book, require_positive_worth
from allocator.accounts.gathering import gather
from allocator.accounts.orders import Rules
from allocator.accounts.price_sources import size_ratio
from allocator.accounts.statement import Lot, Quote, Statement
from allocator.errors import InvalidInput, some
from allocator.ingest.batches import Options
from allocator.market.calendars.months import Month
from allocator.store import holdings as stored
from allocator.store.imports.statements import Recorded, record_holdings
from allocator.store.market.quotes import histories
from allocator.store.market.snapshots import data_version
from allocator.store.portfolios import load_published, portfolio_ids
from allocator.store.postgres.session import Row, Session
from allocator.store.strategies import Strategy
from allocator.strategy.decision import Decision

log = logging.getLogger(__name__)
_SPLIT_RATIO = 1.25  # as low as 5-for-4, since nothing else confirms a recorded quantity
_REMEDY = "Pass --positions, or record today's with `allocator holdings`."


def record(
    session: Session,
    strategy: Strategy,
    statement: Statement,
    cash: Decimal,
    keep: frozenset[str],
    options: Options,
) -> tuple[Book, int]:
    """Check the account as of `options.today`, and store it. Returns the data version too."""
    as_of = options.today
    decision = _decision_on(session, strategy, as_of)
    book = gather(session, decision, statement, cash, Rules(keep=keep), options, held_only=True)
    require_positive_worth(book.worth)
    positions = {symbol: Recorded(quantity) for symbol, quantity in book.aside.items() if quantity}
    stated = {lot.symbol for lot in statement.lots if lot.quote} | statement.quotes.keys()
    for symbol, quantity in book.positions.items():
        day = book.price_days.get(symbol, as_of)
        positions[symbol] = Recorded(quantity, book.prices[symbol], day, symbol in stated)
    return book, record_holdings(session, strategy, as_of, cash, positions, statement.source)


def recorded_book(
    session: Session,
    strategy: Strategy,
    decision: Decision,
    quotes: dict[str, Quote],
    cash: Decimal | None,
    rules: Rules,
    options: Options,
) -> Book:
    """The latest holdings, at today's prices. `cash` overrides the recorded amount."""
    if not (account := stored.latest_account(session, strategy.id, options.today)):
        raise InvalidInput(f"{strategy.name} has no holdings on record. {_REMEDY}")
    as_of, version = account["day"], data_version(session)
    if Month.of(as_of) < decision.month - 1:
        raise InvalidInput(f"The holdings of {as_of} predate last month's orders. {_REMEDY}")
    rows = stored.positions_of(session, account, version)
    tickers = stored.tickers_on(session, [row["security_id"] for row in rows], options.today)
    rows = [row | {"symbol": tickers.get(row["security_id"], row["symbol"])} for row in rows]
    statement = Statement(f"The record of {as_of}", _lots(session, rows, options.today), quotes)
    targets = {position.symbol for position in decision.chosen if position.weight}
    keep = rules.keep | ({row["symbol"] for row in rows if not row["price"]} - targets)
    cash = account["cash"] if cash is None else cash
    book = gather(session, decision, statement, cash, replace(rules, keep=keep), options)
    expected = {
        tickers[holding.security]: holding.closing_price(strategy.calendar)
        for holding in stored.load_account(session, account, version).holdings
    }
    if split := [
        symbol
        for symbol in book.positions.keys() & expected.keys()
        if expected[symbol].has_split
        or size_ratio(book.prices[symbol], expected[symbol].price) >= _SPLIT_RATIO
    ]:
        raise InvalidInput(
            f"The price of {some(split)} has moved as in a split since {as_of}, so the recorded "
            f"quantity may be out of date. {_REMEDY}"
        )
    log.warning("These orders are for the holdings of %s. Once filled, record the new ones.", as_of)
    return book


def _lots(session: Session, rows: list[Row], today: date) -> list[Lot]:
    """The recorded positions, each with its recorded price unless a close as new is stored."""
    known = histories(session, [row["symbol"] for row in rows], Month.of(today), today)
    closes = {symbol: history.close.day for symbol, history in known.items() if history.close}
    lots = []
    for row in rows:
        symbol, day, place = row["symbol"], row["price_day"], f"the holdings of {row['day']}"
        is_newer = day and day > closes.get(symbol, date.min)
        quote = Quote(row["price"], "", place, day) if is_newer else None
        lots.append(Lot(symbol, row["quantity"], quote, None, "", place))
    return lots


def _decision_on(session: Session, strategy: Strategy, day: date) -> Decision:
    """The portfolio published for the day's month, or an empty one if there is none."""
    month = Month.of(day)
    for portfolio in portfolio_ids(session, strategy, month, month).values():
        return load_published(session, portfolio).decision
    return Decision(month, day, 0, (), None, 1.0)
