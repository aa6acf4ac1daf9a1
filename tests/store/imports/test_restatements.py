"""Prices that arrive over the years, in many vintages."""

from itertools import pairwise

import numpy as np
import pytest

from allocator.market.calendars.calendar import trading_calendar
from allocator.market.calendars.months import Month

HEADER = "date,symbol,adj_close\n"


def prices(app, *rows, flags="", status=0):
    """Import rows such as "2024-11-29 100" for XYZ."""
    lines = (f"{day},XYZ,{price}\n" for day, price in map(str.split, rows))
    return app.load("prices", HEADER + "".join(lines), flags, status)


def suspects(app):
    return app.column(
        "SELECT to_char(month, 'YYYY-MM') FROM return_history WHERE status = 'suspect' ORDER BY 1"
    )


def test_a_split_between_imports_is_no_loss(app):
    prices(app, "2024-11-29 100", "2024-12-31 110")
    result = prices(app, "2024-12-31 55", "2025-01-31 60.5")
    assert app.returns("XYZ") == {"2024-11": None, "2024-12": 0.1, "2025-01": 0.1}
    assert not result.err


def test_an_import_without_overlap_is_linked_with_a_stored_warning(app):
    prices(app, "2024-11-29 100", "2024-12-31 110")
    assert "no day in common" in prices(app, "2025-01-31 121", "2025-02-28 121").err
    assert app.returns("XYZ")["2025-01"] == 0.1
    assert "XYZ (2025-01)" in app.value(
        "SELECT warnings[1] FROM import_history WHERE data_version = 2"
    )
    assert suspects(app) == []


@pytest.mark.parametrize("price", [60.5, 1100])
def test_an_unlinked_jump_like_a_split_is_suspect_until_an_overlap_mends_it(app, price):
    prices(app, "2024-11-29 100", "2024-12-31 110")
    prices(app, f"2025-01-31 {price}")
    assert suspects(app) == ["2025-01"]
    prices(app, f"2024-12-31 {price / 1.1}", f"2025-01-31 {price}")
    assert (app.returns("XYZ")["2025-01"], suspects(app)) == (0.1, [])


def test_completing_a_month_does_not_clear_the_doubt_about_its_start(app):
    prices(app, "2024-11-29 100", "2024-12-31 110")
    prices(app, "2025-01-02 55", "2025-01-15 56")
    prices(app, "2025-01-15 56", "2025-01-31 60.5")
    assert suspects(app) == ["2025-01"]


@pytest.mark.parametrize("rows", [["2024-12-31 110"], ["2024-11-29 100", "2024-12-31 110"]])
def test_correcting_a_spike_clears_both_of_its_months(app, rows):
    prices(app, "2024-11-29 100", "2024-12-31 11000", "2025-01-31 121")
    assert suspects(app) == ["2024-12", "2025-01"]
    prices(app, *rows)
    assert (suspects(app), app.returns("XYZ")["2025-01"]) == ([], 0.1)


def test_daily_files_without_overlap_keep_a_doubt_and_a_link(app):
    prices(app, "2024-09-30 100", "2024-10-28 101")
    prices(app, "2024-10-29 50.5")
    prices(app, "2024-10-30 51")
    assert suspects(app) == ["2024-10"]
    prices(app, "2024-09-30 50", "2024-10-30 51")
    prices(app, "2024-10-31 55")
    assert (suspects(app), app.returns("XYZ")["2024-10"]) == ([], 0.1)


def test_a_split_that_was_linked_in_mid_month_survives_an_unlinked_day(app):
    prices(app, "2024-09-30 100", "2024-10-15 104")
    prices(app, "2024-10-15 52", "2024-10-16 53")
    prices(app, "2024-10-31 55")
    assert (suspects(app), app.returns("XYZ")["2024-10"]) == ([], 0.1)


@pytest.mark.parametrize("scale", [1, 0.5])
def test_a_months_overlap_tells_a_corrected_close_from_a_split(app, scale):
    prices(app, "2024-09-30 100", "2024-10-01 101", "2024-10-31 220")
    rows = ("2024-10-01", 101), ("2024-10-31", 110), ("2024-11-29", 121)
    prices(app, *(f"{day} {price * scale}" for day, price in rows))
    assert app.returns("XYZ") == {"2024-09": None, "2024-10": 0.1, "2024-11": 0.1}


def test_a_correction_that_cannot_be_told_from_a_split_is_pointed_out(app):
    prices(app, "2024-09-30 100", "2024-10-01 101", "2024-10-30 101", "2024-10-31 220")
    assert "import from a month earlier" in prices(app, "2024-10-30 101", "2024-10-31 110").err


def test_older_history_joins_at_the_front(app):
    prices(app, "2024-12-16 54", "2024-12-31 55", "2025-01-31 60.5")
    result = prices(app, "2024-10-31 80", "2024-11-29 100", "2024-12-16 108")
    assert app.returns("XYZ") == {"2024-10": None, "2024-11": 0.25, "2024-12": 0.1, "2025-01": 0.1}
    assert not result.err


def test_a_correction_is_a_new_version_and_the_old_one_stays(app):
    prices(app, "2024-11-29 100", "2024-12-31 110", "2025-01-31 132")
    assert "restated" in prices(app, "2024-11-29 100", "2024-12-31 120", "2025-01-31 132").err
    assert app.returns("XYZ") == {"2024-11": None, "2024-12": 0.2, "2025-01": 0.1}
    old = app.column("SELECT total_return FROM returns WHERE retired_in = 2 ORDER BY month")
    assert old == pytest.approx([0.1, 0.2])


@pytest.mark.parametrize("rows", [["2024-12-31 120"], ["2024-11-29 100", "2024-12-31 120"]])
def test_a_corrected_last_price_mends_the_next_month_too(app, rows):
    prices(app, "2024-11-29 100", "2024-12-31 110", "2025-01-31 132")
    prices(app, *rows)
    assert app.returns("XYZ") == {"2024-11": None, "2024-12": 0.2, "2025-01": 0.1}


def test_a_late_dividend_changes_only_its_own_month(app):
    prices(app, "2024-10-31 100", "2024-11-29 100", "2024-12-31 110", "2025-01-31 121")
    assert "read as rescaled" in prices(app, "2024-11-29 88", "2024-12-31 110").err
    assert app.returns("XYZ") == {"2024-10": None, "2024-11": 0, "2024-12": 0.25, "2025-01": 0.1}


def test_an_old_file_does_not_undo_a_correction_unless_asked(app):
    old = app.file(HEADER + "2024-11-29,XYZ,100\n2024-12-31,XYZ,110\n")
    app("import prices", old)
    prices(app, "2024-11-29 100", "2024-12-31 120")
    assert "already imported" in app("import prices", old).out
    assert app.returns("XYZ")["2024-12"] == 0.2
    app("import prices --again", old)
    assert app.returns("XYZ")["2024-12"] == 0.1


@pytest.mark.parametrize(
    ("day", "today"), [("15", "2025-01-15"), ("28", "2025-01-29"), ("15", "2025-02-03")]
)
def test_a_partial_month_is_no_close_until_the_next_import(app, day, today):
    closed = "SELECT is_close FROM return_history WHERE month = '2025-01-01'"
    app.set_clock(f"{today}T23:00")
    prices(app, "2024-12-31 100", f"2025-01-{day} 105")
    assert app.value(closed) is False
    app.set_clock("2025-02-03T23:00")
    assert not prices(app, f"2025-01-{day} 52.5", "2025-01-31 55").err
    assert (app.value(closed), app.returns("XYZ")["2025-01"]) == (True, 0.1)


def test_a_partial_month_never_replaces_its_close(app):
    prices(app, "2024-12-31 100", "2025-01-31 110")
    prices(app, "2024-12-31 100", "2025-01-15 90")
    assert app.returns("XYZ")["2025-01"] == 0.1


@pytest.mark.parametrize(("day", "after"), [("24", 0.1), ("23", None)])
def test_a_close_lies_within_seven_days_of_the_last_trading_day(app, day, after):
    prices(app, "2024-12-31 100", f"2025-01-{day} 110", "2025-02-28 121")
    assert app.returns("XYZ") == {"2024-12": None, "2025-01": 0.1, "2025-02": after}


def test_a_gap_is_never_filled(app):
    prices(app, "2024-11-29 100", "2025-01-31 121")
    assert app.returns("XYZ") == {"2024-11": None, "2025-01": None}
    assert "gap,XYZ,2024-12-01" in app("data check --format csv").out
    prices(app, "2024-11-29 50", "2024-12-31 55")
    assert app.returns("XYZ") == {"2024-11": None, "2024-12": 0.1, "2025-01": 0.1}


@pytest.mark.parametrize("kind", ["prices", "returns"])
@pytest.mark.parametrize("seed", range(4))
def test_any_overlapping_cuts_at_any_scales_give_the_true_returns(app, seed, kind):
    chance = np.random.default_rng(seed)
    months = Month.parse("2024-01").through(Month.parse("2024-12"))
    days = [day for month in months for day in trading_calendar("NYSE").sessions(month)]
    daily = chance.normal(0, 0.01, len(days))
    levels = 100 * np.cumprod(1 + daily)
    cuts = [0, *sorted(chance.choice(range(5, len(days) - 5, 5), 6, replace=False)), len(days) - 1]
    pieces = [range(max(0, a - chance.integers(0, 30)), b + 1) for a, b in pairwise(cuts)]
    for piece in pieces:
        scale = chance.uniform(0.1, 10)
        if kind == "prices":
            prices(app, *(f"{days[n]} {levels[n] * scale}" for n in piece))
        else:
            rows = "".join(f"{days[n]},XYZ,{daily[n]}\n" for n in piece)
            app.load("returns", f"date,symbol,return\n{rows}", "--units fraction")
    closes = list({Month.of(day): level for day, level in zip(days, levels, strict=True)}.values())
    assert list(app.returns("XYZ").values())[-11:] == pytest.approx(
        np.diff(closes) / closes[:-1], abs=1e-8
    )


def test_daily_returns_with_a_hole_are_suspect(app):
    days = trading_calendar("NYSE").sessions(Month.parse("2024-01"))
    rows = "".join(f"{day},XYZ,0.001\n" for day in days[:8] + days[14:])
    app.load("returns", f"date,symbol,return\n{rows}", "--units fraction")
    assert suspects(app) == ["2024-01"]


def test_an_overnight_halving_of_a_plain_close_is_suspect(app):
    rows = "2024-05-31,100\n2024-06-06,102\n2024-06-07,51.5\n2024-06-28,53\n"
    assert "dividends" in app.load("prices", f"date,close\n{rows}", "--symbol XYZ").err
    assert suspects(app) == ["2024-06"]


def test_a_split_between_two_files_of_one_import_is_suspect(app):
    first = app.file(HEADER + "2024-11-29,XYZ,100\n2024-12-31,XYZ,110\n")
    app("import prices", first, app.file(HEADER + "2025-01-31,XYZ,60.5\n2025-02-28,XYZ,61\n"))
    assert suspects(app) == ["2025-01"]


class TestGates:
    def test_the_bounds_themselves_pass(self, app):
        prices(
            app,
            "2024-09-30 10",
            "2024-10-31 40",
            "2024-11-29 4",
            "2024-12-31 16.1",
            "2025-01-31 1.6",
        )
        assert suspects(app) == ["2024-12", "2025-01"]

    def test_a_flat_price_is_suspect_from_its_third_month_across_imports(self, app):
        prices(app, "2024-09-30 5", "2024-10-31 5", "2024-11-29 5")
        assert suspects(app) == []
        prices(app, "2024-11-29 5", "2024-12-31 5", "2025-01-31 5")
        assert suspects(app) == ["2024-12", "2025-01"]
        prices(app, "2024-09-30 4", "2024-10-31 5")
        assert suspects(app) == ["2025-01"]

    def test_a_verdict_stands_until_the_value_changes(self, app):
        prices(app, "2024-11-29 1", "2024-12-31 5")
        assert "XYZ 2024-12 (+400.0%) accepted" in app("data accept xyz --reason takeover").out
        prices(app, "2024-11-29 2", "2024-12-31 10", "2025-01-31 11")
        assert suspects(app) == []
        prices(app, "2024-11-29 2", "2024-12-31 12", "2025-01-31 11")
        assert suspects(app) == ["2024-12"]

    def test_rounding_does_not_cancel_a_verdict(self, app):
        prices(app, "2024-11-29 10.37", "2024-12-31 25.13")
        app("data reject XYZ --month 2024-12")
        prices(app, "2024-11-29 10.30", "2024-12-31 24.95")
        assert app.value("SELECT status FROM return_history WHERE total_return > 1") == "rejected"
        assert "verdict" in prices(app, "2024-11-29 10.30", "2024-12-31 12").err

    def test_reviewing_nothing_is_an_error(self, app):
        prices(app, "2024-11-29 1", "2024-12-31 2")
        assert "no suspect" in app("data reject XYZ", status=1).err


class TestAllOrNothing:
    def test_a_conflict_names_both_rows_and_stores_nothing(self, app):
        rows = "2024-11-29,AAA,1\n2024-11-29,XYZ,100\n2024-12-31,XYZ,110\n2024-11-29,XYZ,101\n"
        error = app.load("prices", HEADER + rows, status=1).err
        assert "line 3" in error
        assert "line 5" in error
        assert app.value("SELECT count(*) FROM securities") == 0

    def test_a_repeated_row_is_harmless(self, app):
        prices(app, "2024-11-29 100", "2024-12-31 110", "2024-11-29 100")
        assert app.returns("XYZ")["2024-12"] == 0.1

    def test_a_bad_file_undoes_the_good_one_before_it(self, app):
        good, bad = (app.file(HEADER + f"2024-11-29,{s},{p}\n") for s, p in (("A", 1), ("B", -1)))
        assert bad.name in app("import prices", good, bad, status=1).err
        assert app.value("SELECT count(*) FROM imports") == 0

    def test_a_dry_run_tells_all_and_stores_nothing(self, app):
        assert (
            "Months of returns: 2 new"
            in prices(app, "2024-11-29 100", "2024-12-31 110", flags="--dry-run").out
        )
        assert app.rows("SELECT 1 FROM imports UNION SELECT 1 FROM securities") == []

    def test_the_same_data_spelled_anew_changes_nothing(self, app):
        prices(app, "2024-11-29 100", "2024-12-31 110")
        assert "Nothing changed" in prices(app, "2024-12-31 110.0", "2024-11-29 100.0").out

    def test_the_demos_names_are_kept_for_it(self, app):
        assert "demo" in app.load("prices", HEADER + "2024-11-29,DEMO:001,1\n", status=1).err


def with_raw(app, *rows):
    """Rows such as "2024-11-29 100 102", with the adjusted and the unadjusted close."""
    lines = (f"{day},XYZ,{price},{raw}\n" for day, price, raw in map(str.split, rows))
    return app.load("prices", "date,symbol,adj_close,close\n" + "".join(lines))


@pytest.mark.parametrize("dividend", [1, 0.99])
@pytest.mark.parametrize("wrong", [113, 121, 220, 11000, 1.1])
def test_a_close_whose_unadjusted_price_changed_too_was_corrected(app, wrong, dividend):
    with_raw(app, "2024-07-31 100 100", f"2024-08-30 {wrong} {wrong}")
    days = ("08-21", 104), ("08-22", 105), ("08-30", 110), ("09-30", 121)
    with_raw(app, *(f"2024-{day} {price * dividend} {price}" for day, price in days))
    assert app.returns("XYZ") == {"2024-07": None, "2024-08": 0.1, "2024-09": 0.1}
    assert suspects(app) == []


@pytest.mark.parametrize("raw", [110, 55], ids=["as traded", "adjusted for splits"])
def test_a_split_is_no_correction_whatever_the_plain_close_does(app, raw):
    with_raw(app, "2024-07-31 100 100", "2024-08-30 110 110")
    assert not with_raw(app, f"2024-08-30 55 {raw}", "2024-09-30 60.5 60.5").err
    assert app.returns("XYZ") == {"2024-07": None, "2024-08": 0.1, "2024-09": 0.1}


@pytest.mark.parametrize("wrong", [100, 121, 220])
def test_a_changed_close_with_no_evidence_is_suspect_until_a_longer_import(app, wrong):
    prices(app, "2024-07-31 100", f"2024-08-30 {wrong}")
    prices(app, "2024-08-21 104", "2024-08-22 105", "2024-08-30 110", "2024-09-30 121")
    assert suspects(app) == ["2024-08"]
    prices(app, "2024-07-31 100", "2024-08-30 110")
    assert (suspects(app), app.returns("XYZ")["2024-08"]) == ([], 0.1)


def test_a_longer_import_also_clears_a_large_dividend(app):
    prices(app, "2024-07-31 100", "2024-08-30 110")
    prices(app, "2024-08-30 99", "2024-09-30 100")
    assert suspects(app) == ["2024-08"]
    prices(app, "2024-07-31 90", "2024-08-30 99")
    assert (suspects(app), app.returns("XYZ")["2024-08"]) == ([], 0.1)
