"""The commands that publish: `rebalance`, `backfill`, `serve`, `approve` and `withdraw`."""

import logging
from collections import Counter
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

import typer

from allocator import logs
from allocator.cli import options as shared
from allocator.cli.connection import now, opened, with_retries
from allocator.cli.output import progress, say, show
from allocator.cli.portfolio import show_portfolios
from allocator.errors import AllocatorError
from allocator.market.calendars.months import Month

if TYPE_CHECKING:
    from allocator.environment import Environment
    from allocator.rebalance.publish import Outcome
    from allocator.store.postgres.session import Session

log = logging.getLogger(__name__)


def rebalance(
    name: Annotated[str | None, typer.Argument(help="By default, every active strategy.")] = None,
    month: Annotated[
        Month | None, shared.month_option("--month", "Decide just this month.")
    ] = None,
    dry_run: shared.DryRun = False,
    style: shared.Format = "table",
) -> None:
    """Publish every month that is due. Safe to repeat, and fit for cron."""
    from allocator.rebalance.reconcile import reconcile
    from allocator.rebalance.status import no_strategy
    from allocator.store.market.feeds import all_feeds
    from allocator.store.strategies import all_strategies, get_strategy

    outcomes: list[Outcome] = []  # kept across a lost connection

    def report(outcome: "Outcome") -> None:
        outcomes.append(outcome)
        if not outcome.succeeded:
            log.error("%s", outcome, extra={"fields": outcome.fields})

    def work(session: "Session", environment: "Environment") -> list["Outcome"]:
        if name and not (month or dry_run) and get_strategy(session, name).paused:
            log.warning("%s is paused. Run `allocator strategy resume` to let it go on.", name)
        if not all_strategies(session):
            if not all_feeds(session):  # with feeds alone, a pass still has work to do
                raise AllocatorError(no_strategy(environment))
            log.warning("%s", no_strategy(environment))
        return reconcile(
            session,
            environment,
            now(),
            "rebalance",
            name=name,
            month=month,
            dry_run=dry_run,
            report=report,
        )

    last_try = with_retries(work)
    _show_outcomes(outcomes, style, dry_run, month)
    raise typer.Exit(0 if all(outcome.succeeded for outcome in last_try) else 1)


def _show_outcomes(
    outcomes: list["Outcome"], style: str, dry_run: bool, month: Month | None
) -> None:
    if dry_run and (decided := {o.strategy: o.decision for o in outcomes if o.decision}):
        show_portfolios(decided, style)
        log.info("Dry run: nothing was stored.")
    elif style != "table":
        rows = [(o.strategy, o.month.first_day, o.result, o.reason) for o in outcomes]
        show(("strategy", "month", "outcome", "reason"), rows, style)
    elif outcomes:
        say(*(str(outcome) for outcome in outcomes if outcome.succeeded))
    else:
        say(f"Nothing is left to decide for {month}." if month else "Nothing is due.")


def backfill(name: shared.Name, first: shared.FirstMonth, last: shared.LastMonth) -> None:
    """Publish the past months that lack a portfolio. Resumes where it stopped."""
    from allocator.rebalance import interventions
    from allocator.rebalance.delivery import deliver
    from allocator.rebalance.timetable import months_due
    from allocator.store.strategies import get_strategy

    shared.require_order(first, last)
    months = len(first.through(last))
    published: list[Outcome] = []
    with progress() as advance:

        def report(outcome: "Outcome") -> None:
            published.extend([outcome] * outcome.succeeded)
            advance(f"{name} {outcome.month}", len(first.through(outcome.month)), months)

        def work(session: "Session", environment: "Environment") -> list["Outcome"]:
            outcomes = interventions.backfill(session, name, first, last, now(), report=report)
            deliver(session, environment)
            strategy = get_strategy(session, name)
            if not strategy.paused and len(due := months_due(strategy, now())) > 1:
                log.info(
                    "`rebalance` and `serve` will go on from %s. If this is only a backtest, run "
                    "`allocator strategy pause %s`.",
                    due[0],
                    name,
                )
            return outcomes

        stopped = [outcome for outcome in with_retries(work) if not outcome.succeeded]
    _summarise(name, published, complete=not stopped)
    for outcome in stopped:
        log.error("%s", outcome, extra={"fields": outcome.fields})
    raise typer.Exit(1 if stopped else 0)


def _summarise(name: str, published: list["Outcome"], complete: bool) -> None:
    if not published:
        say(
            f"Nothing to do: {name} has all those months." if complete else "Nothing was published."
        )
        return
    months = "1 month" if len(published) == 1 else f"{len(published)} months"
    say(f"Published {months} of {name}, {published[0].month} to {published[-1].month}.")
    flags = Counter(
        flag for outcome in published if outcome.decision for flag in outcome.decision.flags
    )
    if flags:
        counts = ", ".join(f"{flag} in {count}" for flag, count in flags.most_common())
        say(f"Notes: {counts}. See the view rebalance_notes, or `allocator explain`.")


def serve() -> None:
    """Run the scheduler, until SIGTERM or Ctrl-C."""
    from allocator.rebalance.scheduler import Scheduler

    with suppress(KeyboardInterrupt), opened() as (database, environment):
        logs.configure(environment.log_format, timed=True)
        Scheduler(database, environment).serve()
    log.info("Stopped.")


def approve(name: shared.Name, reason: shared.Reason = "") -> None:
    """Publish a month that awaits approval because its turnover is above turnover_ceiling."""
    from allocator.rebalance import interventions
    from allocator.rebalance.delivery import deliver

    with opened(create=False) as (database, environment), database.connect() as session:
        outcomes = interventions.approve(session, name, reason, now())
        deliver(session, environment)
    raise typer.Exit(0 if all(outcome.succeeded for outcome in outcomes) else 1)


def withdraw(
    name: shared.Name,
    month: Annotated[Month, shared.month_option("--month", "The latest month.")],
    reason: shared.Reason,
) -> None:
    """Withdraw a strategy's latest month, so that it can be decided again."""
    from allocator.rebalance import interventions
    from allocator.rebalance.delivery import deliver

    with opened(create=False) as (database, environment), database.connect() as session:
        interventions.withdraw(session, name, month, reason)
        deliver(session, environment)
    say(
        f"Withdrew {name} {month}. "
        f"Mend the cause; then `allocator rebalance {name} --month {month}` decides it again."
    )
