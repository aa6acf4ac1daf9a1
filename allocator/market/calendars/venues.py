"""Which exchange each ticker trades on."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from allocator.market.calendars.calendar import Calendar, trading_calendar
from allocator.market.calendars.exchanges import ALSO_CLASSES, exchange_by_suffix


@dataclass(frozen=True)
class Venues:
    """A ticker's exchange comes from its suffix, else from an import, else from its strategies."""

    given: Mapping[str, str] = field(default_factory=dict)  # the calendar from an import, by symbol
    listed: Mapping[str, str] = field(default_factory=dict)  # its strategies' calendar, by symbol
    legacy: frozenset[str] = (
        frozenset()
    )  # symbols in which a release before 0.3 left a vendor's code

    def known(self, symbol: str) -> str:
        """The name of the symbol's calendar; empty if nothing settles it."""
        suffixed, given = exchange_by_suffix(symbol), self.given.get(symbol)
        if not symbol.endswith(ALSO_CLASSES):
            return suffixed or given or self.listed.get(symbol, "")
        if given == "NYSE":
            return given
        return suffixed if given or self.listed.get(symbol) == suffixed else ""

    def calendar(self, symbol: str, default: str = "NYSE") -> Calendar:
        return trading_calendar(self.known(symbol) or exchange_by_suffix(symbol) or default)
