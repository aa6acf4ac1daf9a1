"""An HTTP session for the real yfinance, which answers as Yahoo does, with made-up prices."""

import json
from collections import defaultdict
from urllib.parse import urlsplit

import numpy as np
import pandas as pd
import requests

PRICES = ["open", "high", "low", "close", "adjclose"]
_CENTURY = 100 * 365.25 * 86400


def walk(first, last, level=50.0, seed=0):
    """Weekdays of a calm share with no dividend or split."""
    days, random = pd.bdate_range(first, last), np.random.default_rng(seed)
    close = (level * np.exp(random.normal(0, 0.005, len(days)).cumsum())).round(2)
    bars = {"open": close * 0.999, "high": close * 1.004, "low": close * 0.996, "close": close}
    volume = random.integers(900_000, 1_100_000, len(days))
    return pd.DataFrame(bars | {"adjclose": close, "volume": volume, "dividend": 0.0}, days).assign(
        split=0.0
    )


def error(status, code, description=""):
    return status, {"chart": {"result": None, "error": {"code": code, "description": description}}}


class FakeYahoo(requests.Session):
    def __init__(self):
        super().__init__()
        self.listings, self.quotes = {}, {}
        self.faults = defaultdict(list)  # replies or exceptions that come before any true answer
        self.hourly = error(422, "Unprocessable Entity")
        self.charts = []  # the symbol and the parameters of each request

    @classmethod
    def installed(cls, monkeypatch, folder):
        from yfinance import cache, data

        fake = cls()
        monkeypatch.setattr(data.SingletonMeta, "_instances", {})
        monkeypatch.setattr(data, "new_session", lambda: fake)
        monkeypatch.setattr(cache._TzCacheManager, "_tz_cache", None)
        monkeypatch.setattr(cache._CookieCacheManager, "_Cookie_cache", None)
        cache.set_cache_location(str(folder / "yfinance"))
        return fake

    def list(self, symbol, bars, currency="USD", zone="America/New_York", quote=None):
        """A column `gain` in the bars makes it a fund."""
        self.listings[symbol] = bars, currency, zone
        self.quotes[symbol] = quote

    def list_pair(self, symbol, closes):
        bars = pd.DataFrame(dict.fromkeys(PRICES, closes)).assign(volume=0, split=0.0)
        self.list(symbol, bars, symbol[-5:-2], "Europe/London")

    def asked(self):
        """The symbols whose days were asked for."""
        return [s for s, asked in self.charts if "period1" in asked and asked["interval"] == "1d"]

    def request(self, method, url, params=None, **_):
        *_, route, symbol = ["", "", *urlsplit(url).path.split("/")]
        status, body = self._chart(symbol, params) if route == "chart" else (200, "crumb")
        reply = requests.Response()
        reply.status_code, reply.url, reply.encoding = status, url, "utf-8"
        reply._content = (body if isinstance(body, str) else json.dumps(body)).encode()
        return reply

    def _chart(self, symbol, asked):
        self.charts.append((symbol, asked))
        if self.faults[symbol]:
            if isinstance(fault := self.faults[symbol].pop(0), Exception):
                raise fault
            return fault
        if symbol not in self.listings:
            return error(404, "Not Found", "No data found, symbol may be delisted")
        if asked["interval"] != "1d":
            return self.hourly
        first, end = asked.get("period1", 0), asked.get("period2", _CENTURY)
        if end - first > _CENTURY:
            return error(422, "Unprocessable Entity", "Only 100 years of days are allowed")
        bars, currency, zone = self.listings[symbol]
        is_pair = symbol.endswith("=X")  # whose bars are stamped at midnight
        opens = (bars.index + pd.Timedelta(hours=0 if is_pair else 9.5)).tz_localize(zone)
        bars = bars.set_axis(opens.as_unit("s").asi8).loc[first:end]
        if bars.empty:
            return error(400, "Bad Request", "Data doesn't exist for these dates")
        meta = {"currency": currency, "exchangeTimezoneName": zone, "instrumentType": "EQUITY"}
        meta |= {"instrumentType": "CURRENCY"} if is_pair else {}
        meta |= {"instrumentType": "MUTUALFUND"} if "gain" in bars else {}
        meta |= {"regularMarketPrice": quote} if (quote := self.quotes.get(symbol)) else {}
        return 200, {"chart": {"result": [_result(bars, meta)], "error": None}}


def _result(bars, meta):
    def column(name):
        return [{"nan": None, "inf": "Infinity"}.get(str(x), x) for x in bars[name].tolist()]

    def payouts(name):
        return {t: {"date": t, "amount": x} for t, x in bars.get(name, {}).items() if x}

    splits = {
        t: {"date": t, "numerator": x, "denominator": 1, "splitRatio": f"{x}:1"}
        for t, x in bars["split"].items()
        if x
    }
    events = {"dividends": payouts("dividend"), "capitalGains": payouts("gain"), "splits": splits}
    return {
        "meta": meta | {"validRanges": ["1d", "max"], "priceHint": 2},
        "timestamp": bars.index.tolist(),
        "events": {k: own for k, own in events.items() if own},
        "indicators": {
            "quote": [{name: column(name) for name in [*PRICES[:4], "volume"]}],
            "adjclose": [{"adjclose": column("adjclose")}],
        },
    }
