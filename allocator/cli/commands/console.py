"""`console`."""

import logging
from contextlib import suppress
from typing import Annotated

import typer

from allocator import logs
from allocator.cli.connection import now, opened

log = logging.getLogger(__name__)


def console(
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8700,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    read_only: Annotated[bool, typer.Option("--read-only", help="Refuse every write.")] = False,
) -> None:
    """Serve the console for a browser, until SIGTERM or Ctrl-C."""
    from allocator.console.server import Server

    with suppress(KeyboardInterrupt), opened(create=not read_only) as (database, environment):
        logs.configure(environment.log_format, timed=True)
        server = Server(database, environment, now, host, port, read_only)
        print(f"Open {server.link}", flush=True)  # and not logged, since it may hold the token
        server.serve()
    log.info("Stopped.")
