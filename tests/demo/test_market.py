"""The demo's market, and what becomes of a database that an earlier demo filled."""

import numpy as np
import pandas as pd
import pytest

from allocator.demo.loader import load_simulated
from allocator.demo.market import ORDINARY_SEED, demo_market
from allocator.demo.simulation import simulate
from allocator.market.calendars.calendar import trading_calendar
from allocator.market.calendars.months import Month
from tests.installation import NOW

FIRST, LAST = Month.parse("2009-12"), Month.parse("2025-09")


def table(last):
    market, (days, prices) = demo_market(last)
    return pd.DataFrame(prices, pd.DatetimeIndex(days), market.symbols)


@pytest.fixture(scope="module")
def prices():
    return table(LAST)


@pytest.fixture(scope="module")
def daily(prices):
    return prices.loc["2009-12":].pct_change(fill_method=None)[1:]


def test_the_month_ends_are_those_that_earlier_demos_stored(prices):
    monthly = simulate(FIRST, LAST)
    ends = prices.loc[pd.DatetimeIndex(monthly.days), monthly.symbols]
    np.testing.assert_array_equal(ends, monthly.prices)
    assert np.nansum(monthly.prices.round(4)) == pytest.approx(
        1573799.2601, abs=1e-3
    )  # as released


def test_new_demos_get_the_first_market_whose_index_has_ordinary_decades():
    def is_ordinary(seed):
        levels = simulate(FIRST, Month.parse("2030-12"), seed=seed).benchmark
        yearly = (levels[120:] / levels[:-120])[-72:] ** 0.1 - 1
        return yearly.min() >= 0.05 and yearly.max() <= 0.12

    assert next(filter(is_ordinary, range(20))) == ORDINARY_SEED


def test_a_later_run_repeats_an_earlier_one(prices):
    earlier = table(LAST - 14)
    assert earlier.shape[1] < prices.shape[1]
    pd.testing.assert_frame_equal(
        earlier, prices.loc[earlier.index, earlier.columns], check_exact=True
    )


def test_every_session_is_there_and_as_volatile_as_its_months(prices, daily):
    calendar = trading_calendar("NYSE")
    sessions = [day for month in (FIRST + 1).through(LAST) for day in calendar.sessions(month)]
    assert list(daily.index.date) == sessions
    monthly = prices.resample("ME").last().pct_change(fill_method=None)
    assert (daily.std() * 21**0.5 / monthly.std()).median() == pytest.approx(1, abs=0.1)


def test_volatility_clusters_though_returns_do_not(daily):
    market = daily.mean(axis=1)
    assert abs(market.autocorr()) < 0.06
    assert market.groupby(market.index.to_period("M")).std().autocorr() > 0.4


def test_young_names_list_every_year_and_move_with_the_rest(daily):
    young = daily.loc[:, daily.iloc[0].isna()]
    assert {young[name].first_valid_index().year for name in young} == set(range(2010, 2026))
    assert young.corrwith(daily.mean(axis=1)).median() > 0.3


@pytest.mark.long
def test_a_database_of_the_monthly_demo_keeps_its_months(app, monkeypatch):
    monkeypatch.chdir(app.folder)
    load_simulated(app.session, simulate(FIRST, LAST - 1), "demo:market", "DEMO:INDEX", NOW.date())
    app("strategy add demo --set index=demo:market --set benchmark=DEMO:INDEX")
    app("backfill demo --from 2025-04 --to 2025-09")
    earned = "SELECT * FROM performance_history WHERE strategy = 'demo' ORDER BY month"
    before = app.rows(earned)
    out = app("demo").out
    assert "since 2025-04" in out
    assert app.rows(earned)[:-1] == before
    assert "7 of 7" in app("verify demo").out
    [warning] = app.column("SELECT unnest(warnings) FROM import_history")
    assert "DEMO:999" in warning  # the one suspect, and no restatement
    assert app.value("SELECT count(*) FROM rebalance_history WHERE strategy = 'demo-daily'") == 120
    assert app.value("SELECT count(*) FROM rebalance_notes WHERE code = 'completed_history'")
    assert not app.value("SELECT count(*) FROM rebalance_notes WHERE code = 'missing_days'")


@pytest.mark.parametrize("name", ["demo", "demo-daily"])
def test_a_strategy_of_ones_own_is_left_alone(app, name):
    app(f"strategy add {name}")
    assert f"Your own strategy is named {name}." in app("demo", status=1).err
    assert app.column("SELECT name FROM strategies") == [name]
