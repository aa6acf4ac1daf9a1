"""The small simulated market as files, which a test may change before importing."""

import numpy as np
import pandas as pd

from allocator.market.calendars.calendar import trading_calendar
from allocator.market.calendars.months import Month
from allocator.market.securities.spells import FOREVER
from tests.installation import SMALL_MARKET


def price_table():
    return pd.DataFrame(
        SMALL_MARKET.prices.round(4), pd.to_datetime(SMALL_MARKET.days), SMALL_MARKET.symbols
    )


def import_prices(app, table, shuffle=0):
    rows = table.stack().dropna().rename_axis(["date", "symbol"]).rename("adj_close").reset_index()
    return app.load("prices", rows.sample(frac=1, random_state=shuffle).to_csv(index=False))


def import_members(app, spells=SMALL_MARKET.spells, shuffle=0):
    lines = [f"{name},{first},{'' if end == FOREVER else end}\n" for name, (first, end) in spells]
    np.random.default_rng(shuffle).shuffle(lines)
    return app.load("constituents", "symbol,start,end\n" + "".join(lines), "--index sim")


def import_market(app, table=None):
    import_prices(app, price_table() if table is None else table)
    import_members(app)


def daily_table(first="2021-01", last="2025-09", names=8, seed=0):
    """Daily prices of D0, D1 and so on, with a common factor."""
    months = Month.parse(first).through(Month.parse(last))
    days = [day for month in months for day in trading_calendar("NYSE").sessions(month)]
    chance = np.random.default_rng(seed)
    returns = chance.normal(3e-4, 0.008, (len(days), 1)) * chance.uniform(0.5, 1.5, names)
    returns += chance.normal(0, chance.uniform(0.005, 0.02, names), returns.shape)
    prices = (50 * np.cumprod(1 + returns, axis=0)).round(4)
    return pd.DataFrame(prices, pd.to_datetime(days), [f"D{n}" for n in range(names)])
