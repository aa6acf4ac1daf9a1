"""Checking Yahoo's replies before yfinance, which would take most faults for a delisting."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

from allocator.ingest.feeds.bars import is_price
from allocator.ingest.feeds.feed import FetchFailed, Unanswered, UnknownSymbol

MISSING = "Yahoo has no prices for it. It may be delisted or renamed."


class Replies:
    """Caches Yahoo's replies, so that the prices with and without repair cost one request."""

    def __init__(self, get: Callable[..., Any]) -> None:
        self._get = get
        self._kept: dict[str, Any] = {}
        self.are_for_repair = False
        self.had_outage = False

    def get(self, url: str, params: object = None, timeout: float = 30) -> Any:
        if "/chart/" not in url:
            return self._get(url, params, timeout)
        if (request := f"{url} {params}") not in self._kept:
            try:
                self._kept[request] = _checked(self._get(url, params, timeout))
            except Exception as error:
                self.had_outage |= type(error) not in (FetchFailed, UnknownSymbol)
                raise
        reply = self._kept[request]
        return _without_stray_values(reply) if self.are_for_repair else reply


@contextmanager
def watching_replies() -> Iterator[Replies]:
    import yfinance
    from yfinance.data import YfData

    client, debug = YfData(), yfinance.config.debug  # both are shared by the whole process
    replies, hidden = Replies(client.get), debug.hide_exceptions
    client.get, debug.hide_exceptions = replies.get, False
    client.cache_get.cache_clear()  # it would repeat an answer for as long as `serve` runs
    try:
        yield replies
    finally:
        del client.get
        debug.hide_exceptions = hidden


def _checked(reply: Any) -> Any:
    if reply.status_code == 404:
        raise UnknownSymbol(MISSING)
    if reply.status_code in (400, 422):  # it knows the symbol, but not for those days
        raise FetchFailed(MISSING)
    if reply.status_code != 200:
        raise Unanswered(f"Yahoo answered with HTTP {reply.status_code}. Pull again later.")
    chart = reply.json()["chart"]
    if (chart.get("error") or {}).get("code") == "Not Found":
        raise UnknownSymbol(MISSING)
    if not chart["result"]:
        raise Unanswered("Yahoo answered with an error in place of prices. Pull again later.")
    return reply


def _without_stray_values(reply: Any) -> Any:
    """Blank impossible prices, which the repair would spread to every day before a dividend.

    Adjusted closes that are impossible from the first day on stay: the repair can correct those.
    """
    body = reply.json()
    series = body["chart"]["result"][0]["indicators"]
    quote = series["quote"][0]
    closes = quote.get("close", [])
    adjusted = series.get("adjclose", [{}])[0].get("adjclose", closes)
    others = [quote.get(name, []) for name in ("open", "high", "low")]
    has_begun = False
    for row, (close, price) in enumerate(zip(closes, adjusted, strict=True)):
        has_begun = has_begun or is_price(price)
        if not is_price(close) or (has_begun and not is_price(price)):
            for column in (closes, adjusted, *others):
                column[row] = None
        for column in others:
            if column[row] and not is_price(column[row]):
                column[row] = close
    return SimpleNamespace(text=reply.text, json=lambda: body)
