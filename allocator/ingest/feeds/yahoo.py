"""Yahoo's daily prices, through yfinance. Its monthly bars are wrongly adjusted."""

import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pandas as pd

from allocator.errors import listing
from allocator.ingest.feeds import web
from allocator.ingest.feeds.bars import Answer, Bar, Service, is_price
from allocator.ingest.feeds.feed import NO_YFINANCE, FetchFailed, SourceDown, Unanswered
from allocator.ingest.feeds.tickers import on_yahoo
from allocator.ingest.feeds.yahoo_replies import MISSING, Replies, watching_replies

_LONGEST = timedelta(days=99 * 365)  # Yahoo refuses a request for over 100 years
_CONTEXT = timedelta(days=366)  # the repair judges a dividend or a step by those around it
_MATERIAL = 0.005  # a repair that moves a month's return by less is not named
_PRICES = ["Adj Close", "Close"]


@contextmanager
def service() -> Iterator[Service]:
    try:
        import yfinance  # noqa: F401
    except ImportError:
        raise SourceDown(NO_YFINANCE) from None
    yield Service(on_yahoo, _daily_bars)


def _daily_bars(symbol: str, start: date) -> Answer:
    from yfinance.exceptions import YFRateLimitError, YFTickerMissingError

    failure: FetchFailed
    for pause in (*web.PAUSES, None):
        try:
            # pandas and NumPy warn about yfinance's code, which is of no use to anyone here.
            with watching_replies() as replies, warnings.catch_warnings(action="ignore"):
                return _attempt(symbol, start, replies)
        except YFTickerMissingError:
            raise FetchFailed(MISSING) from None
        except YFRateLimitError:
            failure = SourceDown("Yahoo is limiting requests. Later pulls will catch up.")
        except Unanswered as error:
            failure = error
        except FetchFailed:
            raise
        except Exception as error:  # yfinance lets through whatever its client and parser raise
            failure = Unanswered(f"Yahoo failed ({type(error).__name__}). Pull again later.")
        if pause is not None:
            time.sleep(pause)
    raise failure


def _attempt(symbol: str, start: date, replies: Replies) -> Answer:
    import yfinance

    ticker, now = yfinance.Ticker(symbol), datetime.now(UTC)
    first = max(start - _CONTEXT, now.date() - _LONGEST)

    def history(repair: bool) -> tuple[pd.DataFrame, str]:
        span = {"start": str(first), "end": now, "interval": "1d"}
        rows = ticker.history(**span, auto_adjust=False, repair=repair, timeout=web.TIMEOUT_SECONDS)
        # It came with the history, so it costs no request. London's currency is GBp.
        return rows, getattr(ticker, "history_metadata", {}).get("currency") or ""

    plain, currency = history(repair=False)
    if plain.empty:
        return Answer([])
    # The repair asks for hourly bars, and must go on without them where Yahoo has none.
    yfinance.config.debug.hide_exceptions = replies.are_for_repair = True
    try:
        repaired, currency = history(repair=True)
    except yfinance.exceptions.YFRateLimitError:
        raise
    except Exception as error:
        warning = f"yfinance could not repair it ({type(error).__name__}), so Yahoo's errors stay."
        return Answer(_bars(plain, currency, start), (warning,))
    best = _merged(plain, repaired)
    incomplete = ["Yahoo did not give all that the repair asked for."] * replies.had_outage
    return Answer(_bars(best, currency, start), (*_repairs(plain, best, start), *incomplete))


def _merged(plain: pd.DataFrame, repaired: pd.DataFrame) -> pd.DataFrame:
    """Yahoo's own values, except where the repair changed them."""
    old, new = plain.align(repaired, axis=0)
    before, after = old[_PRICES], new[_PRICES]
    # Pence that went to pounds and back differ in their last digit.
    is_changed = after.notna() & ~np.isclose(before, after, rtol=1e-12, atol=0)
    # A price hidden from the repair may be on the wrong scale if a neighbour was, so drop it.
    is_unseen = after.isna() & before.map(is_price)
    neighbours = is_changed.astype(float).where(after.notna())
    is_unsafe = is_unseen & ((neighbours.ffill() == 1) | (neighbours.bfill() == 1))
    return old.assign(**before.mask(is_changed, after).mask(is_unsafe))


def _repairs(plain: pd.DataFrame, repaired: pd.DataFrame, start: date) -> Iterator[str]:
    """Warnings of what yfinance's repair changed, since it can mistake true moves for errors."""
    plain = plain.reindex(repaired.index)
    is_asked = pd.DatetimeIndex(plain.index).date >= start
    if mended := int((is_asked & ~_is_priced(plain) & _is_priced(repaired)).sum()):
        yield f"yfinance rebuilt {mended:,} missing, negative or infinite price(s)."
    for period in ("%Y-%m", "%Y-%m-%d"):  # days, if no month has moved
        was, now = _returns(plain, period).align(_returns(repaired, period), join="inner")
        gaps = (now - was)[now.index >= start.strftime(period)].abs().sort_values(ascending=False)
        if moved := gaps.index[gaps > _MATERIAL].tolist():
            named = (f"{when} from {was[when]:+.1%} to {now[when]:+.1%}" for when in moved)
            yield f"yfinance repaired Yahoo's return for {listing(named, 3)}. Check it elsewhere."
            return


def _is_priced(history: pd.DataFrame) -> "pd.Series[bool]":
    return history["Adj Close"].map(is_price)


def _returns(history: pd.DataFrame, period: str) -> "pd.Series[float]":
    """Returns by day or month, as the strftime format `period` groups them."""
    prices = history["Adj Close"][_is_priced(history)]
    ends = prices.groupby(pd.DatetimeIndex(prices.index).strftime(period)).last()
    return ends / ends.shift(fill_value=next(iter(prices), 1)) - 1


def _bars(history: pd.DataFrame, currency: str, start: date) -> list[Bar]:
    # Yahoo divides every close by the splits that followed it.
    splits = history["Stock Splits"].where(history["Stock Splits"].map(is_price), 1)
    raw = history["Close"] * splits[::-1].cumprod()[::-1] / splits
    prices = (
        column.astype(object).where(column.notna(), None) for column in (history["Adj Close"], raw)
    )
    rows = zip(pd.DatetimeIndex(history.index).date, *prices, strict=True)
    return [Bar(day, adjusted, close, currency) for day, adjusted, close in rows if day >= start]
