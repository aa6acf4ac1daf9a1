"""A base currency, against a plain conversion in pandas followed by a run in one currency."""

import warnings

import numpy as np
import pandas as pd
import pytest

from allocator import InvalidInput, backtest
from allocator.market.currencies.rates import Pair, Rates
from allocator.store.imports.versions import RATES, next_version
from allocator.store.market.currencies import load_rates
from allocator.store.market.snapshots import data_version
from tests.markets import daily_table, import_prices
from tests.store.test_performance import report
from tests.strategy.test_known_moves import on_own_days
from tests.strategy.test_months import notes

NEW_YORK = daily_table("2021-12", "2024-12", names=6)
EXCHANGES = {"A": "NYSE", "B": "NYSE", "C.L": "LSE", "D.PA": "XPAR", "E.T": "JPX", "F.T": "JPX"}
CURRENCIES = {"A": "USD", "B": "USD", "C.L": "GBP", "D.PA": "EUR", "E.T": "JPY", "F.T": "JPY"}
PRICES = pd.DataFrame(
    {
        symbol: on_own_days(NEW_YORK[name], exchange).round(4)
        for name, (symbol, exchange) in zip(NEW_YORK, EXCHANGES.items(), strict=True)
    }
)
_DAYS = pd.bdate_range("2021-11-01", "2024-12-31").drop(["2024-03-29", "2023-12-29"])
_WALKS = np.exp(np.random.default_rng(5).normal(0, 0.006, (len(_DAYS), 3)).cumsum(axis=0))
EURO_RATES = pd.DataFrame(_WALKS * [1.1, 0.85, 150], _DAYS, ["EURUSD", "EURGBP", "EURJPY"]).round(5)
SETTINGS = {"daily": {"preset": "daily"}, "monthly": {"radius": "mean", "trading_cost": 0.001}}
FLAGS = {"daily": "--preset daily", "monthly": "--set radius=mean --set trading_cost=0.001"}
SPAN = "2024-01", "2024-11"


def store_rates(app, rates):
    rows = {
        pair: set(zip(own.dropna().index.date, own.dropna(), strict=True))
        for pair, own in rates.items()
    }
    with next_version(app.session) as writer:
        writer.upsert(RATES, rows)
        writer.close("rates", [], [], [])


def in_base(prices, base, rates=EURO_RATES):
    per_euro = rates.rename(columns=lambda pair: pair[3:]).assign(EUR=1.0)
    per_euro = per_euro.reindex(prices.index, method="ffill")
    return prices.apply(lambda own: own * per_euro[base] / per_euro[CURRENCIES[own.name]])


def run(prices, horizon="daily", span=SPAN, **more):
    return backtest(prices, *span, window_years=2, **SETTINGS[horizon], **more)


def converted_first(prices, base, horizon, rates=EURO_RATES, **more):
    return run(
        in_base(prices, base, rates), horizon, currencies=dict.fromkeys(prices, base), **more
    )


def add(app, base, horizon="daily", name="core", flags=""):
    flags += f" --set base_currency={base}" if base else ""
    command = f"strategy add {name} {FLAGS[horizon]} {flags} --set window_years=2 --set"
    return app(command, f"symbols={[*PRICES]}")


def stored(app, name="core"):
    query = (
        "SELECT month, symbol, CAST(weight AS float8) FROM allocation_history WHERE strategy = :x"
    )
    rows = pd.DataFrame(app.rows(query, x=name), columns=["month", "symbol", "weight"])
    earned = "SELECT realized_return FROM performance_history WHERE strategy = :x ORDER BY month"
    weights = rows.pivot(index="month", columns="symbol", values="weight").fillna(0)
    return weights.to_numpy(), app.column(earned, x=name)


@pytest.mark.parametrize("horizon", SETTINGS)
def test_backfill_backtest_and_a_plain_conversion_agree(app, horizon):
    prices = PRICES.copy()
    prices.loc["2024-06-11":"2024-07-09", "E.T"] = np.nan  # a halt, while it is held
    import_prices(app, prices)
    store_rates(app, EURO_RATES)
    for base in "EUR", "JPY":
        assert add(app, base, horizon, name=base).err == ""
        app(f"backfill {base} --from 2024-01 --to 2024-11")
        weights, earned = stored(app, base)
        ours = run(prices, horizon, base_currency=base, rates=EURO_RATES)
        plain = converted_first(prices, base, horizon)
        assert weights == pytest.approx(ours.weights.to_numpy(), abs=1e-11)
        assert weights == pytest.approx(plain.weights.to_numpy(), abs=1e-9)
        assert earned == pytest.approx(ours.returns.tolist(), abs=1e-12)
        assert earned == pytest.approx(plain.returns.tolist(), abs=1e-9)
    assert abs(stored(app, "EUR")[0] - stored(app, "JPY")[0]).max() > 0.01


def test_strategies_in_several_currencies_share_a_pass(app):
    import_prices(app, PRICES)
    store_rates(app, EURO_RATES)
    app.set_clock("2024-12-02T16:00")
    for base in "EUR", "JPY":
        add(app, base, name=base)
    app("rebalance")
    for base in "EUR", "JPY":
        plain = converted_first(PRICES, base, "daily", span=("2024-12", "2024-12"))
        assert stored(app, base)[0] == pytest.approx(plain.weights.to_numpy(), abs=1e-9)


def test_converting_to_a_names_own_currency_changes_nothing():
    plain, ours = run(NEW_YORK), run(NEW_YORK, base_currency="usd", rates=EURO_RATES)
    assert ours.weights.equals(plain.weights)
    assert ours.returns.equals(plain.returns)


def test_later_rates_change_no_earlier_month():
    changed = EURO_RATES.copy()
    changed.loc["2024-06":] *= 1.3
    changed["USDJPY"] = pd.Series(100.0, changed.loc["2024-06":].index)
    before, after = (
        run(PRICES, base_currency="JPY", rates=x).weights for x in (EURO_RATES, changed)
    )
    assert after.loc[:"2024-06"].equals(before.loc[:"2024-06"])
    assert not after.loc["2024-07":].equals(before.loc["2024-07":])


def test_months_verify_after_a_rate_or_a_currency_is_corrected(app):
    import_prices(app, PRICES)
    store_rates(app, EURO_RATES)
    add(app, "EUR")
    app("backfill core --from 2024-04 --to 2024-06")
    store_rates(app, EURO_RATES.loc[["2024-04-30"]] * 1.05)
    assert "1 of 3" in app("verify core --today").out
    app("data set-currency USD C.L")
    assert "0 of 3" in app("verify core --today").out
    assert "3 of 3" in app("verify core").out
    app("data undo 4 --reason x")
    app("data undo 3 --reason x")
    assert "3 of 3" in app("verify core --today").out


def test_a_missing_rate_stops_the_month_and_names_the_pair_the_days_and_the_command(app):
    import_prices(app, PRICES)
    assert "no rates yet for GBPEUR, JPYEUR, USDEUR" in add(app, "EUR", "monthly").err
    rates = EURO_RATES.copy()
    rates.loc["2024-11-15":, "EURGBP"] = np.nan
    store_rates(app, rates)
    app.set_clock("2024-12-20T16:00")  # long after the days of grace
    error = app("rebalance", status=1).err
    assert "no rate for GBPEUR on 2024-11-29, needed for C.L. Run `allocator import rates" in error
    store_rates(app, EURO_RATES)
    app("rebalance")
    assert app.held("core", "2024-12") == {*PRICES}


def test_a_hole_between_month_ends_stops_only_daily_returns():
    rates = EURO_RATES.drop(EURO_RATES.loc["2023-05-08":"2023-05-19"].index)
    run(PRICES, "monthly", base_currency="EUR", rates=rates)
    with pytest.raises(InvalidInput, match="USDEUR on 5 days from 2023-05-15 to 2023-05-19"):
        run(PRICES, base_currency="EUR", rates=rates)


def test_a_name_whose_rates_begin_late_has_the_history_that_both_cover():
    rates = EURO_RATES.copy()
    rates.loc[:"2022-09-14", "EURGBP"] = np.nan
    ours = run(PRICES, base_currency="EUR", rates=rates)
    plain = converted_first(PRICES, "EUR", "daily", rates)
    assert ours.weights.to_numpy() == pytest.approx(plain.weights.to_numpy(), abs=1e-9)
    assert "short_rates" in set(ours.notes["code"])


def test_caps_and_a_benchmark_are_converted_too():
    sizes = {"A": 50, "B": 10, "C.L": 20, "D.PA": 30, "E.T": 4000, "F.T": 900}
    caps, day = pd.DataFrame(sizes, pd.to_datetime(["2023-12-28"]), dtype=float), "date"

    def with_caps(table):
        rows = table.stack().rename_axis([day, "symbol"]).rename("market_cap").reset_index()
        return {"model": "black_litterman", "shrinkage": True, "caps": rows, "window_years": 2}

    index = NEW_YORK[["D0"]].set_axis(["A"], axis=1)
    ours = backtest(
        PRICES, *SPAN, **with_caps(caps), benchmark=index, base_currency="EUR", rates=EURO_RATES
    )
    plain = backtest(
        in_base(PRICES, "EUR"),
        *SPAN,
        **with_caps(in_base(caps, "EUR")),
        benchmark=in_base(index, "EUR"),
        currencies=dict.fromkeys(PRICES, "EUR"),
    )
    assert ours.weights.to_numpy() == pytest.approx(plain.weights.to_numpy(), abs=1e-8)
    pd.testing.assert_frame_equal(ours.summary(), plain.summary(), atol=1e-8)


def test_without_a_base_currency_the_mix_is_named_everywhere(app):
    import_prices(app, PRICES)
    said = "several currencies: EUR (D.PA), GBP (C.L), JPY (E.T, F.T), USD (A, B)"
    assert said in add(app, None).err
    app("backfill core --from 2024-01 --to 2024-02")
    assert [said in note for note in notes(app, "mixed_currencies")] == [True, True]
    assert "Returns in different currencies are added together in 2024-01 to 2024-02" in report(app)
    with pytest.warns(UserWarning, match="several currencies"):
        mixed = run(PRICES, span=("2024-01", "2024-02"))
    assert stored(app)[0] == pytest.approx(mixed.weights.to_numpy(), abs=1e-11)


def test_the_report_gives_exposure_and_what_exchange_rates_added(app):
    import_prices(app, PRICES)
    store_rates(app, EURO_RATES)
    add(app, "EUR")
    app("backfill core --from 2024-01 --to 2024-11")
    weights, earned = stored(app)
    local = PRICES.resample("ME").last().pct_change().loc[SPAN[0] : SPAN[1]].to_numpy()
    unmoved, page = (weights * local).sum(axis=1), report(app)
    added = np.prod(np.add(1, earned)) ** (12 / 11) - (1 + unmoved).prod() ** (12 / 11)
    assert f"Exchange rates gave {added:+.1%}".replace("-", "−") in page
    assert f"wealth would be {(1 + unmoved).prod():.2f}" in page
    assert "Currency exposure" in page


def test_a_study_is_in_the_base_currency(app):
    import_prices(app, PRICES)
    store_rates(app, EURO_RATES)
    flags = f"{FLAGS['monthly']} --set window_years=2 --set base_currency=JPY --models drmv"
    app(
        f"study s {flags} --from 2024-01 --to 2024-11 --sets 1 --workers 1 --set",
        f"symbols={[*PRICES]}",
    )
    expected = converted_first(PRICES, "JPY", "monthly").returns.tolist()
    assert app.value("SELECT returns FROM study_paths") == pytest.approx(expected, abs=1e-9)


def test_python_and_sql_choose_the_same_rate(app):
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=60)
    for pairs in (
        ["EURUSD", "GBPUSD"],
        ["EURGBP", "USDEUR"],
        ["EURJPY", "CHFJPY", "GBPJPY"],
        ["CHFUSD"],
    ):
        values = pd.DataFrame(rng.uniform(1, 2, (60, len(pairs))), days, pairs)
        store_rates(app, values.where(rng.random(values.shape) < 0.15))
    codes = ["CHF", "EUR", "GBP", "JPY", "USD"]
    query = """SELECT exchange_rate(:one, :base, CAST(day AS date))
               FROM generate_series(DATE '2023-12-30', '2024-03-10', '1 day') day ORDER BY day"""
    for base in codes:
        rates = load_rates(app.session, codes, base, data_version(app.session))
        for one in codes:
            expected = np.array(app.column(query, one=one, base=base), float)
            found = rates.price(one, base, np.arange("2023-12-30", "2024-03-11", dtype="M8[D]"))
            assert found == pytest.approx(expected, nan_ok=True, rel=1e-14)


def test_a_rate_serves_for_seven_days_either_way_up():
    day = np.array(["2024-01-10"], "M8[D]")
    rates = Rates({"EURUSD": Pair(day, np.array([1.25]), np.array([1]))})
    found = rates.price("USD", "EUR", day + np.array([-1, 0, 7, 8]))
    assert found == pytest.approx([np.nan, 0.8, 0.8, np.nan], nan_ok=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"base_currency": "GBX"}, "base_currency"),
        ({"base_currency": "EURO"}, "base_currency"),
        ({"rates": EURO_RATES}, "base_currency"),
        (
            {"base_currency": "EUR", "rates": EURO_RATES.rename(columns=lambda x: x[3:])},
            "names no pair",
        ),
        ({"currencies": {"A": "dollars"}}, "currencies"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with warnings.catch_warnings(), pytest.raises(InvalidInput, match=message):
        run(PRICES, **arguments)
