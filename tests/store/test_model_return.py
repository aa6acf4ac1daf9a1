"""The model's return between two days, against shares that are bought and valued here."""

from datetime import date
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from tests.markets import import_prices
from tests.strategy.test_currencies import EURO_RATES, PRICES, in_base, store_rates

RECENT = PRICES.loc["2022-12":"2024-05-15"]
ADD = "strategy add core --set model=min_variance --set window_years=1 --set base_currency=EUR"


def publish(app, prices, last="2024-05"):
    import_prices(app, prices)
    store_rates(app, EURO_RATES)
    app(ADD, "--set", f"symbols={[*prices]}")
    app(f"backfill core --from 2024-02 --to {last}")


def model_return(app, after, through):
    query = "SELECT model_return(id, CAST(:a AS date), CAST(:b AS date)) FROM strategies"
    return app.value(query, a=after, b=through)


def stored_weights(app):
    query = "SELECT month, symbol, CAST(weight AS float8) FROM allocation_history"
    rows = pd.DataFrame(app.rows(query), columns=["month", "symbol", "weight"])
    return rows.pivot(index="month", columns="symbol", values="weight").fillna(0)


def daily_values(weights, prices):
    """The worth of shares that are bought at the last prices before each month, on every day."""
    prices = prices.asfreq("D").ffill()
    values = pd.Series({pd.Timestamp(str(weights.index[0])) - pd.Timedelta(days=1): 1.0})
    for month, targets in weights.iterrows():
        shares = values.iloc[-1] * targets / prices.loc[values.index[-1], targets.index]
        values = pd.concat([values, prices.loc[str(month)[:7], targets.index] @ shares])
    return values


def test_it_follows_the_shares_across_months_currencies_and_a_delisting(app):
    prices = RECENT.copy()
    prices.loc["2024-04-11":, "B"] = np.nan
    app.load("prices", prices[["B"]].dropna().rename_axis("date").to_csv())
    app.load("delistings", "symbol,date,delisting_return\nB,2024-04-10,-30%\n")
    publish(app, prices)
    converted = in_base(prices, "EUR")
    converted.loc["2024-04-10", "B"] *= 0.7
    weights = stored_weights(app)
    values = daily_values(weights, converted)
    assert weights.loc[date(2024, 4, 1), "B"] != 0

    days = "01-31 02-01 02-10 02-19 02-29 03-28 03-29 03-31 04-09 04-10 04-11 05-03 05-15"
    days = [f"2024-{day}" for day in days.split()]
    for after, through in *pairwise(days), (days[2], days[-1]), (days[3], days[3]):
        expected = values[through] / values[after] - 1
        assert model_return(app, after, through) == pytest.approx(expected, abs=1e-10), after
    wealth = app.column("SELECT wealth FROM performance_history ORDER BY month")[-1]
    assert 1 + model_return(app, "2024-01-31", "2024-04-30") == pytest.approx(wealth, abs=1e-13)

    assert model_return(app, "2024-01-30", "2024-02-15") is None  # before the first portfolio
    assert model_return(app, "2024-05-03", "2024-05-02") is None
    assert model_return(app, "2024-05-03", "2024-05-17") is None
    later = PRICES.loc["2024-05-15":"2024-05-17"].drop(columns="B")
    import_prices(app, later[["A"]])
    assert model_return(app, "2024-05-03", "2024-05-17") is None  # most prices are still awaited
    import_prices(app, later)
    values = daily_values(weights, pd.concat([converted, in_base(later.iloc[1:], "EUR")]))
    expected = values["2024-05-17"] / values["2024-05-03"] - 1
    assert model_return(app, "2024-05-03", "2024-05-19") == pytest.approx(expected, abs=1e-10)


def test_without_days_it_counts_the_months_that_closed(app):
    prices = PRICES.loc["2022-12":"2024-05", ["A", "B"]].dropna()
    import_prices(app, prices.groupby(prices.index.to_period("M")).tail(1))
    app(
        "strategy add core --set model=equal_weight --set window_years=1 --set", "symbols=['A','B']"
    )
    app("backfill core --from 2024-04 --to 2024-06")
    april, may = app.column("SELECT realized_return FROM performance_history ORDER BY month")
    both = (1 + april) * (1 + may) - 1
    assert model_return(app, "2024-03-28", "2024-04-30") == pytest.approx(april)  # Good Friday
    assert model_return(app, "2024-04-10", "2024-05-10") == pytest.approx(april)
    assert model_return(app, "2024-04-01", "2024-06-03") == pytest.approx(both)
    assert model_return(app, "2024-04-03", "2024-04-25") is None
    assert model_return(app, "2024-04-30", "2024-06-28") is None
    app("withdraw core --month 2024-06 --reason test")
    assert model_return(app, "2024-04-30", "2024-06-02") == pytest.approx(may)  # a weekend
    assert model_return(app, "2024-04-30", "2024-06-03") is None
