"""Caveats to a strategy's figures: returns that were left out, and months not decided live."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from allocator.errors import listing
from allocator.market.calendars.calendar import Calendar, trading_calendar
from allocator.market.calendars.months import Month, stretches
from allocator.report.history import Performance, Publication, Record


class Mark(NamedTuple):
    month: Month
    kind: str  # withdrawn, revised, backfilled or late
    description: str


def caveats(record: Record) -> Iterator[tuple[str, str]]:
    """A heading and a sentence for each caveat to the performance figures."""

    def months_with(count: Callable[[Performance], int]) -> str:
        return _month_ranges([month for month, row in record.performance.items() if count(row)])

    decided = record.decisions.items()
    if mixed := [month for month, decision in decided if "mixed_currencies" in decision.flags]:
        yield (
            "Several currencies",
            f"Returns in different currencies are added together in {_month_ranges(mixed)}, so "
            "these figures are no investor's. Set base_currency.",
        )
    rows = list(record.performance.values())
    if unreviewed := sum(row.unreviewed_returns for row in rows):
        yield (
            "Unreviewed",
            f"Suspect returns of held names count as 0: {unreviewed}, in "
            f"{months_with(lambda row: row.unreviewed_returns)}. If they are true, wealth is "
            f"{rows[-1].wealth_if_accepted:.2f}, not {rows[-1].wealth:.2f}. "
            "Review them with `allocator data check`.",
        )
    if unknown := months_with(lambda row: row.missing_returns > row.unreviewed_returns):
        yield "Unknown", f"Missing or rejected returns count as 0 in {unknown}."
    if halts := months_with(lambda row: row.halted_names):
        yield "Halts", f"Names with no close bear their next price or delisting return in {halts}."
    found = marks(record)
    for kind, meaning in (
        ("revised", "Withdrawn and decided again, perhaps with hindsight"),
        ("late", "Published after the trade date, from which returns are still counted"),
        ("backfilled", "Decided afterwards, as a backtest is"),
    ):
        if months := [mark.month for mark in found if mark.kind == kind]:
            yield kind.title(), f"{meaning}: {_month_ranges(months)}."


def marks(record: Record) -> list[Mark]:
    calendar = trading_calendar(record.settings.calendar)
    return [mark for row in record.publications for mark in _marks_of(row, calendar)]


def _marks_of(row: Publication, calendar: Calendar) -> Iterator[Mark]:
    month, revision = Month.of(row.month), row.revision
    published = calendar.date_at(row.published_at)
    if row.withdrawn_at:
        when = calendar.date_at(row.withdrawn_at)
        yield Mark(month, "withdrawn", f"Revision {revision}, on {when}: {row.reason}")
    elif revision > 1:
        yield Mark(month, "revised", f"Revision {revision} was published on {published}.")
    elif published > row.trade_date:
        kind = "backfilled" if row.origin == "backfill" else "late"
        yield Mark(month, kind, f"Published on {published}, to trade on {row.trade_date}.")


def _month_ranges(months: list[Month]) -> str:
    """Months as ranges, such as "2020-01 to 2020-06, 2021-03"."""
    return listing(
        f"{run[0]} to {run[-1]}" if run[1:] else str(run[0]) for run in stretches(months)
    )
