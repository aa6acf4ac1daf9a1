"""The symbol of a file that holds one security and does not say which."""

import re

from allocator.market.symbols import canonical

_EXTENSIONS = re.compile(r"(\.(csv|tsv|txt|dat|xls[xmb]?|ods|parquet|pq|gz|bz2|xz|zip))+$", re.I)
_FILLER = re.compile(
    r"(19|20)\d\d|\d{6,}|\d\d?|1(d|mo)|adj|adjusted|all|api|bars|close|com|copy|csv|daily|data"
    r"|download|eod|export|file|full|hist|historical|history|index|input|max|monthly|new|ohlcv?"
    r"|out|output|prices?|quotes?|returns?|sample|sheet\d*|stocks?|table|test|us|usd|wiki"
    r"|alphavantage|investing|nasdaq|quandl|stooq|tiingo|yahoo|yfinance",
    re.IGNORECASE,
)
_TICKER = r"\^?[A-Z0-9]{1,6}([.-][A-Z]{1,2}){0,2}"


def symbol_from_name(name: str) -> tuple[str, bool]:
    """The likeliest symbol, and whether the name leaves little doubt of it."""
    stem = re.sub(r" ?\(\d+\)$", "", _EXTENSIONS.sub("", re.split(r"[/\\]", name)[-1])).strip()
    whole = canonical(re.sub(r"(?i)^([a-z]+)_([a-z])$", r"\1.\2", stem))
    if re.fullmatch(_TICKER, whole) and (stem.isupper() or not _FILLER.fullmatch(stem)):
        return whole, stem.isupper() or len(whole.partition(".")[0]) <= 4
    if stooq := re.search(r"(?i)([a-z0-9]+(-[a-z])?)[._]us_[dm]$", stem):
        return canonical(stooq[1]), True
    joined = re.sub(r"(?<=[A-Z])_([A-C])(?![^\W_])", r".\1", stem)
    words = re.split(r"[_\s,]+|[-.](?![A-Za-z]{1,2}(?![^\W_]))", joined)
    tickers = [w for w in words if re.fullmatch(_TICKER, w, re.I) and not _FILLER.fullmatch(w)]
    capitals = [word for word in tickers if word.isupper()]
    if len(capitals) == 1:
        return canonical(capitals[0]), True
    if len(tickers) == 1:
        return canonical(tickers[0]), False
    return canonical(re.sub(r"[^A-Za-z0-9.-]+", "_", stem).strip("_.-")[:40]), False
