"""Work that runs beside the pages: once at most, in a thread of its own, with its progress."""

import secrets
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Generic, TypeVar

from starlette.responses import Response

T = TypeVar("T")


class Shelf(Generic[T]):
    """Things in memory under keys that cannot be guessed. The oldest make room for the new."""

    def __init__(self, capacity: int) -> None:
        self._capacity, self._lock = capacity, threading.Lock()
        self._things: dict[str, tuple[T, int]] = {}

    def put(self, thing: T, size: int = 1) -> str:
        key = secrets.token_urlsafe(16)
        with self._lock:
            while self._things and size + sum(s for _, s in self._things.values()) > self._capacity:
                del self._things[next(iter(self._things))]
            self._things[key] = thing, size
        return key

    def get(self, key: str) -> T | None:
        """What is asked for becomes the newest, so that work which is being watched stays."""
        with self._lock:
            if found := self._things.pop(key, None):
                self._things[key] = found
        return found[0] if found else None

    def drop(self, key: str) -> None:
        with self._lock:
            self._things.pop(key, None)


@dataclass
class Task:
    title: str
    offered_at: datetime
    back: str  # the page to return to
    needs_reason: bool = False
    progress: tuple[str, int, int] = ("Working", 0, 0)  # the stage, the work done and its total
    result: Response | None = None
    finished: threading.Event = field(default_factory=threading.Event)
    _claim: threading.Lock = field(default_factory=threading.Lock)

    @property
    def has_started(self) -> bool:
        return self._claim.locked()

    def start(self, work: Callable[[], Response]) -> bool:
        """False if it was started before."""

        def run() -> None:
            try:
                self.result = work()
            finally:
                self.finished.set()

        if is_first := self._claim.acquire(blocking=False):
            threading.Thread(target=run, daemon=True).start()  # an exit rolls its work back
        return is_first
