"""A step that the file's own columns show to be no return."""

import pytest

DAYS = ["2025-01-30", "2025-01-31", "2025-02-03", "2025-02-04", "2025-02-05", "2025-02-28"]
MONTH_ENDS = ["2024-12-31", "2025-01-31", "2025-02-28"]
HALVED = [100, 100, 101, 50, 51, 52]


def table(header, *columns, days=DAYS):
    rows = (",".join(map(str, row)) for row in zip(days, *columns, strict=True))
    return "\n".join([f"date,{header}", *rows])


def on_the_fourth(cell, otherwise=""):
    return [cell if day == "2025-02-04" else otherwise for day in DAYS]


def doubts(app):
    query = "SELECT to_char(month, 'YYYY-MM'), suspicion FROM returns WHERE status = 'suspect'"
    return dict(app.rows(f"{query} AND retired_in IS NULL"))


@pytest.mark.parametrize(
    ("kind", "text", "reason"),
    [
        ("prices", table("Adj Close,Stock Splits", HALVED, on_the_fourth(2, 0)), "split of 2 for"),
        ("prices", table("adj_close,split", HALVED, on_the_fourth("2:1")), "-50% on 2025-02-04"),
        ("prices", table("adj_close,split", HALVED[::-1], on_the_fourth("2/1")), "+102%"),
        ("prices", table("adj_close,split", HALVED, [1, 1, 1, 1, 2, 1]), "split of 2"),
        (
            "prices",
            table("adj_close,splitFactor", [90, 90, 90, 72, 73, 74], on_the_fourth(1.25, 1)),
            "split of 1.25",
        ),
        ("prices", table("adj_close,split", [9, 9, 95], ["", "", "1:10"], days=MONTH_ENDS), "0.1"),
        ("returns", table("return,split", ["1%", "2%", "-66%"], [0, 0, 3], days=MONTH_ENDS), "3"),
        (
            "prices",
            table("adj_close,ccy", [9, 9, 7], ["CAD", "CAD", "USD"], days=MONTH_ENDS),
            "CAD",
        ),
        ("prices", table("close,ccy", [9, 9, 0.1], ["GBp", "GBp", "GBP"], days=MONTH_ENDS), "GBX"),
    ],
)
def test_the_month_is_suspect(app, kind, text, reason):
    app.load(kind, text, "--symbol AAA")
    assert list(doubts(app)) == ["2025-02"]
    assert reason in doubts(app)["2025-02"]


@pytest.mark.parametrize(
    "text",
    [
        table("adj_close,close,split", [50, 50, 51, 50, 51, 52], HALVED, on_the_fourth(2, 1)),
        table("adj_close,split", [50, 50, 50, 44, 45, 46], on_the_fourth(1.02, 1)),
        table("adj_close,split", HALVED, [0] * 6),
        table(
            "adj_close,close,ccy", [8, 9, 9], [8, 9, 0.09], ["GBp", "GBp", "GBP"], days=MONTH_ENDS
        ),
    ],
)
def test_prices_that_allow_for_it_are_believed(app, text):
    app.load("prices", text, "--symbol AAA")
    assert app.returns("AAA")["2025-02"] is not None
    assert not doubts(app)


def test_a_split_column_casts_doubt_on_a_stored_month_and_the_doubt_lasts(app):
    app.load("prices", table("adj_close", HALVED), "--symbol AAA")
    app.load("prices", table("adj_close,split", HALVED, on_the_fourth(2)), "--symbol AAA")
    app.load("prices", table("adj_close", HALVED), "--symbol AAA --again")
    assert list(doubts(app)) == ["2025-02"]


def test_bare_prices_can_be_declared_adjusted_even_afterwards(app):
    file = app.file(table("AAA,BBB", HALVED, range(10, 16)))
    assert "--adjusted" in app("import prices", file).err
    assert "looks like a split" in doubts(app)["2025-02"]
    assert "adjusted" not in app("import prices --adjusted", file).err
    assert not doubts(app)
    assert app.returns("AAA")["2025-02"] == -0.48
