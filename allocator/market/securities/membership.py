"""An index's history, built up from intervals, change logs and lists in any order."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import date, timedelta
from typing import NamedTuple

from allocator.market.securities.spells import ALWAYS, FOREVER, Span, difference, union


class UnmatchedExit(NamedTuple):
    """The exit of a name that was not known to be in the index."""

    security: int
    day: date
    is_repeat: bool  # it had left before


class Membership:
    def __init__(
        self,
        spells: Mapping[int, Iterable[Span]],
        list_days: Iterable[date],
        log_start: date | None = None,
    ) -> None:
        self.spells = defaultdict(list, {security: union(own) for security, own in spells.items()})
        self.list_days = set(list_days)  # days on which the whole index is known
        self.log_start = log_start  # set while only the names that changed since then are known

    def members(self, day: date) -> set[int]:
        return {security for security in self.spells if self._is_member(security, day)}

    def apply_intervals(self, intervals: Mapping[int, list[Span]]) -> None:
        """An interval replaces the stored spells of its security that it overlaps."""
        for security, given in intervals.items():
            kept = [old for old in self.spells[security] if not any(map(old.overlaps, given))]
            self.spells[security] = union(kept + given)
            self.log_start = None

    def apply_changes(self, changes: Iterable[tuple[date, bool, int]]) -> list[UnmatchedExit]:
        """Apply entries (True) and exits. Each holds until the next known change or list."""
        ordered = sorted(changes)
        if ordered and not self.members(ordered[0][0]):
            self._backdate_unlogged_members(ordered[0][0], {security for *_, security in ordered})
        logged: set[int] = set()
        unmatched = []
        for day, joins, security in ordered:
            is_first = security not in logged
            logged.add(security)
            earlier = any(span.first < day for span in self.spells[security])
            if not (joins or self._is_member(security, day - timedelta(1))):
                unmatched.append(UnmatchedExit(security, day, is_repeat=earlier or not is_first))
            if is_first and not joins and not earlier:
                # It left without having joined, so it was in when the log began.
                self._set(security, Span(ordered[0][0], day), True)
            self._set_from(security, day, joins)
        return unmatched

    def apply_list(self, day: date, members: Mapping[int, date | None]) -> None:
        """Apply one day's full list, which gives each member's day of entry if that is known."""
        for security in self.members(day) ^ members.keys():
            self._set_from(security, day, security in members)
            is_unlogged = security in members and self.spells[security][0].first == day
            if since := members.get(security) or (self.log_start if is_unlogged else None):
                left = (span.end for span in self.spells[security] if span.end < day)
                last_exit = max(left, default=ALWAYS)
                if since >= last_exit:
                    self._set(security, Span(since, day), True)
        self.list_days.add(day)
        if self.log_start and self.log_start < day:
            self.log_start = None

    def _backdate_unlogged_members(self, start: date, logged: set[int]) -> None:
        """A member of the next list that the log never mentions was in from the log's start."""
        if listed := min((day for day in self.list_days if day > start), default=None):
            for security in self.members(listed) - logged:
                if self.spells[security][0].first == listed:
                    self._set(security, Span(start, listed), True)
        elif not self.list_days:
            self.log_start = start

    def _is_member(self, security: int, day: date) -> bool:
        return any(span.covers(day) for span in self.spells[security])

    def _set_from(self, security: int, day: date, member: bool) -> None:
        known = (*self.list_days, *(edge for span in self.spells[security] for edge in span))
        end = min((later for later in known if later > day), default=FOREVER)
        self._set(security, Span(day, end), member)

    def _set(self, security: int, span: Span, member: bool) -> None:
        spells = self.spells[security]
        self.spells[security] = union([*spells, span]) if member else difference(spells, span)
