"""A record and saved orders, carried through splits and dividends to a later day."""

import logging
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple, Self

from allocator.accounts.book import Book
from allocator.accounts.statement import Lot, Quote, Statement, exact, scaled
from allocator.errors import InvalidInput, some
from allocator.market.calendars.calendar import Calendar
from allocator.market.calendars.months import Month
from allocator.market.currencies.money import Money, by_currency
from allocator.market.prices.actions import carry
from allocator.market.prices.breaks import looks_like_split
from allocator.store import holdings as stored
from allocator.store.market.quotes import histories, recent_prices_in
from allocator.store.market.snapshots import data_version
from allocator.store.orders import OrderList
from allocator.store.postgres.session import Row, Session
from allocator.store.strategies import Strategy
from allocator.strategy.account import Holding, RecordedAccount, Valued, missing_actions

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Record:
    """Its positions are under the tickers of `day`."""

    row: Row
    day: date
    positions: list[Row]
    holdings: dict[str, Holding]  # without those that are kept aside
    loaded: RecordedAccount
    calendar: Calendar

    @classmethod
    def load(cls, session: Session, strategy: Strategy, row: Row, day: date, unit: str) -> Self:
        """Raises `Blocked` if its currencies cannot be added up. `unit` is that of --currency."""
        version = data_version(session)
        rows = stored.positions_of(session, row, version)
        tickers = stored.tickers_on(session, [own["security_id"] for own in rows], day)
        rows = [own | {"symbol": tickers.get(own["security_id"], own["symbol"])} for own in rows]
        loaded = stored.load_account(session, row, strategy.settings, version, day, unit)
        holdings = {tickers.get(h.security, h.symbol): h for h in loaded.localized()}
        return cls(row, day, rows, holdings, loaded, strategy.calendar)

    @property
    def as_of(self) -> date:
        return self.loaded.as_of

    @property
    def currency(self) -> str:
        """Of its recorded amounts; empty if it had only one, which was not named."""
        return self.row["currency"] or self.loaded.assumed_currency

    @cached_property
    def valued(self) -> dict[str, Valued]:
        return {s: holding.valued(self.day, self.calendar) for s, holding in self.holdings.items()}

    def shares(self, symbol: str) -> float:
        """What one recorded share has become."""
        return carry(1, self.holdings[symbol].market.actions, self.as_of, self.day).quantity

    def dividends(self, after: date, through: date) -> tuple[Money, ...]:
        """What the recorded quantities were paid between two days."""
        paid = by_currency(
            holding.times_quantity(carry(1, holding.market.actions, after, through).cash)
            for holding in self.holdings.values()
        )
        return tuple(Money(round(own.amount, 2), own.currency) for own in paid if own.amount)

    @property
    def cash(self) -> list[Money]:
        return [*self.loaded.cash, *self.dividends(self.as_of, self.day)]

    def as_statement(self, session: Session, quotes: dict[str, Quote]) -> Statement:
        """Each position has its recorded price, unless a close as new is stored."""
        symbols, place = [row["symbol"] for row in self.positions], f"the holdings of {self.as_of}"
        known = histories(session, symbols, Month.of(self.day), self.day)
        closes = {symbol: history.close.day for symbol, history in known.items() if history.close}
        lots = []
        for symbol, row in zip(symbols, self.positions, strict=True):
            own, day = self.holdings.get(symbol), row["price_day"]
            is_newer = day and day > closes.get(symbol, date.min)
            quote = Quote.of(own.price, own.currency, place, day) if own and is_newer else None
            unit = quote.unit if quote else ""
            lots.append(Lot(symbol, row["quantity"], quote, None, "", place, unit))
        aside = {row["symbol"] for row in self.positions if not row["price"]}
        source, unit = f"The record of {self.as_of}", self.row["close_unit"] or ""
        return Statement(source, lots, quotes, self.as_of, close_unit=unit, aside=aside)

    def check_quantities(self, book: Book) -> None:
        """Refuse if a split that is not on record may have changed a quantity since."""
        valued = {s: own for s, own in self.valued.items() if s in book.positions}
        missing, split = missing_actions(valued, self.as_of), []
        for symbol, (stock, cash, _, unexplained) in valued.items():
            shares, paid = carry(1, self.holdings[symbol].market.actions, self.as_of, self.day)
            step = (shares * float(book.quotes[symbol].price) + paid) / (stock + cash or math.nan)
            if any(looks_like_split(x, small=True) for x in (step, 1 / (unexplained or math.nan))):
                split.append(symbol)
        if split:
            remedy = missing or "If it has split, say so with `allocator import actions FILE`."
            raise InvalidInput(
                f"The price of {some(split)} has moved as in a split since {self.as_of}, so the "
                f"recorded quantity may be out of date. {remedy} Or else pass --positions, or "
                "record today's with `allocator holdings`."
            )
        if missing:
            log.warning("%s Until then, the orders do not count its proceeds.", missing)


class Ordered(NamedTuple):
    """The saved orders for one security, in the shares of a later day."""

    quantity: Decimal = Decimal(0)  # negative for a sale
    cost: Decimal = Decimal(0)  # in the account's currency, with fees, less dividends since
    has_split: bool = False


def carried_orders(session: Session, lists: Sequence[OrderList], day: date) -> dict[str, Ordered]:
    """By the ticker of that day."""
    found: dict[str, Ordered] = defaultdict(Ordered)
    for listed in lists:
        units = {order.security_id: order.currency for order in listed.orders if order.security_id}
        months = Month.of(listed.day), Month.of(day)
        markets = recent_prices_in(session, units, *months, data_version(session))
        tickers = stored.tickers_on(session, list(units), day)
        for order in listed.orders:
            actions = markets[order.security_id].actions if order.security_id else ()
            shares, paid = carry(1, actions, listed.day, day)
            price = order.value / order.quantity * (1 - exact(paid) / order.price)
            own = found[symbol := tickers.get(order.security_id or 0, order.symbol)]
            found[symbol] = Ordered(
                own.quantity + scaled(order.bought, shares),
                own.cost + order.bought * price + order.fee,
                own.has_split or shares != 1,
            )
    return dict(found)
