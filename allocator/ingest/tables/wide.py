"""Layouts in which the header names securities or dates, so that a row holds many records."""

import re
from dataclasses import replace
from itertools import pairwise, zip_longest

import numpy as np
import pyarrow as pa

from allocator.ingest.formats.grid import Grid, Row
from allocator.ingest.spelling.codes import code_and_field
from allocator.ingest.spelling.dates import is_date
from allocator.ingest.spelling.month_names import month_named
from allocator.ingest.spelling.numbers import MARKS, parse_numbers
from allocator.ingest.tables.columns import (
    FIELD_ROLES,
    IGNORE,
    NAMES,
    Form,
    is_named,
    normal,
    role_marked,
)
from allocator.ingest.tables.layout import Layout, Record, is_labelled_title
from allocator.ingest.tables.shapes import (
    cell_at,
    filled,
    has_values,
    is_ticker,
    trimmed,
    type_of,
)

_FIELDS = (*FIELD_ROLES, "split", "dividend", "other_field")
_HEADER_ROWS = 4
_MOST_LABELS = 12  # columns before the dates
_KINDS_WITH_PERMNOS = ("prices", "returns", "caps", "constituents")
_IDENTIFIED = Form("symbol|permno")
# LOW and OPEN are tickers, but these words show that the columns are not securities.
_NEVER_TICKERS = {"high", "symbol", "ticker", "permno", "gvkey", "trfm", "trfd", "iid", "retx"} | {
    name
    for role in (*_FIELDS, "crsp_price", "crsp_cap", "shrout", "divisor", "shares_outstanding")
    for name in NAMES[role]
    if len(name) > 4 and name not in ("price", "level", "dividend", "dividends", "split")
}
_NO_SERIES = ("", "#ERROR", "year", "month", "Year", "Month")
_HUGE = r"\d{10,}(\.\d*)?|\d\.?\d*[eE]\+?(09|1\d)"  # as assets or volumes are, and no price is
_FRENCH_PORTFOLIO = re.compile(r"(Lo|Med|Hi|Qnt|Dec) \d+|(SMALL|BIG|ME\d+) \w+|<=? 0")


def stacked_layout(grid: Grid) -> Layout | None:
    """A row of fields and a row of tickers, in either order, as yfinance and Bloomberg write."""
    above, dates = _rows_above_dates(grid.head)
    field_rows = [row for row in above if _is_field_row(row[1][dates + 1 :])]
    ticker_rows = [row for row in above if _is_ticker_row(row[1][dates:])]
    if not (field_rows and ticker_rows):
        return None
    fields_line, fields = field_rows[-1]
    tickers_line, tickers = max(ticker_rows, key=lambda row: len(set(row[1])))
    if tickers_line > fields_line and not tickers[dates] and len(set(fields)) == len(fields):
        return None  # more likely a row of units
    # A merged or sparse cell stands for the columns to its right.
    symbols: list[str] = []
    header: list[str] = []
    for symbol, field in zip_longest(trimmed(tickers), trimmed(fields), fillvalue=""):
        symbols.append(symbol or "".join(symbols[-1:]))
        header.append(field or ("".join(header[-1:]) if symbol else ""))
    upper, lower = sorted((fields_line, tickers_line))
    empty = Layout(header, upper, _first_data_line(grid, lower), [], wide=True)
    return _by_symbol(empty, symbols, header, dates)


def symbols_across(kind: str, grid: Grid, given: int | None) -> Layout | None:
    """Dates down the side, and a column for each symbol."""
    above, dates = _rows_above_dates(grid.head)
    headers = [(line, trimmed(cells)) for line, cells in above if any(_beside(cells, dates))]
    if not (headers := [row for row in headers if given in (None, row[0])]):
        return None
    line, header = _header_among(headers, dates)
    empty = Layout(header, line, _first_data_line(grid, line), [], wide=True)
    names = {n: x for n, x in enumerate(header) if n != dates and x not in _NO_SERIES}
    names = {n: name for n, name in names.items() if role_marked(name) != IGNORE}
    indices = {n: name for n, name in names.items() if is_named(name, "index_return")}
    if indices and kind in ("returns", "factors"):
        returns: list[Record] = [
            {"symbol": v, "date": dates, "value": n} for n, v in indices.items()
        ]
        others = [name for n, name in names.items() if n not in indices]
        return replace(empty, records=returns, fields=others)
    are_fields = indices or _NEVER_TICKERS & set(map(normal, names.values()))
    if are_fields or not names or _has_unnamed_values(grid, line, dates):
        return None
    symbols, fields = zip(*map(_symbol_and_field, header), strict=True)
    # Datastream heads its other fields with words that we need not know.
    is_datastream = any(name.endswith(" - TOT RETURN IND") for name in names.values())
    if is_datastream or all(fields[n] for n in names):
        return _by_symbol(empty, list(symbols), list(fields), dates)
    others_above = (cells for at, cells in above if at != line and not is_labelled_title(cells))
    names = {n: code_and_field(name)[0] for n, name in names.items()}
    first = next((cells for at, cells in grid.head if at >= empty.first_line), [])
    values = [cell_at(first, n) for n in names]
    if (
        any(_names_fields(_beside(cells, dates)) for cells in others_above)
        or not all(_could_name_a_series(name, kind) for name in names.values())
        or (kind in ("prices", "benchmarks") and any(re.fullmatch(_HUGE, x) for x in values))
        or (
            kind == "prices" and not given and _may_be_fields(names, values, cell_at(header, dates))
        )
    ):
        return None
    are_permnos = all(re.fullmatch(r"[1-9]\d{4}", name) for name in names.values())
    key = "permno" if are_permnos and kind in _KINDS_WITH_PERMNOS else "symbol"
    records: list[Record] = [{key: name, "date": dates, "value": n} for n, name in names.items()]
    return replace(empty, records=records) if dates < len(header) else None


def members_across(grid: Grid, given: int | None) -> Layout | None:
    """Dates down the side, and a column of ones and zeros for each symbol."""
    layout = symbols_across("constituents", grid, given)
    if layout is None or "value" not in layout.records[0]:
        return None
    rows = [cells for line, cells in grid.head if line >= layout.first_line][:10]
    values = [cell_at(cells, int(record["value"])) for cells in rows for record in layout.records]
    # Not Y, N, T or F, which are tickers in a log of changes.
    flags = [bool(re.fullmatch(r"(?i)[01]([.,]0)?|true|false", value)) for value in values if value]
    if 2 * sum(flags) <= len(flags):  # a majority will do: a stray cell is refused later
        return None
    records = [
        {"is_member" if role == "value" else role: place for role, place in record.items()}
        for record in layout.records
    ]
    return replace(layout, records=records)


def dates_across(grid: Grid) -> Layout | None:
    """Symbols down the side, and a column for each date."""
    for line, cells in grid.head:
        header = trimmed(cells)
        roles = _IDENTIFIED.match(header[:_MOST_LABELS]) or ({} if header[0] else {"symbol": 0})
        dates = [n for n, cell in enumerate(header) if is_date(cell)] if roles else []
        if dates and dates == list(range(dates[0], len(header))):
            records: list[Record] = [{**roles, "date": header[n], "value": n} for n in dates]
            return Layout(header, line, line + 1, records, wide=True) if len(dates) > 1 else None
    return None


def months_across(grid: Grid) -> Layout | None:
    """Years down the side, and a column for each month, as on a fund's fact sheet."""
    for (line, header), (_, below) in pairwise(grid.head):
        for years, cell in enumerate(below[: max(len(header) - 12, 0)][:_MOST_LABELS]):
            months = (month_named(name.lower()) for name in header[years + 1 : years + 13])
            if re.fullmatch(r"(19|20)\d\d", cell) and list(months) == list(range(1, 13)):
                roles = {**(_IDENTIFIED.match(header[:years]) or {}), "date": years}
                records: list[Record] = [
                    {**roles, "month": f"{n:02}", "value": years + n} for n in range(1, 13)
                ]
                return Layout(trimmed(header), line, line + 1, records, wide=True)
    return None


def _rows_above_dates(head: list[Row]) -> tuple[list[Row], int]:
    """The few rows before the first dated one, and the column of its date."""
    for position, (_, cells) in enumerate(head):
        above = head[max(position - _HEADER_ROWS, 0) : position]
        for column, cell in enumerate(cells if len(cells) > 1 else []):
            leads = column < 3 and all(re.fullmatch(r"\d{0,4}", n) for n in cells[:column])
            is_labelled = any(is_named(cell_at(row, column), "date") for _, row in above)
            is_serial = is_labelled and re.fullmatch(r"[1-6]\d{4}", cell)
            # A title may open with a date, and a header may be of dates.
            others = filled(_beside(cells, column))
            is_data = others and (cells[0] or not all(map(is_date, others)))
            if (leads or is_labelled) and (is_serial or is_date(cell)) and is_data:
                return above, column
    return [], 0


def _header_among(rows: list[Row], dates: int) -> Row:
    """The last row, or one labelled as the codes: Datastream has names, codes and currencies."""
    labelled = (
        row
        for roles in (["date"], ["symbol", "stand_in"], ["name"])
        for row in reversed(rows)
        if is_named(cell_at(row[1], dates), *roles) and len(row[1]) >= len(rows[-1][1])
    )
    line, header = next(labelled, rows[-1])
    failed = max((len(cells) for _, cells in rows if "#ERROR" in cells), default=0)
    return line, header + [""] * (failed - len(header))  # a series that failed has no code


def _first_data_line(grid: Grid, header_line: int) -> int:
    """The first line with a number or a date, which skips rows of labels and units."""
    data = (line for line, cells in grid.head if line > header_line and has_values(cells))
    return next(data, header_line + 1)


def _has_unnamed_values(grid: Grid, header_line: int, dates: int) -> bool:
    header = dict(grid.head)[header_line]
    unnamed = [n for n, cell in enumerate(trimmed(header)) if n > dates and not cell]
    rows = (cells for line, cells in grid.head if line > header_line)
    return any(type_of(cell_at(cells, n)) == "figure" for cells in rows for n in unnamed)


def _may_be_fields(names: dict[int, str], values: list[str], dates_heading: str) -> bool:
    """True if the headings are words, and the values may be of one security or are no prices."""
    if not all(re.fullmatch(r"[A-Z][a-z]{2,}\.?", name) for name in names.values()):
        return False
    sizes = np.sort(np.fmax(*(parse_numbers(pa.array(values), mark)[0] for mark in MARKS)))
    are_close = bool((sizes[2:] < 1.05 * sizes[:-2]).any())  # as open, high, low and close are
    is_foreign = bool(dates_heading) and not is_named(dates_heading, "date") and len(names) > 1
    return are_close or is_foreign or "code" in map(type_of, values)


def _could_name_a_series(name: str, kind: str) -> bool:
    is_other = is_date(name) or role_marked(name) or normal(name) in ("date", "dates")
    if is_other or name.startswith("#") or (type_of(name) == "figure" and not name.isdigit()):
        return not is_other and bool(_FRENCH_PORTFOLIO.fullmatch(name))
    is_free = kind in ("factors", "benchmarks", "rates")
    return is_free or is_ticker(name) or bool(_FRENCH_PORTFOLIO.fullmatch(name))


def _names_fields(cells: list[str]) -> bool:
    return 2 * sum(is_named(cell, *_FIELDS, "date") for cell in cells) > sum(map(bool, cells))


def _is_field_row(cells: list[str]) -> bool:
    return (
        _names_fields(cells)
        and any(is_named(cell, *FIELD_ROLES) for cell in cells)
        and not any(is_named(cell, "symbol", "permno") for cell in cells)
    )


def _is_ticker_row(cells: list[str]) -> bool:
    label, *rest = cells or [""]
    names = [cell for cell in rest if cell]
    if re.search(r" (equity|index)$", label, re.IGNORECASE):
        names.append(label)
    elif label and not is_named(label, "symbol") and normal(label) not in ("date", "dates"):
        return False
    are_tickers = all(is_ticker(name) and not re.fullmatch("[A-Z][a-z]+", name) for name in names)
    return bool(names) and are_tickers and not _is_field_row(rest)


def _by_symbol(empty: Layout, symbols: list[str], fields: list[str], dates: int) -> Layout | None:
    records: list[Record] = []
    latest: dict[str, Record] = {}
    for column in range(dates + 1, len(empty.header)):
        symbol, field = symbols[column], fields[column]
        if is_named(field, "date"):  # each security may have its own dates
            dates = column
        for role in (role for role in (*FIELD_ROLES, "split", "dividend") if is_named(field, role)):
            if symbol not in latest or role in latest[symbol]:
                latest[symbol] = {"symbol": symbol, "date": dates}
                records.append(latest[symbol])
            latest[symbol][role] = column
    # yfinance gives a symbol that failed an empty adjusted close, which the others lack.
    shared = set.intersection(*map(set, records)) if records else set()
    if not shared & set(FIELD_ROLES):
        return None
    records = [{role: at for role, at in record.items() if role in shared} for record in records]
    return replace(empty, records=records)


def _symbol_and_field(name: str) -> tuple[str, str]:
    """Split a heading such as AAPL.Adjusted, `Adj Close_AAPL` or ('Close', 'AAPL')."""
    code, field = code_and_field(name)
    if field:
        return code, field
    first, last = name.partition("\n")[0].strip(), name.rpartition("\n")[2].strip()
    for symbol, field in (last, first), (first, last):  # a heading of several lines
        if first != last and is_named(field, *_FIELDS) and is_ticker(symbol) and symbol.isupper():
            return symbol, field
    company, _, field = name.rpartition(" - ")
    if company and is_named(field, *_FIELDS):
        return re.sub(r"[^\w &.-]", "", company)[:40], field
    name = name.strip("()").replace("'", "")
    gaps = re.finditer(r"[._ ,]+", name[:80])
    halves = [(name[: gap.start()], name[gap.end() :]) for gap in gaps]
    for symbol, field in [*halves, *(half[::-1] for half in reversed(halves))]:
        if is_named(field, *_FIELDS) and is_ticker(symbol):
            return symbol, field
    return name, ""


def _beside(cells: list[str], column: int) -> list[str]:
    return cells[:column] + cells[column + 1 :]
