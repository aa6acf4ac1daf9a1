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
    """A command that is of no use on an empty database does not `create` the embedded one."""
    from allocator.environment import read_environment
    from allocator.store.postgres.database import open_database

    environment = read_environment()
    with open_database(environment, create) as database:
        yield database, environment


@contextmanager
def connected(create: bool = True) -> Iterator["Session"]:
    with opened(create) as (database, _), database.connect() as session:
        yield session


def persistently(work: Callable[["Session", "Environment"], T]) -> T:
    """Do work that is safe to repeat, through a short outage if need be."""
    with opened(create=False) as (database, environment):
        return database.persist(
            lambda session: work(session, environment), environment.retry_seconds
        )
