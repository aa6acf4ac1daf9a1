"""An index's history, built up from intervals, change logs and lists in any order."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import date

from allocator.market.spells import ALWAYS, FOREVER, Span, difference, union


class Membership:
    def __init__(self, spells: Mapping[int, Iterable[Span]], list_days: Iterable[date]) -> None:
        self.spells = defaultdict(list, {security: union(own) for security, own in spells.items()})
        self.list_days = set(list_days)  # days on which the whole index is known

    def members(self, day: date) -> set[int]:
        return {security for security in self.spells if self._is_member(security, day)}

    def apply_intervals(self, intervals: Mapping[int, list[Span]]) -> None:
        """An interval replaces the stored spells of its security that it overlaps."""
        for security, given in intervals.items():
            kept = [old for old in self.spells[security] if not any(map(old.overlaps, given))]
            self.spells[security] = union(kept + given)

    def apply_changes(self, changes: Iterable[tuple[date, bool, int]]) -> None:
        """Entries (True) and exits, each of which holds until something later is known."""
        ordered = sorted(changes)
        logged: set[int] = set()
        for day, joins, security in ordered:
            is_first = security not in logged
            logged.add(security)
            earlier = any(span.first < day for span in self.spells[security])
            if is_first and not joins and not earlier:
                # It left without having joined, so it was in when the log began.
                self._set(security, Span(ordered[0][0], day), True)
            self._set_from(security, day, joins)

    def apply_list(self, day: date, members: Mapping[int, date | None]) -> None:
        """The whole index on one day, each member with its day of entry if that is known."""
        for security in self.members(day) ^ members.keys():
            self._set_from(security, day, security in members)
            if since := members.get(security):
                left = (span.end for span in self.spells[security] if span.end < day)
                last_exit = max(left, default=ALWAYS)
                if since >= last_exit:
                    self._set(security, Span(since, day), True)
        self.list_days.add(day)

    def _is_member(self, security: int, day: date) -> bool:
        return any(span.covers(day) for span in self.spells[security])

    def _set_from(self, security: int, day: date, member: bool) -> None:
        known = (*self.list_days, *(edge for span in self.spells[security] for edge in span))
        end = min((later for later in known if later > day), default=FOREVER)
        self._set(security, Span(day, end), member)

    def _set(self, security: int, span: Span, member: bool) -> None:
        spells = self.spells[security]
        self.spells[security] = union([*spells, span]) if member else difference(spells, span)
