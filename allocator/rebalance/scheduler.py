"""The scheduler. The database says what is due; the timer only wakes us."""

import logging
import threading
from collections.abc import Callable
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger

from allocator.environment import Environment
from allocator.errors import AllocatorError, DatabaseUnavailable
from allocator.interrupts import stop_if_interrupted
from allocator.logs import describe
from allocator.market.calendars.exchanges import ZONES
from allocator.rebalance.delivery import alert_directly
from allocator.rebalance.reconcile import reconcile
from allocator.rebalance.status import no_strategy
from allocator.store.postgres.database import Database
from allocator.store.postgres.session import Session
from allocator.store.strategies import all_strategies

log = logging.getLogger(__name__)
_RETRY_SECONDS = 15.0  # until a pass that could not run is tried again


class WakeUps(BaseTrigger):  # type: ignore[misc]
    """Fires at `run_at` in every exchange's zone, and hourly between, so it needs no calendar."""

    def __init__(self, run_at: time) -> None:
        self.run_at = run_at

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        after = (previous_fire_time or now).astimezone(UTC)
        moments = (
            datetime.combine(after.date() + timedelta(days), self.run_at, ZoneInfo(zone))
            for zone in ZONES
            for days in (-1, 0, 1)
        )
        upcoming = (moment.astimezone(UTC) for moment in moments if moment > after)
        return min([after + timedelta(hours=1), *upcoming])


class Scheduler:
    def __init__(
        self,
        database: Database,
        environment: Environment,
        clock: Callable[[], datetime] = lambda: datetime.now(UTC),
    ) -> None:
        self.database = database
        self.environment = environment
        self.clock = clock
        self._failing = False

    def serve(self) -> None:
        """Make a pass now and at every wake-up, until interrupted.

        Passes run here, not in the timer's thread, so a signal rolls back the one under way, and
        a wake-up that comes during a pass is not lost.
        """
        woken = threading.Event()
        timer = BackgroundScheduler(timezone=UTC)
        timer.add_job(
            woken.set, WakeUps(self.environment.run_at), coalesce=True, misfire_grace_time=None
        )
        timer.start()
        log.info("Serving. Months are due at %s exchange time.", f"{self.environment.run_at:%H:%M}")
        try:
            while True:
                woken.clear()
                made = self.make_pass()
                stop_if_interrupted()
                woken.wait(None if made else _RETRY_SECONDS)
        finally:
            timer.shutdown(wait=False)

    def make_pass(self) -> bool:
        """Reconcile once. False if the pass could not be made and should soon be tried again."""
        try:
            self.database.persist(self._reconcile, self.environment.retry_seconds)
        except Exception as error:
            self._alert_once(describe(error))
            if isinstance(error, AllocatorError) and not isinstance(error, DatabaseUnavailable):
                raise  # a wrong password or schema does not mend itself
            log.error("%s", describe(error))
            return False
        return True

    def _reconcile(self, session: Session) -> None:
        environment = self.environment
        outcomes = reconcile(session, environment, self.clock(), "serve", run_at=environment.run_at)
        if not all_strategies(session):
            log.warning("%s", no_strategy(environment))
            self._alert_once(no_strategy(environment))
            return
        self._failing = False
        if not outcomes:
            log.info("Nothing is due.")

    def _alert_once(self, problem: str) -> None:
        """Alert that the scheduler is failing, and not again until a pass has succeeded."""
        if not self._failing:
            alert_directly(self.environment, f"The scheduler cannot work. {problem}")
        self._failing = True
