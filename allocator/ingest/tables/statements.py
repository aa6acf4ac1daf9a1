"""A broker's statement of several sections, reduced to its one table of positions."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from allocator.errors import InvalidInput, give
from allocator.ingest import limits
from allocator.ingest.formats.grid import HEAD_ROWS, Block, Grid, Row, pack
from allocator.ingest.tables.columns import FORMS, normal
from allocator.ingest.tables.headings import Headings
from allocator.ingest.tables.sections import NOT_HELD, Section, sections_of
from allocator.ingest.tables.shapes import is_caption, trimmed, type_of
from allocator.ingest.tally import NOTE, OTHER_TABLE, REPEAT, TITLE, Line

_HOLDINGS = r"(?i)posi[tczç]|holding|^post$|持[仓倉]|ポジション"
_EVENT_COLUMNS = (
    r"(trade|settle|settlement|transaction|run|exec|execution|ex|pay|sale|closed?)(date|time)"
    r"|date(time|sold)|transaction(type|id)?|action|activity|buysell|proceeds|(order|trade)id"
)
OPTION_RIGHT = r"(?i)^(put|call)$"
_SHORTS = r"(?i)\bshorts?\b(?![ -]term)|leerverk|découvert|売建"


def positions_table(
    grid: Grid, headings: Headings, header_row: int | None, warnings: list[str]
) -> Grid | None:
    """The grid itself if it is a plain table, and None if no section lists positions."""
    lines = list(islice(grid.rows(), limits.MAX_LINES_SEARCHED + 1))
    limits.require_within(limits.MAX_LINES_SEARCHED, len(lines), "lines a statement", grid.name)
    sections = sections_of(lines, header_row)
    for section in sections:
        below = section.rows[0][1] if section.rows else []
        section.roles = FORMS["positions"][0].match(headings.mark(section.header, below)) or {}
    is_plain = len(sections) == 1 and not sections[0].is_framed
    held = [own for own in sections if own.roles and header_row in (None, own.line)]
    if not (held := held if header_row or is_plain else _of_positions(held)):
        return None if any(section.is_framed for section in sections) else grid
    for section in held:
        _refuse_unsigned_shorts(section, grid.name)
    _refuse_repeats(held, grid.name)
    warnings += [
        f"{grid.name}: the table on line {own.line} was passed over, as not one of positions."
        for own in sections
        if not (own.is_framed or own in held) and _may_hold(own, own.line > held[0].line)
    ]
    if is_plain:
        return grid
    rows = _joined_rows(held)

    def blocks(first_line: int, width: int) -> Iterator[Block]:
        end = max((block.end for block in grid.blocks(1, width)), default=0)  # refuses damage
        return pack([*(row for row in rows if row[0] >= first_line), (end, [])], width)

    outside = tuple(_outside(lines, sections, held, dict(rows)))
    joined = replace(grid, head=rows[:HEAD_ROWS], blocks=blocks, rows=lambda: rows, outside=outside)
    return replace(joined, parts=tuple(own.line for own in held if held[1:] and not own.is_framed))


def _lists_events(section: Section) -> bool:
    """True for trades, transfers or dividends, which have symbols and quantities too."""
    return any(re.fullmatch(_EVENT_COLUMNS, normal(cell)) for cell in section.header)


def _of_positions(sections: list[Section]) -> list[Section]:
    if framed := [own for own in sections if own.is_framed]:
        return [own for own in framed if re.search(_HOLDINGS, own.title) and not _lists_events(own)]
    open_ = [own for own in sections if not re.search(NOT_HELD, own.title)]
    # Positions may have such columns too, as for the day on which each lot was bought.
    plain = [own for own in open_ if not _lists_events(own)]
    return plain or [own for own in open_ if own.keys == open_[0].keys]


def _may_hold(section: Section, is_later: bool) -> bool:
    has_names = any(type_of(cells[0]) in ("code", "words") for _, cells in section.rows)
    is_of_events = _lists_events(section) and not section.has("position_value")
    return (section.has("quantity") or (has_names and is_later)) and not is_of_events


def _refuse_unsigned_shorts(section: Section, name: str) -> None:
    """Raise if only a caption marks some positions as short."""
    is_signed = section.roles.keys() & {"side", "short_quantity"}
    short = section.line if re.search(_SHORTS, section.title) else 0
    for line, cells in section.rows:
        if is_caption(cells):
            short = line if re.search(_SHORTS, "".join(cells)) else 0
        is_long = re.match(r"\+?[0.,]*[1-9][^-]*$", section.cell(cells, "quantity"))
        if short and is_long and not is_signed and section.cell(cells, "symbol").isupper():
            raise InvalidInput(
                f"{name}, line {short}: short positions seem to begin here, but the quantity "
                f"on line {line} is positive. Make the quantities of shorts negative."
            )


def _refuse_repeats(held: list[Section], name: str) -> None:
    """Refuse a symbol in two tables with different columns: one may list the other's lots."""
    first: dict[str, Section] = {}
    for section in held:
        for line, cells in section.rows:
            symbol, quantity = section.cell(cells, "symbol"), section.cell(cells, "quantity")
            is_option = any(re.fullmatch(OPTION_RIGHT, cell) for cell in cells if cell != symbol)
            is_share = symbol.isupper() and re.search("[1-9]", quantity) and not is_option
            if is_share and (other := first.setdefault(symbol, section)).keys != section.keys:
                lines = str(other.line), str(section.line)
                raise InvalidInput(
                    f"{name}, line {line}: {symbol} is also in the table on line {other.line}, "
                    "and may be counted twice. " + give("Read one, with {}.", "header-row", *lines)
                )


def _joined_rows(held: list[Section]) -> list[Row]:
    """The rows of all the sections, under one header that has the columns of all."""
    names: dict[str, str] = {}
    for section in held:
        for key, heading in zip(section.keys, section.header, strict=True):
            names.setdefault(key, heading)
    rows = [(held[0].line, list(names.values()))]
    for section in held:
        keys = section.keys
        for line, cells in section.rows:
            if len(trimmed(cells)) <= len(keys) <= len(cells):
                by_key = dict(zip(keys, cells, strict=False))
                rows.append((line, [by_key.get(key, "") for key in names]))
            else:  # it stays too short or too long, so that it is refused later
                padding = [""] * (len(names) - len(keys)) * (len(cells) > len(keys))
                rows.append((line, [*cells[: len(keys)], *padding, *cells[len(keys) :]]))
    return rows


def _outside(
    lines: list[Row], sections: list[Section], held: list[Section], joined: dict[int, list[str]]
) -> Iterator[Line]:
    """The lines that were not joined. A table of labels and values is as good as titles."""
    tables = [own for own in sections if len(own.header) > 4 or own.has("quantity")]
    fates = {line: OTHER_TABLE for own in tables for line in (own.line, *dict(own.rows))}
    fates |= {own.line: REPEAT for own in held}
    for line, cells in lines:
        if line not in joined:
            yield Line(line, fates.get(line, TITLE if line < held[0].line else NOTE), cells)
