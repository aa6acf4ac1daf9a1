"""`holdings` and `orders`."""

import logging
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
    from allocator.accounts.orders import Rules, Ticket
    from allocator.ingest.batches import Options
    from allocator.store.strategies import Strategy

log = logging.getLogger(__name__)
_SMALLEST_LOT = Decimal("1e-9")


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
_CASH = "Cash in the account, in the main unit: pounds, say, and not pence."
_BUFFER = "The share of net asset value to keep in cash."
Prices = Annotated[Path | None, typer.Option(help="Symbols and unadjusted prices.")]
Keep = Annotated[list[str] | None, typer.Option(metavar="A,B", help="Positions to leave alone.")]


@shared.reads_files(*_FILE_OPTIONS)
def holdings(
    name: shared.Name,
    positions: Annotated[Path, typer.Option(help="The broker's symbols and quantities.")],
    cash: Annotated[Decimal, _amount_option(_CASH)],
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
        kept = frozenset(shared.symbols_in(keep))
        book, version = record(
            session, strategy, statement, cash, kept, replace(options, today=day)
        )
        newest = strategy.holdings_as_of
        later = newest if newest and newest > day else None
        distance = None if later else distance_from_targets(session, name)
    count = len(book.positions)
    away = "" if distance is None else f" Distance from target {distance:.3%}."
    say(
        f"Recorded {count} position{'s' * (count != 1)} of {name} as of {day}, as data version "
        f"{version}. Net asset value {book.worth:,.2f}.{away}"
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
    cash: Annotated[Decimal | None, _amount_option(_CASH)] = None,
    prices: Prices = None,
    month: shared.OneMonth = None,
    lot_size: Annotated[Decimal, _amount_option("Such as 100, or 0.001.", "SHARES")] = Decimal(1),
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
    for is_valid, message in (
        (0 <= cash_buffer < 1, "--cash-buffer is a fraction, such as 0.01."),
        (min(min_trade, fee) >= 0, "--min-trade and --fee are 0 or more."),
        (0 <= fee_rate <= 0.1, "--fee-rate is a fraction up to 0.1, such as 0.001 for 0.1%."),
        (lot_size >= _SMALLEST_LOT, f"--lot-size is {_SMALLEST_LOT:f} or more."),
        (not positions or cash is not None, "With --positions, give --cash too."),
    ):
        if not is_valid:
            raise typer.BadParameter(message)
    from allocator.accounts.gathering import gather
    from allocator.accounts.orders import Rules, orders_for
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
        if positions and cash is not None:
            statement = read_statement(positions, prices, options)
            statement.warn_if_old(options.today)
            book = gather(session, decision, statement, cash, rules, options)
        else:
            quotes = read_quotes(prices, options)
            book = recorded_book(session, strategy, decision, quotes, cash, rules, options)
    _show_orders(orders_for(book, rules), rules, f"{name} {decision.month}", style)


def _options(strategy: "Strategy", how: dict[str, Any]) -> "Options":
    from allocator.ingest.batches import Options

    calendar = strategy.calendar
    how = shared.file_options(how | {"calendar": calendar.name})
    return Options(today=calendar.date_at(now()), **how)


def _show_orders(ticket: "Ticket", rules: "Rules", subject: str, style: str) -> None:
    has_fees = bool(rules.fee or rules.fee_rate)
    rows = []
    for *order, value in ticket.orders:
        money = [value, rules.fee_on(value)] if has_fees else [value]
        rows.append([*order, *(Figure(f"{x:,.2f}") if style == "table" else x for x in money)])
    show(("symbol", "side", "quantity", "price", "value", *["fee"] * has_fees), rows, style)
    fees = f"fees {ticket.fees:,.2f}; " if has_fees else ""
    (say if style == "table" else log.info)(
        f"{len(rows)} order{'s' * (len(rows) != 1)} for {subject}. "
        f"Net asset value {ticket.net_asset_value:,.2f}; {fees}cash left {ticket.cash_left:,.2f}; "
        f"distance from target {ticket.distance:.3%}."
    )
