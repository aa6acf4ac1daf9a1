"""Writes the fixture of a new storage format: `pytest tests/released/make.py`, once, at release."""

import gzip
import json

import numpy as np

from allocator.store.postgres.readers import READERS
from allocator.store.postgres.schema import REVISIONS, VIEWS
from tests.installation import SMALL
from tests.markets import daily_table, import_prices
from tests.released import FOLDER, INBOX, NEXT_MONTH, rows_of

LISTED = """--set 'symbols=["S001","S002","S003","S005","S006","S007"]' --set window_years=3"""
DAILY = "--preset daily --set window_years=2 --set min_history_months=6"
LONG = "--set constraints.long_only=true"
MONTHLY = "--units fraction --frequency monthly"
STRATEGIES = {
    "core": SMALL,
    "fund": f"{SMALL} {LONG} --set constraints.max_weight=0.12 "
    "--set constraints.max_turnover=0.2 --set constraints.sectors.Energy=[0.0,0.15]",
    "listed": f"{LISTED} --set radius=mean --set constraints.min_weight.S002=0.2",
    "implied": f"{SMALL} --set model=black_litterman --set shrinkage=true",
    "yearly": f"{SMALL} --set model=continuous_markowitz",
    "young": f"""{DAILY} {LONG} --set 'symbols=["D0","D1","D2","D5"]'""",
    "gapped": f"""{DAILY} --set 'symbols=["D0","D1","D3","D4","D5"]'""",
    "few": f"{SMALL} {LONG} --set radius=mean --set trading_cost=0.001 "
    "--set constraints.max_names=5 --set constraints.min_position=0.05",
    "scored": f"{SMALL} --set constraints.max_gross=1.2 --set constraints.scores.esg=[55,inf] "
    "--set constraints.groups.region.Europe=[0.4,0.6] --set constraints.min_return=0.02",
}
# For each reason to suspect a return, a symbol and the files that give it that reason.
DAYS = ["2025-01-30", "2025-01-31", "2025-02-03", "2025-02-04", "2025-02-28"]
ENDS = ["2024-10-31", "2024-11-29", "2024-12-31", "2025-01-31", "2025-02-28"]
SUSPECTS = [
    ("FLAT", "prices", "adj_close", ENDS, [8, 9, 9, 9, 9]),
    ("PLAIN", "prices", "close", DAYS, [100, 100, 101, 50, 52]),
    ("SPLIT", "prices", "adj_close,split", DAYS, ["100,", "100,", "101,", "50,2", "52,"]),
    ("MOVED", "prices", "adj_close,ccy", ENDS[2:], ["9,CAD", "9.1,CAD", "7,USD"]),
    ("HOLES", "returns", "return", DAYS, ["1%", "2%", "1%", "-1%", "1%"]),
    ("SEAM", "prices", "adj_close", ENDS[:3], [100, 101, 102]),
    ("SEAM", "prices", "adj_close", ENDS[3:], [51, 52]),
    ("JUMP", "prices", "adj_close", ENDS[:3], [100, 101, 102]),
    ("JUMP", "prices", "adj_close", ENDS[2:], [115, 116, 117]),
]


def test_write_the_fixture(market, monkeypatch):
    app, backup = market, FOLDER / f"{REVISIONS[-1]}.zip"
    monkeypatch.setattr("socket.gethostname", lambda: "fixture")
    monkeypatch.setenv("ALLOCATOR_READER_PASSWORD", "for-the-fixture")
    add_days_and_attributes(app)
    add_suspects(app)
    publish_a_year(app)
    app(f"study trial {SMALL} --from 2024-01 --to 2024-12 --sets 2 --workers 1")
    app("db add-reader analyst")
    app.session.run("UPDATE feeds SET location = '/srv/inbox'")
    app("db backup", backup)

    record = {"views": views_of(app), "reader": rights_of_readers(app)}
    app("feed remove inbox")
    app.set_clock("2025-10-15T16:00")
    app("rebalance")
    text = json.dumps(record | {"next_month": app.rows(NEXT_MONTH)})
    backup.with_suffix(".json.gz").write_bytes(gzip.compress(text.encode(), mtime=0))


def add_days_and_attributes(app):
    days = daily_table("2022-09", names=6)
    days.loc[:"2024-01-15", "D5"] = np.nan  # a young name
    days.loc["2025-02-12", "D3"] = np.nan  # a missing day
    import_prices(app, days)
    regions = "Europe", "America", "Asia"
    rows = (f"S{n:03},{regions[n % 3]},{30 + 7 * n % 50}\n" for n in range(1, 41))
    app.load("attributes", "symbol,region,esg\n" + "".join(rows))


def load_suspect(app, symbol, kind, header, days, cells, flags=""):
    rows = "".join(f"{day},{cell}\n" for day, cell in zip(days, cells, strict=True))
    frequency = "--frequency daily" * (kind == "returns")
    app.load(kind, f"date,{header}\n{rows}", f"--symbol {symbol} {frequency} {flags}")


def add_suspects(app):
    for suspect in SUSPECTS:
        load_suspect(app, *suspect)
    app("data reject MOVED --reason 'Another listing'")
    undo_the_last_import(app)


def undo_the_last_import(app):
    app(f"data undo {app.value('SELECT max(id) FROM imports')} --reason 'A mistake'")


def publish_a_year(app):
    app.set_clock("2025-06-16T16:00")
    for name, settings in STRATEGIES.items():
        app(f"strategy add {name} {settings}")
        app(f"backfill {name} --from 2024-10 --to 2025-05")
    app.load("returns", "date,symbol,return\n2024-02-29,S003,0.4\n", MONTHLY)
    app("rebalance")
    undo_the_last_import(app)  # which June has seen
    app.load("returns", "date,symbol,return\n2024-03-28,S001,0.21\n", MONTHLY)
    app.load("returns", "date,symbol,return\n2023-05-31,S006,3.5\n", MONTHLY)
    app("data accept S006 --reason 'A takeover bid'")
    app.load("symbols", "old,new,date\nS002,NEW,2025-06-10\n")
    record_holdings(app, "2025-06-13")
    app.set_clock("2025-07-01T16:00")
    app("rebalance")
    app("withdraw core --month 2025-07 --reason 'A wrong seed'")
    app("strategy update core --set seed=1")
    app("rebalance")
    app.set_clock("2025-09-02T16:00")
    app.load("delistings", "symbol,date,delisting_return\nS005,2025-08-29,-0.3\n")
    (app.folder / "inbox").mkdir()
    app.file(INBOX, "inbox/august.csv")
    app("feed add inbox --folder", app.folder / "inbox")
    app("feed pull")
    app.load("prices", INBOX.replace("103", "104"))
    app("rebalance")
    record_holdings(app, "2025-09-02")


def record_holdings(app, day):
    rows = "D0,300,52\nD1,200,48\nD2,350,61\nD4,10,40\nTBILL,5,\n"
    statement = app.file(f"symbol,quantity,price\n{rows}")
    app(f"holdings young --cash 2500 --keep TBILL --as-of {day} --positions", statement)


def views_of(app):
    views = {}
    for view in VIEWS:
        columns = app(f"sql --format csv 'table {view} limit 0'").out.strip().split(",")
        views[view] = {"columns": columns, "rows": rows_of(app.session, view, columns)}
        assert views[view]["rows"], view
    return views


def rights_of_readers(app):
    """Roles and their rights belong to the server, so a backup does not have them."""
    views = """SELECT table_name FROM information_schema.role_table_grants
               WHERE grantee = :readers ORDER BY 1"""
    closed = """SELECT DISTINCT proname FROM pg_proc
                WHERE NOT has_function_privilege('public', oid, 'EXECUTE')
                    AND oid NOT IN (SELECT objoid FROM pg_init_privs) ORDER BY 1"""
    return {"views": app.column(views, readers=READERS), "closed_functions": app.column(closed)}
