"""An account's cash: as given or as stated, with its cash funds, and after the orders."""

import logging
import re
from collections.abc import Sequence, Set
from dataclasses import replace
from decimal import Decimal

from allocator.accounts.book import Book
from allocator.accounts.statement import Quote, Statement
from allocator.errors import InvalidInput, give, some
from allocator.market.currencies.money import Converter, Money, by_currency
from allocator.store.orders import Order

log = logging.getLogger(__name__)
_MONEY_MARKET = re.compile(r"[A-Z]{3}XX")  # Nasdaq's tickers for funds whose share is one dollar
_AGREES = Decimal("0.01")


class CashUnclear(InvalidInput):
    """Neither the statement nor what was given says how much cash there is."""


def opening_cash(
    statement: Statement, given: Sequence[Money] | None, funds: Set[str]
) -> Sequence[Money]:
    is_all_in_funds = funds & statement.quantities.keys() and not statement.has_cash_lines
    if given is None and not (statement.cash or is_all_in_funds):
        problem = f"{statement.source} shows no clear total of cash. "
        raise CashUnclear(problem + give("Give it with {}.", "cash"))
    return statement.cash if given is None else given


def check_given_cash(given: Sequence[Money], base: str) -> None:
    codes = [money.currency or base for money in given]
    if "" in codes and len(codes) > 1:
        raise CashUnclear(
            "Give each --cash its currency, as in USD=500: the strategy has no base_currency."
        )
    if twice := [code for code in codes if codes.count(code) > 1]:
        raise CashUnclear(f"--cash gives {twice[0]} twice. Give its total once.")


def with_priced_funds(statement: Statement, funds: Set[str]) -> Statement:
    """A cash fund is no bond, whatever the broker calls it, and its value gives its price."""
    lots = []
    for lot in statement.lots:
        if lot.symbol in funds:
            par = (
                Quote(Decimal(1), "", "its ticker") if _MONEY_MARKET.fullmatch(lot.symbol) else None
            )
            lot = lot._replace(nature="", quote=lot.quote or lot.implied or par)
        lots.append(lot)
    return replace(statement, lots=lots)


def with_funds_as_cash(
    book: Book,
    funds: Set[str],
    statement: Statement,
    given: Sequence[Money] | None,
    converter: Converter,
) -> Book:
    """Count each cash fund once, and compare any cash that is given with the statement's."""
    if clash := funds & book.targets.keys():
        raise InvalidInput(f"{some(clash)} is in the target. Drop it from the rule cash_funds.")
    held = funds & book.positions.keys()
    worth = sum((book.positions[symbol] * book.prices[symbol] for symbol in held), Decimal(0))
    positions = {symbol: shares for symbol, shares in book.positions.items() if symbol not in held}
    stated = _total(statement.cash, converter) if given is not None else None
    if held and abs(book.cash - (stated or 0) - worth) <= 1:  # the cash has them in it already
        if given is None:
            log.warning(
                "The cash in %s equals %s, so that is counted once. If they are the same money, "
                "leave out the fund's row with the rule where. If not, give their sum as --cash.",
                *(statement.source, some(held)),
            )
        return replace(book, positions=positions)
    if stated is not None and abs(book.cash - stated) > 1 + _AGREES * abs(stated):
        log.warning(
            "--cash is %s, but %s shows %s. Leave out --cash to take the statement's.",
            *(
                f"{book.cash:,.2f}",
                statement.source,
                f"{'only ' * (stated < book.cash)}{stated:,.2f}",
            ),
        )
    elif given and stated is None and 0 < worth < book.cash:
        log.warning("%s is counted on top of --cash. Check that --cash leaves it out.", some(held))
    balances = [book.quotes[symbol].money * book.positions[symbol] for symbol in held]
    balances = [Money(own.amount, own.currency if book.currency else "") for own in balances]
    cash, by_code = book.cash + worth, by_currency([*book.balances, *balances])
    return replace(book, positions=positions, cash=cash, balances=by_code)


def warn_of_cash_funds(book: Book, unknown: Set[str]) -> None:
    """`unknown` are the symbols with no market data."""
    if found := [s for s in unknown & book.positions.keys() if book.quotes[s].price == 1]:
        log.warning(
            "%s is priced at 1, as a money market fund is, and counts as a position beside the "
            "cash. If it is cash, list it in the account's rule cash_funds.",
            some(found),
        )


def cash_after(book: Book, orders: Sequence[Order]) -> tuple[Money, ...]:
    """Each order settles in its security's currency, and fees in the base. A need is negative."""
    proceeds = (Money(-order.bought * order.price, order.currency) for order in orders)
    fees = Money(-sum((order.fee for order in orders), Decimal(0)), book.currency)
    return by_currency([*book.balances, *proceeds, fees])


def _total(balances: Sequence[Money], converter: Converter) -> Decimal | None:
    """None if there are no balances, or they cannot be added up."""
    if len(balances) == 1 and not converter.base:
        return balances[0].amount
    has_rates = all(converter.rate(own.currency) > 0 for own in balances if own.amount)
    return converter.total(balances).amount if balances and has_rates else None
