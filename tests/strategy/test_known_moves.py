"""Every move that the prices show reaches the daily model, on whatever day it was made."""

import json
import warnings
from datetime import date

import numpy as np
import pandas as pd
import pytest

from allocator import backtest, calibrate, solve
from allocator.market.calendars.calendar import trading_calendar
from allocator.market.calendars.months import Month
from allocator.market.snapshot import Scope
from allocator.store.market.snapshots import data_version, load_snapshot
from tests.markets import daily_table, import_prices
from tests.strategy.test_months import notes, weights
from tests.support import SHARED, SP500, needs_shared

TABLE = daily_table("2022-01", "2024-12", names=4)
DAILY = "--preset daily --set window_years=2"


def on_own_days(prices, calendar):
    """A series of the same prices, on the sessions of another exchange."""
    months = Month.of(prices.index[0].date()).through(Month.of(prices.index[-1].date()))
    days = pd.to_datetime([day for m in months for day in trading_calendar(calendar).sessions(m)])
    return prices.reindex(prices.index.union(days)).interpolate().bfill()[days]


def stored_days(app, first="2022-03", last="2024-12"):
    """The rows that a model would read of D0 to D3, by session."""
    first, last = Month.parse(first), Month.parse(last)
    scope = Scope(first, last, symbols=frozenset(TABLE), calendars=frozenset({"NYSE"}))
    market = load_snapshot(app.session, scope, data_version(app.session))
    columns = market.columns_of(market.holder(name, date.max) for name in TABLE)
    days = TABLE.loc[str(first) : str(last)].index
    return pd.DataFrame(market.daily["NYSE"].returns[:, columns], days, TABLE.columns)


def test_a_crash_after_a_holiday_elsewhere_cuts_the_weight(app):
    london = on_own_days(TABLE["D3"], "LSE")
    london["2024-08-27":] /= 2
    table = pd.concat([TABLE.iloc[:, :3], london.rename("D3.L")], axis=1, sort=True)
    import_prices(app, table)
    app(f"strategy add core {DAILY} --set transport=identity --set", f"symbols={[*table]}")
    app("backfill core --from 2024-10 --to 2024-10")
    rows = table.ffill().reindex(TABLE.index).pct_change().loc["2022-10":"2024-09"]
    expected = calibrate(rows, 1.1 ** (1 / 252) - 1, radius="mean", half_life=252)
    solution = solve(rows, expected.delta, expected.alpha_bar, half_life=252)
    assert weights(app, "2024-10").to_numpy() == pytest.approx(solution.weights, abs=1e-9)
    assert weights(app, "2024-10")["D3.L"] < 0.1
    assert app.value("SELECT flags FROM rebalance_history") == ["mixed_currencies"]


@pytest.mark.parametrize(
    ("halted", "resumed"),
    [
        ("2023-05-08", "2023-05-12"),
        ("2023-05-03", "2023-05-25"),
        ("2023-05-10", "2023-06-06"),  # May has no close
        ("2023-05-10", "2023-08-15"),
        ("2023-05-01", "2023-05-31"),  # May has only its close
        ("2023-05-10", "2023-07-31"),
    ],
)
def test_a_halt_is_flat_for_ten_sessions_and_its_move_lands_where_prices_resume(
    app, halted, resumed
):
    table, gap = TABLE.copy(), TABLE.loc[halted:resumed].index[:-1]
    table.loc[gap, "D0"] = np.nan
    table.loc[resumed:, "D0"] *= 0.4
    import_prices(app, table)
    expected = table.ffill().pct_change()
    expected.loc[gap[10:], "D0"] = np.nan
    for first in "2022-03", "2023-05", "2023-06", "2023-08":  # wherever the window begins
        pd.testing.assert_frame_equal(stored_days(app, first), expected.loc[first:], atol=1e-12)

    app(f"strategy add core {DAILY} --set", f"symbols={[*table]}")
    app("backfill core --from 2024-10 --to 2024-10")
    result = backtest(table, "2024-10", "2024-10", preset="daily", window_years=2)
    assert result.weights.iloc[0].tolist() == pytest.approx(weights(app, "2024-10"), abs=1e-12)


def test_a_halt_is_bridged_between_two_downloads(app):
    table = TABLE.copy()
    table.loc["2023-05-10":"2023-06-05", "D0"] = np.nan
    import_prices(app, table.loc[:"2023-05"])
    import_prices(app, table.loc["2023-05":])
    move = TABLE.loc["2023-06-06", "D0"] / TABLE.loc["2023-05-09", "D0"] - 1
    assert stored_days(app).loc["2023-06-06", "D0"] == pytest.approx(move)


def test_a_rejected_month_is_missing_and_so_is_a_move_out_of_it(app):
    table = TABLE.copy()
    table.loc["2023-05-03":"2023-05-09", "D0"] *= 9
    table.loc["2023-05-10":"2023-06-05", "D0"] = np.nan
    import_prices(app, table)
    app("data reject D0")
    rows = stored_days(app)["D0"]
    assert rows["2023-05-01":"2023-05-09"].isna().all()
    assert rows.abs().max() < 0.2


def test_a_session_on_which_no_name_trades_is_left_out_and_calendar_is_advised(app):
    table = TABLE.apply(on_own_days, calendar="LSE").add_suffix(".L")
    import_prices(app, table)
    advice = 'Set calendar = "LSE"'
    assert advice in app(f"strategy add core {DAILY} --set", f"symbols={[*table]}").err
    app("backfill core --from 2024-10 --to 2024-10")
    assert advice in notes(app, "other_calendar")[0]
    shared = table.index.intersection(TABLE.loc["2022-10":"2024-09"].index)
    assert app.value("SELECT observations FROM calibration_history") == len(shared)
    assert app("strategy update core --set calendar=LSE").err == ""
    with pytest.warns(UserWarning, match=advice):
        backtest(table, "2024-10", "2024-10", preset="daily", window_years=2)


def test_a_library_that_changes_past_sessions_changes_no_verdict(app, monkeypatch):
    import_prices(app, TABLE)
    app(f"strategy add core {DAILY} --set", f"symbols={[*TABLE]}")
    app("backfill core --from 2024-05 --to 2024-08")
    calendar, month = trading_calendar("NYSE"), Month.parse("2024-05")
    monkeypatch.setitem(calendar._sessions, month, calendar.sessions(month)[:-3])
    monkeypatch.setattr(calendar, "_packed", {})
    assert app("verify core").out == "4 of 4 months match, on the data as it was then.\n"
    assert "1 of 4" in app("verify core --today").out


@needs_shared
def test_on_mixed_exchanges_the_days_compound_to_each_month():
    prices = pd.read_parquet(SHARED / "data" / "world" / "prices.parquet")
    table = prices.pivot(index="date", columns="symbol", values="adj_close")
    table = table.set_axis(pd.to_datetime(table.index)).loc["2017-01":"2023-04"].iloc[:, ::4]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the calendar, and of the errors in real data
        result = backtest(table, "2023-01", "2023-04", preset="daily", accept=True)
    market = result._history.market
    days = market.daily["NYSE"]
    compounded = np.multiply.reduceat(1 + days.returns, days.starts[:-1]) - 1
    known = ~np.isnan(market.returns)
    assert {symbol.rpartition(".")[2] for symbol in table} >= {"L", "PA", "T"}
    assert known.mean() > 0.9
    assert compounded[known] == pytest.approx(market.returns[known], abs=1e-12)


@needs_shared
@pytest.mark.parametrize("number", range(3))
def test_the_daily_reference_matches_from_prices(number):
    chain = json.loads((SHARED / "reference" / "daily.json").read_text())[number]
    months, names = chain["months"], list(chain["months"][0]["weights"])
    prices = pd.read_parquet(SP500 / "daily.parquet", filters=[("symbol", "in", names)])
    limits = {"long_only": chain["long_only"]}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        span = months[0]["month"], months[-1]["month"]
        result = backtest(prices, *span, preset="daily", constraints=limits, accept=True)
    for case, (_, found) in zip(months, result.weights.iterrows(), strict=True):
        assert found.to_dict() == pytest.approx(case["weights"], abs=1e-4)
