"""Labels, and what happens to bad input."""

import math

import numpy as np
import pandas as pd
import pytest

from allocator import Constraints, Infeasible, InvalidInput, calibrate, solve
from tests.model.markets import codes, note, simulate
from tests.test_docs import blocks, page


@pytest.fixture
def frame():
    return pd.DataFrame(simulate(40, 4), columns=["AAA", "BBB", "CCC", "DDD"])


def test_the_documented_example_prints_what_it_says(capsys):
    example = blocks(page("reference/python.md"), "python")[0]
    exec(example, {})
    assert example.rsplit("# ", 1)[1] in capsys.readouterr().out


def test_labels_are_kept(frame):
    c = calibrate(frame, target_return=0.008)
    labelled, plain = (solve(r, c.delta, c.alpha_bar).weights for r in (frame, frame.to_numpy()))
    assert isinstance(plain, np.ndarray)
    assert labelled.to_dict() == dict(zip(frame, plain, strict=True))


def test_labelled_arguments_are_aligned_by_name(frame):
    cost = pd.DataFrame(np.diag([1.0, 2, 3, 4]), index=frame.columns, columns=frame.columns)
    drifted = pd.Series([0.4, 0.3, 0.2, 0.1], index=frame.columns)
    limits = Constraints(max_turnover=0.2)

    def weights(cost, drifted):
        return solve(frame, 0.01, -1, transport=cost, drifted=drifted, constraints=limits).weights

    by_position = weights(cost.to_numpy(), drifted.to_numpy())
    pd.testing.assert_series_equal(weights(cost.iloc[::-1, ::-1], drifted[::-1]), by_position)


def test_an_excluded_name_is_as_good_as_absent(frame):
    weights = solve(frame, 0.01, -1, constraints=Constraints(exclude=["BBB"])).weights
    assert weights.pop("BBB") == 0
    pd.testing.assert_series_equal(weights, solve(frame.drop(columns="BBB"), 0.01, -1).weights)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda f: f.assign(BBB=f.BBB.shift()), "BBB are missing"),
        (lambda f: f.assign(BBB=f.BBB.shift().astype("Float64")), "BBB are missing"),
        (lambda f: f.assign(CCC=math.inf), "CCC are missing .* or infinite"),
        (lambda f: np.ma.masked_greater(f.to_numpy(), 0.1), "are missing"),
        (lambda f: f.assign(CCC="x"), "real numbers"),
        (lambda f: f.assign(day=pd.Timestamp("2020-01-01")), "day holds dates"),
        (lambda f: f.to_numpy() * 1j, "complex"),
        (lambda f: f.head(1), r"Too few rows of returns \(1\)"),
        (lambda f: f[[]], "no columns"),
        (lambda f: f.AAA, "shape"),
        (lambda f: f.rename(columns={"BBB": "AAA"}), "AAA more than once"),
    ],
)
def test_unusable_returns_are_refused(frame, spoil, message):
    with pytest.raises(InvalidInput, match=message):
        calibrate(spoil(frame), 0.008)
    with pytest.raises(InvalidInput, match=message):
        solve(spoil(frame), 0.01, -1)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda f: f.assign(BBB=0.001), "of BBB are constant"),
        (lambda f: f.assign(DDD=f.AAA), "of AAA, DDD are duplicates"),
        (lambda f: f.assign(DDD=f.AAA - 2 * f.CCC + 0.01), "of AAA, CCC, DDD are duplicates"),
        (lambda f: f.head(4), "4 observations are too few for 4 assets"),
    ],
)
def test_a_singular_covariance_is_explained_and_the_mean_rule_copes(frame, spoil, message):
    returns = spoil(frame)
    with pytest.raises(InvalidInput, match=f'{message}.*radius = "mean"'):
        calibrate(returns, 0.008)
    c = calibrate(returns, 0.008, radius="mean")
    assert solve(returns, c.delta, c.alpha_bar).worst_case_return >= c.alpha_bar - 1e-10


def test_equal_means_cannot_reach_another_target(frame):
    with pytest.raises(Infeasible, match=r"Every asset has the mean return 0\.01"):
        calibrate(frame - frame.mean() + 0.01, 0.008)


def test_doubtful_returns_are_noted(frame):
    with pytest.warns(UserWarning, match="percentages"):
        assert codes(calibrate(100 * frame, 0.8), "warning") == {"implausible_returns"}
    cash = solve(frame.assign(CCC=0.001), 0.01, -1)
    assert "CCC" in note(cash, "warning", "constant_returns").message


@pytest.mark.parametrize(
    "setting",
    [
        {"target_return": math.nan},
        {"radius": "median"},
        {"radius": -1},
        {"confidence": 0.05},
        {"floor_confidence": 1},
        {"hac_lags": 1.5},
        {"hac_lags": 40},
        {"norm": 0.5},
        {"transport": np.eye(3)},
        {"transport": np.ones((4, 4))},
        {"transport": np.triu(np.ones((4, 4)))},
        {"transport": pd.DataFrame(np.eye(4))},
    ],
)
def test_calibrate_names_a_bad_setting(frame, setting):
    with pytest.raises(InvalidInput, match=next(iter(setting))):
        calibrate(frame, **{"target_return": 0.008} | setting)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"delta": -1}, "delta"),
        ({"alpha_bar": math.nan}, "alpha_bar"),
        ({"norm": 1, "transport": np.eye(4)}, "norm = 2 with a quadratic"),
        ({"on_infeasible": "ignore"}, "on_infeasible"),
        ({"constraints": Constraints(max_weight={"ZZZ": 0.1})}, "ZZZ"),
        ({"constraints": Constraints(exclude=["ZZZ"])}, "ZZZ"),
        ({"constraints": Constraints(sectors={"Energy": (0, 1)})}, "pass sectors"),
        ({"constraints": Constraints(max_turnover=0.1)}, "pass drifted"),
        ({"trading_cost": 0.01}, "pass drifted"),
        ({"drifted": [0.5, 0.5]}, "each of 4 assets"),
        ({"drifted": {"AAA": math.nan}}, "finite"),
        ({"drifted": pd.Series([0.25] * 4)}, "names no column"),
    ],
)
def test_solve_names_a_bad_argument(frame, arguments, message):
    with pytest.raises(InvalidInput, match=message):
        solve(frame, **{"delta": 0.01, "alpha_bar": -1} | arguments)
