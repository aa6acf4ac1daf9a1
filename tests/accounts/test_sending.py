"""Orders that are checked, saved once, cancelled, and written for the broker."""

import json
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import numpy as np
import psycopg
import pytest

from allocator.accounts.proposals import Request, propose
from allocator.accounts.sending import save
from allocator.errors import InvalidInput
from allocator.store.accounts import get_account
from tests.accounts.office import BALANCED, NAMES, TILTED, Office

TRADES = {"AAA": -200, "BBB": 100, "CCC": 100}


def states(office):
    return office.app.column(
        "SELECT state FROM order_history WHERE symbol = 'AAA' ORDER BY saved_at"
    )


@pytest.mark.parametrize("days", [("10-01", "10-01"), ("09-30", "10-01"), ("09-30", "10-03")])
def test_an_ordinary_month_needs_no_flag_and_has_no_warning(office, days):
    office.record(title="As of 2025-09-02")
    first = office.record(TILTED, title=f"As of 2025-{days[0]}")
    saved = office.app("orders core --save")
    second = office.on(days[1]).record(title=f"As of 2025-{days[1]}")
    assert (first.err, saved.err, second.err, office.app("status").err) == ("",) * 4
    assert "Turnover 20.00%" in saved.out
    assert "3 filled" in second.out
    assert states(office) == ["reconciled"]


def test_no_second_list_is_saved_until_a_later_statement_or_a_cancellation(office):
    office.record(TILTED)
    assert office.orders("--save").trades == TRADES
    again = office.orders("--save", status=1)
    assert (again.out, "3 orders outstanding" in again.err) == ("", True)
    shown = office.orders("--cash 90000")
    assert (shown.trades, "outstanding" in shown.err) == (TRADES, True)
    assert "outstanding" in office.app("status").err

    office.record(TILTED)  # the same day's statement again shows no outcome
    office.record(flags="--as-of 2025-09-30")  # nor does an earlier one
    office.orders(f"--save --positions {office.statement(TILTED)}", status=1)
    assert "Cancelled 3 orders" in office.app("orders core --cancel").out
    assert "no orders outstanding" in office.app("orders core --cancel", status=1).err
    office.orders("--save")
    unfilled = office.on("10-02").record(TILTED)
    assert ("3 not filled" in unfilled.out, "sent twice" in unfilled.err) == (True, True)
    assert states(office) == ["cancelled", "reconciled"]
    office.app("data undo --reason wrong", office.app.value("SELECT max(id) FROM imports"))
    assert states(office) == ["cancelled", "outstanding"]


def test_a_backup_keeps_accounts_and_their_orders(office, install):
    office.app("account add anna --strategy core --set fee=1")
    office.record(TILTED, account="anna")
    office.orders("--save", "anna")
    office.app("db backup", archive := office.app.folder / "backup.zip")
    copy = Office(install())
    copy.app("db restore", archive)
    copy.app("strategy add other")
    copy.orders("--save", "anna", status=1)
    assert "filled" in copy.record(account="anna").out
    assert copy.app.column("SELECT name FROM accounts ORDER BY id") == ["core", "anna", "other"]


def test_a_statement_from_before_the_fills_gives_no_orders(office):
    old = office.statement(TILTED, title="As of 2025-09-30")
    office.app("holdings core --positions", old)
    office.orders("--save")
    office.on("10-02").record()
    assert "filled already" in office.orders(f"--positions {old}", status=1).err


@pytest.mark.parametrize(
    ("kind", "text", "said"),
    [
        ("actions", "symbol,date,split\nBBB,2025-10-02,0.1\n", "BBB has split"),
        ("symbols", "old,new,date\nAAA,NEW,2025-10-02\n", "AAA has split or been renamed"),
        (
            "delistings",
            "symbol,date,delisting_return\nCCC,2025-10-02,0%\n",
            "CCC has been delisted",
        ),
        (None, "account update core --set no_buy=BBB", "BBB has been barred"),
        (None, "withdraw core --month 2025-10 --reason wrong", "has been withdrawn"),
    ],
)
def test_saved_orders_that_have_become_wrong_give_no_basket(office, kind, text, said):
    office.record(TILTED)
    office.orders("--save")
    app = office.on("10-02").app
    app.load(kind, text) if kind else app(text)
    assert said in app("orders core --format ibkr", status=1).err
    assert said in app("orders core").err


def test_two_rounds_of_orders_in_a_day(office):
    office.record(TILTED)
    office.orders("--save")
    half = TILTED | {"AAA": 400, "BBB": 350}
    assert "1 filled, 1 partly filled, 1 not filled" in office.record(half, 7500).out
    assert office.orders("--save").trades == {"BBB": 50, "CCC": 100}
    done = office.record()
    assert ("2 filled." in done.out, done.err) == (True, "")
    assert not office.app("status").err


def test_saving_from_a_statement_records_it_and_no_orders_save_nothing(office):
    office.orders(f"--save --positions {office.statement(TILTED)}")
    assert "3 filled" in office.record().out
    office.orders("--save")
    assert states(office) == ["reconciled"]


def test_a_race_saves_one_list(office):
    office.record(TILTED)
    app, barrier = office.app, Barrier(4)

    def racer(_):
        with app.database.connect() as session:
            proposal = propose(session, get_account(session, "core"), Request(), app.now())
            barrier.wait()
            try:
                save(session, proposal, app.now())
            except InvalidInput as error:
                return "outstanding" in str(error)

    with ThreadPoolExecutor(4) as pool:
        assert sorted(pool.map(racer, range(4)), key=bool) == [None, True, True, True]
    assert states(office) == ["outstanding"]
    copy = "account_id, portfolio_id, day, data_version, currency, saved_by"
    with psycopg.connect(app.url, autocommit=True) as connection:
        for statement in (
            f"INSERT INTO order_lists ({copy}) SELECT {copy} FROM order_lists",
            "UPDATE orders SET quantity = 1",
            "DELETE FROM orders",
            "UPDATE statements SET settles = 1",
            "DELETE FROM accounts",
        ):
            with pytest.raises(psycopg.IntegrityError):
                connection.execute(statement)


@pytest.mark.parametrize("change", ["statement", "rules", "month"])
def test_orders_are_not_saved_if_what_they_saw_has_changed(office, change):
    app = office.app
    office.record(TILTED)
    proposal = propose(app.session, get_account(app.session, "core"), Request(), app.now())
    if change == "statement":
        office.record()
    else:
        app(
            "account update core --set fee=1"
            if change == "rules"
            else "withdraw core --month 2025-10 --reason x"
        )
    with pytest.raises(InvalidInput, match="nothing was"):
        save(app.session, proposal, app.now())
    assert states(office) == []


class TestChecks:
    def test_a_name_that_is_now_excluded_is_not_bought(self, office):
        office.record(TILTED)
        office.app("strategy update core --set", 'constraints.exclude=["BBB", "EEE"]')
        office.app.load("symbols", "old,new,date\nBBB,NEW,2025-10-02\n")
        found = office.on("10-02").orders()
        assert found.trades == {"AAA": -200, "CCC": 100}
        assert "EEE, NEW is now excluded" in found.err
        assert "changed since 2025-10 was published: constraints.exclude" in found.err

    def test_no_buy_and_no_sell_follow_a_new_ticker(self, office):
        office.app("account update core --set no_buy=BBB,DDD --set no_sell=AAA")
        office.app.load("symbols", "old,new,date\nBBB,NEW,2025-10-01\n")
        office.record({"AAA": 500, "NEW": 100, "CCC": 1400})
        found = office.orders()
        assert found.trades == {"CCC": -1000, "EEE": 400}
        assert "Warning" not in found.err
        assert "stays in cash: DDD, NEW" in found.err

    def test_each_limit_is_shown_and_a_broken_one_gets_a_warning(self, office):
        app = office.app
        app.load("sectors", "symbol,sector\n" + "".join(f"{s},{s < 'C'}x\n" for s in NAMES))
        limits = "max_weight=0.2", "max_turnover=0.1", "max_names=5", "sectors.Truex=[0, 0.4]"
        flags = [f"--set=constraints.{limit}" for limit in limits]
        app("strategy update core --set model=min_variance --set size=5", *flags)
        office.record(TILTED, cash=33)
        said = office.orders().err
        assert "Sector Truex: 0.4499 before, 0.3999 after; at least 0 and at most 0.4" in said
        assert "max_names: 5 before, 5 after" in said
        assert "broken. max_turnover: 0.1999 after; at most 0.1. Check" in said
        office.record({}, cash=100_000)  # investing cash is not what the cap restrains
        assert "broken" not in office.orders().err
        app("strategy update core --set", "constraints.max_weight={default=0.3, CCC=0.15}")
        assert "broken. max_weight (CCC): 0 before, 0.2 after" in office.orders().err

    def test_limits_against_a_tracked_portfolio_and_on_the_return(self, office):
        app = office.app
        limits = "max_tracking_error=0.001", "max_active_weight=0.35", "min_return=-0.9"
        flags = [f"--set=constraints.{limit}" for limit in limits]
        app(
            "strategy update core --set model=min_variance --set size=5",
            "--set=track={AAA=0.5,BBB=0.5}",
            *flags,
        )
        office.record(TILTED | {"ACME": 100}, -5000)
        query = """SELECT array_agg(total_return ORDER BY month) FROM return_history
                   WHERE month >= '2024-10-01' GROUP BY symbol ORDER BY symbol"""
        active = np.array([-0.3, -0.3, 0.2, 0.2, 0.2]) @ np.array(app.column(query), float)
        said = office.orders().err
        assert f"{active.std() * 12**0.5:.4g} after; at most 0.001. Check" in said
        assert "max_active_weight (AAA): 0.3 before, 0.2 after; at least 0.15" in said
        assert "min_return: " in said

    def test_a_withdrawal_sells_only_the_most_overweight(self, office):
        office.record(TILTED)
        assert office.orders("--withdraw 3000").trades == {"AAA": -60}
        assert "Withdraw less" in office.orders("--withdraw 100000", status=1).err
        office.record(cash=-300, flags="--deposit -300")
        assert list(office.orders("--band 0.01").trades.values()) == [-6]
        office.record(BALANCED | {"AAA": 415, "BBB": 405}, -500, "--deposit -500")
        assert office.orders("--band 0.01").trades == {"AAA": -10}


def test_all_accounts_at_once_and_one_that_fails_stops_no_other(office):
    app = office.app
    for n, name in enumerate(("anna", "ben", "=carl")):
        app(f"account add {name} --strategy core --set number=U100000{n}")
        office.record(TILTED, account=name) if name != "ben" else None
    found = app("orders --all --save --format ibkr --limit 0.01", status=1)
    assert "ben: ben has no holdings" in found.err
    assert found.out.splitlines()[1::3] == [
        "SELL,200,AAA,STK,SMART,USD,DAY,LMT,49.5,carl202510,U1000002",
        "SELL,200,AAA,STK,SMART,USD,DAY,LMT,49.5,anna202510,U1000000",
    ]
    app("account close ben")
    assert "\n'=carl,AAA,sell" in app("orders --all --format csv").out
    assert "LMT,51,anna" in app("orders anna --format ibkr").out
    assert "outstanding" in app("account close anna", status=1).err
    app("orders --all --cancel")
    office.record(TILTED)
    assert "--set number=" in app("orders --all --format ibkr", status=1).err
    assert len(json.loads(app("orders --all --format json").out)) == 9
    for flags in ("", "core --all", "--all --cash 5", "core --limit 0.1", "core --save --cancel"):
        app(f"orders {flags}", status=2)
