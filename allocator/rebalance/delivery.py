"""Telling people and programs: the targets folder, alerts and the heartbeat.

Nothing here can undo a publication. What fails stays in the outbox for the next pass.
"""

import hashlib
import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path

from allocator.environment import Environment
from allocator.errors import AllocatorError
from allocator.export import file_stem, to_csv
from allocator.files import written_atomically
from allocator.logs import describe
from allocator.market.months import Month
from allocator.store.events import record_delivery, undelivered
from allocator.store.locks import Lock, locked
from allocator.store.portfolios import target_rows
from allocator.store.session import Row, Session

log = logging.getLogger(__name__)
_PATIENCE = 60
_SEVERITY = {
    "published": "success",
    "withdrawn": "warning",
    "blocked": "warning",
    "held": "warning",
}


def deliver(session: Session, environment: Environment) -> bool:
    """Empty the outbox on every channel that is set up. False if anything is left."""
    channels: dict[str, Callable[[Row], None]] = {}
    if environment.targets_folder:
        channels["folder"] = partial(_update_folder, session, environment.targets_folder)
    for url in _alert_urls(environment):
        channels[f"alert {hashlib.sha256(url.encode()).hexdigest()[:6]}"] = partial(_alert, url)
    if not channels:
        return True
    with locked(session, Lock.DELIVERY, patience=_PATIENCE) as mine:
        emptied = [mine and _empty(session, name, send) for name, send in channels.items()]
    return all(emptied)


def alert_directly(environment: Environment, message: str) -> None:
    """For trouble with the database itself, which the outbox cannot hold."""
    for url in _alert_urls(environment):
        try:
            _alert(url, {"kind": "failed", "message": message})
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


def _empty(session: Session, channel: str, send: Callable[[Row], None]) -> bool:
    """Stop at the first failure, so that events arrive in order."""
    for event in undelivered(session, channel):
        try:
            send(event)
        except Exception as error:
            if not session.is_idle:
                raise
            record_delivery(session, event["id"], channel, describe(error))
            log.warning("Delivery to %s failed, and will be retried. %s", channel, describe(error))
            return False
        record_delivery(session, event["id"], channel, None)
    return True


def _update_folder(session: Session, folder: Path, event: Row) -> None:
    if not event["portfolio_id"]:
        return
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{file_stem(event['strategy'])}-{Month.of(event['month'])}.csv"
    if event["kind"] == "withdrawn":
        path.unlink(missing_ok=True)
    elif rows := target_rows(session, event["portfolio_id"]):  # none, if withdrawn since
        with written_atomically(path) as file:
            file.write(to_csv(list(rows[0]), (list(row.values()) for row in rows)).encode())


def _alert(url: str, event: Row) -> None:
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
        event["message"],
        title=f"allocator: {event['kind']}",
        notify_type=apprise.NotifyType(_SEVERITY.get(event["kind"], "failure")),
        body_format=apprise.NotifyFormat.TEXT,
    ):
        raise AllocatorError(
            "The alert service did not take the message. Check ALLOCATOR_ALERT_URLS."
        )
