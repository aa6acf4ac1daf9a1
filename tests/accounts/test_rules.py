"""Accounts, their saved rules, and whose statement a file is."""

import json
import tomllib

import pytest

from tests.accounts.office import BALANCED, NAMES, TILTED

RULES = """
    number = "0012-3456"
    keep = ["family"]
    band = 0.002
    fee = 1.5
    columns = { price = "Mark" }
    where = ["Type=Stock"]
"""


def test_rules_are_saved_shown_changed_and_read_back(office):
    app = office.app
    app("account add anna --strategy core --file", app.file(RULES, "anna.toml"))
    shown = app("account show anna").out
    assert tomllib.loads(shown) == tomllib.loads(RULES) | {"keep": ["FAMILY"]}
    assert "Nothing changed" in app("account update anna --file", app.file(shown, "b.toml")).out
    said = app("account update anna --set fee=none --set no_buy=aaa,XYZ --set number=77")
    assert "fee: 1.5 -> none" in said.out
    assert "no data for XYZ" in said.err
    listed = json.loads(app("account list --format json").out)
    assert [(a["account"], a["number"]) for a in listed] == [("anna", "77"), ("core", None)]
    assert "anna has the number 77" in app("account update core --set number=7-7", status=1).err


@pytest.mark.parametrize(
    ("rule", "said"),
    [
        ("bnad=0.01", "Did you mean band"),
        ("band=2", "0.002 for 0.2%"),
        ("band=nan", "band"),
        ("fee=true", "fee cannot be True"),
        ("keep=[1.5]", "keep cannot be"),
        ("columns.prise=Mark", "ROLE=NAME"),
        ("header_row=0", "first line is 1"),
        ("where=Stock", "COLUMN=VALUE"),
        ("currency=pounds", "three letters"),
    ],
)
def test_a_bad_rule_is_refused(app, rule, said):
    assert said in app("account add anna --strategy core --set", rule, status=1).err


def test_names_are_not_shared_and_a_closed_account_keeps_its_history(office):
    app = office.app
    app("account add anna --strategy core --set fee=1")
    assert "exists" in app("account add core --strategy core", status=1).err
    assert "An account is named anna" in app("strategy add anna", status=1).err
    assert "stays open" in app("account close core", status=1).err
    office.record(account="anna")
    app("account close anna")
    assert "closed" in office.orders(account="anna", status=1).err
    assert "No account has a record" in app("orders --all", status=1).err
    assert office.history("value", "anna") == [(100_000,)]
    app("account add anna --strategy core")
    assert "fee = 1" in app("account show anna").out


def test_only_the_strategys_own_account_sets_the_start(office):
    app = office.app
    app("withdraw core --month 2025-10 --reason again")
    app("account add anna --strategy core")
    office.record(TILTED, flags="--as-of 2025-09-30")
    office.record({"EEE": 10}, flags="--as-of 2025-09-30", account="anna")
    app("rebalance")
    drifted = dict(app.rows("SELECT symbol, drifted_weight::float FROM current_targets"))
    assert drifted == pytest.approx({name: n / 2000 for name, n in TILTED.items()})
    query = "SELECT account, sum(weight) FROM holding_history GROUP BY 1 ORDER BY 1"
    assert app.rows(query) == [("anna", 1), ("core", 1)]


def test_flags_override_saved_rules(office):
    office.app("account update core --set min_trade=6000 --set keep=FAMILY")
    office.record(TILTED | {"FAMILY": 100})
    assert office.orders().trades == {"AAA": -200}
    assert office.orders("--min-trade 0").trades == {"AAA": -200, "BBB": 100, "CCC": 100}
    assert not office.on("10-02").record(TILTED).err  # a saved name need not be held


def test_saved_columns_read_the_statement(office):
    office.app("account update core --set columns.quantity=Zed --set where=Kind=x")
    file = office.app.file("Symbol,Kind,Zed,Why\nAAA,x,10,20\nBBB,y,30,40\n")
    assert "value 500.00" in office.app("holdings core --cash 0 --positions", file).out
    flags = "--cash 0 --column quantity=Why --where Kind=y"
    assert "value 2,000.00" in office.app(f"holdings core {flags} --positions", file).out


def test_a_position_last_kept_aside_is_not_taken_in_silently(office):
    held = BALANCED | {"FAMILY": 20_000}
    office.record(held, flags="--keep FAMILY")
    assert office.orders().trades == {}
    sold = office.orders(f"--positions {office.statement(held)}")
    assert "FAMILY was kept aside, and is now counted and traded, at 1,000,000.00" in sold.err
    saved = office.orders(f"--save --positions {office.statement(held | {'AAA': 401})}")
    assert saved.err.count("FAMILY was kept aside") == 1
    office.app("orders core --cancel")
    office.record(held, flags="--keep FAMILY")
    assert "FAMILY was kept aside" in office.on("10-02").record(held).err
    office.record(held, flags="--keep FAMILY --dry-run")
    office.on("10-03").record(held, flags="--keep FAMILY", prices={"FAMILY": 50})
    flows = office.history("deposit, account_return, unexplained")
    assert flows[1:] == [(1_000_000, 0, None), (-1_000_000, 0, None)]


def test_another_accounts_statement(office):
    office.record(title="Account U1234567")
    said = office.on("10-02").record({"AAA": 60}, title="Account U7654321").err
    assert "of account U7654321, but the last record of core was of U1234567" in said
    assert "had lost about 97,000.00" in said
    office.app("account update core --set number=U1234567")
    for command in ("holdings", "orders"):
        file = office.statement(title="Account U7654321")
        assert "U7654321" in office.app(f"{command} core --positions", file, status=1).err


class TestCash:
    def test_it_comes_from_the_statement_and_a_flag_that_differs_is_queried(self, office):
        assert "value 160,000.00" in office.record(cash=60_000).out
        assert "--cash is 6,000.00" in office.record(cash=60_000, flags="--cash 6000").err
        assert "--cash" in office.record(cash=None, status=2).err

    @pytest.mark.parametrize(
        ("stated", "flags"),
        [(500, ""), (500, "--cash 500"), (500, "--cash 20500"), (None, "--cash 500")],
    )
    def test_a_cash_fund_counts_once(self, office, stated, flags):
        office.app("account update core --set cash_funds=SWEEP")
        said = office.record(BALANCED | {"SWEEP": 20_000}, stated, flags, prices={"SWEEP": 1})
        assert not said.err
        assert office.history("value, cash") == [(120_500, 20_500)]
        assert office.orders().trades == dict.fromkeys(NAMES, 82)

    def test_a_likely_cash_fund_is_pointed_out(self, office):
        said = office.record(BALANCED | {"SWEEP": 20_000}, prices={"SWEEP": 1}).err
        assert "cash_funds" in said
