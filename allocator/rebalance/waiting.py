"""Whether a decided month must wait for data that may still come."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np

from allocator.errors import Blocked, some, supply
from allocator.market.calendars.calendar import trading_calendar
from allocator.market.calendars.months import Month
from allocator.market.snapshot import Snapshot
from allocator.model.interface import Note
from allocator.strategy.candidates import Candidates, meant_by
from allocator.strategy.decision import Decision, Position
from allocator.strategy.settings import Settings
from allocator.strategy.universe import STALE_SHARE

_TWIN_MONTHS = 6
_TWIN_GAP = 1e-4  # two share classes differ by more in a typical month


@dataclass(frozen=True)
class Readiness:
    decision: Decision
    market: Snapshot
    settings: Settings
    is_first: bool  # no published month comes before it
    today: date
    unfetched: Mapping[str, date | None]  # unfetched symbols, each with its last close

    def checked(self) -> Decision:
        """The decision, with any warnings that remain. Raises `Blocked` if it must wait."""
        self._require_most_names()
        twins = tuple(self._possible_ticker_changes())
        sessions = trading_calendar(self.settings.calendar).sessions(self.decision.month)
        release = sessions[min(self.settings.grace_days, len(sessions) - 1)]
        if self.today < release and (reasons := " ".join(self._reasons_to_wait(twins))):
            raise Blocked(f"{reasons} Otherwise the month goes ahead on {release}.")
        return replace(self.decision, notes=(*self.decision.notes, *twins))

    def _require_most_names(self) -> None:
        """No time limit applies: a month is never built on a part of its data."""
        names = len(self._candidates.wanted) + len(self._unknown)
        if len(self._not_fetched) > (0 if self.is_first else STALE_SHARE * names):
            raise Blocked(self._waiting_for_feed())
        takes_all = (
            self.settings.names_wanted is None or "too_few_candidates" in self.decision.flags
        )
        is_live = self.decision.month == Month.of(self.today) and self.settings.grace_days
        if is_live and self.is_first and takes_all and 2 * len(self._unpriced) >= names:
            raise Blocked(
                f"{len(self._unpriced)} of the {names} names have no close for {self._last_month} "
                f"({some(self._unpriced)}). Import their prices, or set grace_days = 0 to begin "
                "without them."
            )

    def _reasons_to_wait(self, twins: tuple[Note, ...]) -> Iterator[str]:
        """A vendor's hiccup must not sell a position, or keep a name out of a first month."""
        awaited = [leaver for leaver in self.decision.leavers if self._is_awaited(leaver)]
        if suspect := [leaver.symbol for leaver in awaited if self._is_suspect(leaver)]:
            yield (
                f"Waiting for {some(suspect)}: held, but with a suspect value. Review it with "
                "`allocator data check`."
            )
        if unpriced := [leaver.symbol for leaver in awaited if not self._is_suspect(leaver)]:
            yield (
                f"Waiting for {some(unpriced)}: held, but with no close for {self._last_month}. "
                "Import the prices. If they have ended, say why with `allocator import delistings` "
                "or, for a new ticker, `allocator import symbols`."
            )
        if dayless := self._candidates.lacking_days & {p.security for p in self.decision.leavers}:
            names = some(self._candidates.symbols(dayless))
            yield f"Waiting for {names}: held, but with too few daily prices. Import them."
        if late := self._late_tracked():
            yield (
                f"Waiting for {some(late)}: tracked, but with no usable return for "
                f"{self._last_month}. Import the prices, or see `allocator data check`."
            )
        if self._not_fetched:
            yield self._waiting_for_feed()
        if self.is_first and (late := self._late()):
            yield f"Waiting for {some(late)}: no close for {self._last_month}. Import the prices."
        for note in (*self.decision.notes, *twins):
            is_cut_short = note.code == "early_close" and 2 * (note.applied or 0) <= (
                note.requested or 0
            )
            if is_cut_short or note in twins:
                yield f"Waiting for data. {note.message} Import what is missing."

    def _waiting_for_feed(self) -> str:
        return (
            f"Waiting for {some(self._not_fetched)}: a feed has yet to fetch the prices, and tries "
            "again at every pass. See `allocator feed list`, import them, or add them to "
            "constraints.exclude."
        )

    def _is_awaited(self, leaver: Position) -> bool:
        """Whether a late price or a review could keep the leaver, or change what it fetched."""
        month, market = self.decision.month, self.market
        if leaver.reason == "outside_strategy" and leaver.security not in market.closed(month - 2):
            return False
        if self._is_suspect(leaver):
            return True
        return leaver.reason != "delisted" and leaver.security not in market.closed(month - 1)

    def _is_suspect(self, leaver: Position) -> bool:
        last_month = self.market.has_suspect(leaver.security, self.decision.month, 1)
        return leaver.reason == "suspect_price" or last_month

    def _late(self) -> list[str]:
        """An index often has members that the vendor does not cover, which are not waited for."""
        if self.settings.symbols:
            return self._unpriced
        expected = self._candidates.wanted & self.market.closed(self._last_month - 1)
        return self._candidates.symbols(expected - self.market.closed(self._last_month))

    def _late_tracked(self) -> list[str]:
        """The members that drop out of the tracked portfolio for want of last month's data."""
        candidates, settings, market = self._candidates, self.settings, self.market
        if settings.track != "caps":
            return []
        needs = settings.window_months - 1, settings.history_months - 1, settings.daily_calendar
        expected = candidates.tracked & market.with_history(self._last_month, *needs)
        leavers = {leaver.security for leaver in self.decision.leavers}  # named already
        return candidates.symbols(expected - candidates.trackable - leavers)

    def _possible_ticker_changes(self) -> Iterator[Note]:
        """A name that left the index, while a member has its past under another ticker."""
        leavers = [p for p in self.decision.leavers if p.reason == "left_index"]
        members = sorted(self._candidates.members) if leavers else []
        remedy = "If the ticker changed, `allocator import symbols` spares the trade."
        for leaver in leavers:
            past = self.market.window(self.decision.month, 12, [leaver.security, *members])
            gaps = np.abs(past[:, 1:] - past[:, :1])
            alike = ((gaps < _TWIN_GAP) & (past[:, :1] != 0)).sum(axis=0) >= _TWIN_MONTHS
            for twin in self._candidates.symbols(np.array(members)[alike].tolist()):
                message = (
                    f"{leaver.symbol} left the index, and the member {twin} has the same past "
                    "returns. " + supply(remedy, "symbols")
                )
                yield Note("warning", "possible_ticker_change", message)

    def _needed(self, symbol: str) -> date:
        """Last month's last session, at the symbol's own exchange."""
        return self.market.venues.calendar(symbol, self.settings.calendar).last_session(
            self._last_month
        )

    @property
    def _last_month(self) -> Month:
        return self.decision.month - 1

    @cached_property
    def _candidates(self) -> Candidates:
        return Candidates.of(self.decision.month, self.market, self.settings)

    @cached_property
    def _unknown(self) -> list[str]:
        """Listed symbols that no import has mentioned."""
        listed = {*self.settings.symbols} - {*self.settings.constraints.exclude}
        return [s for s in listed if meant_by(s, self.market, self.settings) is None]

    @cached_property
    def _unpriced(self) -> list[str]:
        unclosed = self._candidates.wanted - self.market.closed(self._last_month)
        return self._unknown + self._candidates.symbols(unclosed)

    @cached_property
    def _not_fetched(self) -> list[str]:
        """The names that this month wants, and whose prices a feed has not fetched yet."""
        if not self.unfetched:
            return []
        missing = {s for s, day in self.unfetched.items() if day is None or day < self._needed(s)}
        read = self._candidates.wanted | (self._candidates.tracked - self._candidates.excluded)
        tickers = {s: self.market.symbol(s, self.today) for s in read}
        missing |= {tickers[s] for s in self._candidates.lacking_days} & self.unfetched.keys()
        return sorted(missing.intersection([*self._unknown, *tickers.values()]))
