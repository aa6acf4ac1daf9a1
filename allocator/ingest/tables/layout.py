"""Where a table's header is, and which column plays which role."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

from allocator.errors import InvalidInput, give
from allocator.ingest.formats.grid import Grid, Row
from allocator.ingest.tables.columns import (
    FORMS,
    KNOWN_NAMES,
    is_named,
    normal,
    role_marked,
    unmarked,
)
from allocator.ingest.tables.shapes import has_values, is_ticker, may_be_header, trimmed

# For each role, the column that holds it, or a value that the header gives for every row.
Record = dict[str, int | str]


@dataclass(frozen=True)
class Layout:
    header: list[str]
    header_line: int
    first_line: int  # of the data
    records: list[Record]  # what each row holds: one record, or in a wide table many
    wide: bool = False
    column_overrides: dict[int, str] = field(default_factory=dict)  # roles not read from names
    fields: list[str] = field(default_factory=list)  # columns of a wide table that are no series

    def places(self, *roles: str) -> list[int]:
        """The columns that hold these roles."""
        places = (record.get(role) for role in roles for record in self.records)
        return list(dict.fromkeys(place for place in places if isinstance(place, int)))


def column_name(header: list[str], place: int) -> str:
    """How a flag names a column: by its heading, or by its number if that would not do."""
    name = unmarked(header[place])
    is_plain = re.fullmatch(r"[^=!]+", name) and name.isprintable()
    return name if is_plain and header.count(header[place]) == 1 else f"#{place + 1}"


def long_layout(kind: str, grid: Grid, given: int | None) -> Layout | None:
    """A layout with one record a row. Of the rows shaped as a header, one names the most roles."""
    rows, index = [cells for _, cells in grid.head], {n: i for i, (n, _) in enumerate(grid.head)}
    found = [
        (roles, line, cells)
        for line, cells in [*_two_row_headers(grid), *grid.head]
        if not cells[0][:4].isdigit() and not KNOWN_NAMES.isdisjoint(map(normal, cells))
        for form in FORMS[kind]
        # pandas and R leave a first column of dates unnamed.
        if (roles := form.match(cells) or form.match([cells[0] or "date", *cells[1:]]))
        if (line == given if given else may_be_header(rows, index[line], roles.values()))
    ]
    if not found:
        return None
    found = [match for match in found if not is_labelled_title(match[2])] or found
    # A fuller header further down belongs to a second table, and must not hide the first.
    opening = min((line for roles, line, _ in found if len(roles) > 1), default=math.inf)
    numbered = (line for line, cells in grid.head if line > opening and has_values(cells))
    data = next(numbered, math.inf)
    roles, line, cells = max((m for m in found if m[1] < data), key=_header_rank)
    names = [normal(cell) for cell in cells]
    if "currency" in roles and names.count(names[roles["currency"]]) > 1:
        del roles["currency"]  # it is then found by its place beside the prices
    for role, column in roles.items():
        is_a_check = role == "position_value"  # either will do
        if names[column] and names.count(names[column]) > 1 and not is_a_check:
            number = f"{role}=#{column + 1}"
            remedy = f"Choose one by its full name or its number, as in --column {number}."
            raise InvalidInput(
                f"{grid.name}, line {line}: two columns are named {unmarked(cells[column])!r}. "
                + give(remedy, "column", number)
            )
    first_line = next((later for later, _ in grid.head if later > line), line + 1)
    return Layout(trimmed(cells), line, first_line, [dict(roles)])


def is_labelled_title(cells: list[str]) -> bool:
    """True for a title line such as `Ticker Symbol:, SPY`."""
    return cells[0].endswith(":") and not all(cell.endswith(":") for cell in cells if cell)


def _header_rank(match: tuple[dict[str, int], int, list[str]]) -> tuple[int, int, int]:
    """Rank by roles from --column, then by all roles, then by width: a title is narrower."""
    roles, _, cells = match
    return sum(bool(role_marked(cells[n])) for n in roles.values()), len(roles), len(trimmed(cells))


def _two_row_headers(grid: Grid) -> Iterator[Row]:
    """Join headers of two rows: Wikipedia has Added and Removed above Ticker and Security."""
    for (_, upper), (line, lower) in pairwise(grid.head[:5]):
        if len(upper) == len(lower) and sum(is_named(cell, "symbol") for cell in lower) == 2:
            yield line, [" ".join(dict.fromkeys(pair)) for pair in zip(upper, lower, strict=True)]


def bare_list(grid: Grid) -> Layout | None:
    """The layout of a file of tickers in capitals, one a line, with no header."""
    rows = [trimmed(cells) for _, cells in grid.head]
    if rows and all(len(row) == 1 and is_ticker(row[0]) and row[0].isupper() for row in rows):
        return Layout([""], 0, grid.head[0][0], [{"symbol": 0}])
    return None
