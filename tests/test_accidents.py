"""A fund through three years of accidents, beside books that know the truth.

Each month and each order is either right, or is held back with its reason until it is mended.
Three more accounts follow the same targets, and are reconciled and measured each month.
"""

import gzip
import json
import os
import random
from collections import Counter
from datetime import timedelta
from itertools import count

import numpy as np
import pandas as pd
import pytest

from allocator import Constraints, calibrate, solve
from allocator.market.calendars.calendar import trading_calendar
from allocator.market.calendars.months import Month
from tests.accounts.followers import Followers
from tests.markets import daily_table

MONTHS = Month.parse("2022-10").through(Month.parse("2025-09"))
SIZE = 8


class Fund:
    def __init__(self, app, seed):
        self.app, self.chance, self.arrivals = app, random.Random(seed), count(1_700_000_000)
        self.true = daily_table("2020-06", names=16, seed=seed)  # total-return levels
        self.splits = self.true * 0 + 1  # shares for each one at the start
        self.tickers = {name: name for name in self.true}
        self.shares, self.cash = Counter(), 1_000_000.0
        self.targets, self.last_steps = {}, {}
        self.inbox = app.folder / "inbox"
        self.inbox.mkdir()
        members = "".join(f"{name},2020-01-01\n" for name in self.true)
        app.load("constituents", f"symbol,start\n{members}", "--index i")
        app("feed add vendor --folder", self.inbox)
        settings = f"index='i'\nsize={SIZE}\nwindow_years=2\nconstraints.long_only=true\n"
        app("strategy add fund --set base_currency=USD --file", app.file(settings, "fund.toml"))
        self.followers = Followers(self)

    def live(self, month, data_accident, trading_accident):
        self.month, self.day = month, trading_calendar("NYSE").first_session(month)
        self.eve = pd.Timestamp(trading_calendar("NYSE").last_session(month - 1))
        self.app.set_clock(f"{self.day}T15:00")
        before = self.targets.get(month - 1, {})
        self.name = self.pick(before)
        data_accident(self)
        self.app("rebalance")
        self.check_month(before)
        self.name = self.pick({n: w for n, w in before.items() if n in self.targets[month]})
        trading_accident(self)
        self.followers.live()

    def pick(self, weights):
        return self.chance.choice([name for name in sorted(weights) if weights[name] > 0] or [None])

    # What the vendor and the broker send.

    def download(self, change=lambda prices: prices, days=45):
        prices = change(self.true.loc[self.eve - timedelta(days) : self.eve].copy())
        scale = self.splits.loc[self.eve]
        columns = {"adj_close": prices / scale, "close": prices / self.splits}
        rows = pd.concat(
            {k: v.rename(columns=self.tickers).stack() for k, v in columns.items()}, axis=1
        )
        arrival = next(self.arrivals)
        path = self.inbox / f"{arrival}.csv"
        rows.dropna().rename_axis(["date", "symbol"]).to_csv(path)
        os.utime(path, (arrival, arrival))

    def price(self, name):
        return self.true.loc[self.eve, name] / self.splits.loc[pd.Timestamp(self.day), name]

    def statement(self, header="symbol,quantity", extra=""):
        rows = "".join(f"{self.tickers[name]},{n}\n" for name, n in self.shares.items() if n)
        return self.app.file(f"{header}\n{rows}{extra}")

    def quotes(self, pence=None):
        prices = {n: self.price(n) * (100 if n == pence else 1) for n in self.true}
        rows = "".join(f"{self.tickers[n]},{p}\n" for n, p in prices.items() if p > 0)
        return self.app.file(f"symbol,price\n{rows}")

    # What must be true.

    def held_back(self, reason):
        assert reason in self.app("rebalance", status=1).err
        assert self.app.held("fund", str(self.month)) == set()

    def check_month(self, before):
        names = {ticker: name for name, ticker in self.tickers.items()}
        query = """SELECT symbol, weight FROM allocation_history
                   LEFT JOIN universe_changes USING (strategy, month, symbol)
                   WHERE month = :month AND change IS DISTINCT FROM 'removed'"""
        found = {names[s]: float(w) for s, w in self.app.rows(query, month=self.month.first_day)}
        window = (
            self.monthly_returns().loc[str(self.month - 24) : str(self.month - 1)].dropna(axis=1)
        )
        assert len(found) == SIZE
        assert {*before} & {*window} <= {*found} <= {*window}
        window = window[sorted(found)]
        c = calibrate(window, 1.1 ** (1 / 12) - 1)
        right = solve(window, c.delta, c.alpha_bar, constraints=Constraints(long_only=True)).weights
        assert found == pytest.approx(right.to_dict(), abs=1e-7)
        self.targets[self.month] = found

    def monthly_returns(self):
        closes = self.true.groupby(self.true.index.to_period("M")).tail(1)
        return closes.pct_change(fill_method=None)

    def order(self, *flags, positions=None, status=0):
        command = f"orders fund --format json --cash {self.cash:.2f} --positions"
        return self.app(command, positions or self.statement(), *flags, status=status)

    def refused(self, reason, *flags, positions=None):
        result = self.order(*flags, positions=positions, status=1)
        assert reason in result.err
        assert not result.out

    def trade(self, *flags, positions=None):
        names = {ticker: name for name, ticker in self.tickers.items()}
        for order in json.loads(self.order(*flags, positions=positions).out):
            name, bought = names[order["symbol"]], 1 if order["side"] == "buy" else -1
            assert order["price"] == pytest.approx(self.price(name))
            self.shares[name] += bought * order["quantity"]
            self.cash -= bought * order["quantity"] * self.price(name)
        values = pd.Series({name: n * self.price(name) for name, n in self.shares.items()}).dropna()
        weights = values / (values.sum() + self.cash)
        assert self.cash > -0.01
        assert weights.sub(pd.Series(self.targets[self.month]), fill_value=0).abs().max() < 0.002

    def wealth(self):
        returns = self.monthly_returns()
        return np.prod(
            [
                sum(
                    weight
                    * self.last_steps.get((month, name), 1 + returns.loc[str(month), name].item())
                    for name, weight in self.targets[month].items()
                )
                for month in MONTHS[:-1]
            ]
        )


def whole_history(fund):
    fund.download(days=900)


def cut_short(fund):
    fund.download(lambda prices: prices.iloc[:-2])
    fund.held_back("the last trading day")
    fund.download()


def half_the_names(fund):
    fund.download(lambda prices: prices.iloc[:, ::2])
    fund.held_back("stale")
    fund.download()


def wrong_close(fund, factor):
    def mistyped(prices):
        prices.loc[fund.eve, fund.name] *= factor
        return prices

    fund.download(mistyped)


def close_in_pence(fund):
    wrong_close(fund, 100)
    fund.held_back(f"Waiting for {fund.tickers[fund.name]}")
    fund.download()


def corrected_close_and_the_old_file_again(fund):
    wrong_close(fund, 1.15)
    wrong = max(fund.inbox.glob("*.csv"))
    fund.download(days=10)
    fund.app("feed pull")
    zipped = wrong.with_suffix(".csv.gz")
    zipped.write_bytes(gzip.compress(wrong.read_bytes()))
    os.utime(zipped, (next(fund.arrivals),) * 2)
    wrong.unlink()


def ticker_change_that_the_list_shows_first(fund):
    old = fund.tickers[fund.name]
    new = fund.tickers[fund.name] = f"{old}X"
    fund.download()
    fund.app.load("constituents", f"date,add,remove\n{fund.day},{new},{old}\n", "--index i")
    fund.held_back(f"Waiting for {old}")
    fund.app.load("symbols", f"old,new,date\n{old},{new},{fund.day}\n")


def halt(fund):
    """It stops on the 10th, and later either reopens far lower or is delisted with nothing left."""
    name, stop = fund.name, pd.Timestamp((fund.month - 1).first_day) + timedelta(10)
    levels, reopens = fund.true[name].copy(), fund.chance.random() < 0.5
    last, back = levels[:stop].iloc[-1], levels[str(fund.day + timedelta(10)) :]
    fund.true.loc[stop + timedelta(1) :, name] = np.nan
    if reopens:
        fund.true.loc[back.index, name] = back * (0.44 * last / back.iloc[0])
    opening = levels[: str(fund.month - 2)].iloc[-1]
    fund.last_steps[fund.month - 1, name] = last / opening * (0.44 if reopens else 0)
    fund.download()
    fund.held_back(f"Waiting for {fund.tickers[name]}")
    fund.app.set_clock(f"{fund.day + timedelta(7)}T15:00")
    if not reopens:
        fund.app("rebalance")
        delisting = f"{fund.tickers[name]},{fund.day + timedelta(6)},-100%"
        fund.app.load("delistings", f"symbol,date,delisting_return\n{delisting}\n")


def wrong_delisting_undone(fund):
    fund.download()
    fund.app("feed pull")
    delisting = f"{fund.tickers[fund.name]},{fund.eve - timedelta(40):%F},-100%"
    fund.app.load("delistings", f"symbol,date,delisting_return\n{delisting}\n")
    fund.app(
        "data undo --reason 'The wrong company'", fund.app.value("SELECT max(id) FROM imports")
    )


def special_dividend(fund):
    """A fifth of the price is paid out, in the middle of the month."""
    ex_date = fund.true.loc[: fund.eve].index[-9]
    fund.splits.loc[ex_date:, fund.name] *= 1.25
    paid = fund.true.loc[ex_date, fund.name] / fund.splits.loc[ex_date, fund.name] / 4
    fund.cash += fund.shares[fund.name] * paid
    fund.download()
    fund.followers.dividend(fund.name, ex_date, paid)


def split_on_the_trade_date(fund):
    fund.splits.loc[str(fund.day) :, fund.name] *= 4
    fund.shares[fund.name] *= 4
    fund.refused(fund.tickers[fund.name])
    fund.trade("--prices", fund.quotes())
    fund.followers.split(fund.name, 4)


def quote_in_pence(fund):
    fund.refused(fund.tickers[fund.name], "--prices", fund.quotes(pence=fund.name))
    fund.trade("--prices", fund.quotes())


def overdraft(fund):
    fund.cash = -2000
    fund.trade("--min-trade", "500")


def list_of_trades(fund):
    ticker = fund.tickers[fund.name]
    trades = fund.app.file(f"Action,Symbol,Quantity\nBuy,{ticker},100\nSell,{ticker},40\n")
    fund.refused("trades", positions=trades)
    fund.trade()


def bond_in_the_account(fund):
    rows = [
        f"{fund.tickers[name]},{n},{fund.price(name)},{n * fund.price(name)}\n"
        for name, n in fund.shares.items()
        if n and fund.price(name) > 0
    ]
    text = f"symbol,quantity,price,market value\n{''.join(rows)}900000AA1,10000,99,9900\n"
    fund.trade(positions=fund.app.file(text))


DATA = [
    *(Fund.download, cut_short, half_the_names, close_in_pence, halt, wrong_delisting_undone),
    *(corrected_close_and_the_old_file_again, ticker_change_that_the_list_shows_first),
    special_dividend,
]
TRADING = [
    *(Fund.trade, split_on_the_trade_date, quote_in_pence, overdraft, list_of_trades),
    bond_in_the_account,
]


@pytest.mark.long
@pytest.mark.parametrize("seed", range(int(os.environ.get("ALLOCATOR_TEST_FUNDS", 1))))
def test_each_month_and_order_is_right_or_held_back(app, seed):
    fund, middle = Fund(app, seed), MONTHS[1:-1]
    data, trading = (fund.chance.sample(kinds * 6, len(middle)) for kinds in (DATA, TRADING))
    fund.live(MONTHS[0], whole_history, Fund.trade)
    for month, *accidents in zip(middle, data, trading, strict=True):
        fund.live(month, *accidents)
    fund.live(MONTHS[-1], Fund.download, Fund.trade)
    wealth = app.value("SELECT wealth FROM performance_history ORDER BY month DESC")
    assert wealth == pytest.approx(fund.wealth())
    fund.followers.check_history()
    assert "36 of 36" in app("verify fund").out
