"""Verifying, explaining and withdrawing."""

import json

import numpy as np
import pytest

from tests.installation import SMALL
from tests.markets import import_prices, price_table


@pytest.fixture
def core(market):
    market(f"strategy add core {SMALL}")
    market("backfill core --from 2025-05 --to 2025-10")
    return market


def restate(app, month):
    table = price_table()[[min(app.held("core", "2025-10") & app.held("core", "2025-05"))]]
    table.loc[month] *= 1.3
    import_prices(app, table)


def test_verify_sees_the_data_as_it_was(core):
    before = core.history()
    restate(core, "2025-07")
    assert "6 of 6" in core("verify core").out
    differing = {row["month"] for row in json.loads(core("verify core --today --format json").out)}
    assert differing == {"2025-08", "2025-09", "2025-10"}
    assert core.history() == before


@pytest.mark.parametrize(
    ("table", "change", "found"),
    [
        (
            "weights",
            "weight = weight + 1e-12 WHERE portfolio_id = 6 AND weight > 0.05",
            "not those",
        ),
        ("weights", "weight = weight * 1.01 WHERE portfolio_id = 6", "Weights differ"),
        ("weights", "drifted_weight = 0 WHERE portfolio_id = 6", "Drifted weights"),
        ("weights", "symbol = symbol || 'X' WHERE portfolio_id = 6", "Names differ"),
        ("calibrations", "delta = delta * 1.001 WHERE portfolio_id = 6", "delta"),
        ("portfolios", "turnover = NULL WHERE id = 6", "turnover"),
        ("portfolios", "trade_date = trade_date + 1 WHERE id = 6", "trade date is 2025-10-01"),
        ("returns", "total_return = total_return / 2 WHERE month = '2025-09-01'", "Weights differ"),
    ],
)
def test_verify_finds_tampering(core, table, change, found):
    core.session.run(f"ALTER TABLE {table} DISABLE TRIGGER USER; UPDATE {table} SET {change}")
    result = core("verify core", status=1)
    assert found in result.out
    assert "5 of 6" in result.out


def test_a_withdrawn_month_is_decided_again_and_stays_on_record(core):
    wrong = core.rows("SELECT symbol, weight FROM current_targets ORDER BY 1")
    assert "latest" in core("withdraw core --month 2025-09 --reason x", status=1).err
    restate(core, "2025-09")
    core("withdraw core --month 2025-10 --reason 'a bad close'")
    assert core.held("core", "2025-10") == set()
    assert "2025-10 is not published" in core("weights core").err
    core("withdraw core --month 2025-10 --reason again", status=1)
    core("rebalance")
    assert core.rows("SELECT count(*), max(revision) FROM rebalance_history") == [(6, 2)]
    assert core.value("SELECT sum(weight) FROM current_targets") == 1
    assert core.rows("SELECT symbol, weight FROM current_targets ORDER BY 1") != wrong
    assert core.rows("SELECT symbol, weight FROM withdrawn_allocations ORDER BY 1") == wrong
    assert "a bad close" in core("explain core").out
    assert "6 of 6" in core("verify core").out


def test_a_withdrawn_first_month_is_decided_again_even_a_month_later(market):
    market(f"strategy add core {SMALL}")
    market("backfill core --from 2025-09 --to 2025-09")
    market("withdraw core --month 2025-09 --reason x")
    market("rebalance")
    assert market.column("SELECT revision FROM rebalance_history ORDER BY month") == [2, 1]


def test_explain_tells_everything_about_a_month(core):
    rows = json.loads(core("explain core --month 2025-05 --format json").out)
    facts = {(row["topic"], row["item"]): row["value"] for row in rows}
    [stored] = core.rows(
        "SELECT delta, alpha_bar, lambda1 FROM calibration_history WHERE month = '2025-05-01'"
    )
    assert tuple(facts["calibration", key] for key in ("delta", "alpha_bar", "lambda1")) == stored
    assert {item for topic, item in facts if topic == "added"} == core.held("core", "2025-05")
    assert facts["month", "data_version"] == core.value("SELECT max(id) FROM imports")
    assert facts["settings", "size"] == 12
    assert facts["software", "numpy"] == np.__version__
