import signal

import pytest

from tests import faults
from tests.installation import SMALL
from tests.support import wait_for


@pytest.mark.long
def test_a_short_run_of_the_fault_harness(tmp_path):
    tally = faults.run(tmp_path, client_kills=6, server_kills=1, drops=1, races=1)
    assert tally["histories compared"] >= 4


@pytest.mark.long
def test_a_short_run_of_faults_in_other_operations(tmp_path):
    tally = faults.run_operations(tmp_path / "home", tmp_path, 10, 1, 1, races=3)
    assert tally["operations compared"] >= 4


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT, signal.SIGKILL])
def test_a_stop_in_the_middle_of_a_month_leaves_none_of_it(market, stop):
    market(f"strategy add core {SMALL}")
    waiting = "SELECT count(*) FROM pg_locks WHERE relation = 'weights'::regclass AND NOT granted"
    with market.database.connect() as blocker, blocker.transaction():
        blocker.run(
            "LOCK weights IN SHARE MODE"
        )  # the portfolio's row goes in, and its weights wait
        with market.spawn("backfill core --from 2024-01 --to 2024-03") as client:
            wait_for(lambda: market.value(waiting))
            assert market.column("SELECT outcome FROM run_history") == ["running"]
            client.send_signal(stop)
            said = client.communicate()[1]
    if stop != signal.SIGKILL:
        assert (client.returncode, said.startswith("Error: Interrupted."), said.count("\n")) == (
            1,
            True,
            1,
        )
    wait_for(lambda: market.column("SELECT outcome FROM run_history") == ["interrupted"])
    assert market.value("SELECT count(*) FROM portfolios") == 0
    market("backfill core --from 2024-01 --to 2024-03")
    assert market.column("SELECT outcome FROM runs ORDER BY id") == [
        "interrupted",
        *["published"] * 3,
    ]
