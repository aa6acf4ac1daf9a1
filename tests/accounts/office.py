"""Accounts that follow equal weights in five names, which close at 50. It is 1 October."""

import csv
from decimal import Decimal

NAMES = ["AAA", "BBB", "CCC", "DDD", "EEE"]
BALANCED = dict.fromkeys(NAMES, 400)  # 100,000 at 50 a share
TILTED = BALANCED | {"AAA": 600, "BBB": 300, "CCC": 300}


class Office:
    def __init__(self, app):
        self.app = app
        self.on("10-01")

    def on(self, day):
        self.app.set_clock(f"2025-{day}T15:00")
        return self

    def statement(self, shares=BALANCED, cash=0, prices=None, title=""):
        prices = dict.fromkeys(shares, 50) | (prices or {})
        rows = [f"{s},{n},{prices[s]},{n * prices[s]}\n" for s, n in shares.items() if n]
        rows += [f"Cash,,,{cash}\n"] * (cash is not None)
        title = title and f"{title}\n\n"
        return self.app.file(f"{title}Symbol,Quantity,Price,Value\n{''.join(rows)}")

    def record(self, shares=BALANCED, cash=0, flags="", account="core", status=0, **more):
        file = self.statement(shares, cash, **more)
        return self.app(f"holdings {account} {flags} --positions", file, status=status)

    def orders(self, flags="", account="core", status=0):
        result = self.app(f"orders {account} --format csv {flags}", status=status)
        result.trades = {
            row["symbol"]: Decimal(row["quantity"]) * (1 if row["side"] == "buy" else -1)
            for row in csv.DictReader(result.out.splitlines())
        }
        return result

    def history(self, columns, account="core"):
        query = f"SELECT {columns} FROM account_history WHERE account = :name ORDER BY as_of"
        return self.app.rows(query, name=account)
