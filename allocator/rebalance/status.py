"""Is every strategy up to date, and if not, why?"""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cache

from allocator.environment import Environment
from allocator.market.months import Month
from allocator.rebalance.timetable import due_at, next_month
from allocator.store.quality import membership_as_of, prices_through
from allocator.store.runs import runs_of
from allocator.store.session import Session
from allocator.store.strategies import Strategy, all_strategies


@dataclass(frozen=True)
class Status:
    strategy: str
    state: str  # ok, paused, due, or the last attempt's outcome
    overdue: bool
    last_month: Month | None
    next_run: datetime | None
    prices_through: date | None
    members_as_of: date | None
    reason: str | None


def is_overdue(strategy: Strategy, now: datetime, environment: Environment) -> bool:
    due = due_at(strategy.calendar, next_month(strategy, now), environment.run_at)
    return not strategy.paused and now >= due + timedelta(minutes=environment.overdue_minutes)


def statuses(session: Session, now: datetime, environment: Environment) -> list[Status]:
    @cache
    def freshness(index: str | None, symbols: tuple[str, ...]) -> tuple[date | None, date | None]:
        members = membership_as_of(session, index) if index else None
        return prices_through(session, index, symbols), members

    def status(strategy: Strategy) -> Status:
        month, settings = next_month(strategy, now), strategy.stored_settings
        due = due_at(strategy.calendar, month, environment.run_at)
        *_, run = {"outcome": "published", "reason": None}, *runs_of(session, strategy, month)
        if strategy.paused:
            state = "paused"
        elif run["outcome"] != "published":
            state = run["outcome"]
        else:
            state = "due" if now >= due else "ok"
        return Status(
            strategy.name,
            state,
            is_overdue(strategy, now, environment),
            strategy.latest,
            None if strategy.paused else due,
            *freshness(settings.get("index"), tuple(settings.get("symbols", ()))),
            run["reason"],
        )

    return [status(strategy) for strategy in all_strategies(session)]
