"""Saving orders as sent, cancelling them, and writing them for the broker."""

import logging
from dataclasses import replace
from datetime import datetime
from decimal import Decimal

from allocator.accounts import recording
from allocator.accounts.attention import outstanding_message
from allocator.accounts.basket import BasketOrder, basket
from allocator.accounts.desk import Desk
from allocator.accounts.mandate import excluded_on
from allocator.accounts.proposals import Proposal
from allocator.accounts.recording import State
from allocator.accounts.records import carried_orders
from allocator.errors import InvalidInput, give, some
from allocator.market.prices.currencies import home_currency
from allocator.store.accounts import Account, get_account, lock_account
from allocator.store.imports.versions import next_version
from allocator.store.market.quotes import broker_symbols, delisted_by
from allocator.store.orders import OrderList, insert_cancellation, insert_list, outstanding_lists
from allocator.store.portfolios import load_published, portfolio_ids
from allocator.store.postgres.session import Session
from allocator.store.strategies import get_strategy

log = logging.getLogger(__name__)
LIMIT = Decimal("0.02")


def outstanding_or_none(session: Session, account: Account, refuse: bool) -> OrderList | None:
    """The orders that are out, which get a warning, or with `refuse` an error."""
    lists = outstanding_lists(session, account)
    for listed in lists:
        if refuse:
            raise InvalidInput("Nothing was saved. " + outstanding_message(listed))
        log.warning("%s", outstanding_message(listed))
    return lists[-1] if lists else None


def save(session: Session, proposal: Proposal, now: datetime) -> None:
    """Store the list once, with the statement that it was made from if that is not on record."""
    desk, listed = proposal.desk, proposal.listed
    if not listed.orders:
        return
    if not desk.given.positions:
        with session.transaction():
            _hold(session, proposal)
            insert_list(session, desk.account, listed)
        return
    reviewed = recording.review(session, desk.account, desk.given, now)
    if reviewed.record.as_of < (desk.account.as_of or reviewed.record.as_of):
        raise InvalidInput("Nothing was saved, since the account has a later record.")
    with next_version(session) as writer:
        _hold(session, proposal)
        recording.write(writer, reviewed)
        insert_list(session, desk.account, replace(listed, data_version=writer.version))


def _hold(session: Session, proposal: Proposal) -> None:
    desk, month = proposal.desk, proposal.listed.month
    outstanding_or_none(session, lock_account(session, desk.account.name), refuse=True)
    proposal.seen.hold(session)
    if portfolio_ids(session, desk.strategy, month, month) != {month: proposal.listed.portfolio_id}:
        raise InvalidInput(f"{month} has just been withdrawn, so nothing was saved. Try again.")


def cancel(session: Session, seen: State) -> list[OrderList]:
    """Put on record that the outstanding orders are no longer at the broker."""
    with session.transaction():
        seen.hold(session)
        if not (lists := outstanding_lists(session, seen.account)):
            raise InvalidInput(f"{seen.account.name} has no orders outstanding.")
        for listed in lists:
            insert_cancellation(session, listed)
    return lists


def outdated_orders(desk: Desk, listed: OrderList) -> str:
    """What has happened since a list was saved that makes it wrong to send; empty if nothing."""
    session, today, rules = desk.session, desk.options.today, desk.rules
    ordered = {order.symbol for order in listed.orders}
    carried = carried_orders(session, [listed], today)
    barred = rules.no_buy | excluded_on(session, desk.strategy.settings, listed.month, today)
    decision = load_published(session, listed.portfolio_id).decision
    problems = {
        "split or been renamed": ordered - {s for s, own in carried.items() if not own.has_split},
        "been delisted": ordered & {*delisted_by(session, decision, [*ordered], today)},
        "been barred": {
            s for s, own in carried.items() if s in (barred if own.quantity > 0 else rules.no_sell)
        },
    }
    found = [f"{some(symbols)} has {what}" for what, symbols in problems.items() if symbols]
    found += [f"{listed.month} has been withdrawn"] * listed.is_withdrawn
    if not found:
        return ""
    remedy = give("Cancel them with {}, and make new ones.", "cancel")
    return f"Since these orders were saved, {' and '.join(found)}. " + remedy


def ibkr_basket(
    session: Session,
    listed: OrderList,
    limit: Decimal = LIMIT,
    among_others: bool = False,
) -> str:
    account = get_account(session, listed.account)
    if not (number := account.rules.get("number", "")) and among_others and listed.orders:
        raise InvalidInput(
            "A basket for several accounts must say whose each order is. Run "
            "`allocator account update` with --set number=NUMBER."
        )
    names = broker_symbols(session, [order.symbol for order in listed.orders], listed.day)
    orders = [BasketOrder(*order[:5], names.get(order.symbol, "")) for order in listed.orders]
    home = home_currency(get_strategy(session, account.strategy).calendar.name)
    tag = f"{account.name}{listed.month}"
    return basket(orders, tag=tag, number=number, limit=limit, currency=listed.currency or home)
