"""Applying the small kinds of file: symbols, delistings, attributes, factors and membership."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from datetime import date, timedelta
from itertools import groupby, pairwise
from typing import Any

from allocator.errors import InvalidInput
from allocator.ingest.batches import Batch, Options, Shape
from allocator.market.calendars.months import Month
from allocator.market.securities.membership import Membership
from allocator.market.securities.spells import ALWAYS, FOREVER, Span
from allocator.model.coerce import attribute_key
from allocator.model.limits.constraints import SECTOR
from allocator.store.imports.master import CORRECTION, Master, permno_id
from allocator.store.imports.versions import (
    ATTRIBUTES,
    CONSTITUENTS,
    DELISTINGS,
    FACTORS,
    LISTS,
    SECTORS,
    VersionWriter,
)

Fact = dict[str, Any]  # a row of a batch, with None for what is missing, its `file` and `place`
_MOST_TURNOVER = 0.5  # a list that drops more of an index than this is likely cut short
_NEVER_JOINED = "An exit with no entry before it is taken for a member since the log began"
_LEFT_AGAIN = (
    "A second exit with no entry between changes nothing. "
    "Add the entry; or, if the ticker passed to another company, import symbols"
)


def facts_in(batch: Batch) -> list[Fact]:
    file = batch.source
    return [row | {"file": file, "place": f"{file} line {row['line']}"} for row in batch.records()]


class FactImport:
    def __init__(self, writer: VersionWriter, master: Master, options: Options) -> None:
        self.writer = writer
        self.master = master
        self.today, self.calendar_of = options.today, options.calendar_of

    def apply(self, facts: dict[Shape, list[Fact]]) -> None:
        steps = {
            Shape.LISTINGS: self._listings,
            Shape.RENAMES: self._renames,
            Shape.DELISTINGS: self._delistings,
            Shape.SECTORS: self._sectors,
            Shape.ATTRIBUTES: self._attributes,
            Shape.FACTORS: self._factors,
        }
        for shape, step in steps.items():
            if facts.get(shape):
                step(facts[shape])

    def apply_membership(self, facts: dict[Shape, list[Fact]], index: str, replace: bool) -> None:
        old, old_days = self.writer.read(CONSTITUENTS), self.writer.read(LISTS, [index])
        stored = {s: [Span(*row[1:]) for row in rows if row[0] == index] for s, rows in old.items()}
        known_days = [day for day, is_whole in old_days[index] if is_whole]
        log_start = min((day for day, is_whole in old_days[index] if not is_whole), default=None)
        membership = Membership({}, ()) if replace else Membership(stored, known_days, log_start)
        self._intervals(membership, facts.get(Shape.MEMBER_SPELLS, []))
        self._lists(membership, facts.get(Shape.MEMBER_LISTS, []))
        self._changes(membership, facts.get(Shape.MEMBER_CHANGES, []))
        new = {
            security: {row for row in old[security] if row[0] != index}
            | {(index, *span) for span in membership.spells[security]}
            for security in sorted({*stored, *membership.spells})
        }
        self.writer.write(CONSTITUENTS, old, new)
        days = {membership.log_start: False} | dict.fromkeys(membership.list_days, True)
        self.writer.write(LISTS, old_days, {index: {row for row in days.items() if row[0]}})

    def _security(self, fact: Fact, day: date) -> int:
        return self.master.security_during(
            fact["symbol"], fact["permno"], Span(day, day + timedelta(1))
        )

    def _intervals(self, membership: Membership, facts: list[Fact]) -> None:
        intervals = defaultdict(list)
        for fact in sorted(facts, key=_label):
            if (span := _span(fact)).first < span.end:
                intervals[self.master.security_during(fact["symbol"], fact["permno"], span)].append(
                    span
                )
        for security, spans in intervals.items():
            if any(one.overlaps(other) for one, other in pairwise(sorted(set(spans)))):
                self.writer.warn("Overlapping spells were joined", self.master.name(security))
        for security in membership.members(self.today) - intervals.keys() if facts else ():
            problem = "Not in the file, and still members (--replace drops them)"
            self.writer.warn(problem, self.master.name(security))
        membership.apply_intervals(intervals)

    def _lists(self, membership: Membership, facts: list[Fact]) -> None:
        for day, rows in groupby(
            sorted(facts, key=lambda f: (f["date"], _label(f))), lambda f: f["date"]
        ):
            listed = list(rows)
            members = {self._security(fact, day): fact["since"] for fact in listed}
            before = membership.members(day)
            if len(before) >= 10 and len(members) < _MOST_TURNOVER * len(before):
                raise InvalidInput(
                    f"{listed[0]['place']}: the list for {day} has {len(members)} members where "
                    f"the index had {len(before)}. Check that the file holds whole lists of "
                    "members. To drop the stored history in its favour, pass --replace."
                )
            if not before and any(members.values()):
                problem = "Before its date the index holds only names that survived, in the list of"
                self.writer.warn(problem, str(day))
            if day == self.today and not any(membership.spells.values()):
                # So that an index which starts from today's list can be decided this month.
                month = Month.of(day)
                members = {
                    security: since or month.first_day for security, since in members.items()
                }
                self.writer.warn(
                    "A first list is taken to hold from the start of its month", str(month)
                )
            membership.apply_list(day, members)

    def _changes(self, membership: Membership, facts: list[Fact]) -> None:
        def subject(fact: Fact) -> int:  # a leaver had the ticker on the day before its exit
            return self._security(fact, fact["date"] - timedelta(not fact["joins"]))

        if facts and not any(membership.spells.values()):
            problem = (
                "A change log omits the names that never changed. Import a list of members too"
            )
            self.writer.warn(problem, facts[0]["file"])
        changes = {(f["date"], f["joins"], subject(f)) for f in sorted(facts, key=_label)}
        for security, day, is_repeat in membership.apply_changes(changes):
            problem = _LEFT_AGAIN if is_repeat else _NEVER_JOINED
            self.writer.warn(problem, f"{self.master.name(security)} ({day})")

    def _listings(self, facts: list[Fact]) -> None:
        for fact in facts:
            fact["holder"] = (
                permno_id(fact["permno"]) if fact["permno"] else f"ID~{fact['company']}"
            )
        for same, other in ("symbol", "holder"), ("holder", "symbol"):
            ordered = sorted(facts, key=lambda fact: (fact[same], _span(fact)))
            for one, later in pairwise(ordered):
                clash = one[same] == later[same] and one[other] != later[other]
                if clash and one["end"] is None and _span(one).first < _span(later).first:
                    one["end"] = later["start"]
                elif clash and same == "holder" and _span(one).overlaps(_span(later)):
                    raise _conflict(one, later, f"{one['holder']} two tickers at once")
                elif clash and not one["permno"] and _span(one).overlaps(_span(later)):
                    raise _conflict(one, later, f"{one['symbol']} to two companies at once")
        for fact in sorted(facts, key=lambda fact: (_span(fact), fact["holder"])):
            if (span := _span(fact)).first < span.end and fact["symbol"]:
                self.master.claim(self.master.identified(fact["holder"]), fact["symbol"], span)

    def _renames(self, facts: list[Fact]) -> None:
        _one_each(facts, lambda fact: (fact["date"], fact["new"]), "old")
        changes = _one_each(facts, lambda fact: (fact["date"], fact["old"]), "new")
        for day, keys in groupby(sorted(changes), lambda key: key[0]):
            pairs = [(key[1], changes[key]["new"]) for key in keys]
            self.master.rename([(old, new) for old, new in pairs if old != new], day)

    def _delistings(self, facts: list[Fact]) -> None:
        given = _one_each(facts, lambda fact: (fact["date"], *_label(fact)), "delisting_return")
        for key in sorted(given):
            # Move it to a session: one dated just before a trade date would fall in no portfolio.
            calendar = self.calendar_of(given[key]["symbol"])
            fact = given[key] | {"date": calendar.session_by(given[key]["date"])}
            if not fact["permno"] and not self.master.tickers.of_symbol(fact["symbol"]):
                self.writer.warn("Delisted, but not otherwise known", fact["symbol"])
            security = self._corrected_delisting(fact) or self._security(fact, fact["date"])
            self.master.end_listing(security, fact["date"])
            row = fact["date"], fact["delisting_return"], fact["reason"]
            self.writer.write(
                DELISTINGS, self.writer.read(DELISTINGS, [security]), {security: {row}}
            )
            if fact["delisting_return"] is None:
                self.writer.warn(
                    "No delisting return, so the last price stands", self.master.name(security)
                )

    def _corrected_delisting(self, fact: Fact) -> int | None:
        holders = [listing.security for listing in self.master.tickers.of_symbol(fact["symbol"])]
        if fact["permno"] or not holders:
            return None
        known = self.writer.read(DELISTINGS, holders)
        near = (s for s in holders for day, *_ in known[s] if abs(day - fact["date"]) <= CORRECTION)
        return next(near, None)

    def _sectors(self, facts: list[Fact]) -> None:
        self._attributes([fact | {"attribute": SECTOR, "value": fact["sector"]} for fact in facts])

    def _attributes(self, facts: list[Fact]) -> None:
        stored = self.writer.session.column("SELECT DISTINCT attribute FROM attributes")
        spellings = *stored, SECTOR, *dict.fromkeys(fact["attribute"] for fact in facts)
        names = {attribute_key(name): name for name in reversed(spellings)}  # the first stays

        def key(fact: Fact) -> tuple[int, date, str]:
            # An undated value is about the ticker's latest holder, even a delisted one.
            listings = self.master.tickers.of_symbol(fact["symbol"])
            day = fact["date"] or (listings[-1].span.first if listings else self.today)
            name = names[attribute_key(fact["attribute"])]
            return self._security(fact, day), fact["date"] or ALWAYS, name

        sectors, others = defaultdict(set), defaultdict(set)
        given = _one_each(sorted(facts, key=_label), key, "value")
        for (security, day, name), fact in given.items():
            if name == SECTOR:
                sectors[security].add((day, fact["value"]))
            else:
                others[security].add((day, name, fact["value"]))
        self.writer.upsert(SECTORS, sectors)
        self.writer.upsert(ATTRIBUTES, others)
        for security, rows in self.writer.read(ATTRIBUTES, others).items():
            undated = {name: value for day, name, value in others[security] if day == ALWAYS}
            for name in {name for _, name, value in rows if undated.get(name, value) != value}:
                problem = "A dated value still overrides the undated one. Give a date to replace it"
                self.writer.warn(problem, f"{self.master.name(security)} ({name})")

    def _factors(self, facts: list[Fact]) -> None:
        rows = defaultdict(set)
        given = _one_each(
            facts, lambda fact: (fact["name"], Month.of(fact["date"])), "factor_return"
        )
        for (name, month), fact in given.items():
            rows[name].add((month.first_day, fact["factor_return"]))
        self.writer.upsert(FACTORS, rows)


def _label(fact: Fact) -> tuple[str, str]:
    return fact["symbol"], fact["permno"]


def _span(fact: Fact) -> Span:
    return Span(fact["start"] or ALWAYS, fact["end"] or FOREVER)


def _one_each(
    facts: Iterable[Fact], key: Callable[[Fact], Hashable], value: str
) -> dict[Any, Fact]:
    """The facts by key. A repeat is dropped if it agrees, and refused if not."""
    found: dict[Hashable, Fact] = {}
    for fact in facts:
        first = found.setdefault(key(fact), fact)
        if first[value] != fact[value]:
            raise _conflict(first, fact, f"{first[value]} and {fact[value]} for the same thing")
    return found


def _conflict(one: Fact, other: Fact, what: str) -> InvalidInput:
    return InvalidInput(
        f"{one['place']} and {other['place']} give {what}. Keep one of the two rows."
    )
