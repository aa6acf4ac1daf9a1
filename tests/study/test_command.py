"""`allocator study`, on the small simulated market."""

import csv
import json

import numpy as np
import pytest

from allocator.model.catalog import MODELS
from allocator.store.studies import get_study
from allocator.study.run import run_study
from tests.installation import SMALL
from tests.study.studying import PERIOD, STUDY, T_BILL, load_factors, results


def path(app, columns, model="drmv", number=1):
    query = f"""SELECT {columns} FROM study_history
                WHERE model = :model AND set_number = :number ORDER BY month"""
    return np.array(app.rows(query, model=model, number=number), dtype=float)


@pytest.mark.parametrize("number", [1, 2])
def test_a_set_is_the_backfill_of_a_strategy_with_its_seed(market, number):
    market(f"study s {STUDY} --set seed=7 --sets 2 --models drmv")
    market(f"strategy add live {SMALL} --set seed={6 + number}")
    market(f"backfill live {PERIOD}")
    live = market.rows(
        """SELECT realized_return, wealth, turnover
           FROM performance_history JOIN rebalance_history USING (strategy, month) ORDER BY month"""
    )
    studied = path(market, "realized_return, wealth, turnover", number=number)
    assert studied.shape == (30, 3)
    np.testing.assert_allclose(studied, np.array(live, dtype=float), rtol=0, atol=1e-12)
    delta = "SELECT percentile_cont(0.5) WITHIN GROUP (ORDER BY delta) FROM calibration_history"
    stored = market.value("SELECT median_delta FROM study_results WHERE set_number = :n", n=number)
    assert stored == pytest.approx(market.value(delta))


def test_the_figures_are_what_sql_makes_of_the_months(market):
    load_factors(market)
    assert "is the T-bill rate" in market(f"study s {STUDY} --sets 2 --cost 0.005").out
    stored = market.rows(
        """SELECT final_wealth, annual_return, volatility, sharpe, mean_turnover, net_final_wealth
           FROM study_results WHERE risk_free = 'T-bill' ORDER BY model, set_number"""
    )
    derived = market.rows(
        f"""SELECT exp(sum(ln(1 + r))), 12 * avg(r), sqrt(12) * stddev(r),
                   sqrt(12) * (avg(r) - {T_BILL}) / stddev(r), avg(turnover),
                   exp(sum(ln((1 + r) * (1 - 0.005 * coalesce(turnover, 0)))))
            FROM (SELECT *, realized_return AS r FROM study_history) months
            GROUP BY model, set_number ORDER BY model, set_number"""
    )
    assert len(stored) == 4
    np.testing.assert_allclose(stored, derived)


def test_the_table_holds_means_and_differences_from_equal_weight(market):
    command = f"study s {STUDY} --sets 3"
    drmv, equal = json.loads(market(f"{command} --format json").out)
    mean = market.value("SELECT avg(sharpe) FROM study_results WHERE model = 'drmv'")
    assert (drmv["sharpe"], drmv["risk_free"]) == (pytest.approx(mean), "zero")
    for gap, figure in ("sharpe_over_equal", "sharpe"), ("return_over_equal", "annual_return"):
        assert drmv[gap] == pytest.approx(drmv[figure] - equal[figure])
        assert drmv[f"{gap}_low"] < drmv[gap] < drmv[f"{gap}_high"]
    row = next(csv.DictReader(market(f"{command} --format csv").out.splitlines()))
    assert float(row["sharpe_over_equal_low"]) == drmv["sharpe_over_equal_low"]
    table = market(command).out
    assert f"{mean:.2f}" in table
    assert "Sharpe ratios is 0" in table


def test_every_model_runs_on_the_same_names(market):
    load_factors(market)
    market(f"study s {SMALL} --from 2024-01 --to 2024-06 --sets 1 --models all --workers 1")
    rows = dict(market.rows("SELECT model, equal_returns FROM study_paths"))
    assert rows.keys() == MODELS.keys()
    equal = path(market, "realized_return", "equal_weight").ravel()
    for returns in rows.values():
        assert returns == pytest.approx(equal[: len(returns)], abs=1e-10)


def test_a_swept_arm_is_the_study_with_that_setting(market):
    market(f"study swept {STUDY} --sets 1 --models markowitz --sweep target_return=0.2")
    market(f"study set {STUDY} --sets 1 --models markowitz --set target_return=0.2")
    (plain, swept), [alone] = results(market, "swept"), results(market, "set")
    assert (plain[1], swept[1]) == ("", "target_return=0.2")
    assert plain[2:] != swept[2:] == alone[2:]


def test_the_preset_gives_way_to_what_is_set(market):
    market(f"study s --preset paper {STUDY} --sets 1 --models drmv --set radius=mean")
    settings = market.value("SELECT settings FROM studies")
    assert (settings["return_horizon"], settings["radius"]) == ("annual", "mean")


def test_notes_are_counted_as_a_strategy_stores_them(market):
    beyond = "--set model=goldfarb_iyengar --set target_return=1 --set constraints.long_only=true"
    out = market(f"study s {STUDY} {beyond} --sets 1 --models goldfarb_iyengar").out
    market(f"strategy add live {SMALL} {beyond}")
    market(f"backfill live {PERIOD}")
    query = "SELECT flag, count(*) FROM rebalance_history, unnest(flags) flag GROUP BY flag"
    live = dict(market.rows(query))
    stored = market.rows("SELECT notes, no_solution_months FROM study_results")
    assert stored == [(live, live["no_solution"])]
    assert f"no_solution in {live['no_solution']}" in out


def test_dropped_constraints_are_said(market):
    out = market(f"study s {STUDY} --sets 1 --set constraints.long_only=true").out
    assert "without constraints, which they cannot take: equal_weight." in out


def test_a_bankrupt_path_ends_at_zero(market):
    command = f"study s {STUDY} --sets 6 --models continuous_markowitz --set target_return=1"
    [row] = json.loads(market(f"{command} --format json").out)
    ruined = market.rows(
        "SELECT set_number, months, final_wealth, max_drawdown FROM study_results WHERE bankrupt"
    )
    assert 0 < len(ruined) == row["bankruptcies"] < 6
    for number, months, *figures in ruined:
        wealth = path(market, "wealth", "continuous_markowitz", number).ravel()
        assert (len(wealth), wealth[-1], *figures) == (months, 0, 0, 1)
        assert (wealth[:-1] > 0).all()
    [expected] = market.rows(
        "SELECT avg(final_wealth), avg(sharpe) FILTER (WHERE NOT bankrupt) FROM study_results"
    )
    assert (row["final_wealth"], row["sharpe"]) == pytest.approx(expected)


def test_a_study_resumes_on_the_data_that_it_began_with(market):
    market(f"study whole {STUDY} --sets 2")

    def interrupt(_, done, total):
        if done == 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_study(
            market.session, "cut", get_study(market.session, "whole").plan, progress=interrupt
        )
    assert len(results(market, "cut")) == 1
    for number in range(1, 9):
        market(f"data reject S00{number} --month 2022-06")
    assert "Resuming cut" in market("study cut --workers 1").err
    assert results(market, "cut") == results(market, "whole")
    market("study cut --replace --workers 1")
    assert results(market, "cut") != results(market, "whole")


def test_a_finished_study_is_shown_again_but_not_changed(market):
    first = market(f"study s {STUDY} --sets 1")
    for again in market(f"study s {STUDY} --sets 1"), market("study s"):
        assert (again.out, again.err) == (first.out, "")
    refused = market(f"study s {STUDY} --sets 2 --set seed=1", status=1)
    assert "differs in sets, seed" in refused.err
    market(f"study s {STUDY} --sets 2 --replace")
    assert len(results(market, "s")) == 4


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--models drmv,fama_french", "allocator import factors"),
        ("--to 2025-10", "The returns of 2025-10 are not known"),
        ("--from 2022-01", "Import older prices"),
        ("--set index=other", "allocator import constituents"),
        ("--set size=40", "more observations than names"),
    ],
)
def test_what_cannot_finish_is_refused_before_any_work(market, flags, message):
    market(f"study kept {STUDY} --sets 1 --models equal_weight")
    assert message in market(f"study kept {STUDY} {flags} --replace", status=1).err
    assert market.column("SELECT model FROM study_results") == ["equal_weight"]


def test_wrong_usage(market):
    for flags in (
        "--sets 2",
        "--from 2024-01 --to 2023-01",
        f"{STUDY} --cost 5",
        f"{STUDY} --sets 0",
    ):
        market(f"study s {flags}", status=2)
    assert "no study named s" in market("study s", status=1).err
