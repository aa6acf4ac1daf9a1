"""The daily preset on real windows, beside an independent implementation's answers."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from allocator.market.calendars.calendar import trading_calendar
from allocator.market.calendars.months import Month
from allocator.model.catalog import allocate
from allocator.model.interface import Window
from allocator.model.limits.constraints import Constraints
from tests.model.markets import preset
from tests.support import SHARED, SP500, needs_shared

pytestmark = needs_shared


def chains():
    path = SHARED / "reference" / "daily.json"
    return json.loads(path.read_text()) if path.exists() else []


def returns_of(names, first, last):
    """A row for each session, with the month of each."""
    prices = pd.read_parquet(SP500 / "daily.parquet", filters=[("symbol", "in", names)])
    months = (first - 1).through(last)
    sessions = [day for month in months for day in trading_calendar("NYSE").sessions(month)]
    closes = prices.pivot(index="date", columns="symbol", values="adj_close").astype(float)
    closes = closes.reindex(sessions)[names].set_axis(pd.DatetimeIndex(sessions))
    return closes / closes.shift() - 1


@pytest.mark.parametrize("chain", chains(), ids=lambda chain: chain["months"][0]["month"])
def test_reference_chain(chain):
    names, first = list(chain["months"][0]["weights"]), Month.parse(chain["months"][0]["month"])
    returns = returns_of(names, first - 60, first + 2)
    recipe, drifted = preset(constraints=Constraints(long_only=chain["long_only"])), None
    for case in chain["months"]:
        month = Month.parse(case["month"])
        daily = returns.loc[str(month - 60) : str(month - 1)].to_numpy()
        allocation = allocate(Window(tuple(names), np.empty(0), drifted, daily=daily), recipe)
        assert allocation.calibration.observations == case["observations"]
        assert allocation.calibration.delta == pytest.approx(case["delta"], rel=1e-5)
        assert allocation.weights == pytest.approx([case["weights"][n] for n in names], abs=1e-4)
        said = " ".join(n.message for n in allocation.notes if n.code == "completed_history")
        assert {n: int(k) for n, k in re.findall(r"([A-Z]+) (\d+)", said)} == case["completed"]
        grown = allocation.weights * (1 + returns.loc[case["month"]]).prod().to_numpy()
        drifted = grown / grown.sum()
