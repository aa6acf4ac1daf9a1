"""An account's orders: looking at them, saving them, downloading them and cancelling them."""

from contextlib import nullcontext
from pathlib import Path
from urllib.parse import quote

from starlette.responses import RedirectResponse, Response

from allocator.accounts import amounts, sending
from allocator.accounts.cash import cash_after
from allocator.accounts.desk import Desk, Given
from allocator.accounts.proposals import Request
from allocator.accounts.proposals import propose as propose_orders
from allocator.accounts.recording import State
from allocator.console.pages.accounts import account_of
from allocator.console.rendering import link
from allocator.console.uploads import on_disk
from allocator.console.visits import NotFound, Visit
from allocator.errors import Blocked, InvalidInput
from allocator.export import file_stem, to_csv
from allocator.rebalance.shown import Shown
from allocator.store.orders import outstanding_lists

_COLUMNS = "symbol", "side", "quantity", "price", "currency", "value", "fee"


def propose(visit: Visit) -> Response:
    session = visit.session
    shown, account = Shown.now(session, account_of(visit).strategy), account_of(visit)
    home, upload = link("/account", name=account.name), visit.text("prices")
    if outstanding_lists(session, account):
        return RedirectResponse(f"{home}#orders", 303)
    try:
        with on_disk(visit, upload) if upload else nullcontext([None]) as (prices, *_):
            proposal = propose_orders(session, account, _request(visit, prices), visit.now)
    except (InvalidInput, Blocked) as error:
        return visit.page("orders.html", account=account, fields=visit.fields, error=str(error))

    def confirmed(visit: Visit) -> Response:
        with shown.unchanged(visit.session):
            sending.save(visit.session, proposal, visit.now)
        line = f"{account.name} has {proposal.listed.size} outstanding."
        return visit.done("Saved", line, onward=("Go to the download", f"{home}#orders"))

    return visit.page(
        "orders.html",
        account=account,
        fields=visit.fields,
        error=None,
        proposal=proposal,
        cash_left=cash_after(proposal.book, proposal.listed.orders),
        action=visit.offer("Saving the orders", confirmed, home),
    )


def _request(visit: Visit, prices: Path | None) -> Request:
    given, buys_only = Given(prices=prices), bool(visit.text("buy_only"))
    if not (text := visit.text("withdraw")):
        return Request(given, aim="buy" if buys_only else "rebalance")
    if (withdrawal := amounts.amount(text)) <= 0 or buys_only:
        raise InvalidInput("A withdrawal is over 0, and buys nothing.")
    return Request(given, aim="sell", withdrawal=withdrawal)


def download(visit: Visit) -> Response:
    """Only a list that is saved and still outstanding, so that no old link sends orders again."""
    account = account_of(visit)
    lists = [
        x for x in outstanding_lists(visit.session, account) if str(x.id) == visit.text("list")
    ]
    if not lists:
        raise NotFound(f"These orders of {account.name} are no longer outstanding.")
    desk = Desk.of(visit.session, account, Given(), visit.now)
    if problem := sending.outdated_orders(desk, lists[0]):
        raise InvalidInput(problem)
    if is_basket := visit.text("format") == "ibkr":
        percent = visit.text("percent")
        limit = amounts.amount(percent) / 100 if percent else sending.LIMIT
        text = sending.ibkr_basket(visit.session, lists[0], limit)
    else:
        text = to_csv(_COLUMNS, (order[: len(_COLUMNS)] for order in lists[0].orders))
    ending = f"-{lists[0].month}-{'basket' if is_basket else 'orders'}.csv"
    name = quote(file_stem(account.name, ending) + ending)
    headers = {"Content-Disposition": f"attachment; filename*=UTF-8''{name}"}
    return Response(text, headers=headers, media_type="text/csv")


def cancel(visit: Visit) -> Response:
    account = account_of(visit)
    seen, home = State.of(visit.session, account), link("/account", name=account.name)

    def confirmed(visit: Visit) -> Response:
        sizes = " and ".join(listed.size for listed in sending.cancel(visit.session, seen))
        line = f"Cancelled {sizes} of {account.name}. This told the broker nothing."
        return visit.done("Cancelled", line, onward=(f"Open {account.name}", home))

    return visit.page(
        "cancel.html",
        account=account,
        outstanding=outstanding_lists(visit.session, account),
        action=visit.offer("Cancelling the orders", confirmed, home),
    )
