"""Small made-up files in real vendors' and brokers' layouts, through the commands."""

import json

import pytest

from tests.accounts.test_valuation import NAMES, Fund
from tests.ingest.reading import read_all
from tests.support import ROOT

FIELD = ROOT / "tests" / "field"
EXPECTED = json.loads((FIELD / "expected.json").read_text(encoding="utf-8"))
TIME_ZONES = "market/frankfurt_utc.csv"  # tested with the calendars
# What the entries' notes call for.
SAID = {
    "schwab_bond": "taken for a bond",
    "schwab_all_accounts": "XXXX-0001, XXXX-0002 were added up",
    "etrade_option": "is no share",
    "degiro_portfolio": "by ISIN",
    "crsp_index_msp500": "totval",
    "eodhd_notice": "Please note",
    "changes_removed_twice": "A second exit with no entry",
    "french_momentum": "Annual Factors",
}
WORTH = {
    "schwab_all_accounts": 5500,
    "ibkr_activity": 4500,
    "fidelity_statement": 5500,
    "pence_and_pounds": 10_000,
}
OWN_NAMES = {"pence_and_pounds": ["AAA.L", "BBB.L"], "degiro_portfolio": ["US0000000010", "BBB"]}


@pytest.mark.parametrize(
    "entry",
    [entry for entry in EXPECTED if entry["file"] != TIME_ZONES],
    ids=lambda entry: f"{entry['command'].split()[1]} {entry['file']}",
)
def test_each_file_gives_its_right_result(app, entry):
    file = FIELD / entry["file"]
    check = check_orders if "positions" in entry else check_import
    assert SAID.get(file.stem, "") in check(app, entry, file)


def check_orders(app, entry, file):
    fund = Fund(app)
    if file.stem == "pence_and_pounds":
        fund.start(OWN_NAMES[file.stem], last={"AAA.L": 2.5, "BBB.L": 40}, flags="--currency GBP")
    else:
        fund.start(OWN_NAMES.get(file.stem, NAMES), last={"BBB": 25})
    if "transactions" in file.stem:
        said = fund.refusal(file)
        assert "list of trades" in said
        return said
    rows = read_all("positions", file).rows("symbol quantity nature")
    assert {symbol: shares for symbol, shares, nature in rows if not nature} == entry["positions"]
    answer = fund.orders(file, "--cash 100000")
    assert answer.worth == 100_000 + WORTH.get(file.stem, 5000)
    return answer.said


def check_import(app, entry, file):
    said = app(entry["command"], file).err
    if "returns" in entry:
        stored = stored_returns(app, "factors" in entry["command"])
        assert stored.keys() - {"EWRETD"} == entry["returns"].keys()
        for name, returns in entry["returns"].items():
            assert stored[name] == pytest.approx(returns)
    elif "weights" in entry:
        query = """SELECT symbol, cap FROM caps JOIN symbols USING (security_id)
                   WHERE day = :day AND is_weight"""
        assert dict(app.rows(query, day=entry["as_of"])) == pytest.approx(entry["weights"])
    elif file.stem == "changes_removed_twice":  # the log cannot settle whether AAA was in
        assert members(app, entry["as_of"]) == ["BBB"]
    elif "members" in entry:
        assert members(app, entry["as_of"]) == entry["members"]
    elif "delisted" in entry:
        query = "SELECT symbol, delisting_return FROM delistings JOIN symbols USING (security_id)"
        assert app.rows(query) == [(symbol, None) for symbol in entry["delisted"]]
    else:
        query = "SELECT CAST(month AS text), suspicion FROM return_history WHERE status <> 'ok'"
        [(month, reason)] = app.rows(query)
        assert month == "2025-02-01"
        assert "split of 4 for 1" in reason
    return said


def stored_returns(app, of_factors):
    source = "name, month, factor_return FROM factors"
    source = source if of_factors else "symbol, month, total_return FROM return_history"
    stored = {}
    for name, month, value in app.rows(f"SELECT {source}"):
        stored.setdefault(name, {}).update({} if value is None else {f"{month:%Y-%m}": value})
    return stored


def members(app, day):
    query = """SELECT symbol FROM constituents c JOIN symbols USING (security_id)
               WHERE c.first_day <= :day AND :day < coalesce(c.end_day, 'infinity') ORDER BY 1"""
    return app.column(query, day=day)
