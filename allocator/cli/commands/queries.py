"""The commands that only read: `weights`, `explain`, `status`, `verify` and `sql`."""

import logging
from collections.abc import Iterator
from itertools import count
from typing import TYPE_CHECKING, Annotated, Any

import typer

from allocator.cli import options as shared
from allocator.cli.connection import connected, now, opened
from allocator.cli.output import for_reading, progress, say, show, show_records
from allocator.cli.portfolio import show_portfolios
from allocator.errors import AllocatorError, InvalidInput
from allocator.market.calendars.months import Month

if TYPE_CHECKING:
    from allocator.report.tracking import ActiveGroup
    from allocator.store.portfolios import Published
    from allocator.store.postgres.session import Session

log = logging.getLogger(__name__)


def weights(
    name: shared.Name, month: shared.OneMonth = None, style: shared.Format = "table"
) -> None:
    """Print a month's targets and trades, with δ, ᾱ, turnover and any active weights."""
    from allocator.rebalance.timetable import latest_due
    from allocator.store.portfolios import get_published
    from allocator.store.strategies import get_strategy

    with connected(create=False) as session:
        strategy = get_strategy(session, name)
        published = get_published(session, strategy, month)
        groups = _active_groups(session, published) if published.decision.tracked else []
    if not month and published.decision.month < (current := latest_due(strategy.calendar, now())):
        log.warning("%s is not published, so these targets are of an earlier month.", current)
    show_portfolios({name: published.decision}, style, groups)


def _active_groups(session: "Session", published: "Published") -> list["ActiveGroup"]:
    from allocator.report.stored import load_active_groups
    from allocator.strategy.settings import Settings

    return load_active_groups(session, published.decision, Settings.from_stored(published.settings))


def explain(
    name: shared.Name, month: shared.OneMonth = None, style: shared.Format = "table"
) -> None:
    """Show why a month is as it is: its names, calibration, notes, settings and versions."""
    from allocator.store.portfolios import get_published, withdrawals_of
    from allocator.store.runs import runs_of
    from allocator.store.strategies import get_strategy

    with connected(create=False) as session:
        strategy = get_strategy(session, name)
        published = get_published(session, strategy, month)
        rows = list(_facts(published))
        for run in runs_of(session, strategy, published.decision.month):
            story = f"{run['outcome']} by {run['origin']} ({run['process']}). {run['reason'] or ''}"
            rows.append(("attempts", run["started_at"].isoformat(" ", "seconds"), story.strip()))
        for old in withdrawals_of(session, strategy, published.decision.month):
            story = f"{old['reason']} ({old['withdrawn_by']}, {old['withdrawn_at']:%F %T%z})"
            rows.append(("withdrawn", f"revision {old['revision']}", story))
    if style == "table":
        rows = [(topic, item, for_reading(value)) for topic, item, value in rows]
    show(("topic", "item", "value"), rows, style)


def _facts(published: "Published") -> Iterator[tuple[str, str, Any]]:
    from allocator.strategy.decision import ONE

    decision = published.decision
    calibration = vars(decision.calibration) if decision.calibration else {}
    topics: dict[str, dict[str, Any]] = {
        "month": {
            "month": str(decision.month),
            "trade_date": decision.trade_date,
            "revision": published.revision,
            "names": len(decision.chosen),
            "turnover": decision.turnover and decision.turnover / ONE,
            "worst_case_return": decision.worst_case_return,
            "worst_case_volatility": decision.worst_case_volatility,
            **({"tracking_error": decision.tracking_error} if decision.tracked else {}),
            "data_version": decision.data_version,
            "published_at": published.published_at,
        },
        "calibration": {key: value for key, value in calibration.items() if key != "notes"},
        "added": {p.symbol: p.reason for p in decision.positions if p.change == "added"},
        "removed": {p.symbol: p.reason for p in decision.positions if p.change == "removed"},
    }
    yield from ((topic, *fact) for topic, facts in topics.items() for fact in facts.items())
    yield from ((note.kind, note.code, note.message) for note in decision.notes)
    yield from (("settings", *setting) for setting in sorted(published.settings.items()))
    yield from (("software", *version) for version in sorted(published.software.items()))


def status(style: shared.Format = "table") -> None:
    """Show each strategy's health. Exits 1 on an overdue month or delivery, or no strategy."""
    from allocator.accounts.attention import concerns
    from allocator.rebalance.status import Status, check_health, no_strategy, statuses
    from allocator.store.market.feeds import all_feeds

    with opened(create=False) as (database, environment), database.connect() as session:
        health = check_health(session, now(), environment)
        found, feeds = statuses(session, health.standings), all_feeds(session)
        of_accounts = concerns(session, now().date())
    show_records(list(Status.__annotations__), map(vars, found), style)
    for subscription in feeds:
        if subscription.failures:
            log.warning("Feed %s: %s", subscription.feed.name, subscription.failures[0])
    for concern in of_accounts:
        log.log(logging.WARNING if concern.is_urgent else logging.INFO, "%s", concern.message)
    for backlog in health.backlogs:
        log.log(logging.ERROR if backlog.overdue else logging.WARNING, "%s", backlog)
    if overdue := [status.strategy for status in found if status.overdue]:
        log.error(
            "Overdue: %s. Mend any reason shown and run `allocator rebalance`, or pause it.",
            ", ".join(overdue),
        )
    if not found:
        raise AllocatorError(no_strategy(environment))
    raise typer.Exit(0 if health.is_good else 1)


def verify(
    name: shared.Name,
    first: Annotated[Month | None, shared.month_option("--from", "The first month.")] = None,
    last: Annotated[Month | None, shared.month_option("--to", "The last month.")] = None,
    today: Annotated[
        bool, typer.Option("--today", help="Show what today's data would have changed. Exits 0.")
    ] = False,
    tolerance: Annotated[
        float, typer.Option(min=0, max=1, help="How far a weight may differ.")
    ] = 1e-8,
    style: shared.Format = "table",
) -> None:
    """Recompute published months from the data as it was then. Exits 1 on a difference."""
    from allocator.rebalance import verify as checking
    from allocator.store.portfolios import portfolio_ids
    from allocator.store.strategies import get_strategy

    shared.require_order(first, last)
    with connected(create=False) as session, progress() as advance:
        span = first or Month.parse("1900-01"), last or Month.parse("2099-12")
        ids = list(portfolio_ids(session, get_strategy(session, name), *span).values())
        if not ids:
            raise InvalidInput(
                f"{name} has no month to verify there. See `allocator strategy list`."
            )
        done = count(1)
        found = checking.verify(
            session, ids, tolerance, today, lambda: advance(name, next(done), len(ids))
        )
    rows = [(str(month), finding.text) for month in found for finding in found[month]]
    if rows or style != "table":
        show(("month", "difference"), rows, style)
    data = "today's data" if today else "the data as it was then"
    failed = sum(any(finding.fails for finding in own) for own in found.values())
    verdict = f"{len(ids) - failed} of {len(ids)} months match, on {data}."
    if corrected := sum(map(bool, found.values())) - failed:
        verdict += f" {corrected} of those differ only as a later correction explains."
    (say if style == "table" else log.info)(verdict)
    raise typer.Exit(1 if failed and not today else 0)


def sql(
    query: Annotated[str, typer.Argument(metavar="QUERY", help="One statement.")],
    style: shared.Format = "table",
) -> None:
    """Run a read-only query."""
    from allocator.store.postgres.analysts import read_only_query

    with connected() as session:
        columns, rows = read_only_query(session, query)
    show(columns, rows, style)
