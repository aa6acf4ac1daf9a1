"""The tables that a statement stacks in one file, each with its title and header."""

import re
from dataclasses import dataclass, field

from allocator.ingest.formats.grid import Row
from allocator.ingest.spelling.numbers import MISSING
from allocator.ingest.tables.layout import has_values, looks_like_a_header, trimmed

# The records that begin and end a file, an account and a section.
_FRAME = re.compile(r"(BOF|[BE]OA),[A-Z]+\d{4,}.*|[BE]OS,(?P<code>[A-Z]{4})(,.*)?|EOF")
_TICKER = re.compile(r"\w{1,7}([./ -]\w{1,2})*|[A-Z]{8,12}", re.ASCII)


@dataclass
class Section:
    title: str
    line: int
    header: list[str]
    is_framed: bool  # the file itself marks where its sections begin, and names them
    rows: list[Row] = field(default_factory=list)


def sections_of(rows: list[Row]) -> list[Section]:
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
        elif _opens_a_table(cells, below, last, is_apart):
            title = _take_title(last.rows if last else above)
            sections.append(Section(title, line, trimmed(cells), False))
        else:
            (last.rows if last else above).append((line, cells))
    return sections


def is_caption(cells: list[str]) -> bool:
    """True for words or an account number alone on a line, if they cannot be a ticker."""
    filled = [cell for cell in cells if cell]
    is_word = bool(re.fullmatch(r"[A-Z][a-z]{3,}", "".join(filled)))
    return len(filled) == 1 and (is_word or not _TICKER.fullmatch(filled[0]))


def _tag(cells: list[str], tag: str) -> str | None:
    """The section's name, in a row that opens `Trades,Header` or `HEADER,TRNT`."""
    opening = [cell.lower() for cell in cells[:2]]
    return cells[1 - opening.index(tag)] if len(cells) > 2 and tag in opening else None


def _opens_a_table(
    cells: list[str], below: list[str], last: Section | None, is_apart: bool
) -> bool:
    filled = [cell for cell in cells if cell]
    if len(filled) < 2 or has_values(cells):
        return False
    if last is None:
        return looks_like_a_header(cells) or len(filled) > 3
    is_apart = is_apart or (bool(last.rows) and is_caption(last.rows[-1][1]))
    if looks_like_a_header(cells):
        return is_apart or len(filled) > 3
    # A row of cash may have no figures, but then it has gaps.
    is_full = len(filled) == len(trimmed(cells)) and not any(re.match(MISSING, c) for c in filled)
    heads_figures = has_values(below) and len(trimmed(below)) == len(filled) != len(last.header)
    return is_apart and is_full and (len(filled) > 3 or heads_figures) and not last.is_framed


def _take_title(rows: list[Row]) -> str:
    """Pop the title lines from the end of `rows`, and return the one nearest the next header."""
    titles = []
    while rows and (is_caption(cells := rows[-1][1]) or _is_a_phrase(cells)):
        titles.append(" ".join(trimmed(rows.pop()[1])))
    return "".join(titles[:1])


def _is_a_phrase(cells: list[str]) -> bool:
    """True for a title that was split into cells because it contains the separator."""
    return len(trimmed(cells)) <= 3 and is_caption(cells[:1]) and not has_values(cells)
