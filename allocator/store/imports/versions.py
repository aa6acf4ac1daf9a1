"""The versioned tables, and the writer that changes them for one new data version."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from allocator.errors import listing
from allocator.store.market.snapshots import data_version
from allocator.store.postgres.locks import Lock, lock_until_commit
from allocator.store.postgres.session import Session

Rows = Mapping[Any, set[tuple[Any, ...]]]  # by owner; a row is its key, then its values


class Table(NamedTuple):
    name: str
    owner: str
    key: tuple[str, ...]
    values: tuple[str, ...]


SYMBOLS = Table("symbols", "security_id", ("first_day",), ("end_day", "symbol"))
CONSTITUENTS = Table("constituents", "security_id", ("index_name", "first_day"), ("end_day",))
LISTS = Table("constituent_lists", "index_name", ("day",), ("is_whole",))
PRICES = Table(
    "prices", "security_id", ("day",), ("adjusted_close", "raw_close", "vintage", "currency")
)
RETURNS = Table(
    "returns",
    "security_id",
    ("month",),
    ("day", "total_return", "is_close", "status", "suspicion_code", "suspicion", "is_plain"),
)
DAYS = Table("daily_prices", "security_id", ("month",), ("days", "adjusted", "raw", "currency"))
ACTIONS = Table("actions", "security_id", ("day", "kind"), ("amount", "currency", "is_removed"))
DELISTINGS = Table("delistings", "security_id", ("day",), ("delisting_return", "reason"))
SECTORS = Table("sectors", "security_id", ("day",), ("sector",))
ATTRIBUTES = Table("attributes", "security_id", ("day", "attribute"), ("value",))
CAPS = Table("caps", "security_id", ("day", "is_weight"), ("cap", "currency"))
FACTORS = Table("factors", "name", ("month",), ("factor_return",))
STATEMENTS = Table(
    "statements",
    "account_id",
    ("day",),
    (
        *("cash", "seen_version", "currency", "close_unit", "number"),
        *("since", "deposit", "deposited_on", "in_kind", "unexplained", "settles"),
    ),
)
BALANCES = Table("cash_balances", "account_id", ("day", "currency"), ("amount",))
HOLDINGS = Table(
    "holdings",
    "account_id",
    ("day", "symbol"),
    ("security_id", "quantity", "price", "price_day", "is_stated", "currency", "local_price"),
)
EXCHANGES = Table("exchanges", "symbol", (), ("calendar",))
CURRENCIES = Table("currencies", "security_id", (), ("currency", "is_assumed"))
RATES = Table("rates", "pair", ("day",), ("rate",))
TRANSFERS = Table("transfers", "source_id", ("target_id", "first_day", "end_day"), ())
TABLES = (
    *(SYMBOLS, CONSTITUENTS, LISTS, PRICES, RETURNS, DAYS, DELISTINGS, SECTORS, CAPS, FACTORS),
    *(ACTIONS, ATTRIBUTES, EXCHANGES, CURRENCIES, RATES, STATEMENTS, BALANCES, HOLDINGS, TRANSFERS),
)

_TITLES = {
    PRICES.name: "First and last prices of months",
    RETURNS.name: "Months of returns",
    DAYS.name: "Months of daily prices",
}
_MOST_SUBJECTS = 8  # that one warning lists


@dataclass
class VersionWriter:
    session: Session
    version: int
    counts: dict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    _warnings: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))

    def read(self, table: Table, owners: Iterable[object] | None = None) -> Rows:
        """The rows in force, of some owners or of all."""
        columns = ", ".join((table.owner, *table.key, *table.values))
        chosen = "true" if owners is None else f"{table.owner} = ANY(:owners)"
        found = defaultdict(set)
        for row in self.session.tuples(
            f"SELECT {columns} FROM {table.name} WHERE retired_in IS NULL AND {chosen}",
            owners=list(owners or ()),
        ):
            found[row[0]].add(row[1:])
        return found

    def write(self, table: Table, old: Rows, new: Rows) -> None:
        """Bring each owner in `new` from its `old` rows to its new ones, touching no other row."""
        width = 1 + len(table.key)
        gone = {(o, *row)[:width] for o in new for row in old.get(o, set()) - new[o]}
        added = [
            (o, *row)
            for o in new
            for row in sorted(new[o] - old.get(o, set()), key=lambda row: row[: width - 1])
        ]
        self.retire(table, gone)
        if added:
            columns = (table.owner, *table.key, *table.values, "added_in")
            self.session.copy(table.name, columns, ((*row, self.version) for row in added))
        revised = sum(row[:width] in gone for row in added) if gone else 0
        self.count(table, len(added), len(gone), revised)

    def count(self, table: Table, added: int, retired: int, revised: int) -> None:
        """A revised row is among both the added and the retired."""
        self.counts[table.name] += Counter(
            new=added - revised, revised=revised, removed=retired - revised
        )

    def upsert(self, table: Table, given: Rows) -> None:
        """Add rows, replacing any stored row with the same key."""
        old, width = self.read(table, given), len(table.key)
        new = {}
        for owner, rows in given.items():
            keys = {row[:width] for row in rows}
            new[owner] = rows | {row for row in old[owner] if row[:width] not in keys}
        self.write(table, old, new)

    def warn(self, problem: str, subject: str) -> None:
        """Record a warning. All subjects of one problem are listed in one sentence."""
        self._warnings[problem].append(subject)

    def warnings(self) -> list[str]:
        return [
            f"{problem}: {listing(sorted(subjects), _MOST_SUBJECTS)}."
            for problem, subjects in self._warnings.items()
        ]

    def changes(self) -> list[str]:
        return [
            f"{_TITLES.get(table) or table.replace('_', ' ').capitalize()}: "
            + ", ".join(f"{count:,} {what}" for what, count in counts.items())
            + "."
            for table, counts in self.counts.items()
            if counts
        ]

    def close(
        self,
        kind: str,
        sources: list[str],
        summary: list[str],
        warnings: list[str],
        undoes: int | None = None,
    ) -> None:
        """Put the version on record. Without this, it must be rolled back."""
        self.session.run(
            """INSERT INTO imports (id, kind, sources, summary, warnings, undoes)
               VALUES (:id, :kind, :sources, :summary, :warnings, :undoes)""",
            id=self.version,
            kind=kind,
            sources=sources,
            summary=summary,
            warnings=warnings,
            undoes=undoes,
        )

    def retire(self, table: Table, keys: set[tuple[Any, ...]]) -> None:
        if not keys:
            return
        names = (table.owner, *table.key)
        matches = " AND ".join(f"t.{name} = gone.{name}" for name in names)
        self.session.run(
            f"""UPDATE {table.name} t SET retired_in = :version
                FROM json_populate_recordset(CAST(NULL AS {table.name}), CAST(:keys AS json)) gone
                WHERE t.retired_in IS NULL AND {matches}""",
            version=self.version,
            keys=json.dumps([dict(zip(names, key, strict=True)) for key in keys], default=str),
        )


@contextmanager
def next_version(session: Session) -> Iterator[VersionWriter]:
    """One transaction, which is kept only if the version was put on record.

    Imports take turns, so versions commit in order and each is seen whole or not at all.
    """
    with session.connection.begin() as transaction:
        lock_until_commit(session, Lock.IMPORT)
        writer = VersionWriter(session, data_version(session) + 1)
        yield writer
        if data_version(session) != writer.version:
            transaction.rollback()


def undone_versions(session: Session, after: int = 0) -> dict[int, int]:
    """Map each undone version above `after` to its undo, unless that was itself undone."""
    undone: dict[int, int] = {}
    query = "SELECT id, undoes FROM imports WHERE undoes > :after ORDER BY id DESC"
    for undo, version in session.tuples(query, after=after):
        if undo not in undone:
            undone[version] = undo
    return undone
