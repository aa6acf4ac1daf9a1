"""Column roles that come from --column or from the header's pattern, and not from a name."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import zip_longest

from allocator.errors import InvalidInput
from allocator.ingest.formats.grid import Grid
from allocator.ingest.tables.columns import (
    is_named,
    marked,
    normal,
    role_called,
    role_marked,
    roles_of,
    unmarked,
)
from allocator.ingest.tables.layout import Layout
from allocator.ingest.tables.shapes import has_values

# One-letter headings are also tickers, so they count only in a set such as o, h, l, c.
_LETTERS = {"c": "close", "t": "date", "T": "symbol", "S": "symbol"}
ACCOUNT_KINDS = {"positions", "quotes"}  # one command reads both, with the same flags


@dataclass(frozen=True)
class Headings:
    overrides: list[tuple[str, str]]  # a role, and a name or #number for its column

    @classmethod
    def of(cls, kind: str, flags: Iterable[str]) -> "Headings":
        overrides = []
        for flag in flags:
            word, _, name = flag.partition("=")
            if role := role_called(word, [kind]):
                overrides.append((role, name.strip()))
            elif not (kind in ACCOUNT_KINDS and role_called(word, ACCOUNT_KINDS)):
                raise InvalidInput(
                    f"--column {flag}: {kind} have no {word}. "
                    f"Use one of {', '.join(roles_of([kind]))}."
                )
        return cls(overrides)

    def mark(self, cells: list[str], below: Iterable[str] = ()) -> list[str]:
        """Tag the row's cells with their given or implied roles. `below` is the next row."""
        overrides = [
            (role, name)
            for role, name in self.overrides
            if name in cells or not (name.startswith("#") and has_values(cells))
        ]
        roles = {n: role for role, name in overrides for n in places_named(name, cells)}
        implied = {n: role for n, role in _implied(cells, below) if role not in roles.values()}
        roles = implied | roles
        return [marked(cell, roles[n]) if n in roles else cell for n, cell in enumerate(cells)]

    def on(self, grid: Grid) -> Grid:
        below = [cells for _, cells in grid.head[1:]]
        pairs = zip(grid.head, [*below, []], strict=False)
        return replace(
            grid, head=[(line, self.mark(cells, under)) for (line, cells), under in pairs]
        )


def without_marks(layout: Layout) -> Layout:
    """Move the role tags to `column_overrides`, and restore the file's own headings."""
    overrides = {n: role for n, cell in enumerate(layout.header) if (role := role_marked(cell))}
    return replace(layout, header=list(map(unmarked, layout.header)), column_overrides=overrides)


def places_named(name: str, cells: list[str]) -> list[int]:
    """The columns that a name or #number picks. Exact matches win, as only they see units."""
    exact = [n for n, cell in enumerate(cells) if cell == name]
    if not exact and (number := re.fullmatch(r"#([1-9]\d*)", name)):
        return [int(number[1]) - 1] if int(number[1]) <= len(cells) else []
    alike = [n for n, cell in enumerate(cells) if cell.casefold() == name.casefold()]
    return exact or alike or [n for n, c in enumerate(cells) if normal(c) == (normal(name) or None)]


def _implied(cells: list[str], below: Iterable[str]) -> Iterable[tuple[int, str]]:
    if len(cells) > 20:
        return
    has_letters = {"o", "h", "l", "c"} <= {*cells} or {"c", "t", "vw"} <= {*cells}
    for n, (cell, value) in enumerate(zip_longest(cells, below, fillvalue="")):
        if has_letters and cell in _LETTERS:
            yield n, _LETTERS[cell]
        # One heading may span a currency and its amount.
        has_two_columns = cells[n + 1 : n + 2] == [""] and is_named(cell, "position_value")
        if has_two_columns and re.match(r"[A-Z]{3}\b", value):
            yield n, "currency"
