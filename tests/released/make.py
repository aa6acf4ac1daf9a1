"""Writes the fixture of a new storage format: `pytest tests/released/make.py`, once, at release."""

import gzip
import json

from allocator.store.schema import REVISIONS, VIEWS
from tests.installation import SMALL
from tests.released import FOLDER, INBOX, NEXT_MONTH, rows_of

LISTED = """--set 'symbols=["S001","S002","S003","S005","S006","S007"]' --set window_years=3"""
MONTHLY = "--units fraction --frequency monthly"
STRATEGIES = {
    "core": SMALL,
    "fund": f"{SMALL} --set constraints.long_only=true --set constraints.max_weight=0.12 "
    "--set constraints.max_turnover=0.2 --set constraints.sectors.Energy=[0.0,0.15]",
    "listed": f"{LISTED} --set radius=mean --set constraints.min_weight.S002=0.2",
    "implied": f"{SMALL} --set model=black_litterman --set shrinkage=true",
    "yearly": f"{SMALL} --set model=continuous_markowitz",
}


def test_write_the_fixture(market, monkeypatch):
    app, backup = market, FOLDER / f"{REVISIONS[-1]}.zip"
    monkeypatch.setattr("socket.gethostname", lambda: "fixture")
    app.set_clock("2025-06-16T16:00")
    for name, settings in STRATEGIES.items():
        app(f"strategy add {name} {settings}")
        app(f"backfill {name} --from 2024-10 --to 2025-05")
    app("rebalance")
    app.load("returns", "date,symbol,return\n2024-03-28,S001,0.21\n", MONTHLY)
    app.load("returns", "date,symbol,return\n2023-05-31,S006,3.5\n", MONTHLY)
    app("data accept S006 --reason 'A takeover bid'")
    app.load("symbols", "old,new,date\nS002,NEW,2025-06-10\n")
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
    app(f"study trial {SMALL} --from 2024-01 --to 2024-12 --sets 2 --workers 1")
    app.session.run("UPDATE feeds SET location = '/srv/inbox'")
    app("db backup", backup)

    views = {}
    for view in VIEWS:
        columns = app(f"sql --format csv 'table {view} limit 0'").out.strip().split(",")
        views[view] = {"columns": columns, "rows": rows_of(app.session, view, columns)}
        assert views[view]["rows"], view
    app("feed remove inbox")
    app.set_clock("2025-10-15T16:00")
    app("rebalance")
    record = json.dumps({"views": views, "next_month": app.rows(NEXT_MONTH)})
    backup.with_suffix(".json.gz").write_bytes(gzip.compress(record.encode(), mtime=0))
