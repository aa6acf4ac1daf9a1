"""Quarterly and yearly trading."""

import pytest

from allocator.rebalance.publish import software
from allocator.strategy import fallback_weights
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
    calibrated = "SELECT extract(month FROM month) FROM calibration_history ORDER BY month"
    assert market.column(calibrated) == [1, 4]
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


def replace_a_name(app, limits):
    """In March a name leaves, and the limits apply to the name that is drawn in its place."""
    leaver = begin(app, QUARTERLY)[0]
    app.load("constituents", f"symbol,start,end\n{leaver},2019-12-01,2024-02-20\n", "--index sim")
    app("backfill core --from 2024-02 --to 2024-03")
    [entrant] = app.held("core", "2024-03") - app.held("core", "2024-02")
    app("withdraw core --month 2024-03 --reason 'To try limits'")
    rows = (f"S{n:03},{'New,10' if f'S{n:03}' == entrant else 'Old,70'}\n" for n in range(1, 41))
    app.load("attributes", "symbol,age,esg\n" + "".join(rows))
    app(f"strategy update core --set on_infeasible=block {limits.format(entrant)}")
    app("backfill core --from 2024-03 --to 2024-03")
    return leaver, entrant


@pytest.mark.parametrize(
    ("limits", "taken"),
    [
        ("--set constraints.max_weight.{}=0.01", 0.01),
        ("--set constraints.groups.age.New=[0,0]", 0),
        ("--set constraints.scores.esg=[68.8,inf]", 0.02),
        ("--set constraints.groups.age.New=[0,0.02] --set constraints.min_position=0.03", 0),
    ],
)
def test_a_replacement_keeps_to_the_limits_and_the_rest_goes_in_proportion(market, limits, taken):
    leaver, entrant = replace_a_name(market, limits)
    after = weights(market, "2024-03")
    rest = weights(market, "2024-03", "drifted_weight").drop([leaver, entrant])
    assert after[entrant] == pytest.approx(taken, abs=1e-9)
    assert after[rest.index].tolist() == pytest.approx(rest / rest.sum() * (1 - taken), abs=1e-8)
    assert notes(market, "limited_purchases")
    assert "3 of 3" in market("verify core").out


def test_a_purchase_past_a_limit_by_an_earlier_release_is_explained(market, monkeypatch):
    with monkeypatch.context() as old:
        old.setattr(fallback_weights, "within_limits", lambda proposed, *_: proposed)
        old.setitem(software(), "allocator", "0.2.0")
        replace_a_name(market, "--set constraints.max_weight.{}=0.01")
    assert "purchases between rebalances keep to the limits" in market("verify core").out


def test_cash_that_no_name_may_take_blocks_the_month(market):
    limits = f"{QUARTERLY} --set constraints.max_weight=0.26"
    market(f"strategy add core --set window_years=3 {limits} --set", f"symbols={STEADY[:4]}")
    market("backfill core --from 2024-01 --to 2024-01")
    market.load("delistings", f"symbol,date,delisting_return\n{STEADY[0]},2024-01-31,0\n")
    assert "raise the maxima" in market("backfill core --from 2024-02 --to 2024-02", status=1).err


@pytest.mark.parametrize("months", ["[]", "[0]", "[13]"])
def test_months_are_numbered_from_1_to_12(app, months):
    assert "1 to 12" in app(f"strategy add core --set rebalance_months={months}", status=1).err
