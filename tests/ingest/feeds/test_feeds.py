import json
import logging
import os
import sys
import threading
from datetime import date
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pandas as pd
import pytest

from allocator.errors import InvalidInput
from allocator.ingest.feeds import Feed, check_feed, fetch, pull, tiingo, web
from tests.ingest.reading import TODAY, read_all

KEY = "s3cret-k3y"
CSV = b"symbol\nAAA\n"
BARS = json.dumps(
    [
        {"date": "2024-06-13T00:00:00.000Z", "close": 20.0, "adjClose": 10.0},
        {"date": "2024-06-14T00:00:00.000Z", "close": 22.0, "adjClose": 11.0},
    ]
).encode()


class Handler(BaseHTTPRequestHandler):
    """Gives each path its replies in turn, and repeats the last."""

    def do_GET(self):
        self.server.requests.append((self.path, self.headers.get("Authorization")))
        replies = self.server.replies.get(self.path.partition("?")[0], [(404, b"{}")])
        status, body, *headers = replies.pop(0) if len(replies) > 1 else replies[0]
        if status is None:
            self.rfile.read()  # says nothing until the client hangs up
            return
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **dict(headers)}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.replies, server.requests = {}, []
        server.url = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setattr(tiingo, "_BASE_URL", server.url)
        threading.Thread(target=server.serve_forever, args=[0.005]).start()
        yield server
        server.shutdown()


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    pauses = []
    clock = SimpleNamespace(sleep=pauses.append, monotonic=web.time.monotonic)
    monkeypatch.setattr(web, "time", clock)
    return pauses


@pytest.fixture
def from_url(server, tmp_path):
    def from_url(*replies, query=""):
        server.replies["/list.csv"] = list(replies)
        feed = Feed("f", "url", "constituents", f"{server.url}/list.csv{query}")
        return fetch(feed, {}, tmp_path, TODAY)

    return from_url


@pytest.fixture
def from_tiingo(server, tmp_path, monkeypatch):
    monkeypatch.setenv("TIINGO_API_KEY", KEY)

    def from_tiingo(wanted, replies):
        server.replies = {f"/tiingo/daily/{name}/prices": [r] for name, r in replies.items()}
        return fetch(Feed("t", "tiingo", "prices", server.url), wanted, tmp_path, TODAY)

    return from_tiingo


@pytest.mark.parametrize(
    "url",
    [
        f"https://me:{KEY}@example.test/a.csv",
        f"https://example.test/a.csv?api_key={KEY}",
        f"https://example.test/a.csv?X-Amz-Signature={KEY}",
        "https://example.test/a.csv?k=0123456789abcdef0123456789abcdef",
        "file:///a.csv",
        "https://[",
    ],
)
def test_a_url_that_is_invalid_or_holds_a_secret_is_refused(url):
    with pytest.raises(InvalidInput) as refusal:
        check_feed(Feed("f", "url", "prices", url))
    assert KEY not in str(refusal.value)


def test_feeds_that_could_never_be_pulled_are_refused(tmp_path):
    for feed in (Feed("f", "folder", "prices", str(tmp_path / "no")), Feed("f", "tiingo", "caps")):
        with pytest.raises(InvalidInput):
            check_feed(feed)


def test_a_placeholder_is_sent_but_never_shown(from_url, server, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    query = "?token=${LIST_KEY}"
    check_feed(Feed("f", "url", "prices", server.url + query))
    assert "LIST_KEY" in from_url((200, CSV), query=query).failures[0]
    monkeypatch.setenv("LIST_KEY", KEY)
    fetched = from_url((403, KEY.encode(), ("Link", KEY)), query=query)
    assert server.requests == [(f"/list.csv?token={KEY}", None)]
    assert "403" in fetched.failures[0]
    assert KEY not in fetched.failures[0] + caplog.text


def test_a_download_is_retried_as_the_server_asks(from_url, server, pauses):
    server.replies["/moved"] = [(200, CSV)]
    fetched = from_url(
        (503, b"busy"),
        (429, b"", ("Retry-After", "30")),
        (200, b"cut", ("Content-Length", "99")),
        (302, b"", ("Location", "/moved")),
    )
    assert [(file.name, file.read_bytes()) for file in fetched.files] == [("list.csv", CSV)]
    assert pauses == [1, 30, 16]


@pytest.mark.parametrize(
    ("reply", "requests", "problem"),
    [
        ((500, b""), 4, "HTTP 500"),
        ((404, b""), 1, "HTTP 404"),
        ((200, b""), 1, "empty"),
        ((429, b"", ("Retry-After", "Fri, 01 Jan 2100 00:00:00 GMT")), 1, "HTTP 429"),
        ((302, b"", ("Location", "/list.csv")), 6, "TooManyRedirects"),
        ((200, b"x" * 101), 1, "over the limit"),
    ],
)
def test_a_failed_download_is_reported(from_url, server, monkeypatch, reply, requests, problem):
    monkeypatch.setattr(web, "MAX_DOWNLOAD_BYTES", 100)
    fetched = from_url(reply)
    assert fetched.files == []
    assert problem in fetched.failures[0]
    assert len(server.requests) == requests


def test_a_silent_server_times_out(from_url, monkeypatch):
    monkeypatch.setattr(web, "TIMEOUT_SECONDS", 0.05)
    assert "Timeout" in from_url((None, b"")).failures[0]


def test_tiingo_gives_finished_sessions_and_loses_only_what_fails(from_tiingo, server):
    wanted = {"BRK.B": date(2024, 5, 1), "GONE": None, "EMPTY": None, "ODD": None}
    fetched = from_tiingo(wanted, {"BRK-B": (200, BARS), "EMPTY": (200, b"[]"), "ODD": (200, b"<")})
    rows = read_all("prices", *fetched.files).rows("symbol date price raw_close")
    assert rows == [("BRK.B", "2024-06-13", 10, 20)]
    assert [failure.split(":")[0] for failure in fetched.failures] == ["EMPTY", "GONE", "ODD"]
    assert fetched.unfetched == ["ODD"]
    assert server.requests[-1] == (
        "/tiingo/daily/BRK-B/prices?startDate=2024-05-01",
        f"Token {KEY}",
    )


@pytest.mark.parametrize(
    ("reply", "problem"),
    [
        ((200, b"You have run over your 500 symbol look up for this month."), "quota"),
        ((429, b"{}"), "quota"),
        ((403, KEY.encode()), "refused the key"),
    ],
)
def test_tiingo_stops_at_a_quota_and_keeps_what_it_has(from_tiingo, reply, problem):
    wanted = {"A": None, "B": date(2024, 1, 2), "C": date(2024, 5, 1)}
    fetched = from_tiingo(wanted, {"A": (200, BARS), "B": reply, "C": (200, BARS)})
    assert [file.name for file in fetched.files] == ["A.csv"]
    assert fetched.unfetched == ["B", "C"]
    (failure,) = fetched.failures
    assert failure.startswith("2 symbol(s)")
    assert problem in failure
    assert KEY not in failure


def test_tiingo_follows_no_redirect_and_gives_up_on_an_outage(from_tiingo, server):
    moved = (302, b"", ("Location", "/elsewhere"))
    fetched = from_tiingo(dict.fromkeys("ABCDEFG"), dict.fromkeys("ABCDEFG", moved))
    assert len(server.requests) == 5
    assert fetched.unfetched == list("ABCDEFG")
    assert fetched.failures[0].startswith("2 symbol(s)")


def test_tiingo_needs_a_key(from_tiingo, server, monkeypatch):
    monkeypatch.delenv("TIINGO_API_KEY")
    fetched = from_tiingo({"A": None}, {})
    assert "TIINGO_API_KEY" in fetched.failures[0]
    assert fetched.unfetched == ["A"]
    assert server.requests == []


@pytest.mark.parametrize(
    ("symbol", "spelling"),
    [
        ("MKC.V", "MKC-V"),
        ("BAC.PL", "BAC-P-L"),
        ("BAC.PL", "BAC-PL"),
        ("BAC.PR.L", "BAC-P-L"),
        ("600519.SS", "600519"),
        ("AAA.UW", "AAA"),
    ],
)
def test_tiingo_is_asked_without_dots(from_tiingo, server, symbol, spelling):
    fetched = from_tiingo({symbol: None}, {spelling: (200, BARS)})
    assert read_all("prices", *fetched.files).rows("symbol") == [(symbol,)]
    assert not any("." in path for path, _ in server.requests)


def test_what_an_import_would_refuse_is_left_out_of_an_answer(from_tiingo):
    rows = [(3, 1, 2), (4, -1, 2), (5, 1.1, 0), (6, "x", 2), (7, 1, 2), (7, 9, 2), (10, None, None)]
    bars = [{"date": f"2024-06-{d:02}", "adjClose": a, "close": c} for d, a, c in rows]
    fetched = from_tiingo({"A": None}, {"A": (200, json.dumps(bars).encode())})
    assert read_all("prices", *fetched.files).rows("date price raw_close") == [
        ("2024-06-03", 1, 2),
        ("2024-06-05", 1.1, None),
    ]
    assert fetched.warnings == [
        "A: left out a negative, zero or infinite price on 2024-06-04, 2024-06-05, 2024-06-06.",
        "A: left out two different prices on 2024-06-07.",
    ]


def test_tiingos_actions_are_kept_and_pass_from_a_bad_day_to_the_next(from_tiingo):
    rows = [(3, 1, 1, 0), (4, 1, 1, 0.5), (5, -1, 2, 0.6), (6, 1, 3, 0.1), (7, 1, None, "x")]
    bars = [
        {"date": f"2024-06-0{day}", "adjClose": price, "close": 9, "splitFactor": s, "divCash": d}
        for day, price, s, d in rows
    ]
    (file,) = from_tiingo({"A": None}, {"A": (200, json.dumps(bars).encode())}).files
    saved = pd.read_csv(file)
    assert list(saved["split"]) == [1, 1, 6, 1]
    assert list(saved["dividend"]) == pytest.approx([0, 0.5, 0.3, 0])


def test_tiingo_quotes_dollars_outside_china(from_tiingo):
    symbols = ["A", "600519", "900901"]
    fetched = from_tiingo(dict.fromkeys(symbols), dict.fromkeys(symbols, (200, BARS)))
    rows = read_all("prices", *fetched.files).rows("symbol currency")
    assert dict(rows) == {"A": "USD", "600519": "CNY", "900901": ""}


def test_yahoo_without_yfinance(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "yfinance", None)
    fetched = fetch(Feed("y", "yahoo", "prices"), {"A": None}, tmp_path, TODAY)
    assert "allocator[yahoo]" in fetched.failures[0]
    assert fetched.unfetched == ["A"]


def test_a_folder_gives_its_finished_files_oldest_first(tmp_path, monkeypatch):
    for name in ("a.csv", "b.csv", "growing.csv", "c.csv.part"):
        (tmp_path / name).write_bytes(CSV)
    (tmp_path / "empty.csv").touch()
    os.utime(tmp_path / "b.csv", (0, 0))
    clock = SimpleNamespace(
        time=lambda: (tmp_path / "a.csv").stat().st_mtime,
        sleep=lambda _: (tmp_path / "growing.csv").write_bytes(CSV * 2),
    )
    monkeypatch.setattr(pull, "time", clock)
    fetched = fetch(Feed("f", "folder", "prices", str(tmp_path)), {}, tmp_path, TODAY)
    assert [file.name for file in fetched.files] == ["b.csv", "a.csv"]
    gone = fetch(Feed("f", "folder", "prices", str(tmp_path / "gone")), {}, tmp_path, TODAY)
    assert "missing" in gone.failures[0]
