"""Compound returns and drawdowns by day, against shares that are bought and valued here."""

import json

import numpy as np
import pandas as pd
import pytest

from allocator import backtest
from tests.report.test_contents import Page, _in_a_folder, close  # noqa: F401
from tests.store.test_model_return import RECENT, daily_values, publish, stored_weights
from tests.strategy.test_currencies import EURO_RATES, in_base
from tests.study.studying import STUDY

CRASHED = RECENT.copy()
CRASHED.loc["2024-03-12":"2024-03-14"] *= 0.8  # which no month's end shows
SETTINGS = {"model": "min_variance", "window_years": 1, "base_currency": "EUR"}


def falls(values):
    return 1 - values / values.cummax()


def run(prices, rates=EURO_RATES, **more):
    return backtest(prices, "2024-02", "2024-04", rates=rates, **SETTINGS, **more)


def test_a_backtest_gives_the_compound_return_and_the_drawdown_by_day():
    prices = CRASHED.copy()
    prices.loc["2024-03-13":, "B"] = np.nan
    delistings = pd.DataFrame({"symbol": ["B"], "date": "2024-03-12", "delisting_return": -0.3})
    result = run(prices, delistings=delistings, cost=0.02)
    converted = in_base(prices, "EUR")
    converted.loc["2024-03-12", "B"] *= 0.7
    held = result.weights != 0
    equal = held.div(held.sum(axis=1), axis=0)
    for title, weights in ("Equal weight", equal), ("Minimum variance", result.weights):
        figures, values = result.summary().loc[title], daily_values(weights, converted)
        assert figures.compound_return == pytest.approx(values.iloc[-1] ** 4 - 1)
        assert figures.daily_max_drawdown == pytest.approx(falls(values).max())
        assert figures.daily_max_drawdown > figures.max_drawdown + 0.05
    net = values.iloc[-1] * (1 - 0.02 * result.turnover.fillna(0)).prod()
    assert figures.net_compound_return == pytest.approx(net**4 - 1)
    text = repr(result)
    assert text.index("Compound return") < text.index("Mean return") < text.index("Drawdown by day")
    assert "lacks days" not in text


def test_month_ends_are_never_passed_off_as_days():
    monthly = CRASHED.loc[:"2024-04"].ffill().resample("BME").last()
    for result in run(monthly), run(CRASHED, EURO_RATES[EURO_RATES.index.day > 24]):
        assert result.summary().daily_max_drawdown.isna().all()
        assert "by day" not in repr(result)
    partly = pd.concat([monthly.loc[:"2024-02"], CRASHED.loc["2024-03":]])
    assert "moves only at the month's end: 1." in repr(run(partly))


def test_the_report_draws_every_session(app):
    publish(app, CRASHED, "2024-04")
    values = daily_values(stored_weights(app), in_base(CRASHED, "EUR"))
    page = Page(app, "core")
    drawn = page.charts["Drawdown by day"][0]
    sessions = ["2024-01-31", *map(str, CRASHED.A.dropna().loc["2024-02":"2024-04"].index.date)]
    assert drawn["x"] == sessions
    closes = [day.replace("03-28", "03-31") for day in sessions]  # Tokyo traded on Good Friday
    assert drawn["y"] == close(-falls(values[closes]))
    compound = f"{values.iloc[-1] ** 4 - 1:.1%}".replace("-", "−")
    row = page.text.partition("Drawdown by day core ")[2].split()
    assert (row[0], row[2]) == (compound, f"{falls(values).max():.1%}")


def test_a_study_compounds_each_set(market):
    ours, equal = json.loads(market(f"study s {STUDY} --sets 2 --format json").out)
    query = """SELECT avg(final_wealth ^ (12.0 / months) - 1),
                   avg(net_final_wealth ^ (12.0 / months) - 1)
               FROM study_results WHERE model = 'drmv'"""
    for net, expected in zip(("", "net_"), market.rows(query)[0], strict=True):
        figure = f"{net}compound_return"
        assert ours[figure] == pytest.approx(expected)
        assert ours[f"{figure}_difference"] == pytest.approx(ours[figure] - equal[figure])
    shown = f"{ours['compound_return']:.1%} {ours['annual_return']:.1%}"
    assert shown in " ".join(market("study s").out.split())
    assert shown.replace("-", "−") in Page(market, "s").text
