"""`holdings` and `orders`."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from allocator.cli import options as shared
from allocator.cli.connection import connected, now
from allocator.cli.output import Figure, say, show
from allocator.market.calendars.months import Month

if TYPE_CHECKING:
    from allocator.accounts.book import Book
    from allocator.accounts.orders import Rules, Ticket
    from allocator.ingest.batches import Options
    from allocator.market.currencies.money import Money
    from allocator.store.strategies import Strategy

log = logging.getLogger(__name__)


def _amount(text: str | Decimal) -> Decimal:
    try:
        amount = Decimal(text)
    except InvalidOperation:
        amount = Decimal("NaN")
    if not amount.is_finite() or abs(amount) > 10**15:
        raise typer.BadParameter(f"{text!r} is not a number. Write it plainly, as 25000.50 is.")
    return amount


def _amount_option(about: str, metavar: str = "AMOUNT") -> Any:
    return typer.Option(parser=_amount, metavar=metavar, help=about)


def _balance(text: str) -> "Money":
    from allocator.market.currencies.money import Money
    from allocator.market.prices.currencies import (
        currency_of,
        is_currency,
        is_hundredth,
        unit_named,
    )

    name, is_named, number = text.rpartition("=")
    unit, amount = unit_named(name.strip()), _amount(number)
    if is_named and not is_currency(currency_of(unit)):
        raise typer.BadParameter(f"{name!r} is not a currency. Write its code, as in USD=500.")
    return Money(amount / 100 if is_hundredth(unit) else amount, currency_of(unit))


def _checked_balance(text: str) -> str:
    _balance(text)
    return text


def _cash(texts: Sequence[str], base: str) -> list["Money"]:
    """A bare amount is in the base currency. Of several the last counts, as with any flag."""
    balances = list(map(_balance, texts))
    named = [money for money in balances if money.currency]
    bare = [money for money in balances if not money.currency][-1:]
    codes = [money.currency or base for money in (*named, *bare)]
    if named and bare and not base:
        raise typer.BadParameter(
            "Give each --cash its currency, as in USD=500: the strategy has no base_currency."
        )
    if twice := [code for code in codes if codes.count(code) > 1]:
        raise typer.BadParameter(f"--cash gives {twice[0]} twice. Give its total once.")
    return [*named, *bare]


_FILE_OPTIONS = (
    "decimal",
    "date_order",
    "encoding",
    "sheet",
    "currency",
    "column",
    "where",
    "header_row",
)
_CASH = typer.Option(
    parser=_checked_balance,
    metavar="[CODE=]AMOUNT",
    help="Cash in the account, in pounds, say, and not pence. Repeat it for each currency, as "
    "USD=500; a bare amount is in the base currency.",
)
_LOT = "Such as 100, or 0.001. The attribute lot_size comes first."
_BUFFER = "The share of net asset value to keep in cash."
Prices = Annotated[Path | None, typer.Option(help="Symbols and unadjusted prices.")]
Keep = Annotated[list[str] | None, typer.Option(metavar="A,B", help="Positions to leave alone.")]


@shared.reads_files(*_FILE_OPTIONS)
def holdings(
    name: shared.Name,
    positions: Annotated[Path, typer.Option(help="The broker's symbols and quantities.")],
    cash: Annotated[list[str], _CASH],
    prices: Prices = None,
    as_of: shared.AsOf = None,
    keep: Keep = None,
    **how: Any,
) -> None:
    """Record what the account really holds. The next month starts from it."""
    from allocator.accounts.recording import record
    from allocator.accounts.statement import read_statement
    from allocator.store.holdings import distance_from_targets
    from allocator.store.strategies import get_strategy

    with connected(create=False) as session:
        strategy = get_strategy(session, name)
        options = _options(strategy, how)
        statement = read_statement(positions, prices, options)
        today, day = options.today, statement.effective_day(as_of, options.today)
        kept, balances = frozenset(shared.symbols_in(keep)), _cash(cash, strategy.base_currency)
        book, version = record(
            session, strategy, statement, balances, kept, replace(options, today=day)
        )
        newest = strategy.holdings_as_of
        later = newest if newest and newest > day else None
        distance = None if later else distance_from_targets(session, name)
    count = len(book.positions)
    away = "" if distance is None else f" Distance from target {distance:.3%}."
    unit = f" Amounts are in {book.currency}." if strategy.base_currency else ""
    say(
        f"Recorded {count} position{'s' * (count != 1)} of {name} as of {day}, as data version "
        f"{version}. Net asset value {book.worth:,.2f}.{away}{unit}"
    )
    if later:
        log.warning(
            "`orders` will use the later holdings of %s, unless `data undo` removes them.", later
        )
    else:
        _warn_if_unused(Month.of(day), strategy.latest, Month.of(today))


def _warn_if_unused(month: Month, published: Month | None, current: Month) -> None:
    """Warn if the next month that the user expects will not start from holdings of `month`."""
    if published and published > month:
        log.warning(
            f"These holdings are of {month}, but {published} is published already. A published "
            "month stays as it is unless withdrawn, and a new one starts only from the month "
            "before."
        )
    elif month != current - 1 and published != month:
        log.warning(
            f"{month + 1} will start from these holdings. For {current} to do so, record them as "
            f"of a day in {current - 1}."
        )


@shared.reads_files(*_FILE_OPTIONS)
def orders(
    name: shared.Name,
    positions: Annotated[
        Path | None, typer.Option(help="Symbols and quantities; by default the recorded holdings.")
    ] = None,
    cash: Annotated[list[str] | None, _CASH] = None,
    prices: Prices = None,
    month: shared.OneMonth = None,
    lot_size: Annotated[Decimal, _amount_option(_LOT, "SHARES")] = Decimal(1),
    min_trade: Annotated[Decimal, _amount_option("Skip smaller trades.")] = Decimal(0),
    cash_buffer: Annotated[Decimal, _amount_option(_BUFFER, "FRACTION")] = Decimal(0),
    keep: Keep = None,
    buy_only: Annotated[
        bool, typer.Option("--buy-only", help="Spend the cash on the most underweight names.")
    ] = False,
    fee: Annotated[Decimal, _amount_option("The broker's fee for each order.")] = Decimal(0),
    fee_rate: Annotated[Decimal, _amount_option("A fee on trade value.", "FRACTION")] = Decimal(0),
    style: shared.Format = "table",
    **how: Any,
) -> None:
    """Turn the targets into orders, sells first."""
    from allocator.accounts.orders import SMALLEST_LOT, Rules, orders_for

    for is_valid, message in (
        (0 <= cash_buffer < 1, "--cash-buffer is a fraction, such as 0.01."),
        (min(min_trade, fee) >= 0, "--min-trade and --fee are 0 or more."),
        (0 <= fee_rate <= 0.1, "--fee-rate is a fraction up to 0.1, such as 0.001 for 0.1%."),
        (lot_size >= SMALLEST_LOT, f"--lot-size is {SMALLEST_LOT:f} or more."),
        (not positions or cash, "With --positions, give --cash too."),
    ):
        if not is_valid:
            raise typer.BadParameter(message)
    from allocator.accounts.gathering import gather
    from allocator.accounts.recording import recorded_book
    from allocator.accounts.statement import read_quotes, read_statement
    from allocator.store.portfolios import get_published
    from allocator.store.strategies import get_strategy

    kept = frozenset(shared.symbols_in(keep))
    rules = Rules(lot_size, min_trade, cash_buffer, kept, buy_only, fee, fee_rate)
    with connected(create=False) as session:
        strategy = get_strategy(session, name)
        decision = get_published(session, strategy, month).decision
        options = _options(strategy, how)
        if decision.month != Month.of(options.today):
            log.warning(
                "These are the targets of %s, which is not the current month.", decision.month
            )
        base = strategy.base_currency
        balances = _cash(cash, base) if cash else None
        if positions and balances:
            statement = read_statement(positions, prices, options)
            statement.warn_if_old(options.today)
            book = gather(session, decision, statement, balances, base, rules, options)
        else:
            quotes = read_quotes(prices, options)
            book = recorded_book(session, strategy, decision, quotes, balances, rules, options)
    ticket = orders_for(book, rules)
    _show_orders(ticket, book if base else None, rules, style)
    lines = [_summary(ticket, rules, f"{name} {decision.month}")]
    for line in lines + (_cash_by_currency(book, ticket) if base else []):
        (say if style == "table" else log.info)(line)


def _options(strategy: "Strategy", how: dict[str, Any]) -> "Options":
    from allocator.ingest.batches import Options

    calendar = strategy.calendar
    how = shared.file_options(how | {"calendar": calendar.name})
    return Options(today=calendar.date_at(now()), **how)


def _show_orders(ticket: "Ticket", book: "Book | None", rules: "Rules", style: str) -> None:
    """With a book, prices are in each security's currency, and two more columns say so."""

    def figure(amount: Decimal) -> object:
        return Figure(f"{amount:,.2f}") if style == "table" else amount

    has_fees, rows = bool(rules.fee or rules.fee_rate), []
    for order in ticket.orders:
        symbol, side, quantity, price, value = order
        amounts, more = [value, rules.fee_on(value)] if has_fees else [value], []
        if book:
            local = book.quotes[symbol].money
            price, more = local.amount, [local.currency, figure((local * quantity).amount)]
            if local.currency != book.currency:
                amounts = [round(amount, 2) for amount in amounts]
        rows.append([symbol, side, quantity, price, *map(figure, amounts), *more])
    columns = ["symbol", "side", "quantity", "price", "value", *["fee"] * has_fees]
    show(columns + ["currency", "local_value"] * bool(book), rows, style)


def _summary(ticket: "Ticket", rules: "Rules", subject: str) -> str:
    count = len(ticket.orders)
    fees = f"fees {ticket.fees:,.2f}; " if rules.fee or rules.fee_rate else ""
    return (
        f"{count} order{'s' * (count != 1)} for {subject}. "
        f"Net asset value {ticket.net_asset_value:,.2f}; {fees}cash left {ticket.cash_left:,.2f}; "
        f"distance from target {ticket.distance:.3%}."
    )


def _cash_by_currency(book: "Book", ticket: "Ticket") -> list[str]:
    from allocator.accounts.settlement import cash_after

    lines = [f"Values are in {book.currency}."]
    if len(left := cash_after(book, ticket)) > 1:
        lines = [f"Values are in {book.currency}. After the orders, with no currency exchanged:"]
        for money in left:
            lines.append(f"  need {money * -1}" if money.amount < 0 else f"  surplus {money}")
    return lines
