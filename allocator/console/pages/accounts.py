"""An account: what it holds and earned, and the recording of a statement."""

from contextlib import ExitStack
from pathlib import Path

from starlette.responses import RedirectResponse, Response

from allocator.accounts import amounts, recording
from allocator.accounts.desk import Desk, Given
from allocator.accounts.flows import Deposit
from allocator.accounts.recording import Review
from allocator.accounts.sending import LIMIT
from allocator.console.rendering import link
from allocator.console.uploads import given_flags, on_disk, reading_form
from allocator.console.visits import NotFound, Visit
from allocator.errors import Blocked, InvalidInput
from allocator.ingest.flags import STATEMENT_FLAGS, day
from allocator.ingest.reader import read
from allocator.ingest.tally import Tally
from allocator.market.securities.symbols import symbols_in
from allocator.rebalance.shown import Shown
from allocator.report.accounts import earnings_chart
from allocator.report.stored import load_earnings
from allocator.store.accounts import (
    Account,
    all_accounts,
    find_account,
    latest_holdings,
    latest_values,
    records_of,
)
from allocator.store.holdings import distance_from_targets
from allocator.store.orders import outstanding_lists
from allocator.store.strategies import get_strategy


def account_of(visit: Visit) -> Account:
    if found := find_account(visit.session, visit.text("name")):
        return found
    raise NotFound(f"There is no account named {visit.text('name')}.")


def listing(visit: Visit) -> Response:
    session = visit.session
    accounts = sorted(all_accounts(session), key=lambda own: (own.is_closed, not own.as_of))
    if strategy := visit.text("strategy"):
        accounts = [own for own in accounts if own.strategy == strategy]
        if len(accounts) == 1:
            return RedirectResponse(link("/account", name=accounts[0].name), 303)
    outstanding = {listed.account: len(listed.orders) for listed in outstanding_lists(session)}
    values = latest_values(session)
    return visit.page(
        "account_list.html", accounts=accounts, outstanding=outstanding, values=values
    )


def account(visit: Visit) -> Response:
    session, own = visit.session, account_of(visit)
    strategy = get_strategy(session, own.strategy)
    earnings = [each for each in load_earnings(session, strategy) if each.name == own.name]
    return visit.page(
        "account.html",
        account=own,
        strategy=strategy,
        rows=records_of(session, own),
        earned=next((each for each in earnings if each.counted), None),
        chart=earnings_chart(earnings),
        holdings=latest_holdings(session, own),
        distance=distance_from_targets(session, own.name) if own.as_of else None,
        outstanding=outstanding_lists(session, own),
        limit=LIMIT,
    )


def review(visit: Visit) -> Response:
    """Show how a statement was read and reconciled, and offer to record just that."""
    shown, own = Shown.now(visit.session, account_of(visit).strategy), account_of(visit)
    home, uploads = link("/account", name=own.name), [visit.text("file"), visit.text("prices")]
    tallies: list[Tally] = []
    reviewed: Review | None = None
    error = action = None
    with ExitStack() as files:
        positions = files.enter_context(on_disk(visit, uploads[0]))[0]
        prices = files.enter_context(on_disk(visit, uploads[1]))[0] if uploads[1] else None
        try:
            given = _given(visit, positions, prices)
            tallies = _tallies(positions, Desk.of(visit.session, own, given, visit.now))
            as_of = day(text) if (text := visit.text("as_of")) else None
            reviewed = recording.review(
                visit.session, own, given, visit.now, as_of, _deposit(visit)
            )
        except (InvalidInput, Blocked) as refusal:
            error = refusal

    def confirmed(visit: Visit) -> Response:
        assert reviewed
        with shown.unchanged(visit.session):
            version = recording.record(visit.session, reviewed)
        for upload in uploads:
            visit.console.uploads.drop(upload)
        line = (
            f"{own.name} was worth {reviewed.book.worth:,.2f} on {reviewed.statement.day}. "
            f"Stored as data version {version}."
        )
        return visit.done("Recorded", line, onward=(f"Open {own.name}", home))

    if reviewed:
        action = visit.offer("Recording the statement", confirmed, home)
    form = reading_form(visit, "positions", STATEMENT_FLAGS, tallies, error)
    return visit.page("statement.html", account=own, reviewed=reviewed, action=action, **form)


def _given(visit: Visit, positions: Path, prices: Path | None) -> Given:
    cash = [amounts.balance(text) for text in visit.text("cash").split()]
    keep = symbols_in([visit.text("keep")])
    return Given(
        positions=positions,
        prices=prices,
        cash=cash or None,
        rules={"keep": frozenset(keep)} if keep else {},
        file_options=given_flags(visit.fields, STATEMENT_FLAGS),
    )


def _tallies(positions: Path, desk: Desk) -> list[Tally]:
    """Read apart from the review, so that they are shown even if it refuses the statement."""
    reading = read("positions", [positions], desk.options)
    for _ in reading.batches:
        pass
    return reading.tallies


def _deposit(visit: Visit) -> Deposit | None:
    amount, paid_on = visit.text("deposit"), visit.text("deposited_on")
    if paid_on and not amount:
        raise InvalidInput("--deposited-on needs its amount, in --deposit.")
    return Deposit(amounts.amount(amount), day(paid_on) if paid_on else None) if amount else None
