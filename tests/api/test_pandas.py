"""What users of pandas and numpy pass means what a plain list or dict would."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from allocator import Constraints, InvalidInput, calibrate, solve
from tests.model.markets import codes, note, simulate

RETURNS = simulate(40, 4)
NAMES = ["A", "B", "C", "D"]
FRAME = pd.DataFrame(RETURNS, columns=NAMES)
LABELS = {
    "integers": pd.Index([3, 2, 10107, 0]),
    "floats": pd.Index([3.0, 2.0, 1.5, 0.0]),
    "levels": pd.MultiIndex.from_product([["US", "UK"], [1, 2]]),
    "tuples": pd.Index([("a", 1), ("a", 2), ("b",), "c"], tupleize_cols=False),
    "dates": pd.date_range("2030-01-01", periods=4),
    "categories": pd.CategoricalIndex(NAMES),
    "alike as text": pd.Index([1, "1", 2, "2"]),
    "a reserved word": pd.Index(["A", "B", "C", "default"]),
}


def weights(returns=FRAME, **limits):
    solution = solve(returns, 0.01, -1, constraints=Constraints(**limits))
    return list(solution.weights)


@pytest.mark.parametrize(
    "kind",
    [
        *(tuple, set, frozenset, iter, np.array, dict.fromkeys, pd.Index, pd.Categorical),
        pd.Series,
        lambda names: pd.Series(names, index=["A", "C"], dtype="category"),
        lambda names: (name for name in names),
        lambda names: pd.Series({name: name in names for name in NAMES}),
    ],
)
def test_any_collection_excludes_its_members(kind):
    limits = Constraints(exclude=kind(["B", "D"]))
    a, c = weights(FRAME[["A", "C"]])
    for _ in range(2):  # a generator must not be spent by its first use
        assert list(solve(FRAME, 0.01, -1, constraints=limits).weights) == pytest.approx(
            [a, 0, c, 0]
        )


@pytest.mark.parametrize(
    "kind", [list, np.array, iter, lambda caps: pd.Series(caps, index=NAMES)[::-1]]
)
def test_bounds_come_by_label_or_in_order(kind):
    caps = [0.1, 0.2, 0.3, 0.4]
    assert weights(max_weight=kind(caps)) == pytest.approx(caps)
    assert weights(min_weight=kind(caps)) == pytest.approx(caps)


@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
def test_labels_of_any_type_reach_their_columns(labels):
    def solved(labels):
        def series(values):
            return pd.Series(values, index=labels).iloc[::-1]

        cost = pd.DataFrame(np.diag([1.0, 2, 3, 4]), index=labels, columns=labels)
        limits = Constraints(
            max_weight=series([0.9, 0.2, 0.9, 0.9]),
            min_weight={labels[2]: 0.1},
            exclude=labels[3:],
            sectors={"x": (0, 0.3)},
        )
        return solve(
            pd.DataFrame(RETURNS, columns=labels),
            0.01,
            -1,
            constraints=limits,
            sectors=series(["x", "y", "y", "y"]),
            drifted=series([0.4, 0.3, 0.2, 0.1]),
            transport=cost.iloc[::-1, ::-1],
            trading_cost=0.001,
        ).weights

    found = solved(labels)
    assert found.index.equals(labels)
    assert list(found) == list(solved(pd.Index(NAMES)))
    assert (found.iloc[0] <= 0.3 + 1e-9, found.iloc[1] <= 0.2, found.iloc[3]) == (True, True, 0)


@pytest.mark.parametrize("label", [1, "1", np.int64(1), 1.0])
def test_an_arrays_column_is_named_by_its_number_or_its_text(label):
    assert weights(RETURNS, exclude=[label]) == weights(exclude=["B"])
    assert weights(RETURNS, max_weight={label: 0.01}) == weights(max_weight={"B": 0.01})


@pytest.mark.parametrize("code", [0, "0", 0.0, np.int8(0)])
@pytest.mark.parametrize(
    "sectors",
    [
        pd.Series([0, 0, 45, 45], index=NAMES),
        pd.Series([0, 0, 45, np.nan], index=NAMES),
        pd.Series([0, 0, 45, None], index=NAMES, dtype="Int64"),
        pd.Series([0, 0, 45, None], index=NAMES, dtype="category"),
        pd.Categorical([0, 0, 45, 45]),
        np.array([0, 0, 45, 45]),
        {"A": 0, "B": "0", "C": 45, "elsewhere": 0},
    ],
)
def test_sector_codes_may_be_numbers_or_categories(sectors, code):
    limits = Constraints(sectors={code: np.array([0, 0.1])})
    solution = solve(FRAME, 0.01, -1, constraints=limits, sectors=sectors)
    assert solution.weights[["A", "B"]].sum() == pytest.approx(0.1)


def test_sector_bounds_may_be_a_table_and_constraints_a_dict():
    sectors = dict(zip(NAMES, "xxyz", strict=True))
    expected = solve(
        FRAME, 0.01, -1, constraints=Constraints(sectors={"x": (0, 0.1)}), sectors=sectors
    )
    for bands in pd.DataFrame({"min": [0], "max": [0.1]}, index=["x"]), pd.Series({"x": (0, 0.1)}):
        found = solve(FRAME, 0.01, -1, constraints={"sectors": bands}, sectors=sectors)
        assert found.weights.equals(expected.weights)


def test_a_sector_bound_that_reaches_nothing_warns():
    with pytest.warns(UserWarning, match="No name held is in Enrgy") as caught:
        solve(FRAME, 0.01, -1, constraints={"sectors": {"Enrgy": (0, 0)}}, sectors=["Energy"] * 4)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("kind", [np.float32, np.float16, np.array, Decimal])
def test_numpy_scalars_are_the_numbers_that_they_hold(kind):
    def run(number, whole, flag):
        c = calibrate(FRAME, number(2**-7), "mean", whole(1), number(0.875), number(0.75), whole(2))
        limits = Constraints(
            long_only=flag(True),
            max_weight=number(0.375),
            max_gross=number(1.5),
            max_turnover=number(0.25),
        )
        arguments = {"drifted": [0.5, 0.25, 0.125, 0.125], "trading_cost": number(2**-10)}
        return c, list(
            solve(FRAME, number(2**-7), number(-1), constraints=limits, **arguments).weights
        )

    assert run(kind, np.int64, np.bool_) == run(float, int, bool)


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"exclude": np.array([True, False, False, True])}, "Series of flags"),
        ({"exclude": np.array([["A"], ["B"]])}, "flat list"),
        ({"exclude": 3}, "list of names"),
        ({"exclude": pd.Series({"A": 0.31})}, "0.31, which returns lacks"),
        ({"max_weight": pd.Series([0.5, 0.1], index=["A", "A"])}, "A more than once"),
        ({"max_weight": pd.Series({"A": np.nan})}, "max_weight.A = nan"),
        ({"max_weight": pd.Series([0.5] * 4)}, "0, 1, 2, 3, which returns lacks"),
        ({"max_weight": [0.5] * 3}, "each of 4 assets"),
        ({"max_weight": [0.5] * 5}, "each of 4 assets"),
        ({"max_weight": []}, "each column"),
        ({"max_weight": {0.5, 0.6}}, "in order"),
        ({"max_weight": FRAME}, "one of its columns"),
        ({"long_only": pd.Series([True, False])}, "true or false"),
        ({"sectors": {10: (0, 1), "10": (0, 0.1)}}, "10 more than once"),
        ({"sectors": {np.nan: (0, 1)}}, "a name or a code"),
        ({"sectors": pd.Series({"x": 0.2})}, "least, most"),
        ({"sectors": ["x"]}, "mapping from sector"),
        ({"max_wieght": 0.1}, "only long_only"),
    ],
)
def test_a_limit_that_cannot_be_read_is_refused(limits, message):
    with pytest.raises(InvalidInput, match=message):
        solve(FRAME, 0.01, -1, constraints=limits)


def test_two_spellings_of_one_column_are_refused():
    with pytest.raises(InvalidInput, match="1 more than once"):
        weights(RETURNS, max_weight={1: 0.1, "1": 0.9})


DAILY = 0.0004 + (simulate(1000, 10) - 0.011) / 5


@pytest.mark.parametrize("radius", ["corrected", "published", "mean", 1e-4])
@pytest.mark.parametrize(
    ("returns", "target"), [(DAILY, 0.1), (DAILY, 0.03), (DAILY, 10), (simulate(120, 10), 0.1)]
)
def test_an_annual_target_is_warned_of_and_lambda1_is_not_blamed(returns, target, radius):
    with pytest.warns(UserWarning, match="per row.*annual"):
        c = calibrate(returns, target, radius)
    assert codes(c, "warning") - {"distant_target"} == {"implausible_target"}


def test_the_warning_gives_the_target_per_row_and_the_cause_of_a_vast_radius():
    with pytest.warns(UserWarning, match=r"annual 20%, give 0\.0153 .* or 0\.000724"):
        c = calibrate(DAILY, 0.2)
    assert c.lambda1 > 1
    assert "far from the means" in note(c, "warning", "distant_target").message


def test_a_target_on_the_scale_of_the_rows_is_not_doubted():
    monthly = simulate(480, 6)
    annual = np.prod(1 + monthly.reshape(40, 12, 6), axis=1) - 1
    for returns, target in (DAILY, 0.001), (monthly, 0.02), (annual, 0.1), (annual, 0.3):
        assert "implausible_target" not in codes(calibrate(returns, target), "warning")
