"""Whom a study compares with, and on which names."""

import json

import numpy as np
import pytest

from allocator.store.studies import get_study
from allocator.study.run import run_study
from tests.installation import SMALL
from tests.markets import daily_table, import_prices
from tests.study.studying import STUDY, load_factors

FIGURES = {"return": "annual_return", "volatility": "volatility", "sharpe": "sharpe"}
TABLE = daily_table("2020-01")
LISTED = f'--set "symbols={list(TABLE)}" --from 2024-01 --to 2024-08 --sets 1 --workers 1'


def rows(app, command):
    return json.loads(app(f"study {command} --format json").out)


def assert_differences(ours, theirs):
    for net in "", "net_":
        for name, figure in FIGURES.items():
            gap = f"{net}{name}_difference"
            assert ours[gap] == pytest.approx(ours[net + figure] - theirs[net + figure], abs=1e-10)
            assert ours[f"{gap}_low"] < ours[gap] < ours[f"{gap}_high"]
            assert theirs[gap] is None


def equal_returns(app, study):
    """By model and variant. They are the same only if the names are."""
    query = """SELECT model, variant, equal_returns FROM study_paths
               JOIN studies ON id = study_id WHERE name = :study"""
    return {(model, variant): returns for model, variant, returns in app.rows(query, study=study)}


def test_equal_weight_is_the_rival_gross_and_net_whether_or_not_it_is_run(market):
    load_factors(market)
    flags = f"{STUDY} --set size=22 --sets 2 --cost 0.01"
    [alone] = rows(market, f"alone {flags} --models drmv")
    [equal] = rows(market, f"equal {flags} --models equal_weight")
    assert market.value("SELECT max(turnover) FROM study_history") > 0.1  # names were replaced
    assert alone["against"] == "equal_weight"
    assert_differences(alone, equal)


def test_any_row_can_be_the_rival_with_no_new_run(market):
    load_factors(market)
    plain = rows(market, f"s {STUDY} --sets 2 --models drmv,min_variance --sweep shrinkage=true")
    against = "--against 'min_variance with shrinkage=true'"
    *others, rival = rows(market, f"s {against}")
    for row, before in zip(others, plain[:2], strict=True):
        assert row["against"] == "min_variance with shrinkage=true"
        assert_differences(row, rival)
        assert row["sharpe_over_equal_low"] == before["sharpe_over_equal_low"]
    shown = market(f"study s {against}")
    assert shown.err == ""
    assert f"{others[0]['net_volatility_difference']:+.2%} (" in shown.out
    assert "Differences are from min_variance with shrinkage=true" in shown.out


def test_a_rival_that_is_no_row_is_refused_before_any_work(market):
    refused = market(f"study s {STUDY} --models drmv,markowitz --against markovitz", status=1)
    assert "Did you mean 'markowitz'" in refused.err
    assert market.column("SELECT name FROM studies") == []


def test_a_set_counts_only_if_both_sides_survive_it(market):
    wild = "--models drmv,continuous_markowitz --set target_return=1"
    drmv, rival = rows(market, f"s {STUDY} --sets 6 {wild} --against continuous_markowitz")
    assert 0 < rival["bankruptcies"] < 6
    expected = market.value(
        """SELECT avg(a.volatility - b.volatility) FROM study_results a
           JOIN study_results b USING (set_number)
           WHERE a.model = 'drmv' AND b.model <> 'drmv' AND NOT b.bankrupt"""
    )
    assert drmv["volatility_difference"] == pytest.approx(expected)


def test_an_unfinished_rival_is_said_to_be(market):
    market(f"study whole {STUDY} --sets 1 --models drmv,markowitz")

    def interrupt(_, done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_study(market.session, "s", get_study(market.session, "whole").plan, progress=interrupt)
    assert "markowitz has no results yet" in market("report s --against markowitz", status=1).err


@pytest.fixture
def young(app):
    """D0 lists in mid-month, so it is a year old by its days a month sooner than by its months."""
    table = TABLE.copy()
    table.loc[:"2023-04-12", "D0"] = np.nan
    import_prices(app, table)
    return app


def test_a_model_that_reads_no_days_holds_the_names_of_those_that_do(young):
    load_factors(young)
    preset = f"{LISTED} --preset daily --set window_years=3"
    out = young(f"study s {preset} --models drmv,equal_weight,fama_french").out
    drmv, equal, fama = equal_returns(young, "s").values()
    assert drmv == equal == fama
    months = TABLE.resample("ME").last().pct_change().loc["2024-01":"2024-08"]
    months.loc[:"2024-03", "D0"] = np.nan
    assert drmv == pytest.approx(months.mean(axis=1).to_numpy())
    assert 'without return_horizon = "daily", which they cannot take: fama_french.' in out
    assert "without half_life_months, which they cannot take: equal_weight." in out
    young(f"study one {preset} --set min_history_months=1")


def test_variants_choose_their_own_names_unless_a_history_is_asked_of_all(young):
    flags = f"{LISTED} --set window_years=3 --sweep min_history_months=6"
    assert "choose their own: min_history_months=6." in young(f"study own {flags}").out
    own = equal_returns(young, "own")
    assert own["drmv", ""] != own["drmv", "min_history_months=6"]
    assert "each with 3 unbroken years" in young(f"study same {flags} --history-years 3").out
    assert all(returns == own["drmv", ""] for returns in equal_returns(young, "same").values())
    assert "differs in history_years" in young(f"study same {flags}", status=1).err
    assert "shorter than a window" in young(f"study s {flags} --history-years 2", status=1).err


def test_a_daily_model_says_that_it_lacks_days_whoever_chooses_its_names(market):
    flags = f"{SMALL} --from 2024-01 --to 2024-02 --preset daily --history-years 3"
    assert "needs daily prices" in market(f"study s {flags}", status=1).err
