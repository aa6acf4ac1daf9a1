"""Daily strategies on real S&P 500 history, through the database."""

import json

import pandas as pd
import pytest

from tests.strategy.test_months import weights
from tests.support import SHARED, SP500, needs_shared

pytestmark = [needs_shared, pytest.mark.long]
TEN = ["AAPL", "META", "TSLA", "ABNB", "UBER", "ZTS", "KO", "JNJ", "ABBV", "PYPL"]


def import_days(app, symbols, since):
    days = pd.read_parquet(SP500 / "daily.parquet", filters=[("symbol", "in", symbols)])
    days[pd.to_datetime(days["date"]) >= since].to_parquet(app.folder / "days.parquet", index=False)
    app("import prices", app.folder / "days.parquet")


@pytest.mark.parametrize("number", range(3))
def test_the_reference_chains_match(app, number):
    chain = json.loads((SHARED / "reference" / "daily.json").read_text())[number]
    first, *_, last = months = chain["months"]
    symbols = sorted({symbol for month in months for symbol in month["weights"]})
    import_days(app, symbols, pd.Timestamp(first["month"]) - pd.DateOffset(years=6))
    long_only = f"constraints.long_only={str(chain['long_only']).lower()}"
    app(f"strategy add core --preset daily --set {long_only} --set", f"symbols={symbols}")
    app(f"backfill core --from {first['month']} --to {last['month']}")
    found = app.rows("SELECT observations, delta FROM calibration_history ORDER BY month")
    for month, (observations, delta) in zip(months, found, strict=True):
        assert observations == month["observations"]
        assert delta == pytest.approx(month["delta"], rel=1e-5)
        assert weights(app, month["month"]).to_dict() == pytest.approx(month["weights"], abs=1e-4)


@pytest.mark.parametrize("flags", ["--preset daily", "--set min_history_months=12"])
def test_ten_well_known_shares_are_all_held_in_2022(app, flags):
    if "daily" in flags:
        import_days(app, TEN, pd.Timestamp("2016"))
    else:
        months = pd.read_csv(SP500 / "prices.csv.gz").query("symbol in @TEN")
        app.load("prices", months.to_csv(index=False))
    app(f"strategy add core {flags} --set", f"symbols={TEN}")
    app("backfill core --from 2022-03 --to 2022-03")
    assert app.held("core", "2022-03") == {*TEN}
