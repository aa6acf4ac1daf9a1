"""Yahoo's exchange rates, a file for each pair."""

from collections.abc import Collection, Mapping
from datetime import date, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import pandas as pd

from allocator.errors import listing, supply
from allocator.ingest.feeds import yahoo
from allocator.ingest.feeds.bars import in_turn
from allocator.ingest.feeds.feed import Fetched, FetchFailed, SourceDown, Unanswered
from allocator.ingest.spelling.pairs import pair_in

_LONDON = ZoneInfo("Europe/London")  # where Yahoo's days begin for currencies
_QUOTED_FIRST = ("EUR", "GBP", "AUD", "NZD", "USD", "CAD", "CHF")  # as the market quotes them
_CONTEXT = timedelta(14)
_SPIKE = 1.1


def fetch_rates(wanted: Mapping[str, Collection[date]], into: Path, now: datetime) -> Fetched:
    """The rates that Yahoo has for each pair's days, but never today's unfinished one."""
    today = now.astimezone(_LONDON).date()

    def fetch_one(pair: str, fetched: Fetched) -> None:
        quoted, closes = _ask(pair, min(wanted[pair]) - _CONTEXT)
        closes = closes[[day < today and day.weekday() < 5 for day in closes.index]]
        steps = closes / closes.rolling(5, center=True).median()
        is_wanted, is_spike = (
            closes.index.isin(wanted[pair]),
            (steps > _SPIKE) | (steps < 1 / _SPIKE),
        )
        if spikes := list(map(str, closes.index[is_wanted & is_spike])):
            fetched.warn(pair, f"left out a spike on {listing(spikes, 3)}. Check it elsewhere.")
        if len(kept := closes[is_wanted & ~is_spike]):
            kept.rename(quoted).to_csv(path := into / f"{pair}.csv", index_label="date")
            fetched.files.append(path)

    return in_turn(sorted(wanted), fetch_one)


def _ask(pair: str, start: date) -> tuple[str, "pd.Series[float]"]:
    """The pair as Yahoo quotes it, and its closes. The market's way up has the most digits."""
    ranks = {code: rank for rank, code in enumerate(_QUOTED_FIRST)} | {"JPY": 99}
    one, other = sorted((pair[:3], pair[3:]), key=lambda code: ranks.get(code, len(ranks)))
    names = (one + other).removeprefix("USD"), one + other, other + one
    for spelling in dict.fromkeys(f"{name}=X" for name in names):
        try:
            if len(closes := yahoo.daily_rates(spelling, start)):
                return pair_in(spelling), closes
        except (Unanswered, SourceDown):
            raise
        except FetchFailed:
            continue
    raise FetchFailed("Yahoo has no rates for it. " + supply("Run {}.", "rates"))
