"""The price of one currency in another on any day, from the pairs that are known.

The SQL function exchange_rate is its twin.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from allocator.market.prices.days import Dates, Floats

OLDEST = np.timedelta64(7, "D")  # a rate serves for this long


class Pair(NamedTuple):
    """The rates of a pair such as EURUSD, which is dollars for one euro."""

    days: Dates  # rising
    rates: Floats
    versions: NDArray[np.int64]  # the import of each rate


class Rates:
    def __init__(self, pairs: Mapping[str, Pair]) -> None:
        self._pairs = {name: pair for name, pair in pairs.items() if len(pair.days)}
        ends = [day for pair in self._pairs.values() for day in pair.days[[0, -1]]]
        self._days: Dates = (
            np.arange(min(ends), max(ends) + OLDEST + 1) if ends else np.empty(0, "M8[D]")
        )
        self._prices: dict[str, Floats] = {}

    def price(self, currency: str, base: str, days: Dates) -> Floats:
        """One unit of the currency in the base currency on each day; NaN where that is unknown."""
        if currency == base:
            return np.ones(days.shape)
        if not len(self._days):
            return np.full(days.shape, np.nan)
        rows = (days - self._days[0]).astype(np.int64)  # NaT becomes the least integer
        table = np.append(self._by_day(currency, base), np.nan)
        return table[np.where((rows >= 0) & (rows < len(table)), rows, -1)]

    def first_day(self, currency: str, base: str) -> np.datetime64 | None:
        """The first day on which the currency has a price, if it ever has."""
        known = self._days[~np.isnan(self._by_day(currency, base))]
        return known[0] if len(known) else None

    def _by_day(self, currency: str, base: str) -> Floats:
        """The direct rate; or else a cross, of two rates from one import if there is one."""
        if (name := currency + base) not in self._prices:
            prices, _ = self._leg(currency, base)
            others = third_currencies(self._pairs, currency, base)
            crosses = [(self._leg(currency, via), self._leg(via, base)) for via in others]
            for must_match in True, False:
                for (first, one), (second, other) in crosses:
                    is_wanted = np.isnan(prices) & ((one == other) | (not must_match))
                    prices = np.where(is_wanted, first * second, prices)
            self._prices[name] = prices
        return self._prices[name]

    def _leg(self, one: str, other: str) -> tuple[Floats, NDArray[np.int64]]:
        """For each day, the newest rate of the pair either way up, and its import."""
        rates, versions = np.full(len(self._days), np.nan), np.zeros(len(self._days), np.int64)
        ages = np.full(len(self._days), OLDEST + 1)
        for name, is_inverse in (one + other, False), (other + one, True):
            if pair := self._pairs.get(name):
                rows = np.searchsorted(pair.days, self._days, "right") - 1
                is_newer = (rows >= 0) & ((age := self._days - pair.days[rows]) < ages)
                rows, ages = rows[is_newer], np.where(is_newer, age, ages)
                rates[is_newer] = 1 / pair.rates[rows] if is_inverse else pair.rates[rows]
                versions[is_newer] = pair.versions[rows]
        return rates, versions


def in_words(pair: str, rate: float) -> str:
    """Such as 1 EUR = 1.08 USD."""
    digits = np.format_float_positional(rate, precision=7, fractional=False, trim="-")
    return f"1 {pair[:3]} = {digits} {pair[3:]}"


def third_currencies(pairs: Iterable[str], currency: str, base: str) -> list[str]:
    """The currencies through which the two can be crossed, in alphabetical order."""
    legs = {leg for name in pairs for leg in ((name[:3], name[3:]), (name[3:], name[:3]))}
    return sorted(via for one, via in legs if one == currency and (via, base) in legs)
