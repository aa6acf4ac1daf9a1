"""Real names from New York, London, Paris and Tokyo, in euros and in yen."""

import warnings

import pandas as pd
import pytest

from allocator import backtest
from tests.markets import import_prices
from tests.strategy.test_currencies import stored
from tests.support import SHARED, SP500, needs_shared

pytestmark = [needs_shared, pytest.mark.long]
WORLD = SHARED / "data" / "world"
CURRENCIES = {"": "USD", "L": "GBP", "PA": "EUR", "T": "JPY"}  # by suffix
SPAN = "2021-01", "2022-12"


def currency_of(symbol):
    return CURRENCIES[symbol.partition(".")[2]]


def real_prices():
    world = pd.read_parquet(WORLD / "prices.parquet")
    names = sorted(world["symbol"].unique())
    abroad = [[x for x in names if x.endswith(end)][:3] for end in (".L", ".PA", ".T")]
    home = pd.read_parquet(
        SP500 / "daily.parquet", filters=[("symbol", "in", ["JNJ", "KO", "XOM"])]
    )
    rows = pd.concat([home, world[world["symbol"].isin([x for own in abroad for x in own])]])
    rows["date"] = pd.to_datetime(rows["date"])
    table = rows.pivot(index="date", columns="symbol", values="adj_close").astype(float)
    return table.loc["2015-11":"2022-12"].round(4)


def test_backfill_backtest_and_a_plain_conversion_agree(app):
    prices = real_prices()
    ecb = pd.read_csv(WORLD / "eurofxref-hist.zip", index_col=0, parse_dates=True).sort_index()
    rates = ecb[["USD", "GBP", "JPY"]].add_prefix("EUR")
    per_euro = ecb.assign(EUR=1.0).reindex(prices.index, method="ffill")
    import_prices(app, prices)
    app("import rates", app.file(rates.loc["2015":"2022"].to_csv()))
    for base in "EUR", "JPY":
        settings = f"--preset daily --set base_currency={base}"
        app(f"strategy add {base} {settings} --set", f"symbols={[*prices]}")
        app(f"backfill {base} --from {SPAN[0]} --to {SPAN[1]}")
        converted = (
            prices
            * per_euro[list(map(currency_of, prices))].rdiv(per_euro[base], axis=0).to_numpy()
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of the faults in real prices
            ours = backtest(prices, *SPAN, preset="daily", base_currency=base, rates=rates)
            plain = backtest(
                converted, *SPAN, preset="daily", currencies=dict.fromkeys(prices, base)
            )
        weights, earned = stored(app, base)
        for result, tolerance in (ours, 1e-11), (plain, 1e-8):
            assert weights == pytest.approx(result.weights.to_numpy(), abs=tolerance)
            assert earned == pytest.approx(result.returns.tolist(), abs=tolerance)
        assert "24 of 24" in app(f"verify {base}").out
