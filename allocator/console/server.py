"""Listening, until interrupted."""

import logging
import secrets
import socket
from collections.abc import Callable
from datetime import datetime

import uvicorn

from allocator.console.guards import Access, Guards
from allocator.console.rendering import MAX_UPLOAD
from allocator.console.routes import application
from allocator.console.tasks import Shelf
from allocator.console.visits import Console
from allocator.environment import Environment
from allocator.errors import InvalidInput
from allocator.store.postgres.database import Database

log = logging.getLogger(__name__)
_SHORT_TOKEN = 16


class Server:
    """It holds its port from the start, so that its link works as soon as it is shown."""

    def __init__(
        self,
        database: Database,
        environment: Environment,
        clock: Callable[[], datetime],
        host: str,
        port: int,
        read_only: bool,
    ) -> None:
        secret = environment.console_token
        given = secret.get_secret_value().strip() if secret else ""
        token = given or secrets.token_urlsafe(32)
        if len(token) < _SHORT_TOKEN:
            log.warning("ALLOCATOR_CONSOLE_TOKEN is easy to guess. Use `openssl rand -hex 24`.")
        self._socket = _listening(host, port)
        self.port = port = self._socket.getsockname()[1]
        public = environment.console_url or ""
        name = "127.0.0.1" if host == "0.0.0.0" else "::1" if host == "::" else host
        self.address = public or f"http://{f'[{name}]' if ':' in name else name}:{port}"
        self.link = f"{self.address}/" + ("" if given else f"?token={token}")
        console = Console(database, environment, clock, read_only, Shelf(3 * MAX_UPLOAD))
        config = uvicorn.Config(
            Guards(application(console), Access(token, host, port, public, read_only)),
            http="h11",
            ws="none",
            lifespan="off",
            access_log=False,  # it would hold the link's token
            log_config=None,
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=5,
        )
        self._server = uvicorn.Server(config)

    def serve(self) -> None:
        with self._socket:
            self._server.run([self._socket])

    def stop(self) -> None:
        self._server.should_exit = True


def _listening(host: str, port: int) -> socket.socket:
    if not host:  # a socket would take that for every address
        raise InvalidInput("--host is empty. Give an address, or leave the flag out.")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except (OSError, TypeError) as error:
        reason = str(getattr(error, "strerror", error)).partition(" (")[0]
        raise InvalidInput(
            f"Cannot listen on {host}, port {port}: {reason}. Choose another --port or --host."
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
