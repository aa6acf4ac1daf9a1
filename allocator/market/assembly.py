"""A snapshot of securities that are in memory, as the store would give one of the same data."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from allocator.market.calendars.calendar import trading_calendar
from allocator.market.prices.days import Dates, Flags, Floats, months_of
from allocator.market.prices.in_memory import Delisting, InMemoryPrices
from allocator.market.securities.spells import ALL_TIME, Listing
from allocator.market.session_returns import SessionReturns
from allocator.market.snapshot import Scope, Snapshot, compound_delistings


class _Panel(NamedTuple):
    """`Months`, with a row for each month of a scope and a column for each security."""

    days: Dates
    returns: Floats
    closes: Flags
    suspects: Flags

    @classmethod
    def of(cls, securities: list[InMemoryPrices], scope: Scope) -> "_Panel":
        shape = len(scope.first.through(scope.last)), len(securities)
        closes, suspects = np.zeros((2, *shape), bool)
        panel = cls(np.full(shape, "NaT", "M8[D]"), np.full(shape, np.nan), closes, suspects)
        for column, linked in enumerate(securities):
            rows = (months_of(linked.months.days) - np.datetime64(str(scope.first))).astype(int)
            inside = (rows >= 0) & (rows < shape[0])
            for table, values in zip(panel, linked.months, strict=True):
                table[rows[inside], column] = values[inside]
        return panel

    @property
    def believed(self) -> Floats:
        return np.where(self.suspects, np.nan, self.returns)

    @property
    def close_to_close(self) -> Floats:
        return np.where(self.closes, self.believed, np.nan)


def assemble(
    scope: Scope, prices: Mapping[str, InMemoryPrices], delisted: Mapping[str, Delisting]
) -> Snapshot:
    """Securities are numbered from 0 in the order of `prices`, and each keeps one symbol."""
    securities = list(prices.values())
    delistings = {n: delisted[symbol] for n, symbol in enumerate(prices) if symbol in delisted}
    panel = _Panel.of(securities, scope)
    realised = panel.believed
    compound_delistings(realised, scope, delistings.items())
    doubted = np.argwhere(panel.suspects & ~np.isnan(panel.returns)).tolist()
    halts = np.argwhere(panel.closes[:-1] & ~panel.closes[1:]).tolist()
    steps = {
        (row + 1, n): securities[n].return_after_halt(scope.first + row + 1, delistings.get(n))
        for row, n in halts
    }
    return Snapshot(
        version=0,
        scope=scope,
        columns={security: security for security in range(len(securities))},
        returns=panel.close_to_close,
        realised=realised,
        closes=panel.closes,
        suspects=panel.suspects,
        last_days=panel.days,
        listings={n: [Listing(ALL_TIME, n, symbol)] for n, symbol in enumerate(prices)},
        memberships={},
        delistings={security: delisting.day for security, delisting in delistings.items()},
        daily={calendar: _daily(securities, calendar, scope) for calendar in scope.calendars},
        suspect_returns={(row, n): float(panel.returns[row, n]) for row, n in doubted},
        after_halts={cell: step for cell, step in steps.items() if step is not None},
    )


def monthly_changes(levels: InMemoryPrices, scope: Scope) -> Floats:
    """A benchmark's, from close to close."""
    return _Panel.of([levels], scope).close_to_close[:, 0]


def _daily(securities: list[InMemoryPrices], calendar: str, scope: Scope) -> SessionReturns:
    chains = ((n, chain) for n, linked in enumerate(securities) if (chain := linked.chain()))
    months = scope.first.through(scope.last)
    return SessionReturns.of(chains, len(securities), trading_calendar(calendar), months)
