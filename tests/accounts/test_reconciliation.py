"""Each statement beside the last, and what the account earned in between."""

import pytest

from tests.accounts.office import BALANCED, NAMES, TILTED
from tests.accounts.test_valuation import Fund

UNLIKE = {"AAA": 100, "BBB": 1200, "CCC": 70}  # so that the weights show no split


def test_a_deposit_is_asked_for_until_it_is_given(office):
    office.record()
    asked = office.on("10-03").record(cash=25_000).err
    assert "gained about 25,000.00" in asked
    assert "--deposit 25000.00" in asked
    assert "25,000.00" in office.app("status").err
    assert "25,000.00" in office.orders().err
    assert "--deposit 25000.00" in office.record(cash=25_000, flags="--deposit 2500").err
    assert not office.record(cash=25_000, flags="--deposit 25000").err
    office.orders("--save")
    assert not office.record(dict.fromkeys(NAMES, 500)).err  # the day's deposit stands
    assert not office.app("status").err
    assert office.history("deposit, account_return, unexplained")[1] == (25_000, 0, None)


def test_a_month_that_starts_from_an_unexplained_record_says_so(office):
    office.app("withdraw core --month 2025-10 --reason again")
    office.record(flags="--as-of 2025-09-02")
    office.record({"AAA": 60}, flags="--as-of 2025-09-30")
    assert "unexplained_holdings" in office.app("rebalance").out


def test_a_true_loss_can_be_confirmed(office):
    office.record()
    assert "lost about" in office.on("10-03").record(cash=-5000, flags="--deposit 0").err
    assert not office.record(cash=-5000, flags="--deposit 0").err
    assert office.history("account_return, unexplained")[1] == (-0.05, None)


@pytest.mark.parametrize(("flags", "share"), [("", 0.5), ("--deposited-on 2025-10-09", 0.2)])
def test_the_return_is_modified_dietz(office, flags, share):
    office.record()
    prices = dict.fromkeys(NAMES, 55)
    office.on("10-11").record(cash=50_000, flags=f"--deposit 50000 {flags}", prices=prices)
    assert office.history("account_return") == [(None,), (pytest.approx(10 / (100 + 50 * share)),)]
    for day in ("09-30", "10-12"):
        office.record(flags=f"--deposit 1 --deposited-on 2025-{day}", status=1)


def test_the_model_is_measured_over_the_same_days(office):
    Fund(office.on("10-31").app).closes(
        [(day, s, p) for s in NAMES for day, p in [("2025-09-30", 50), ("2025-10-31", 52)]]
    )
    office.record(flags="--as-of 2025-09-30")
    office.on("10-31").record(TILTED, prices=dict.fromkeys(NAMES, 52))
    assert office.history("account_return, model_return")[1] == pytest.approx((0.04, 0.04))


def test_a_return_whose_deposits_are_no_longer_known_is_left_empty(office):
    office.record()
    office.on("10-02").record()
    office.on("10-03").record(cash=9000, flags="--deposit 9000")
    office.on("10-06").record(cash=9000)
    (third,) = office.history("data_version")[2]
    office.app("data undo --reason wrong", third)
    assert office.history("account_return") == [(None,), (0,), (None,)]
    assert "--deposit 9000" in office.record(cash=9000).err


def test_splits_and_dividends_on_record_explain_the_positions_and_the_orders(office):
    office.record(TILTED)
    office.orders("--save")
    actions = "AAA,2025-10-02,3:2,\nBBB,2025-10-02,1:7,\nCCC,2025-10-03,,10\nDDD,2025-10-03,,10\n"
    office.on("10-06").app.load("actions", f"symbol,date,split,dividend\n{actions}")
    prices = {"AAA": 33.3, "BBB": 350, "CCC": 40, "DDD": 40}
    said = office.record(BALANCED | {"AAA": 600, "BBB": 57}, 8050, prices=prices)
    assert "3 filled." in said.out
    assert "explain" not in said.err


def test_a_change_that_no_order_explains_is_listed(office):
    office.record(TILTED)
    traded = office.on("10-02").record()
    assert ("3 unexplained" in traded.out, traded.err) == (True, "")
    office.record(TILTED)
    office.orders("--save")
    said = office.on("10-03").record(BALANCED | {"EEE": 330}, 3500)
    assert "3 filled, 1 unexplained" in said.out
    assert "the change in EEE" in said.err
    assert "--deposit" not in said.err


class TestSplitsThatAreNotOnRecord:
    @pytest.mark.parametrize("ratio", [4, 1.5, 0.1])
    def test_at_the_brokers_price_it_is_asked_for_and_is_no_deposit(self, office, ratio):
        office.record(UNLIKE)
        said = (
            office.on("10-02").record(UNLIKE | {"AAA": 100 * ratio}, prices={"AAA": 50 / ratio}).err
        )
        assert "A split that is not on record would explain AAA" in said
        assert "--deposit" not in said

    @pytest.mark.parametrize("command", ["holdings", "orders"])
    def test_at_a_stored_close_from_before_it_is_refused(self, office, command):
        office.record(UNLIKE)
        file = office.on("10-02").app.file("symbol,quantity\nAAA,400\nBBB,120\nCCC,70\n")
        said = office.app(f"{command} core --cash 0 --positions", file, status=1).err
        assert "AAA has changed in number" in said
        assert "BBB has changed in number" in said
        office.app(f"{command} core --cash 39000 --positions", file)  # so they were traded

    def test_a_mistyped_first_record_can_be_corrected(self, office):
        office.record(UNLIKE)
        file = office.app.file("symbol,quantity\nAAA,1000\nBBB,1200\nCCC,70\n")
        office.app("holdings core --cash 0 --positions", file)

    def test_a_half_filled_order_is_no_split(self, office):
        office.record({}, 100_000)
        office.orders("--save")
        rows = "".join(f"{s},{n}\n" for s, n in (BALANCED | {"AAA": 200}).items())
        file = office.on("10-02").app.file(f"symbol,quantity\n{rows}")
        assert not office.app("holdings core --cash 10000 --positions", file).err
        assert office.orders().trades == {"AAA": 200}


def test_a_takeover_for_cash_is_explained_and_a_bankruptcy_is_a_loss(office):
    office.record()
    rows = "AAA,2025-10-02,20%\nBBB,2025-10-02,-100%\n"
    office.on("10-03").app.load("delistings", f"symbol,date,delisting_return\n{rows}")
    said = office.record(BALANCED | {"AAA": 0}, 24_000)
    assert "1 delisted, 1 set aside" in said.out
    assert office.history("deposit, account_return, unexplained")[1] == (
        0,
        pytest.approx(-0.16),
        None,
    )


def test_a_dry_run_shows_the_positions_and_stores_nothing(office):
    assert "Would record 5 positions" in office.record(flags="--dry-run").out
    assert office.history("value") == []
