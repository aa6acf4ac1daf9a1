"""`db upgrade`, `url`, `shell`, `backup`, `restore` and `add-reader`."""

import logging
import os
import signal
import subprocess
import threading
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from allocator.cli.connection import connected, opened
from allocator.cli.options import group
from allocator.cli.output import say
from allocator.errors import InvalidInput

log = logging.getLogger(__name__)
app = group("Look after the database.")
BackupFile = Annotated[Path, typer.Argument(metavar="FILE", help="A zip file.")]


@app.command()
def upgrade() -> None:
    """Create the schema, or bring it up to date."""
    from allocator.store.postgres import schema

    with opened() as (database, _), database.connect_unchecked() as session:
        schema.upgrade(session)
    say(f"The schema is at revision {schema.REVISIONS[-1]}.")


@app.command()
def url(
    hold: Annotated[
        bool, typer.Option("--hold", help="Keep the embedded server up until Ctrl-C.")
    ] = False,
) -> None:
    """Print the database's URL, without its password."""
    with opened() as (database, _):
        if database.embedded:
            with database.connect():
                log.info(
                    "The embedded server is up only while a command runs, such as `db url --hold`."
                )
        print(database.public_url, flush=True)
        if hold:
            with suppress(KeyboardInterrupt):
                threading.Event().wait()


@app.command(context_settings={"ignore_unknown_options": True})
def shell(
    arguments: Annotated[list[str] | None, typer.Argument(help="Passed to psql.")] = None,
) -> None:
    """Open psql on the database, with the owner's rights."""
    from allocator.store.server.binaries import psql

    with opened() as (database, _):
        with database.connect():
            command = [
                psql(bundled_first=database.embedded),
                database.public_url,
                *(arguments or ()),
            ]
        secret = {"PGPASSWORD": database.password} if database.password else {}
        signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C is psql's to handle
        raise typer.Exit(subprocess.call(command, env=os.environ | secret))


@app.command()
def backup(
    file: BackupFile,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace FILE.")] = False,
) -> None:
    """Back up the whole database to one file. Other commands may keep running."""
    from allocator.store.postgres.backup import back_up
    from allocator.store.postgres.schema import is_empty

    if file.exists() and not overwrite:
        raise InvalidInput(f"{file} exists. Choose another name, or pass --overwrite.")
    with connected(create=False) as session:
        if file.exists() and is_empty(session):
            raise InvalidInput(
                f"The database is empty, so {file} is kept. Check ALLOCATOR_HOME and "
                "ALLOCATOR_DATABASE_URL, or choose another name."
            )
        say(f"Wrote {back_up(session, file):,} rows to {file}.")


@app.command()
def restore(file: BackupFile) -> None:
    """Load a backup into an empty database."""
    from allocator.store.postgres import backup

    with opened() as (database, _), database.connect_unchecked() as session:
        say(f"Restored {backup.restore(session, file):,} rows from {file}.")


@app.command()
def add_reader(
    role: Annotated[str, typer.Argument(metavar="ROLE", help="The login's name.")],
) -> None:
    """Add a login that sees the views and can write nothing.

    Its password is ALLOCATOR_READER_PASSWORD, or is asked for.
    """
    from allocator.store.postgres import analysts

    password = os.environ.get("ALLOCATOR_READER_PASSWORD") or typer.prompt(
        "Password", hide_input=True, confirmation_prompt=True, err=True
    )
    with connected() as session:
        analysts.add_reader(session, role, password)
    say(f"{role} can log in and read the views.")
