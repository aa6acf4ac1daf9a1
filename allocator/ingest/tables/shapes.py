"""The shape of a row: which of its cells are dates, figures, codes or words."""

import re
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from itertools import zip_longest

from allocator.ingest.spelling.dates import is_date
from allocator.ingest.spelling.numbers import MISSING
from allocator.ingest.tables.columns import KNOWN_NAMES, normal, unmarked
from allocator.market.securities.symbols import canonical

NEIGHBOURS = 8  # rows that show a table's shape
_FIGURE = re.compile(r"(?!#)\W*\d[\d\W]*( [A-Z]{3}|[eE][-+]\d+)?")
_TICKER = re.compile(r"\^?[A-Z0-9][A-Z0-9.=&:_-]{0,19}")
_LONE_TICKER = re.compile(r"\w{1,7}([./ -]\w{1,2})*|[A-Z]{8,12}", re.ASCII)


@lru_cache(maxsize=2**12)
def type_of(cell: str) -> str:
    """One of date, figure, code and words; empty for a missing value."""
    cell = unmarked(cell)
    if re.match(MISSING, cell):
        return ""
    if is_date(cell) and not cell.isdigit():
        return "date"
    if _FIGURE.fullmatch(cell):
        return "figure"
    return "code" if cell.isupper() and is_ticker(cell) else "words"


def usual_type(rows: list[list[str]], column: int) -> str:
    types = Counter(filter(None, (type_of(cell_at(row, column)) for row in rows)))
    return max(types, key=types.__getitem__, default="")


def misfits(cells: list[str], rows: list[list[str]]) -> set[int]:
    """The columns that `rows` fill, and in which none of them has a cell of this row's type."""
    columns = enumerate(zip_longest(cells, *rows, fillvalue=""))
    types = {n: list(map(type_of, column)) for n, column in columns}
    return {n for n, (own, *others) in types.items() if any(others) and own not in others}


def may_be_header(rows: list[list[str]], index: int, named: Iterable[int]) -> bool:
    """True if the row stands above a run of like rows, and not in one or among titles.

    `named` are the columns in which it has a known heading. Any such word may be a ticker too.
    """
    cells, columns, width = rows[index], list(named), len(trimmed(rows[index]))
    above = [row for row in rows[:index] if len(filled(row)) >= min(width, 2)][-2:]
    below = [row for row in rows[index + 1 :] if len(filled(row)) >= min(width, 2)]
    run = below[:NEIGHBOURS]
    stands_out = any(usual_type(run, n) not in ("", type_of(cells[n])) for n in columns)
    if stands_out and len(columns) > 1:
        return True
    is_short = len(cells[columns[0]]) < 6  # as a ticker is; a header may have years or dates
    is_a_row = is_short and has_values(cells) and not misfits(cells, run)
    follows_a_row = bool(above) and len(trimmed(above[-1])) == width
    is_in_the_run = sum(len(trimmed(row)) == width and not misfits(row, run) for row in above) > 1
    if is_in_the_run or (not stands_out and (is_a_row or follows_a_row)):
        return False
    is_unsplit = width == 1 and re.search(r"[\t;|,]", cells[0])  # under the wrong separator
    return len(columns) > 1 or not (is_unsplit or _is_title(width, below, columns[0]))


def _is_title(width: int, below: list[list[str]], column: int) -> bool:
    """True if wider rows follow, or other words come before the first code in `column`."""
    for index, row in enumerate(below[:NEIGHBOURS]):
        if type_of(cell_at(row, column)) in ("code", "figure"):
            break
        usual = {usual_type(below[index + 1 :][:NEIGHBOURS], n) for n in range(len(row))}
        if width > 1 and set(map(type_of, trimmed(row))) == {"words"} and usual - {"words", ""}:
            return True
    widths = [len(trimmed(row)) for row in below]
    return 2 * sum(n for n in widths if n > width) > sum(widths)


def looks_like_a_header(cells: list[str]) -> bool:
    return len(KNOWN_NAMES.intersection(map(normal, cells))) > 1 and not has_values(cells)


def is_caption(cells: list[str]) -> bool:
    """True for words or an account number alone on a line, if they cannot be a ticker."""
    first, *others = filled(cells) or ["", ""]
    is_word = bool(re.fullmatch(r"[A-Z][a-z]{3,}", first))
    return not others and (is_word or not _LONE_TICKER.fullmatch(first))


def is_ticker(cell: str) -> bool:
    return bool(_TICKER.fullmatch(canonical(cell))) and not is_date(cell)


def has_values(cells: list[str]) -> bool:
    return any(type_of(cell) in ("date", "figure") for cell in cells)


def cell_at(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def filled(cells: list[str]) -> list[str]:
    return [cell for cell in cells if cell]


def trimmed(cells: list[str]) -> list[str]:
    return cells[: max((n + 1 for n, cell in enumerate(cells) if cell), default=0)]
