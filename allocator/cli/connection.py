"""Reaching the database from a command."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from allocator.environment import Environment
    from allocator.store.postgres.database import Database
    from allocator.store.postgres.session import Session

T = TypeVar("T")


def now() -> datetime:
    return datetime.now(UTC)


@contextmanager
def opened(create: bool = True) -> Iterator[tuple["Database", "Environment"]]:
    """The database and the environment. Without `create`, a missing embedded one is an error."""
    from allocator.environment import read_environment
    from allocator.store.postgres.database import open_database

    environment = read_environment()
    with open_database(environment, create) as database:
        yield database, environment


@contextmanager
def connected(create: bool = True) -> Iterator["Session"]:
    with opened(create) as (database, _), database.connect() as session:
        yield session


def with_retries(work: Callable[["Session", "Environment"], T]) -> T:
    """Run `work`, which must be safe to repeat, and retry it through a short database outage."""
    with opened(create=False) as (database, environment):
        return database.persist(
            lambda session: work(session, environment), environment.retry_seconds
        )
