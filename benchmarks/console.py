"""The console's two heaviest pages, asked of a running server over HTTP."""

import os
import subprocess
import sys
from collections.abc import Iterator
from statistics import median
from time import perf_counter

import httpx
import psutil

from benchmarks.growth import MULTIPLY
from benchmarks.workspace import LAST, workspace

_TARGET, _ROUNDS = 0.5, 7
_PAGES = {
    "Overview of 1,002 strategies, all overdue": "/",
    "Strategy of 20 years and 100 names": "/strategy?name=long",
}
_LIMITS = "--set", "constraints.long_only=true", "--set", "constraints.max_weight=0.03"


def measure() -> Iterator[str]:
    with workspace() as space, space.connect() as session:
        space.simulate(first=LAST - 361)
        space.run("strategy", "add", "core")
        space.run("backfill", "core", "--from", LAST - 11, "--to", LAST)
        session.run(MULTIPLY)
        space.run("strategy", "add", "long", "--set", "benchmark=SPC", *_LIMITS)
        space.run("backfill", "long", "--from", LAST - 239, "--to", LAST)
        session.run("ANALYZE")
        variables = {k: v for k, v in os.environ.items() if not k.startswith("ALLOCATOR_")}
        variables["ALLOCATOR_HOME"] = str(space.environment.home)
        command = [sys.executable, "-m", "allocator", "console", "--port", "0"]
        with subprocess.Popen(command, env=variables, stdout=subprocess.PIPE, text=True) as server:
            try:
                yield from _table(server.stdout.readline().split()[1], psutil.Process(server.pid))
            finally:
                server.terminate()


def _table(link: str, server: psutil.Process) -> Iterator[str]:
    yield "| Page | First | Median | The console's CPU | Target |\n|---|--:|--:|--:|--:|"
    with httpx.Client(base_url=link.partition("?")[0], trust_env=False, timeout=60) as client:
        client.get(link)
        for title, path in _PAGES.items():
            seconds, before = [], sum(server.cpu_times()[:2])
            for _ in range(_ROUNDS):
                started = perf_counter()
                client.get(path).raise_for_status()
                seconds.append(perf_counter() - started)
            cpu = (sum(server.cpu_times()[:2]) - before) / _ROUNDS
            verdict = f"{_TARGET} s" + " **missed**" * (max(seconds[0], median(seconds)) > _TARGET)
            verdict += " at first" * (median(seconds) <= _TARGET < seconds[0])
            cells = (f"{figure:.2f} s" for figure in (seconds[0], median(seconds), cpu))
            yield f"| {title} | {' | '.join(cells)} | {verdict} |"
