"""All that a backtest is given, and the snapshot that it makes."""

from collections.abc import Callable, Container, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from allocator.api.backtesting.attributes import Values
from allocator.api.backtesting.prices import Prices
from allocator.api.backtesting.tables import Importer
from allocator.errors import InvalidInput, some
from allocator.market.assembly import assemble, monthly_changes, session_returns
from allocator.market.calendars.months import Month
from allocator.market.currencies.conversion import Conversion, Currency
from allocator.market.currencies.rates import Rates
from allocator.market.prices.in_memory import Delisting, InMemoryPrices
from allocator.market.prices.series import Clock, Series
from allocator.market.securities.spells import ALL_TIME, Span
from allocator.market.snapshot import Cap, Scope, Snapshot, caps_in_base
from allocator.strategy.settings import Settings
from allocator.strategy.universe import are_many


@dataclass(frozen=True)
class Inputs:
    """Each mapping is by symbol, or by the name of an attribute, a factor or a benchmark."""

    settings: Settings
    importer: Importer
    prices: Prices
    members: Mapping[str, list[Span]] | None
    delistings: Mapping[str, Delisting]
    attributes: Mapping[str, Values]
    caps: Mapping[str, list[Cap]]
    factors: Mapping[str, Mapping[Month, float]]
    benchmarks: Mapping[str, Series]
    is_accepted: Callable[[str, Month], bool]
    currencies: Mapping[str, Currency]
    rates: Rates

    @cached_property
    def securities(self) -> dict[str, InMemoryPrices]:
        """The linked prices of each symbol that the strategy might choose or track."""
        wanted = self.settings.symbols or self._spells
        read = self.prices.series.keys() & {*wanted, *self.settings.tracked_symbols}
        listed = {symbol: self._while_listed(symbol) for symbol in sorted(read)}
        found = {
            symbol: self._linked(symbol, series, self.prices.adjusted)
            for symbol, series in listed.items()
            if len(series.days)
        }
        if found.keys().isdisjoint(wanted):
            raise InvalidInput(
                f"prices has none of the {'symbols' if self.settings.symbols else 'members'} "
                f"({some(wanted)}), but {some(self.prices.series)}: spell the two alike."
            )
        return found

    @cached_property
    def first_priced(self) -> Month:
        return Month.of(min(own.series.days[0] for own in self.securities.values()).item())

    @cached_property
    def last_closed(self) -> Month:
        """The last month for which most symbols have a close. A download may end on uneven days."""
        days = [own.months.days[own.months.closes] for own in self.securities.values()]
        months, counts = np.unique(np.concatenate(days).astype("M8[M]"), return_counts=True)
        if 1 not in np.diff(months).astype(int):
            raise InvalidInput(
                "prices has no two month ends in a row, so it gives no monthly return: pass daily "
                "prices, or each month's last."
            )
        is_ragged = are_many(counts[-2] - counts[-1], counts[-2])
        return Month.of(months[-2 if is_ragged else -1].item())

    def snapshot(self, scope: Scope) -> Snapshot:
        securities = self.securities | self._unpriced_members()

        def numbered(values: Mapping[str, Any]) -> dict[int, Any]:
            return {n: values[symbol] for n, symbol in enumerate(securities) if symbol in values}

        spells = [(n, span) for n, own in numbered(self._spells).items() for span in own]
        months = scope.first.through(scope.last)
        conversion = partial(Conversion, scope.base_currency, rates=self.rates)
        of_securities = conversion(numbered(self.currencies))
        return replace(
            assemble(scope, securities, self.delistings, of_securities),
            memberships={self.settings.index: spells},
            attributes={key: numbered(values) for key, values in self.attributes.items()},
            caps=caps_in_base(numbered(self.caps), of_securities),
            factors={
                name: np.array([own.get(month, np.nan) for month in months])
                for name, own in self.factors.items()
            },
            benchmarks={
                name: monthly_changes(
                    self._linked(name, levels, adjusted=True),
                    scope,
                    conversion({0: self.currencies[name]}),
                )
                for name, levels in self.benchmarks.items()
            },
        )

    def with_days(self, market: Snapshot, wanted: Container[int]) -> Snapshot | None:
        """The market with daily returns of those securities; None if their prices are monthly."""
        if (calendar := self.settings.calendar) in market.daily:
            return market
        own = {n: prices for n, prices in enumerate(self.securities.values()) if n in wanted}
        if all(len(x.series.days) == len(x.series.month_ends) for x in own.values()):
            return None
        conversion = Conversion(market.scope.base_currency, market.currencies, self.rates)
        daily = session_returns(own, len(self.securities), calendar, market.scope, conversion)
        return replace(market, daily={calendar: daily})

    def is_member(self, symbol: str, first: Month, last: Month) -> bool:
        """Whether the symbol is a member in any month from `first` to `last`."""
        period = Span(first.first_day, (last + 1).first_day)
        return first <= last and any(map(period.overlaps, self._spells.get(symbol, ())))

    def warnings(self, start: Month, end: Month) -> Iterator[str]:
        """Warnings about input that can be used, but is probably not what was meant."""
        wanted = self.settings.names.union(self.prices.labels if self.members is None else ())
        if unknown := wanted - self.prices.series.keys():
            yield f"There are no prices for {some(unknown)}."
        members = {symbol for symbol in self._spells if self.is_member(symbol, start, end)}
        if absent := members - self.prices.series.keys():
            yield (
                f"{len(absent)} of the {len(members)} members have no prices and are never chosen, "
                f"which may flatter the result: {some(absent)}."
            )
        whole = self.prices.series
        if cut := [
            s for s, own in self.securities.items() if len(own.series.days) < len(whole[s].days)
        ]:
            yield (
                f"The prices of {some(cut)} after the month of delisting were left out. If they "
                "are another company's, give it a symbol of its own."
            )

    @cached_property
    def _spells(self) -> Mapping[str, list[Span]]:
        everyone = {symbol: [ALL_TIME] for symbol in self.prices.series}
        return everyone if self.members is None else self.members

    def _unpriced_members(self) -> dict[str, InMemoryPrices]:
        """They count in the share of the index that the tracked portfolio leaves out."""
        members = (self.settings.symbols or self._spells) if self.settings.track == "caps" else ()
        empty = Series(np.empty(0, "M8[D]"), np.empty(0))
        return {
            s: self._linked(s, empty, True) for s in sorted({*members} - self.securities.keys())
        }

    def _while_listed(self, symbol: str) -> Series:
        series = self.prices.series[symbol]
        if symbol not in self.delistings:
            return series
        after = (Month.of(self.delistings[symbol].day) + 1).first_day
        end = np.searchsorted(series.days, np.datetime64(after))
        return Series(series.days[:end], series.values[:end])

    def _linked(self, symbol: str, series: Series, adjusted: bool) -> InMemoryPrices:
        clock = Clock(self.importer.calendar_of(symbol), self.importer.today)
        return InMemoryPrices(series, clock, adjusted, partial(self.is_accepted, symbol))
