"""Real windows: an independent implementation's answers, and a mandate through 17 years."""

import json

import numpy as np
import pandas as pd
import pytest

from allocator.model.catalog import allocate, violations
from allocator.model.interface import Window
from allocator.model.limits.constraints import Constraints
from allocator.model.settings import ModelSettings
from tests.model.markets import codes
from tests.support import SHARED, SP500, needs_shared

pytestmark = needs_shared


def reference_cases():
    path = SHARED / "reference" / "cases.json"
    return json.loads(path.read_text()) if path.exists() else []


@pytest.fixture(scope="module")
def returns():
    prices = pd.read_csv(SP500 / "prices.csv.gz", keep_default_na=False)
    closes = prices.assign(month=prices.date.str[:7]).pivot_table("adj_close", "month", "symbol")
    return closes / closes.shift() - 1


@pytest.mark.parametrize("case", reference_cases(), ids=lambda c: f"{c['month']}-{c['radius']}")
def test_reference_case(case, returns):
    names = list(case["weights"])
    monthly = returns.loc[returns.index < case["month"], names].tail(120).to_numpy()
    recipe = ModelSettings(**{key: case[key] for key in ("return_horizon", "radius", "hac_lags")})
    allocation = allocate(Window(tuple(names), monthly), recipe)
    for key in "observations", "rho", "delta", "alpha_bar", "v0", "lambda1":
        assert getattr(allocation.calibration, key) == pytest.approx(case[key], rel=1e-6)
    assert allocation.weights == pytest.approx(list(case["weights"].values()), abs=1e-5)


def test_a_tight_mandate_survives_the_crash_of_2008(returns):
    history = returns.loc["1998-01":"2009-12"].dropna(axis=1).iloc[:, :50]
    sectors = dict(pd.read_csv(SP500 / "sectors.csv").to_numpy())
    limits = {"long_only": True, "max_weight": 0.03, "sectors": {"Financials": (0.15, 0.2)}}
    recipe = ModelSettings(constraints=Constraints(max_turnover=0.02, **limits))
    drifted, relaxed = None, 0
    for month in range(120, len(history)):
        monthly = history.iloc[month - 120 : month].to_numpy()
        window = Window(tuple(history), monthly, drifted, attributes={"sector": sectors})
        allocation = allocate(window, recipe)
        caps = [note.applied for note in allocation.notes if note.kind == "relaxed"]
        applied = Constraints(max_turnover=max([0.02, *caps]), **limits)
        assert violations(allocation.weights.round(12), window, applied) == []
        relaxed += "max_turnover" in codes(allocation, "relaxed")
        grown = allocation.weights * (1 + history.iloc[month].to_numpy())
        drifted = grown / np.sum(grown)
    assert relaxed > 3
