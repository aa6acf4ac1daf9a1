"""A snapshot of the market that is read once, for many strategies and months."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from allocator.market.calendars.months import Month
from allocator.market.snapshot import Scope, Snapshot
from allocator.store.holdings import load_accounts
from allocator.store.market.snapshots import data_version, load_snapshot
from allocator.store.postgres.session import Session
from allocator.strategy.account import RecordedAccount
from allocator.strategy.decision import Decision
from allocator.strategy.settings import Settings


class MarketCache:
    """It keeps one snapshot for each base currency. `sessions` is as in `Scope`."""

    def __init__(
        self,
        session: Session,
        version: int | None = None,
        sessions: frozenset[tuple[Month, int]] = frozenset(),
    ) -> None:
        self._session, self._sessions = session, sessions
        self._version = data_version(session) if version is None else version
        self._scopes: dict[str | None, Scope] = {}
        self._snapshots: dict[str | None, Snapshot] = {}

    def refresh(self) -> None:
        """See the imports that have committed since."""
        self._version = data_version(self._session)

    def expect(self, scope: Scope) -> None:
        """Include this scope in the next snapshot that is read."""
        known = self._scopes.get(scope.base_currency) or replace(scope, sessions=self._sessions)
        self._scopes[scope.base_currency] = known | scope

    def accounts(
        self, strategy: int, settings: Settings, months: Sequence[Month]
    ) -> dict[Month, RecordedAccount]:
        """The holdings from which any of the months start."""
        first, last = months[0], months[-1]
        return load_accounts(self._session, strategy, settings, first, last, self._version)

    def covering(
        self,
        scope: Scope,
        previous: Decision | None = None,
        accounts: Iterable[RecordedAccount] = (),
    ) -> Snapshot:
        market = self._snapshots.get(scope.base_currency)
        self.expect(scope)
        if not market or market.version != self._version or market.scope | scope != market.scope:
            market = self._read(scope)
        held = frozenset(position.security for position in (previous.chosen if previous else ()))
        held |= {holding.security for account in accounts for holding in account.holdings}
        if not held <= market.columns.keys():  # the settings named other securities then
            market = self._read(replace(scope, securities=held))
        return market

    def _read(self, scope: Scope) -> Snapshot:
        self.expect(scope)
        base = scope.base_currency
        self._snapshots[base] = load_snapshot(self._session, self._scopes[base], self._version)
        return self._snapshots[base]
