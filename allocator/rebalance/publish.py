"""Publishing months: in order, under the strategy's lock, each whole or not at all."""

import logging
import platform
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cache, partial
from importlib.metadata import version
from itertools import groupby

from allocator.accounts.attention import unexplained_change
from allocator.errors import Blocked, DatabaseUnavailable, Infeasible, some
from allocator.logs import describe
from allocator.market.calendars.months import Month, stretches
from allocator.model.interface import Note
from allocator.rebalance.markets import MarketCache
from allocator.rebalance.waiting import Readiness
from allocator.store import portfolios, runs
from allocator.store.accounts import unexplained_changes
from allocator.store.events import add_event
from allocator.store.market.feeds import unfetched_symbols
from allocator.store.market.quality import membership_as_of
from allocator.store.postgres.locks import Lock, locked
from allocator.store.postgres.session import Session, explain
from allocator.store.strategies import Strategy, get_strategy
from allocator.strategy.decide import decide_in_turn
from allocator.strategy.decision import ONE, UNPRICED, Decision
from allocator.strategy.drift import Targets
from allocator.strategy.window import scope_of

log = logging.getLogger(__name__)
_PATIENCE = 600  # seconds to wait for another process's backfill
_OLD_MEMBERSHIP = timedelta(days=120)  # most indexes are reviewed each quarter
Plan = Callable[[Strategy], Sequence[Month]]


@dataclass(frozen=True)
class Outcome:
    strategy: str
    month: Month
    result: str  # published, decided (in a dry run), blocked, held or failed
    reason: str | None = None
    decision: Decision | None = None

    @property
    def succeeded(self) -> bool:
        return self.reason is None

    @property
    def fields(self) -> dict[str, str]:
        """For a line of a JSON log."""
        return {"strategy": self.strategy, "month": str(self.month), "outcome": self.result}

    def __str__(self) -> str:
        heading = f"{self.strategy} {self.month} {self.result}"
        if self.reason or not self.decision:
            return f"{heading}: {self.reason}"
        turnover = self.decision.turnover
        traded = "starting from cash" if turnover is None else f"turnover {turnover / ONE:.1%}"
        noted = f"; noted: {', '.join(self.decision.flags)}" if self.decision.flags else ""
        unpriced = [p.symbol for p in self.decision.leavers if p.reason in UNPRICED and p.drifted]
        closed = f" Closed for a missing or suspect price: {some(unpriced)}." if unpriced else ""
        return f"{heading}: {self.decision.size}, {traded}{noted}.{closed}"


class Busy(Blocked):
    """Another process holds the strategy's lock."""


class _AwaitsApproval(Blocked):
    """The turnover is above the ceiling."""


@dataclass
class Publisher:
    session: Session
    origin: str
    now: datetime
    dry_run: bool = False
    historical: bool = False  # past months are being filled in, so no alert is sent
    notes: tuple[Note, ...] = ()  # about the run, stored with each month
    approved: str | None = None  # the fingerprint of weights that may pass the turnover ceiling
    report: Callable[[Outcome], None] = lambda _: None
    markets: MarketCache = field(init=False)

    def __post_init__(self) -> None:
        self.markets = MarketCache(self.session)
        self._membership_as_of = cache(partial(membership_as_of, self.session))

    def run(self, name: str, plan: Plan, patience: float = _PATIENCE) -> list[Outcome]:
        """Publish the planned months that lack a portfolio, stopping at the first that fails."""
        with exclusively(self.session, name, patience) as strategy:
            self.markets.refresh()
            if not self.dry_run:
                runs.close_runs_of(self.session, strategy)
            months = plan(strategy)
            return self._fill(strategy, months) if months else []

    def _fill(self, strategy: Strategy, months: Sequence[Month]) -> list[Outcome]:
        in_force = portfolios.portfolio_ids(self.session, strategy, months[0] - 1, months[-1])
        missing = [month for month in months if month not in in_force]
        outcomes: list[Outcome] = []
        with closing(self._decisions(strategy, missing, dict(in_force))) as decisions:
            for batch in self._batches(strategy, missing):
                for outcome in self._attempt(strategy, batch, decisions, in_force):
                    outcomes.append(outcome)
                    self.report(outcome)
                if not outcomes[-1].succeeded:
                    break
        return outcomes

    def _batches(self, strategy: Strategy, months: list[Month]) -> Iterator[list[Month]]:
        """Past months commit a year at a time. The last ones, which send alerts, commit alone."""
        quiet = [month for month in months if not self._should_notify(strategy, month)]
        for stretch in stretches(quiet):
            yield from (list(year) for _, year in groupby(stretch, lambda m: m.first_day.year))
        yield from ([month] for month in months[len(quiet) :])

    def _should_notify(self, strategy: Strategy, month: Month) -> bool:
        return not self.historical or month >= Month.of(strategy.calendar.date_at(self.now))

    def _decisions(
        self, strategy: Strategy, months: list[Month], in_force: dict[Month, int]
    ) -> Generator[Readiness, None, None]:
        """Each unbroken stretch of months continues from the stored month before it, if any."""
        today, unfetched = strategy.calendar.date_at(self.now), unfetched_symbols(self.session)
        for stretch in stretches(months):
            stored = in_force.get(stretch[0] - 1)
            previous = portfolios.load_published(self.session, stored).decision if stored else None
            scope = scope_of(strategy.settings, stretch[0], months[-1])
            accounts = self.markets.accounts(strategy.id, strategy.settings, stretch)
            market = self.markets.covering(scope, previous, accounts.values())
            decided = decide_in_turn(stretch, market, strategy.settings, previous, accounts)
            for decision in _in_a_thread(decided, len(stretch)):
                continues = bool(stored) or decision.month > stretch[0]
                notes = *decision.notes, *self._notes(strategy, decision, continues)
                noted = replace(decision, notes=notes)
                yield Readiness(noted, market, strategy.settings, not continues, today, unfetched)

    def _attempt(
        self,
        strategy: Strategy,
        months: list[Month],
        decisions: Iterator[Readiness],
        in_force: dict[Month, int],
    ) -> list[Outcome]:
        """Publish consecutive months in one transaction, up to the first that cannot be."""
        run = 0 if self.dry_run else runs.start_run(self.session, strategy, months[0], self.origin)
        outcomes = list(self._checked(strategy, months, decisions))
        if self.dry_run:
            return outcomes
        good = [replace(outcome, result="published") for outcome in outcomes if outcome.succeeded]
        failures = outcomes[len(good) :]
        try:
            in_force |= (
                self._store(strategy, good, run, in_force.get(months[0] - 1)) if good else {}
            )
        except Exception as error:
            good, failures = [], [self._failure(strategy, months[0], error, good[0].decision)]
        for failure in failures:
            run = (
                runs.start_run(self.session, strategy, failure.month, self.origin) if good else run
            )
            self._finish(strategy, run, failure)
        return good + failures

    def _checked(
        self, strategy: Strategy, months: list[Month], decisions: Iterator[Readiness]
    ) -> Iterator[Outcome]:
        for month in months:
            decision = None
            try:
                readiness = next(decisions)
                decision = readiness.decision
                decision = readiness.checked()
                self._wait_for_approval(strategy, decision)
            except Exception as error:
                cause = self._too_early(strategy, month) if type(error) is Blocked else None
                yield self._failure(strategy, month, cause or error, decision)
                return
            yield Outcome(strategy.name, month, "decided", decision=decision)

    def _too_early(self, strategy: Strategy, month: Month) -> Blocked | None:
        """The real cause of a dry run's missing data, if the month before is not over."""
        last = strategy.calendar.last_session(month - 1)
        if strategy.calendar.date_at(self.now) > last:
            return None
        return Blocked(
            f"{month - 1} is not over, and {month} is decided from its closes. Try again once "
            f"the prices of {last} are imported."
        )

    def _failure(
        self, strategy: Strategy, month: Month, raised: Exception, decision: Decision | None
    ) -> Outcome:
        """Any error but a lost database becomes an outcome, so it stops only this strategy."""
        error = explain(raised)
        if isinstance(error, DatabaseUnavailable) or not self.session.is_idle:
            raise raised
        return Outcome(strategy.name, month, _result(error), describe(error), decision)

    def _store(
        self, strategy: Strategy, outcomes: list[Outcome], run: int, previous: int | None
    ) -> dict[Month, int]:
        """Store the months. `run` is the first one's attempt, and the others' are added."""
        decisions = [outcome.decision for outcome in outcomes if outcome.decision]
        days = [decision.trade_date for decision in decisions]
        with self.session.transaction():
            later = runs.add_published_runs(self.session, run, days[1:])
            ids = portfolios.insert_portfolios(
                self.session, strategy, decisions, [run, *later], previous, software()
            )
            self._finish(strategy, run, outcomes[0], ids[0])
        return dict(zip(map(Month.of, days), ids, strict=True))

    def _finish(
        self, strategy: Strategy, run: int, outcome: Outcome, portfolio: int | None = None
    ) -> None:
        unapproved = outcome.decision if outcome.result == "held" else None
        with self.session.transaction():
            fingerprint = unapproved.fingerprint if unapproved else None
            runs.finish_run(self.session, run, outcome.result, outcome.reason, fingerprint)
            if self._should_notify(strategy, outcome.month):
                month, kind = outcome.month, outcome.result
                add_event(self.session, strategy, month, kind, str(outcome), portfolio=portfolio)

    def _notes(self, strategy: Strategy, decision: Decision, continues: bool) -> list[Note]:
        """What the run knows and the data of the month does not show."""
        notes, index = list(self.notes), strategy.stored_settings.get("index")
        if not continues and strategy.latest and decision.month > strategy.latest:
            message = f"{decision.month - 1} is not published, so this month starts afresh."
            notes.append(Note("warning", "chain_broken", message))
        last = strategy.holdings_as_of
        if last and Month.of(last) < decision.month - 1 and continues:
            message = (
                f"The last holdings are of {last}, so the month starts from the drifted targets."
            )
            notes.append(Note("assumed", "from_targets", message))
        starts_from_holdings = last and Month.of(last) == decision.month - 1
        changes = unexplained_changes(self.session) if starts_from_holdings else []
        for name, day, amount, deposit in changes:
            if (name, day) == (strategy.name, last):
                message = unexplained_change(name, day, amount, deposit)
                notes.append(Note("warning", "unexplained_holdings", message))
        if index and not self.historical:
            known = self._membership_as_of(index)
            if known and decision.trade_date - known > _OLD_MEMBERSHIP:
                message = f"Nothing has been imported about the members of {index} since {known}."
                notes.append(Note("assumed", "old_membership", message))
        return notes

    def _wait_for_approval(self, strategy: Strategy, decision: Decision) -> None:
        ceiling, turnover = strategy.settings.turnover_ceiling, (decision.turnover or 0) / ONE
        if decision.fingerprint == self.approved:
            return
        if ceiling is not None and decision.turnover is None:  # an inception has none to measure
            hold = runs.last_hold(self.session, strategy)
            if hold and hold[0] < decision.month:
                raise Blocked(f"{hold[0]} is held and comes first. Run `allocator approve`.")
        if ceiling is None or round(turnover, 8) <= ceiling:
            if self.approved:
                raise Blocked("What was held is out of date. Run `allocator rebalance` instead.")
            return
        changed = " The portfolio has changed since it was last held." if self.approved else ""
        raise _AwaitsApproval(
            f"Turnover would be {turnover:.2%}, above the ceiling of {ceiling:.2%}.{changed} "
            "See it with `allocator rebalance --dry-run`; release it with `allocator approve`."
        )


@contextmanager
def exclusively(session: Session, name: str, patience: float = _PATIENCE) -> Iterator[Strategy]:
    """The strategy as it stands once no other process is deciding a month of it."""
    with locked(session, Lock.STRATEGY, get_strategy(session, name).id, patience) as mine:
        if not mine:
            raise Busy(f"Another process is still working on {name}. Try again later.")
        yield get_strategy(session, name)


def _in_a_thread(decided: Iterator[Targets], count: int) -> Iterator[Decision]:
    """Later months are decided while the caller stores the earlier ones."""
    thread = ThreadPoolExecutor(1)
    try:
        yield from thread.map(lambda _: next(decided).decision, range(count))
    finally:
        thread.shutdown(cancel_futures=True)


def _result(error: Exception) -> str:
    if isinstance(error, _AwaitsApproval):
        return "held"
    return "blocked" if isinstance(error, Blocked | Infeasible) else "failed"


def log_outcome(outcome: Outcome) -> None:
    log.log(
        logging.INFO if outcome.succeeded else logging.ERROR,
        "%s",
        outcome,
        extra={"fields": outcome.fields},
    )


@cache
def software() -> dict[str, str]:
    packages = ("allocator", "numpy", "scipy", "cvxpy", "clarabel", "exchange_calendars")
    return {"python": platform.python_version()} | {name: version(name) for name in packages}
