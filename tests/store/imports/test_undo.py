"""Mistakes can be taken back, and stay taken back."""

import gzip
import os

import pytest

from allocator.store.imports.versions import TABLES
from tests.installation import SMALL
from tests.markets import import_prices, price_table
from tests.store.imports.test_restatements import HEADER, prices, suspects
from tests.strategy.test_months import STEADY

NAME, OTHER = STEADY[:2]
MISTAKES = {
    "a restatement": ("prices", f"{HEADER}2024-02-29,{NAME},1\n2024-03-28,{NAME},2\n"),
    "days": (
        "prices",
        f"{HEADER}2024-03-26,{NAME},30\n2024-03-27,{NAME},31\n2024-03-28,{NAME},32\n",
    ),
    "a ticker change": ("symbols", f"old,new,date\n{NAME},ZZZ,2024-02-10\n"),
    "a swap": ("symbols", f"id,symbol,start,end\nacme,{NAME},1990-01-01,\n"),
    "a delisting": ("delistings", f"symbol,date,delisting_return\n{NAME},2024-02-15,-100%\n"),
    "members": ("constituents --index sim --replace", f"symbol,start\n{NAME},2020-01-01\n"),
    "sectors": ("sectors", f"symbol,sector\n{NAME},Whaling\n"),
    "attributes": ("attributes", f"symbol,sector,esg\n{NAME},Whaling,3\n"),
    "factors": ("factors --units percent", "date,RF\n202401,0.4\n202402,0.4\n"),
    "a vendor's ids": (
        "returns",
        f"PERMNO,date,TICKER,RET\n1,20240229,{NAME},0.01\n1,20240328,{NAME},0.02\n",
    ),
}


def state(app):
    """Every row in force."""
    return {
        table.name: sorted(
            app.column(
                f"""SELECT CAST(ROW({", ".join((table.owner, *table.key, *table.values))}) AS text)
                    FROM {table.name} WHERE retired_in IS NULL"""
            )
        )
        for table in TABLES
        if table.name != "transfers"
    }


def latest(app):
    return app.value("SELECT max(data_version) FROM import_history")


def undo(app, version=None, status=0):
    return app(f"data undo {version or latest(app)} --reason 'A mistake'", status=status)


@pytest.mark.parametrize("mistake", MISTAKES)
def test_any_import_is_undone_and_redone_and_months_go_on(make_market, mistake):
    plain, app = make_market(), make_market()
    for each in plain, app:
        each(f"strategy add core {SMALL} --set size=all")
        each("backfill core --from 2024-01 --to 2024-02")
    before = state(app)
    app.load(*MISTAKES[mistake])
    mistaken = state(app)
    assert mistaken != before
    for expected in before, mistaken, before:
        undo(app)
        assert state(app) == expected
    for each in plain, app:
        each("backfill core --from 2024-03 --to 2024-04")
    assert app.history() == plain.history()
    performance = "SELECT month, round(wealth::numeric, 12) FROM performance_history ORDER BY 1"
    assert app.rows(performance) == plain.rows(performance)
    assert "4 of 4" in app("verify core").out


@pytest.mark.parametrize("mistake", ["a ticker change", "a swap", "a delisting"])
def test_a_month_that_saw_the_mistake_verifies_and_leads_on(market, mistake):
    market(f"strategy add core {SMALL} --set size=all")
    market.load(*MISTAKES[mistake])
    market("backfill core --from 2024-02 --to 2024-03")
    assert "core 2024-03, core 2024-02" in undo(market).err
    market("backfill core --from 2024-04 --to 2024-04")
    assert NAME in market.held("core", "2024-04")
    assert market.column("SELECT symbol FROM current_targets WHERE weight = 0") == []
    assert "3 of 3" in market("verify core").out


def test_a_review_is_undone(app):
    prices(app, "2024-11-29 1", "2024-12-31 5")
    app("data accept XYZ")
    prices(app, "2024-12-31 5", "2025-01-31 6")
    undo(app, 2)
    assert suspects(app) == ["2024-12"]


@pytest.mark.parametrize(
    ("mistake", "later"),
    [
        ("a restatement", ("prices", f"{HEADER}2024-02-29,{NAME},1\n2024-03-28,{NAME},3\n")),
        ("a ticker change", ("prices", f"{HEADER}2025-09-30,ZZZ,1\n2025-10-01,ZZZ,1.1\n")),
        ("a ticker change", ("prices", f"{HEADER}2025-09-30,{NAME},1\n")),
        ("a ticker change", ("symbols", "old,new,date\nZZZ,YYY,2024-09-10\n")),
        ("members", ("constituents --index sim", f"symbol,start\n{OTHER},2021-01-01\n")),
    ],
)
def test_a_later_import_that_builds_on_it_is_named(market, mistake, later):
    before = state(market)
    market.load(*MISTAKES[mistake])
    first = latest(market)
    market.load(*later)
    stuck = state(market)
    assert (
        f"data version {first + 1} ({later[0].split()[0]} from file" in undo(market, first, 1).err
    )
    assert state(market) == stuck
    undo(market, first + 1)
    undo(market, first)
    assert {**state(market), "symbols": None} == {**before, "symbols": None}


def test_a_return_that_was_linked_to_a_price_builds_on_it(app):
    prices(app, "2024-11-29 100", "2024-12-31 110")
    prices(app, "2025-01-31 121")
    assert "data version 2" in undo(app, 1, status=1).err


def test_imports_about_other_things_do_not_stand_in_the_way(app):
    import_prices(app, price_table())
    app.load("constituents", f"symbol,start\n{NAME},2020-01-01\n", "--index sim")
    prices(app, "2024-11-29 100", "2024-12-31 110")
    undo(app, 1)
    assert app.column("SELECT DISTINCT symbol FROM return_history") == ["XYZ"]
    assert app.column("SELECT symbol FROM constituent_history") == [NAME]


def test_an_undo_needs_a_version_that_stands_and_a_reason(app):
    prices(app, "2024-11-29 100", "2024-12-31 110")
    assert "no data version 7" in undo(app, 7, status=1).err
    assert "--reason" in app("data undo 1 --reason ' '", status=1).err
    assert "Months of returns: 2 taken back" in app("data undo 1 --reason x --dry-run").out
    undo(app, 1)
    assert "undo version 2" in undo(app, 1, status=1).err
    assert "A mistake" in app.value("SELECT summary[2] FROM import_history WHERE kind = 'undo'")


WRONG = f"{HEADER}2024-11-29,XYZ,100\n2024-12-31,XYZ,110\n"


def resaved(path, how):
    text = path.read_text()
    header, *rows = text.splitlines()
    path.unlink()
    name, data = {
        "touched": (path.name, text.encode()),
        "gzipped": (f"{path.name}.gz", gzip.compress(text.encode())),
        "renamed": ("archived.csv", text.encode()),
        "resaved": (path.name, "\r\n".join([header, *rows[::-1]]).encode("utf-16")),
    }[how]
    (path.parent / name).write_bytes(data)
    os.utime(path.parent / name, (1_750_000_000,) * 2)


def dropped(app, name, text, time):
    (app.folder / "inbox").mkdir(exist_ok=True)
    path = app.file(text, f"inbox/{name}")
    os.utime(path, (time, time))
    return path


@pytest.mark.parametrize("how", ["touched", "gzipped", "renamed", "resaved"])
def test_an_old_file_in_a_folder_is_known_by_what_it_says(app, how):
    old = dropped(app, "a.csv", WRONG, 1_740_000_000)
    dropped(app, "b.csv", WRONG.replace("110", "120"), 1_740_000_001)
    app("feed add drops --folder", old.parent)
    app("feed pull")
    resaved(old, how)
    app("feed pull")
    assert (app.returns("XYZ")["2024-12"], latest(app)) == (0.2, 2)
    assert not app("feed pull").err


@pytest.mark.parametrize("how", ["touched", "gzipped"])
def test_an_old_list_in_a_folder_does_not_bring_a_leaver_back(app, how):
    old = dropped(app, "a.csv", "symbol\nAA\nBB\n", 1_730_000_000)
    dropped(app, "b.csv", "symbol\nAA\nCC\n", 1_740_000_000)
    app("feed add drops --kind constituents --index i --folder", old.parent)
    app("feed pull")
    resaved(old, how)
    assert "repeats data version 1" in app("feed pull").err
    members = "SELECT symbol FROM constituent_history WHERE end_day = '9999-12-31' ORDER BY 1"
    assert app.column(members) == ["AA", "CC"]


def test_files_that_differ_only_by_the_symbol_in_their_name_are_both_read(app):
    for name in "AAA", "BBB":
        path = dropped(app, f"{name}.csv", "date,adj_close\n2024-11-29,1\n2024-12-31,2\n", 1)
    app("feed add drops --folder", path.parent)
    app("feed pull")
    assert app.returns("AAA") == app.returns("BBB") == {"2024-11": None, "2024-12": 1}


def test_a_folder_that_has_grown_is_imported_without_its_old_files(app):
    old = dropped(app, "a.csv", WRONG, 1)
    app("import prices", old.parent)
    prices(app, "2024-12-31 120")
    resaved(old, "gzipped")
    dropped(app, "b.csv", WRONG.replace("XYZ", "NEW"), 2)
    assert "a.csv.gz" in app("import prices", old.parent).out
    assert (app.returns("XYZ")["2024-12"], app.returns("NEW")["2024-12"]) == (0.2, 0.1)


@pytest.mark.parametrize("source", ["folder", "url"])
def test_no_feed_brings_back_what_was_undone(app, web, source):
    path = dropped(app, "a.csv", WRONG, 1)
    web.answer = lambda _: (200, WRONG)
    app(f"feed add f --{source}", path.parent if source == "folder" else f"http://{web.address}/a")
    app("feed pull")
    undo(app)
    assert ("these are not stored: a.csv" in app("feed pull").err) == (source == "folder")
    assert "which version 2 undid" in app("import prices", path).out
    assert app.returns("XYZ") == {}
    app("import prices --again", path)
    assert app.returns("XYZ")["2024-12"] == 0.1


def test_good_files_that_were_undone_with_a_bad_one_are_not_passed_over_in_silence(app):
    folder = dropped(app, "bad.csv", WRONG, 1).parent
    dropped(app, "good.csv", WRONG.replace("XYZ", "NEW"), 1)
    app("import prices", folder)
    undo(app)
    dropped(app, "bad.csv", WRONG.replace("XYZ", "MENDED"), 2)
    for _ in "the mended file is stored", "and then nothing is":
        assert "these are not stored: good.csv." in app("import prices", folder).err
    app("import prices --again", folder)
    assert app.returns("NEW")["2024-12"] == 0.1
    assert "not stored" not in app("import prices", folder).err


@pytest.mark.parametrize("names", ["aaa", "abc"], ids=["overwritten", "a file each"])
def test_a_list_that_returns_to_an_earlier_state_is_not_lost(app, names):
    members = "SELECT symbol FROM constituent_history WHERE end_day = '9999-12-31' ORDER BY 1"
    (app.folder / "inbox").mkdir()
    app("feed add drops --kind constituents --index i --folder", app.folder / "inbox")
    for month, (name, second) in enumerate(zip(names, ["BB", "CC", "BB"], strict=True)):
        path = dropped(app, f"{name}.csv", f"symbol\nAA\n{second}\n", 1.73e9 + 3e6 * month)
        pull = app("feed pull", status=int(name == "c"))
    if names == "abc":
        assert "c.csv says what the outdated a.csv did" in pull.err
        app("import constituents --index i --again", path)
        app("feed pull")
    assert app.column(members) == ["AA", "BB"]
