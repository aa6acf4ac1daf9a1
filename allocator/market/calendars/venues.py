"""Which exchange each ticker trades on."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from allocator.market.calendars.calendar import Calendar, trading_calendar
from allocator.market.calendars.exchanges import ALSO_CLASSES, exchange_by_suffix


@dataclass(frozen=True)
class Venues:
    """A ticker's suffix counts first, then what an import said of it, and then its strategies."""

    said: Mapping[str, str] = field(default_factory=dict)  # by symbol
    listed: Mapping[str, str] = field(default_factory=dict)  # its strategies' calendar, by symbol

    def known(self, symbol: str) -> str:
        """Empty if nothing settles it."""
        suffixed, said = exchange_by_suffix(symbol), self.said.get(symbol)
        if not symbol.endswith(ALSO_CLASSES):
            return suffixed or said or self.listed.get(symbol, "")
        if said == "NYSE":
            return said
        return suffixed if said or self.listed.get(symbol) == suffixed else ""

    def calendar(self, symbol: str, default: str = "NYSE") -> Calendar:
        return trading_calendar(self.known(symbol) or exchange_by_suffix(symbol) or default)
