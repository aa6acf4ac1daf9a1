"""Groups, scores, min_return and few names, from an imported file to published weights."""

import math
import tomllib

import pandas as pd
import pytest

from tests.strategy.test_months import STEADY, notes, weights
from tests.support import SHARED, needs_shared

NAMES = STEADY[:8]
TABLE = pd.DataFrame(
    {"Asset Class": ["Bonds", "Shares"] * 4, "ESG": range(20, 100, 10), "Sector": [*"xxxxyyyy"]},
    index=pd.Index(NAMES, name="symbol"),
)
BONDS = NAMES[::2]
LIMITS = f"""
    symbols = {NAMES}
    window_years = 3
    [constraints]
    long_only = true
    groups = {{ "Asset Class" = {{ bonds = [-inf, 0.2] }} }}
    scores = {{ esg = [70, inf] }}
"""


def add(app, flags=""):
    return app(f"strategy add core {flags} --file", app.file(LIMITS, "core.toml"))


def test_limits_hold_by_the_values_of_their_day_and_verify_after_a_correction(market):
    market.load("attributes", TABLE.to_csv(), "--as-of 2023-12-01")
    later = (110 - TABLE[["ESG"]]).assign(date="2024-02-05")
    market.load("attributes", later.to_csv())
    assert not add(market, "--set constraints.sectors.x=[0.1,1]").err
    market("backfill core --from 2024-01 --to 2024-03")
    for month, known in ("2024-01", TABLE), ("2024-02", TABLE), ("2024-03", later):
        held = weights(market, month)[NAMES]
        assert held @ known["ESG"] == pytest.approx(70, abs=1e-6)
        assert held[BONDS].sum() <= 0.2 + 1e-8
        assert held[NAMES[:4]].sum() >= 0.1 - 1e-8
    assert len(notes(market, "scores")) == 3
    market.load("attributes", f"symbol,date,E_S_G\n{NAMES[7]},2023-12-01,1\n")
    assert "3 of 3" in market("verify core").out
    assert "Weights differ" in market("verify core --today").out
    query = (
        "SELECT score, end_day::text FROM attribute_history WHERE (symbol, attribute) = (:s, 'esg')"
    )
    assert sorted(market.rows(query, s=NAMES[7])) == [(1, "2024-02-05"), (20, "9999-12-31")]


def test_a_month_before_any_value_is_known_is_blocked(market):
    market.load("attributes", TABLE.to_csv(), "--as-of 2024-06-03")
    add(market)
    assert "import attributes" in market("backfill core --from 2024-01 --to 2024-01", status=1).err


def test_attributes_follow_a_change_of_ticker(market):
    market.load("attributes", "symbol,region,sector\nNEW,Asia,Whaling\n")
    market.load("symbols", f"old,new,date\n{NAMES[0]},NEW,2024-02-10\n")
    rows = market.rows(
        """SELECT attribute, value FROM attribute_history WHERE attribute = 'region'
           AND security_id = (SELECT min(security_id) FROM return_history WHERE symbol = :old)""",
        old=NAMES[0],
    )
    assert rows == [("region", "Asia")]


def test_two_values_for_one_day_are_refused(app):
    assert "line 2 and" in app.load("attributes", "symbol,esg\nA,1\nA,2\n", status=1).err
    assert app.rows("SELECT * FROM attribute_history") == []


def test_a_name_with_no_weight_is_not_counted_as_held(market):
    market.load("attributes", TABLE.to_csv())
    add(market, "--set constraints.max_names=2")
    published = market("rebalance core --month 2024-01")
    assert f"2 of {len(NAMES)} names, starting" in published.out + published.err
    assert f"2 of {len(NAMES)} names, to trade" in market("weights core").out


def test_open_ends_survive_storage_show_and_set(app):
    add(app, "--set constraints.scores.Duration=[-inf,5] --set constraints.max_names=5")
    shown = app("strategy show core").out
    limits = tomllib.loads(shown)["constraints"]
    assert limits["scores"] == {"esg": [70, math.inf], "Duration": [-math.inf, 5]}
    assert limits["groups"] == {"Asset Class": {"bonds": [-math.inf, 0.2]}}
    assert "Nothing changed" in app("strategy update core --file", app.file(shown, "a.toml")).out
    app("strategy update core --set constraints.scores.ESG=none")
    app("strategy update core --set constraints.groups.AssetClass.BONDS=none")
    limits = tomllib.loads(app("strategy show core").out)["constraints"]
    assert (limits["scores"], limits.get("groups")) == ({"Duration": [-math.inf, 5]}, None)


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        ("scores.esg=[95,inf]", "meets all of: long_only, the esg score from 95 to inf"),
        ("scores.sector=[0,1]", "scores.sector needs numbers"),
        ("max_weight=0.15", "groups and names allow at most 0.8"),
        ("scores.duration=[0,5]", "no data yet for the score duration"),
        ("groups.asset_class.Gold=[0,1]", "no data yet for the Asset Class Gold"),
    ],
)
def test_what_the_data_rules_out_is_said_when_the_strategy_is_added(market, change, warning):
    market.load("attributes", TABLE.to_csv())
    assert warning in add(market, f"--set constraints.{change}").err


def test_months_between_rebalances_note_every_limit_that_is_passed(market):
    market.load("attributes", TABLE.to_csv())
    add(market, "--set rebalance_months=[1]")
    market("backfill core --from 2024-01 --to 2024-01")
    market.load("attributes", f"symbol,asset class,esg\n{NAMES[7]},Bonds,0\n", "--as-of 2024-01-20")
    tighter = "min_return=0.9", "max_names=2", "min_position=0.3"
    market("strategy update core", *(f"--set=constraints.{limit}" for limit in tighter))
    market("backfill core --from 2024-02 --to 2024-02")
    passed = " ".join(
        market.column("SELECT message FROM rebalance_notes WHERE code = 'drift_past_limit'")
    )
    for subject in (
        "group bonds",
        "esg score",
        "mean return",
        "number of names",
        "smallest position",
    ):
        assert subject in passed


def test_a_study_applies_them_to_each_model_that_optimises(market):
    market.load("attributes", TABLE.to_csv())
    models = "--models drmv,min_variance,equal_weight --sets 1 --from 2024-01 --to 2024-03"
    limits = "--set constraints.max_names=3 --set constraints.min_return=0.01"
    out = market(f"study s {models} {limits} --file", market.file(LIMITS, "s.toml")).out
    assert "which they cannot take: equal_weight." in out
    assert market.value("SELECT count(*) FROM study_history") == 9


# Model-labelled, from the tickers.
CLASSES = {
    "Bonds": "SHY IEI IEF TLH TLT TIP AGG LQD HYG MBB MUB EMB BWX PFF",
    "Property": "VNQ RWX",
    "Commodities": "GLD SLV DBC DBA USO",
    "Currencies": "UUP FXE FXY",
}
FUND = """
    rebalance_months = [1, 4, 7, 10]
    [constraints]
    long_only = true
    min_return = 0.05
    max_names = 10
    [constraints.groups.asset_class]
    Shares = [0.2, 0.6]
    Bonds = [0.2, 0.6]
    Commodities = [0.05, 0.15]
    Currencies = [0.0, 0.1]
"""


@pytest.mark.long
@needs_shared
def test_ten_funds_traded_quarterly_backfill_and_verify(app):
    app.set_clock("2026-08-14")
    prices = pd.read_parquet(SHARED / "data" / "etfs.parquet").astype(float)
    classes = pd.Series("Shares", prices.columns, name="asset_class").rename_axis("symbol")
    for label, funds in CLASSES.items():
        classes[funds.split()] = label
    app("import prices --adjusted", SHARED / "data" / "etfs.parquet")
    app.load("attributes", classes.to_csv())
    settings = app.file(FUND, "core.toml")
    app("strategy add core --preset daily --file", settings, "--set", f"symbols={[*classes.index]}")
    app("backfill core --from 2010-01 --to 2026-08")
    assert app.value("SELECT count(*) FROM rebalance_history") == 200
    assert "12 of 12" in app("verify core --to 2010-12").out  # some funds are young
    assert "12 of 12" in app("verify core --from 2025-09").out

    rows = app.rows("SELECT month, symbol, CAST(weight AS float) FROM allocation_history")
    held = pd.DataFrame(rows).pivot(index=0, columns=1, values=2).fillna(0)
    held.index = pd.to_datetime(held.index)
    assert held.min().min() >= 0
    assert (held != 0).sum(axis=1).max() == 10
    traded = held[held.index.month % 3 == 1]
    for label, (least, most) in tomllib.loads(FUND)["constraints"]["groups"]["asset_class"].items():
        assert traded.loc[:, classes == label].sum(axis=1).between(least - 1e-8, most + 1e-8).all()
    returns = prices.pct_change()
    means = [  # from 2013 every fund has the whole window
        returns[month - pd.DateOffset(years=5) : month - pd.Timedelta(days=1)].mean() @ row
        for month, row in traded["2013":].iterrows()
    ]
    assert (1 + min(means)) ** 252 == pytest.approx(1.05, abs=1e-5)
    assert not app.rows(
        "SELECT * FROM rebalance_notes WHERE (kind, code) = ('relaxed', 'min_return')"
    )
