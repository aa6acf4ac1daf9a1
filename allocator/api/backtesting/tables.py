"""Frames read by the importer's own rules, as if they had been saved as CSV files."""

import re
from collections import defaultdict
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from allocator.api.assets import as_pandas
from allocator.errors import InvalidInput, some
from allocator.ingest.batches import Batch, Options, Shape
from allocator.ingest.reader import read_text
from allocator.market.calendars.calendar import Calendar, trading_calendar
from allocator.market.calendars.months import Month
from allocator.market.calendars.venues import Venues
from allocator.market.prices.days import Dates
from allocator.market.prices.in_memory import Delisting
from allocator.market.securities.membership import Membership
from allocator.market.securities.spells import ALWAYS, FOREVER, Span
from allocator.market.snapshot import Cap

_REMEDIES = {
    "prices": "Give daily or monthly rows, with plain dates and no time of day.",
    "attributes": "Write any dates as YYYY-MM-DD.",
    "constituents": "Give the columns symbol, start and end (the first day out).",
    "delistings": "Give the columns symbol, date and delisting_return, as a fraction.",
    "caps": "Give the columns symbol, date and market_cap.",
    "factors": "Give monthly returns as fractions, in columns such as MKT-RF, SMB, HML and RF.",
}
_UNDATED = "values with no date"  # a warning to skip: undated attributes are usual here
_ABOUT_FLAGS = re.compile(r"[.;] [^.;]*(--[a-z]|Import ).*")
_HIGHEST_RATE = 0.03  # a month; a risk-free rate in percent is seldom this low


@dataclass
class Importer:
    calendar: Calendar  # of any symbol that does not name its exchange
    today: date
    warnings: list[str] = field(default_factory=list)

    def calendar_of(self, symbol: str) -> Calendar:
        return Venues().calendar(symbol, self.calendar.name)

    def days(self, dates: "pd.Index[Any]", calendar: Calendar, argument: str) -> Dates:
        """The day that a price of each date belongs to; NaT if it is left out."""
        texts, is_past = _as_texts(dates, self.today)
        if not is_past.all():
            self.warnings.append(f"{argument}: rows dated after today were left out.")
        # Each date is imported with its row number as the price, which identifies it afterwards.
        rows = (f'"{texts[row]}",{row + 1}\n' for row in np.flatnonzero(is_past).tolist())
        options = replace(self._options(calendar), symbol="DATES")
        found = np.full(len(dates), "NaT", "M8[D]")
        table = "date,adj_close\n" + "".join(rows)
        for batch in self._read("prices", table, argument, options) if is_past.any() else ():
            found[batch.frame["price"].to_numpy(int) - 1] = batch.frame["date"].to_numpy("M8[D]")
        return found

    def members(self, given: Any) -> dict[str, list[Span]]:
        """Each symbol's spells, from intervals, dated lists, a table of flags or a change log."""
        rows, membership = self.rows("constituents", given, "members"), Membership({}, ())
        if not rows:
            raise InvalidInput(f"members has no rows. {_REMEDIES['constituents']}")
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
            day = row["date"]
            found[row["symbol"]][Month.of(day)] = Cap(day, row["is_weight"], row["cap"])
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
        """Read a frame as a file of this `kind`, into rows by shape. Errors name `argument`."""
        found: dict[Shape, list[dict[str, Any]]] = defaultdict(list)
        if given is None:
            return found
        if not isinstance(frame := as_pandas(given), pd.DataFrame | pd.Series):
            raise InvalidInput(f"{argument} must be a DataFrame. {_REMEDIES[kind]}")
        frame, options = pd.DataFrame(frame), self._options(self.calendar)
        sizes = frame.select_dtypes("number").abs().max()
        if kind == "delistings" or (kind == "factors" and sizes.max() < _HIGHEST_RATE):
            options = replace(options, units="fraction")
        is_row_number = frame.index.name is None and pd.api.types.is_integer_dtype(frame.index)
        text = frame.to_csv(index=not is_row_number)
        for batch in self._read(kind, text, argument, options) if len(frame) else ():
            found[batch.shape] += batch.records()
        return found

    def _options(self, calendar: Calendar) -> Options:
        """Import options. NYSE is left unset, since a UTC stamp may be another zone's midnight."""
        given = "" if calendar is trading_calendar("NYSE") else calendar.name
        return Options(today=self.today, calendar=given, decimal="point")

    def _read(self, kind: str, text: str, argument: str, options: Options) -> list[Batch]:
        remedy = _REMEDIES[kind]
        try:
            batches = list((reading := read_text(kind, text, argument, options)).batches)
        except InvalidInput as error:
            raise InvalidInput(_for_python(str(error), remedy)) from None
        if reading.undated:
            raise InvalidInput(f"{argument} has no dates. {remedy}")
        relevant = (warning for warning in reading.warnings if _UNDATED not in warning)
        self.warnings += [_for_python(warning, "").strip() for warning in relevant]
        return batches


def _for_python(message: str, remedy: str) -> str:
    """Reword an import's message for a frame: rows in place of lines, and no command flags."""
    message = re.sub(r", line (\d+)", lambda line: f", row {int(line[1]) - 2}", message, count=1)
    return _ABOUT_FLAGS.sub(f". {remedy}", message)


def _as_texts(dates: "pd.Index[Any]", today: date) -> tuple[list[str], np.ndarray]:
    """The dates as a file would spell them, and a mask of those not known to be after today."""
    if isinstance(dates, pd.PeriodIndex):
        if dates.freqstr == "M":
            return list(map(str, dates)), dates <= pd.Period(today, "M")
        dates = dates.to_timestamp(how="end").normalize()
    elif dates.dtype.kind == "M" and not isinstance(dates, pd.DatetimeIndex):  # Arrow's
        dates = pd.DatetimeIndex(dates.tolist())
    if not isinstance(dates, pd.DatetimeIndex):
        return [str(day).replace('"', "") for day in dates], np.ones(len(dates), bool)
    local = dates.tz_localize(None).to_numpy()
    days = local.astype("M8[D]")
    texts = days.astype(str) if (local == days).all() else dates.astype(str)
    return texts.tolist(), days <= np.datetime64(today)
