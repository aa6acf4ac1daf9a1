"""Vendors' own files, against pandas told exactly where to look."""

from datetime import date

import pandas as pd
import pytest

from tests.ingest.reading import read_all
from tests.support import SHARED, needs_shared

pytestmark = needs_shared


def frame_of(kind, name):
    batches = read_all(kind, SHARED / "data" / name, today=date(2026, 12, 1)).batches
    return pd.concat(batch.frame for batch in batches)


@pytest.mark.parametrize(
    ("name", "symbol", "column", "date_format"),
    [
        ("alphavantage_monthly_adjusted_IBM", "IBM", "adjusted close", None),
        ("investing_com_sp500", "SP500", "Price", "%m/%d/%Y"),
        ("nasdaq_com_2020", "NASDAQ_COM_2020", " Close/Last", "%m/%d/%Y"),
        ("nasdaq_com_2025_AAPL", "AAPL", "Close/Last", "%m/%d/%Y"),
        ("quandl_wiki_AAPL", "AAPL", "Adj. Close", None),
        ("stooq_aapl_us_d", "AAPL", "Close", None),
        ("tiingo_api", "TIINGO_API", "adjClose", None),
        ("tiingo_resaved_dayfirst_AAPL", "AAPL", "adjClose", "%d/%m/%Y"),
        ("yahoo_single_2016_IBM", "IBM", "Adj Close", None),
        ("yahoo_single_IBM", "IBM", "Adj Close", None),
    ],
)
def test_a_file_for_one_security(name, symbol, column, date_format):
    frame = frame_of("prices", f"vendor/{name}.csv")
    plain = pd.read_csv(SHARED / f"data/vendor/{name}.csv", dtype=str, index_col=0)
    assert set(frame["symbol"]) == {symbol}
    assert list(frame["date"]) == list(pd.to_datetime(plain.index, format=date_format))
    assert list(frame["price"]) == [float(x.strip(" $").replace(",", "")) for x in plain[column]]


@pytest.mark.parametrize(
    ("name", "field"), [("yfinance_multi", "Close"), ("yfinance_single_3header_NDX", "Adj Close")]
)
def test_yfinance(name, field):
    wide = frame_of("prices", f"vendor/{name}.csv").pivot(
        index="date", columns="symbol", values="price"
    )
    plain = pd.read_csv(SHARED / f"data/vendor/{name}.csv", header=[0, 1], index_col=0)[field]
    assert list(wide) == list(plain)
    assert wide.to_numpy() == pytest.approx(plain.to_numpy())


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        ("factors", "sp500/factors.csv"),
        ("factors", "vendor/french_3_factors_2021.CSV"),
        ("returns", "sp500/industries_49.csv"),
        ("returns", "vendor/french_49_industries_head.CSV"),
    ],
)
def test_frenchs_library(kind, name):
    rows = (line.split(",") for line in (SHARED / "data" / name).read_text().splitlines())
    cells = [cell for row in rows if row[0].isdigit() and len(row[0]) == 6 for cell in row[1:]]
    expected = sorted(float(cell) / 100 for cell in cells if float(cell) != -99.99)
    assert sorted(frame_of(kind, name).filter(like="_return").squeeze()) == expected


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        ("prices", "sp500/prices.csv.gz"),
        ("prices", "sp500/daily_sample.csv.gz"),
        ("prices", "sp500/known_bad_prices.csv"),
        ("caps", "sp500/index_weights.csv.gz"),
        ("caps", "sp500/market_caps.csv.gz"),
        ("sectors", "sp500/sectors.csv"),
        ("constituents", "sp500/membership.csv"),
        ("constituents", "vendor/membership_intervals.csv"),
        ("constituents", "vendor/membership_wikipedia_current.csv"),
        ("sectors", "vendor/membership_wikipedia_current.csv"),
    ],
)
def test_every_row_of_a_long_file_is_read(kind, name):
    plain = pd.read_csv(SHARED / "data" / name, keep_default_na=False)
    symbols = plain.filter(regex="(?i)^(symbol|ticker)$").squeeze()
    assert frame_of(kind, name)["symbol"].tolist() == symbols.tolist()


@pytest.mark.parametrize("name", ["membership_changes", "membership_snapshots_rebuilt"])
def test_lists_of_symbols(name):
    plain = pd.read_csv(SHARED / f"data/vendor/{name}.csv", index_col=0, keep_default_na=False)
    listed = ",".join(plain.to_numpy().ravel()).split(",")
    assert sorted(frame_of("constituents", f"vendor/{name}.csv")["symbol"]) == sorted(
        filter(None, listed)
    )


def test_indices_and_fund_holdings():
    plain = pd.read_csv(SHARED / "data/sp500/indices.csv", index_col=0)
    levels = frame_of("benchmarks", "sp500/indices.csv").groupby("name")["level"].sum()
    assert levels.to_dict() == pytest.approx(plain.sum().to_dict())
    fund = "vendor/ishares_IVV_holdings.csv"
    equities = (SHARED / "data" / fund).read_text(encoding="utf-8").count(',"Equity",')
    for kind in ("constituents", "sectors", "caps"):
        assert len(frame_of(kind, fund)) == equities
