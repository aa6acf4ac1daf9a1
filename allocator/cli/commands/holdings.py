"""`holdings`."""

from collections import Counter
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from allocator.cli import account_options as own
from allocator.cli import options as shared
from allocator.cli.connection import connected, now
from allocator.cli.output import Figure, say, show

if TYPE_CHECKING:
    from allocator.accounts.book import Book
    from allocator.accounts.reconciliation import Reconciliation
    from allocator.accounts.recording import Review

_DEPOSIT = "Net money paid in since the record of an earlier day; negative if taken out."


@own.reads_statements
def holdings(
    name: shared.AccountName,
    positions: Annotated[Path, typer.Option(help="The broker's symbols and quantities.")],
    cash: own.Cash = None,
    prices: own.Prices = None,
    as_of: shared.AsOf = None,
    keep: own.Keep = None,
    deposit: Annotated[Decimal | None, own.amount_option(_DEPOSIT)] = None,
    deposited_on: Annotated[date | None, shared.day_option("The day of that deposit.")] = None,
    dry_run: shared.DryRun = False,
    **how: Any,
) -> None:
    """Record an account's statement, and reconcile it with the last one."""
    from allocator.accounts.flows import Deposit
    from allocator.accounts.recording import review, review_and_record
    from allocator.store.accounts import get_account
    from allocator.store.holdings import distance_from_targets

    if deposited_on and deposit is None:
        raise typer.BadParameter("With --deposited-on, give --deposit too.")
    given = own.given(positions, prices, cash, keep, how)
    paid = None if deposit is None else Deposit(deposit, deposited_on)
    with connected(create=False) as session, own.cash_as_a_flag():

        def make() -> "Review":
            return review(session, get_account(session, name), given, now(), as_of, paid)

        reviewed, version = (make(), None) if dry_run else review_and_record(session, make)
        book, day = reviewed.book, reviewed.record.as_of
        is_latest = version and day >= (reviewed.account.as_of or day)
        distance = distance_from_targets(session, name) if is_latest else None
    if dry_run:
        _show_positions(book)
    count = len(book.positions)
    what = f"{count} position{'s' * (count != 1)} of {name} as of {day}"
    done = f"Would record {what}." if dry_run else f"Recorded {what}, as data version {version}."
    away = "" if distance is None else f" Distance from target {distance:.3%}."
    unit = f" Amounts are in {book.currency}." if reviewed.base_currency else ""
    say(f"{done} Net asset value {book.worth:,.2f}.{away}{unit}")
    say(*reviewed.statement.left_out)
    if cash is None or dry_run:
        say(f"Cash {book.cash:,.2f}{', from the statement' * (cash is None)}.")
    if reviewed.reconciliation:
        _show_changes(reviewed.reconciliation)


def _show_positions(book: "Book") -> None:
    rows: list[tuple[object, ...]] = [
        (s, n, book.quotes[s].price, Figure(f"{n * book.prices[s]:,.2f}"), book.quotes[s].source)
        for s, n in book.positions.items()
    ]
    rows += [(s, n, None, None, "none: it is kept aside") for s, n in book.aside.items() if n]
    show(("symbol", "quantity", "price", "value", "source of the price"), rows, "table")


def _show_changes(found: "Reconciliation") -> None:
    from allocator.accounts.reconciliation import FILLED, NOT_FILLED, PARTLY_FILLED

    counts = Counter(change.outcome for change in found.changes)
    outcomes = ", ".join(f"{count} {outcome}" for outcome, count in counts.most_common())
    say(f"Since {found.since}: {outcomes or 'no position has changed'}.")
    if rows := [change[:5] for change in found.changes if change.outcome != FILLED]:
        show(("symbol", "before", "ordered", "now", "outcome"), rows, "table")
    if found.with_outcome(NOT_FILLED, PARTLY_FILLED):
        say("Before you send new orders, see that none of these is still open at the broker.")
