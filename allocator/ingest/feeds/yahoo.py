"""Yahoo's daily prices, through yfinance. Its monthly bars are wrongly adjusted."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from typing import TYPE_CHECKING

from allocator.ingest.feeds import web
from allocator.ingest.feeds.bars import Bar, DailyBars
from allocator.ingest.feeds.feed import NO_YFINANCE, FetchFailed, SourceDown, Unanswered

if TYPE_CHECKING:
    import pandas as pd


@contextmanager
def service() -> Iterator[DailyBars]:
    try:
        import yfinance
    except ImportError:
        raise SourceDown(NO_YFINANCE) from None
    # Left to itself, yfinance makes an outage look like a symbol with no prices.
    debug = yfinance.config.debug
    hidden, debug.hide_exceptions = debug.hide_exceptions, False
    try:
        yield _daily_bars
    finally:
        debug.hide_exceptions = hidden


def _daily_bars(symbol: str, start: date) -> list[Bar]:
    import yfinance
    from yfinance.exceptions import YFRateLimitError, YFTickerMissingError

    pauses = list(web.PAUSES)
    while True:
        try:
            ticker = yfinance.Ticker(symbol)
            history = ticker.history(
                start=str(start), interval="1d", auto_adjust=False, timeout=web.TIMEOUT_SECONDS
            )
            # It came with the history, so it costs no request. London's currency is GBp.
            metadata = getattr(ticker, "history_metadata", {})
            return _bars(history, metadata.get("currency") or "")
        except YFTickerMissingError:
            raise FetchFailed(
                "Yahoo has no prices for it. It may be delisted or renamed."
            ) from None
        except YFRateLimitError:
            if not pauses:
                raise SourceDown("Yahoo is limiting requests. Later pulls will catch up.") from None
        except (
            Exception
        ) as error:  # yfinance lets through whatever its HTTP client and parser raise
            if not pauses:
                problem = type(error).__name__
                raise Unanswered(f"Yahoo failed ({problem}). Pull again later.") from None
        time.sleep(pauses.pop(0))


def _bars(history: "pd.DataFrame", currency: str) -> list[Bar]:
    if history.empty:
        return []
    # Yahoo divides every close by the splits that followed it.
    splits = history["Stock Splits"].fillna(0).replace(0, 1)
    raw = history["Close"] * splits[::-1].cumprod()[::-1] / splits
    rows = zip(history.index, history["Adj Close"], raw, strict=True)
    return [Bar(moment.date(), adjusted, close, currency) for moment, adjusted, close in rows]
