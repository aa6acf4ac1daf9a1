"""Limit orders as a file for Interactive Brokers' BasketTrader."""

import re
from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from typing import NamedTuple
from unicodedata import normalize

from allocator.errors import InvalidInput, some, supply
from allocator.export import to_csv
from allocator.market.calendars.exchanges import ALSO_CLASSES, exchange_by_suffix, split_suffix
from allocator.market.prices.currencies import home_currency
from allocator.market.securities.symbols import DEMO_MARK, with_yahoo_suffix

_HEADER = (
    "Action,Quantity,Symbol,SecType,Exchange,Currency,TimeInForce,OrderType,LmtPrice,BasketTag,"
    "Account"
)
# Yahoo's suffix, and the broker's name for that exchange.
_SUFFIXES = """
    AS:AEB AX:ASX BR:ENEXT.BE CO:CPH DE:IBIS F:FWB HE:HEX HK:SEHK L:LSE LS:BVL MC:BM MI:BVME
    OL:OSE PA:SBF SI:SGX ST:SFB SW:EBS T:TSEJ TO:TSE VI:VSE
"""
_EXCHANGES = dict(pair.split(":") for pair in _SUFFIXES.split())
# For a ticker with no suffix. The euro names no exchange: SAN is Sanofi, and also Santander.
_BY_CURRENCY = {
    currency: exchange
    for suffix, exchange in _EXCHANGES.items()
    if (currency := home_currency(exchange_by_suffix(f"X.{suffix}"))) != "EUR"
} | {"USD": ""}
# The broker reads no quoting, so anything that a spreadsheet would run or split is refused.
_PLAIN = re.compile(r"[A-Za-z0-9]([A-Za-z0-9 .:&/_-]*[A-Za-z0-9.])?")
_CENT = Decimal("0.01")


class BasketOrder(NamedTuple):
    symbol: str
    side: str  # buy or sell
    quantity: Decimal
    price: Decimal  # the reference price, in the main unit of its currency: pounds, never pence
    currency: str  # may be empty
    broker_symbol: str = ""  # SYMBOL or SYMBOL@EXCHANGE, as the broker writes them


class _Contract(NamedTuple):
    symbol: str
    exchange: str  # empty in the United States
    currency: str


def basket(
    orders: Sequence[BasketOrder],
    *,
    tag: str,
    number: str,
    limit: Decimal = Decimal("0.02"),
    currency: str = "",
) -> str:
    """The file's text. `currency` is for an order with none, whose ticker names no exchange."""
    if not (limit.is_finite() and 0 <= limit < 1):
        raise InvalidInput(f"--limit is {limit}. Give a fraction from 0 to under 1: 0.02 is 2%.")
    if number and not _PLAIN.fullmatch(number):
        raise InvalidInput(
            f"The account number {number!r} cannot go in a basket. Set `number` to the broker's, "
            "such as U1234567."
        )
    contracts = {order: _contract(order, currency) for order in orders}
    named = {order: contract for order, contract in contracts.items() if contract}
    if unnamed := {repr(order.symbol) for order in orders if order not in named}:
        raise InvalidInput(
            f"The broker's name for {some(unnamed)} is not known. Give each a broker_symbol in "
            "letters and digits, such as `BAC PRL`, or with its exchange, such as `CDR@WSE`: "
            + supply("run {}.", "attributes")
        )
    tag = re.sub("[^A-Za-z0-9]", "", normalize("NFKD", tag))
    rows = [(*_fields(order, named[order], limit), tag, number) for order in orders]
    return to_csv(_HEADER.split(","), rows)


def _fields(order: BasketOrder, contract: _Contract, limit: Decimal) -> tuple[object, ...]:
    symbol, exchange, currency = contract
    if not all(x.is_finite() and x > 0 for x in (order.quantity, order.price)):
        raise InvalidInput(f"{order.symbol} needs a positive quantity and price. Correct them.")
    if currency in ("ILS", "ZAR"):
        raise InvalidInput(
            f"It is not known whether the broker prices {order.symbol} in {currency} or in "
            "hundredths. Leave out --format ibkr, and enter the orders by hand."
        )
    reference = order.price * (100 if (exchange, currency) == ("LSE", "GBP") else 1)
    price = _limit_price(reference, {"buy": limit, "sell": -limit}[order.side], currency)
    route = f"SMART/{exchange}" if exchange else "SMART"
    trade = order.side.upper(), order.quantity.normalize()
    return *trade, symbol, "STK", route, currency, "DAY", "LMT", price.normalize()


def _contract(order: BasketOrder, assumed_currency: str) -> _Contract | None:
    """How the broker names the listing; None if that is not known."""
    ticker = with_yahoo_suffix(order.symbol)
    stem, suffix = split_suffix(ticker)
    if ticker.endswith(ALSO_CLASSES) and order.currency == "USD":
        stem, suffix = ticker, ""
    home = home_currency(exchange_by_suffix(ticker)) if suffix else assumed_currency or "USD"
    currency = order.currency or home
    symbol, _, given = order.broker_symbol.partition("@")
    exchange = given or (_EXCHANGES.get(suffix) if suffix else _BY_CURRENCY.get(currency))
    if exchange is None:
        return None
    symbol = symbol if order.broker_symbol else _spelling(stem, exchange)
    is_plain = all(map(_PLAIN.fullmatch, (symbol, exchange or "SMART", currency)))
    return _Contract(symbol, exchange, currency) if is_plain else None


def _spelling(stem: str, exchange: str) -> str:
    """The broker's symbol; empty for a preferred share, a warrant, an ISIN and the like."""
    if not exchange:
        is_share = re.fullmatch(rf"({DEMO_MARK}|[A-Z])[A-Z0-9]{{0,7}}(\.[A-EKV])?", stem)
        return stem.replace(".", " ") if is_share else ""
    if exchange in ("LSE", "TSE") and re.fullmatch(r"[A-Z]+[.-]([A-C]|UN)", stem):
        return stem.replace("-", ".")
    if not re.fullmatch("[A-Z0-9]{1,8}", stem):
        return ""
    return {"LSE": stem + "." * (len(stem) == 2), "SEHK": stem.lstrip("0")}.get(exchange, stem)


def _limit_price(reference: Decimal, margin: Decimal, currency: str) -> Decimal:
    """The price step furthest from the reference within the margin, which is negative for a sale.

    If there is none it is the reference itself, at which the security has traded.
    """
    bound = reference * (1 + margin)
    finest, inward = _finest_step(bound, currency), ROUND_CEILING if margin < 0 else ROUND_FLOOR
    three_figures = max(Decimal(1).scaleb(bound.adjusted() - 2), finest)
    # Only in dollars is the finest step valid at every higher price.
    for step in (three_figures, finest) if currency == "USD" else (three_figures,):
        price = step * (bound / step).to_integral_value(inward)
        if min(reference, bound) <= price <= max(reference, bound):
            return price
    return reference


def _finest_step(price: Decimal, currency: str) -> Decimal:
    if currency == "USD":
        return _CENT if price >= 1 else _CENT / 100
    if currency == "JPY":
        return Decimal(1)
    return _CENT if price >= Decimal("0.5") else _CENT / 2
