"""Dates as people spell them."""

import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from allocator.ingest.batches import Options
from allocator.ingest.spelling.month_names import month_named
from allocator.market.calendar import trading_calendar

Order = Literal["dmy", "mdy"]
Days = NDArray[np.datetime64]

_TIME = re.compile(
    r"(,? |t|:)\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)?"
    r" ?(z|utc|gmt|[ecmp][sd]?t)?([+-]\d\d:?(\d\d)?)?$"
)
_ORNAMENT = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|(?<=\d)(st|nd|rd|th)\b|\[\w+\]$")
_FILLERS = {"m", "of", "de", "del", "er", "º", "年", "月", "日"}
_EXCEL_EPOCH = date(1899, 12, 30)
_EARLIEST = date(1850, 1, 1)


@dataclass(frozen=True)
class DateStyle:
    """All that is needed to turn one spelling into one day."""

    order: Order
    latest_year: int  # the last year that two digits can mean
    zone: ZoneInfo  # where an instant in UTC is dated

    @classmethod
    def of(cls, options: Options, order: Order) -> "DateStyle":
        return cls(order, options.today.year + 1, trading_calendar(options.calendar).zone)

    def days(self, texts: pa.Array) -> Days:
        """NaT for what is not a date."""
        try:
            days: Days = texts.cast(pa.date32()).to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid:
            parsed = [_parse(text, self) for text in texts.to_pylist()]
            days = pa.array(parsed, pa.date32()).to_numpy(zero_copy_only=False)
        return np.where(days >= np.datetime64(_EARLIEST), days, np.datetime64("NaT", "D"))


_ANY_STYLE = [DateStyle(order, 2068, ZoneInfo("UTC")) for order in ("dmy", "mdy")]


def is_date(text: str) -> bool:
    """Whether a cell of unknown meaning is a date. Serial numbers do not count here."""
    if len(text) < 6 or re.fullmatch(r"\d{9,}|\d{1,5}[.,]\d*", text):
        return False
    days = (_parse(text, style) for style in _ANY_STYLE)
    return any(day and _EARLIEST.year <= day.year < 2100 for day in days)


def is_month(text: str) -> bool:
    """Whether a date names no day, as in 2020-01, 202001 or Jan 2020."""
    return len(_fields(text.lower())) == 2


@lru_cache(maxsize=2**17)
def _parse(text: str, style: DateStyle) -> date | None:
    text = " ".join(text.lower().split())
    try:
        if re.fullmatch(r"[1-6]\d{4}(\.0*)?", text):
            return _EXCEL_EPOCH + timedelta(int(text[:5]))
        if instant := _instant(text):
            at_midnight = instant.hour == instant.minute == 0  # a label for the day, not a time
            return (instant if at_midnight else instant.astimezone(style.zone)).date()
        return _from_fields(_fields(text), style)
    except (ValueError, OverflowError):
        return None


def _instant(text: str) -> datetime | None:
    if re.fullmatch(r"\d{9,10}|\d{12,13}", text):
        return datetime.fromtimestamp(int(text) // (1000 if len(text) > 10 else 1), UTC)
    if re.fullmatch(r"\d{4}-\d\d-\d\d[t ][\d:.]+(z|\+00:?00)", text):
        return datetime.fromisoformat(text.upper())
    return None


def _fields(text: str) -> list[str]:
    text = _ORNAMENT.sub("", _TIME.sub("", text))
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)?(?:\.0)?", text):
        return [field for field in compact.groups() if field]
    if not re.fullmatch(r"[\w\s,./'\u2010-\u2015-]{1,40}", text):
        return []
    fields = re.findall(r"\d+|[^\W\d]+", text)
    return [field for field in fields if field not in _FILLERS]


def _from_fields(fields: list[str], style: DateStyle) -> date | None:
    if sum(not field.isdigit() for field in fields) > 1:
        return None
    match fields:
        case [year, month] if len(year) == 4 and year.isdigit():
            day = "1"
        case [month, year] if len(year) == 4 or (len(year) == 2 and month_named(month)):
            day = "1"
        case [year, month, day] if len(year) == 4 and year.isdigit():
            pass
        case [month, day, year] if not month.isdigit() or (style.order == "mdy" and day.isdigit()):
            pass
        case [day, month, year]:
            pass
        case _:
            return None
    if len(year) not in (2, 4) or not (year + day).isdigit():
        return None
    full_year = int(year)
    if len(year) == 2:
        full_year = style.latest_year - (style.latest_year - full_year) % 100
    return date(full_year, month_named(month) or int(month), int(day))
