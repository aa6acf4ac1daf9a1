"""The small simulated market as files, which a test may change before importing."""

import numpy as np
import pandas as pd

from allocator.market.spells import FOREVER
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
