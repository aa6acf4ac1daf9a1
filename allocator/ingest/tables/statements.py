"""A broker's statement of several sections, reduced to its one table of positions."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice, zip_longest

from allocator.errors import InvalidInput, listing
from allocator.ingest import limits
from allocator.ingest.formats.grid import HEAD_ROWS, Block, Grid, Row, pack
from allocator.ingest.tables.columns import FORMS, is_named, normal
from allocator.ingest.tables.headings import Headings
from allocator.ingest.tables.layout import trimmed
from allocator.ingest.tables.sections import Section, is_caption, sections_of

_HOLDINGS = r"(?i)posi[tczç]|holding|^post$|持[仓倉]|ポジション"
_NOT_HELD = r"(?i)\b(closed|sold|realized|realised|pending|watch ?list|orders?|trades|history)\b"
_EVENT_COLUMNS = (
    r"(trade|settle|settlement|transaction|run|exec|execution|ex|pay|sale|closed?)(date|time)"
    r"|date(time|sold)|transaction(type|id)?|action|activity|buysell|proceeds|(order|trade)id"
)
_SHORTS = r"(?i)\bshorts?\b(?![ -]term)|leerverk|découvert|売建"


def positions_table(grid: Grid, headings: Headings, warnings: list[str]) -> Grid | None:
    """The grid itself if it is a plain table, and None if no section lists positions."""
    lines = list(islice(grid.rows(), limits.MAX_LINES_SEARCHED + 1))
    limits.require_within(limits.MAX_LINES_SEARCHED, len(lines), "lines a statement", grid.name)
    sections = sections_of(lines)
    parts = [part for section in sections if (part := _Part.of(section, headings))]
    if len(sections) == 1 and not sections[0].is_framed:
        if not parts or (rows := parts[0].rows(grid.name)) == sections[0].rows:
            return grid
        return _grid_of(grid, [(sections[0].line, sections[0].header), *rows])
    if not (held := _position_parts(parts)):
        return None if any(section.is_framed for section in sections) else grid
    _refuse_repeats(held, grid.name)
    warnings += [f"{grid.name}: {text}." for text in _warnings(sections, held)]
    return _grid_of(grid, _joined_rows(held, grid.name))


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
        return "".join(cells[self.roles[role] :][:1])

    def rows(self, name: str) -> list[Row]:
        """The rows without captions. Raises if only a caption marks some positions as short."""
        section, kept = self.section, []
        is_signed = self.roles.keys() & {"side", "short_quantity"}
        short = section.line if re.search(_SHORTS, section.title) else 0
        for line, cells in section.rows:
            if is_caption(cells) and line < section.rows[-1][0]:
                short = line if re.search(_SHORTS, "".join(cells)) else 0
                if short or len(section.header) > 3:
                    continue
            is_long = re.match(r"\+?[0.,]*[1-9][^-]*$", self.cell(cells, "quantity"))
            if short and is_long and not is_signed and self.cell(cells, "symbol").isupper():
                raise InvalidInput(
                    f"{name}, line {short}: short positions seem to begin here, but the quantity "
                    f"on line {line} is positive. Make the quantities of shorts negative."
                )
            kept.append((line, cells))
        return kept


def _lists_events(section: Section) -> bool:
    """True for trades, transfers or dividends, which have symbols and quantities too."""
    return any(re.fullmatch(_EVENT_COLUMNS, normal(cell)) for cell in section.header)


def _position_parts(parts: list[_Part]) -> list[_Part]:
    named = [p for p in parts if p.section.is_framed and re.search(_HOLDINGS, p.section.title)]
    if any(part.section.is_framed for part in parts):
        return [part for part in named if not _lists_events(part.section)]
    open_ = [part for part in parts if not re.search(_NOT_HELD, part.section.title)]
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
            if is_position and (other := first.setdefault(symbol, part)).keys != part.keys:
                raise InvalidInput(
                    f"{name}, line {line}: {symbol} is also in the table on line "
                    f"{other.section.line}, and may be counted twice. Export one of the tables."
                )


def _warnings(sections: list[Section], held: list[_Part]) -> Iterator[str]:
    lines = [part.section.line for part in held]
    shapes = [(*part.keys, part.section.title * part.section.is_framed) for part in held]
    if len(held) > 1 and (len(set(shapes)) < len(held) or not held[0].section.is_framed):
        yield (
            f"the {len(held)} tables of positions on lines {listing(map(str, lines))} were added "
            "up; if they are separate accounts, export the one that you trade"
        )
    for section in sections:
        has_quantities = any(is_named(cell, "quantity") for cell in section.header)
        has_worth = any(is_named(cell, "position_value") for cell in section.header)
        is_explained = section.is_framed or (_lists_events(section) and not has_worth)
        may_hold = has_quantities or section.line > lines[0]
        if may_hold and not is_explained and section.line not in lines:
            yield f"the table on line {section.line} was passed over, as not one of positions"


def _joined_rows(held: list[_Part], name: str) -> list[Row]:
    """The rows of all the parts, under one header that has the columns of all."""
    names: dict[str, str] = {}
    for part in held:
        for key, heading in zip(part.keys, part.section.header, strict=True):
            names.setdefault(key, heading)
    rows = [(held[0].section.line, list(names.values()))]
    for part in held:
        keys = part.keys
        for line, cells in part.rows(name):
            if len(trimmed(cells)) <= len(keys) <= len(cells):
                by_key = dict(zip_longest(keys, cells))
                rows.append((line, [by_key.get(key, "") for key in names]))
            else:  # it stays too short or too long, so that `data_blocks` checks it
                padding = [""] * (len(names) - len(keys)) * (len(cells) > len(keys))
                rows.append((line, [*cells[: len(keys)], *padding, *cells[len(keys) :]]))
    return rows


def _grid_of(grid: Grid, rows: list[Row]) -> Grid:
    def blocks(first_line: int, width: int) -> Iterator[Block]:
        for _ in grid.blocks(first_line, width):  # to refuse damage, such as an unclosed quote
            pass
        return pack((row for row in rows if row[0] >= first_line), width)

    return replace(grid, head=list(islice(rows, HEAD_ROWS)), blocks=blocks)
