"""Where a table's header is, and which column plays which role."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from allocator.errors import InvalidInput
from allocator.ingest.columns import FIELD_ROLES, FORMS, NAMES, is_named, normal
from allocator.ingest.dates import is_date
from allocator.ingest.grid import Grid, Row
from allocator.market.symbols import canonical

# For each role, the column that holds it, or a value that the header gives for every row.
Record = dict[str, int | str]

_TICKER = re.compile(r"\^?[A-Z0-9][A-Z0-9.=&:_-]{0,19}")
_FIELDS = (*FIELD_ROLES, "other_field")


@dataclass(frozen=True)
class Layout:
    header: list[str]
    first_line: int  # of the data
    records: list[Record]  # what each row holds: one record, or in a wide table many
    wide: bool = False


def find_layout(kind: str, grid: Grid) -> Layout | None:
    if not FORMS[kind][0].wide:
        return _long(kind, grid) or (_bare_list(grid) if kind == "constituents" else None)
    above, first = _rows_above_dates(grid.head)
    if first is None:
        return _long(kind, grid) or _dates_across(grid)
    return _stacked(above, first) or _long(kind, grid) or _wide(kind, above, first)


def is_ticker(cell: str) -> bool:
    return bool(_TICKER.fullmatch(canonical(cell))) and not is_date(cell)


def _long(kind: str, grid: Grid) -> Layout | None:
    """The row that names the most roles is the header, so that a title is not taken for it."""
    found = [
        (roles, line, cells)
        for line, cells in grid.head
        if not cells[0][:4].isdigit()
        for form in FORMS[kind]
        if (roles := form.match(cells) or form.match(_with_date_named(cells)))
        and ("date" not in roles or cells[roles["date"]] or "symbol" not in roles or form.wide)
    ]
    if not found:
        return None
    roles, line, cells = max(found, key=lambda match: len(match[0]))
    names = [normal(cell) for cell in cells]
    for column in roles.values():
        if names[column] and names.count(names[column]) > 1:
            raise InvalidInput(
                f"{grid.name}, line {line}: two columns are named {cells[column]!r}. "
                "Remove or rename one."
            )
    first_line = next((later for later, _ in grid.head if later > line), line + 1)
    return Layout(_trimmed(cells), first_line, [dict(roles)])


def _with_date_named(header: list[str]) -> list[str]:
    """pandas and R leave the column of dates unnamed."""
    return ["date", *header[1:]] if not header[0] else []


def _bare_list(grid: Grid) -> Layout | None:
    """Tickers in capitals, one a line, with no header."""
    rows = [_trimmed(cells) for _, cells in grid.head]
    if rows and all(len(row) == 1 and is_ticker(row[0]) and row[0].isupper() for row in rows):
        return Layout(["(no header)"], grid.head[0][0], [{"symbol": 0}])
    return None


def _rows_above_dates(head: list[Row]) -> tuple[list[list[str]], Row | None]:
    """The first row that begins with a date, and the few rows before it, nearest first."""
    for position, (_, cells) in enumerate(head):
        column = _date_column(cells)
        if position and column is not None and len(cells) > column + 1:
            above = [cells for _, cells in head[max(position - 4, 0) : position]]
            if is_date(cells[column]) or is_named("".join(above[-1][column : column + 1]), "date"):
                return above[::-1], head[position]
    return [], None


def _date_column(cells: list[str]) -> int | None:
    """Dates come first, or after a margin or a row number."""
    for column, cell in enumerate(cells):
        if is_date(cell) or re.fullmatch(r"[1-6]\d{4}", cell):
            return column
        if not re.fullmatch(r"\d{0,4}", cell):
            break
    return None


def _stacked(above: list[list[str]], first: Row) -> Layout | None:
    """A row of fields and a row of tickers, in either order, as yfinance and Bloomberg write."""
    dates = _date_column(first[1]) or 0
    fields = next((row for row in above if _is_field_row(row[dates + 1 :])), None)
    tickers = next((row for row in above if _is_ticker_row(row[dates:])), None)
    if fields is None or tickers is None:
        return None
    is_below = above.index(tickers) < above.index(fields)
    if is_below and not tickers[dates] and len(set(fields)) == len(fields):
        return None  # more likely a row of units
    symbols = list(_filled_forward(tickers + [""] * (len(fields) - len(tickers))))
    return _by_symbol(_trimmed(fields), symbols, fields, dates, first[0])


def _is_field_row(cells: list[str]) -> bool:
    known = [cell for cell in cells if is_named(cell, *_FIELDS, "date")]
    return (
        2 * len(known) > sum(map(bool, cells))
        and any(is_named(cell, *FIELD_ROLES) for cell in known)
        and not any(is_named(cell, "symbol", "permno") for cell in cells)
    )


def _is_ticker_row(cells: list[str]) -> bool:
    label, *rest = cells or [""]
    names = [cell for cell in rest if cell]
    if re.search(r" (equity|index)$", label, re.IGNORECASE):
        names.append(label)
    elif label and not is_named(label, "symbol", "date"):
        return False
    return bool(names) and all(map(is_ticker, names)) and not _is_field_row(rest)


def _filled_forward(cells: list[str]) -> Iterator[str]:
    last = ""
    for cell in cells:
        yield (last := cell or last)


def _by_symbol(
    header: list[str], symbols: list[str], fields: list[str], dates: int, first_line: int
) -> Layout | None:
    records: list[Record] = []
    latest: dict[str, Record] = {}
    for column in range(dates + 1, len(header)):
        symbol, field = symbols[column], fields[column]
        if is_named(field, "date"):  # each security may have its own dates
            dates = column
        for role in (role for role in FIELD_ROLES if is_named(field, role)):
            if symbol not in latest or role in latest[symbol]:
                latest[symbol] = {"symbol": symbol, "date": dates}
                records.append(latest[symbol])
            latest[symbol][role] = column
    if not records or any(record.keys() != records[0].keys() for record in records):
        return None
    return Layout(header, first_line, records, wide=True)


def _wide(kind: str, above: list[list[str]], first: Row) -> Layout | None:
    """Dates down the side, and a column for each symbol."""
    dates = _date_column(first[1]) or 0
    header = _trimmed(next((row for row in above if any(row[dates + 1 :])), []))
    names = {n: cell for n, cell in enumerate(header) if n > dates and cell}
    if not names or any(is_named(cell, "date") for cell in names.values()):
        return None
    symbols, fields = zip(*map(_symbol_and_field, header), strict=True)
    if all(fields[n] for n in names):
        return _by_symbol(header, list(symbols), list(fields), dates, first[0])
    # LOW and OPEN are tickers too, but nobody holds HIGH or VOLUME.
    if {"high", "volume", "symbol", "ticker", "permno"} & set(map(normal, names.values())):
        return None
    if any(re.fullmatch(r"[-+$]?\d*[.,]\d+%?|-\d+", cell) for cell in names.values()):
        return None
    if kind not in ("factors", "benchmarks") and not all(map(is_ticker, names.values())):
        return None
    if is_date(header[dates]) or any(first[1][n] for n in _unnamed(header, dates, len(first[1]))):
        return None
    key = (
        "permno" if all(re.fullmatch(r"[1-9]\d{4}", name) for name in names.values()) else "symbol"
    )
    records: list[Record] = [{key: name, "date": dates, "value": n} for n, name in names.items()]
    return Layout(header, first[0], records, wide=True)


def _unnamed(header: list[str], dates: int, width: int) -> list[int]:
    return [n for n in range(dates + 1, min(len(header), width)) if not header[n]]


def _symbol_and_field(name: str) -> tuple[str, str]:
    """The parts of AAPL.Adjusted, `Adj Close_AAPL` or ('Close', 'AAPL')."""
    name = name.strip("()").replace("'", "")
    gaps = list(re.finditer(r"[._ ,]+", name))
    halves = [(name[: gap.start()], name[gap.end() :]) for gap in gaps]
    for symbol, field in [*halves, *(half[::-1] for half in reversed(halves))]:
        if is_named(field, *_FIELDS) and is_ticker(symbol):
            return symbol, field
    return name, ""


def _dates_across(grid: Grid) -> Layout | None:
    """Symbols down the side, and a column for each date."""
    for line, cells in grid.head:
        header = _trimmed(cells)
        dates = [n for n, cell in enumerate(header) if is_date(cell)]
        key = "permno" if is_named(header[0], "permno") else "symbol"
        if len(dates) > 1 and (not header[0] or is_named(header[0], key)):
            records: list[Record] = [{key: 0, "date": header[n], "value": n} for n in dates]
            return Layout(header, line + 1, records, wide=True)
    return None


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((n + 1 for n, cell in enumerate(cells) if cell), default=0)]


def not_recognised(kind: str, grid: Grid) -> InvalidInput:
    if not grid.head:
        return InvalidInput(f"{grid.name} is empty. Export or download it again.")
    line, cells = max(grid.head[:20], key=lambda row: sum(map(bool, row[1])))
    needs = (
        ", ".join(NAMES[need.split("|")[0]][0] for need in form.needs.split())
        for form in FORMS[kind]
    )
    usual = {"prices": "date, symbol, adj_close", "returns": "date, symbol, return"}
    return InvalidInput(
        f"{grid.name}: no header for {kind} was found; line {line} has "
        f"{', '.join(cells)[:120]!r}. Name the columns {usual.get(kind) or '; or '.join(needs)}."
    )
