"""Securities' prices and returns, read and written together."""

from collections.abc import Iterable
from datetime import date

from allocator.market.gates import Period
from allocator.market.linking import Price
from allocator.market.months import Month
from allocator.store.imports.versions import PRICES, RETURNS, VersionWriter


class Histories:
    """Change `periods` and `prices`, then `save`."""

    def __init__(self, writer: VersionWriter, securities: Iterable[int]) -> None:
        self._writer = writer
        wanted = list(securities)
        self._returns, self._prices = writer.read(RETURNS, wanted), writer.read(PRICES, wanted)
        self.periods: dict[int, dict[Month, Period]] = {
            security: {Month.of(row[0]): Period(*row[1:]) for row in self._returns[security]}
            for security in wanted
        }
        self.prices: dict[int, dict[date, Price]] = {
            security: {row[0]: Price(*row[1:]) for row in self._prices[security]}
            for security in wanted
        }

    def save(self) -> None:
        prices = {
            s: {(day, *price) for day, price in own.items()} for s, own in self.prices.items()
        }
        returns = {
            security: {(month.first_day, *period) for month, period in own.items()}
            for security, own in self.periods.items()
        }
        self._writer.write(PRICES, self._prices, prices)
        self._writer.write(RETURNS, self._returns, returns)
