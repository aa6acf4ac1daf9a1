"""What was tried is what will run: `backtest` beside the database, on the same data."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from allocator import backtest
from allocator.market.assembly import assemble
from allocator.market.calendars.calendar import trading_calendar
from allocator.market.calendars.months import Month
from allocator.market.currencies.conversion import Conversion
from allocator.market.currencies.rates import Rates
from allocator.market.prices.in_memory import Delisting, InMemoryPrices
from allocator.market.prices.series import Clock, Series
from allocator.market.snapshot import Scope
from allocator.report.history import Performance
from allocator.store.market.snapshots import data_version, load_snapshot
from tests.installation import NOW
from tests.markets import daily_table, import_prices
from tests.support import SP500, needs_shared

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NYSE = trading_calendar("NYSE")


def assert_backfill_agrees(app, result, name="core"):
    months = result.weights.index
    app(f"strategy add {name} --file", app.file(result.to_toml(), f"{name}.toml"))
    app(f"backfill {name} --from {months[0]} --to {months[-1]}")

    def stored(columns, view):
        query = f"SELECT month, {columns} FROM {view} WHERE strategy = :name ORDER BY month"
        rows = pd.DataFrame(app.rows(query, name=name), columns=["month", *columns.split(", ")])
        return rows.set_index(pd.PeriodIndex(rows.pop("month"), freq="M"))

    weights = stored("symbol, weight", "allocation_history").pivot(columns="symbol")["weight"]
    weights = weights.astype(float).reindex(columns=result.weights.columns).fillna(0)
    np.testing.assert_array_equal(result.weights, weights)
    turnover = stored("turnover", "rebalance_history")["turnover"].astype(float)
    np.testing.assert_array_equal(result.turnover, turnover)
    calibration = stored("delta, alpha_bar", "calibration_history")
    np.testing.assert_array_equal(result.calibration[["delta", "alpha_bar"]], calibration)
    earned = stored(", ".join(Performance._fields), "performance_details")
    assert list(result.returns.index) == list(earned.index)
    np.testing.assert_allclose(result.returns, earned["realized_return"], rtol=0, atol=1e-14)
    reported = list(result._history.record.performance.values())
    np.testing.assert_allclose(reported, earned.astype(float), rtol=1e-12, atol=1e-14)
    notes = stored("message", "rebalance_notes")["message"]
    for ours, theirs in zip(
        *(sorted(x.items()) for x in (result.notes["message"], notes)), strict=True
    ):
        # Each words a remedy for itself, after the same first sentence.
        length = theirs[1].index(". ") if "import " in theirs[1].lower() else None
        assert (ours[0], ours[1][:length]) == (theirs[0], theirs[1][:length])
        assert "import " not in ours[1]


def eventful_market():
    prices = daily_table("2020-01", "2024-09", names=16).rename(columns={"D15": "SAP.DE"})
    prices.loc[:"2022-07-12", "D1"] = np.nan  # young
    prices.loc["2023-05-10":"2023-07-14", "D2"] = np.nan  # halted
    prices.loc["2023-07-14":, "D2"] *= 0.6
    prices.loc["2023-08-15":, "D3"] *= 0.05  # suspect
    prices.loc["2023-10-18":, "D4"] = np.nan  # delisted
    prices.loc["2024-02-12":, "D5"] = np.nan  # halted, and delisted later
    prices.loc["2023-11-30":"2024-03-28", "D6"] = prices.loc["2023-11-30", "D6"]  # stale
    prices.iloc[::17, 7] = np.nan
    prices["D9"] = prices["D8"] * (1 + np.random.default_rng(0).normal(0, 2e-5, len(prices)))
    spells = [(name, "2019-01-02", None) for name in prices if name not in ("D8", "D9")]
    spells += [("D8", "2019-01-02", "2023-06-19"), ("D9", "2023-06-19", None)]
    ends = prices.groupby(prices.index.to_period("M")).tail(1)
    chance, names = np.random.default_rng(1), ["Mkt-RF", "SMB", "HML", "RF"]
    factors = chance.normal([0.5, 0, 0, 0.2], [4, 2, 2, 0.01], (len(ends), 4)).round(2)
    caps = ends.iloc[::6].stack().dropna().rename_axis(["date", "symbol"]) * 1e7
    return prices, {
        "members": pd.DataFrame(spells, columns=["symbol", "start", "end"]),
        "delistings": pd.DataFrame(
            {"symbol": ["D4", "D5"], "date": ["2023-10-21", "2024-05-06"], "dlret": [-0.3, -0.8]}
        ),
        "sectors": pd.DataFrame(
            [(name, "2019-01-01", "AB"[n % 2]) for n, name in enumerate(prices)]
            + [("D0", "2023-09-15", "B")],
            columns=["symbol", "date", "sector"],
        ),
        "attributes": pd.DataFrame(
            [
                (name, month, chance.uniform())
                for name in prices
                for month in ("2022-12", "2023-08")
            ],
            columns=["symbol", "date", "ESG"],
        ),
        "factors": pd.DataFrame(factors, ends.index.to_period("M").rename("date"), names),
        "benchmark": ends.mean(axis=1).rename("SPC").rename_axis("date").to_frame(),
        "caps": caps.rename("market_cap").reset_index(),
    }


def test_every_kind_of_strategy_agrees_through_halts_suspects_and_delistings(app):
    prices, tables = eventful_market()
    import_prices(app, prices)
    kinds = {"members": "constituents --index sp500", "benchmark": "benchmarks"}
    for argument, table in tables.items():
        app.load(kinds.get(argument, argument), table.to_csv(index=bool(table.index.name)))
    mandate = {"long_only": True, "max_turnover": 0.3, "sectors": {"A": (0.2, 0.4)}}
    mandate |= {"scores": {"esg": (0.55, np.inf)}}
    results = {
        name: backtest(prices, "2023-02", "2024-10", window_years=3, **tables, **settings)
        for name, settings in {
            "default": {"size": 9, "seed": 3},
            "preset": {"preset": "daily", "size": "all"},
            "mandate": {"preset": "daily", "size": 11, "constraints": mandate},
            "quarterly": {"size": 10, "rebalance_months": (1, 4, 7, 10), "model": "hrp"},
            "factors": {"size": 8, "model": "fama_french"},
            "caps": {"size": 8, "model": "black_litterman"},
            "benchmarks": {"size": 8, "model": "goldfarb_iyengar"},
        }.items()
    }
    for name, result in results.items():
        assert_backfill_agrees(app, result, name)
    seen = {"completed_history", "missing_return", "possible_ticker_change", "stale_prices"}
    assert seen <= {*results["preset"].notes["code"]}
    assert {*results["preset"].suspects["symbol"]} == {"D3", "D6"}

    app("data accept D3")
    accepted = backtest(prices, "2023-06", preset="daily", size="all", accept=["d3"], **tables)
    assert {*accepted.suspects["symbol"]} == {"D6"}
    assert_backfill_agrees(app, accepted, "accepted")


def ragged_prices(chance, days):
    """Days or month ends, with gaps, leaps, flat stretches and weekend rows thrown in."""
    prices = pd.Series(50 * np.exp(chance.normal(0, 0.01, len(days)).cumsum()), days)
    for _ in range(chance.integers(4)):
        first = chance.integers(len(days))
        stretch = slice(first, first + chance.choice([3, 25, 70, 560, 9999]))
        if chance.random() < 0.2:
            prices.iloc[stretch] = prices.iloc[first]
        else:
            prices.iloc[stretch] = np.nan
        prices.iloc[stretch.stop or 0 :] *= chance.choice([1, 1, 0.5, 0.05, 3.5, 6])
    prices.iloc[-1 if chance.random() < 0.1 else 0] = 50
    if chance.random() < 0.15:
        return prices.resample("ME").last().dropna().loc[: days[-1]]
    return prices.resample("D").ffill().dropna() if chance.random() < 0.1 else prices.dropna()


def test_a_snapshot_in_memory_is_that_of_the_database(app):
    chance, days = np.random.default_rng(0), daily_table("2020-01", "2023-12").index
    prices = {f"R{n:03}": ragged_prices(chance, days) for n in range(150)}
    delistings = {
        symbol: Delisting(
            NYSE.session_by((own.index[-1] + pd.Timedelta(days=chance.choice([0, 5, 70]))).date()),
            chance.choice([None, -1, -0.4]),
        )
        for symbol, own in prices.items()
        if chance.random() < 0.5
    }
    for n, last in enumerate(["2021-06-15", "2021-06-16"]):  # one price after a halt, and two
        prices[f"S{n}"] = pd.Series(np.linspace(50, 20, len(days)), days).loc[:last]
        prices[f"S{n}"] = prices[f"S{n}"].drop(prices[f"S{n}"].loc["2021-03":"2021-06-14"].index)
        delistings[f"S{n}"] = Delisting(date(2021, 6, 30), -0.5)
    import_prices(app, pd.DataFrame(prices))
    rows = [f"{s},{day},{'' if r is None else r}\n" for s, (day, r) in delistings.items()]
    app.load("delistings", "symbol,date,delisting_return\n" + "".join(rows))
    wanted = {"extras": frozenset({"outcomes"}), "calendars": frozenset({"NYSE"})}
    scope = Scope(
        Month.parse("2020-04"), Month.parse("2023-10"), symbols=frozenset(prices), **wanted
    )
    stored = load_snapshot(app.session, scope, data_version(app.session))

    clock = Clock(NYSE, NOW.date())
    linked = {
        symbol: InMemoryPrices(Series(own.index.to_numpy("M8[D]"), own.to_numpy()), clock)
        for symbol, own in prices.items()
    }
    found = assemble(scope, linked, delistings, Conversion(None, {}, Rates({})))
    assert [stored.identifiers[security] for security in stored.columns] == list(prices)
    for table in ("returns", "realised", "closes", "suspects", "last_days"):
        np.testing.assert_array_equal(getattr(found, table), getattr(stored, table), table)
    np.testing.assert_array_equal(found.daily["NYSE"].returns, stored.daily["NYSE"].returns)
    assert (found.suspect_returns, found.after_halts) == (
        stored.suspect_returns,
        stored.after_halts,
    )
    assert min(len(found.suspect_returns), len(found.after_halts)) > 20
    assert 20 < sum(own._simple_months is not None for own in linked.values()) < 130  # both routes


@needs_shared
@pytest.mark.parametrize("file", ["prices.csv.gz", "daily.parquet"])
def test_real_prices_agree(app, file):
    is_daily = file == "daily.parquet"
    rows = (pd.read_parquet if is_daily else pd.read_csv)(SP500 / file)
    rows = rows[rows["symbol"].isin([s for s in rows["symbol"].unique() if "L" <= s < "N"])]
    rows = rows[pd.to_datetime(rows["date"]).between("2003" if is_daily else "1998", "2010")]
    rows.to_parquet(app.folder / "prices.parquet", index=False)
    app("import prices", app.folder / "prices.parquet")
    app("import constituents --index sp500", SP500 / "membership.csv")
    members, preset = pd.read_csv(SP500 / "membership.csv"), "daily" if is_daily else None
    result = backtest(rows, "2008-06", "2009-05", members=members, size=30, preset=preset)
    assert_backfill_agrees(app, result)
