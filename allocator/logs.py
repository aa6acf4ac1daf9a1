"""Logging, with secrets redacted."""

import errno
import json
import logging
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from datetime import UTC, datetime
from urllib.parse import unquote

from allocator.errors import AllocatorError

_SECRET_VARIABLE = re.compile(r"PASSWORD|_KEY$|TOKEN|SECRET|^ALLOCATOR_(ALERT|HEARTBEAT)_URL")
_URL_PASSWORD = re.compile(r"(?<=://)[^:/@\s]*:(\S+)@|password=([^&\s]+)")
_SHORTEST_SECRET = 4  # hiding less would garble ordinary words
_subject = ContextVar("subject", default="")
_printed: ContextVar[set[tuple[str, str]]] = ContextVar("printed")


@contextmanager
def concerning(subject: str) -> Iterator[None]:
    """Begin each line with the subject, if there is one."""
    token = _subject.set(subject and f"{subject}: ")
    try:
        yield
    finally:
        _subject.reset(token)


@contextmanager
def each_line_once() -> Iterator[None]:
    """For work that checks the same input twice."""
    token = _printed.set(set())
    try:
        yield
    finally:
        _printed.reset(token)


def redact(text: str) -> str:
    """Hide the environment's passwords and keys in text that we did not write."""
    secrets = {
        word
        for name, value in os.environ.items()
        if _SECRET_VARIABLE.search(name)
        for word in value.split()
    }
    for match in _URL_PASSWORD.finditer(f"{os.environ.get('ALLOCATOR_DATABASE_URL', '')} {text}"):
        password = match[1] or match[2]
        secrets |= {password, unquote(password)}
    for secret in sorted(secrets, key=len, reverse=True):
        if len(secret) >= _SHORTEST_SECRET:
            text = text.replace(secret, "***")
    return text


def describe(error: BaseException) -> str:
    """An error as one line for the user, with no secret in it."""
    if isinstance(error, AllocatorError):
        return str(error)
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        what = error.filename or "a file"
        return f"The disk is full, so {what} cannot be written: {error.strerror}. Free some space."
    if isinstance(error, OSError) and error.filename:
        return f"Cannot use {error.filename}: {error.strerror}. Check the path and its permissions."
    return redact(" ".join(f"Unexpected {type(error).__name__}: {error}".split()))


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool, timed: bool) -> None:
        super().__init__()
        self.as_json = as_json
        self.timed = timed

    def format(self, record: logging.LogRecord) -> str:
        when = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="seconds")
        message = _subject.get() + record.getMessage()
        if self.as_json:
            fields = getattr(record, "fields", {})
            level = record.levelname.lower()
            return json.dumps({"time": when, "level": level, "message": message, **fields})
        label = "" if record.levelno <= logging.INFO else f"{record.levelname.title()}: "
        return f"{when} {label}{message}" if self.timed else label + message


class _StandardError(logging.Handler):
    """Looks up the stream at each line, since a progress bar replaces it while it is drawn."""

    def emit(self, record: logging.LogRecord) -> None:
        if (line := (_subject.get(), record.getMessage())) in (printed := _printed.get(set())):
            return
        printed.add(line)
        with suppress(OSError):  # a log on a full disk must not stop a publication
            print(self.format(record), file=sys.stderr, flush=True)


def configure(log_format: str, timed: bool = False) -> None:
    """Show our own logs, and no library's: theirs can hold URLs with keys in them."""
    handler = _StandardError()
    handler.setFormatter(_Formatter(log_format == "json", timed))
    ours = logging.getLogger("allocator")
    ours.handlers = [handler]
    ours.setLevel(logging.INFO)
    logging.getLogger().handlers = [logging.NullHandler()]
