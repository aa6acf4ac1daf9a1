import csv
import json
import subprocess
import sys
from decimal import Decimal

import pytest

from tests.installation import SMALL

HOSTILE = "=cmd|' /c calc'!A0; DROP TABLE weights; [red]%s:x"


@pytest.mark.parametrize(
    "command",
    [
        "nonsense",
        "backfill core --from 2020-13 --to 2021-01",
        "backfill core --from 2021-02 --to 2021-01",
        "backfill core",
        "import bonds x.csv",
        "import constituents x.csv",
        "weights core --format xml",
        "feed add f",
        "strategy update core",
        "orders core --positions x.csv --cash lots",
    ],
)
def test_wrong_usage_exits_2(app, command):
    assert app(command, status=2).out == ""


def test_an_error_is_one_sentence_on_standard_error(market):
    market(f"strategy add core {SMALL}")
    for command, said in {
        "weights cor": "Did you mean core?",
        "weights core": "no portfolio yet",
        "verify core": "no month",
        "strategy add core": "exists",
        "strategy add ' x'": "cannot be a name",
        "import prices nowhere.csv": "nowhere.csv",
        "sql 'select 1/0'": "division by zero",
    }.items():
        result = market(command, status=1)
        assert (result.out, said in result.err.splitlines()[-1]) == ("", True), command


def test_a_wrong_variable_is_named(app, monkeypatch):
    monkeypatch.setenv("ALLOCATOR_RUN_AT", "dawn")
    assert "ALLOCATOR_RUN_AT" in app("status", status=1).err


def test_every_format_gives_the_stored_weights_and_keeps_text_inert(market):
    market(f"strategy add {SMALL} --", HOSTILE)
    market("rebalance")
    stored = dict(market.rows("SELECT symbol, weight FROM current_targets"))
    rows = list(csv.DictReader(market("weights --format csv", HOSTILE).out.splitlines()))
    objects = json.loads(market("weights --format json", HOSTILE).out, parse_float=Decimal)
    assert {row["symbol"]: Decimal(row["weight"]) for row in rows} == stored
    assert {row["symbol"]: row["weight"] for row in objects} == stored
    assert (rows[0]["strategy"], objects[0]["strategy"]) == (f"'{HOSTILE}", HOSTILE)
    assert float(rows[0]["delta"]) == market.value("SELECT delta FROM calibration_history")
    table = market("weights", HOSTILE).out
    assert all(text in table for text in (HOSTILE, "δ", "ᾱ", "from cash", *stored))


def test_a_negative_number_is_not_taken_for_a_formula(app):
    assert app("sql --format csv", "select -1.5 as a, '-1+1' as b").out == "a,b\n-1.5,'-1+1\n"


def test_data_check_shows_each_kind_of_trouble(app):
    rows = "2024-10-31,A,1\n2024-11-29,A,9\n2024-12-31,A,8\n"
    rows += "2024-10-31,B,1\n2024-12-31,B,1\n2024-10-31,C,1\n"
    app.load("prices", f"date,symbol,adj_close\n{rows}")
    app.load("constituents", "symbol\nA\nB\nC\nD\n", "--index i --as-of 2024-01-02")
    found = [(f["finding"], f["symbol"]) for f in json.loads(app("data check --format json").out)]
    assert found == [("suspect", "A"), ("gap", "B"), ("ends_early", "C"), ("no_prices", "D")]
    assert all(text in app("data check").out for text in ("288 days old", "2024-01-02", "+800.0%"))


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("run(['--help'])", {"numpy", "sqlalchemy", "pydantic"}),
        ("run(['weights', 'core']); run(['status'])", {"cvxpy", "scipy", "pandas", "alembic"}),
        (
            "run(['backfill', 'core', '--from', '2025-01', '--to', '2025-02'])",
            {"cvxpy", "scipy", "pandas"},
        ),
        ("from allocator import calibrate, solve", {"sqlalchemy", "psycopg", "cvxpy"}),
    ],
)
def test_commands_load_only_what_they_need(market, code, unwanted):
    market(f"strategy add core {SMALL}")
    market("rebalance")
    script = f"import sys; from allocator.cli import run; {code}; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert not unwanted & {*loaded.stdout.splitlines()[-1].split()}
