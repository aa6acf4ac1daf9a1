"""However a clean table is dressed up, it gives the same rows or a question, never other rows."""

import csv
import io
import random

import pytest

from allocator.errors import InvalidInput

# For each kind: the headings by role, and the columns of the result that they give.
TABLES = {
    "constituents": ({"symbol": "Ticker"}, "symbol"),
    "sectors": ({"symbol": "Ticker", "sector": "Sector"}, "symbol sector"),
    "caps": ({"symbol": "Symbol", "cap": "Market Cap"}, "symbol cap"),
    "positions": ({"symbol": "Symbol", "quantity": "Qty"}, "symbol quantity"),
    "prices": ({"symbol": "Ticker", "date": "Date", "adj_close": "Adj Close"}, "symbol date price"),
}
TICKERS = ["AAA", "BB", "CCCC", "D", "EEE", "FGH", "BRK.B", "XYZ"]
KEYWORDS = ["RIC", "SYM", "CODE", "DATE", "STOCK", "TIC", "NAME", "LAST", "NOTE", "PAGE", "COUNT"]
UNKNOWN = ["Walor", "Nazwa", "Ilość", "Cena", "Dzień", "Branża", "Kolumna"]
TITLES = [
    ["Zestawienie"],
    ["A list of our own, in full"],
    ["Ticker", "SPY"],
    ["Symbol:", "SPX"],
    ["Stock", "-"],
    ["Liczba pozycji", "503"],
    [],
]
NOTES = [["Ceny są opóźnione"], ["Source: our own records"], ["End of report"], ["# checked"], []]
TOTALS = ["Total", "Razem", "Yhteensä", "Suma portfela", "TOTAL", ""]


def clean_rows(rng):
    symbols = rng.sample(TICKERS, rng.randint(2, 6)) + rng.sample(KEYWORDS, rng.randint(0, 3))
    rng.shuffle(symbols)
    return [
        {
            "symbol": symbol,
            "name": f"{rng.choice(['Total', 'Source', 'Alpha', 'Cash'])} {symbol.title()} Inc",
            "sector": rng.choice(["Energy", "Health Care", "IT"]),
            "date": rng.choice(["2024-03-27", "2024-03-28"]),
            "cap": rng.randint(1000, 99999),
            "quantity": rng.randint(1, 999),
            **dict.fromkeys(["close", "adj_close"], rng.randint(200, 9999) / 4),
        }
        for symbol in symbols
    ]


def dressed_up(rng, headings, rows):
    """The file's lines, and the flags that say all that its headings do not."""
    names = headings | rng.choice([{}, {"name": "Name"}, {"name": "Firma"}])
    names |= {"close": "Price"} if "quantity" in names else {}
    renamed = dict(zip(names, rng.sample(UNKNOWN, len(names)), strict=True))
    names |= {role: name for role, name in renamed.items() if rng.random() < 0.3}
    roles = rng.sample(list(names), len(names))
    body = [[row[role] for role in roles] for row in rows]
    summed = {role: sum(row[role] for row in rows) for role in ("cap", "quantity")}
    if summed.keys() & names.keys() and rng.random() < 0.6:
        total = summed | {rng.choice(["symbol", "name"]): rng.choice(TOTALS)}
        body.append([total.get(role, "") for role in roles])
    for _ in range(rng.randint(0, 2)):
        body.insert(rng.choice([len(body), rng.randint(0, len(body))]), rng.choice(NOTES))
    titles = rng.sample(TITLES, rng.randint(0, 3))
    lines = [*titles, [names[role] for role in roles], *body]
    if rng.random() < 0.3:  # as a spreadsheet saves it
        lines = [line + [""] * (len(roles) - len(line)) for line in lines]
    flags = {
        "column": [f"{role}={names[role]}" for role in headings],
        "header_row": len(titles) + 1,
    }
    return lines, flags


def cases(kind, count):
    headings, _ = TABLES[kind]
    for seed in range(count):
        rng = random.Random(f"{kind} {seed}")
        rows = clean_rows(rng)
        lines, flags = dressed_up(rng, headings, rows)
        text = io.StringIO()
        csv.writer(text, delimiter=rng.choice(",;\t")).writerows(lines)
        yield text.getvalue(), flags, sorted(tuple(row[role] for role in headings) for row in rows)


@pytest.mark.parametrize("kind", TABLES)
def test_the_same_rows_or_a_question_that_flags_answer(load, kind):
    for text, flags, expected in cases(kind, 30):
        try:
            result = load(kind, text)
        except InvalidInput:
            result = load(kind, text, **flags)
        assert sorted(result.rows(TABLES[kind][1])) == expected, text
        [tally] = result.reading.tallies
        assert tally.counts["read"] == len(expected), text
        assert tally.counts.total() == text.count("\n"), text
        blank = [line for line in text.splitlines() if not line.strip(',;\t"')]
        assert tally.counts["blank"] == len(blank), text
