"""Quarterly and yearly trading."""

import pytest

from tests.strategy.test_months import STEADY, begin, exits, notes, weights

QUARTERLY = "--set rebalance_months=[1,4,7,10]"


def traded(app, month):
    trades = weights(app, month, "trade")
    return trades[trades.abs() > 1e-10].to_dict()


def test_other_months_drift_and_replace_leavers(market):
    name = begin(market, QUARTERLY)[0]
    market.load("constituents", f"symbol,start,end\n{name},2019-12-01,2024-02-20\n", "--index sim")
    market("backfill core --from 2024-02 --to 2024-04")
    assert traded(market, "2024-02") == {}
    [entrant] = market.held("core", "2024-03") - market.held("core", "2024-02")
    sold = weights(market, "2024-03", "drifted_weight")[name]
    assert traded(market, "2024-03") == pytest.approx({name: -sold, entrant: sold})
    assert len(traded(market, "2024-04")) == 12
    assert market.column("SELECT extract(month FROM month) FROM calibration_history") == [1, 4]
    assert "4 of 4" in market("verify core").out


def test_a_first_month_trades_whatever_its_number_and_new_names_wait(market):
    market(f"strategy add core --set window_years=3 {QUARTERLY} --set", f"symbols={STEADY[:4]}")
    market("backfill core --from 2024-02 --to 2024-02")
    market("strategy update core --set", f"symbols={STEADY[:5]}")
    market("backfill core --from 2024-03 --to 2024-04")
    assert [len(market.held("core", f"2024-0{month}")) for month in (2, 3, 4)] == [4, 4, 5]


def test_a_leaver_with_no_replacement_is_spread_in_proportion(market):
    market(f"strategy add core --set window_years=3 {QUARTERLY} --set", f"symbols={STEADY[:4]}")
    market("backfill core --from 2024-01 --to 2024-01")
    market("strategy update core --set", f"constraints.exclude={STEADY[:1]}")
    market("backfill core --from 2024-02 --to 2024-02")
    assert exits(market, "2024-02") == {STEADY[0]: "excluded"}
    rest = weights(market, "2024-02", "drifted_weight")[STEADY[1:4]]
    assert weights(market, "2024-02")[STEADY[1:4]].tolist() == pytest.approx(rest / rest.sum())


def test_a_limit_that_drift_has_passed_is_noted_and_blocks_nothing(market):
    begin(market, f"{QUARTERLY} --set constraints.max_weight=0.085 --set on_infeasible=block")
    market("backfill core --from 2024-02 --to 2024-02")
    after = weights(market, "2024-02")
    assert len(notes(market, "drift_past_limit")) == (after > 0.085).sum() > 0


@pytest.mark.parametrize("months", ["[]", "[0]", "[13]"])
def test_months_are_numbered_from_1_to_12(app, months):
    assert "1 to 12" in app(f"strategy add core --set rebalance_months={months}", status=1).err
