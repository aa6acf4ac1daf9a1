"""A private PostgreSQL under ALLOCATOR_HOME: the first client starts it, and the last stops it."""

import fcntl
import hashlib
import json
import logging
import os
import pwd
import re
import secrets
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn, Self

import sqlalchemy
from psycopg import pq
from psycopg.conninfo import make_conninfo

from allocator.environment import is_root
from allocator.errors import AllocatorError, DatabaseUnavailable
from allocator.files import written_atomically
from allocator.store.server import disk, supervisor
from allocator.store.server.binaries import MAJOR_VERSION, copy_installation, installation
from allocator.store.server.supervisor import CLIENTS, SERVER, stopping, try_lock, turn

log = logging.getLogger(__name__)
_USER = "allocator"
_START_SECONDS = 120
_SOCKET_FOLDER = re.compile(r"[\w./-]{1,80}", re.ASCII)  # short, and needs no quoting


class EmbeddedServer:
    def __init__(self, home: Path) -> None:
        self.home = home.expanduser().resolve()
        self.cluster = self.home / "postgres"  # belongs to the account that runs the server
        self.passfile = self.home / "password"
        self.log = self.home / "postgres.log"
        self.account: dict[str, Any] = {}
        if is_root():
            nobody = pwd.getpwnam("nobody")
            self.account = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}

    def __enter__(self) -> Self:
        self.home.mkdir(mode=0o711 if self.account else 0o700, parents=True, exist_ok=True)
        with turn(self.home):
            self._prepare_home()
            self._client = (self.home / CLIENTS).open("a")
            fcntl.flock(self._client, fcntl.LOCK_SH)
        return self

    def __exit__(self, *_: object) -> None:
        with self._client, turn(self.home), (self.home / SERVER).open("a+") as server:
            if try_lock(self._client) and not try_lock(server):
                with (
                    suppress(ValueError, ProcessLookupError),
                    stopping(int((self.home / SERVER).read_text())),
                ):
                    fcntl.flock(server, fcntl.LOCK_EX)  # free once every process has gone

    @property
    def exists(self) -> bool:
        return (self.cluster / "data").exists()

    @property
    def url(self) -> sqlalchemy.URL:
        query = {"host": str(self._sockets), "port": "5432", "passfile": str(self.passfile)}
        # The password too, or a PGPASSWORD that is meant for another server would be tried.
        return sqlalchemy.URL.create(
            "postgresql", _USER, self._password, database="postgres", query=query
        )

    def ensure_running(self) -> None:
        """Return once the server takes connections, starting it if it is down or has crashed."""
        if self._answers():
            return
        deadline = time.monotonic() + _START_SECONDS
        started = False
        with turn(self.home):
            logged = self.log.stat().st_size if self.log.exists() else 0
            while not self._answers():
                with (self.home / SERVER).open("a") as server:
                    down = try_lock(server)
                    if (down and started) or time.monotonic() > deadline:
                        self._fail_to_start(logged)
                    if down:
                        server.truncate(0)
                        self._start(server.fileno())
                        started = True
                time.sleep(0.01)

    def require_room(self) -> None:
        disk.require_room(self.cluster)

    def _fail_to_start(self, logged: int) -> NoReturn:
        """`logged` is the log's size before this start."""
        with self.log.open(errors="replace") as file:
            file.seek(logged)
            output = file.read()
        disk.require_room(self.cluster, output)
        reasons = re.findall(r"(?:FATAL|PANIC): +(?!the database system is)(.+)", output)
        reason = f": {reasons[0]}" if reasons else ""
        raise DatabaseUnavailable(
            f"The embedded database did not start{reason}. See the end of {self.log}."
        )

    def _answers(self) -> bool:
        target = make_conninfo(
            host=str(self._sockets), port=5432, user=_USER, dbname="postgres", connect_timeout=10
        )
        return pq.PGconn.ping(target.encode()) == pq.Ping.OK

    def _prepare_home(self) -> None:
        if not self.passfile.exists():
            if self.exists:
                raise AllocatorError(f"{self.passfile} is missing. Put it back from a backup.")
            with written_atomically(self.passfile, 0o600) as file:
                file.write(f"*:*:*:{_USER}:{secrets.token_hex(24)}\n".encode())
        for name in (supervisor.TURN, CLIENTS, SERVER, self.log.name):
            (self.home / name).touch()
            (self.home / name).chmod(0o600)  # whoever can read a lock can hold it
        self._make_server_folder(self.cluster)
        self._password = self.passfile.read_text().strip().rpartition(":")[2]
        self._reachable = self._can_reach(self.home)
        token = hashlib.sha256(f"{self._password}{self.home}".encode()).hexdigest()[:16]
        self._scratch = Path("/tmp") / f"allocator-{token}"  # used only where the home cannot be
        fits = self._reachable and _SOCKET_FOLDER.fullmatch(str(self.cluster))
        self._sockets = self.cluster if fits else self._scratch / "socket"

    def _make_server_folder(self, folder: Path) -> None:
        folder.mkdir(mode=0o700, exist_ok=True)
        if self.account:
            if folder.lstat().st_uid not in (0, self.account["user"]):
                raise AllocatorError(f"{folder} belongs to another user. Run allocator as them.")
            os.chown(folder, self.account["user"], self.account["group"], follow_symlinks=False)

    def _can_reach(self, path: Path) -> bool:
        if not self.account:
            return True
        return subprocess.run(["test", "-x", path], check=False, **self.account).returncode == 0

    def _start(self, server_lock: int) -> None:
        if self._sockets != self.cluster:
            self._make_scratch()
        programs = installation()
        if not self._can_reach(programs / "bin" / "postgres"):
            programs = copy_installation(self.home if self._reachable else self._scratch)
        handle = os.open(self.cluster, os.O_RDONLY)
        try:
            # An open handle leads the server past folders that its account may not enter.
            cluster = str(self.cluster) if self._reachable else f"/proc/self/fd/{handle}"
            options = {"pass_fds": [handle, server_lock], "cwd": "/", "env": {}, **self.account}
            if not self.exists:
                self._initialise(programs, cluster, options)
            self._check_version()
            self._launch(programs, cluster, options)
        finally:
            os.close(handle)

    def _make_scratch(self) -> None:
        self._scratch.mkdir(exist_ok=True, mode=0o700)
        if self._scratch.is_symlink() or self._scratch.stat().st_uid != os.geteuid():
            raise AllocatorError(f"{self._scratch} belongs to another user. Have it removed.")
        if self.account:
            self._scratch.chmod(0o711)
        self._make_server_folder(self._sockets)

    def _initialise(self, programs: Path, cluster: str, options: dict[str, Any]) -> None:
        shutil.rmtree(self.cluster / "draft", ignore_errors=True)
        reading, writing = os.pipe()
        os.write(writing, self._password.encode())
        os.close(writing)
        if self.account:
            os.fchown(reading, self.account["user"], self.account["group"])
        command = [
            *(f"{programs}/bin/initdb", "--pgdata", f"{cluster}/draft", "--username", _USER),
            *("--auth=scram-sha-256", "--pwfile=/dev/stdin", "--encoding=UTF8", "--locale=C"),
        ]
        with os.fdopen(reading) as password:
            done = subprocess.run(
                command, stdin=password, capture_output=True, text=True, **options
            )
        if done.returncode:
            disk.require_room(self.cluster, done.stderr)
            raise AllocatorError(
                f"The embedded database could not be created in {self.cluster}: "
                f"{' '.join(done.stderr.split())}. Set ALLOCATOR_HOME to another folder."
            )
        (self.cluster / "draft").rename(self.cluster / "data")
        log.info("Made a new, empty database in %s.", self.home)

    def _check_version(self) -> None:
        found = (self.cluster / "data" / "PG_VERSION").read_text().strip()
        if found != MAJOR_VERSION:
            raise AllocatorError(
                f"{self.cluster} was made by PostgreSQL {found}, and this allocator has "
                f"{MAJOR_VERSION}. Run `allocator db backup` with the allocator that made it, "
                "then `allocator db restore` into a new ALLOCATOR_HOME."
            )

    def _launch(self, programs: Path, cluster: str, options: dict[str, Any]) -> None:
        # We hold the server's lock, so these are a crash's leftovers, whose ids may be reused.
        (self.cluster / "data" / "postmaster.pid").unlink(missing_ok=True)
        (self._sockets / ".s.PGSQL.5432.lock").unlink(missing_ok=True)
        command = [
            *(f"{programs}/bin/postgres", "-D", f"{cluster}/data", "-k", str(self._sockets)),
            *("--listen_addresses=", "--log_min_error_statement=panic", "--log_checkpoints=off"),
        ]
        job = json.dumps([str(self.home), str(self._scratch), command, options])
        with self.log.open("a") as output:
            subprocess.run(
                [sys.executable, "-I", "-S", supervisor.__file__, job],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                cwd="/",
                pass_fds=options["pass_fds"],
                start_new_session=True,  # Ctrl-C in one client must not stop the others' server
                check=True,
            )
