"""Splits and dividends on record, and the stored returns that they settle."""

import os
from datetime import date

import pandas as pd
import pytest

from allocator.ingest.contents import Contents
from tests.markets import daily_table
from tests.support import ROOT

TRUE = daily_table("2025-01", "2025-04", names=1)["D0"].rename_axis("date")
EX_DAY = "2025-03-12"


def traded(ratio, day=EX_DAY):
    return TRUE.where(TRUE.index >= day, TRUE * ratio)


def load(app, flags="", **columns):
    return app.load("prices", pd.DataFrame(columns).to_csv(), f"--symbol AAA {flags}")


def on(day, amount):
    return (TRUE * 0).mask(TRUE.index == day, amount)


def split(app, ratio, day=EX_DAY, flags="", symbol="AAA"):
    return app.load("actions", f"symbol,date,split\n{symbol},{day},{ratio}\n", flags)


def actions(app):
    return app.rows(
        "SELECT symbol, CAST(day AS text), split, dividend FROM action_history ORDER BY 2"
    )


def suspects(app):
    return app.column("SELECT to_char(month, 'YYYY-MM') FROM return_history WHERE status <> 'ok'")


def undo_the_last(app):
    app("data undo --reason wrong", app.value("SELECT max(id) FROM imports"))


def assert_true_returns(app):
    days = app.column("SELECT total_return FROM daily_return_history ORDER BY day")
    assert days[1:] == pytest.approx(TRUE.pct_change().tolist()[1:], abs=1e-9)
    assert suspects(app) == []


class TestTheRecord:
    def test_a_later_import_restates_takes_back_and_is_undone(self, app):
        app("import actions", ROOT / "tests/field/market/sharadar_actions.csv")
        first = [("AAA", "2024-02-12", 4, None), ("BBB", "2024-02-20", None, 0.56)]
        assert actions(app) == first
        assert "restated" in split(app, "3:2", "2024-02-12").err
        app.load("actions", "symbol,date,dividend\nAAA,2024-02-12,0.1\nBBB,2024-02-20,0\n")
        assert actions(app) == [("AAA", "2024-02-12", 1.5, 0.1)]
        undo_the_last(app)
        app("data undo 2 --reason wrong")
        assert actions(app) == first

    def test_a_split_given_again_for_a_day_nearby_is_moved_and_not_doubled(self, app):
        split(app, 0.33333, "2025-03-11")
        assert "moved" in split(app, "1:3").err
        assert actions(app) == [("AAA", EX_DAY, 1 / 3, None)]

    def test_what_was_taken_back_does_not_return_with_the_next_download(self, app):
        load(app, adj_close=TRUE[:"2025-03"], split=on(EX_DAY, 2)[:"2025-03"])
        split(app, 1)
        load(app, adj_close=TRUE, split=on(EX_DAY, 2))
        assert actions(app) == []

    def test_a_monthly_row_does_not_double_a_dividend_that_is_on_record(self, make_app):
        ends = TRUE.groupby(TRUE.index.month).tail(1)
        steps = [
            lambda app: load(app, adj_close=ends, dividend=on("2025-03-31", 0.5)[ends.index]),
            lambda app: app.load("actions", f"symbol,date,dividend\nAAA,{EX_DAY},0.5\n"),
        ]
        for order in steps, steps[::-1]:
            app = make_app()
            for step in order:
                step(app)
            assert actions(app) == [("AAA", EX_DAY, None, 0.5)]

    def test_a_dry_run_or_a_refusal_stores_nothing(self, app):
        load(app, adj_close=TRUE, close=TRUE)
        assert "Actions: 1 new" in split(app, 2, flags="--dry-run").out
        for rows, reason in {
            f"AAA,{EX_DAY},1\nAAA,{EX_DAY},2": "line 2 and",
            f"AAA,{EX_DAY},500": "line 2 (AAA): a dividend of 500 is no less than the close",
            f"VOD.L,{EX_DAY},4.5": "--currency",
        }.items():
            assert reason in app.load("actions", f"symbol,date,dividend\n{rows}\n", status=1).err
        assert actions(app) == []

    def test_actions_follow_a_history_and_survive_a_backup(self, app, install, tmp_path):
        load(app, close=traded(2))
        split(app, 2)
        app.load("symbols", "symbol,permno,start\nAAA,10001,2020-01-01\n")
        app("db backup", tmp_path / "backup.zip")
        copy = install()
        copy("db restore", tmp_path / "backup.zip")
        assert copy.rows("SELECT security_id, split FROM action_history") == [(2, 2)]
        split(copy, 1)
        assert suspects(copy) == ["2025-03"]

    def test_folder_and_url_feeds_bring_actions(self, app, web):
        (app.folder / "inbox").mkdir()
        os.utime(app.file(f"symbol,date,split\nAAA,{EX_DAY},2\n", "inbox/a.csv"), (0, 0))
        web.answer = lambda _: (200, "symbol,date,dividend\nBBB,2025-04-01,1\n")
        app("feed add inbox --kind actions --folder", app.folder / "inbox")
        app(f"feed add site --kind actions --url http://{web.address}/a.csv")
        app("feed pull")
        assert actions(app) == [("AAA", EX_DAY, 2, None), ("BBB", "2025-04-01", None, 1)]

    def test_data_check_lists_a_split_until_it_is_on_record(self, app):
        load(app, adj_close=TRUE, close=traded(1.5))
        assert "split of 1.5 for 1" in app("data check").out
        assert not split(app, "3:2").err
        assert "split" not in app("data check").out

    def test_a_split_that_the_closes_do_not_show_is_pointed_out(self, app):
        load(app, adj_close=TRUE, close=TRUE)
        assert "no step" in split(app, 2).err


class TestColumns:
    @pytest.mark.parametrize(
        ("columns", "written"),
        [
            ({"adj_close": TRUE, "close": traded(4)}, 1),
            ({"adj_close": TRUE, "close": TRUE}, 0.25),
            ({"close": TRUE}, 0.25),
            ({"close": traded(4)}, 1),
        ],
    )
    def test_a_dividend_is_stored_as_it_was_paid(self, app, columns, written):
        load(app, **columns, dividends=on("2025-02-04", written), splits=on(EX_DAY, 4))
        assert actions(app) == [("AAA", "2025-02-04", None, 1), ("AAA", EX_DAY, 4, None)]
        assert_true_returns(app)

    def test_a_small_split_is_seen_against_the_adjusted_close(self, app):
        day = str(TRUE["2025-03"].pct_change().idxmax().date())  # whose rise hides it
        columns = {"adj_close": TRUE, "close": traded(1.01, day), "split": on(day, 1.01)}
        load(app, **columns, dividend=on("2025-02-04", 1))
        assert actions(app)[0] == ("AAA", "2025-02-04", None, 1)

    def test_a_file_whose_dividend_alone_was_corrected_is_new(self, app):
        for amount in 1, 2:
            text = pd.DataFrame({"adj_close": TRUE, "dividend": on(EX_DAY, amount)}).to_csv()
            app("import prices", app.file(text, "AAA.csv"))
        assert actions(app) == [("AAA", EX_DAY, None, 2)]

    @pytest.mark.parametrize("saved_anew", ["", "\n\n"])
    def test_a_file_that_an_earlier_release_read_gives_only_its_actions(
        self, app, monkeypatch, saved_anew
    ):
        columns = {"close": traded(2), "dividend": on("2025-04-01", 1), "split": on(EX_DAY, 2)}
        file = app.file(pd.DataFrame(columns).to_csv(), "AAA.csv")
        with monkeypatch.context() as earlier:
            whole = Contents.__str__
            earlier.setattr(Contents, "__str__", lambda self: whole(self).partition("\n")[0])
            earlier.setattr("allocator.store.imports.series.actions_beside", lambda *_, **__: [])
            app("import prices", file)
        app.session.run("UPDATE known_files SET has_actions = false")
        load(app, close=TRUE["2025-04"].mask(lambda x: x.index == "2025-04-30", 60))
        corrected = app.returns("AAA")["2025-04"]
        file.write_text(file.read_text() + saved_anew)
        assert "Only actions are added" in app("import prices", file).out
        assert (len(actions(app)), suspects(app)) == (2, [])
        assert app.returns("AAA")["2025-04"] == corrected
        assert "already imported" in app("import prices", file).out


class TestPlainCloses:
    @pytest.mark.parametrize("ratio", [1.5, 2, 2.5, 0.5])
    def test_a_step_with_no_split_on_record_is_questioned(self, app, ratio):
        assert "Suspect" in load(app, close=traded(ratio)).err
        assert suspects(app) == ["2025-03"]

    @pytest.mark.parametrize("ratio", [1.25, 1.5, 20, 0.1])
    @pytest.mark.parametrize("split_first", [True, False])
    def test_a_split_settles_it_in_either_order(self, app, ratio, split_first):
        steps = [lambda: split(app, ratio), lambda: load(app, close=traded(ratio))]
        for step in steps if split_first else steps[::-1]:
            step()
        assert_true_returns(app)
        assert "Nothing changed" in load(app, "--again", close=traded(ratio)).out

    @pytest.mark.parametrize("day", [EX_DAY, "2025-03-03", "2025-03-31"])
    @pytest.mark.parametrize("overlap", [0, 1, 15])
    def test_downloads_that_meet_at_the_split(self, app, day, overlap):
        closes, row = traded(2, day), TRUE.index.get_loc(day)
        split(app, 2, day)
        load(app, close=closes.iloc[:row])
        load(app, close=closes.iloc[row - overlap : row + 1])
        load(app, close=closes.iloc[row + 1 - overlap :])
        assert_true_returns(app)
        load(app, adj_close=TRUE)
        assert_true_returns(app)

    def test_monthly_closes(self, app):
        ends = TRUE.groupby(TRUE.index.month).tail(1)
        load(app, close=traded(2)[ends.index])
        split(app, 2)
        assert app.returns("AAA")["2025-03"] == pytest.approx(ends.pct_change().iloc[2])

    def test_a_wrong_split_is_taken_back_or_undone_and_old_versions_stay(self, app):
        load(app, close=traded(2))
        before = app.returns("AAA")
        for take_back in undo_the_last, lambda app: split(app, 1):
            split(app, 2)
            take_back(app)
            assert (app.returns("AAA"), suspects(app)) == (before, ["2025-03"])
        query = "SELECT status FROM returns WHERE added_in = 1 AND month = :month"
        assert app.column(query, month=date(2025, 3, 1)) == ["suspect"]

    @pytest.mark.parametrize(("ratio", "day"), [(2, "2025-03-13"), (4, EX_DAY), (2, "2025-02-12")])
    def test_a_split_that_does_not_fit_the_step_settles_nothing(self, app, ratio, day):
        load(app, close=traded(2))
        split(app, ratio, day)
        assert suspects(app) == ["2025-03"]
        split(app, 2)
        assert_true_returns(app)

    def test_adjusted_prices_are_questioned_and_never_changed(self, app):
        load(app, adj_close=traded(2))
        before = app.returns("AAA")
        assert "Suspect" in split(app, 2).err
        assert (app.returns("AAA"), suspects(app)) == (before, ["2025-03"])
        split(app, 1)
        assert suspects(app) == []
