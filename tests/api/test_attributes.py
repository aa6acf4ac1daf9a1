"""Groups, scores and min_return as a user of pandas gives them."""

import math

import numpy as np
import pandas as pd
import pytest

from allocator import Constraints, InvalidInput, solve
from tests.model.markets import note, simulate

FRAME = pd.DataFrame(simulate(60, 4), columns=list("ABCD"))
TABLE = pd.DataFrame(
    {"Asset Class": [10, 10, 20, None], "ESG": [40, 80, None, 60]}, index=list("ABCD")
)
LIMITS = {"groups": {"asset_class": {10: (0.7, 0.7)}}, "scores": {"esg": (65, math.inf)}}


@pytest.mark.parametrize(
    "attributes",
    [
        TABLE,
        TABLE[::-1].convert_dtypes(),
        TABLE.astype("category"),
        TABLE.to_dict(),
        {"AssetClass": ["10", "10", "20", ""], "esg": TABLE["ESG"].to_numpy(dtype="float32")},
    ],
)
def test_attributes_are_a_table_or_columns_by_label_or_in_order(attributes):
    solution = solve(FRAME, 0.01, -1, constraints=LIMITS, attributes=attributes)
    weights = solution.weights
    assert (weights[["A", "B"]].sum(), (weights * TABLE["ESG"]).sum()) == pytest.approx((0.7, 65))
    assert "known for D" in note(solution, "warning", "no_group").message
    assert "known for C" in note(solution, "warning", "no_score").message


def test_sectors_may_come_and_be_limited_either_way():
    bands, sectors = {"x": (0, 0.1)}, list("xxyz")
    expected = solve(FRAME, 0.01, -1, constraints={"sectors": bands}, sectors=sectors).weights
    for limits, given in (
        ({"sectors": bands}, {"attributes": {"Sector": sectors}}),
        ({"groups": {"sector": bands}}, {"sectors": sectors}),
    ):
        assert solve(FRAME, 0.01, -1, constraints=limits, **given).weights.equals(expected)


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        (None, "each asset's asset_class: pass attributes="),
        (TABLE[["Asset Class"]], "each asset's esg"),
        (TABLE.reset_index(), "each asset's asset_class"),
        (TABLE.to_numpy(), "a DataFrame with a row for each asset"),
        (TABLE.assign(esg=1), "esg more than once"),
        (TABLE.assign(ESG=math.inf), "needs numbers"),
    ],
)
def test_attributes_that_cannot_serve_are_refused(attributes, message):
    with pytest.raises(InvalidInput, match=message):
        solve(FRAME, 0.01, -1, constraints=LIMITS, attributes=attributes)


def test_min_return_is_per_row_and_an_annual_figure_is_warned_of():
    limits = Constraints(min_return=np.float64(0.02), max_names=np.int64(3))
    weights = solve(FRAME, 0.01, -1, constraints=limits, half_life=6).weights
    assert FRAME.mean() @ weights == pytest.approx(0.02)
    with pytest.warns(UserWarning, match=r"min_return = 0\.1 is per row"):
        solve(FRAME, 0.01, -1, constraints={"min_return": 0.1})
