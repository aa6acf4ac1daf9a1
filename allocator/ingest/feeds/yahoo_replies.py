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

    def get(self, url: str, *arguments: object, **keywords: object) -> Any:
        if "/chart/" not in url:
            return self._get(url, *arguments, **keywords)
        if (request := f"{url} {arguments} {keywords}") not in self._kept:
            try:
                self._kept[request] = _checked(self._get(url, *arguments, **keywords))
            except Exception as error:
                self.had_outage |= type(error) not in (FetchFailed, UnknownSymbol)
                raise
        reply = self._kept[request]
        return _for_repair(reply) if self.are_for_repair else reply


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
    try:
        chart = reply.json()["chart"] or {}
    except (ValueError, KeyError, TypeError):
        chart = {}
    if (chart.get("error") or {}).get("code") == "Not Found":
        raise UnknownSymbol(MISSING)
    if not chart.get("result"):
        raise Unanswered("Yahoo answered with an error in place of prices. Pull again later.")
    return reply


def _for_repair(reply: Any) -> Any:
    body = reply.json()
    result = body["chart"]["result"][0]
    _blank_stray_values(result["indicators"])
    _add_gains_to_dividends(result.get("events", {}))
    return SimpleNamespace(text=reply.text, json=lambda: body)


def _add_gains_to_dividends(events: dict[str, Any]) -> None:
    """Move each capital gain that its day's dividend is too small to include.

    The repair only looks for gains that were counted twice, and fails if there can be none.
    """
    for moment, gain in list(events.get("capitalGains", {}).items()):
        dividend = events.setdefault("dividends", {}).setdefault(moment, gain | {"amount": 0})
        if dividend["amount"] < gain["amount"]:
            dividend["amount"] += events["capitalGains"].pop(moment)["amount"]


def _blank_stray_values(series: dict[str, Any]) -> None:
    """Blank impossible prices, which the repair would spread to every day before a dividend.

    Adjusted closes that are impossible from the first day on stay: the repair can correct those.
    """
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
