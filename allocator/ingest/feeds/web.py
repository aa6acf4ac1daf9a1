"""HTTP with time-outs, bounded retries and a size limit. No URL reaches a message or a log."""

import logging
import threading
import time
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import IO, Self

import httpx

from allocator.ingest.feeds.feed import SourceDown, Unanswered

TIMEOUT_SECONDS = 30.0  # of silence
DEADLINE_SECONDS = 1800.0  # for a whole download
PAUSES = (1.0, 4.0, 16.0)  # before each retry
LONGEST_PAUSE = 120.0
MAX_DOWNLOAD_BYTES = 8 * 2**30

_TRANSIENT = {408, 429, 500, 502, 503, 504}
_LOGGERS = ("httpx", "httpcore.http11", "httpcore.connection", "httpcore.proxy")


class Web:
    """A client for one source. With a key, it follows no redirect."""

    def __init__(self, name: str, authorization: str | None = None) -> None:
        self.name = name
        self._thread = threading.get_ident()
        self._client = httpx.Client(
            headers={"Authorization": authorization} if authorization else None,
            timeout=TIMEOUT_SECONDS,
            follow_redirects=not authorization,
            max_redirects=5,
            event_hooks={"response": [self._refuse_downgrade]},
        )

    def __enter__(self) -> Self:
        for name in _LOGGERS:  # they log URLs and headers, which may hold keys
            logging.getLogger(name).addFilter(self._is_from_elsewhere)
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()
        for name in _LOGGERS:
            logging.getLogger(name).removeFilter(self._is_from_elsewhere)

    def get(self, url: str, body: IO[bytes]) -> int:
        """Write the last reply to `body`, and give its status."""
        for pause in (*PAUSES, None):
            try:
                reply = self._attempt(url, body)
            except (httpx.TransportError, httpx.DecodingError) as error:
                if pause is None:
                    raise SourceDown(
                        f"{self.name} gave no complete answer in {len(PAUSES) + 1} tries "
                        f"({type(error).__name__}). Check the network, and pull again."
                    ) from None
            except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
                problem = type(error).__name__
                raise SourceDown(f"{self.name} failed ({problem}). Check the URL.") from None
            else:
                asked = _retry_after(reply)
                if reply.status_code not in _TRANSIENT or pause is None or asked > LONGEST_PAUSE:
                    break
                pause = max(pause, asked)
            time.sleep(pause)
        return reply.status_code

    def _attempt(self, url: str, body: IO[bytes]) -> httpx.Response:
        body.seek(0)
        body.truncate()
        deadline = time.monotonic() + DEADLINE_SECONDS
        with self._client.stream("GET", url) as reply:
            for part in reply.iter_bytes():
                body.write(part)
                if body.tell() > MAX_DOWNLOAD_BYTES or time.monotonic() > deadline:
                    raise Unanswered(
                        f"{self.name} is over the limit of {MAX_DOWNLOAD_BYTES:,} bytes or "
                        f"{DEADLINE_SECONDS:.0f} seconds. Download it to a watched folder."
                    )
        return reply

    def _refuse_downgrade(self, reply: httpx.Response) -> None:
        is_plain = reply.headers.get("Location", "").lower().startswith("http:")
        if reply.is_redirect and reply.url.scheme == "https" and is_plain:
            raise SourceDown(f"{self.name} redirects from HTTPS to HTTP. Check the URL.")

    def _is_from_elsewhere(self, record: logging.LogRecord) -> bool:
        return record.thread != self._thread


def _retry_after(reply: httpx.Response) -> float:
    """The seconds that the server asks us to wait, given as a number or as a time."""
    value = reply.headers.get("Retry-After", "0")
    try:
        if value.isdecimal():
            return float(value)
        return (parsedate_to_datetime(value) - datetime.now(UTC)).total_seconds()
    except (ValueError, TypeError):
        return 0.0
