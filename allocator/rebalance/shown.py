"""Acting only on what a person was shown."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Self

from allocator.errors import AllocatorError, Blocked
from allocator.rebalance.publish import exclusively
from allocator.store.market.snapshots import data_version
from allocator.store.postgres.locks import Lock, locked
from allocator.store.postgres.session import Session
from allocator.store.strategies import strategy_state

_PATIENCE = 600  # seconds to wait for another process's import
_LOOK_AGAIN = "so nothing was done. Go back, and look at it again."


class Changed(AllocatorError):
    """What was shown is no longer so."""


@dataclass(frozen=True)
class Shown:
    """Take it before reading what is shown, so that a change in between counts as a change."""

    data_version: int | None  # None if no market data was shown
    name: str  # of the strategy; empty if none was shown
    state: object

    @classmethod
    def now(cls, session: Session, name: str = "", with_data: bool = True) -> Self:
        version = data_version(session) if with_data else None
        return cls(version, name, strategy_state(session, name) if name else None)

    @contextmanager
    def unchanged(self, session: Session) -> Iterator[None]:
        """Check, and keep the locks that any change needs, so that none comes before the write."""
        with ExitStack() as locks:
            if self.name:
                locks.enter_context(exclusively(session, self.name))
                if strategy_state(session, self.name) != self.state:
                    raise Changed(f"The months or settings of {self.name} changed, {_LOOK_AGAIN}")
            if self.data_version is not None:
                if not locks.enter_context(locked(session, Lock.IMPORT, patience=_PATIENCE)):
                    raise Blocked("Another process is still importing. Try again later.")
                if (version := data_version(session)) != self.data_version:
                    raise Changed(f"Data version {version} was stored since, {_LOOK_AGAIN}")
            yield
