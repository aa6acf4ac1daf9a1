"""Ticker changes, reused tickers, delistings and vendors' permanent ids."""

from itertools import permutations

import pytest

DAYS = ["2024-01-31", "2024-02-29", "2024-03-28", "2024-04-30", "2024-05-31", "2024-06-28"]
RISING = [100, 110, 121, 133.1, 146.41, 161.051]


def prices(symbol, months=slice(None), values=RISING):
    rows = zip(DAYS[months], values[months], strict=True)
    return "prices", "date,symbol,adj_close\n" + "".join(f"{d},{symbol},{p}\n" for d, p in rows)


def histories(app):
    """Each security's months, as "symbol return"."""
    return sorted(
        app.column(
            """SELECT string_agg(concat_ws(' ', symbol, round(CAST(total_return AS numeric), 2)),
                                 ', ' ORDER BY month)
               FROM return_history GROUP BY security_id"""
        )
    )


RENAME = "symbols", "old,new,date\nOLD,NEW,2024-04-10\n"
ONE_HISTORY = ["OLD, OLD 0.10, OLD 0.10, NEW 0.10, NEW 0.10, NEW 0.10"]


@pytest.mark.parametrize("new_months", [slice(None), slice(3, None)], ids=["refiled", "continued"])
@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_a_ticker_change_keeps_one_history_in_any_order_of_imports(app, order, new_months):
    files = prices("OLD", slice(3)), prices("NEW", new_months), RENAME
    for place in order:
        app.load(*files[place])
    assert histories(app) == ONE_HISTORY


def test_a_ticker_change_can_be_repeated_and_its_date_corrected(app):
    app.load(*prices("OLD"))
    app.load("symbols", "old,new,date\nOLD,NEW,2024-02-10\n")
    app.load(*RENAME)
    assert histories(app) == ONE_HISTORY
    assert "Nothing changed" in app.load(*RENAME).out


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_two_changes_in_turn(app, order):
    app.load(*prices("C"))
    app.load(*prices("A", slice(2)))
    for place in order:
        app.load("symbols", "old,new,date\n" + ["A,B,2024-03-01\n", "B,C,2024-05-01\n"][place])
    assert histories(app) == ["A, A 0.10, B 0.10, B 0.10, C 0.10, C 0.10"]


def test_two_companies_can_swap_tickers(app):
    flat = [50, 51, 52, 53, 54, 55]
    app.load(*prices("A", slice(3)))
    app.load(*prices("B", slice(3), flat))
    app.load("symbols", "old,new,date\nA,B,2024-04-10\nB,A,2024-04-10\n")
    app.load(*prices("B", slice(3, None)))
    assert histories(app) == ["A, A 0.10, A 0.10, B 0.10, B 0.10, B 0.10", "B, B 0.02, B 0.02"]


def test_taking_over_a_strangers_ticker_does_not_take_its_past(app):
    app.load(*prices("OLD", slice(3)))
    app.load(*prices("NEW", values=[7, 14, 7, *RISING[3:]]))
    app.load(*RENAME)
    assert histories(app) == ["NEW, NEW 1.00, NEW -0.50", *ONE_HISTORY]


@pytest.mark.parametrize("also", ["", "THIRD,OLD,2024-03-01\n"])
def test_a_change_that_would_mix_two_refiled_histories_is_refused(app, also):
    app.load(*prices("OLD", values=[7, 14, 7, 8, 9, 7]))
    app.load(*prices("NEW"))
    before = histories(app)
    result = app.load("symbols", f"old,new,date\nOLD,NEW,2024-03-01\n{also}", status=1)
    assert "newest ticker" in result.err
    assert histories(app) == before


def test_a_company_can_change_its_ticker_back_and_forth(app):
    changes = "old,new,date\nA,B,2024-02-01\nB,A,2024-03-01\nA,B,2024-05-01\n"
    app.load(*prices("A", slice(1)))
    app.load("symbols", changes)
    app.load(*prices("B"))
    assert "Nothing changed" in app.load("symbols", changes).out
    assert histories(app) == ["A, B 0.10, A 0.10, A 0.10, B 0.10, B 0.10"]


TWO_COMPANIES = ["X, X 0.10, X 0.10", "X, X 0.10, X 0.10"]


@pytest.mark.parametrize("declared_first", [True, False])
@pytest.mark.parametrize(
    "declaration",
    [
        ("delistings", "symbol,date,delisting_return\nX,2024-03-28,-0.3\n", "--units fraction"),
        ("symbols", "id,symbol,start,end\na,X,2020-01-01,2024-04-01\nb,X,2024-04-01,\n"),
        ("symbols", "id,symbol,start,end\nb,X,2024-04-01,\n"),
    ],
    ids=["delisting", "both listings", "the later listing"],
)
def test_a_reused_ticker_does_not_join_two_histories(app, declaration, declared_first):
    for file in [declaration, prices("X")][:: 1 if declared_first else -1]:
        app.load(*file)
    assert histories(app) == TWO_COMPANIES


def test_a_delistings_date_can_be_corrected(app):
    app.load(*prices("X"))
    for day in DAYS[2], DAYS[5]:
        app.load("delistings", f"symbol,date,delisting_return\nX,{day},-30%\n")
    assert histories(app) == ["X, X 0.10, X 0.10, X 0.10, X 0.10, X 0.10"]
    assert app.rows("SELECT day::text FROM delistings WHERE retired_in IS NULL") == [(DAYS[5],)]


def crsp(*rows):
    lines = (
        f"{permno},{DAYS[n].replace('-', '')},{ticker},10,{r},,1\n" for permno, n, ticker, r in rows
    )
    return "returns", "PERMNO,date,TICKER,PRC,RET,DLRET,SHROUT\n" + "".join(lines)


@pytest.mark.parametrize("together", [True, False, "reversed"])
def test_permnos_tell_changes_from_reuse(app, together):
    early = [(1, 0, "X", 0.01), (1, 1, "X", 0.02), (1, 2, "Y", 0.03)]
    late = [(1, 3, "Y", 0.04), (2, 3, "X", 0.05), (2, 4, "X", 0.06)]
    for rows in {True: [early + late], False: [early, late], "reversed": [late, early]}[together]:
        app.load(*crsp(*rows))
    assert histories(app) == ["X 0.01, X 0.02, Y 0.03, Y 0.04", "X 0.05, X 0.06"]


def test_share_classes_with_one_ticker_stay_apart(app):
    for months in (0, 1), (2, 3):
        app.load(*crsp(*((permno, n, "BRK", permno / 100) for permno in (2, 1) for n in months)))
    assert histories(app) == [", ".join(["BRK 0.01"] * 4), ", ".join(["BRK~2 0.02"] * 4)]


@pytest.mark.parametrize("members_first", [True, False])
@pytest.mark.parametrize(
    "members", ["symbol,start,end\nX,2020-01-02,\n", "permno,start,ending\n1,02jan2020,\n"]
)
def test_membership_meets_permno_returns(app, members, members_first):
    files = [("constituents", members, "--index i"), crsp((1, 0, "X", 0.01), (1, 1, "X", 0.02))]
    for file in files[:: 1 if members_first else -1]:
        app.load(*file)
    assert app.rows(
        """SELECT DISTINCT first_day::text, symbol
           FROM constituents LEFT JOIN return_history USING (security_id)
           WHERE retired_in IS NULL"""
    ) == [("2020-01-02", "X")]


def test_a_member_that_takes_a_ticker_in_mid_month_is_the_new_holder(app):
    app.load(*crsp((1, 0, "X", 0.01), (1, 1, "Y", 0.01), (2, 0, "Z", 0.02), (2, 1, "X", 0.02)))
    app.load("constituents", "symbol,start,end\nX,2024-02-05,\n", "--index i")
    member = "SELECT external_id FROM constituents JOIN securities ON id = security_id"
    assert app.column(member) == ["PERMNO~2"]


def test_spellings_of_a_share_class_meet(app):
    app.load(*prices("brk-b"))
    app.load("constituents", "symbol,start,end\nBRK/B,2020-01-02,\n", "--index i")
    app.load("sectors", "symbol,sector\nBRK.B,Financials\n")
    assert app.column("SELECT symbol FROM symbols") == ["BRK.B"]


def test_conflicting_facts_are_refused_by_row(app):
    error = app.load("sectors", "symbol,sector\nA,Energy\nB,Energy\nA,Utilities\n", status=1).err
    assert "line 2" in error
    assert "line 4" in error


class TestMembership:
    NAMES = "symbol\n" + "".join(f"N{n}\n" for n in range(20))

    def spells(self, app):
        query = """SELECT symbol, c.first_day::text, nullif(c.end_day, '9999-12-31')::text
                   FROM constituents c JOIN symbols USING (security_id)
                   WHERE c.retired_in IS NULL"""
        return sorted(app.rows(query))

    @pytest.mark.parametrize(
        "files",
        [
            ["symbol,start,end\nA,2020-01-02,2021-01-04\nB,2020-01-02,\nC,2021-01-04,\n"],
            ['date,tickers\n2020-01-02,"A,B"\n2021-01-04,"B,C"\n'],
            ['date,tickers\n2020-01-02,"A,B"\n', "date,add,remove\n2021-01-04,C,A\n"],
        ],
        ids=["intervals", "snapshots", "change log"],
    )
    def test_every_form_gives_the_same_spells(self, app, files):
        for text in files:
            app.load("constituents", text, "--index I")
        assert self.spells(app) == [
            ("A", "2020-01-02", "2021-01-04"),
            ("B", "2020-01-02", None),
            ("C", "2021-01-04", None),
        ]

    @pytest.mark.parametrize("order", [1, -1])
    def test_a_list_reaches_back_through_a_change_log(self, app, order):
        files = [
            ("symbol\nA\nB\n", "--as-of 2025-06-02"),
            ("date,add,remove\n2024-01-02,X,\n2024-06-03,B,X\n", ""),
        ]
        for text, flags in files[::order]:
            app.load("constituents", text, f"--index i {flags}")
        assert self.spells(app) == [
            ("A", "2024-01-02", None),
            ("B", "2024-06-03", None),
            ("X", "2024-01-02", "2024-06-03"),
        ]

    def test_an_undated_list_is_news_on_another_day(self, app):
        for day, name in ("08-01", "A"), ("09-02", "B"), ("10-01", "A"), ("10-01", "A"):
            app.set_clock(f"2025-{day}T15:00")
            result = app("import constituents --index i", app.file(f"symbol\n{name}\n", "list.csv"))
        assert "Nothing changed" in result.out
        assert ("A", "2025-10-01", None) in self.spells(app)

    def test_an_announced_change_waits_for_its_day(self, app):
        app.load("constituents", "symbol\nA\n", "--index i")
        app.load("constituents", "date,add,remove\n2025-11-03,B,A\n", "--index i")
        assert self.spells(app) == [("A", "2025-10-01", "2025-11-03"), ("B", "2025-11-03", None)]
        far = app.load("constituents", "date,add\n2052-11-03,C\n", "--index i", status=1)
        assert "more than a year" in far.err

    def test_a_list_that_is_cut_short_is_refused(self, app):
        app.load("constituents", self.NAMES, "--index i --as-of 2024-01-02")
        assert (
            "--replace" in app.load("constituents", "symbol\nN1\nN2\n", "--index i", status=1).err
        )
        app.load("constituents", "symbol\nN1\nN2\n", "--index i --replace")
        assert self.spells(app) == [("N1", "2025-10-01", None), ("N2", "2025-10-01", None)]

    def test_members_that_a_file_of_intervals_omits_are_reported(self, app):
        app.load("constituents", "symbol,start,end\nA,2020-01-02,\nB,2020-01-02,\n", "--index i")
        result = app.load("constituents", "symbol,start,end\nA,2020-01-02,\n", "--index i")
        assert "still members (--replace drops them): B." in result.err
