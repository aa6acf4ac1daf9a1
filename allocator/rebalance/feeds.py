"""Pulling feeds into the store."""

import logging
from dataclasses import replace
from datetime import UTC, date, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

from allocator.errors import DatabaseUnavailable
from allocator.ingest.batches import Options
from allocator.ingest.feeds import fetch
from allocator.logs import describe
from allocator.market.calendar import trading_calendar
from allocator.market.months import Month
from allocator.store.events import add_event
from allocator.store.feeds import Subscription, all_feeds, last_closes, record_pull
from allocator.store.locks import Lock, locked
from allocator.store.session import Session, explain
from allocator.store.strategies import all_strategies

log = logging.getLogger(__name__)
_PATIENCE = 1800  # another process's pull brings the same data, so wait for it
_FIRST_KINDS = ("symbols", "constituents")  # these decide which prices are wanted
_DATED_KINDS = ("constituents", "caps")
_SHOWN = 3


def pull_before_run(session: Session, now: datetime, is_due: bool) -> list[str]:
    """Folders at every pass; services only when a month is due, and only for what it lacks."""
    feeds = [feed for feed in all_feeds(session) if is_due or feed.feed.source == "folder"]
    return pull(session, feeds, now, only_missing=True)


def pull(
    session: Session, feeds: list[Subscription], now: datetime, only_missing: bool = False
) -> list[str]:
    """Pull each feed, and return a sentence for each that had trouble."""
    if not feeds:
        return []
    troubles = []
    order = {kind: place for place, kind in enumerate(_FIRST_KINDS)}
    with locked(session, Lock.FEEDS, patience=_PATIENCE):
        for feed in sorted(feeds, key=lambda feed: order.get(feed.feed.kind, len(order))):
            name = feed.feed.name
            today = trading_calendar(feed.options.get("calendar", "NYSE")).date_at(now)
            failures = _pull_one(session, feed, today, only_missing)
            record_pull(session, name, failures)
            if failures:
                more = f" And {len(failures) - _SHOWN} more." if failures[_SHOWN:] else ""
                troubles.append(f"Feed {name}: {' '.join(failures[:_SHOWN])}{more}")
                log.warning("%s", troubles[-1])
                add_event(session, None, Month.of(today), "failed", troubles[-1], subject=name)
    return troubles


def _pull_one(session: Session, feed: Subscription, today: date, only_missing: bool) -> list[str]:
    is_service = feed.feed.source in ("tiingo", "yahoo")
    wanted = _wanted(session, feed, today, only_missing) if is_service else {}
    if is_service and not wanted:
        return [] if only_missing else ["It has no symbols to fetch. Give it --index or --symbols."]
    with TemporaryDirectory(prefix="allocator-feed-") as folder:
        fetched = fetch(feed.feed, wanted, Path(folder), today)
        # One data version for a service's many files if all are good; else each stands alone.
        if is_service and fetched.files and not _import(session, feed, fetched.files, today):
            return fetched.failures
        refusals = (_import(session, feed, [file], today) for file in fetched.files)
        return fetched.failures + [refusal for refusal in refusals if refusal]


def _wanted(
    session: Session, feed: Subscription, today: date, only_missing: bool
) -> dict[str, date | None]:
    """Each symbol, from the month before its last close: the overlap links the two imports."""
    indexes, symbols = [feed.index] if feed.index else [], list(feed.symbols)
    if not indexes and not symbols:
        for strategy in all_strategies(session):
            if not strategy.paused:
                symbols += strategy.stored_settings.get("symbols", [])
                indexes += filter(None, [strategy.stored_settings.get("index")])
    last_month = Month.of(today) - 1
    closes = last_closes(session, indexes, symbols, last_month.first_day)
    return {
        symbol: (month - 1).first_day if month else None
        for symbol, month in closes.items()
        if not (only_missing and month and month >= last_month)
    }


def _import(session: Session, feed: Subscription, files: list[Path], today: date) -> str | None:
    """Import, and return the reason if the files were refused."""
    from allocator.store.imports.intake import Request, import_files  # loads pandas

    kind, options = feed.feed.kind, Options(today=today, **feed.options)
    if feed.feed.source == "folder":  # an undated list is of the day it came, not of each pull
        came = datetime.fromtimestamp(files[0].stat().st_mtime, UTC).date()
        options = replace(options, as_of=min(came, today)) if kind in _DATED_KINDS else options
    index = feed.index if kind == "constituents" else None
    # What a server gives now is current, even if it gave the same before. An old file is not.
    request = Request(kind, options, index, again=feed.feed.source != "folder")
    try:
        receipt = import_files(session, files, request)
    except Exception as raised:  # one bad source must lose nothing else
        if isinstance(explain(raised), DatabaseUnavailable):
            raise
        return describe(explain(raised))
    if receipt.version:
        log.info("Feed %s: %s", feed.feed.name, " ".join(receipt.changes) or "Nothing changed.")
        for warning in receipt.warnings:
            log.warning("Feed %s: %s", feed.feed.name, warning)
    return None
