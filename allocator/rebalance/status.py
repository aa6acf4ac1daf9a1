"""Is every strategy up to date and every event delivered, and if not, why?"""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cache

from allocator.environment import Environment
from allocator.errors import listing
from allocator.market.calendars.months import Month
from allocator.rebalance.delivery import FOLDER, channels
from allocator.rebalance.timetable import due_at, next_month
from allocator.store.events import failing_elsewhere, undelivered
from allocator.store.holdings import distance_from_targets
from allocator.store.market.quality import membership_as_of, prices_through
from allocator.store.postgres.session import Row, Session
from allocator.store.runs import last_runs
from allocator.store.strategies import Strategy, all_strategies

# A failing channel that is not configured here may be another process's, or may have been dropped.
_IN_USE = timedelta(days=1)  # for this long after its last try, it counts as overdue
_FORGOTTEN = timedelta(days=35)  # and for this long it is still reported


@dataclass(frozen=True)
class Standing:
    """Where a strategy stands with the month that it decides next."""

    strategy: Strategy
    month: Month
    state: str  # ok, paused, due, or the last attempt's outcome
    overdue: bool
    next_run: datetime | None
    reason: str | None


@dataclass(frozen=True)
class Status:
    """A row of `allocator status`."""

    strategy: str
    state: str
    overdue: bool
    last_month: Month | None
    next_run: datetime | None
    prices_through: date | None
    members_as_of: date | None
    reason: str | None
    holdings_as_of: date | None
    distance: float | None  # of those holdings from the latest targets


@dataclass(frozen=True)
class Backlog:
    """The events that are pending on one channel."""

    channel: str
    events: list[Row]
    overdue: bool

    def __str__(self) -> str:
        names = (f"{e['strategy'] or 'a feed'} {e['month']:%Y-%m} {e['kind']}" for e in self.events)
        waiting = f"Undelivered: {listing(names)}."
        if error := next((event["error"] for event in self.events if event["error"]), None):
            return f"Delivery to {self.channel} is failing. {error} {waiting}"
        return (
            f"Delivery to {self.channel} awaits the next pass of `rebalance` or `serve`. {waiting}"
        )


@dataclass(frozen=True)
class Health:
    standings: list[Standing]
    backlogs: list[Backlog]

    @property
    def is_good(self) -> bool:
        """This alone decides the exit status of `allocator status`, and the console's /health."""
        overdue = any(s.overdue for s in self.standings) or any(b.overdue for b in self.backlogs)
        return bool(self.standings) and not overdue


def check_health(session: Session, now: datetime, environment: Environment) -> Health:
    found = standings(session, all_strategies(session), now, environment)
    return Health(found, backlogs(session, environment))


def no_strategy(environment: Environment) -> str:
    """The message for a database with no strategy, which may well be the wrong database."""
    where = "ALLOCATOR_DATABASE_URL" if environment.database_url else "ALLOCATOR_HOME"
    home = "" if environment.database_url else f" in {environment.home}"
    return f"There is no strategy yet{home}. Check {where}, or run `allocator strategy add NAME`."


def is_overdue(strategy: Strategy, now: datetime, environment: Environment) -> bool:
    due = due_at(strategy.calendar, next_month(strategy, now), environment.run_at)
    return not strategy.paused and now >= due + timedelta(minutes=environment.overdue_minutes)


def standings(
    session: Session, strategies: list[Strategy], now: datetime, environment: Environment
) -> list[Standing]:
    months = {strategy.name: next_month(strategy, now) for strategy in strategies}
    runs = last_runs(session, months)

    def standing(strategy: Strategy) -> Standing:
        month = months[strategy.name]
        due = due_at(strategy.calendar, month, environment.run_at)
        outcome, reason = runs.get(strategy.name, ("published", None))
        if strategy.paused:
            return Standing(strategy, month, "paused", False, None, reason)
        state = outcome if outcome != "published" else "due" if now >= due else "ok"
        return Standing(strategy, month, state, is_overdue(strategy, now, environment), due, reason)

    return [standing(strategy) for strategy in strategies]


def statuses(session: Session, found: list[Standing]) -> list[Status]:
    @cache
    def freshness(index: str | None, symbols: tuple[str, ...]) -> tuple[date | None, date | None]:
        members = membership_as_of(session, index) if index else None
        return prices_through(session, index, symbols), members

    def status(standing: Standing) -> Status:
        strategy, settings = standing.strategy, standing.strategy.stored_settings
        return Status(
            strategy.name,
            standing.state,
            standing.overdue,
            strategy.latest,
            standing.next_run,
            *freshness(settings.get("index"), tuple(settings.get("symbols", ()))),
            standing.reason,
            strategy.holdings_as_of,
            distance_from_targets(session, strategy.name) if strategy.holdings_as_of else None,
        )

    return [status(standing) for standing in found]


def backlogs(session: Session, environment: Environment) -> list[Backlog]:
    """Each channel's pending events. They are overdue after a failure, or `overdue_minutes`."""
    here = dict.fromkeys(channels(session, environment), timedelta(0))
    allowed_wait = timedelta(minutes=environment.overdue_minutes)
    found = []
    for channel, unused_for in (here | failing_elsewhere(session, list(here))).items():
        queue = undelivered(session, channel)
        events = [event for event in queue if channel != FOLDER or event["portfolio_id"]]
        if events and unused_for < _FORGOTTEN:
            late = any(event["error"] or event["age"] >= allowed_wait for event in events)
            found.append(Backlog(channel, events, late and unused_for < _IN_USE))
    return found
