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
from allocator.ingest.batches import Options
from allocator.ingest.feeds.feed import Fetched, FetchFailed, SourceDown, Unanswered, UnknownSymbol
from allocator.ingest.feeds.tickers import exchange_of
from allocator.market.calendars.calendar import trading_calendar
from allocator.market.calendars.exchanges import ALSO_CLASSES
from allocator.market.securities.symbols import with_yahoo_suffix

EARLIEST = date(1900, 1, 1)
_FAILURES_IN_A_ROW = 5
_LOWEST, _HIGHEST = 1e-30, 1e30  # beyond these, a vendor's adjustment has overflowed


class Bar(NamedTuple):
    day: date
    adjusted: float | None
    raw: float | None  # the close as it was quoted on the day
    split: float | None  # new shares for one old
    dividend: float | None  # all the cash for one share of that day, in the unit of `raw`
    currency: str  # the unit of `raw` as the service spells it; empty if unknown


class Answer(NamedTuple):
    bars: list[Bar]
    warnings: tuple[str, ...] = ()


class Service(NamedTuple):
    spellings: Callable[[str], list[str]]  # of one of our tickers, to be tried in turn
    daily_bars: Callable[[str, date], Answer]


def collect(
    service: Service, wanted: Mapping[str, date | None], into: Path, options: Options
) -> Fetched:
    def fetch_one(symbol: str, fetched: Fetched) -> None:
        spellings = service.spellings(with_yahoo_suffix(symbol))
        spellings = _spellings_to_try(symbol, spellings, options)
        spelling, answer = _ask(service, spellings, wanted[symbol] or EARLIEST)
        if exchange := exchange_of(spelling):
            fetched.exchanges[symbol] = exchange
        calendar = trading_calendar(exchange) if exchange else options.calendar_of(symbol)
        today = options.today_at(calendar)
        bars, omissions = _valid_bars([bar for bar in answer.bars if bar.day < today])
        fetched.warn(symbol, *answer.warnings, *omissions)
        fetched.files.append(_save(symbol, bars, into))

    # Stalest first, with ties at random, so that a quota does not always cut the same symbols.
    symbols = sorted(wanted, key=lambda symbol: (wanted[symbol] or EARLIEST, random.random()))
    return in_turn(symbols, fetch_one)


def in_turn(symbols: list[str], fetch_one: Callable[[str, Fetched], None]) -> Fetched:
    """Fetch each symbol, going on past those that fail, until the source is down."""
    fetched, unanswered = Fetched(), 0
    for done, symbol in enumerate(symbols):
        try:
            if unanswered == _FAILURES_IN_A_ROW:
                raise SourceDown("The feed keeps failing, last for " + fetched.failures[-1])
            fetch_one(symbol, fetched)
            unanswered = 0
        except SourceDown as error:
            problem = f"{len(symbols) - done} symbol(s) were not fetched. "
            fetched.failures.append(problem + str(error))
            fetched.unfetched += symbols[done:]
            break
        except FetchFailed as error:
            fetched.failures.append(f"{symbol}: " + str(error))
            unanswered = unanswered + 1 if isinstance(error, Unanswered) else 0
            if unanswered:
                fetched.unfetched.append(symbol)
    for found in (fetched.files, fetched.failures, fetched.unfetched):
        found.sort()
    return fetched


def is_price(value: object) -> bool:
    return isinstance(value, int | float) and _LOWEST < value < _HIGHEST


def _spellings_to_try(symbol: str, spellings: list[str], options: Options) -> list[str]:
    """Prefer spellings on the symbol's known exchange: MKC.V may name two different companies."""
    was_found = symbol in options.venues.given
    exchange = (
        options.calendar if options.calendar and not was_found else options.venues.known(symbol)
    )
    if not (exchange and symbol.endswith(ALSO_CLASSES)):
        return spellings
    fitting = [s for s in spellings if (exchange_of(s) == "NYSE") == (exchange == "NYSE")]
    if not fitting:
        raise FetchFailed(f"the service does not cover {exchange}. Use another feed for it.")
    return fitting if was_found else list(dict.fromkeys([*fitting, *spellings]))


def _ask(service: Service, spellings: list[str], start: date) -> tuple[str, Answer]:
    for spelling in spellings[:-1]:
        with suppress(UnknownSymbol):
            return spelling, service.daily_bars(spelling, start)
    return spellings[-1], service.daily_bars(spellings[-1], start)


def _valid_bars(bars: list[Bar]) -> tuple[list[Bar], list[str]]:
    """The bars that an import accepts, and warnings of the rest, which no user could correct."""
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
    return _with_actions_of(bars, kept), [
        f"left out {what} on {listing(map(str, sorted(days)), 3)}."
        for what, days in faults.items()
        if days
    ]


def _with_actions_of(bars: list[Bar], kept: list[Bar]) -> list[Bar]:
    """Move the split and dividend of each day that was left out to the next bar that is kept."""
    by_day, split, cash = {bar.day: bar for bar in kept}, 1.0, 0.0
    for day, bar in sorted(({bar.day: bar for bar in bars} | by_day).items()):
        ratio, paid = (x if x and is_price(x) else 0 for x in (bar.split, bar.dividend))
        split, cash = split * (ratio or 1), cash / (ratio or 1) + paid
        if day in by_day:
            by_day[day], split, cash = bar._replace(split=split, dividend=cash), 1.0, 0.0
    return list(by_day.values())


def _save(symbol: str, bars: list[Bar], into: Path) -> Path:
    if not bars:
        raise FetchFailed("there are no prices for the days asked. It may be delisted or renamed.")
    path = into / f"{quote(symbol, safe='')}.csv"
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(
            ["date", "symbol", "adj_close", "raw_close", "split", "dividend", "currency"]
        )
        writer.writerows((day, symbol, *values) for day, *values in bars)
    return path
