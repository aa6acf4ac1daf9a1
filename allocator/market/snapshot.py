"""The market as one data version knew it, in memory."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import NamedTuple, TypeVarTuple

import numpy as np
from numpy.typing import NDArray

from allocator.market.calendars.calendar import Calendar, trading_calendar
from allocator.market.calendars.months import Month
from allocator.market.calendars.venues import Venues
from allocator.market.currencies.conversion import Conversion, Currency, Gap
from allocator.market.prices.currencies import currency_of, is_hundredth
from allocator.market.prices.days import Dates, Flags, Floats, as_dates, months_of
from allocator.market.securities.spells import Listing, Span, nearest
from allocator.market.session_returns import SessionReturns

Key = TypeVarTuple("Key")


@dataclass(frozen=True)
class Scope:
    """The months, securities and kinds of data that a snapshot must hold."""

    first: Month
    last: Month
    indexes: frozenset[str] = frozenset()
    symbols: frozenset[str] = frozenset()
    securities: frozenset[int] = frozenset()
    extras: frozenset[str] = frozenset()  # such as "sectors", "factors" or "market"
    calendars: frozenset[str] = frozenset()  # on whose sessions daily returns are wanted
    attributes: frozenset[str] = frozenset()  # by key; the extra "sectors" stands for "sector"
    base_currency: str | None = None  # of every return; None leaves each in its own
    # For one calendar, a published month's stored sessions where they differ from today's.
    sessions: frozenset[tuple[Month, int]] = frozenset()

    @property
    def months(self) -> list[Month]:
        return self.first.through(self.last)

    def row(self, day: date) -> int:
        """The day's row in a snapshot's arrays. A day outside the scope is out of bounds."""
        return Month.of(day).ordinal - self.first.ordinal

    def rows(self, days: Dates) -> NDArray[np.int64]:
        return (months_of(days) - np.datetime64(str(self.first))).astype(np.int64)

    def __or__(self, other: "Scope") -> "Scope":
        assert self.base_currency == other.base_currency, "a snapshot is in one currency"
        return Scope(
            min(self.first, other.first),
            max(self.last, other.last),
            self.indexes | other.indexes,
            self.symbols | other.symbols,
            self.securities | other.securities,
            self.extras | other.extras,
            self.calendars | other.calendars,
            self.attributes | other.attributes,
            self.base_currency,
            self.sessions | other.sessions,
        )

    def calendar(self, name: str) -> Calendar:
        calendar = trading_calendar(name)
        return calendar.with_sessions(dict(self.sessions)) if self.sessions else calendar


class Transfer(NamedTuple):
    source: int
    target: int
    span: Span
    version: int


def heir(transfers: Sequence[Transfer], security: int, day: date, version: int) -> int:
    """The security that now has the history which `security` had on `day` at `version`."""
    for transfer in transfers:
        if transfer.version > version and transfer.source == security:
            security = transfer.target if transfer.span.covers(day) else security
    return security


class Cap(NamedTuple):
    day: date
    is_weight: bool
    value: float  # taken to be in the security's currency
    unit: str = ""  # as its file stated it, if it did
    stated_value: float | None = None  # taken to be in that unit; see `caps_in_base`


def _cached(
    method: Callable[["Snapshot", *Key], frozenset[int]],
) -> Callable[["Snapshot", *Key], frozenset[int]]:
    """Cache a method's answers on its snapshot, which many strategies or study sets share."""

    def cached(snapshot: "Snapshot", *key: *Key) -> frozenset[int]:
        if (answer := snapshot._answers.get((method.__name__, *key))) is None:
            answer = snapshot._answers[method.__name__, *key] = method(snapshot, *key)
        return answer

    return cached


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Arrays have a row for each month of the scope, and a column for each security."""

    version: int
    scope: Scope
    columns: Mapping[int, int]  # by security, in column order
    returns: Floats  # usable returns from close to close; else NaN
    realised: Floats  # what a holder earned, partial months and delistings included; else NaN
    closes: Flags
    suspects: Flags
    last_days: Dates  # of each month's last price; else NaT
    listings: Mapping[int, Sequence[Listing]]  # by security, in order
    memberships: Mapping[str, Sequence[tuple[int, Span]]]  # by index
    delistings: Mapping[int, date] = field(default_factory=dict)
    transfers: Sequence[Transfer] = ()
    # By `attribute_key`, then by security: each value as text, from its day on and in order.
    attributes: Mapping[str, Mapping[int, Sequence[tuple[date, str]]]] = field(default_factory=dict)
    caps: Mapping[int, Sequence[Cap]] = field(default_factory=dict)  # in order
    factors: Mapping[str, Floats] = field(default_factory=dict)
    benchmarks: Mapping[str, Floats] = field(default_factory=dict)
    daily: Mapping[str, SessionReturns] = field(default_factory=dict)  # by calendar
    venues: Venues = field(default_factory=Venues)
    currencies: Mapping[int, Currency] = field(default_factory=dict)  # by security
    # With a base currency: what exchange rates multiplied each 1 + return by, and where they lack.
    rate_growths: Floats | None = None
    rate_gaps: Sequence[Gap] = ()
    # With the extra "outcomes", by row and column:
    suspect_returns: Mapping[tuple[int, int], float] = field(default_factory=dict)
    after_halts: Mapping[tuple[int, int], float] = field(default_factory=dict)  # see `outcomes`
    _answers: dict[tuple[object, ...], frozenset[int]] = field(default_factory=dict)
    _exchanges: dict[str, Mapping[str, set[int]]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for array in (self.returns, self.realised, self.closes, self.suspects):
            array.setflags(write=False)

    def row(self, month: Month) -> int:
        if not self.scope.first.ordinal <= month.ordinal <= self.scope.last.ordinal:
            raise LookupError(f"{month} is outside the snapshot")
        return month.ordinal - self.scope.first.ordinal

    def columns_of(self, securities: Iterable[int]) -> NDArray[np.intp]:
        return np.fromiter(map(self.columns.__getitem__, securities), np.intp)

    def before(self, month: Month, months: int) -> slice:
        """The rows of the `months` months that end just before `month`."""
        return slice(self.row(month - months), self.row(month - 1) + 1)

    def window(
        self, month: Month, months: int, securities: Sequence[int], calendar: str | None = None
    ) -> Floats:
        """Monthly returns, or with a calendar those of its sessions."""
        columns = self.columns_of(securities)
        if calendar:
            return self.daily[calendar].window(self.before(month, months), columns)
        return self.returns[self.before(month, months)].take(columns, axis=1)

    @_cached
    def members(self, index: str, day: date) -> frozenset[int]:
        spells = self.memberships.get(index, ())
        return frozenset([security for security, (first, end) in spells if first <= day < end])

    @_cached
    def with_history(
        self, month: Month, months: int, least: int, calendar: str | None
    ) -> frozenset[int]:
        """Securities with `least` returns in the window, including last month's, and no suspect.

        With a calendar, only months that have daily returns count.
        """
        rows = self.before(month, months)
        known = self._known(rows, calendar)
        is_current = known[-1] & ~np.isnan(self.returns[rows][-1])
        return self._where(is_current & (known.sum(axis=0) >= least) & ~self.suspects[rows].any(0))

    @_cached
    def holders(self, named: tuple[tuple[str, date], ...]) -> frozenset[int]:
        found = (self.holder(symbol, day) for symbol, day in named)
        return frozenset(security for security in found if security is not None)

    @_cached
    def closed(self, month: Month) -> frozenset[int]:
        return self._where(self.closes[self.row(month)])

    @_cached
    def priced_on(self, day: date) -> frozenset[int]:
        """The securities whose prices reach that day of its month."""
        return self._where(self.last_days[self.row(Month.of(day))] >= np.datetime64(day))

    @_cached
    def delisted_before(self, day: date) -> frozenset[int]:
        return frozenset(security for security, last in self.delistings.items() if last < day)

    def months_known(
        self, month: Month, months: int, securities: Sequence[int], calendar: str | None = None
    ) -> Flags:
        """Which months of the window have a return, or with a calendar daily returns."""
        known = self._known(self.before(month, months), calendar)
        return known.take(self.columns_of(securities), axis=1)

    def has_suspect(self, security: int, month: Month, months: int) -> bool:
        return bool(self.suspects[self.before(month, months), self.columns[security]].any())

    def symbol(self, security: int, day: date) -> str:
        listings = self.listings[security]
        return (nearest(listings, day) if len(listings) > 1 else listings[0]).symbol

    def by_exchange(self, default: str) -> Mapping[str, set[int]]:
        """The securities, by the exchange of their newest ticker."""
        if default not in self._exchanges:
            found = defaultdict(set)
            for security in self.in_order(self.listings):
                ticker = self.listings[security][-1].symbol
                found[self.venues.calendar(ticker, default).name].add(security)
            self._exchanges[default] = found
        return self._exchanges[default]

    def in_order(self, securities: Iterable[int]) -> list[int]:
        """Sort by first ticker and not by id, so that sums round alike in any database."""
        return sorted(securities, key=self._ranks.__getitem__)

    def holder(self, symbol: str, day: date) -> int | None:
        """The security that had the symbol on the day, or last before it, or else first after."""
        listings = self._by_symbol.get(symbol)
        return nearest(listings, day).security if listings else None

    def heirs(self, securities: list[int], day: date, version: int) -> list[int]:
        later = [transfer for transfer in self.transfers if transfer.version > version]
        return [heir(later, s, day, version) for s in securities] if later else securities

    def attribute(self, key: str, security: int, day: date) -> str | None:
        values = self.attributes.get(key, {}).get(security, ())
        known = bisect_right(values, day, key=lambda dated: dated[0])
        return values[known - 1][1] if known else None

    def sector(self, security: int, day: date) -> str | None:
        return self.attribute("sector", security, day)

    def latest_caps(self, securities: Sequence[int], month: Month) -> dict[int, Cap]:
        """The latest caps or index weights before `month`: whichever are newer, never a mixture."""
        known = {security: self._caps_before(security, month) for security in securities}
        newest = max((caps[-1] for caps in known.values() if caps), default=None)
        found = {}
        for security, caps in known.items():
            alike = (cap for cap in reversed(caps) if newest and cap.is_weight == newest.is_weight)
            if cap := next(alike, None):
                found[security] = cap
        return found

    def sizes(self, securities: Sequence[int], month: Month) -> Floats:
        """The values of `latest_caps`, with NaN for a security that has none."""
        caps = self.latest_caps(securities, month)
        return np.array([caps[s].value if s in caps else np.nan for s in securities])

    @cached_property
    def outcomes(self) -> Floats:
        """What a holder earned, with hindsight; 0 where nothing is known.

        A name with no close cannot be sold, so its month also bears the step to its next price or
        its delisting. A decision must not read this.
        """
        return _compounded(np.nan_to_num(self.realised), self.after_halts)

    @cached_property
    def outcomes_if_accepted(self) -> Floats:
        return _compounded(self.outcomes.copy(), self.suspect_returns)

    @cached_property
    def currency_codes(self) -> frozenset[str]:
        return frozenset(currency.code for currency in self.currencies.values())

    @cached_property
    def identifiers(self) -> dict[int, str]:
        """Each security's first ticker: the same in any database, and after any ticker change."""
        return {security: listings[0].symbol for security, listings in self.listings.items()}

    @cached_property
    def _ranks(self) -> dict[int, int]:
        firsts = sorted(
            (own[0].symbol, own[0].span, security) for security, own in self.listings.items()
        )
        return {security: rank for rank, (*_, security) in enumerate(firsts)}

    @cached_property
    def _by_symbol(self) -> dict[str, list[Listing]]:
        found: dict[str, list[Listing]] = {}
        for listing in sorted(listing for own in self.listings.values() for listing in own):
            found.setdefault(listing.symbol, []).append(listing)
        return found

    @cached_property
    def _securities(self) -> NDArray[np.int64]:
        return np.fromiter(self.columns, dtype=np.int64)

    def _known(self, rows: slice, calendar: str | None) -> Flags:
        return self.daily[calendar].known[rows] if calendar else ~np.isnan(self.returns[rows])

    def _where(self, flags: Flags) -> frozenset[int]:
        return frozenset(self._securities[flags].tolist())

    def _caps_before(self, security: int, month: Month) -> Sequence[Cap]:
        caps = self.caps.get(security, ())
        return caps[: bisect_left(caps, (month.first_day,))]


def suspect_cells(returns: Floats, suspects: Flags) -> dict[tuple[int, int], float]:
    """The suspect returns that are known, by row and column."""
    cells = np.argwhere(suspects & ~np.isnan(returns)).tolist()
    return {(row, column): float(returns[row, column]) for row, column in cells}


def caps_in_base(caps: Mapping[int, list[Cap]], conversion: Conversion) -> dict[int, list[Cap]]:
    """A capitalisation that lacks a rate becomes NaN, as an unknown one is."""
    found = {}
    for security, own in caps.items():
        prices = conversion.price(security, as_dates([cap.day for cap in own])).tolist()
        pairs = zip(own, prices, strict=True)
        found[security] = [c if c.is_weight else _in_base(c, x, conversion) for c, x in pairs]
    return found


def _in_base(cap: Cap, price: float, conversion: Conversion) -> Cap:
    stated = None
    if code := currency_of(cap.unit):
        [rate] = conversion.rates.price(code, conversion.base or code, as_dates([cap.day]))
        stated = cap.value * rate / (100 if is_hundredth(cap.unit) else 1)
    return cap._replace(value=cap.value * price, stated_value=stated)


def compound_delistings(
    realised: Floats, scope: Scope, delistings: Iterable[tuple[int, tuple[date, float | None]]]
) -> None:
    """Compound each delisting return into `realised`. `delistings` has (column, (day, return))."""
    for column, (day, value) in delistings:
        row = scope.row(day)
        if value is not None and 0 <= row < len(realised):
            realised[row, column] = (1 + np.nan_to_num(realised[row, column])) * (1 + value) - 1


def halts(closes: Flags) -> list[tuple[int, int]]:
    """The row and column of each month that has no close, though the month before had one."""
    return [(row + 1, column) for row, column in np.argwhere(closes[:-1] & ~closes[1:]).tolist()]


def _compounded(returns: Floats, further: Mapping[tuple[int, int], float]) -> Floats:
    for cell, value in further.items():
        returns[cell] = (1 + returns[cell]) * (1 + value) - 1
    return returns
