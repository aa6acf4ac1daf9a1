"""What an operator does by hand: backfill, preview, publish, approve, withdraw."""

from collections.abc import Callable
from datetime import datetime

from allocator.environment import process_name
from allocator.errors import InvalidInput
from allocator.market.calendars.months import Month
from allocator.model.interface import Note
from allocator.rebalance.feeds import notes_on, pull_before_run
from allocator.rebalance.publish import Outcome, Publisher, exclusively, log_outcome
from allocator.rebalance.shown import Shown
from allocator.rebalance.timetable import months_due, require_begun
from allocator.store.events import add_event
from allocator.store.portfolios import get_published, insert_withdrawal
from allocator.store.postgres.session import Session
from allocator.store.runs import last_hold
from allocator.store.strategies import get_strategy
from allocator.strategy.decision import Decision

Report = Callable[[Outcome], None]


def backfill(
    session: Session,
    name: str,
    first: Month,
    last: Month,
    now: datetime,
    report: Report = lambda _: None,
) -> list[Outcome]:
    """Fill the months from `first` to `last` that lack a portfolio."""
    require_begun(get_strategy(session, name).calendar, last, now)
    publisher = Publisher(session, "backfill", now, historical=True, report=report)
    return publisher.run(name, lambda _: first.through(last))


def preview(session: Session, name: str, now: datetime, report: Report) -> list[Outcome]:
    """A dry run of the months that are due, or else of one that still awaits approval."""
    publisher = Publisher(session, "rebalance", now, dry_run=True, report=report)
    outcomes = publisher.run(name, lambda own: [] if own.paused else months_due(own, now))
    if outcomes or not (awaiting := last_hold(session, get_strategy(session, name))):
        return outcomes
    return [each for each in publisher.run(name, lambda _: [awaiting[0]]) if each.result == "held"]


def publish(
    session: Session, shown: Shown, months: list[Month], now: datetime, report: Report
) -> list[Outcome]:
    """Publish months of a preview, unless the feeds or anything else have changed them."""
    notes = notes_on(pull_before_run(session, now, is_due=True))
    with shown.unchanged(session):
        publisher = Publisher(session, "rebalance", now, notes=notes, report=report)
        return publisher.run(shown.name, lambda _: months)


def approve(
    session: Session, name: str, reason: str, now: datetime, shown: Decision | None = None
) -> list[Outcome]:
    """Publish the month that awaits approval, or was shown, unless its weights have changed."""
    strategy = get_strategy(session, name)
    awaiting = (shown.month, shown.fingerprint) if shown else last_hold(session, strategy)
    if not awaiting:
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
