"""A real PgBouncer on loopback, in front of the tests' server."""

import os
import shutil
import socket
import subprocess
from contextlib import ExitStack
from pathlib import Path

import psycopg
import pytest

PGBOUNCER = shutil.which("pgbouncer", path=f"{os.environ.get('PATH')}:/usr/sbin")
pytestmark = pytest.mark.skipif(not PGBOUNCER, reason="pgbouncer is not installed")


@pytest.fixture
def pooled(app, tmp_path):
    """Starts a pooler with the given settings, and points `app` at it."""
    server = app.session.driver.info
    target = f"host={server.host} port={server.port} dbname={server.dbname} user={server.user}"
    target += f" password='{server.password}'" * bool(server.password)
    # It refuses to run as root, and needs to reach the server's private socket.
    owner = Path(server.host).owner() if server.host.startswith("/") else "nobody"
    account = ["--user", owner] * (os.geteuid() == 0)

    def start(**settings):
        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        settings |= {"listen_addr": "127.0.0.1", "listen_port": port, "unix_socket_dir": ""}
        lines = ["[databases]", f"pooled = {target}", "[pgbouncer]", "auth_type = any"]
        lines += [f"{name} = {value}" for name, value in settings.items()]
        (file := tmp_path / "pgbouncer.ini").write_text("\n".join(lines) + "\n")
        command = [PGBOUNCER, *account, file]
        pooler = stack.enter_context(subprocess.Popen(command, stderr=subprocess.PIPE, text=True))
        stack.callback(pooler.kill)
        assert any("process up" in line for line in pooler.stderr)
        app.url = f"postgresql://{server.user}@127.0.0.1:{port}/pooled"

    with ExitStack() as stack:
        yield start


@pytest.mark.parametrize(
    ("mode", "round_robin", "servers"),
    [("transaction", 0, 1), ("transaction", 0, 3), ("transaction", 1, 2), ("statement", 0, 0)],
)
def test_a_pooler_that_shares_sessions_is_named(app, pooled, mode, round_robin, servers):
    pooled(pool_mode=mode, server_round_robin=round_robin)
    with ExitStack() as clients:  # each one's transaction leaves the pooler another idle server
        for _ in range(servers):
            clients.enter_context(psycopg.connect(app.url)).execute("SELECT 1")
    for command in "db upgrade", "strategy add core":
        assert "pooler in transaction" in app(command, status=1).err
    assert app.value("SELECT count(*) FROM strategies") == 0
    with psycopg.connect(app.url, autocommit=True) as other:
        assert other.execute("SELECT source FROM pg_settings WHERE name = 'jit'").fetchone() != (
            "session",
        )


@pytest.mark.parametrize("limits", [{}, {"default_pool_size": 1}, {"max_client_conn": 1}])
def test_a_pooler_in_session_mode_works_even_when_full(app, pooled, limits):
    pooled(pool_mode="session", **limits)
    app("strategy add core")
    assert app.column("SELECT name FROM strategies") == ["core"]
