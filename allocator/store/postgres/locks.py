"""Advisory locks. The server frees them when their connection ends, however it ends."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum

from allocator.store.postgres.readers import evict
from allocator.store.postgres.session import Session


class Lock(IntEnum):
    """The first half of a lock's key. The schema knows STRATEGY by its number."""

    STRATEGY = 1634495488
    MIGRATION = 1634495489
    IMPORT = 1634495490
    DELIVERY = 1634495491
    FEEDS = 1634495492
    STUDY = 1634495493


def lock_until_commit(session: Session, lock: Lock) -> None:
    if not session.value("SELECT pg_try_advisory_xact_lock(:lock, 0)", lock=int(lock)):
        evict(session, int(lock), 0)
        session.run("SELECT pg_advisory_xact_lock(:lock, 0)", lock=int(lock))


@contextmanager
def locked(session: Session, lock: Lock, key: int = 0, patience: float = 0) -> Iterator[bool]:
    """Hold a lock across transactions. Yields False if it stayed taken for `patience` seconds."""
    taken = _acquire(session, lock, key, patience)
    try:
        yield taken
    finally:
        # A connection that was lost or interrupted is about to close, which frees the lock.
        if taken and session.is_idle:
            session.run("SELECT pg_advisory_unlock(:lock, :key)", lock=int(lock), key=key)


def _acquire(session: Session, lock: Lock, key: int, patience: float) -> bool:
    def taken() -> bool:
        query = "SELECT pg_try_advisory_lock(:lock, :key)"
        return bool(session.value(query, lock=int(lock), key=key))

    if taken():
        return True
    evict(session, int(lock), key)
    deadline = time.monotonic() + patience
    while not taken():
        if time.monotonic() >= deadline:
            return False
        time.sleep(0.1)
    return True
