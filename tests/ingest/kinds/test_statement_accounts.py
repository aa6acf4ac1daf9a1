"""The accounts and the cash that a statement shows."""

import pytest

from allocator.errors import InvalidInput
from allocator.ingest.kinds.accounts import is_same_account

TABLE = "Symbol,Quantity,Price,Value\nAAA,10,5,50\n"
SEVERAL = {
    "a column": "Account Name,Account Number,Symbol,Quantity,Price,Value\n"
    "Own,Z11-111111,AAA,10,5,50\nOwn,Z11-111111,CASH,7,1,7\n"
    "Trust,Z22-222222,BBB,20,3,60\nTrust,Z22-222222,Cash & Cash Investments,,,9\n",
    "a table each": f"Own ...1111\n{TABLE}Cash & Cash Investments,--,--,7\nTotal,,,57\n\n"
    "Trust XXXX-2222\nSymbol,Quantity,Price,Value\nBBB,20,3,60\nCASH,,,9\n",
    "headings": "Symbol,Quantity,Price,Value\nAccount Z11111111\nAAA,10,5,50\nCASH,,,7\n\n"
    "Account Z22222222\nBBB,20,3,60\nCASH,,,9\n",
}


@pytest.mark.parametrize("text", SEVERAL.values(), ids=SEVERAL)
def test_one_account_of_several(load, text):
    result = load("positions", text, account="z22 222222")
    [(symbol, account)] = result.rows("symbol account")
    assert (symbol, account[-4:], result.warnings) == ("BBB", "2222", "")
    assert (result.reading.statement_account, result.reading.statement_balances) == (
        account,
        {"": 9},
    )
    assert "of other accounts" in result.understood
    with pytest.raises(InvalidInput, match=r"2222, and not of the account Z33333333"):
        load("positions", text, account="Z33333333")


@pytest.mark.parametrize("text", SEVERAL.values(), ids=SEVERAL)
def test_all_accounts_are_added_up_with_a_warning(load, text):
    result = load("positions", text)
    assert [account[-4:] for _, account in result.rows("symbol account")] == ["1111", "2222"]
    assert result.warnings.count("added up") == 1
    assert (result.reading.statement_account, result.reading.statement_balances) == ("", {"": 16})


@pytest.mark.parametrize(
    ("text", "number"),
    [
        (f"Account Number: 4899988\n{TABLE}", "4899988"),
        (f"Depotnummer,8012345678\nKonto,55512345\n{TABLE}", "8012345678"),
        (f"Statement for 12345678SCHW on 3/28/24\n{TABLE}", "12345678SCHW"),
        (f"{TABLE}\nAccount no. U1234567\n", "U1234567"),
        (f"Positions 20240328\nValue,1224770\n{TABLE}\nCall 800-5551234\n", ""),
    ],
)
def test_a_statements_one_number(load, text, number):
    result = load("positions", text, account=number or "U1")
    assert (result.reading.statement_account, result.rows("account")) == (number, [(number,)])


def test_numbers_below_their_rows_are_not_taken_for_those_of_the_next(load):
    text = f"{TABLE}End of account 1111111\nBBB,20,3,60\nEnd of account 2222222\n"
    with pytest.raises(InvalidInput, match="under none"):
        load("positions", text, account="1111111")


@pytest.mark.parametrize(
    ("one", "other", "is_same"),
    [("...1234", "U991234", True), ("u99-1234", "XXXX 1234", True), ("1234", "991234", False)],
)
def test_numbers_are_compared_by_what_they_show(one, other, is_same):
    assert is_same_account(one, other) == is_same


@pytest.mark.parametrize(
    ("above", "rows", "balances"),
    [
        ("", "CAD,10.5,1,10.5,CAD\nUSD,3,,3,USD\n", {"CAD": 10.5, "USD": 3}),
        ("", "CASH,,,4,EUR\nCash balance,,,2,USD\n", {"EUR": 4, "USD": 2}),
        ('Total cash:,"£1,250.00"\n', "", {"GBP": 1250}),
        ("", "CASH,,,4,USD\nFUND**,5,1,5,USD\n", {}),
        ("", "Pending Activity,,,4,USD\n", {}),
        ("", "", {}),
    ],
)
def test_cash_is_given_only_if_each_currency_has_one_line(load, above, rows, balances):
    result = load(
        "positions", f"{above}Symbol,Quantity,Price,Value,Currency\nAAA,10,5,50,USD\n{rows}"
    )
    assert (result.reading.statement_balances, result.rows("symbol")) == (balances, [("AAA",)])


@pytest.mark.parametrize(
    ("lines", "balances"),
    [
        ("Cash,,,10\nMargin balance,,,-20\nTotal,,,40", {}),
        ("Cash,,,5\nUnsettled cash,,,-7", {}),
        ("Cash,,,5\nTotal,,,35", {}),
        ("Cash,,,5\nTotal,,,50", {"": 5}),
        ("Total securities,,,50\nCash,,,5\nTotal,,,55\nBuying power,,,70", {"": 5}),
    ],
)
def test_cash_is_not_clear_if_the_statement_shows_that_there_is_more(load, lines, balances):
    assert load("positions", f"{TABLE}{lines}\n").reading.statement_balances == balances


@pytest.mark.parametrize("amount", [2000, 1_000_000])
def test_cash_at_par_needs_no_column_of_values(load, amount):
    result = load(
        "positions", f"Symbol,Quantity,Price\nAAA,1000,50\nBBB,1000,50\nCash,{amount},1\n"
    )
    assert (result.reading.statement_balances, result.warnings) == ({"": amount}, "")


def test_cash_below_several_accounts_is_not_the_last_ones(load):
    text = "Account,Symbol,Quantity,Value\nU1111111,AAA,1,5\nU2222222,AAA,2,10\n,Cash,,570\n"
    assert load("positions", text, account="U2222222").reading.statement_balances == {}


@pytest.mark.parametrize(
    "text",
    [
        "Account,Symbol,Quantity\n****5678,AAA,10\n****5678,BBB,20\n",
        "Account,Symbol,Quantity\n#12345678,AAA,10\n#12345678,BBB,20\n",
        "Account ending in 5678\n\nSymbol,Quantity\nAAA,10\nBBB,20\n",
    ],
)
def test_other_ways_to_write_a_number(load, text):
    assert len(load("positions", text, account="12345678").rows("symbol")) == 2
    with pytest.raises(InvalidInput, match="not of the account 99"):
        load("positions", text, account="99")
