"""Which names may be chosen in a month, and why any other may not."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from functools import cached_property

from allocator.errors import give, supply
from allocator.market.calendars.calendar import trading_calendar
from allocator.market.calendars.months import Month
from allocator.market.snapshot import Snapshot
from allocator.strategy.settings import Settings

LONGER_HISTORY = supply("Import older prices", "prices") + give(
    ", or lower window_years or min_history_months.", "window_years"
)


@dataclass(frozen=True)
class Candidates:
    month: Month
    trade_date: date
    market: Snapshot
    settings: Settings
    members: frozenset[int]  # of the index, or of the list
    delisted: frozenset[int]
    excluded: frozenset[int]

    @classmethod
    def of(
        cls, month: Month, market: Snapshot, settings: Settings, trade_date: date | None = None
    ) -> "Candidates":
        day = trade_date or trading_calendar(settings.calendar).first_session(month)
        listed = _resolve(settings.symbols, market, settings)
        members = listed if settings.symbols else market.members(settings.index, day)
        excluded = _resolve(settings.constraints.exclude, market, settings)
        return cls(month, day, market, settings, members, market.delisted_before(day), excluded)

    @cached_property
    def wanted(self) -> frozenset[int]:
        """The names that are eligible if they have the data."""
        return self.members - (self.delisted | self.excluded)

    @cached_property
    def eligible(self) -> frozenset[int]:
        return self.wanted & self._with_history(self.settings.daily_calendar)

    @cached_property
    def tracked(self) -> frozenset[int]:
        """The names that are tracked if they have the data, whether they may be held or not."""
        settings = self.settings
        listed = _resolve(sorted(settings.tracked_symbols), self.market, settings)
        return (self.members if settings.track == "caps" else listed) - self.delisted

    @cached_property
    def trackable(self) -> frozenset[int]:
        return self.tracked & self._with_history(self.settings.daily_calendar)

    @cached_property
    def lacking_days(self) -> frozenset[int]:
        """The names that would be eligible if they had daily prices."""
        if not self.settings.daily_calendar:
            return frozenset()
        return self.wanted & self._with_history(None) - self.eligible

    def symbols(self, securities: Iterable[int]) -> list[str]:
        return [self.market.symbol(security, self.trade_date) for security in securities]

    def exit_reason(self, security: int) -> str:
        if security in self.delisted:
            return "delisted"
        if security not in self.members and not self.settings.symbols:
            return "left_index"
        if security not in self.wanted:
            return "excluded"
        if self.market.has_suspect(security, self.month, self.settings.window_months):
            return "suspect_price"
        return "size_reduced" if security in self.eligible else "missing_price"

    def why_not_chosen(self, symbol: str) -> str:
        """A sentence about a name in the settings, with what would bring it in."""
        security = meant_by(symbol, self.market, self.settings)
        match None if security is None else self.exit_reason(security):
            case "left_index":
                why = f"is not in the index on {self.trade_date}: list the names in symbols"
            case "excluded":
                why = "is in exclude, or not in symbols"
            case "size_reduced":
                why = 'was not drawn: set size = "all", or list the names in symbols'
            case _:
                return self.why_unusable(symbol)
        return f"{symbol} {why}."

    def why_unusable(self, symbol: str) -> str:
        """A sentence about what the data of a name in the settings lacks."""
        if (security := meant_by(symbol, self.market, self.settings)) is None:
            remedy = supply(", and import its prices or add a feed", "prices")
            why = "has no data: check its spelling" + remedy
        elif security in self.delisted:
            why = f"was delisted on {self.market.delistings[security]}"
        elif self.market.has_suspect(security, self.month, self.settings.window_months):
            why = "has a suspect return: " + give("review it with `allocator data check`", "accept")
        else:
            why = self._lacking_history(security)
        return f"{symbol} " + why + "."

    def _with_history(self, calendar: str | None) -> frozenset[int]:
        months, least = self.settings.window_months, self.settings.history_months
        return self.market.with_history(self.month, months, least, calendar)

    def _lacking_history(self, security: int) -> str:
        known = self.market.months_known(self.month, self.settings.window_months, [security])
        if not known[-1]:
            remedy = supply("import its prices", "prices")
            return f"has no usable return for {self.month - 1}: " + remedy
        if security in self._with_history(None):
            remedy = supply("import its daily prices", "prices")
            return "has monthly returns but too few days: " + remedy
        has = int(known.sum())
        way_in = f"min_history_months = {has} brings it in" if has > 1 else "it is too young"
        return f"has {has} of the {self.settings.history_months} monthly returns needed: {way_in}"


def meant_by(symbol: str, market: Snapshot, settings: Settings) -> int | None:
    """The security that a symbol in the settings stands for."""
    return market.holder(symbol, settings.day_named(symbol))


def _resolve(symbols: Iterable[str], market: Snapshot, settings: Settings) -> frozenset[int]:
    return market.holders(tuple([(symbol, settings.day_named(symbol)) for symbol in symbols]))
