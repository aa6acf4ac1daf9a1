"""Building a snapshot from prices in memory. It equals the store's snapshot of the same data."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from allocator.market.currencies.conversion import Conversion, converted
from allocator.market.prices.days import Dates, Flags, Floats
from allocator.market.prices.in_memory import Delisting, InMemoryPrices
from allocator.market.securities.spells import ALL_TIME, Listing
from allocator.market.session_returns import SessionReturns
from allocator.market.snapshot import Scope, Snapshot, compound_delistings, halts, suspect_cells


class _Panel(NamedTuple):
    """Arrays with a row for each month of a scope and a column for each security."""

    days: Dates
    returns: Floats
    closes: Flags
    suspects: Flags
    rate_growths: Floats

    @classmethod
    def of(
        cls, securities: Mapping[int, InMemoryPrices], scope: Scope, conversion: Conversion
    ) -> "_Panel":
        shape = len(scope.months), len(securities)
        closes, suspects = np.zeros((2, *shape), bool)
        days, returns = np.full(shape, "NaT", "M8[D]"), np.full(shape, np.nan)
        for column, own in enumerate(securities.values()):
            rows = scope.rows(own.months.days)
            inside = (rows >= 0) & (rows < shape[0])
            for table, values in zip((days, returns, closes, suspects), own.months, strict=True):
                table[rows[inside], column] = values[inside]
        growths = conversion.monthly_growths(list(securities), scope.first, days, returns)
        return cls(days, converted(returns, growths), closes, suspects, growths)

    @property
    def usable(self) -> Floats:
        return np.where(self.suspects, np.nan, self.returns)

    @property
    def close_to_close(self) -> Floats:
        return np.where(self.closes, self.usable, np.nan)


def assemble(
    scope: Scope,
    prices: Mapping[str, InMemoryPrices],
    delisted: Mapping[str, Delisting],
    conversion: Conversion,
) -> Snapshot:
    """Securities are numbered from 0 in the order of `prices`, and each keeps one symbol."""
    securities = dict(enumerate(prices.values()))
    delistings = {n: delisted[symbol] for n, symbol in enumerate(prices) if symbol in delisted}
    panel = _Panel.of(securities, scope, conversion)
    realised = panel.usable
    compound_delistings(realised, scope, delistings.items())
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
        daily={
            name: session_returns(securities, len(securities), name, scope, conversion)
            for name in scope.calendars
        },
        currencies=conversion.currencies,
        rate_growths=panel.rate_growths if scope.base_currency else None,
        rate_gaps=conversion.gaps,
        suspect_returns=suspect_cells(panel.returns, panel.suspects),
        after_halts={
            (row, n): conversion.step(n, step, *securities[n].halt_days(scope.first + row))
            for (row, n), step in steps.items()
            if step is not None
        },
    )


def monthly_changes(levels: InMemoryPrices, scope: Scope, conversion: Conversion) -> Floats:
    """A benchmark's monthly returns, from close to close. The conversion knows it as security 0."""
    return _Panel.of({0: levels}, scope, conversion).close_to_close[:, 0]


def session_returns(
    securities: Mapping[int, InMemoryPrices],
    width: int,
    calendar: str,
    scope: Scope,
    conversion: Conversion,
) -> SessionReturns:
    """Of `width` columns, those that are not among the securities are missing throughout."""
    priced = ((n, own) for n, own in securities.items() if len(own.series.days))
    chains = ((n, conversion.chain(n, own.chain())) for n, own in priced)
    return SessionReturns.of(chains, width, scope.calendar(calendar), scope.months)
