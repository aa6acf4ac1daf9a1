"""`orders`."""

import logging
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Annotated, Any

import typer

from allocator.cli import options as shared
from allocator.cli.connection import connected, now
from allocator.cli.output import Figure, say, show
from allocator.market.months import Month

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


@shared.reads_files("decimal", "date_order", "encoding", "sheet", "currency", "column")
def orders(
    name: shared.Name,
    positions: Annotated[Path, typer.Option(help="The broker's symbols and quantities.")],
    cash: Annotated[Decimal, _amount_option("Cash in the account: pounds, never pence.")],
    prices: Annotated[Path | None, typer.Option(help="Symbols and unadjusted prices.")] = None,
    month: shared.OneMonth = None,
    lot_size: Annotated[int, typer.Option(min=1, help="Shares in a lot.")] = 1,
    min_trade: Annotated[Decimal, _amount_option("Skip smaller trades.")] = Decimal(0),
    cash_buffer: Annotated[Decimal, _amount_option("Of net asset value.", "FRACTION")] = Decimal(0),
    keep: Annotated[
        list[str] | None, typer.Option(metavar="A,B", help="Positions to leave alone.")
    ] = None,
    style: shared.Format = "table",
    **how: Any,
) -> None:
    """Turn the targets into whole-share orders, sells first."""
    if not 0 <= cash_buffer < 1 or min_trade < 0:
        raise typer.BadParameter(
            "--cash-buffer is a fraction, such as 0.01, and --min-trade is 0 or more."
        )
    from allocator.ingest.batches import Options
    from allocator.store.portfolios import get_published
    from allocator.store.strategies import get_strategy
    from allocator.trading.gathering import gather
    from allocator.trading.orders import Order, Rules, orders_for

    rules = Rules(lot_size, min_trade, cash_buffer, frozenset(shared.symbols_in(keep)))
    with connected(create=False) as session:
        strategy = get_strategy(session, name)
        decision = get_published(session, strategy, month).decision
        calendar = strategy.calendar
        options = Options(today=calendar.date_at(now()), calendar=calendar.name, **how)
        if decision.month != Month.of(options.today):
            log.warning(
                "These are the targets of %s, which is not the current month.", decision.month
            )
        book = gather(session, decision, positions, prices, cash, rules, options)
    ticket = orders_for(book, rules)
    rows: list[tuple[object, ...]] = list(ticket.orders)
    if style == "table":
        rows = [(*order[:-1], Figure(f"{order.value:,.2f}")) for order in ticket.orders]
    show(Order._fields, rows, style)
    (say if style == "table" else log.info)(
        f"{len(ticket.orders)} orders for {name} {decision.month}. "
        f"Net asset value {ticket.net_asset_value:,.2f}; cash left {ticket.cash_left:,.2f}; "
        f"distance from target {ticket.distance:.3%}."
    )
