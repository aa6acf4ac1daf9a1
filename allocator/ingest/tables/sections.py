"""The tables that a statement stacks in one file, each with its title and header."""

import re
from dataclasses import dataclass, field

from allocator.ingest.formats.grid import Row
from allocator.ingest.tables.columns import is_named, normal
from allocator.ingest.tables.shapes import (
    cell_at,
    filled,
    has_values,
    is_caption,
    looks_like_a_header,
    trimmed,
    type_of,
)

# The records that begin and end a file, an account and a section.
_FRAME = re.compile(r"(BOF|[BE]OA),[A-Z]+\d{4,}.*|[BE]OS,(?P<code>[A-Z]{4})(,.*)?|EOF")
NOT_HELD = (
    r"(?i)\b(closed(?![ -]end)|sold(?!,? (short|not))|reali[sz]ed|pending|watch ?list|orders?"
    r"|trades|history)\b"
)


@dataclass
class Section:
    title: str
    line: int
    header: list[str]
    is_framed: bool  # the file itself marks where its sections begin, and names them
    rows: list[Row] = field(default_factory=list)
    roles: dict[str, int] = field(default_factory=dict)  # if it has symbols and quantities

    @property
    def keys(self) -> list[str]:
        """A key for each column: its role if it has one, or else its normalised name."""
        roles = {place: role for role, place in self.roles.items()}
        names = list(map(normal, self.header))
        return [roles.get(n, f"{name} {names[:n].count(name)}") for n, name in enumerate(names)]

    def cell(self, cells: list[str], role: str) -> str:
        return cell_at(cells, self.roles[role])

    def has(self, role: str) -> bool:
        return any(is_named(cell, role) for cell in self.header)


def sections_of(rows: list[Row], header_row: int | None = None) -> list[Section]:
    sections: list[Section] = []
    above: list[Row] = []  # what precedes the first header
    code, has_frames, previous = "", False, 0
    for position, (line, cells) in enumerate(rows):
        below = rows[position + 1][1] if position + 1 < len(rows) else []
        last = sections[-1] if sections else None
        has_frames = has_frames or (not last and cells[0] == "BOF")
        is_apart, previous = line > previous + 1, line
        if has_frames and (frame := _FRAME.fullmatch(",".join(trimmed(cells)))):
            code = frame["code"] if cells[0] == "BOS" else ""
        elif code or _tag(cells, "header") is not None:
            sections.append(
                Section(code or _tag(cells, "header") or "", line, trimmed(cells), True)
            )
            code = ""
        elif last and _tag(last.header, "header") is not None:
            # Data under another name is of a section that has no header.
            is_its_own = (_tag(cells, "data") or last.title).lower() == last.title.lower()
            if is_its_own and not any(_tag(cells, tag) for tag in ("total", "subtotal", "notes")):
                last.rows.append((line, cells))
        elif line == header_row or _opens_a_table(cells, below, last, is_apart):
            title = _take_title(last.rows if last else above)
            sections.append(Section(title, line, trimmed(cells), False))
        elif last and _divides_a_table(cells, below, last):
            sections.append(Section("".join(cells), line, last.header, False))
        else:
            (last.rows if last else above).append((line, cells))
    return sections


def _tag(cells: list[str], tag: str) -> str | None:
    """The section's name, in a row that opens `Trades,Header` or `HEADER,TRNT`."""
    opening = [cell.lower() for cell in cells[:2]]
    return cells[1 - opening.index(tag)] if len(cells) > 2 and tag in opening else None


def _opens_a_table(
    cells: list[str], below: list[str], last: Section | None, is_apart: bool
) -> bool:
    names = filled(cells)
    if len(names) < 2 or has_values(cells):
        return False
    if last is None:
        return looks_like_a_header(cells) or len(names) > 3
    is_apart = is_apart or (bool(last.rows) and is_caption(last.rows[-1][1]))
    if looks_like_a_header(cells):
        return is_apart or len(names) > 3
    # A row of cash may have no figures, but then it has gaps.
    is_full = len(names) == len(trimmed(cells)) and all(map(type_of, names))
    heads_figures = has_values(below) and len(trimmed(below)) == len(names) != len(last.header)
    return is_apart and is_full and (len(names) > 3 or heads_figures) and not last.is_framed


def _divides_a_table(cells: list[str], below: list[str], last: Section) -> bool:
    """True for a heading among the rows at which those that are not held begin or end."""
    is_heading = is_caption(cells) and has_values(below) and len(filled(below)) > 1
    is_edge = re.match(NOT_HELD, "".join(cells)) or re.match(NOT_HELD, last.title)
    return is_heading and bool(is_edge) and not last.is_framed


def _take_title(rows: list[Row]) -> str:
    """Pop the title lines from the end of `rows`, and return the one nearest the next header."""
    titles = []
    while rows and (is_caption(cells := rows[-1][1]) or _is_a_phrase(cells)):
        titles.append(" ".join(trimmed(rows.pop()[1])))
    return "".join(titles[:1])


def _is_a_phrase(cells: list[str]) -> bool:
    """True for a title that was split into cells because it contains the separator."""
    return len(trimmed(cells)) <= 3 and is_caption(cells[:1]) and not has_values(cells)
