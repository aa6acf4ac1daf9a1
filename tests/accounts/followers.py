"""Three accounts at one broker that follow the fund of `test_accidents`, and their true books."""

import json
import random
import re
from collections import Counter
from dataclasses import dataclass, field
from datetime import timedelta

import pandas as pd
import pytest

FOREIGN, FEE = "SAP.DE", 2


@dataclass
class Books:
    name: str
    number: str
    rules: str
    cash: float
    shares: Counter = field(default_factory=Counter)
    others: dict = field(default_factory=dict)  # symbol: quantity, outside the fund's market
    history: list = field(default_factory=list)  # day, value, deposit, return
    stopped: set = field(default_factory=set)


class Followers:
    def __init__(self, fund):
        self.fund, self.app, self.chance = fund, fund.app, random.Random(1)
        self.accounts = [
            Books("anna", "U1000001", "", 400_000),
            Books("ben", "U1000002", f"--set band=0.004 --set fee={FEE}", 900_000),
            Books(
                *("trust", "U1000003"),
                f"--set keep=FAMILY --set cash_funds=VMFXX --set no_sell={FOREIGN}",
                cash=2_000_000,
                others={"FAMILY": 9000, FOREIGN: 1000, "VMFXX": 0},
            ),
        ]
        days = pd.bdate_range("2020-05", "2025-10-15")
        self.euro = pd.Series([1.1 + 0.1 * (n % 90) / 90 for n in range(len(days))], days)
        rates = self.euro.rename("rate").rename_axis("date").to_csv()
        self.app.load("rates", rates, "--pair EURUSD")
        for own in self.accounts:
            self.app(
                f"account add {own.name} --strategy fund --set number={own.number} {own.rules}"
            )

    def split(self, name, ratio):
        row = f"{self.fund.tickers[name]},{self.fund.day},{ratio}"
        self.app.load("actions", f"symbol,date,split\n{row}\n")
        for own in self.accounts:
            own.shares[name] *= ratio

    def dividend(self, name, ex_date, paid):
        row = f"{self.fund.tickers[name]},{ex_date:%F},{paid}"
        self.app.load("actions", f"symbol,date,dividend\n{row}\n")
        for own in self.accounts:
            own.cash += own.shares[name] * paid

    def live(self):
        """A statement in the morning, the orders, and another statement in the evening."""
        self.today = self.app.now().date()
        deposits = {own.name: self.deposit(own) for own in self.accounts}
        morning = self.statement()
        for own in self.accounts:
            self.record(own, morning, deposits[own.name][2])
        orders = json.loads(self.app("orders --all --save --format json").out)
        assert not self.app("orders --all --save --format csv", status=1).out.splitlines()[1:]
        outcomes = {own.name: self.fill(own, orders) for own in self.accounts}
        evening = self.statement()
        for own in self.accounts:
            said = self.record(own, evening).out.partition("Since")[2]
            found = re.findall(r"(\d+) (filled|partly filled|not filled|unexplained)", said)
            assert {outcome: int(count) for count, outcome in found} == outcomes[own.name]
            self.close(own, *deposits[own.name][:2])

    def deposit(self, own):
        """The amount, the share of the days that it was in, and the flags that say so."""
        if not own.history or self.chance.random() < 0.6:
            return 0, 0, ""
        amount = round(self.chance.choice([0.3, 0.1, -0.08]) * own.history[-1][1])
        own.cash += amount
        if self.chance.random() < 0.5:
            return amount, 0.5, f"--deposit {amount}"
        days = self.chance.randrange(20)
        share = days / (self.today - own.history[-1][0]).days
        return amount, share, f"--deposit {amount} --deposited-on {self.today - timedelta(days)}"

    def record(self, own, statement, flags=""):
        result = self.app(f"holdings {own.name} {flags} --positions", statement)
        assert "explain" not in result.err
        return result

    def statement(self):
        rows = []
        for own in self.accounts:
            if "VMFXX" in own.others:  # the broker sweeps the cash into a fund
                own.others["VMFXX"] = max(own.cash, 0) // 100 * 100
            cash = round(own.cash - own.others.get("VMFXX", 0), 2)
            held = {self.fund.tickers[s]: (n, self.shown_price(s)) for s, n in own.shares.items()}
            held |= {symbol: (n, self.other_price(symbol)) for symbol, n in own.others.items()}
            for symbol, (n, price) in held.items():
                code = "EUR" if symbol == FOREIGN else "USD"
                rows += [f"{own.number},{symbol},{n},{price},{n * price},{code}\n"] * bool(n)
            rows.append(f"{own.number},Cash,,,{cash},USD\n")
        return self.app.file("Account,Symbol,Quantity,Price,Value,Currency\n" + "".join(rows))

    def shown_price(self, name):
        """A broker goes on showing the last price of a halted share."""
        closes = (self.fund.true[name] / self.fund.splits[name]).loc[: self.fund.eve].dropna()
        return price if (price := self.fund.price(name)) > 0 else closes.iloc[-1]

    def other_price(self, symbol):
        return {"VMFXX": 1, "FAMILY": 110, FOREIGN: 100 + self.today.month}[symbol]

    def values(self, own):
        values = {name: n * self.fund.price(name) for name, n in own.shares.items() if n}
        if FOREIGN in own.others:
            rate = self.euro[str(self.today)]
            values[FOREIGN] = own.others[FOREIGN] * self.other_price(FOREIGN) * rate
        return pd.Series(values, dtype=float)

    def fill(self, own, orders):
        """Every sale is filled, and some of the purchases only in part or not at all."""
        names = {ticker: name for name, ticker in self.fund.tickers.items()}
        orders = [order for order in orders if order["account"] == own.name]
        values, outcomes = self.values(own).dropna(), Counter()
        worth, wanted = values.sum() + own.cash, values.to_dict()
        for order in orders:
            name, sign = names[order["symbol"]], 1 if order["side"] == "buy" else -1
            assert order["price"] == pytest.approx(self.fund.price(name))
            wanted[name] = wanted.get(name, 0) + sign * order["value"]
            share = self.chance.choice([1, 1, 1, 0.6, 0]) if sign > 0 and outcomes else 1
            filled = int(order["quantity"] * share)
            kind = "filled" if share == 1 else "partly filled" if filled else "not filled"
            outcomes[kind] += 1
            own.shares[name] += sign * filled
            slippage = 1 + sign * 0.002 * self.chance.random()
            own.cash -= sign * filled * order["price"] * slippage + bool(filled) * order["fee"]
        assert sum(wanted.values()) + sum(order["fee"] for order in orders) <= worth + 0.01
        free = worth - wanted.pop(FOREIGN, 0)
        gaps = (pd.Series(wanted) / free).sub(
            pd.Series(self.fund.targets[self.fund.month]), fill_value=0
        )
        assert gaps.abs().max() < 0.002 + 0.004 * ("band" in own.rules)
        return outcomes

    def close(self, own, deposit, share):
        values = self.values(own)
        value, stopped = values.sum() + round(own.cash, 2), set(values.index[values.isna()])
        earned = None
        if own.history and stopped == own.stopped:  # a halt makes a deposit in kind
            before = own.history[-1][1]
            earned = (value - before - deposit) / (before + share * deposit)
        own.history.append((self.today, value, deposit, earned))
        own.stopped = stopped

    def check_history(self):
        query = """SELECT as_of, value, deposit - deposit_in_kind, account_return, unexplained
                   FROM account_history WHERE account = :name ORDER BY as_of"""
        for own in self.accounts:
            rows = self.app.rows(query, name=own.name)
            assert sum(earned is not None for *_, earned in own.history) > 20
            for found, (day, value, deposit, earned) in zip(rows, own.history, strict=True):
                assert (found[0], found[2], found[4]) == (day, deposit, None)
                assert float(found[1]) == pytest.approx(value, rel=1e-9)
                assert earned is None or found[3] == pytest.approx(earned, abs=1e-9)
