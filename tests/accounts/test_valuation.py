"""Accounts whose value is in doubt, through the command."""

import csv
import os
import re
from dataclasses import dataclass
from decimal import Decimal

import pytest

from tests.accounts.office import BALANCED, NAMES
from tests.support import ROOT

FIELD = ROOT / "tests" / "field" / "positions"
DAYS = [
    *("2024-07-31", "2024-08-30", "2024-09-30", "2024-10-31", "2024-11-29", "2024-12-31"),
    *("2025-01-31", "2025-02-28", "2025-03-31", "2025-04-30", "2025-05-30", "2025-06-30"),
    *("2025-07-31", "2025-08-29", "2025-09-30"),
]


@dataclass
class Answer:
    trades: dict
    worth: Decimal | None
    said: str


class Fund:
    """Equal weights in names that close at 50 in August and September. It is October."""

    def __init__(self, app):
        self.app = app

    def start(self, names=NAMES, last=None, flags="", close=50):
        """`last` gives some names another September close, or none."""
        rows = []
        for n, name in enumerate(names):
            prices = [close * (1 + ((day + n) % 7 + 1) / 50) for day in range(len(DAYS) - 2)]
            prices += [close, (last or {}).get(name, close)]
            rows += [(day, name, price) for day, price in zip(DAYS, prices, strict=True) if price]
        self.closes(rows, flags)
        self.app.load(
            "constituents",
            "symbol,start\n" + "".join(f"{n},2020-01-02\n" for n in names),
            "--index own",
        )
        self.app("strategy add core --set index=own --set window_years=1 --set model=equal_weight")
        self.app("backfill core --from 2025-09 --to 2025-10")
        return self

    def closes(self, rows, flags=""):
        lines = "".join(f"{day},{name},{price},{price}\n" for day, name, price in rows)
        self.app.load("prices", "date,symbol,adj_close,close\n" + lines, flags)

    def orders(self, positions, flags="--cash 0", prices=None, status=0):
        if isinstance(positions, dict):
            positions = "symbol,quantity\n" + "".join(f"{s},{n}\n" for s, n in positions.items())
        file = self.app.file(positions) if isinstance(positions, str) else positions
        flags += f" --prices {self.app.file(prices)}" if prices else ""
        result = self.app(f"orders core --format csv {flags} --positions", file, status=status)
        trades = {
            row["symbol"]: Decimal(row["quantity"]) * (1 if row["side"] == "buy" else -1)
            for row in csv.DictReader(result.out.splitlines())
        }
        worth = re.search(r"Net asset value ([\d,.]+);", result.err)
        return Answer(trades, worth and Decimal(worth[1].replace(",", "")), result.err)

    def refusal(self, *arguments, **options):
        answer = self.orders(*arguments, status=1, **options)
        assert not answer.trades
        return answer.said.partition("Error:")[2]


@pytest.fixture
def fund(app):
    return Fund(app)


def priced(positions, price=50, **others):
    rows = (f"{name},{shares},{others.get(name, price)}\n" for name, shares in positions.items())
    return "symbol,quantity,price\n" + "".join(rows)


def test_brokers_files(fund):
    fund.start()
    for name, said in {
        "schwab_bond": "900000AA1: taken for a bond",
        "etrade_lots": "",
        "etrade_option": "CALL on line 9 is no share",
        "vanguard_share_price": "",
        "zerodha_ltp": "",
    }.items():
        answer = fund.orders(FIELD / f"{name}.csv", "--cash 100000")
        assert answer.worth == 105_000
        assert answer.trades == dict.fromkeys(NAMES, 420) | {"AAA": 320}
        assert said in answer.said
        assert not re.search("size .*AAA", answer.said)  # the file's own price was used
    assert fund.orders(FIELD / "schwab_bond.csv", "--cash 0 --keep 900000AA1").worth == 5000
    for name in ("schwab_transactions", "schwab_transactions_no_date"):
        assert "list of trades" in fund.refusal(FIELD / f"{name}.csv")


def test_quantity_times_price_must_be_the_files_value(fund):
    fund.start()
    header = "symbol,quantity,price,value\nAAA,100,50,5000\n"
    for row in ("X,10000,99,9900", "X,1,0.5,50", "X,100,50,2500", "X,100,50,-5000"):
        assert re.search("X is worth .* line 3.*--keep", fund.refusal(f"{header}{row}\n"))
        assert fund.orders(f"{header}{row}\n", "--cash 0 --keep X").worth == 5000
    assert fund.orders(header + "X,-10,50,500\nY,10,50,510\n").worth == 5000
    converted = fund.orders("symbol,quantity,price,value\nAAA,100,50,4000\nX,10,50,400\n")
    assert (converted.worth, "another currency" in converted.said) == (5500, True)
    for value in (50, 1250, 500_000):  # with no price, the value checks the stored close
        assert "AAA is priced at" in fund.refusal(f"symbol,quantity,value\nAAA,100,{value}\n")
    assert fund.orders("symbol,quantity,value\nAAA,100,5200\n").worth == 5000


def test_a_fund_of_bonds_in_the_target_is_traded(fund):
    answer = fund.start().orders("symbol,quantity,asset class\nAAA,2000,Fixed Income\n")
    assert answer.trades["AAA"] == -1600


class TestDoubtedCloses:
    def test_a_suspect_or_rejected_close_prices_nothing(self, fund):
        fund.start().closes([("2025-09-30", "AAA", 50), ("2025-10-01", "AAA", 5000)])
        assert re.search("AAA .*2025-10 is suspect.*--prices", fund.refusal(BALANCED))
        fund.app("data reject AAA")
        assert "2025-10 is rejected" in fund.refusal(BALANCED)
        assert "2025-10 is rejected" in fund.refusal({}, "--cash 100000")
        for answer in (
            fund.orders(BALANCED, prices="symbol,price\nAAA,50\n"),
            fund.orders(priced(BALANCED)),
        ):
            assert (answer.trades, answer.worth) == ({}, 100_000)

    def test_nor_does_a_leavers_until_it_is_accepted(self, fund):
        fund.start(last={"AAA": 5000})
        assert "AAA has a stored close that cannot be used" in fund.refusal(BALANCED)
        fund.app("data accept AAA")
        assert fund.orders(BALANCED).worth == 2_080_000

    def test_an_unadjusted_close_alone_is_a_hundred_times_too_high(self, fund):
        rows = "date,symbol,adj_close,close\n2025-09-30,AAA,50,50\n2025-10-01,AAA,50,5000\n"
        fund.start().app.load("prices", rows)
        assert "from 50 on 2025-09-30 to 5000" in fund.refusal({}, "--cash 100000")

    def test_a_close_that_later_returns_have_left_behind(self, fund):
        fund.start().app.load(
            "prices", "date,symbol,adj_close\n2025-09-30,AAA,50\n2025-10-01,AAA,20\n"
        )
        assert "returned -60% since 2025-09-30" in fund.refusal(BALANCED)


class TestUnits:
    LONDON = ("AAA.L", "CCC.L")

    def test_pence_beside_pounds(self, fund):
        fund.start(["AAA.L"], close=250, flags="--currency GBp")
        assert fund.app.column("SELECT DISTINCT currency FROM prices") == ["GBX"]
        answer = fund.orders(FIELD / "pence_and_pounds.csv")
        assert (answer.worth, answer.trades) == (10_000, {"BBB.L": -125, "AAA.L": 2000})
        assert fund.orders({}, "--cash 1000").trades == {"AAA.L": 400}

    def test_a_london_close_of_unknown_unit(self, fund):
        fund.start(self.LONDON, close=250)
        assert "AAA.L, CCC.L: the price has no unit" in fund.orders({}, "--cash 1000").said
        told = fund.orders({}, "--cash 1000 --currency GBX")
        assert told.trades == dict.fromkeys(self.LONDON, 200)
        assert "no unit" not in told.said
        book = "symbol,quantity,price,value\nAAA.L,2000,250,5000\nCCC.L,2000,250,5000\n"
        assert "--currency GBX" in fund.refusal(book)
        assert fund.orders(book, "--cash 0 --currency GBX").worth == 10_000
        fund.app("orders core --cash 0 --positions x --currency pounds", status=2)

    def test_any_two_sources_a_hundred_times_apart(self, fund):
        fund.start()
        for positions, prices in [
            (priced(BALANCED, AAA=5100), None),
            (priced(BALANCED, AAA=0.52), None),
            (BALANCED, "symbol,price\nAAA,4800\n"),
            (priced(BALANCED | {"X": 5}), "symbol,price\nX,5000\n"),
            ("symbol,quantity,value\nX,10,500\n", "symbol,price\nX,5000\n"),
        ]:
            said = fund.refusal(positions, prices=prices)
            assert re.search("(AAA|X) is priced at .* but priced at .*--currency", said)
            assert "BBB" not in said

    def test_two_currencies_are_not_added_up(self, fund):
        fund.start(flags="--currency USD")
        fund.closes([("2025-09-30", "VOD.L", 7000)], "--currency GBX")
        book = BALANCED | {"VOD.L": 10}
        for prices in None, "symbol,price\nVOD.L,71\n":
            assert "GBP (VOD.L), USD (AAA, " in fund.refusal(book, prices=prices)
        assert fund.orders(book, prices="symbol,price,currency\nVOD.L,90,USD\n").worth == 100_900

    def test_a_feed_keeps_its_unit(self, app, tmp_path):
        (tmp_path / "drop").mkdir()
        file = app.file("date,symbol,adj_close,close\n2025-09-30,A,9,9\n", "drop/a.csv")
        os.utime(file, (0, 0))
        app(f"feed add drop --currency ZAc --folder {file.parent}")
        app("feed pull")
        assert app.column("SELECT currency FROM prices") == ["ZAC"]


class TestSplits:
    def test_a_split_since_the_stored_close(self, fund):
        fund.start()
        for ratio in (4, 2, 1.5, 0.5, 0.1):
            book, price = BALANCED | {"AAA": 400 * ratio}, 50 / ratio
            said = fund.refusal(book)
            assert re.search(f"AAA is {ratio} times .* split.*--prices", said)
            for answer in (
                fund.orders(book, prices=f"symbol,price\nAAA,{price}\n"),
                fund.orders(priced(book, AAA=price)),
            ):
                assert (answer.trades, round(answer.worth)) == ({}, 100_000)

    def test_yesterdays_positions_with_todays_prices(self, fund):
        prices = "symbol,price\nAAA,12.5\n"
        assert "AAA is 0.25 times" in fund.start().refusal(priced(BALANCED), prices=prices)
        assert "Check it for a split" in fund.orders(BALANCED, prices=prices).said

    def test_sound_accounts_are_not_refused(self, fund):
        fund.start(last={"AAA": 100})
        before = fund.orders(BALANCED)
        assert before.trades == dict.fromkeys(NAMES, 80) | {"AAA": -160}
        after = {name: 400 + before.trades[name] for name in NAMES}
        assert fund.orders(after).trades == {}
        assert fund.orders(after | {"AAA": 400}, "--cash -16000").trades == {"AAA": -160}
        assert fund.orders({}, "--cash 120000").trades == after
        assert fund.orders({"AAA": 10, "BBB": 300, "CCC": 1200, "DDD": 77}).worth == 79_850
        fund.closes([(day, n, 50) for n in NAMES[1:] for day in ("2025-09-30", "2025-10-14")])
        fund.closes([("2025-09-30", "AAA", 100), ("2025-10-14", "AAA", 200)])
        doubled = fund.orders(after)
        assert (doubled.worth, "split" in doubled.said) == (144_000, False)
        assert "split" not in fund.orders(priced(after | {"BBB": 960}, AAA=200)).said


class TestNamesThatStopped:
    MANY = (*NAMES, "FFF", "GGG", "HHH", "III", "JJJ", "KKK")

    def test_a_leaver_that_was_delisted_or_halted(self, fund):
        fund.start(self.MANY, last={"AAA": None})
        book = dict.fromkeys(self.MANY, 400)
        for said in ("AAA: no price as new", "AAA: delisted"):
            for positions in (book, priced(book)):  # a broker goes on showing the last price
                answer = fund.orders(positions)
                assert (answer.trades, answer.worth) == ({}, 200_000)
                assert said in answer.said
            fund.app.load("delistings", "symbol,date,delisting_return\nAAA,2025-09-10,-100%\n")

    def test_a_position_that_stopped_long_ago(self, fund):
        fund.start().closes([("2025-03-31", "DEAD", 30), ("2025-03-31", "HALT", 30)])
        fund.app.load("delistings", "symbol,date,delisting_return\nDEAD,2025-04-10,-100%\n")
        book = BALANCED | {"DEAD": 1000, "HALT": 1000}
        for positions in (book, priced(book, DEAD=30, HALT=30)):
            answer = fund.orders(positions)
            assert (answer.trades, answer.worth) == ({}, 100_000)
        sold = dict.fromkeys(NAMES, 40) | {"HALT": -1000}
        assert fund.orders(book, prices="symbol,price\nHALT,10\nDEAD,30\n").trades == sold
        assert fund.orders(priced(book, DEAD=30, HALT=10)).trades == sold

    def test_a_halted_target_waits_for_a_word(self, fund):
        fund.start().closes([(d, n, 50) for n in NAMES[1:] for d in ("2025-09-30", "2025-10-14")])
        assert re.search("AAA has no price since 2025-09-30.*--keep", fund.refusal(BALANCED))
        assert fund.orders(BALANCED, "--cash 0 --keep AAA").trades == {}
        from_cash = fund.orders({}, "--cash 100000 --keep AAA")
        assert from_cash.trades == dict.fromkeys(NAMES[1:], 400)
        assert fund.orders(BALANCED, prices="symbol,price\nAAA,45\n").worth == 98_000
        assert "it is in the target" in fund.refusal(BALANCED, "--cash 0 --keep AAA,BBB")

    def test_a_halted_target_that_the_record_keeps_aside_stays_so(self, fund):
        fund.start().closes([(d, n, 50) for n in NAMES[1:] for d in ("2025-09-30", "2025-10-14")])
        fund.app("holdings core --cash 0 --keep AAA --positions", fund.app.file(priced(BALANCED)))
        assert "0 orders" in fund.app("orders core").out

    def test_a_day_behind_is_only_pointed_out(self, fund):
        fund.start().closes([(d, n, 50) for n in NAMES[1:] for d in ("2025-09-30", "2025-10-01")])
        answer = fund.orders(BALANCED)
        assert (answer.worth, "AAA: no price as new" in answer.said) == (100_000, True)


def test_an_overdraft_is_cleared_or_refused(fund):
    trades = fund.start().orders(BALANCED, "--cash -2000 --min-trade 500").trades
    assert sorted(trades.values()) == [-10] * 4
    assert "cannot be raised" in fund.refusal(BALANCED, "--cash -2000 --min-trade 50000")
