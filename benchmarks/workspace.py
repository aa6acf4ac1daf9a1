"""A throwaway installation, driven through the command line."""

import os
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

from allocator.demo.loader import load_simulated
from allocator.demo.simulation import simulate
from allocator.environment import Environment
from allocator.market.calendars.months import Month
from allocator.store.postgres.database import open_database

FIRST, LAST = Month.parse("2000-01"), Month.parse("2016-12")
INDEX = "sp500"
TODAY = datetime.now(UTC).date()

# A small parent, since a process inherits its parent's peak memory.
_METER = """
import os, sys, time
started = time.perf_counter()
_, status, usage = os.wait4(os.spawnv(os.P_NOWAIT, sys.argv[1], sys.argv[1:]), 0)
megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
print(time.perf_counter() - started, megabytes)
sys.exit(status != 0)
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float  # the client's peak


class Workspace:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.environment = Environment.model_construct(home=folder / "home")

    def run(self, *arguments: object) -> Cost:
        """The whole process: start-up, the embedded server's start and stop, and commits."""
        variables = {k: v for k, v in os.environ.items() if not k.startswith("ALLOCATOR_")}
        command = [sys.executable, "-m", "allocator", *map(str, arguments)]
        done = subprocess.run(
            [sys.executable, "-S", "-c", _METER, *command],
            env=variables | {"ALLOCATOR_HOME": str(self.environment.home)},
            capture_output=True,
            text=True,
            check=False,
        )
        if done.returncode:
            raise RuntimeError(done.stderr)
        return Cost(*map(float, done.stdout.splitlines()[-1].split()))

    @contextmanager
    def connect(self):
        with open_database(self.environment) as database, database.connect() as session:
            yield session

    def simulate(self, names=600, members=450, first=FIRST - 121, last=LAST, index=INDEX, mark="S"):
        with self.connect() as session:
            market = simulate(first, last, names, members, mark=mark)
            load_simulated(session, market, index, f"{mark}PC", TODAY)

    def load(self, data: Path | None) -> None:
        """Real files if a folder is given, and else a simulated market of the same size."""
        if data:
            self.run("import", "prices", data / "prices.csv.gz")
            self.run("import", "constituents", data / "membership.csv", "--index", INDEX)
        else:
            self.simulate()


@contextmanager
def workspace():
    with TemporaryDirectory(prefix="allocator-bench-") as folder:
        yield Workspace(Path(folder))
