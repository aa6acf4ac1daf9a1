"""One pass: bring every active strategy up to date, and send pending deliveries."""

from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, time

from allocator.environment import Environment
from allocator.errors import InvalidInput
from allocator.market.calendars.months import Month
from allocator.rebalance.delivery import deliver, send_heartbeat
from allocator.rebalance.feeds import notes_on, pull_before_run
from allocator.rebalance.publish import Busy, Outcome, Plan, Publisher, log_outcome
from allocator.rebalance.status import is_overdue
from allocator.rebalance.timetable import MIDNIGHT, months_due, next_month, require_begun
from allocator.store.events import add_event
from allocator.store.postgres.session import Session
from allocator.store.runs import close_dead_runs
from allocator.store.strategies import Strategy, all_strategies, get_strategy
from allocator.strategy.window import scope_of

_LOCK_WAIT = 120  # seconds to wait for a strategy that another process is working on


def reconcile(
    session: Session,
    environment: Environment,
    now: datetime,
    origin: str,
    *,
    name: str | None = None,
    month: Month | None = None,
    run_at: time = MIDNIGHT,
    dry_run: bool = False,
    report: Callable[[Outcome], None] = log_outcome,
) -> list[Outcome]:
    """Decide, in order, every month that is due and not yet published, or else just `month`."""

    def strategies() -> list[Strategy]:
        return [get_strategy(session, name)] if name else all_strategies(session)

    def plan(strategy: Strategy) -> list[Month]:
        if strategy.paused and not (name and (month or dry_run)):
            return []
        if month and not dry_run:
            require_begun(strategy.calendar, month, now)
        return [month] if month else months_due(strategy, now, run_at)

    due = [strategy for strategy in strategies() if plan(strategy)]
    failures = [] if dry_run else pull_before_run(session, now, is_due=bool(due) and not month)
    notes = notes_on(failures)
    publisher = Publisher(
        session, origin, now, dry_run, historical=bool(month), notes=notes, report=report
    )
    for strategy in due:
        with suppress(InvalidInput):  # bad settings fail their own strategy, in its turn
            months = plan(strategy)
            publisher.markets.expect(scope_of(strategy.settings, months[0], months[-1]))
    outcomes, busy = _publish(publisher, due, plan, patience=0)
    if busy:
        deliver(session, environment)
        later, busy = _publish(publisher, busy, plan, _LOCK_WAIT)
        outcomes += later
    for strategy in busy:
        reason = "Another process is still working on it."
        outcomes.append(Outcome(strategy.name, plan(strategy)[0], "blocked", reason))
        report(outcomes[-1])
    if not dry_run:
        close_dead_runs(session)
        _flag_overdue(session, strategies(), now, environment)
        delivered = deliver(session, environment)
        succeeded = delivered and all(outcome.succeeded for outcome in outcomes)
        if succeeded and not month and strategies():  # with none, it may be the wrong database
            send_heartbeat(environment)
    return outcomes


def _publish(
    publisher: Publisher, strategies: list[Strategy], plan: Plan, patience: float
) -> tuple[list[Outcome], list[Strategy]]:
    """Publish each strategy. Returns the outcomes, and the strategies that were locked."""
    outcomes, busy = [], []
    for strategy in strategies:
        try:
            outcomes += publisher.run(strategy.name, plan, patience)
        except Busy:
            busy.append(strategy)
    return outcomes, busy


def _flag_overdue(
    session: Session, strategies: list[Strategy], now: datetime, environment: Environment
) -> None:
    for strategy in strategies:
        if is_overdue(strategy, now, environment):
            month = next_month(strategy, now)
            message = f"{strategy.name} {month} is overdue. Run `allocator status` to see why."
            add_event(session, strategy, month, "overdue", message)
