"""Who gets in, from where, and with what."""

import os
import re
import socket
import tempfile
from urllib.parse import urlsplit

import pytest

from allocator.console.rendering import MAX_UPLOAD
from allocator.console.routes import application
from tests.console.serving import TOKEN, offers, running_console, serving, text_of
from tests.installation import ALLOCATOR

ROUTES = application(None).routes
PRICES = "date,symbol,adj_close\n2025-08-29,NEW,10\n2025-09-30,NEW,11\n"


def paths(method):
    examples = {"key": "x", "name": "core"}
    return [r.path_format.format(**examples) for r in ROUTES if method in r.methods]


def test_everything_but_health_needs_the_token(console):
    del console.headers["Authorization"]
    for wrong in {}, {"Authorization": "Bearer wrong"}, {"Authorization": f"Basic {TOKEN}"}:
        for method in "GET", "POST":
            answers = {p: console.request(method, p, headers=wrong) for p in [*paths(method), "/x"]}
            assert {p for p, a in answers.items() if a.status_code != 401} <= {"/health"}
            assert not any("core" in answer.text for answer in answers.values())
    assert console.get("/health").status_code == 200
    assert console.get(f"/api/strategies/core/targets?token={TOKEN}").status_code == 401


def test_the_token_is_exchanged_for_a_cookie_and_leaves_the_address(console):
    del console.headers["Authorization"]
    for wrong in console.get("/?token=wröng"), console.post("/sign-in", data={"token": "wrong"}):
        assert "set-cookie" not in wrong.headers
        assert "That token is wrong" in console.get(wrong.headers["location"]).text
    answer = console.get(f"/strategy?token={TOKEN}&name=core")
    assert answer.headers["location"] == "/strategy?name=core"
    cookie = answer.headers["set-cookie"]
    assert {"HttpOnly", "SameSite=strict"} <= {*cookie.split("; ")}
    assert TOKEN not in cookie
    assert console.get("/").status_code == 200
    [name] = console.cookies
    assert console.get("/", headers={"Cookie": f"{name}={TOKEN}"}).status_code == 401
    console.cookies.clear()
    console.post("/sign-in", data={"token": TOKEN})
    assert console.get("/").status_code == 200


@pytest.mark.parametrize("start", ["//", "/%2F", "/%5C"])
def test_signing_in_leads_to_no_other_host(console, start):
    answer = console.get(f"{console.base_url}{start}elsewhere.invalid?token={TOKEN}")
    assert not urlsplit(answer.headers["location"].replace("\\", "/")).netloc


def test_only_its_own_host_names_are_answered(console):
    for host in "other.invalid", "127.0.0.1.other.invalid:80", "localhost:80@x.invalid", "0.0.0.0":
        for path in "/", "/health", f"/?token={TOKEN}":
            answer = console.get(path, headers={"Host": host})
            assert (answer.status_code, "set-cookie" in answer.headers) == (400, False)
    for host in "localhost:9000", "[::1]:8700", "LOCALHOST":  # as through a tunnel
        assert console.get("/", headers={"Host": host}).status_code == 200


def test_behind_tls_the_public_address_is_its_own_and_the_cookie_is_secure(fund):
    with serving(fund, console_url="https://Fund.example:443/") as console:
        console.headers["Host"] = "fund.example"
        assert "Secure" in console.get(f"/?token={TOKEN}").headers["set-cookie"]
        [action] = offers(console.page("/strategy/pause", name="core"))
        for origin, status in ("http://fund.example", 403), ("https://fund.example", 303):
            answer = console.post(action, data={"reason": "x"}, headers={"Origin": origin})
            assert answer.status_code == status


def test_a_write_is_a_post_from_the_same_origin(fund, console):
    [action] = offers(console.page("/strategy/pause", name="core"))
    own, reason = console.headers.pop("Origin"), {"reason": "holiday"}
    for origin in None, "null", "http://other.invalid", "http://127.0.0.1:1", own + ".invalid":
        headers = {"Origin": origin} if origin else {}
        assert console.post(action, data=reason, headers=headers).status_code == 403
    console.headers["Origin"] = own
    assert console.get(action, params=reason).status_code == 410
    for method in "PUT", "PATCH", "DELETE":
        assert console.request(method, action, data=reason).status_code == 405
    assert not fund.value("SELECT paused FROM strategies")
    assert console.submit(action, **reason).status_code == 200
    assert fund.value("SELECT paused FROM strategies")


def test_the_database_lets_no_page_write(console, monkeypatch):
    def careless(session):
        session.run("UPDATE strategies SET paused = true")

    monkeypatch.setattr("allocator.console.pages.overview.latest_turnovers", careless)
    assert "read-only transaction" in console.get("/").text


def test_read_only_refuses_every_write_and_offers_none(fund):
    fund("withdraw core --month 2025-10 --reason test")
    with serving(fund, read_only=True) as console:
        for path in paths("POST"):
            answer = console.post(path, files={"file": ("a.csv", PRICES)}, data={"kind": "prices"})
            assert (answer.status_code, "read-only" in answer.text) == (403, True)
        for path in {p for p in paths("GET") if p.startswith(("/strategy", "/data", "/account"))}:
            if path != "/account/download":
                assert 'method="post"' not in console.page(path, name="core", month="2025-09").text
        assert console.post("/sign-in", data={"token": TOKEN}).headers["set-cookie"]


def test_every_answer_has_a_strict_policy(console):
    stranger = {"Authorization": ""}
    for answer in (
        *map(console.get, ["/", "/missing", "/health", "/static/console.js"]),
        console.get("/", headers=stranger),
        console.get("/", headers={"Host": "other.invalid"}),
    ):
        policy = answer.headers["content-security-policy"]
        assert policy.startswith("default-src 'none'; script-src 'self'; ")
        assert "frame-ancestors 'none'" in policy
        assert "unsafe" not in policy
        assert answer.headers["x-content-type-options"] == "nosniff"
    assert console.get("/").headers["cache-control"] == "no-store"


@pytest.mark.parametrize(
    ("path", "size", "status"),
    [
        ("/data/upload", f"Content-Length: {MAX_UPLOAD + 1}", b"413"),
        ("/sign-in", "Content-Length: 100000", b"413"),
        ("/data/upload", "Transfer-Encoding: chunked", b"411"),
    ],
)
def test_an_upload_that_may_be_too_large_is_refused_before_its_body(console, path, size, status):
    url = console.base_url
    lines = [f"POST {path} HTTP/1.1", f"Host: {url.host}:{url.port}", size]
    lines += [f"{name}: {console.headers[name]}" for name in ("Authorization", "Origin")]
    with socket.create_connection((url.host, url.port), timeout=30) as connection:
        connection.sendall("\r\n".join([*lines, "", ""]).encode())
        assert connection.recv(12).endswith(status)
    assert "Up to 100 MB" in console.page("/data").text


def test_an_upload_leaves_no_file_whatever_its_name_or_fate(fund, console, monkeypatch):
    (folder := fund.folder / "deep" / "temporary").mkdir(parents=True)
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    spooled = console.upload("no table\n" * 150_000, name="../../escaped.csv")
    assert "escaped.csv" in text_of(spooled)
    assert not offers(spooled)
    preview = console.upload(PRICES, name="é" * 300 + ".csv")
    assert not [*folder.iterdir()]
    assert "Imported" in console.confirm(preview).text
    assert [path for path in fund.folder.rglob("*") if path.is_file()] == []
    assert not [*folder.iterdir()]


def test_the_command_listens_on_loopback_and_logs_no_token(fund):
    variables = os.environ | {"ALLOCATOR_DATABASE_URL": fund.url}
    with running_console([*ALLOCATOR, "console"], env=variables) as (link, client):
        assert re.fullmatch(r"http://127\.0\.0\.1:\d+/\?token=[\w-]{43}", link)
        assert "core" in client.page("/").text
        assert client.finish(client.get(link.replace("/?", "/missing?"))).status_code == 404
        taken = fund(f"console --port {client.base_url.port}", status=1)
        assert "Choose another --port" in taken.err


def test_a_given_token_is_not_even_printed(fund, monkeypatch):
    monkeypatch.setattr("allocator.console.server.uvicorn.Server.run", lambda *_: None)
    monkeypatch.setenv("ALLOCATOR_CONSOLE_TOKEN", "sesame")
    result = fund("console --port 0")
    assert "sesame" not in result.out + result.err
    assert "easy to guess" in result.err
    assert "--host is empty" in fund("console --port 0 --host ''", status=1).err
    monkeypatch.setenv("ALLOCATOR_CONSOLE_URL", "fund.example/console")
    assert "ALLOCATOR_CONSOLE_URL is wrong" in fund("console --port 0", status=1).err
