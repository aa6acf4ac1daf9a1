"""How fast `backtest` is, from a DataFrame of prices to its weights and returns."""

from collections.abc import Iterator
from functools import partial
from itertools import cycle

import numpy as np
import pandas as pd

from allocator import backtest
from allocator.market.calendars.calendar import trading_calendar
from benchmarks.skfolio_process import beside_skfolio
from benchmarks.timing import Ratio, medians
from benchmarks.workspace import FIRST, LAST

NAMES, WINDOW = 100, 60  # the preset's months

# Reads the returns and their windows, then answers each line of input with one walk forward.
SKFOLIO = """
import json, sys
import numpy as np, pandas as pd
from skfolio.model_selection import cross_val_predict
from skfolio.moments import LedoitWolf
from skfolio.optimization import MeanRisk
from skfolio.prior import EmpiricalPrior
rows, days, windows = json.loads(input())
returns = pd.DataFrame(rows, pd.to_datetime(days)).rename(columns=str)
folds = [(np.arange(first, end), np.arange(end, after)) for first, end, after in windows]
model = MeanRisk(prior_estimator=EmpiricalPrior(covariance_estimator=LedoitWolf()))
for _ in sys.stdin:
    print(len(cross_val_predict(model, returns, cv=folds).portfolios), flush=True)
"""


def measure() -> Iterator[Ratio]:
    prices = simulated_prices()
    returns = prices.pct_change().iloc[1:]
    months = FIRST.through(LAST)
    edges = [[(m + lag).first_day for lag in (-WINDOW, 0, 1)] for m in months]
    windows = np.searchsorted(returns.index.to_numpy("M8[D]"), np.array(edges, "M8[D]")).tolist()
    rows = np.ascontiguousarray(returns)

    def ours() -> None:
        result = backtest(prices, str(FIRST), str(LAST), preset="daily", progress=False)
        assert len(result.weights) == len(result.returns) == len(months)

    def grams() -> None:
        for first, end, _ in windows:
            np.linalg.eigvalsh(rows[first:end].T @ rows[first:end])

    ours()  # waits for the imports
    a_month = (seconds / len(months) for seconds in medians(ours, grams, rounds=7))
    against = "the Gram matrix and its eigenvalues"
    yield Ratio(f"a month of backtest with the preset, d = {NAMES}", *a_month, against, 1 / 5)
    yield conversion(prices)
    data = rows.tolist(), returns.index.astype(str).tolist(), windows
    if seconds := beside_skfolio(SKFOLIO, data, partial(medians, ours, rounds=3)):
        against = "skfolio's cross_val_predict of MeanRisk with Ledoit–Wolf"
        yield Ratio(f"backtest, {len(months)} months of {NAMES} names", *seconds, against, 8)


def conversion(prices: pd.DataFrame) -> Ratio:
    """A backtest in yen of names in four currencies, three of them crossed through the euro."""
    steps = np.random.default_rng(1).normal(0, 0.005, (len(prices), 4))
    rates = pd.DataFrame(
        np.exp(steps.cumsum(0)), prices.index, ["EURUSD", "EURGBP", "EURCHF", "EURJPY"]
    )
    currencies = dict(zip(prices, cycle(["USD", "GBP", "CHF", "EUR"]), strict=False))
    plain = partial(backtest, prices, str(FIRST), str(LAST), preset="daily", progress=False)
    in_yen = partial(plain, base_currency="JPY", rates=rates, currencies=currencies)
    seconds = medians(in_yen, plain, rounds=7)
    return Ratio("backtest with a base currency", *seconds, "the same without one", 1 / 1.2)


def simulated_prices() -> pd.DataFrame:
    """A market factor and Student's t shocks, with no gap, which skfolio's model could not take."""
    sessions = map(trading_calendar("NYSE").sessions, (FIRST - WINDOW - 1).through(LAST))
    days, rng = pd.to_datetime([day for own in sessions for day in own]), np.random.default_rng(0)
    market = rng.standard_t(5, (len(days), 1)) * rng.uniform(0.003, 0.012, NAMES)
    returns = 0.0004 + market + rng.standard_t(5, market.shape) * rng.uniform(0.006, 0.02, NAMES)
    return pd.DataFrame(np.cumprod(1 + returns, axis=0), days, [f"S{n}" for n in range(NAMES)])
