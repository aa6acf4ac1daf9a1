from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from allocator import InvalidInput, complete
from allocator.model.catalog import allocate
from allocator.model.settings import ModelSettings
from tests.model.markets import codes, daily_window, examples, note, preset, simulate, window


def step_by_step(frame):
    counts, whole = frame.count(), frame.copy()
    basis = frame.loc[:, (counts >= 0.95 * counts.max()) & (frame.nunique() > 1)]
    basis = basis.fillna(basis.mean())
    factors = (basis / basis.std()).to_numpy() @ np.linalg.eigh(basis.corr())[1][:, ::-1][:, :5]
    for name in frame.columns[counts < len(frame)]:
        known, m = frame[name].notna().to_numpy(), counts[name]
        design = np.c_[np.ones(len(frame)), factors[:, : m // 12]]
        fit = np.linalg.pinv(design[known]) @ frame[name][known]
        residuals = (frame[name] - design @ fit).dropna() * np.sqrt(m / (m - len(fit)))
        for age, row in enumerate(np.flatnonzero(~known)[::-1]):
            whole.loc[row, name] = design[row, 1:] @ fit[1:] + residuals.iloc[-1 - age % m]
    return whole


@examples(40)
@given(
    seed=st.integers(0, 10_000),
    n=st.sampled_from([15, 40, 130]),
    d=st.sampled_from([3, 6, 50]),
    constant=st.booleans(),
)
def test_completion_follows_its_steps(seed, n, d, constant):
    rng, returns = np.random.default_rng(seed), simulate(n, d, seed)
    if constant:
        returns[:, 1] = 0.001
    returns[rng.integers(n), -1] = np.nan
    for column in rng.choice(np.arange(2, d), min(3, d - 2), replace=False):
        returns[: rng.integers(n - 3), column] = np.nan
    before, known = returns.copy(), ~np.isnan(returns)
    whole = complete(returns)
    assert whole == pytest.approx(step_by_step(pd.DataFrame(returns)).to_numpy(), abs=1e-10)
    assert np.array_equal(whole[known], returns[known])
    assert np.array_equal(returns, before, equal_nan=True)


def test_a_young_name_keeps_its_risk_and_not_its_luck():
    full = (simulate(1260, 40) - 0.011) / 5
    young = full.copy()
    young[:-252, :10] = np.nan
    young[-252:, :10] += 0.005
    whole = complete(young)
    mix = np.r_[np.full(10, 0.1), np.zeros(30)]
    assert whole.std(axis=0) == pytest.approx(full.std(axis=0), rel=0.15)
    assert np.std(whole @ mix) == pytest.approx(np.std(full @ mix), rel=0.1)
    assert abs(np.mean(whole[:-252] @ mix)) < 0.005 / 4


def test_a_frame_keeps_its_labels_and_loses_only_empty_rows():
    days = pd.bdate_range("2030-01-01", periods=40)
    prices = pd.DataFrame(np.cumprod(1 + simulate(40, 3), axis=0), days, [7, ("a", 1), "c"])
    prices.iloc[:10, 0] = np.nan
    returns = prices / prices.shift() - 1
    whole = complete(returns.astype("Float64"))
    assert (whole.index.equals(days[1:]), whole.columns.equals(prices.columns)) == (True, True)
    assert np.array_equal(whole, complete(returns.to_numpy()[1:]))
    pd.testing.assert_frame_equal(complete(whole), whole)
    with pytest.raises(InvalidInput, match="oldest to newest"):
        complete(returns[::-1])


@pytest.mark.parametrize(
    ("column", "message"),
    [([np.nan] * 4, "Fewer"), ([np.nan] * 3 + [0.1], "Fewer"), ([0, 0.1, np.inf, 0], "infinite")],
)
def test_what_cannot_be_completed_is_named(column, message):
    with pytest.raises(InvalidInput, match=f"{message}.* B |B are {message}"):
        complete(pd.DataFrame({"A": [0.1, 0.2, 0.0, 0.1], "B": column}))


def test_constant_names_give_no_factors():
    whole = complete(np.c_[np.full(30, 0.001), np.r_[np.full(6, np.nan), [0.03, 0.01] * 12]])
    assert whole[:6, 1] == pytest.approx(np.array([0.01, -0.01] * 3) * np.sqrt(24 / 23))


def test_the_note_lists_every_name_and_empty_days_are_dropped():
    month = daily_window(d=30, young=14)
    gaps = np.isnan(month.daily).sum(axis=0)
    with_holidays = replace(month, daily=np.insert(month.daily, [0, 99], np.nan, axis=0))
    allocation = allocate(with_holidays, preset())
    listed = ", ".join(f"N{i} {gaps[i]}" for i in [*range(14), 29])
    assert note(allocation, "assumed", "completed_history").message.endswith(f"250: {listed}.")
    assert "2 of 252 days" in note(allocation, "assumed", "empty_rows").message
    assert np.array_equal(allocation.weights, allocate(month, preset()).weights)


def test_months_are_completed_before_they_are_compounded():
    month, recipe = daily_window(), ModelSettings(return_horizon="annual")
    whole = allocate(replace(month, monthly=complete(month.monthly), market=None), recipe)
    assert np.array_equal(allocate(month, recipe).weights, whole.weights)
    assert not codes(whole, "assumed")


@pytest.mark.parametrize("model", ["drmv", "fama_french", "goldfarb_iyengar", "black_litterman"])
def test_months_before_any_held_name_began_do_not_dilute_risk(model):
    month, recipe = window(n=60), ModelSettings(model=model, target_return=0)

    def padded(rows):
        return np.concatenate([np.full_like(rows, np.nan), rows])

    longer = replace(
        month,
        monthly=padded(month.monthly),
        factors={name: padded(x) for name, x in month.factors.items()},
        benchmarks={name: padded(x) for name, x in month.benchmarks.items()},
        market=replace(month.market, monthly=padded(month.market.monthly)),
    )
    assert allocate(longer, recipe).weights == pytest.approx(allocate(month, recipe).weights)
