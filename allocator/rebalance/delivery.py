"""Delivering events: the targets folder, alerts and the heartbeat.

Nothing here can undo a publication. What fails stays in the outbox for the next pass.
"""

import hashlib
import logging
from collections.abc import Callable
from datetime import UTC, timedelta
from functools import partial
from pathlib import Path

from allocator.environment import Environment
from allocator.errors import AllocatorError
from allocator.export import file_stem, to_csv
from allocator.files import written_atomically
from allocator.logs import describe
from allocator.market.calendars.months import Month
from allocator.store.events import record_delivery, undelivered
from allocator.store.portfolios import target_rows
from allocator.store.postgres.locks import Lock, locked
from allocator.store.postgres.session import Row, Session

log = logging.getLogger(__name__)
Send = Callable[[Row], None]
FOLDER = "folder"
_LOCK_WAIT = 60  # seconds to wait for another process's delivery
_DELAYED = timedelta(days=1)  # an alert as old as this says when it happened
_SEVERITY = {
    "published": "success",
    "withdrawn": "warning",
    "blocked": "warning",
    "held": "warning",
}


def channels(session: Session, environment: Environment) -> dict[str, Send]:
    """The configured channels, by the name under which each one's deliveries are stored."""
    found: dict[str, Send] = {}
    if environment.targets_folder:
        found[FOLDER] = partial(_update_folder, session, environment.targets_folder)
    for url in _alert_urls(environment):
        found[f"alert {hashlib.sha256(url.encode()).hexdigest()[:6]}"] = partial(_alert_event, url)
    return found


def deliver(session: Session, environment: Environment) -> bool:
    """Send the pending events on every configured channel. False if any is still pending."""
    sent = [_send_pending(session, *channel) for channel in channels(session, environment).items()]
    return all(sent)


def alert_directly(environment: Environment, message: str) -> None:
    """Send an alert without the outbox, for when the database itself is at fault."""
    for url in _alert_urls(environment):
        try:
            _alert(url, "failed", message)
        except Exception as error:
            log.warning("%s", describe(error))


def send_heartbeat(environment: Environment) -> None:
    if not environment.heartbeat_url:
        return
    import httpx

    try:
        url = environment.heartbeat_url.get_secret_value()
        httpx.get(url, timeout=10, follow_redirects=True).raise_for_status()
    except (httpx.HTTPError, httpx.InvalidURL) as error:  # its text would show the URL
        log.warning(
            "The heartbeat failed (%s). Check ALLOCATOR_HEARTBEAT_URL.", type(error).__name__
        )


def _alert_urls(environment: Environment) -> list[str]:
    return environment.alert_urls.get_secret_value().split() if environment.alert_urls else []


def _send_pending(session: Session, channel: str, send: Send) -> bool:
    """Send a channel's events in order. A failure delays only that strategy's later events."""
    failures: dict[str | None, str] = {}
    # The folder has a lock to itself, so that no file waits for another process's slow alert.
    with locked(session, Lock.DELIVERY, int(channel != FOLDER), _LOCK_WAIT) as acquired:
        if not acquired:
            log.warning("Another process is still delivering to %s.", channel)
            return False
        for event in undelivered(session, channel):
            if event["strategy"] not in failures:
                error = _attempt(session, send, event)
                record_delivery(session, event["id"], channel, error)
                if error:
                    failures[event["strategy"]] = error
    for error in dict.fromkeys(failures.values()):
        log.warning("Delivery to %s failed, and will be retried. %s", channel, error)
    return not failures


def _attempt(session: Session, send: Send, event: Row) -> str | None:
    """Send an event, and return the reason if that failed."""
    try:
        send(event)
    except Exception as error:
        if not session.is_idle:
            raise
        return describe(error)
    return None


def _update_folder(session: Session, folder: Path, event: Row) -> None:
    if not event["portfolio_id"]:
        return
    folder.mkdir(parents=True, exist_ok=True)
    ending = f"-{Month.of(event['month'])}.csv"
    path = folder / (file_stem(event["strategy"], ending) + ending)
    if event["kind"] == "withdrawn":
        path.unlink(missing_ok=True)
    elif rows := target_rows(session, event["portfolio_id"]):  # none, if withdrawn since
        with written_atomically(path) as file:
            file.write(to_csv(list(rows[0]), (list(row.values()) for row in rows)).encode())


def _alert_event(url: str, event: Row) -> None:
    message = event["message"]
    if event["age"] >= _DELAYED:
        message += f" (Delayed: this is from {event['created_at'].astimezone(UTC):%F %R} UTC.)"
    _alert(url, event["kind"], message)


def _alert(url: str, kind: str, message: str) -> None:
    try:
        import apprise
    except ModuleNotFoundError:
        raise AllocatorError(
            "Alerts need Apprise. Install allocator with its extra `alerts`."
        ) from None
    service = apprise.Apprise()
    if not service.add(url):
        raise AllocatorError(
            "Apprise does not understand a URL in ALLOCATOR_ALERT_URLS. Correct it."
        )
    if not service.notify(
        message,
        title=f"allocator: {kind}",
        notify_type=apprise.NotifyType(_SEVERITY.get(kind, "failure")),
        body_format=apprise.NotifyFormat.TEXT,
    ):
        raise AllocatorError(
            "The alert service did not take the message. Check ALLOCATOR_ALERT_URLS."
        )
