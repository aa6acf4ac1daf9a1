"""A strategy against a tracked portfolio: its settings, its weights, and what is stored."""

import csv
import io
import re
from decimal import Decimal

import numpy as np
import pandas as pd
import psycopg
import pytest

from allocator import Infeasible, InvalidInput, backtest
from allocator.strategy.settings import Settings, overlay, parse_assignment, parse_toml
from tests.api.test_backtest_and_backfill import assert_backfill_agrees, eventful_market
from tests.installation import SMALL
from tests.markets import daily_table, import_prices

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PRICES = daily_table("2022-01", "2025-09")
ENDS = PRICES.groupby(PRICES.index.to_period("M")).last()
SHORT = {"window_years": 2, "radius": "mean"}
FOUR = """--set 'symbols=["D0","D1","D2","D3"]' --set window_years=2"""
CAPS = f"{SMALL} --set track=caps --set radius=mean --set constraints.long_only=true"


def changed(base, *assignments):
    for assignment in assignments:
        base = overlay(base, parse_assignment(assignment))
    return Settings.from_dict(base)


def caps_on(day, names=PRICES.columns, column="market_cap"):
    sizes = PRICES.loc[day, names] * np.arange(1, len(names) + 1) * 1e6
    sizes = sizes / sizes.sum() if column == "weight" else sizes
    return pd.DataFrame({"symbol": names, "date": day, column: sizes.to_numpy()})


def by_caps(caps, month="2025-03", prices=PRICES, **settings):
    return backtest(prices, month, month, track="caps", caps=caps, **SHORT | settings)


@pytest.mark.parametrize("key", ["BRK.B", '"BRK.B"', "brk-b"])
def test_a_symbol_may_have_a_dot_in_a_file_or_an_assignment(key):
    wanted = {"BRK.B": 0.25, "7203.T": 0.75}
    table = f"track = {{ {key} = 0.25, 7203.T = 0.75 }}"
    settings = Settings.from_dict(parse_toml(table, "file"))
    assert settings.track == changed({}, table).track == wanted
    assert changed({}, f"track.{key}=0.25", "track.7203.T=0.75").track == wanted
    assert Settings.from_dict(parse_toml(settings.to_toml(), "file")).track == wanted


def test_a_whole_portfolio_replaces_another_and_a_part_amends_it():
    policy = {"track": {"SPY": 0.6, "AGG": 0.4}}
    assert changed(policy, "track={QQQ=1}").track == {"QQQ": 1}
    assert changed(policy, "track.AGG=none", "track.TLT=0.4").track == {"SPY": 0.6, "TLT": 0.4}
    assert changed({"track": "caps"}, "track.A=0.5", "track.B=0.5").track == {"A": 0.5, "B": 0.5}
    assert changed(policy, "track=caps").track == "caps"
    assert changed(policy, "track=none").to_dict() == Settings().to_dict()


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("track={SPY=60,AGG=40}", "sum to 100. Make them fractions that sum to 1"),
        ("track={SPY=0.6,AGG=0.39}", "sum to 0.99"),
        ("track={SPY=nan}", "track"),
        ("track={}", "sum to 0"),
        ("track=SPY", 'must be "caps", or weights'),
        ("track={SPY=true}", 'must be "caps", or weights'),
        ("constraints.max_tracking_error=0.03", 'max_tracking_error.* track = "caps"'),
        ("constraints.max_active_groups.sector=0.05", 'max_active_groups.* track = "caps"'),
        ("objective=tracking_error", 'objective.* track = "caps"'),
    ],
)
def test_bad_settings_name_the_remedy(assignment, message):
    with pytest.raises(InvalidInput, match=message):
        changed({}, assignment)


@pytest.mark.parametrize("column", ["market_cap", "weight"])
@pytest.mark.parametrize(
    ("day", "horizon"),
    [("2024-06-28", "monthly"), ("2024-06-12", "daily"), ("2025-02-28", "daily")],
)
def test_caps_grow_by_their_returns_since(column, day, horizon):
    caps = caps_on(day, column=column)
    older, later = (caps_on(d).assign(market_cap=1e9) for d in ("2024-04-30", "2025-03-03"))
    others = pd.concat([older, later]).rename(columns={"market_cap": column})
    others[column] /= 8e9 if column == "weight" else 1
    limits = {"exclude": ["D7"]}
    result = by_caps(pd.concat([caps, others]), return_horizon=horizon, size=3, constraints=limits)
    sizes = ENDS.loc["2025-02"] * np.arange(1, 9)
    np.testing.assert_allclose(result.tracked_weights.iloc[0], sizes / sizes.sum(), atol=1e-11)
    assert (result.weights.iloc[0] != 0).sum() == 3
    assert not result.notes["code"].str.contains("coverage").any()


def test_without_days_the_rest_of_a_caps_month_is_taken_pro_rata():
    result = by_caps(caps := caps_on("2025-02-14"))  # 9 of February's 19 sessions follow
    sizes = caps["market_cap"].to_numpy() * (ENDS.loc["2025-02"] / ENDS.loc["2025-01"]) ** (9 / 19)
    np.testing.assert_allclose(result.tracked_weights.iloc[0], sizes / sizes.sum(), atol=1e-11)


def test_a_note_gives_the_share_of_members_without_the_history():
    prices, caps = PRICES.copy(), caps_on("2025-02-28")
    prices.loc[:"2024-05", "D1"] = np.nan
    members = pd.DataFrame({"symbol": PRICES.columns, "start": "2020-01-02", "end": None})
    result = by_caps(caps, prices=prices.drop(columns="D0"), members=members, size="all")
    shares = caps["market_cap"] / caps["market_cap"].sum()
    [note] = result.notes.query("code == 'tracked_coverage'").itertuples()
    assert (note.kind, note.applied) == ("assumed", pytest.approx(shares[2:].sum()))
    assert f"leaves out {shares[:2].sum():.1%} of the index" in note.message
    wanted = [0, *(shares[2:] / shares[2:].sum())]
    np.testing.assert_allclose(result.tracked_weights.iloc[0], wanted, atol=1e-11)


@pytest.mark.parametrize(
    ("caps", "message"),
    [
        (None, "no member has a cap from before 2025-03"),
        (caps_on("2025-03-03"), "no member has a cap from before 2025-03"),
        (caps_on("2024-02-29"), "of 2024-02-29, over a year old"),
        (caps_on("2025-02-28", ["D0", "D1"]), r"leaves out 75.0%.* 6 without a recent cap"),
    ],
)
def test_caps_that_cannot_serve_are_refused(caps, message):
    with pytest.raises(InvalidInput, match=f"{message}.*`caps=`"):
        by_caps(caps)


def test_caps_that_cover_little_are_warned_of():
    caps = pd.concat([caps_on("2023-12-29"), caps_on("2025-02-28", PRICES.columns[:5])])
    with pytest.warns(UserWarning, match=r"3 without a recent cap \(D5, D6, D7\).*`caps=`"):
        assert (by_caps(caps).tracked_weights.iloc[0] > 0).sum() == 5


def test_an_index_that_is_allowed_is_reproduced():
    caps, limits = caps_on("2024-12-31"), {"long_only": True}
    result = backtest(
        PRICES,
        "2025-01",
        track="caps",
        caps=caps,
        objective="tracking_error",
        constraints=limits,
        **SHORT,
    )
    assert np.abs(result.active_weights).max(axis=None) < 1e-9
    np.testing.assert_allclose(result.returns, result.tracked_returns, atol=1e-9)
    assert result.turnover.max() < 1e-8


@pytest.mark.parametrize("model", ["drmv", "equal_weight", "hrp", "black_litterman"])
def test_a_fund_that_is_not_held_is_tracked_in_months_that_do_not_trade(model):
    prices = PRICES.assign(SPY=PRICES.mean(axis=1))
    result = backtest(
        prices,
        "2024-04",
        symbols=["D0", "D1", "D2", "D3", "D4"],
        track={"SPY": 1},
        model=model,
        rebalance_months=[1, 4, 7, 10],
        constraints={"max_active_weight": 0.25},
        **SHORT,
    )
    returns = prices.groupby(prices.index.to_period("M")).last().pct_change()
    assert (result.active_weights["SPY"] == -1).all()
    assert result.weights.iloc[::3].max(axis=None) <= 0.25 + 1e-8
    assert result.turnover["2024-05"] < 1e-9
    np.testing.assert_allclose(result.tracked_returns, returns["SPY"]["2024-04":])
    for month, active in result.active_weights.iterrows():
        estimate = (returns.loc[month - 24 : month - 1] @ active).std(ddof=0) * 12**0.5
        assert result.tracking_error["estimated"][month] == pytest.approx(estimate)
    realised = (result.returns - result.tracked_returns).rolling(12).std() * 12**0.5
    np.testing.assert_allclose(result.tracking_error["realised"], realised)
    assert result.summary().index[1] == "Tracked portfolio"


def test_a_backtest_that_tracks_nothing_says_so():
    with pytest.raises(InvalidInput, match="Nothing was tracked"):
        _ = backtest(PRICES, "2025-09", **SHORT).active_weights


def test_a_tracked_fund_is_converted_into_the_base_currency():
    rates = pd.DataFrame({"EURUSD": np.linspace(1, 1.4, len(PRICES))}, PRICES.index)
    given = {"symbols": ["D0", "D1"], "track": {"D7": 1}, "base_currency": "USD"} | SHORT
    given |= {"currencies": {"D7": "EUR"}}
    result = backtest(PRICES, "2025-06", rates=rates, **given)
    dollars = (PRICES["D7"] * rates["EURUSD"]).groupby(PRICES.index.to_period("M")).last()
    np.testing.assert_allclose(result.tracked_returns, dollars.pct_change()["2025-06":])
    with pytest.raises(InvalidInput, match=r"no rate for EURUSD.*needed for D7"):
        backtest(PRICES, "2025-06", rates=rates[:"2025-04"], **given)


def test_a_backtest_equals_a_backfill_that_later_caps_leave_alone(app):
    prices, tables = eventful_market()
    tables = {key: tables[key] for key in ("members", "delistings", "sectors", "caps")}
    tables["members"].loc[99] = "GHOST", "2019-01-02", None
    import_prices(app, prices)
    for argument, table in tables.items():
        kind = "constituents --index sp500" if argument == "members" else argument
        app.load(kind, table.to_csv(index=False))
    capped = {"long_only": True, "max_tracking_error": 0.04, "max_turnover": 0.2}
    banded = {"max_active_weight": 0.1, "max_active_groups": {"sector": 0.02}}
    few = {"long_only": True, "max_names": 6, "exclude": ["D0"]}
    for name, settings in {
        "capped": {"size": 11, "constraints": capped},
        "banded": {"size": 11, "constraints": banded, "rebalance_months": (1, 4, 7, 10)},
        "few": {"size": "all", "constraints": few, "objective": "tracking_error"},
    }.items():
        given = {"preset": "daily", "window_years": 2, "track": "caps"} | tables | settings
        result = backtest(prices, "2023-07", "2024-03", **given)
        assert_backfill_agrees(app, result, name)
        query = "SELECT {} FROM {} WHERE strategy = :name ORDER BY month"
        estimates = app.column(query.format("tracking_error", "rebalance_history"), name=name)
        assert estimates == list(result.tracking_error["estimated"])
        rows = app.rows(
            query.format("month, symbol, active_weight", "active_weight_history"), name=name
        )
        stored = pd.DataFrame(rows).pivot(index=0, columns=1, values=2).astype(float)
        stored = stored.reindex(columns=prices.columns).fillna(0)
        np.testing.assert_allclose(stored, result.active_weights, atol=1e-13)
    app.load("caps", "symbol,date,market_cap\nD0,2024-03-28,9e12\n")
    assert "9 of 9 months match" in app("verify capped --today").out
    app.load("caps", "symbol,date,market_cap\nD0,2024-02-29,9e12\n")
    assert "Tracked weights differ" in app("verify capped --today").out
    assert "9 of 9 months match" in app("verify banded").out


def test_a_month_waits_for_a_tracked_fund_through_a_change_of_ticker(app):
    import_prices(app, PRICES[["D0", "D1", "D2", "D3"]])
    assert "no data yet for SPY" in app(f"strategy add core {FOUR} --set track.SPY=1").err
    blocked = app("rebalance", status=1)
    assert "Waiting for SPY, in track. SPY has no data" in blocked.out + blocked.err
    import_prices(app, PRICES[["D7"]].set_axis(["SPY"], axis=1)[:"2025-08"])
    blocked = app("rebalance", status=1)
    assert "SPY has no usable return for 2025-09: import its prices" in blocked.out + blocked.err
    app.load("symbols", "old_symbol,new_symbol,date\nSPY,SPYX,2025-09-02\n")
    import_prices(app, PRICES[["D7"]].set_axis(["SPYX"], axis=1))
    assert "noted" not in app("rebalance").out
    assert app.rows("SELECT symbol, active_weight FROM active_weight_history WHERE weight = 0") == [
        ("SPYX", -1)
    ]
    for view in "current_targets", "allocation_history":
        assert sorted(app.column(f"SELECT symbol FROM {view}")) == ["D0", "D1", "D2", "D3"]
    assert app.column("SELECT tracked_weight FROM allocation_history") == [0] * 4


def test_a_month_that_starts_from_holdings_sells_a_fund_that_is_only_tracked(app):
    import_prices(app, PRICES)
    app(f"strategy add core {FOUR} --set track.D7=1 --set constraints.max_turnover=0.8")
    one, other = PRICES.iloc[-1][["D0", "D7"]]
    positions = f"symbol,quantity,price\nD0,{60 * other},{one}\nD7,{40 * one},{other}\n"
    app("holdings core --as-of 2025-09-30 --cash 0 --positions", app.file(positions))
    app("rebalance")
    query = "SELECT weight, drifted_weight, tracked_weight FROM allocation_history"
    assert app.rows(f"{query} WHERE symbol = 'D7'") == [(0, Decimal("0.4"), 1)]
    assert float(app.value("SELECT turnover FROM rebalance_history")) == pytest.approx(0.8)
    assert "1 of 1 months match" in app("verify core").out


def test_a_late_member_that_is_not_held_is_awaited_for_the_grace_period(app):
    prices = PRICES.copy()
    prices.loc["2025-09":, "D0"] = np.nan
    import_prices(app, prices)
    settings = Settings.from_dict(
        {"symbols": list(PRICES), "constraints": {"exclude": ["D0"]}, "track": "caps", **SHORT}
    )
    assert "import caps" in app("strategy add core --file", app.file(settings.to_toml())).err
    app.load("caps", caps_on("2025-06-30").to_csv(index=False))
    app.set_clock("2025-10-01T16:00")
    blocked = app("rebalance", status=1)
    assert "Waiting for D0: tracked, but with no usable return" in blocked.out + blocked.err
    app.set_clock("2025-10-06T16:00")
    assert "noted: tracked_coverage" in app("rebalance").out


def test_tracked_weights_are_sealed_shown_and_backed_up(market, install):
    market(f"strategy add core {CAPS} --set constraints.max_active_groups.sector=0.2")
    market("backfill core --from 2025-05 --to 2025-08")
    for statement in (
        "UPDATE tracked_weights SET weight = 0",
        "DELETE FROM tracked_weights",
        "UPDATE portfolios SET tracking_error = 0",
        "INSERT INTO tracked_weights SELECT min(id), 41, 'X', 1 FROM portfolios",
    ):
        with pytest.raises(psycopg.errors.IntegrityError), market.session.driver.transaction():
            market.session.driver.execute(statement)

    latest = "SELECT symbol, active_weight FROM active_weight_history WHERE month = '2025-08-01'"
    rows = list(csv.DictReader(io.StringIO(market("weights core --format csv").out)))
    shown = {row["symbol"]: float(row["active_weight"]) for row in rows}
    assert {s: x for s, x in shown.items() if x} == {s: float(x) for s, x in market.rows(latest)}
    assert sum(row["reason"] == "only_tracked" for row in rows) > 5
    sectors = dict(market.rows("SELECT symbol, value FROM attribute_history"))
    text = market("weights core").out
    market("report core --output", page := market.folder / "core.html")
    html = page.read_text()
    for sector, active in pd.Series(shown).groupby(sectors).sum().items():
        assert re.search(rf"sector +{sector} .* {re.escape(f'{active:+z.3%}')}\n", text)
        cell = re.escape(f"{active:+z.2%}".replace("-", "−"))
        assert re.search(rf"<td>{sector}</td><td><small>sector.*{cell}", html)
    assert "Estimated tracking error" in text

    market("db backup", backup := market.folder / "backup.zip")
    restored = install()
    restored("db restore", backup)
    assert sorted(restored.rows(latest)) == sorted(market.rows(latest))
    assert "4 of 4 months match" in restored("verify core").out
    restored.session.run("ALTER TABLE tracked_weights DISABLE TRIGGER USER")
    restored.session.run(
        "UPDATE tracked_weights SET weight = weight + 0.001 WHERE portfolio_id = 2"
    )
    assert "Tracked weights differ" in restored("verify core", status=1).out


def test_a_report_covers_the_months_since_tracking_began(market):
    market(f"strategy add core {SMALL}")
    market("backfill core --from 2025-01 --to 2025-03")
    market("strategy update core --set track=caps --set radius=mean")
    market("backfill core --from 2025-04 --to 2025-07")
    untracked = "SELECT DISTINCT month FROM allocation_history WHERE tracked_weight IS NULL"
    assert len(market.rows(untracked)) == 3
    market("report core --output", page := market.folder / "core.html")
    assert "a year, over 4 months" in page.read_text()


def test_a_study_runs_each_model_as_its_strategy_would(market):
    settings = f"{CAPS} --set objective=tracking_error --set constraints.max_active_weight=0.1"
    months = "--from 2025-03 --to 2025-06"
    models = "--models drmv,hrp,equal_weight --sets 1 --workers 1"
    out = market(f"study trial {settings} {months} {models}").out
    assert "Run without objective, which they cannot take: hrp, equal_weight." in out
    market(f"strategy add core {settings}")
    market(f"backfill core {months}")
    studied = "SELECT realized_return FROM study_history WHERE model = 'drmv' ORDER BY month"
    published = market.column("SELECT realized_return FROM performance_history ORDER BY month")
    assert market.column(studied) == pytest.approx(published, abs=1e-12)


@pytest.mark.parametrize(
    ("heading", "column", "ratio"),
    [("Market Cap (USD)", "JPY", 1), ("market_cap", "USD", 1), ("market_cap", "", 1 / 150)],
)
def test_caps_are_converted_from_their_stated_currency(heading, column, ratio):
    caps = pd.DataFrame({"symbol": PRICES.columns, "date": "2025-02-28", heading: 1e11})
    rates = pd.DataFrame({"USDJPY": 150.0}, PRICES.index)
    given = {"base_currency": "USD", "currencies": {"D7": "JPY"}, "rates": rates}
    weights = by_caps(caps.assign(currency=column), **given).tracked_weights.iloc[0]
    assert weights["D7"] / weights["D0"] == pytest.approx(ratio)


def test_the_currency_of_caps_is_stored_guarded_undone_and_backed_up(app, install):
    import_prices(app, PRICES)
    app.load("caps", caps_on("2025-02-28").assign(market_cap=1e9).to_csv(index=False))
    app.load("caps --currency EUR", "symbol,date,market_cap\nD0,2025-02-28,1e9\n")
    app(f"strategy add core {FOUR} --set track=caps")
    backfill = "backfill core --from 2025-03 --to 2025-03"
    assert "several currencies (EUR, USD)" in app(backfill, status=1).err
    app("strategy update core --set base_currency=USD")
    assert "no rate for EURUSD on 2025-02-28" in app(backfill, status=1).err
    app.load("rates", "date,EURUSD\n2025-02-27,2\n2025-02-28,2\n")
    app.load("caps", "symbol,date,market_cap,currency\nD0,2025-02-28,1e9,USD\n")
    app(f"data undo {app.value('SELECT max(id) FROM imports')} --reason wrong")
    app(backfill)
    assert app.value("SELECT weight FROM tracked_weights WHERE symbol = 'D0'") == Decimal("0.4")
    with pytest.raises(psycopg.errors.IntegrityError), app.session.driver.transaction():
        app.session.driver.execute("UPDATE caps SET currency = 'JPY'")
    app("db backup", backup := app.folder / "backup.zip")
    (restored := install())("db restore", backup)
    assert "1 of 1 months match" in restored("verify core").out


@pytest.mark.parametrize("newer", [1, 7])
def test_weights_of_different_days_are_put_on_one_scale(newer):
    old, new = (caps_on(day, column="weight") for day in ("2024-04-30", "2025-01-31"))
    sizes = ENDS.loc["2025-02"] * np.arange(1, 9)
    weights = by_caps(pd.concat([old, new[:newer]])).tracked_weights.iloc[0]
    np.testing.assert_allclose(weights, sizes / sizes.sum(), atol=1e-9)


def test_a_month_says_what_is_wrong_with_its_caps(app):
    import_prices(app, PRICES)
    app(f"strategy add core {FOUR} --set track=caps")
    app.load("caps", caps_on("2024-06-28").to_csv(index=False))
    app.load("caps", "symbol,market_cap\nD0,1e9\n")
    blocked = app("rebalance", status=1)
    assert re.search("caps before 2025-10 .*--as-of", blocked.out + blocked.err)
    app.load("caps", caps_on("2025-06-30").to_csv(index=False))
    app.load("caps", "symbol,date,weight\nD0,2025-07-31,0.2\n")
    blocked = app("rebalance", status=1)
    assert "3 without a recent weight" in blocked.out + blocked.err


def test_too_few_rows_for_the_tracked_names_get_advice_that_works():
    settings = changed({}, "track=caps", "size=5", "window_years=2")
    assert settings.check(members=20) == []
    [warning] = settings.check(members=40)
    assert "every tracked name counts" in warning
    assert "lower size" not in warning
    wide = daily_table("2023-01", "2025-03", 14)
    with pytest.raises(InvalidInput, match="every tracked name counts"):
        by_caps(
            pd.DataFrame({"symbol": wide.columns, "date": "2025-02-28", "market_cap": 1e9}),
            prices=wide,
            size=3,
            window_years=1,
            radius="corrected",
        )


def test_a_tracking_error_from_fewer_rows_than_names_is_noted():
    wide, limits = daily_table("2023-01", "2025-03", 14), {"max_tracking_error": 0.01}
    given = {"track": {"D0": 1}, "constraints": limits} | SHORT
    with pytest.warns(UserWarning, match='14 names and 12 observations.*"daily"'):
        notes = backtest(wide, "2025-03", "2025-03", **given | {"window_years": 1}).notes
    assert notes.query("code == 'few_observations'")["kind"].tolist() == ["assumed"]
    assert Settings.from_dict(given | {"size": "all"}).check(members=14) == []


def test_drift_past_a_limit_is_noted_once_for_each_setting():
    limits = {"max_active_weight": 0.001}
    given = {"track": dict.fromkeys(PRICES, 1 / 8), "rebalance_months": [1]} | SHORT
    notes = backtest(PRICES, "2025-01", "2025-02", constraints=limits, **given).notes
    [message] = notes.query("code == 'drift_past_limit'")["message"]
    assert re.match(r"max_active_weight is not met\. .* \d more", message)


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"max_active_weight": 0.02}, r"100.0% .* not be held \(D7\).*raise max_active_weight"),
        ({"max_active_groups": {"sector": 0.05}}, r"no sector \(D7\).*raise max_active_groups"),
    ],
)
def test_a_conflict_names_the_tracked_weight_that_cannot_be_matched(limits, message):
    given = {"symbols": ["D0", "D1"], "sectors": {"D0": "A", "D1": "B"}, "constraints": limits}
    with pytest.raises(Infeasible, match=message):
        backtest(PRICES, "2025-09", track={"D7": 1}, **given | SHORT)


def test_bounds_too_far_from_a_tracked_weight_are_refused():
    limits = {"max_active_weight": 0.02, "max_weight": 0.3}
    given = {"track": {"D2": 0.6, "D3": 0.4}, "constraints": limits}
    assert "D2 has 0.6 in track" in Settings.from_dict(given).check()[0]
    with pytest.raises(InvalidInput, match=r"D2 has 0\.6 in track.*raise max_weight"):
        Settings.from_dict(given | {"symbols": list(PRICES)}).check()


@pytest.mark.parametrize("twin", ["D0", "d0"])
def test_a_name_is_tracked_once(twin):
    with pytest.raises(InvalidInput, match="track has D0 more than once"):
        backtest(PRICES, track=pd.Series(0.5, ["D0", twin, "D1"]), **SHORT)


def test_a_delisted_or_suspect_name_is_called_so():
    gone = pd.DataFrame({"symbol": ["D0"], "date": "2025-01-15", "delisting_return": 0.0})
    with pytest.raises(InvalidInput, match=r"^(?!.*Waiting).*D0 was delisted.*Replace it in track"):
        backtest(PRICES, "2025-03", track={"D0": 1}, delistings=gone, **SHORT)
    prices = PRICES.copy()
    prices.loc["2024-11":, "D0"] *= 9
    notes = by_caps(caps_on("2025-02-28"), prices=prices).notes
    assert notes["message"].str.contains(r"1 with a suspect return \(D0\)").any()
