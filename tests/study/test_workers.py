"""Studies in several processes: real ones, stopped in real ways."""

import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress

import psutil
import pytest

from allocator.store.postgres.locks import Lock
from tests.installation import SMALL
from tests.study.studying import PERIOD, results
from tests.support import wait_for

STUDY = f"{SMALL} {PERIOD} --models drmv"
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def ended(process):
    with process:
        try:
            yield process
        finally:
            process.kill()


def paths_of(app, study):
    return app.value("SELECT count(*) FROM study_results WHERE study = :study", study=study)


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def test_workers_and_a_second_process_change_nothing(market):
    market(f"study alone {STUDY} --sets 12 --workers 1")
    command = f"study shared {STUDY} --sets 12 --workers 2"
    waiting = "SELECT count(*) FROM pg_locks WHERE classid = :lock AND granted"
    with market.database.connect() as blocker, ExitStack() as stack:
        with blocker.transaction():
            blocker.run("LOCK study_paths")  # holds the first process until the second has come
            first = stack.enter_context(ended(market.spawn(command)))
            wait_for(lambda: market.value(waiting, lock=int(Lock.STUDY)))
            second = stack.enter_context(ended(market.spawn(command)))
            assert "Waiting" in second.stderr.readline()
        assert first.communicate()[0] == second.communicate()[0]
    assert (first.returncode, second.returncode) == (0, 0)
    assert results(market, "shared") == results(market, "alone")


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_no_worker_outlives_its_parent(market, stop):
    with ended(market.spawn(f"study s {STUDY} --sets 3000 --workers 2")) as study:
        wait_for(lambda: paths_of(market, "s"))
        children = psutil.Process(study.pid).children()
        assert len(children) >= 2
        study.send_signal(stop)
        wait_for(lambda: all(map(is_gone, children)))
        errors = study.communicate()[1]
    assert paths_of(market, "s") < 3000
    if stop != signal.SIGKILL:
        assert study.returncode == 1
        assert "Interrupted" in errors
        assert "Traceback" not in errors


def test_a_dead_worker_is_an_error_and_not_a_hang(market):
    with ended(market.spawn(f"study s {STUDY} --sets 3000 --workers 2")) as study:
        wait_for(lambda: paths_of(market, "s"))
        children = psutil.Process(study.pid).children()
        next(child for child in children if "spawn_main" in str(child.cmdline())).kill()
        errors = study.communicate()[1]
    assert study.returncode == 1
    assert "Error: A worker process died" in errors


def test_a_worker_that_dies_before_it_has_the_market_is_an_error_and_no_hang(tmp_path):
    script = tmp_path / "dies_on_import.py"
    script.write_text(
        "import functools, os\n"
        "from allocator.study.workers import locally\n"
        "if __name__ != '__main__': os._exit(9)\n"
        "list(locally(functools.partial(max, bytes(2**22)), [b'a', b'b'], workers=2))\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=20)
    assert "A worker process died" in done.stderr


@pytest.fixture
def cluster(tmp_path):
    """A scheduler's address, and its two workers, which are told of no database."""
    file, log = tmp_path / "scheduler.json", tmp_path / "cluster.log"
    variables = {k: v for k, v in os.environ.items() if not k.startswith("ALLOCATOR_")}
    with ExitStack() as stack, log.open("w") as output:

        def start(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
            process = subprocess.Popen(command, env=variables, cwd=tmp_path, stderr=output)
            return stack.enter_context(ended(process))

        start("scheduler", "--port", "0", "--scheduler-file", file)
        worker = "worker", "--scheduler-file", file, "--no-nanny", "--nthreads", "1"
        workers = [start(*worker, "--local-directory", tmp_path) for _ in range(2)]
        wait_for(lambda: log.read_text().count("Registered to") == 2)
        yield json.loads(file.read_text())["address"], workers


@pytest.mark.long
def test_a_cluster_that_loses_a_worker_gives_the_local_results(market, cluster):
    address, workers = cluster
    with ended(market.spawn(f"study remote {STUDY} --sets 40 --scheduler {address}")) as study:
        wait_for(lambda: paths_of(market, "remote") >= 2)
        workers[0].kill()
        assert paths_of(market, "remote") < 40
        errors = study.communicate()[1]
    assert (study.returncode, errors.splitlines()[-1]) == (0, "remote: 40 of 40 paths.")
    market(f"study local {STUDY} --sets 40 --workers 1")
    assert results(market, "remote") == results(market, "local")


def test_an_absent_scheduler_is_explained(market):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        command = f"study s {STUDY} --scheduler 127.0.0.1:{unused.getsockname()[1]}"
        study = market.spawn(command, DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT="0.2s")
        errors = study.communicate()[1]
    assert study.returncode == 1
    assert "Error: No Dask scheduler answers" in errors
