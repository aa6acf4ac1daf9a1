"""`orders`."""

import logging
from collections.abc import Iterable, Iterator
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from allocator.cli import account_options as own
from allocator.cli import options as shared
from allocator.cli.account_options import amount_option
from allocator.cli.connection import connected, now
from allocator.cli.output import Figure, say, show_records

if TYPE_CHECKING:
    from allocator.accounts.orders import Aim
    from allocator.accounts.proposals import Proposal
    from allocator.accounts.rounds import Round
    from allocator.store.orders import OrderList

log = logging.getLogger(__name__)
_LOT = "Such as 100, or 0.001; by default 1. The attribute lot_size comes first."
_BUFFER = "The share of net asset value to keep in cash."
_BAND = "Leave alone a name that is this close to its target."
_WITHDRAW = "Only raise this much cash, from the most overweight names."
_LIMIT = "For ibkr: how far each limit is from the price; by default 0.02."
_COLUMNS = "symbol", "side", "quantity", "price", "value", "fee", "currency", "local_value"
Amount = Decimal | None
Style = Literal["table", "csv", "json", "ibkr"]


def _switch(flag: str, about: str) -> Any:
    return typer.Option(flag, help=about)


@own.reads_statements
def orders(
    name: Annotated[str | None, typer.Argument(metavar="ACCOUNT", help=shared.ACCOUNT)] = None,
    positions: Annotated[
        Path | None, typer.Option(help="Symbols and quantities; by default the recorded holdings.")
    ] = None,
    cash: own.Cash = None,
    prices: own.Prices = None,
    month: shared.OneMonth = None,
    lot_size: Annotated[Amount, amount_option(_LOT, "SHARES")] = None,
    min_trade: Annotated[Amount, amount_option("Skip smaller trades.")] = None,
    cash_buffer: Annotated[Amount, amount_option(_BUFFER, "FRACTION")] = None,
    band: Annotated[Amount, amount_option(_BAND, "FRACTION")] = None,
    keep: own.Keep = None,
    buy_only: Annotated[
        bool, _switch("--buy-only", "Spend the cash on the most underweight names.")
    ] = False,
    withdraw: Annotated[Amount, amount_option(_WITHDRAW)] = None,
    fee: Annotated[Amount, amount_option("The broker's fee for each order.")] = None,
    fee_rate: Annotated[Amount, amount_option("A fee on trade value.", "FRACTION")] = None,
    every: Annotated[bool, _switch("--all", "Every open account that has a record.")] = False,
    save: Annotated[bool, _switch("--save", "Save the orders as sent.")] = False,
    cancel: Annotated[bool, _switch("--cancel", "Cancel the saved orders.")] = False,
    style: Annotated[Style, typer.Option("--format", help="ibkr is a broker's basket.")] = "table",
    limit: Annotated[Amount, amount_option(_LIMIT, "FRACTION")] = None,
    **how: Any,
) -> None:
    """Turn the targets into orders, sells first. Flags override the account's saved rules."""
    for is_wrong, message in (
        (every == (name is not None), "Give an account, or --all."),
        (
            every and (positions or cash or keep or withdraw),
            "--all takes no flag that is one account's.",
        ),
        (save and cancel, "Give --cancel first, and --save afterwards."),
        (limit is not None and style != "ibkr", "--limit is for --format ibkr."),
        (
            withdraw is not None and (withdraw <= 0 or buy_only),
            "--withdraw is over 0, and buys nothing.",
        ),
    ):
        if is_wrong:
            raise typer.BadParameter(message)
    from allocator.accounts.proposals import Request
    from allocator.accounts.rounds import Round
    from allocator.accounts.sending import LIMIT

    rules = {"lot_size": lot_size, "min_trade": min_trade, "cash_buffer": cash_buffer, "band": band}
    given = own.given(positions, prices, cash, keep, how, fee=fee, fee_rate=fee_rate, **rules)
    aim: Aim = "sell" if withdraw else "buy" if buy_only else "rebalance"
    request = Request(given, month, aim, withdraw or Decimal(0))
    with connected(create=False) as session, own.cash_as_a_flag():
        found = Round(session, name)
        if cancel:
            return _show_cancelled(found.cancel())
        found.run(request, now(), save, LIMIT if limit is None and style == "ibkr" else limit)
        columns = _columns(found)
    if style == "ibkr":
        print(found.basket, end="")
    else:
        show_records(columns, _records(found.lists.values(), style), style)
    for proposal in (found.proposals[key] for key in found.lists if key in found.proposals):
        for line in _summary(proposal, save):
            say(line) if style == "table" else log.info("%s", line)
    raise typer.Exit(1 if found.failed else 0)


def _show_cancelled(lists: list["OrderList"]) -> None:
    for listed in lists:
        say(f"Cancelled {listed.size} of {listed.account}.")
    advice = "This tells the broker nothing. If any was filled, record a new statement first."
    say(advice if lists else "No orders are outstanding.")


def _columns(found: "Round") -> list[str]:
    """One account's orders have a fee only if it pays any, and currencies only with a base."""
    from allocator.store.strategies import get_strategy

    if found.name is None:
        return ["account", *_COLUMNS]
    [account], proposal = found.accounts(), found.proposals.get(found.name)
    is_charged = any(order.fee for order in found.lists[found.name].orders)
    has_fees = proposal.desk.rules.has_fees if proposal else is_charged
    has_base = bool(get_strategy(found.session, account.strategy).base_currency)
    return [*_COLUMNS[:5], *["fee"] * has_fees, *_COLUMNS[6:] * has_base]


def _records(lists: Iterable["OrderList"], style: Style) -> Iterator[dict[str, object]]:
    for listed in lists:
        for order in listed.orders:
            amounts = {
                "value": order.value,
                "fee": order.fee,
                "local_value": order.quantity * order.price,
            }
            shown = {k: Figure(f"{x:,.2f}") if style == "table" else x for k, x in amounts.items()}
            yield {**order._asdict(), **shown, "account": listed.account}


def _summary(proposal: "Proposal", is_saved: bool) -> Iterator[str]:
    from allocator.accounts.cash import cash_after

    listed, ticket, book = proposal.listed, proposal.ticket, proposal.book
    fees = f"fees {ticket.fees:,.2f}; " if proposal.desk.rules.has_fees else ""
    yield (
        f"{listed.size} for {listed.account} {listed.month}. "
        f"Net asset value {ticket.net_asset_value:,.2f}; {fees}cash left {ticket.cash_left:,.2f}; "
        f"distance from target {ticket.distance:.3%}."
    )
    if proposal.desk.strategy.base_currency:
        left = cash_after(book, listed.orders)
        after = " After the orders, with no currency exchanged:" * (len(left) > 1)
        yield f"Values are in {book.currency}.{after}"
        for money in left if after else ():
            yield f"  need {money * -1}" if money.amount < 0 else f"  surplus {money}"
    yield f"Turnover {proposal.turnover:.2%}, from {proposal.source}."
    yield from (f"  {check}" for check in proposal.checks)
    if proposal.unbought:
        yield f"Not bought, so its weight stays in cash: {', '.join(proposal.unbought)}."
    if is_saved and listed.orders:
        yield "Saved as sent. Once they are filled, record the next statement."
