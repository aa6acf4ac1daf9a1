"""The scheduler, the grace period, the ceiling and the status."""

import json
import signal
from datetime import UTC, datetime, time, timedelta

import numpy as np
import pandas as pd
import pytest

from allocator.demo.loader import load_simulated
from allocator.demo.simulation import simulate
from allocator.market.calendars.months import Month
from allocator.rebalance import markets
from allocator.rebalance.reconcile import reconcile
from allocator.rebalance.scheduler import Scheduler, WakeUps
from allocator.store.postgres.locks import Lock, locked
from tests.installation import SMALL
from tests.markets import import_market, import_prices, price_table
from tests.support import wait_for


def published(app):
    query = "SELECT to_char(month, 'YYYY-MM') FROM portfolios_in_force ORDER BY id"
    return app.column(query)


def serve_at(app, moment):
    app.set_clock(moment)
    assert Scheduler(app.database, app.environment, app.now).make_pass()
    return published(app)


def status(app, exits):
    return {
        row["strategy"]: row for row in json.loads(app("status --format json", status=exits).out)
    }


@pytest.mark.parametrize(
    ("holiday", "first_session"),
    [
        ("2007-01-02T12:00-05:00", "2007-01-03T08:00-05:00"),
        ("2025-09-01T12:00-04:00", "2025-09-02T08:00-04:00"),
    ],
)
def test_serve_publishes_on_the_first_trading_day(app, holiday, first_session):
    due = datetime.fromisoformat(first_session)
    month = Month.of(due)
    load_simulated(
        app.session, simulate(month - 40, month - 1, 20, 15, mark="S"), "sim", "SPC", due.date()
    )
    app(f"strategy add core {SMALL}")
    wake_ups = [datetime.fromisoformat(holiday) + timedelta(minutes=17)]
    while not serve_at(app, wake_ups[-1].isoformat()):
        wake_ups.append(WakeUps(time(8)).get_next_fire_time(wake_ups[-1], wake_ups[-1]))
    assert wake_ups[-1] == due
    assert max(np.diff(wake_ups)) == timedelta(hours=1)
    assert app.rows("SELECT trade_date, origin FROM rebalance_history") == [(due.date(), "serve")]


def test_after_three_months_down_it_catches_up_in_order(market):
    market(f"strategy add core {SMALL}")
    assert serve_at(market, "2025-05-20T12:00") == ["2025-05"]
    assert serve_at(market, "2025-09-01T18:00") == ["2025-05", "2025-06", "2025-07", "2025-08"]
    assert market.value("SELECT count(turnover) FROM rebalance_history") == 3


def test_the_exchanges_date_decides_not_utcs(market):
    market(f"strategy add core {SMALL}")
    market("backfill core --from 2025-09 --to 2025-09")
    market.set_clock("2025-10-01T02:00")
    assert "Nothing is due" in market("rebalance").out
    assert "first trading day" in market("backfill core --from 2025-09 --to 2025-10", status=1).err
    market.set_clock("2025-10-01T05:00")
    assert "core 2025-10 published" in market("rebalance").out


def test_a_paused_strategy_waits_and_then_catches_up(market):
    market(f"strategy add core {SMALL}")
    market("backfill core --from 2025-08 --to 2025-08")
    market("strategy pause core")
    assert "paused" in market("rebalance core").err
    assert (serve_at(market, "2025-10-15"), status(market, 0)["core"]["state"]) == (
        ["2025-08"],
        "paused",
    )
    market("strategy resume core")
    assert serve_at(market, "2025-10-15") == ["2025-08", "2025-09", "2025-10"]


def test_a_dry_run_shows_what_will_be_published_and_writes_nothing(market):
    market(f"strategy add core {SMALL}")
    preview = market("rebalance --dry-run --format csv").out
    assert market.value("SELECT count(*) FROM runs") == 0
    market("rebalance")
    assert market("weights core --format csv").out == preview


def test_a_failing_or_busy_strategy_holds_up_no_other(market, monkeypatch):
    monkeypatch.setattr("allocator.rebalance.reconcile._LOCK_WAIT", 0.2)
    for name in "abcd":
        market(f"strategy add {name} {SMALL}")
    market("strategy update a --set index=nowhere")
    market.session.run(
        """UPDATE strategies SET settings = settings || '{"size": -1}' WHERE name = 'b'"""
    )
    with locked(
        market.session, Lock.STRATEGY, market.value("SELECT id FROM strategies WHERE name = 'c'")
    ):
        assert "Another process" in market("rebalance", status=1).err
    assert market.rows("SELECT strategy, outcome FROM run_history ORDER BY run") == [
        ("a", "blocked"),
        ("b", "failed"),
        ("d", "published"),
    ]


def test_one_pass_reads_the_market_once(market, monkeypatch):
    for seed in range(6):
        market(f"strategy add s{seed} {SMALL} --set seed={seed} --set window_years={2 + seed % 3}")
    market("backfill s0 --from 2025-06 --to 2025-06")
    readings, load = [], markets.load_snapshot
    monkeypatch.setattr(markets, "load_snapshot", lambda *a: readings.append(a) or load(*a))
    market("rebalance")
    assert (len(readings), len(published(market))) == (1, 10)


def test_an_import_during_a_run_is_wholly_unseen_by_it(market):
    market(f"strategy add core {SMALL}")
    market("backfill core --from 2025-06 --to 2025-06")
    version = market.value("SELECT max(id) FROM imports")

    def restate(outcome):
        import_prices(market, price_table() ** (1 + outcome.month.ordinal % 12 / 100))

    with market.database.connect() as session:
        reconcile(session, market.environment, market.now(), "serve", report=restate)
    assert market.column("SELECT data_version FROM rebalance_history") == [version] * 5
    assert "5 of 5" in market("verify core").out


def test_membership_that_nobody_keeps_up_is_noted_with_a_live_month(app):
    import_prices(app, price_table())
    members = "symbol\n" + "\n".join(price_table().dropna(axis=1))
    app.load("constituents", members, "--index sim --as-of 2025-05-15")
    app(f"strategy add core {SMALL}")
    app("backfill core --from 2025-08 --to 2025-08")
    app("rebalance")
    noted = "SELECT month::text FROM rebalance_notes WHERE code = 'old_membership'"
    assert app.column(noted) == ["2025-10-01"]


class TestGrace:
    @pytest.fixture
    def late(self, app):
        """A held name whose close for September 2025 has not come."""
        table = price_table()
        import_market(app, table.loc[:"2025-08"])
        app(f"strategy add core {SMALL}")
        app("backfill core --from 2025-09 --to 2025-09")
        name = min(app.held("core", "2025-09"))
        import_prices(app, table.drop(columns=name))
        return name

    def test_it_is_replaced_only_on_the_fourth_trading_day(self, app, late):
        assert serve_at(app, "2025-10-01T13:00") == serve_at(app, "2025-10-05T23:00") == ["2025-09"]
        core = status(app, 1)["core"]
        assert (core["state"], core["overdue"], core["prices_through"]) == (
            "blocked",
            True,
            "2025-09-30",
        )
        assert f"Waiting for {late}" in core["reason"]
        assert serve_at(app, "2025-10-06T05:00") == ["2025-09", "2025-10"]
        assert late not in app.held("core", "2025-10")
        assert status(app, 0)["core"]["next_run"] == "2025-11-03T08:00:00-05:00"

    def test_it_stays_if_the_close_comes_in_time(self, app, late):
        serve_at(app, "2025-10-01T13:00")
        import_prices(app, price_table())
        serve_at(app, "2025-10-01T14:00")
        assert late in app.held("core", "2025-10")

    @pytest.mark.parametrize("verdict", ["accept", "reject"])
    def test_a_suspect_value_waits_for_a_verdict(self, app, late, verdict):
        table = price_table()[[late]]
        table.loc["2025-09"] *= 9
        import_prices(app, table)
        assert serve_at(app, "2025-10-01T13:00") == ["2025-09"]
        app(f"data {verdict} {late}")
        assert serve_at(app, "2025-10-01T14:00") == ["2025-09", "2025-10"]
        assert (late in app.held("core", "2025-10")) == (verdict == "accept")


class TestCeiling:
    @pytest.fixture
    def held(self, market):
        market(f"strategy add core {SMALL} --set turnover_ceiling=0.001")
        market("backfill core --from 2025-09 --to 2025-09")
        assert "above the ceiling" in market("rebalance", status=1).err
        return market

    def test_a_month_waits_for_approval(self, held):
        assert (published(held), status(held, 1)["core"]["state"]) == (["2025-09"], "held")
        shown = held("rebalance core --dry-run --format csv", status=1).out
        held("approve core --reason 'seen by the desk'")
        assert held("weights core --format csv").out == shown
        assert "seen by the desk" in held("explain core").out
        assert "no month" in held("approve core", status=1).err

    def test_an_approval_does_not_skip_a_withdrawn_month(self, held):
        held("withdraw core --month 2025-09 --reason x")
        assert "out of date" in held("approve core", status=1).err
        assert published(held) == []

    def test_an_approval_is_used_once(self, held):
        held("approve core")
        held("withdraw core --month 2025-10 --reason x")
        assert "no month" in held("approve core", status=1).err

    def test_a_held_month_cannot_be_stepped_over(self, held):
        held.set_clock("2025-11-05")
        import_prices(
            held, price_table().iloc[-2:].set_axis(pd.to_datetime(["2025-09-30", "2025-10-31"]))
        )
        assert "comes first" in held("rebalance core --month 2025-11", status=1).err

    def test_an_approval_is_not_for_other_weights(self, held):
        import_prices(held, price_table() ** 1.1)
        assert "has changed" in held("approve core", status=1).err
        assert published(held) == ["2025-09"]


def test_a_month_is_due_before_it_is_overdue(market):
    market(f"strategy add core {SMALL}")
    market("backfill core --from 2025-09 --to 2025-09")
    for moment, state, exits in ("11:59", "ok", 0), ("12:59", "due", 0), ("13:00", "due", 1):
        market.set_clock(f"2025-10-01T{moment}")
        assert status(market, exits)["core"]["state"] == state


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_serve_runs_at_start_up_logs_json_and_stops_cleanly(app, stop):
    today = datetime.now(UTC).date()
    month = Month.of(today)
    load_simulated(
        app.session, simulate(month - 45, month - 1, 20, 15, mark="S"), "sim", "SPC", today
    )
    app.set_clock(datetime.now(UTC).isoformat())
    app(f"strategy add core {SMALL}")
    app(f"backfill core --from {month - 3} --to {month - 3}")
    with app.spawn("serve", ALLOCATOR_LOG_FORMAT="json") as server:
        try:
            wait_for(lambda: len(published(app)) >= 3)
        finally:
            server.send_signal(stop)
        try:
            lines = [json.loads(line) for line in server.communicate(timeout=60)[1].splitlines()]
        finally:
            server.kill()
    assert (server.returncode, lines[-1]["message"]) == (0, "Stopped.")
    assert {"month": str(month - 2), "outcome": "published"}.items() <= lines[1].items()
