"""Market data: suspect returns, imports and their undoing, and feeds."""

from collections import defaultdict
from functools import partial
from typing import get_args

from starlette.responses import Response

from allocator.console.visits import NotFound, Visit
from allocator.errors import Blocked, InvalidInput
from allocator.ingest.flags import Kind
from allocator.market.calendars.months import Month
from allocator.rebalance.feeds import pull
from allocator.rebalance.shown import Shown
from allocator.report.suspects import suspect_chart
from allocator.store.imports.reviews import review
from allocator.store.imports.undo import undo_version
from allocator.store.imports.versions import undone_versions
from allocator.store.market import browsing, quality
from allocator.store.market.feeds import all_feeds, get_feed
from allocator.store.postgres.session import Row

_SUSPECTS, _IMPORTS = 6, 15  # on a page
_ONWARD = "Back to the data", "/data"


def data(visit: Visit) -> Response:
    session, shown = visit.session, Shown.now(visit.session)
    skipped, before = _number(visit, "skip"), _number(visit, "before")
    count, rows = browsing.suspects(session, _SUSPECTS, skipped)
    suspects = [
        (
            row,
            suspect_chart(session, row),
            visit.offer("Storing the verdict", partial(_review, shown, row), "/data"),
        )
        for row in rows
    ]
    imports = browsing.imports(session, _IMPORTS + 1, before or None)
    feeds = [
        (feed, visit.offer("Pulling the feed", partial(_pull, feed.feed.name), "/data#feeds"))
        for feed in all_feeds(session)
    ]
    return visit.page(
        "data.html",
        suspects=suspects,
        count=count,
        skipped=skipped,
        imports=imports[:_IMPORTS],
        has_older=len(imports) > _IMPORTS,
        undone=undone_versions(session),
        feeds=feeds,
        kinds=get_args(Kind),
        chosen_kind=visit.text("kind"),
    )


def _number(visit: Visit, name: str) -> int:
    text = visit.text(name)
    return int(text) if text.isdecimal() and len(text) < 10 else 0


def _review(shown: Shown, suspect: Row, visit: Visit) -> Response:
    if (verdict := visit.text("verdict")) not in ("accepted", "rejected"):
        raise InvalidInput("Choose Accept or Reject.")
    month, reason = Month.of(suspect["month"]), visit.text("reason")
    with shown.unchanged(visit.session):
        lines = review(visit.session, suspect["symbol"], month, verdict, reason)
    return visit.done(verdict.capitalize(), *lines, onward=_ONWARD)


def _pull(name: str, visit: Visit) -> Response:
    if failures := pull(visit.session, [get_feed(visit.session, name)], visit.now):
        raise Blocked(failures[0])
    return visit.done("Pulled", f"The feed {name} was pulled without a failure.", onward=_ONWARD)


def check(visit: Visit) -> Response:
    findings = defaultdict(list)
    for row in quality.findings(visit.session, visit.now.date()):
        findings[row["finding"]].append(row)
    findings.pop("suspect", None)  # the page of data has them
    return visit.page(
        "check.html",
        findings=findings,
        totals=quality.coverage(visit.session),
        indexes=quality.index_coverage(visit.session),
    )


def _import_of(visit: Visit) -> Row:
    version = _number(visit, "version")
    for row in browsing.imports(visit.session, 1, version + 1):
        if row["data_version"] == version:
            return row
    raise NotFound("There is no such data version.")


def preview_undo(visit: Visit) -> Response:
    target, shown = _import_of(visit), Shown.now(visit.session)
    version = target["data_version"]
    receipt = undo_version(visit.session, version, "A dry run.", dry_run=True)
    visit.warnings.extend(receipt.warnings)

    def confirmed(visit: Visit) -> Response:
        with shown.unchanged(visit.session):
            done = undo_version(visit.session, version, visit.text("reason"))
        stored = f"Stored as data version {done.version}."
        return visit.done("Undone", *done.understood, *done.changes, stored, onward=_ONWARD)

    action = visit.offer("Undoing the import", confirmed, "/data#imports", needs_reason=True)
    return visit.page("undo.html", target=target, receipt=receipt, action=action)
