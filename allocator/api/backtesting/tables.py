"""Frames read as an import reads files, into what a snapshot is made of."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from allocator.api.assets import as_pandas
from allocator.api.backtesting.remedies import FORMS, errors_in_python, in_python
from allocator.errors import InvalidInput, advises, some
from allocator.ingest.batches import Batch, Options, Shape
from allocator.ingest.formats.frames import frame_grid
from allocator.ingest.reader import read_frame
from allocator.ingest.spelling.numbers import Mask
from allocator.market.calendars.calendar import Calendar, trading_calendar
from allocator.market.calendars.months import Month
from allocator.market.calendars.venues import Venues
from allocator.market.prices.days import Dates
from allocator.market.prices.in_memory import Delisting
from allocator.market.securities.membership import Membership
from allocator.market.securities.spells import ALWAYS, FOREVER, Span
from allocator.market.snapshot import Cap

_HIGHEST_RATE = 0.03  # a month; a risk-free rate in percent is seldom this low


@dataclass
class Importer:
    calendar: Calendar  # of any symbol that does not name its exchange
    today: date
    warnings: list[str] = field(default_factory=list)

    def calendar_of(self, symbol: str) -> Calendar:
        return Venues().calendar(symbol, self.calendar.name)

    def past(self, dates: "pd.Series[str]", argument: str) -> "pd.Series[str]":
        """Those that are not known to be after today, which an import would refuse."""
        is_ahead = dates.str.match(r"\d{4}-\d\d") & (dates.str[:10] > str(self.today))
        if is_ahead.any():
            self.warnings.append(f"{argument}: rows dated after today were left out.")
        return dates[~is_ahead]

    def days(self, texts: list[str], is_used: Mask, calendar: Calendar, argument: str) -> Dates:
        """The day that a price of each date belongs to; NaT if it is left out."""
        dates = self.past(pd.Series(texts)[is_used], argument)
        frame = pd.DataFrame({"date": dates.array, "adj_close": 1})
        found = np.full(len(texts), "NaT", "M8[D]")
        for batch in self.read("prices", frame, argument, calendar, symbol="DATES"):
            found[dates.index[batch.frame["line"] - 1]] = batch.frame["date"].to_numpy("M8[D]")
        return found

    def members(self, given: Any) -> dict[str, list[Span]]:
        """Each symbol's spells, from intervals, dated lists, a table of flags or a change log."""
        rows, membership = self.rows("constituents", given, "members"), Membership({}, ())
        if not rows:
            raise InvalidInput(f"members has no rows. {FORMS['members']}.")
        symbols = sorted({row["symbol"] for own in rows.values() for row in own})
        number = {symbol: place for place, symbol in enumerate(symbols)}
        spells: dict[int, list[Span]] = defaultdict(list)
        lists: dict[date, dict[int, date | None]] = defaultdict(dict)
        for row in rows[Shape.MEMBER_SPELLS]:
            spells[number[row["symbol"]]] += [Span(row["start"] or ALWAYS, row["end"] or FOREVER)]
        for row in rows[Shape.MEMBER_LISTS]:
            lists[row["date"]][number[row["symbol"]]] = row["since"]
        membership.apply_intervals(spells)
        for day in sorted(lists):
            membership.apply_list(day, lists[day])
        if (changes := rows[Shape.MEMBER_CHANGES]) and not lists:
            self.warnings.append("members: a log of changes omits the names that never changed.")
        membership.apply_changes({(x["date"], x["joins"], number[x["symbol"]]) for x in changes})
        return {symbol: membership.spells[number[symbol]] for symbol in symbols}

    def delistings(self, given: Any) -> dict[str, Delisting]:
        found = defaultdict(set)
        for row in self.rows("delistings", given, "delistings")[Shape.DELISTINGS]:
            day = self.calendar_of(row["symbol"]).session_by(row["date"])
            found[row["symbol"]].add(Delisting(day, row["delisting_return"]))
        if twice := [symbol for symbol, own in found.items() if len(own) > 1]:
            raise InvalidInput(f"delistings has {some(twice)} more than once: give each once.")
        return {symbol: own.pop() for symbol, own in found.items()}

    def caps(self, given: Any) -> dict[str, list[Cap]]:
        """Each symbol's last market cap of each month, oldest first."""
        found: dict[str, dict[Month, Cap]] = defaultdict(dict)
        for row in sorted(self.rows("caps", given, "caps")[Shape.CAPS], key=lambda x: x["date"]):
            cap = Cap(row["date"], row["is_weight"], row["cap"], row["currency"])
            found[row["symbol"]][Month.of(cap.day)] = cap
        return {symbol: list(own.values()) for symbol, own in found.items()}

    def factors(self, given: Any) -> dict[str, dict[Month, float]]:
        found: dict[str, dict[Month, float]] = defaultdict(dict)
        for row in self.rows("factors", given, "factors")[Shape.FACTORS]:
            month, value = Month.of(row["date"]), row["factor_return"]
            if found[row["name"]].setdefault(month, value) != value:
                raise InvalidInput(
                    f"factors has two values of {row['name']} for {month}: keep one."
                )
        return found

    def rows(self, kind: str, given: Any, argument: str) -> dict[Shape, list[dict[str, Any]]]:
        found: dict[Shape, list[dict[str, Any]]] = defaultdict(list)
        frame = pd.DataFrame() if given is None else as_frame(given, argument)
        largest = frame.select_dtypes("number").abs().max().max() if kind == "factors" else 1
        units = "fraction" if kind == "delistings" or largest < _HIGHEST_RATE else None
        for batch in self.read(kind, frame, argument, self.calendar, units=units):
            found[batch.shape] += batch.records()
        return found

    def read(
        self, kind: str, frame: pd.DataFrame, argument: str, calendar: Calendar, **given: Any
    ) -> list[Batch]:
        """Read a frame as a file of this kind, with the `given` options."""
        if frame.empty:
            return []
        # NYSE is left unset, since a UTC stamp may be another zone's midnight.
        name = "" if calendar is trading_calendar("NYSE") else calendar.name
        options = Options(today=self.today, calendar=name, decimal="point", **given)
        grid = frame_grid(frame, argument, is_labelled=kind in ("rates", "attributes"))
        with errors_in_python(argument):
            batches = list((reading := read_frame(kind, grid, options)).batches)
        if reading.undated:
            raise InvalidInput(f"{argument} has no dates. {FORMS[argument]}.")
        # Undated attributes are usual here.
        relevant = (x for x in reading.warnings if not advises(x, "as-of") or kind != "attributes")
        self.warnings += [in_python(warning, argument) for warning in relevant]
        return batches


def as_frame(given: Any, argument: str) -> pd.DataFrame:
    given = as_pandas(given)
    if isinstance(given, pd.Series):
        return given.to_frame(argument if given.name is None else given.name)
    if isinstance(given, Mapping) and all(isinstance(x, pd.Series) for x in given.values()):
        return pd.DataFrame(given)
    if not isinstance(given, pd.DataFrame):
        raise InvalidInput(f"{argument} must be a DataFrame. {FORMS[argument]}.")
    return given
