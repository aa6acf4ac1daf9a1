"""Proposing an account's orders, and checking them before they go."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from allocator.accounts.attention import unexplained_change
from allocator.accounts.book import Book
from allocator.accounts.checks import refuse_splits
from allocator.accounts.desk import Desk, Given
from allocator.accounts.gathering import gather
from allocator.accounts.limits import Check, check_limits
from allocator.accounts.mandate import excluded_on
from allocator.accounts.orders import Aim, Ticket, Trade, orders_for
from allocator.accounts.recording import State
from allocator.accounts.records import Record
from allocator.accounts.rules import Rules
from allocator.accounts.statement import MAX_AGE, read_quotes
from allocator.errors import InvalidInput, give, listing, some
from allocator.market.calendars.months import Month
from allocator.store.accounts import Account
from allocator.store.holdings import last_record
from allocator.store.market.quotes import holders, todays_symbols
from allocator.store.market.snapshots import data_version
from allocator.store.orders import Order, OrderList, outstanding_lists, saves_orders
from allocator.store.portfolios import Published, get_published
from allocator.store.postgres.session import Row, Session
from allocator.strategy.decision import Decision
from allocator.strategy.settings import Settings, differences

log = logging.getLogger(__name__)
_REMEDY = "Pass --positions, or record today's with `allocator holdings`."


class Request(NamedTuple):
    given: Given = Given()
    month: Month | None = None  # by default, the latest
    aim: Aim = "rebalance"
    withdrawal: Decimal = Decimal(0)  # cash to raise, and leave out of the targets


@dataclass(frozen=True)
class Proposal:
    """Orders that have passed their checks, and are not saved."""

    desk: Desk
    listed: OrderList
    book: Book
    ticket: Ticket
    checks: list[Check]
    source: str  # of the positions
    seen: State
    unbought: list[str]  # targets that no_buy or an exclusion keeps under their weight

    @property
    def turnover(self) -> Decimal:
        traded = sum((order.value for order in self.listed.orders), Decimal(0))
        return traded / self.ticket.net_asset_value


def propose(session: Session, account: Account, request: Request, now: datetime) -> Proposal:
    """From the positions that are given, or else from the latest record. Nothing is stored."""
    given, month, aim, withdrawal = request
    desk, seen = Desk.of(session, account, given, now), State.of(session, account)
    published, version = get_published(session, desk.strategy, month), data_version(session)
    _warn_if_outdated(desk, published)
    renamed = todays_symbols(session, published.decision, desk.options.today)
    weights = {renamed.get(p.symbol, p.symbol): p.weight for p in published.decision.chosen}
    desk = _without_excluded(desk, published.decision.month, weights)
    row = last_record(session, account.id, desk.options.today, version)
    if given.positions:
        book, source = _from_statement(desk, published.decision, row, given.positions)
    else:
        book, source = _from_record(desk, published.decision, row)
    desk.warn_of_positions_taken_in(book)
    if withdrawal >= book.worth > 0:
        raise InvalidInput(f"The account is worth only {book.worth:,.2f}. Withdraw less.")
    ticket = orders_for(replace(book, cash=book.cash - withdrawal), desk.rules, aim)
    securities = holders(session, sorted(book.prices), desk.options.today)
    orders = [_order(trade, book, desk.rules, securities) for trade in ticket.orders]
    listed = OrderList(
        *(account.name, published.id, published.decision.month, desk.options.today),
        *(version, book.currency, orders),
    )
    checks = check_limits(desk, listed.month, book, ticket)
    barred = sorted(symbol for symbol in desk.rules.no_buy if weights.get(symbol, 0) > 0)
    unbought = [symbol for symbol in barred if book.weight(symbol) < book.targets.get(symbol, 1)]
    return Proposal(desk, listed, book, ticket, checks, source, seen, unbought)


def _warn_if_outdated(desk: Desk, published: Published) -> None:
    month = published.decision.month
    if month != Month.of(desk.options.today):
        log.warning("These are the targets of %s, which is not the current month.", month)
    then, now = Settings.from_stored(published.settings), desk.strategy.settings
    if changed := [
        key for key in differences(then.to_dict(), now.to_dict()) if "named_on" not in key
    ]:
        log.warning(
            "The settings of %s have changed since %s was published: %s. To trade on them now, "
            "run `allocator withdraw` and `allocator rebalance` first.",
            *(desk.strategy.name, month, listing(changed)),
        )


def _without_excluded(desk: Desk, month: Month, weights: Mapping[str, int]) -> Desk:
    """No order may add to a name that the strategy has excluded since the month was published."""
    excluded = excluded_on(desk.session, desk.strategy.settings, month, desk.options.today)
    if not (found := {symbol for symbol in excluded if weights.get(symbol)}):
        return desk
    log.warning("%s is now excluded, so no order adds to it.", some(found))
    longs = {symbol for symbol in found if weights[symbol] > 0}
    rules = desk.rules
    rules = replace(rules, no_buy=rules.no_buy | longs, no_sell=rules.no_sell | (found - longs))
    return replace(desk, rules=rules)


def _from_statement(
    desk: Desk, decision: Decision, row: Row | None, positions: Path
) -> tuple[Book, str]:
    statement, today = desk.read(positions), desk.options.today
    statement.warn_if_old(today)
    if row and statement.day and statement.day < row["day"]:
        problem = (
            f"{statement.source} is of {statement.day}, before the record of {row['day']}, so its "
            "orders may have been filled already. "
            + give("Leave out {}, or give a newer file.", "positions")
        )
        if saves_orders(desk.session, desk.account):
            raise InvalidInput(problem)
        log.warning("%s", problem)
        row = None
    for line in statement.left_out:
        log.info("%s", line)
    book = gather(desk, decision, statement)
    row = row if row and Month.of(row["day"]) >= Month.of(today) - 1 else None
    found = desk.reconciled(row, outstanding_lists(desk.session, desk.account), book)
    if found and found.is_large(found.inflow):
        log.warning(
            "%s differs from the record of %s by about %s, which nothing on record explains. "
            "Check the file, and record any deposit with `allocator holdings --deposit`.",
            *(statement.source, found.since, f"{found.inflow:+,.2f}"),
        )
    return book, statement.source


def _from_record(desk: Desk, decision: Decision, row: Row | None) -> tuple[Book, str]:
    """The latest record, carried to today. Cash that is given replaces its cash and dividends."""
    session, account, today = desk.session, desk.account, desk.options.today
    if not row:
        raise InvalidInput(f"{account.name} has no holdings on record. {_REMEDY}")
    if Month.of(as_of := row["day"]) < decision.month - 1:
        raise InvalidInput(f"The holdings of {as_of} predate last month's orders. {_REMEDY}")
    record = Record.load(session, desk.strategy, row, today, desk.options.currency or "")
    statement = record.as_statement(session, read_quotes(desk.given.prices, desk.options))
    cash = record.cash if desk.given.cash is None else desk.given.cash
    book = gather(replace(desk, given=replace(desk.given, cash=cash)), decision, statement)
    if desk.given.cash is not None and desk.rules.cash_funds:
        funds = some(desk.rules.cash_funds)
        log.warning("--cash replaces the recorded cash, so it must include any %s.", funds)
    # The weights add nothing if the record was reconciled, or had the broker's own prices.
    is_sound = row["since"] or row["settles"] or all(h.is_stated for h in record.holdings.values())
    refuse_splits([] if is_sound else book.off_weight())
    record.check_quantities(book)
    if row["unexplained"]:
        log.warning(
            "%s", unexplained_change(account.name, as_of, row["unexplained"], row["deposit"])
        )
    if today - as_of > MAX_AGE:
        log.warning("The holdings are of %s. If it has traded since, record today's first.", as_of)
    return book, f"the holdings of {as_of}"


def _order(trade: Trade, book: Book, rules: Rules, securities: Mapping[str, int]) -> Order:
    symbol, side, quantity, _, value = trade
    quote, fee = book.quotes[symbol], rules.fee_on(value)
    if book.currency and quote.currency != book.currency:
        value, fee = round(value, 2), round(fee, 2)
    security = securities.get(symbol)
    return Order(symbol, side, quantity, quote.price, quote.currency, value, fee, security)
