"""Tiingo's end-of-day prices."""

import io
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from urllib.parse import quote

from allocator.ingest.feeds.bars import Answer, Bar, Service
from allocator.ingest.feeds.feed import SourceDown, Unanswered, UnknownSymbol
from allocator.ingest.feeds.tickers import on_tiingo
from allocator.ingest.feeds.web import Web

_BASE_URL = "https://api.tiingo.com"


@contextmanager
def service(base_url: str) -> Iterator[Service]:
    key = os.environ.get("TIINGO_API_KEY", "").strip()
    if not (key and key.isascii() and key.isprintable()):
        raise SourceDown("Tiingo needs a key. Set TIINGO_API_KEY to that of your account.")
    base = (base_url or _BASE_URL).rstrip("/")

    def daily_bars(symbol: str, start: date) -> Answer:
        # Without a start date Tiingo sends the latest bar alone.
        url = f"{base}/tiingo/daily/{quote(symbol, safe='')}/prices?startDate={start}"
        body = io.BytesIO()
        return Answer(_bars(web.get(url, body), body.getvalue(), _currency(symbol)))

    with Web("Tiingo", f"Token {key}") as web:
        yield Service(on_tiingo, daily_bars)


def _currency(symbol: str) -> str:
    """Infer the currency: Tiingo covers the United States, and China, whose tickers are digits."""
    if not symbol.isdigit():
        return "USD"
    return "" if symbol.startswith(("2", "900")) else "CNY"  # B shares trade in other currencies


def _bars(status: int, body: bytes, currency: str) -> list[Bar]:
    """Parse a reply. No error repeats Tiingo's text, in case that quotes the key."""
    if status == 429 or b"You have run over" in body:  # the monthly quota comes with status 200
        raise SourceDown("The Tiingo account's quota is used up. Later pulls will catch up.")
    if status in (401, 403):
        raise SourceDown("Tiingo refused the key. Check TIINGO_API_KEY.")
    if status in (400, 404):
        raise UnknownSymbol("Tiingo does not know this symbol. It may be delisted or renamed.")
    if status != 200:
        raise Unanswered(f"Tiingo answered with HTTP {status}. Pull again later.")
    try:
        return [
            Bar(
                date.fromisoformat(bar["date"][:10]),
                *(bar["adjClose"], bar["close"], bar.get("splitFactor"), bar.get("divCash")),
                currency,
            )
            for bar in json.loads(body)
        ]
    except (ValueError, TypeError, KeyError):
        raise Unanswered("Tiingo's answer is not a list of prices. Pull again later.") from None
