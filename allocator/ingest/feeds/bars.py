"""Daily bars from a price service, a file for each symbol."""

import csv
import random
import re
from collections.abc import Callable, Mapping
from datetime import date
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from allocator.ingest.feeds.feed import Fetched, FetchFailed, SourceDown, Unanswered

EARLIEST = date(1900, 1, 1)
_FAILURES_IN_A_ROW = 5


class Bar(NamedTuple):
    day: date
    adjusted: float | None
    raw: float | None
    currency: str  # the unit of `raw` as the service spells it; empty if unknown


DailyBars = Callable[[str, date], list[Bar]]


def collect(
    daily_bars: DailyBars, wanted: Mapping[str, date | None], into: Path, today: date
) -> Fetched:
    fetched = Fetched()
    # The furthest behind go first, and ties by lot, so that a quota does not always stop the same.
    symbols = sorted(wanted, key=lambda symbol: (wanted[symbol] or EARLIEST, random.random()))
    unanswered = 0
    for done, symbol in enumerate(symbols):
        try:
            if unanswered == _FAILURES_IN_A_ROW:
                raise SourceDown("The service keeps failing. Pull again later.")
            bars = daily_bars(_as_services_spell(symbol), wanted[symbol] or EARLIEST)
            fetched.files.append(_save(symbol, [bar for bar in bars if bar.day < today], into))
            unanswered = 0
        except SourceDown as error:
            fetched.failures.append(f"{len(symbols) - done} symbol(s) were not fetched. {error}")
            fetched.unfetched += symbols[done:]
            break
        except FetchFailed as error:
            fetched.failures.append(f"{symbol}: {error}")
            unanswered = unanswered + 1 if isinstance(error, Unanswered) else 0
            if unanswered:
                fetched.unfetched.append(symbol)
    return Fetched(sorted(fetched.files), sorted(fetched.failures), sorted(fetched.unfetched))


def _as_services_spell(symbol: str) -> str:
    """BRK-B, but VOD.L: after a dot, Yahoo expects an exchange."""
    return re.sub(r"\.([A-CU])$", r"-\1", symbol)


def _save(symbol: str, bars: list[Bar], into: Path) -> Path:
    if not bars:
        raise FetchFailed("there are no prices for the days asked. It may be delisted or renamed.")
    path = into / f"{quote(symbol, safe='')}.csv"
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["date", "symbol", "adj_close", "raw_close", "currency"])
        writer.writerows((bar.day, symbol, bar.adjusted, bar.raw, bar.currency) for bar in bars)
    return path
