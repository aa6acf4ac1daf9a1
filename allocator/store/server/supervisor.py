"""Runs the embedded server, and stops it when no client is left, even if the last was killed.

Run as a script, with the standard library alone, so that it starts in milliseconds.
"""

import fcntl
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

TURN = "turn.lock"  # held while the server is being started or stopped
CLIENTS = "clients.lock"  # shared by every client
SERVER = "server.lock"  # held by every process of the server; holds the postmaster's id
_SECONDS_TO_STOP = 30


def try_lock(file: IO[str]) -> bool:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


@contextmanager
def turn(home: Path) -> Iterator[None]:
    with (home / TURN).open("a") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield


@contextmanager
def stopping(postmaster: int) -> Iterator[None]:
    """Ask the server to stop, and insist if the caller is still waiting a while later.

    PostgreSQL can wait for ever if it is asked during crash recovery, as after a full disk.
    An immediate stop loses nothing: the next start recovers.
    """
    os.kill(postmaster, signal.SIGINT)
    insistence = threading.Timer(_SECONDS_TO_STOP, os.kill, (postmaster, signal.SIGQUIT))
    insistence.start()
    try:
        yield
    finally:
        insistence.cancel()


def _watch(server: "subprocess.Popen[bytes]", home: Path) -> None:
    while True:
        time.sleep(1)
        try:
            with (home / TURN).open() as waiting, (home / CLIENTS).open() as clients:
                if try_lock(waiting) and try_lock(clients):
                    with suppress(ProcessLookupError), stopping(server.pid):
                        server.wait()
        except FileNotFoundError:  # the folder was deleted under us
            server.send_signal(signal.SIGINT)


def _supervise(home: Path, scratch: str, command: list[str], options: dict[str, Any]) -> None:
    server = subprocess.Popen(command, **options)
    try:
        (home / SERVER).write_text(str(server.pid))
    except OSError as error:  # a full disk; with no id on record, no client could stop it
        server.send_signal(signal.SIGINT)
        with suppress(OSError):
            print(f"FATAL: {error}", flush=True)
    if Path(scratch).exists():
        # systemd spares a locked folder when it clears out old temporary files.
        fcntl.flock(os.open(scratch, os.O_RDONLY), fcntl.LOCK_SH)
    threading.Thread(target=_watch, args=(server, home), daemon=True).start()
    server.wait()
    shutil.rmtree(scratch, ignore_errors=True)


if __name__ == "__main__" and os.fork() == 0:  # the client waits only for the parent
    folder, *rest = json.loads(sys.argv[1])
    _supervise(Path(folder), *rest)
