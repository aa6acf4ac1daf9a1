"""Dates as people spell them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from allocator.ingest.batches import Options
from allocator.ingest.spelling.month_names import month_named

Order = Literal["dmy", "mdy"]
Days = NDArray[np.datetime64]

_TIME = re.compile(
    r"(,? |t|:)(?P<hour>\d\d?):(?P<minute>\d\d)(:\d\d([.,]\d+)?)? ?(?P<half>[ap]m)?"
    r" ?((?P<utc>z|utc|gmt)|(?P<local>[ecmp][sd]?t))?(?P<offset>[+-]\d\d:?(\d\d)?)?$"
)
_WHOLE_DAY_TIMES = time(0, 0), time(23, 59)  # times that stand for a whole day, in any zone
_ORNAMENT = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|(?<=\d)(st|nd|rd|th)\b|\[\w+\]$")
_FILLERS = {"m", "of", "de", "del", "er", "º", "年", "月", "日"}
_EXCEL_EPOCH = date(1899, 12, 30)
_EARLIEST, _LATEST = date(1850, 1, 1), date(9999, 1, 1)


@dataclass(frozen=True)
class DateStyle:
    """All that is needed to turn one spelling into one day."""

    order: Order
    latest_year: int  # the last year that two digits can mean
    zone: ZoneInfo  # where an instant in UTC is dated
    is_unix: bool = False  # even short and negative numbers are seconds from 1970

    @classmethod
    def of(cls, options: Options, order: Order, is_unix: bool = False) -> "DateStyle":
        return cls(order, options.today.year + 1, options.calendar_of().zone, is_unix)

    def days(self, texts: pa.Array) -> Days:
        """Parse each text as a day, or NaT if it is not a date."""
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


def are_unix_times(texts: Iterable[str]) -> bool:
    """True for whole numbers that are no yyyymmdd or serials: negative, or all whole minutes."""
    spelled = list(filter(None, texts))
    if not all(re.fullmatch(r"-?\d{1,10}", text) for text in spelled):
        return False
    are_round = len(spelled) > 2 and all(int(text) % 300 == 0 for text in spelled)
    return are_round or sum(text.startswith("-") for text in spelled) > 1


def is_month(text: str) -> bool:
    """Whether a date names no day, as in 2020-01, 202001 or Jan 2020."""
    return len(_fields(text.lower())) == 2


@lru_cache(maxsize=2**17)
def _parse(text: str, style: DateStyle) -> date | None:
    text = " ".join(text.lower().split())
    try:
        if re.fullmatch(r"[1-6]\d{4}(\.0*)?", text) and not style.is_unix:
            return _EXCEL_EPOCH + timedelta(int(text[:5]))
        if stamp := stamp_in(text, style):
            return day_of(stamp, style.zone)
        return _from_fields(_fields(text), style)
    except (ValueError, OverflowError):
        return None


def stamp_in(text: str, style: DateStyle) -> datetime | None:
    """Parse a date that has a time of day, or give None. It is naive if the text has no zone."""
    if style.is_unix and text:
        return datetime.fromtimestamp(0, UTC) + timedelta(minutes=int(text) // 60)
    text = text.removesuffix(".0") if text[:-2].isdigit() else text
    if len(text) < 9 or not (":" in text or text.isdigit()):
        return None
    text = " ".join(text.lower().split())
    try:
        if re.fullmatch(r"\d{9,10}(\d{3}){0,3}", text):  # seconds, down to nanoseconds
            minutes = int(text) // (60 * 1000 ** ((len(text) - 9) // 3))
            return datetime.fromtimestamp(60 * minutes, UTC)
        clock = _TIME.search(text)
        if not (clock and (day := _from_fields(_fields(text), style))) or clock["local"]:
            return None
        hour = int(clock["hour"])
        hour = hour % 12 + 12 * (clock["half"] == "pm") if clock["half"] else hour
        zone = time.fromisoformat(f"00:00{clock['offset'] or 'Z' * bool(clock['utc'])}").tzinfo
        stamp = datetime.combine(day, time(hour, int(clock["minute"])), zone)
    except (ValueError, OverflowError):
        return None
    return stamp if _EARLIEST <= day < _LATEST else None


def day_of(stamp: datetime, zone: ZoneInfo) -> date:
    """The stamp's date as written, or its date in `zone` if it is in UTC or is midnight there."""
    if stamp.tzinfo is None or stamp.time() in _WHOLE_DAY_TIMES:
        return stamp.date()
    there = stamp.astimezone(zone)
    return (there if not stamp.utcoffset() or there.time() == time() else stamp).date()


def _fields(text: str) -> list[str]:
    text = _ORNAMENT.sub("", _TIME.sub("", text))
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)?(?:\.0)?", text):
        return [field for field in compact.groups() if field]
    if taiwanese := re.fullmatch(r"(1\d\d)[/年](\d\d)[/月](\d\d)日?", text):  # years since 1911
        return [str(1911 + int(taiwanese[1])), taiwanese[2], taiwanese[3]]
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
