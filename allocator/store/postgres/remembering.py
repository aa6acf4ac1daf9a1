"""Reading the database as of one moment, in which no question need be asked twice."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar, cast
from weakref import WeakKeyDictionary

from allocator.store.postgres.session import Session

Rest = ParamSpec("Rest")
Answer = TypeVar("Answer")
ByKey = TypeVar("ByKey", bound=Callable[..., dict[Any, Any]])
_memories: WeakKeyDictionary[Session, dict[Hashable, Any]] = WeakKeyDictionary()
_ABSENT = object()


@contextmanager
def one_moment(session: Session) -> Iterator[None]:
    """A read-only transaction. What it remembers is shared, so no caller may change an answer."""
    with session.transaction():
        session.run("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
        _memories[session] = {}
        try:
            yield
        finally:
            del _memories[session]


def remembered(
    read: Callable[Concatenate[Session, Rest], Answer],
) -> Callable[Concatenate[Session, Rest], Answer]:
    """Within `one_moment`, the function runs once for the same arguments."""

    @wraps(read)
    def recall(session: Session, /, *rest: Rest.args, **named: Rest.kwargs) -> Answer:
        memory = _memories.get(session, {})
        key = read, *map(_hashable, rest), *named.items()
        if key not in memory:
            memory[key] = read(session, *rest, **named)
        return cast(Answer, memory[key])

    return recall


def _hashable(argument: object) -> object:
    if isinstance(argument, list):
        return tuple(argument)
    return frozenset(argument) if isinstance(argument, set) else argument


def remembered_by_key(read: ByKey) -> ByKey:
    """Likewise for one that takes a list of keys first, and is asked only about new ones."""

    @wraps(read)
    def recall(session: Session, keys: Iterable[Hashable], *rest: Hashable) -> dict[Any, Any]:
        known, keys = _memories.get(session, {}).setdefault((read, *rest), {}), list(keys)
        if new := [key for key in keys if key not in known]:
            known |= dict.fromkeys(new, _ABSENT) | read(session, new, *rest)
        return {key: known[key] for key in keys if known[key] is not _ABSENT}

    return cast(ByKey, recall)
