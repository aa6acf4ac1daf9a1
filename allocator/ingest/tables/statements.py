"""A broker's statement of several sections, reduced to its one table of positions."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

from allocator.errors import InvalidInput
from allocator.ingest import limits
from allocator.ingest.formats.grid import HEAD_ROWS, Block, Grid, Row, pack
from allocator.ingest.tables.columns import FORMS, is_named, normal
from allocator.ingest.tables.headings import Headings
from allocator.ingest.tables.sections import NOT_HELD, Section, sections_of
from allocator.ingest.tables.shapes import cell_at, is_caption, trimmed, type_of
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
    parts = [part for section in sections if (part := _Part.of(section, headings))]
    is_plain = len(sections) == 1 and not sections[0].is_framed
    held = [
        part for part in parts if part.section.line == header_row or (is_plain and not header_row)
    ]
    if not (held := held or ([] if header_row else _position_parts(parts))):
        return None if any(section.is_framed for section in sections) else grid
    for part in held:
        part.refuse_unsigned_shorts(grid.name)
    _refuse_repeats(held, grid.name)
    warnings += [f"{grid.name}: " + text + "." for text in _warnings(sections, held)]
    if is_plain:
        return grid
    rows = _joined_rows(held)

    def blocks(first_line: int, width: int) -> Iterator[Block]:
        end = max((block.end for block in grid.blocks(1, width)), default=0)  # refuses damage
        return pack([*(row for row in rows if row[0] >= first_line), (end, [])], width)

    outside = tuple(_outside(lines, sections, held, dict(rows)))
    subjects = {(*part.keys, part.section.title, *part.asset_classes()) for part in held}
    are_alike = len(held) > 1 and (len(subjects) < len(held) or not held[0].section.is_framed)
    grid = replace(grid, parts=tuple(part.section.line for part in held if are_alike))
    return replace(grid, head=rows[:HEAD_ROWS], blocks=blocks, rows=lambda: rows, outside=outside)


@dataclass
class _Part:
    """A section with symbols and quantities."""

    section: Section
    roles: dict[str, int]

    @classmethod
    def of(cls, section: Section, headings: Headings) -> "_Part | None":
        below = section.rows[0][1] if section.rows else []
        roles = FORMS["positions"][0].match(headings.mark(section.header, below))
        return cls(section, roles) if roles else None

    @property
    def keys(self) -> list[str]:
        """A key for each column: its role if it has one, or else its normalised name."""
        roles = {place: role for role, place in self.roles.items()}
        names = list(map(normal, self.section.header))
        return [roles.get(n, f"{name} {names[:n].count(name)}") for n, name in enumerate(names)]

    def cell(self, cells: list[str], role: str) -> str:
        return cell_at(cells, self.roles[role])

    def asset_classes(self) -> list[str]:
        """Those of its first row. One account may have a table for each class."""
        header, rows = self.section.header, self.section.rows
        places = [n for n, x in enumerate(header) if normal(x) in ("assetclass", "assetcategory")]
        return [cell_at(cells, n) for _, cells in rows[:1] for n in places]

    def refuse_unsigned_shorts(self, name: str) -> None:
        """Raise if only a caption marks some positions as short."""
        section = self.section
        is_signed = self.roles.keys() & {"side", "short_quantity"}
        short = section.line if re.search(_SHORTS, section.title) else 0
        for line, cells in section.rows:
            if is_caption(cells):
                short = line if re.search(_SHORTS, "".join(cells)) else 0
            is_long = re.match(r"\+?[0.,]*[1-9][^-]*$", self.cell(cells, "quantity"))
            if short and is_long and not is_signed and self.cell(cells, "symbol").isupper():
                raise InvalidInput(
                    f"{name}, line {short}: short positions seem to begin here, but the quantity "
                    f"on line {line} is positive. Make the quantities of shorts negative."
                )


def _has(section: Section, role: str) -> bool:
    return any(is_named(cell, role) for cell in section.header)


def _lists_events(section: Section) -> bool:
    """True for trades, transfers or dividends, which have symbols and quantities too."""
    return any(re.fullmatch(_EVENT_COLUMNS, normal(cell)) for cell in section.header)


def _position_parts(parts: list[_Part]) -> list[_Part]:
    named = [p for p in parts if p.section.is_framed and re.search(_HOLDINGS, p.section.title)]
    if any(part.section.is_framed for part in parts):
        return [part for part in named if not _lists_events(part.section)]
    open_ = [part for part in parts if not re.search(NOT_HELD, part.section.title)]
    # Positions may have such columns too, as for the day on which each lot was bought.
    plain = [part for part in open_ if not _lists_events(part.section)]
    return plain or [part for part in open_ if part.keys == open_[0].keys]


def _refuse_repeats(held: list[_Part], name: str) -> None:
    """Refuse a symbol in two tables with different columns: one may list the other's lots."""
    first: dict[str, _Part] = {}
    for part in held:
        for line, cells in part.section.rows:
            symbol = part.cell(cells, "symbol")
            is_position = symbol.isupper() and re.search("[1-9]", part.cell(cells, "quantity"))
            is_option = any(re.fullmatch(OPTION_RIGHT, cell) for cell in cells if cell != symbol)
            if (
                is_position
                and not is_option
                and (other := first.setdefault(symbol, part)).keys != part.keys
            ):
                raise InvalidInput(
                    f"{name}, line {line}: {symbol} is also in the table on line "
                    f"{other.section.line}, and may be counted twice. Export one of the tables."
                )


def _warnings(sections: list[Section], held: list[_Part]) -> Iterator[str]:
    lines = [part.section.line for part in held]
    for section in sections:
        has_worth = _has(section, "position_value")
        is_explained = section.is_framed or (_lists_events(section) and not has_worth)
        has_names = any(type_of(cells[0]) in ("code", "words") for _, cells in section.rows)
        may_hold = _has(section, "quantity") or (has_names and section.line > lines[0])
        if may_hold and not is_explained and section.line not in lines:
            yield f"the table on line {section.line} was passed over, as not one of positions"


def _joined_rows(held: list[_Part]) -> list[Row]:
    """The rows of all the parts, under one header that has the columns of all."""
    names: dict[str, str] = {}
    for part in held:
        for key, heading in zip(part.keys, part.section.header, strict=True):
            names.setdefault(key, heading)
    rows = [(held[0].section.line, list(names.values()))]
    for part in held:
        keys = part.keys
        for line, cells in part.section.rows:
            if len(trimmed(cells)) <= len(keys) <= len(cells):
                by_key = dict(zip(keys, cells, strict=False))
                rows.append((line, [by_key.get(key, "") for key in names]))
            else:  # it stays too short or too long, so that it is refused later
                padding = [""] * (len(names) - len(keys)) * (len(cells) > len(keys))
                rows.append((line, [*cells[: len(keys)], *padding, *cells[len(keys) :]]))
    return rows


def _outside(
    lines: list[Row], sections: list[Section], held: list[_Part], joined: dict[int, list[str]]
) -> Iterator[Line]:
    """The lines that were not joined. A table of labels and values is as good as titles."""
    tables = [own for own in sections if len(own.header) > 4 or _has(own, "quantity")]
    fates = {line: OTHER_TABLE for own in tables for line in (own.line, *dict(own.rows))}
    fates |= {part.section.line: REPEAT for part in held}
    for line, cells in lines:
        if line not in joined:
            yield Line(line, fates.get(line, TITLE if line < held[0].section.line else NOTE), cells)
