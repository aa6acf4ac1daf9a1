"""What an operator does by hand: backfill, approve, withdraw."""

from collections.abc import Callable
from datetime import datetime

from allocator.environment import process_name
from allocator.errors import InvalidInput
from allocator.market.calendars.months import Month
from allocator.model.interface import Note
from allocator.rebalance.publish import Outcome, Publisher, exclusively, log_outcome
from allocator.rebalance.timetable import require_begun
from allocator.store.events import add_event
from allocator.store.portfolios import get_published, insert_withdrawal
from allocator.store.postgres.session import Session
from allocator.store.runs import last_hold
from allocator.store.strategies import get_strategy


def backfill(
    session: Session,
    name: str,
    first: Month,
    last: Month,
    now: datetime,
    report: Callable[[Outcome], None] = lambda _: None,
) -> list[Outcome]:
    """Fill the months from `first` to `last` that lack a portfolio."""
    require_begun(get_strategy(session, name).calendar, last, now)
    publisher = Publisher(session, "backfill", now, historical=True, report=report)
    return publisher.run(name, lambda _: first.through(last))


def approve(session: Session, name: str, reason: str, now: datetime) -> list[Outcome]:
    """Publish the month that awaits approval, unless its weights have changed."""
    strategy = get_strategy(session, name)
    if not (awaiting := last_hold(session, strategy)):
        raise InvalidInput(f"{name} has no month that awaits approval. See `allocator status`.")
    month, fingerprint = awaiting
    message = f"Turnover above the ceiling was approved by {process_name()}. {reason}".strip()
    notes = (Note("relaxed", "turnover_ceiling", message),)
    publisher = Publisher(
        session, "approve", now, notes=notes, approved=fingerprint, report=log_outcome
    )
    return publisher.run(name, lambda _: [month])


def withdraw(session: Session, name: str, month: Month, reason: str) -> None:
    """Withdraw the latest month, so that the next pass decides it again."""
    if not reason.strip():
        raise InvalidInput("A withdrawal goes on record with its reason. Give one with --reason.")
    with exclusively(session, name) as strategy, session.transaction():
        published = get_published(session, strategy, month)
        if month != strategy.latest:
            raise InvalidInput(
                f"Later months build on {month}. Withdraw the latest, {strategy.latest}, first."
            )
        insert_withdrawal(session, published.id, reason, process_name())
        message = f"{name} {month} withdrawn: {reason}"
        add_event(session, strategy, month, "withdrawn", message, portfolio=published.id)
