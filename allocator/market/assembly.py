"""Building a snapshot from prices in memory. It equals the store's snapshot of the same data."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from allocator.market.prices.days import Dates, Flags, Floats
from allocator.market.prices.in_memory import Delisting, InMemoryPrices
from allocator.market.securities.spells import ALL_TIME, Listing
from allocator.market.session_returns import SessionReturns
from allocator.market.snapshot import Scope, Snapshot, compound_delistings, halts


class _Panel(NamedTuple):
    """Arrays with a row for each month of a scope and a column for each security."""

    days: Dates
    returns: Floats
    closes: Flags
    suspects: Flags

    @classmethod
    def of(cls, securities: list[InMemoryPrices], scope: Scope) -> "_Panel":
        shape = len(scope.months), len(securities)
        closes, suspects = np.zeros((2, *shape), bool)
        panel = cls(np.full(shape, "NaT", "M8[D]"), np.full(shape, np.nan), closes, suspects)
        for column, own in enumerate(securities):
            rows = scope.rows(own.months.days)
            inside = (rows >= 0) & (rows < shape[0])
            for table, values in zip(panel, own.months, strict=True):
                table[rows[inside], column] = values[inside]
        return panel

    @property
    def usable(self) -> Floats:
        return np.where(self.suspects, np.nan, self.returns)

    @property
    def close_to_close(self) -> Floats:
        return np.where(self.closes, self.usable, np.nan)


def assemble(
    scope: Scope, prices: Mapping[str, InMemoryPrices], delisted: Mapping[str, Delisting]
) -> Snapshot:
    """Securities are numbered from 0 in the order of `prices`, and each keeps one symbol."""
    securities = list(prices.values())
    delistings = {n: delisted[symbol] for n, symbol in enumerate(prices) if symbol in delisted}
    panel = _Panel.of(securities, scope)
    realised = panel.usable
    compound_delistings(realised, scope, delistings.items())
    suspects = np.argwhere(panel.suspects & ~np.isnan(panel.returns)).tolist()
    steps = {
        (row, n): securities[n].return_after_halt(scope.first + row, delistings.get(n))
        for row, n in halts(panel.closes)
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
        suspect_returns={(row, n): float(panel.returns[row, n]) for row, n in suspects},
        after_halts={cell: step for cell, step in steps.items() if step is not None},
    )


def monthly_changes(levels: InMemoryPrices, scope: Scope) -> Floats:
    """A benchmark's monthly returns, from close to close."""
    return _Panel.of([levels], scope).close_to_close[:, 0]


def _daily(securities: list[InMemoryPrices], calendar: str, scope: Scope) -> SessionReturns:
    chains = enumerate(own.chain() for own in securities)
    return SessionReturns.of(chains, len(securities), scope.calendar(calendar), scope.months)
