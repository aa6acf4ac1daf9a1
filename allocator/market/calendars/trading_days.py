"""Trading days as exchange_calendars gives them.

The library loads pandas and takes up to seconds to build a calendar, so each is kept in the user's
cache folder. A cache that is missing, damaged or not writable costs only that time.
"""

import gzip
import zlib
from collections import Counter
from contextlib import suppress
from datetime import date
from functools import cache
from importlib.metadata import version
from pathlib import Path
from statistics import median
from typing import NamedTuple
from urllib.parse import quote

import platformdirs

from allocator.files import written_atomically

_FIRST, _LAST = date(1900, 1, 1), date(2099, 12, 31)


class TradingDays(NamedTuple):
    code: str
    zone: str
    first: date
    flags: str  # "1" for a session and "0" for any other day, from `first` on
    last_listed: int  # the last year for which the library has every holiday


@cache
def trading_days(name: str) -> TradingDays | None:
    """Look up an exchange by any of the library's names, in capitals. None if it is unknown."""
    with suppress(OSError, RuntimeError, EOFError, zlib.error, ValueError):
        code, zone, first, flags, year = (
            gzip.decompress(_cached(name).read_bytes()).decode().split()
        )
        return TradingDays(code, zone, date.fromisoformat(first), flags, int(year))
    if days := _from_library(name):
        with suppress(OSError, RuntimeError):  # an account may have no home at all
            _cached(name).parent.mkdir(parents=True, exist_ok=True)
            with written_atomically(_cached(name)) as file:
                file.write(gzip.compress(" ".join(map(str, days)).encode(), 6))
    return days


def _cached(name: str) -> Path:
    folder = f"exchange_calendars-{version('exchange_calendars')}"
    return platformdirs.user_cache_path("allocator") / folder / f"{quote(name, safe='')}.days.gz"


def _from_library(name: str) -> TradingDays | None:
    import exchange_calendars as library
    import pandas as pd

    if not (known := next((n for n in library.get_calendar_names() if n.upper() == name), None)):
        return None
    code, first, last = library.resolve_alias(known), pd.Timestamp(_FIRST), pd.Timestamp(_LAST)
    try:
        calendar = library.get_calendar(code, first, last)
    except ValueError:  # it has bounds, which only a built calendar tells
        usual = library.get_calendar(code)
        first, last = max(first, usual.bound_min() or first), min(last, usual.bound_max() or last)
        calendar = library.get_calendar(code, first, last)
    is_open = pd.date_range(first, last).isin(calendar.sessions)
    flags = "".join(is_open.astype(int).astype(str))
    listed = Counter(pd.Timestamp(day).year for day in calendar.adhoc_holidays)
    year = last.year if calendar.bound_max() else _last_year_listed(listed)
    return TradingDays(code.upper(), str(calendar.tz), first.date(), flags, year)


def _last_year_listed(holidays: Counter[int]) -> int:
    """Lunar and decreed holidays are listed year by year, and some lists end with no warning."""
    usual = median(holidays[year] for year in range(2015, 2025))
    if usual < 3:  # only the odd closure is listed
        return _LAST.year
    return max(year for year, count in holidays.items() if count >= usual / 3)
