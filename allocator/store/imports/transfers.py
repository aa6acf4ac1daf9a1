"""Moving a stretch of history to the security that it proves to belong to."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from statistics import median

import numpy as np

from allocator.market.calendars.months import ALL_MONTHS, Month
from allocator.market.prices.breaks import split_suspicion
from allocator.market.prices.days import NO_QUOTES, begun_with
from allocator.market.prices.linking import Price
from allocator.market.prices.periods import Period, screen
from allocator.market.securities.spells import ALWAYS, Span, union
from allocator.store.imports.histories import Histories
from allocator.store.imports.versions import (
    ACTIONS,
    ATTRIBUTES,
    CAPS,
    CONSTITUENTS,
    CURRENCIES,
    DELISTINGS,
    SECTORS,
    Table,
    VersionWriter,
)

_SAME_COMPANY = 0.005  # two vendors' monthly returns for one company typically differ by less


def returns_agree(writer: VersionWriter, one: int, other: int, span: Span) -> bool:
    """False if two securities' returns differ too much for them to be one company."""
    periods = {s: history.periods for s, history in Histories(writer, (one, other)).items()}
    pairs = (
        (period.total_return, periods[other][month].total_return)
        for month, period in periods[one].items()
        if month in periods[other]
        and span.covers(period.day)
        and period.day == periods[other][month].day
    )
    gaps = [abs(mine - theirs) for mine, theirs in pairs if mine is not None and theirs is not None]
    return not gaps or median(gaps) < _SAME_COMPANY


def transfer(
    writer: VersionWriter,
    source: int,
    target: int,
    span: Span,
    symbol: str,
    cut_spells: bool = True,
) -> None:
    """Move the source's rows within the span to the target, whose own rows win a conflict."""
    _move_series(writer, source, target, span, symbol)
    _move_memberships(writer, source, target, span, cut_spells)
    for table in (ACTIONS, SECTORS, ATTRIBUTES, CAPS, DELISTINGS):
        _move_facts(writer, table, source, target, span)
    known = writer.read(CURRENCIES, (source, target))
    if stated := {row for row in known[source] if not row[1]}:
        writer.write(CURRENCIES, known, {target: known[target] or stated})
    writer.session.run(
        """INSERT INTO transfers (source_id, target_id, first_day, end_day, added_in)
           VALUES (:source, :target, :first, :end, :version)""",
        source=source,
        target=target,
        first=span.first,
        end=span.end,
        version=writer.version,
    )


def _move_series(writer: VersionWriter, source: int, target: int, span: Span, symbol: str) -> None:
    histories = Histories(writer, (source, target), dict.fromkeys((source, target), ALL_MONTHS))
    giver, taker = histories[source], histories[target]
    left, kept = giver.periods, taker.periods
    moved = {month: left.pop(month) for month in list(left) if span.covers(left[month].day)}
    for one, other in (moved, left), (left, moved):  # no return may span two companies
        for month in one.keys() & {month + 1 for month in other}:
            one[month] = Period(one[month].day, None, one[month].is_close)
    taken = {
        m: period for m, period in moved.items() if m not in kept or _rank(period) > _rank(kept[m])
    }
    for day in [day for day in giver.prices if span.covers(day)]:
        price = giver.prices.pop(day)
        if Month.of(day) in taken or day not in taker.prices:
            taker.prices[day] = price
    for month in moved:
        own, given = taker.days.pop(month, NO_QUOTES), giver.days.pop(month, NO_QUOTES)
        given = given[given["day"] >= np.datetime64(span.first)]
        if len(days := begun_with(own, given) if month in taken else begun_with(given, own)):
            taker.days[month] = days
    taker.plain = (taker.plain - taken.keys()) | (giver.plain & taken.keys())
    joined = kept | taken
    seams = [m for m in joined if m - 1 in joined and (m in taken) != (m - 1 in taken)]
    spliced = dict(_splice(joined, taker.prices, seams))
    for month in spliced:
        writer.warn("Two series were joined with no day in common", f"{symbol} ({month})")
    taker.periods = screen(joined, spliced)
    histories.save()


def _splice(
    periods: dict[Month, Period], prices: dict[date, Price], seams: list[Month]
) -> Iterator[tuple[Month, Period]]:
    """Returns for the months in which one series gives way to the other."""
    for month in seams:
        before, period = periods[month - 1], periods[month]
        base, last = (prices[p.day].adjusted if p.day in prices else None for p in (before, period))
        if period.total_return is None and before.is_close and base and last:
            spliced = period._replace(total_return=last / base - 1)
            yield month, spliced.with_suspicion(split_suspicion(last / base))


def _rank(period: Period) -> tuple[object, ...]:
    return period.day, period.total_return is not None


def _move_memberships(
    writer: VersionWriter, source: int, target: int, span: Span, cut: bool
) -> None:
    old = writer.read(CONSTITUENTS, (source, target))
    spells: dict[tuple[int, str], list[Span]] = defaultdict(list)
    for security in (source, target):
        for index, *days in old[security]:
            spell = Span(*days)
            if security == source and (spell.overlaps(span) if cut else span.covers(spell.first)):
                spells[target, index].append(spell.within(span))
                spells[source, index] += spell.without(span)
            else:
                spells[security, index].append(spell)
    new = {
        security: {
            (index, *spell)
            for (s, index), own in spells.items()
            if s == security
            for spell in union(own)
        }
        for security in (source, target)
    }
    writer.write(CONSTITUENTS, old, new)


def _move_facts(writer: VersionWriter, table: Table, source: int, target: int, span: Span) -> None:
    old, width = writer.read(table, (source, target)), len(table.key)
    moved = {row for row in old[source] if span.covers(row[0])}
    undated = {row for row in old[source] if row[0] == ALWAYS}  # filed by ticker, so true of either
    known = {row[:width] for row in old[target]}
    taken = {row for row in moved | undated if row[:width] not in known}
    if table is DELISTINGS and known:
        taken = set()
    writer.write(table, old, {source: old[source] - (moved - undated), target: old[target] | taken})
