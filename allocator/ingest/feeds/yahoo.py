"""Yahoo's daily prices, through yfinance. Its monthly bars are wrongly adjusted."""

import math
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, date, datetime, timedelta
from functools import partial
from typing import TypeVar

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
_NEAR = 1.25  # two prices of about the same day are within this factor, if in one unit
_ROUNDING = 1e-4  # a smaller step in the adjustment shows no payout
_PRICES = ["Adj Close", "Close"]
Result = TypeVar("Result")


@contextmanager
def service() -> Iterator[Service]:
    _require_yfinance()
    yield Service(on_yahoo, partial(_with_retries, _attempt))


def daily_rates(symbol: str, start: date) -> "pd.Series[float]":
    """A currency pair's closes, by day."""
    _require_yfinance()
    return _with_retries(_closes, symbol, start)


def _require_yfinance() -> None:
    try:
        import yfinance  # noqa: F401
    except ImportError as error:
        raise SourceDown(NO_YFINANCE if error.name == "yfinance" else _blame(error)) from None


def _with_retries(
    attempt: Callable[[str, date, Replies], Result], symbol: str, start: date
) -> Result:
    from yfinance.exceptions import YFDataException, YFRateLimitError, YFTickerMissingError

    failure: FetchFailed
    for pause in (*web.PAUSES, None):
        try:
            # pandas and NumPy warn about yfinance's code, which is of no use to anyone here.
            with watching_replies() as replies, warnings.catch_warnings(action="ignore"):
                return attempt(symbol, start, replies)
        except YFTickerMissingError:
            raise FetchFailed(MISSING) from None
        except YFRateLimitError:
            failure = SourceDown("Yahoo is limiting requests. Later pulls will catch up.")
        except Unanswered as error:
            failure = error
        except FetchFailed:
            raise
        except (OSError, YFDataException) as error:  # the HTTP clients' errors are OSErrors
            failure = Unanswered(f"Yahoo failed ({type(error).__name__}). Pull again later.")
        except Exception as error:
            raise Unanswered(_blame(error)) from None
        if pause is not None:
            time.sleep(pause)
    raise failure


def _blame(error: Exception) -> str:
    return (
        f"The library yfinance failed ({type(error).__name__}), and waiting will not help. "
        "Install another version of it, or use another feed. allocator is tested with 1.8.0."
    )


def _closes(symbol: str, start: date, _: Replies) -> "pd.Series[float]":
    """There is no repair, which would take a devaluation for a split."""
    import yfinance

    now = datetime.now(UTC)
    span = {"start": str(max(start, now.date() - _LONGEST)), "end": now, "interval": "1d"}
    rows = yfinance.Ticker(symbol).history(**span, auto_adjust=False, timeout=web.TIMEOUT_SECONDS)
    closes: pd.Series[float] = rows["Close"][rows["Close"].map(is_price).astype(bool)]
    # yfinance gives London's time. In UTC, a summer's bar would fall on the day before.
    return closes.groupby(pd.DatetimeIndex(closes.index).date).last()


def _attempt(symbol: str, start: date, replies: Replies) -> Answer:
    import yfinance

    ticker, now = yfinance.Ticker(symbol), datetime.now(UTC)
    first = max(start - _CONTEXT, now.date() - _LONGEST)

    def history(repair: bool) -> pd.DataFrame:
        span = {"start": str(first), "end": now, "interval": "1d"}
        rows: pd.DataFrame = ticker.history(
            **span, auto_adjust=False, repair=repair, timeout=web.TIMEOUT_SECONDS
        )
        dividends, gains = rows.reindex(columns=["Dividends", "Capital Gains"]).fillna(0).T.values
        # A dividend may include a gain that is no larger, until the repair takes it out.
        return rows.assign(Gain=gains, Cash=dividends + gains * (repair | (gains > dividends)))

    plain = history(repair=False)
    if plain.empty:
        return Answer([])
    # Read now, since the repair relabels or erases them. London's unit is GBp.
    unit, quote = map(ticker.history_metadata.get, ("currency", "regularMarketPrice"))
    # The repair asks for hourly bars, and must go on without them where Yahoo has none.
    yfinance.config.debug.hide_exceptions = replies.are_for_repair = True
    try:
        repaired = history(repair=True)
        faults = ["Yahoo did not give all that the repair asked for."] * replies.had_outage
    except yfinance.exceptions.YFRateLimitError:
        raise
    except Exception as error:
        repaired = plain
        faults = [f"yfinance could not repair it ({type(error).__name__}), so Yahoo's errors stay."]
    best, mismatch = _in_unit_of(quote, _merged(plain, repaired))
    best = _with_payouts_reconciled(best)
    return Answer(
        _bars(best, unit or "", start), (*faults, *mismatch, *_repairs(plain, best, start))
    )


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
    cash = new["Cash"].fillna(old["Cash"])
    return old.assign(**before.mask(is_changed, after).mask(is_unsafe), Cash=cash)


def _in_unit_of(quote: float, history: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Put the last closes in the unit of the reply's own quote, and warn if they differed."""
    closes = history["Close"][history["Close"].map(is_price)]
    if closes.empty or not is_price(quote) or 1 / _NEAR < (gap := quote / closes.iloc[-1]) < _NEAR:
        return history, []
    found = f"its last close was {closes.iloc[-1]:g} and Yahoo's quote {quote:g}"
    scale = 10.0 ** round(math.log10(gap))
    if scale not in (0.001, 0.01, 100, 1000) or not 1 / _NEAR < gap / scale < _NEAR:
        return history, [f"{found}. Check both elsewhere."]
    switches = closes.index[(scale * closes / closes.shift()).between(1 / _NEAR, _NEAR)]
    since, scaled = max(switches, default=history.index[0]), history.copy()
    scaled.loc[since:, [*_PRICES, "Cash"]] *= scale
    return scaled, [f"{found}, so the closes from {since.date()} were rescaled. Check the unit."]


def _with_payouts_reconciled(history: pd.DataFrame) -> pd.DataFrame:
    """Make each payout agree with the step that it leaves in the adjusted close."""
    prices = history[_PRICES].where(history[_PRICES].map(is_price))
    eve, factors = prices["Close"].ffill().shift(), prices["Adj Close"] / prices["Close"]
    paid, step = history["Cash"] / eve, 1 - factors.ffill().shift() / factors.bfill()
    # The repair leaves a fund's missed payouts alone if it has capital gains.
    is_gain = history["Gain"] > 0
    is_unchecked = is_gain | ((step.abs() < _ROUNDING) & bool(is_gain.any()))
    is_missed = is_unchecked & (paid > step + _ROUNDING) & (paid < 1)
    adjusted = history["Adj Close"] * _product_after(((1 - paid) / (1 - step)).where(is_missed, 1))
    # An amount may be in another unit or currency than the close. The step has no unit.
    is_foreign = ~is_missed & (paid > 0) & (step > _ROUNDING) & ((paid / step - 1).abs() > 0.1)
    return history.assign(
        **{"Adj Close": adjusted}, Cash=history["Cash"].mask(is_foreign, step * eve)
    )


def _product_after(factors: "pd.Series[float]") -> "pd.Series[float]":
    """For each day, the product of the factors of all later days."""
    return factors[::-1].cumprod()[::-1].shift(-1, fill_value=1)


def _repairs(plain: pd.DataFrame, repaired: pd.DataFrame, start: date) -> Iterator[str]:
    """Warnings of what was repaired, since yfinance can mistake true moves for errors."""
    plain = plain.reindex(repaired.index)
    is_asked = pd.DatetimeIndex(plain.index).date >= start
    if mended := int((is_asked & ~_is_priced(plain) & _is_priced(repaired)).sum()):
        yield f"yfinance rebuilt {mended:,} missing, negative or infinite price(s)."
    for period in ("%Y-%m", "%Y-%m-%d"):  # days, if no month has moved
        was, now = _returns(plain, period).align(_returns(repaired, period), join="inner")
        gaps = (now - was)[now.index >= start.strftime(period)].abs().sort_values(ascending=False)
        if moved := gaps.index[gaps > _MATERIAL].tolist():
            named = (f"{when} from {was[when]:+.1%} to {now[when]:+.1%}" for when in moved)
            yield f"repaired Yahoo's return for {listing(named, 3)}. Check it elsewhere."
            return


def _is_priced(history: pd.DataFrame) -> "pd.Series[bool]":
    return history["Adj Close"].map(is_price)


def _returns(history: pd.DataFrame, period: str) -> "pd.Series[float]":
    """Returns by day or month, as the strftime format `period` groups them."""
    prices = history["Adj Close"][_is_priced(history)]
    ends = prices.groupby(pd.DatetimeIndex(prices.index).strftime(period)).last()
    return ends / ends.shift(fill_value=next(iter(prices), 1)) - 1


def _bars(history: pd.DataFrame, currency: str, start: date) -> list[Bar]:
    # Yahoo divides every close and payout by the splits that followed it, up to today's.
    splits = history["Stock Splits"].where(history["Stock Splits"].map(is_price), 1)
    later = _product_after(splits)
    columns = (
        history["Adj Close"],
        history["Close"] * later,
        splits,
        (history["Cash"] * later).round(10),
    )
    cells = (column.astype(object).where(column.notna(), None) for column in columns)
    rows = zip(pd.DatetimeIndex(history.index).date, *cells, strict=True)
    return [Bar._make((*row, currency)) for row in rows if row[0] >= start]
