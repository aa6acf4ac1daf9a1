"""Reading the market as any data version knew it."""

from collections import defaultdict
from datetime import date
from typing import Any

import numpy as np

from allocator.market.currencies.conversion import Conversion, converted
from allocator.market.prices.currencies import currency_of
from allocator.market.prices.days import Dates, Flags, Floats
from allocator.market.securities.spells import ALL_TIME, Listing, Span
from allocator.market.session_returns import SessionReturns
from allocator.market.snapshot import (
    Cap,
    Scope,
    Snapshot,
    Transfer,
    caps_in_base,
    compound_delistings,
    halts,
    suspect_cells,
)
from allocator.model.limits.constraints import SECTOR
from allocator.store.market.conditions import KNOWN
from allocator.store.market.currencies import load_conversion, load_rates
from allocator.store.market.daily_prices import read_unbroken_chains, unpacked_dates
from allocator.store.market.venues import known_venues
from allocator.store.postgres.remembering import remembered
from allocator.store.postgres.session import Session

BENCHMARK_MARK = "^"  # a benchmark is stored as a security whose symbol begins with this

# Sectors with the other attributes, each under its `attribute_key`.
ATTRIBUTES = """(
    SELECT replace(attribute, '_', '') AS key, security_id, day, value, added_in, retired_in
    FROM attributes
    UNION ALL SELECT 'sector', security_id, day, sector, added_in, retired_in FROM sectors
) united"""
_RETURN = np.dtype(
    [("security", ">i4"), ("day", ">i4"), ("value", ">f8"), ("close", "?"), ("suspect", "?")]
)


@remembered
def data_version(session: Session) -> int:
    return int(session.value("SELECT coalesce(max(id), 0) FROM imports"))


def load_snapshot(session: Session, scope: Scope, version: int) -> Snapshot:
    with session.transaction():
        return _Loader(session, scope, version).load()


@remembered
def load_transfers(session: Session, version: int) -> list[Transfer]:
    rows = session.tuples(
        f"""SELECT source_id, target_id, first_day, end_day, added_in FROM transfers
            WHERE {KNOWN} ORDER BY id""",
        version=version,
    )
    return [Transfer(source, target, Span(*days), made) for source, target, *days, made in rows]


class _Loader:
    def __init__(self, session: Session, scope: Scope, version: int) -> None:
        self.session = session
        self.scope = scope
        self.version = version
        self.months = len(scope.months)

    def load(self) -> Snapshot:
        memberships, transfers = self._memberships(), load_transfers(self.session, self.version)
        wanted = {security for spells in memberships.values() for security, _ in spells}
        wanted |= {*self.scope.securities, *self._holders(), *(t.target for t in transfers)}
        securities = sorted(wanted)
        columns = {security: column for column, security in enumerate(securities)}
        extras, conversion = self.scope.extras, self._conversion(securities)
        stored, closes, suspects, last_days, growths = self._returns(securities, conversion)
        realised = np.where(suspects, np.nan, stored)
        returns = np.where(closes, realised, np.nan)
        return Snapshot(
            self.version,
            self.scope,
            columns,
            returns,
            delistings=self._compound_delistings(realised, columns),
            realised=realised,
            closes=closes,
            suspects=suspects,
            last_days=last_days,
            listings=self._listings(securities),
            memberships=memberships,
            transfers=transfers,
            attributes=self._attributes(securities),
            caps=self._caps(securities, conversion) if extras & {"market", "caps"} else {},
            factors=self._factors() if "factors" in extras else {},
            benchmarks=self._benchmarks() if "benchmarks" in extras else {},
            daily={name: self._daily(name, columns, conversion) for name in self.scope.calendars},
            venues=known_venues(self.session, self.version),
            currencies=conversion.currencies,
            rate_growths=growths if conversion.base else None,
            rate_gaps=conversion.gaps,
            suspect_returns=suspect_cells(stored, suspects),
            after_halts=self._after_halts(closes, securities, conversion)
            if "outcomes" in extras
            else {},
        )

    def _select(self, query: str, **parameters: object) -> list[tuple[Any, ...]]:
        first, end = self.scope.first.first_day, (self.scope.last + 1).first_day
        return self.session.tuples(query, version=self.version, first=first, end=end, **parameters)

    def _conversion(self, securities: list[int]) -> Conversion:
        return load_conversion(self.session, securities, self.scope.base_currency, self.version)

    def _memberships(self) -> dict[str, list[tuple[int, Span]]]:
        found = defaultdict(list)
        for index, security, first, end in self._select(
            f"""SELECT index_name, security_id, first_day, end_day FROM constituents
                WHERE index_name = ANY(:indexes) AND first_day < :end AND end_day > :first
                    AND {KNOWN}""",
            indexes=list(self.scope.indexes),
        ):
            found[index].append((security, Span(first, end)))
        return dict(found)

    def _holders(self) -> list[int]:
        query = f"SELECT security_id FROM symbols WHERE symbol = ANY(:symbols) AND {KNOWN}"
        return [security for (security,) in self._select(query, symbols=list(self.scope.symbols))]

    def _listings(self, securities: list[int]) -> dict[int, list[Listing]]:
        found = defaultdict(list)
        for security, symbol, first, end in self._select(
            f"""SELECT security_id, symbol, first_day, end_day FROM symbols
                WHERE security_id = ANY(:ids) AND {KNOWN} ORDER BY first_day""",
            ids=securities,
        ):
            found[security].append(Listing(Span(first, end), security, symbol))
        for security, name in self._select(
            "SELECT id, coalesce(external_id, '~' || id) FROM securities WHERE id = ANY(:ids)",
            ids=[security for security in securities if security not in found],
        ):
            found[security].append(Listing(ALL_TIME, security, name))
        return dict(found)

    def _returns(
        self, securities: list[int], conversion: Conversion
    ) -> tuple[Floats, Flags, Flags, Dates, Floats]:
        """Returns that are not rejected, closes, suspects, last days and the growths of rates."""
        packed = self._select(
            f"""SELECT (
                    SELECT string_agg(
                        int4send(security_id) || date_send(day)
                        || float8send(CASE WHEN status <> 'rejected'
                                      THEN coalesce(total_return, 'NaN') ELSE 'NaN' END)
                        || boolsend(is_close) || boolsend(status = 'suspect'), '')
                    FROM returns
                    WHERE security_id = wanted AND month >= :first AND month < :end AND {KNOWN})
                FROM unnest(CAST(:ids AS integer[])) wanted""",
            ids=securities,
        )
        rows = np.frombuffer(b"".join(part or b"" for (part,) in packed), _RETURN)
        days = unpacked_dates(rows["day"])
        cells = self.scope.rows(days), np.searchsorted(securities, rows["security"])
        values = np.full((self.months, len(securities)), np.nan)
        closes, suspects = np.zeros((2, *values.shape), dtype=bool)
        last_days = np.full(values.shape, "NaT", "M8[D]")
        values[cells], last_days[cells] = rows["value"], days
        closes[cells], suspects[cells] = rows["close"], rows["suspect"]
        growths = conversion.monthly_growths(securities, self.scope.first, last_days, values)
        return converted(values, growths), closes, suspects, last_days, growths

    def _daily(
        self, calendar: str, columns: dict[int, int], conversion: Conversion
    ) -> SessionReturns:
        first, last = self.scope.first, self.scope.last
        chains = read_unbroken_chains(self.session, columns, first - 1, last, self.version)
        placed = ((columns[s], conversion.chain(s, chain)) for s, chain in chains)
        return SessionReturns.of(
            placed, len(columns), self.scope.calendar(calendar), self.scope.months
        )

    def _after_halts(
        self, closes: Flags, securities: list[int], conversion: Conversion
    ) -> dict[tuple[int, int], float]:
        cells = halts(closes)
        steps = self._select(
            """SELECT security, return_after_halt(security, month, :version), stopped, resumed
               FROM unnest(CAST(:ids AS integer[]), CAST(:months AS date[]))
                   WITH ORDINALITY halts (security, month, place),
                   halt_days(security, month, :version) ORDER BY place""",
            ids=[securities[column] for _, column in cells],
            months=[(self.scope.first + row).first_day for row, _ in cells],
        )
        return {
            cell: conversion.step(*row)
            for cell, row in zip(cells, steps, strict=True)
            if row[1] is not None
        }

    def _compound_delistings(self, realised: Floats, columns: dict[int, int]) -> dict[int, date]:
        rows = self._select(
            f"""SELECT security_id, day, delisting_return FROM delistings
                WHERE security_id = ANY(:ids) AND {KNOWN}""",
            ids=list(columns),
        )
        compound_delistings(realised, self.scope, ((columns[s], (d, r)) for s, d, r in rows))
        return {security: day for security, day, _ in rows}

    def _attributes(self, securities: list[int]) -> dict[str, dict[int, list[tuple[date, str]]]]:
        keys = self.scope.attributes | ({SECTOR} if "sectors" in self.scope.extras else set())
        found: dict[str, dict[int, list[tuple[date, str]]]] = {key: {} for key in keys}
        query = f"""SELECT key, security_id, day, value FROM {ATTRIBUTES}
                    WHERE key = ANY(:keys) AND security_id = ANY(:ids) AND {KNOWN} ORDER BY day"""
        rows = self._select(query, keys=list(keys), ids=securities) if keys else []
        for key, security, day, value in rows:
            found[key].setdefault(security, []).append((day, value))
        return found

    def _caps(self, securities: list[int], conversion: Conversion) -> dict[int, list[Cap]]:
        found = defaultdict(list)
        for security, *cap in self._select(
            f"""SELECT security_id, day, is_weight, cap, coalesce(currency, '') FROM caps
                WHERE security_id = ANY(:ids) AND day < :end AND {KNOWN}
                ORDER BY day, is_weight""",
            ids=securities,
        ):
            found[security].append(Cap(*cap))
        stated = {currency_of(cap.unit) for own in found.values() for cap in own} - {""}
        if conversion.base and stated:
            codes = stated | {currency.code for currency in conversion.currencies.values()}
            rates = load_rates(self.session, codes, conversion.base, self.version)
            conversion = Conversion(conversion.base, conversion.currencies, rates)
        return caps_in_base(found, conversion)

    def _factors(self) -> dict[str, Floats]:
        found: dict[str, Floats] = defaultdict(lambda: np.full(self.months, np.nan))
        for name, month, value in self._select(
            f"""SELECT name, month, factor_return FROM factors
                WHERE month >= :first AND month < :end AND {KNOWN}"""
        ):
            found[name][self.scope.row(month)] = value
        return dict(found)

    def _benchmarks(self) -> dict[str, Floats]:
        rows = self._select(
            f"""SELECT security_id, symbol FROM symbols
                WHERE starts_with(symbol, :mark) AND {KNOWN} ORDER BY security_id""",
            mark=BENCHMARK_MARK,
        )
        names = dict(rows)
        values, closes, suspects, *_ = self._returns(list(names), self._conversion(list(names)))
        changes = np.where(closes & ~suspects, values, np.nan).T
        return {name[1:]: series for name, series in zip(names.values(), changes, strict=True)}
