"""Pulling feeds into the store."""

import logging
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal
from urllib.parse import unquote

from allocator.errors import DatabaseUnavailable, some
from allocator.ingest.batches import Options
from allocator.ingest.feeds import Fetched, fetch
from allocator.logs import describe
from allocator.market.calendars.calendar import trading_calendar
from allocator.market.calendars.months import Month
from allocator.model.interface import Note
from allocator.store.events import add_event
from allocator.store.imports.request import Request
from allocator.store.market.feeds import (
    Subscription,
    all_feeds,
    first_months_without_days,
    last_closes,
    record_pull,
)
from allocator.store.market.venues import known_venues
from allocator.store.postgres.locks import Lock, locked
from allocator.store.postgres.session import Row, Session, explain
from allocator.store.strategies import all_strategies

log = logging.getLogger(__name__)
_LOCK_WAIT = 1800  # seconds; another process's pull brings the same data, so wait for it
_FIRST_KINDS = ("symbols", "constituents")  # these decide which prices are wanted
_DATED_KINDS = ("constituents", "caps")
_SHOWN = 3  # failures, in one message
# What to ask a price service for: every symbol's whole history, every symbol's new prices, those of
# the symbols that are behind, or those that the last pull left unfetched.
Which = Literal["whole", "all", "missing", "unfetched"]


def pull_before_run(session: Session, now: datetime, is_due: bool) -> list[str]:
    """Pull every feed if a month is due; otherwise only folders, and feeds that are behind."""
    feeds = [feed for feed in all_feeds(session) if is_due or _is_always_pulled(feed)]
    return pull(session, feeds, now, "missing" if is_due else "unfetched")


def notes_on(failures: list[str]) -> tuple[Note, ...]:
    return tuple(Note("warning", "feed_failed", failure) for failure in failures)


def _is_always_pulled(feed: Subscription) -> bool:
    source = feed.feed.source
    return source == "folder" or bool(feed.failures if source == "url" else feed.unfetched)


def pull(
    session: Session, feeds: list[Subscription], now: datetime, which: Which = "all"
) -> list[str]:
    """Pull each feed, and return a message for each that failed in whole or in part."""
    if not feeds:
        return []
    problems = []
    order = {kind: place for place, kind in enumerate(_FIRST_KINDS)}
    with locked(session, Lock.FEEDS, patience=_LOCK_WAIT):
        for feed in sorted(feeds, key=lambda feed: order.get(feed.feed.kind, len(order))):
            name = feed.feed.name
            today = trading_calendar(feed.options.get("calendar", "NYSE")).date_at(now)
            options = Options(today=today, now=now, **feed.options)
            fetched = _pull_one(session, feed, options, which)
            if feed.feed.source == "yahoo":  # after the prices, which state their currencies
                rates = _pull_rates(session, feed, now, which)
                fetched.failures += rates.failures
                fetched.unfetched += rates.unfetched
            record_pull(session, name, fetched.failures, fetched.unfetched)
            if failures := fetched.failures:
                more = f" And {len(failures) - _SHOWN} more." if failures[_SHOWN:] else ""
                problems.append(f"Feed {name}: {' '.join(failures[:_SHOWN])}{more}")
                log.warning("%s", problems[-1])
                add_event(session, None, Month.of(today), "failed", problems[-1], subject=name)
    return problems


def _pull_one(session: Session, feed: Subscription, options: Options, which: Which) -> Fetched:
    is_service = feed.feed.is_service
    if is_service:
        frequency = options.frequency or "daily"
        options = replace(options, venues=known_venues(session), frequency=frequency)
    wanted = _start_dates(session, feed, options, which) if is_service else {}
    if is_service and not wanted:
        idle = "It has no symbols to fetch. Give it --index or --symbols."
        return Fetched(failures=[idle] if which in ("whole", "all") else [])
    with TemporaryDirectory(prefix="allocator-feed-") as folder:
        fetched = fetch(feed.feed, wanted, Path(folder), options.today, options)
        request = _request(feed, options, fetched)
        if is_service:
            _import_answers(session, feed, request, fetched)
        else:
            refusals = (_import(session, feed, request, [file], []) for file in fetched.files)
            fetched.failures += filter(None, refusals)
        return fetched


def _pull_rates(session: Session, feed: Subscription, now: datetime, which: Which) -> Fetched:
    """Fetch what strategies need and no import has given, so that no other source is restated."""
    import numpy as np

    from allocator.ingest.feeds.pairs import fetch_rates
    from allocator.store.market.rates import days_without_rates, needed_pairs, priced_days

    today = now.astimezone(UTC).date() + timedelta(1)  # the latest date anywhere
    days, wanted = priced_days(session, today), {}
    days = days[np.is_busday(days)]
    for pair in needed_pairs(session, today):
        lacking = (days if which == "whole" else days_without_rates(session, pair, days)).tolist()
        is_behind = bool(lacking) and lacking[0] < today.replace(day=1)
        is_chosen = {"missing": is_behind, "unfetched": pair in feed.unfetched}.get(which, True)
        if lacking and is_chosen:
            wanted[pair] = lacking
    with TemporaryDirectory(prefix="allocator-feed-") as folder:
        fetched = fetch_rates(wanted, Path(folder), now)
        request = Request("rates", Options(today=today, frequency="daily"), origin="server")
        _import_answers(session, feed, request, fetched)
        return fetched


def _import_answers(
    session: Session, feed: Subscription, request: Request, fetched: Fetched
) -> None:
    """Import a service's files as one data version, or one by one if any is refused."""
    for warning in fetched.warnings:
        log.warning("Feed %s: %s", feed.feed.name, warning)
    store = partial(_import, session, feed, request)
    if not fetched.files or not store(fetched.files, fetched.warnings):
        return
    for file in fetched.files:
        symbol = unquote(file.stem)
        if refusal := store([file], fetched.warnings_by_symbol.get(symbol, [])):
            fetched.failures.append(
                f"{symbol}: the service's {request.kind} were refused, and are asked for again at "
                f"the next pull. If that lasts, import them from another source. ({refusal})"
            )
            fetched.unfetched.append(symbol)


def _start_dates(
    session: Session, feed: Subscription, options: Options, which: Which
) -> dict[str, date | None]:
    """The symbols to fetch, each with its first day, or with None for its whole history.

    A symbol starts a month before its last close, so that the overlap links the two imports. For a
    daily strategy it starts a month before the first month that lacks days.
    """
    last_month = Month.of(options.today) - 1
    active = [s.stored_settings for s in all_strategies(session) if not s.paused]
    own = [{"index": feed.index, "symbols": feed.symbols}] if feed.index or feed.symbols else active
    closes = _closes_of(session, own, last_month)
    if which == "whole":
        return dict.fromkeys(closes)
    daily = [settings for settings in active if settings["return_horizon"] == "daily"]
    in_daily = [symbol for symbol in _closes_of(session, daily, last_month) if symbol in closes]
    starts = {symbol: day and Month.of(day) for symbol, day in closes.items()}
    starts |= (without_days := first_months_without_days(session, in_daily))
    behind = {s for s, day in closes.items() if day is None or day < _latest_close(s, options)}
    chosen = {
        "all": list(closes),
        "missing": [symbol for symbol in closes if symbol in behind or symbol in without_days],
        "unfetched": [symbol for symbol in closes if symbol in feed.unfetched],
    }
    return {s: (start - 1).first_day if (start := starts[s]) else None for s in chosen[which]}


def _latest_close(symbol: str, options: Options) -> date:
    """The last session of the newest month that is over at the symbol's exchange."""
    calendar = options.calendar_of(symbol)
    today = options.today_at(calendar)
    last = calendar.last_session(Month.of(today))
    return last if last < today else calendar.last_session(Month.of(today) - 1)


def _closes_of(session: Session, sources: list[Row], since: Month) -> dict[str, date | None]:
    """The last close of each symbol that some strategies, or a feed, list, index or track."""
    indexes = [settings["index"] for settings in sources if settings.get("index")]
    symbols = [symbol for settings in sources for symbol in settings.get("symbols", ())]
    tables = [track for settings in sources if isinstance(track := settings.get("track"), dict)]
    symbols += [symbol for table in tables for symbol in table if table[symbol]]
    return last_closes(session, indexes, symbols, since.first_day)


def _request(feed: Subscription, options: Options, fetched: Fetched) -> Request:
    kind = feed.feed.kind
    index = feed.index if kind == "constituents" else None
    origin: Literal["folder", "server"] = "folder" if feed.feed.source == "folder" else "server"
    return Request(kind, options, index, origin=origin, exchanges=fetched.exchanges)


def _import(
    session: Session, feed: Subscription, request: Request, files: list[Path], warnings: list[str]
) -> str | None:
    """Import, and return the reason if the files were refused."""
    from allocator.store.imports.intake import import_files  # loads pandas

    options = request.options
    if request.origin == "folder" and request.kind in _DATED_KINDS:
        # An undated list is dated by the file's arrival, not by each pull.
        arrived = datetime.fromtimestamp(files[0].stat().st_mtime, UTC).date()
        options = replace(options, as_of=min(arrived, options.today), as_of_is_arrival=True)
    request = replace(request, options=options, warnings=tuple(warnings))
    try:
        receipt = import_files(session, files, request)
    except Exception as raised:  # one bad source must lose nothing else
        if isinstance(explain(raised), DatabaseUnavailable):
            raise
        return describe(explain(raised))
    if receipt.version:
        changes, names = " ".join(receipt.changes), some(file.name for file in files)
        log.info("Feed %s: %s (%s)", feed.feed.name, changes or "Nothing changed.", names)
    if receipt.version or request.origin == "folder":  # which may hold files that were undone
        for warning in (own for own in receipt.warnings if own not in warnings):
            log.warning("Feed %s: %s", feed.feed.name, warning)
    return None
