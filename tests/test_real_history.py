"""The whole job on real S&P 500 history."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
import tomli_w

from allocator.ingest.batches import Options
from allocator.market.calendars.months import Month
from allocator.market.snapshot import Scope
from allocator.store.imports.intake import import_files
from allocator.store.imports.request import Request
from allocator.store.market.snapshots import data_version, load_snapshot
from tests.installation import NOW
from tests.support import SHARED, SP500, needs_shared

pytestmark = [needs_shared, pytest.mark.long]
MANDATE = """
    [constraints]
    long_only = true
    max_weight = 0.03
    max_turnover = 0.10
    sectors = { Financials = [0.05, 0.15], Utilities = [0.0, 0.10], Energy = [0.02, 0.10] }
"""


@pytest.fixture(scope="module")
def loaded(make_template):
    files = {"prices": "prices.csv.gz", "constituents": "membership.csv", "sectors": "sectors.csv"}
    with make_template() as database:
        with database.connect() as session:
            for kind, name in files.items():
                index = "sp500" if kind == "constituents" else None
                import_files(
                    session, [SP500 / name], Request(kind, Options(today=NOW.date()), index)
                )
        yield database


@pytest.fixture
def real(install, loaded):
    return install(loaded)


def table(app, query):
    return pd.DataFrame(app.session.rows(query))


def test_204_months_hold_100_members_and_verify_through_a_restatement(real):
    real("strategy add core")
    real("backfill core --from 2000-01 --to 2016-12")
    held = table(
        real,
        "SELECT trade_date::text AS day, symbol, weight FROM allocation_history WHERE weight <> 0",
    )
    spells = pd.read_csv(SP500 / "membership.csv", keep_default_na=False).replace(
        {"end": {"": "9999"}}
    )
    members = held.merge(spells).query("start <= day < end").groupby("day")
    assert members.size().tolist() == [100] * 204
    assert members["weight"].sum().tolist() == [1] * 204
    assert "204 of 204" in real("verify core").out

    name = min(real.held("core", "2008-06"))
    prices = pd.read_csv(SP500 / "prices.csv.gz").query(f"symbol == '{name}'")
    prices["adj_close"] *= np.where(prices["date"].str.startswith("2008-01"), 0.6, 0.5)
    real.load("prices", prices.to_csv(index=False))
    assert "204 of 204" in real("verify core").out
    assert "2008-06" in real("verify core --today --from 2008-06 --to 2008-06").out

    real.session.run(
        f"""ALTER TABLE weights DISABLE TRIGGER USER;
            UPDATE weights SET weight = weight + 1e-6
            WHERE symbol = '{name}' AND portfolio_id = 102"""
    )
    assert "2008-06" in real("verify core --from 2008-01 --to 2008-12", status=1).out


def test_the_reference_cases_come_out_of_the_whole_pipeline(real):
    for number, case in enumerate(json.loads((SHARED / "reference" / "cases.json").read_text())):
        keys = {key: case[key] for key in ("return_horizon", "radius", "hac_lags")}
        settings = real.file(tomli_w.dumps(keys | {"symbols": list(case["weights"])}), "case.toml")
        real(f"strategy add case{number} --file", settings)
        real(f"rebalance case{number} --month {case['month']}")
        rows = json.loads(real(f"weights case{number} --format json").out)
        assert {row["symbol"]: row["weight"] for row in rows} == pytest.approx(
            case["weights"], abs=1e-5
        )
        assert (rows[0]["delta"], rows[0]["alpha_bar"]) == pytest.approx(
            (case["delta"], case["alpha_bar"]), rel=1e-6
        )


def test_a_mandate_holds_in_every_month_and_each_relaxation_is_on_record(real):
    real("strategy add fund --file", real.file(MANDATE, "mandate.toml"))
    real("backfill fund --from 2000-01 --to 2016-12")
    weights = table(real, "SELECT month, symbol, weight::float8 FROM allocation_history")
    assert weights["weight"].between(0, 0.03).all()
    sectors = (
        weights.merge(pd.read_csv(SP500 / "sectors.csv"))
        .groupby(["sector", "month"])["weight"]
        .sum()
    )
    for sector, (least, most) in tomllib.loads(MANDATE)["constraints"]["sectors"].items():
        assert sectors[sector].between(least - 1e-8, most + 1e-8).sum() == 204
    months = table(
        real,
        """SELECT turnover::float8, applied FROM rebalance_history h LEFT JOIN rebalance_notes n
           ON n.month = h.month AND kind = 'relaxed' AND code = 'max_turnover'
           WHERE turnover > 0""",
    )
    assert (months["turnover"] <= months["applied"].fillna(0.10) + 1e-8).sum() == 203
    assert months["applied"].count() > 0


def test_all_names_can_be_held_with_the_mean_radius(real):
    real("strategy add all --set size=all --set radius=mean")
    real("backfill all --from 2016-01 --to 2016-03")
    assert all(names > 430 for names in real.column("SELECT assets FROM calibration_history"))


def test_daily_prices_give_the_same_monthly_returns(real, app):
    app("import prices", SP500 / "daily_sample.csv.gz")
    query = "SELECT symbol, month, total_return FROM return_history WHERE total_return IS NOT NULL"
    both = table(app, query).merge(table(real, query), how="left", on=["symbol", "month"])
    assert both["symbol"].nunique() == 60
    assert both["total_return_x"].to_numpy() == pytest.approx(
        both["total_return_y"].to_numpy(), abs=1e-9
    )


def test_no_corrupt_return_reaches_a_window(app):
    app("import prices", SP500 / "known_bad_prices.csv")
    raw = pd.read_csv(SP500 / "known_bad_prices.csv").groupby("symbol")["adj_close"]
    assert (~raw.pct_change().fillna(0).between(-0.9, 3)).sum() == 43
    scope = Scope(Month.parse("1985-01"), Month.parse("2024-12"), symbols=frozenset(raw.groups))
    returns = load_snapshot(app.session, scope, data_version(app.session)).returns
    assert returns.shape[1] == 7
    assert -0.9 <= np.nanmin(returns) < np.nanmax(returns) <= 3


KINDS = {
    "factors": ["french_3", "factors"],
    "returns": ["french_49", "industries"],
    "constituents --index i": ["membership", "ishares"],
    "caps": ["index_weights", "market_caps", "ishares"],
    "sectors": ["sectors", "ishares", "membership_wikipedia"],
    "benchmarks": ["indices", "investing", "yfinance_single"],
    "prices": ["alphavantage", "nasdaq", "quandl", "stooq", "tiingo", "yahoo", "yfinance"],
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_vendors_file_is_stored_as_it_is(make_app, kind):
    files = [file for stem in KINDS[kind] for file in sorted(SHARED.glob(f"data/*/{stem}*"))]
    assert len(files) >= len(KINDS[kind])
    for file in files:
        app = make_app()
        app.set_clock("2026-12-01")
        assert " new" in app(f"import {kind}", file).out, file.name
        assert "Nothing changed" in app(f"import {kind} --again", file).out, file.name
