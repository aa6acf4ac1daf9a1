"""Daily bars from a price service, a file for each symbol."""

import csv
import random
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from allocator.errors import listing
from allocator.ingest.feeds.feed import Fetched, FetchFailed, SourceDown, Unanswered, UnknownSymbol

EARLIEST = date(1900, 1, 1)
_FAILURES_IN_A_ROW = 5
_LOWEST, _HIGHEST = 1e-30, 1e30  # beyond these, a vendor's adjustment has overflowed


class Bar(NamedTuple):
    day: date
    adjusted: float | None
    raw: float | None
    currency: str  # the unit of `raw` as the service spells it; empty if unknown


class Answer(NamedTuple):
    bars: list[Bar]
    warnings: tuple[str, ...] = ()


class Service(NamedTuple):
    spellings: Callable[[str], list[str]]  # of one of our tickers, to be tried in turn
    daily_bars: Callable[[str, date], Answer]


def collect(
    service: Service, wanted: Mapping[str, date | None], into: Path, today: date
) -> Fetched:
    fetched = Fetched()
    # The furthest behind go first, and ties by lot, so that a quota does not always stop the same.
    symbols = sorted(wanted, key=lambda symbol: (wanted[symbol] or EARLIEST, random.random()))
    unanswered = 0
    for done, symbol in enumerate(symbols):
        try:
            if unanswered == _FAILURES_IN_A_ROW:
                raise SourceDown("The service keeps failing. Pull again later.")
            answer = _ask(service, service.spellings(symbol), wanted[symbol] or EARLIEST)
            bars, omissions = _possible([bar for bar in answer.bars if bar.day < today])
            fetched.warnings += [f"{symbol}: {text}" for text in (*answer.warnings, *omissions)]
            fetched.files.append(_save(symbol, bars, into))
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
    for found in (fetched.files, fetched.failures, fetched.unfetched, fetched.warnings):
        found.sort()
    return fetched


def is_price(value: object) -> bool:
    return isinstance(value, int | float) and _LOWEST < value < _HIGHEST


def _ask(service: Service, spellings: list[str], start: date) -> Answer:
    for spelling in spellings[:-1]:
        with suppress(UnknownSymbol):
            return service.daily_bars(spelling, start)
    return service.daily_bars(spellings[-1], start)


def _possible(bars: list[Bar]) -> tuple[list[Bar], list[str]]:
    """Nobody can correct a service's answer, so what an import would refuse is left out."""
    priced = [bar for bar in bars if is_price(bar.adjusted)]
    prices_a_day = Counter(day for day, _ in {(bar.day, bar.adjusted) for bar in priced})
    faults = {
        "a negative, zero or infinite price": [
            bar.day
            for bar in bars
            if any(value is not None and not is_price(value) for value in (bar.adjusted, bar.raw))
        ],
        "two different prices": [day for day, count in prices_a_day.items() if count > 1],
    }
    kept = [
        bar if is_price(bar.raw) else bar._replace(raw=None)
        for bar in priced
        if prices_a_day[bar.day] == 1
    ]
    return kept, [
        f"left out {what} on {listing(map(str, sorted(days)), 3)}."
        for what, days in faults.items()
        if days
    ]


def _save(symbol: str, bars: list[Bar], into: Path) -> Path:
    if not bars:
        raise FetchFailed("there are no prices for the days asked. It may be delisted or renamed.")
    path = into / f"{quote(symbol, safe='')}.csv"
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["date", "symbol", "adj_close", "raw_close", "currency"])
        writer.writerows((bar.day, symbol, bar.adjusted, bar.raw, bar.currency) for bar in bars)
    return path
