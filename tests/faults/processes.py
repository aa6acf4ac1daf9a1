"""Real processes that run allocator's commands, forked from one that has its libraries loaded."""

import multiprocessing
import os
import signal
import sys
from contextlib import suppress

from allocator import cli
from allocator.store.server.supervisor import SERVER

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(
    [
        *(__name__, "allocator.cli.app", "allocator.rebalance.scheduler", "alembic.command"),
        *("allocator.store.imports.intake", "allocator.accounts.recording", "psycopg"),
        *("sqlalchemy.dialects.postgresql", "allocator.store.server.embedded", "scipy.optimize"),
    ]
)


class Client:
    """With the few methods of `subprocess.Popen` that the harness needs."""

    def __init__(self, home, arguments, url=None, log=None):
        variables = {"ALLOCATOR_HOME": str(home), "ALLOCATOR_RUN_AT": "00:00"}
        variables |= {"ALLOCATOR_DATABASE_URL": url or "", "ALLOCATOR_RETRY_SECONDS": "60"}
        self.log = log or home / "clients.log"
        self._process = _FORKS.Process(target=_run, args=(arguments, variables, self.log))
        self._process.start()
        self.kill, self.terminate = self._process.kill, self._process.terminate

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        return self._process.exitcode


def _run(arguments, variables, log):
    for name in [name for name in os.environ if name.startswith("ALLOCATOR_")]:
        del os.environ[name]
    os.environ.update(variables)
    with log.open("a") as file:
        for stream in sys.stdout, sys.stderr:
            os.dup2(file.fileno(), stream.fileno())
    sys.argv = ["allocator", *map(str, arguments)]
    cli.main()


def kill_server(home, session):
    """Every process of the harness's own server."""
    backends = session.column("SELECT pid FROM pg_stat_activity")
    for process in int((home / SERVER).read_text()), *backends:
        with suppress(ProcessLookupError):
            os.kill(process, signal.SIGKILL)
