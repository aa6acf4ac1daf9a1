"""Workbooks as grids. Values become text, so that one set of rules reads every format."""

import re
from collections.abc import Iterator
from functools import partial
from itertools import islice

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from allocator.errors import InvalidInput, give
from allocator.ingest import limits
from allocator.ingest.formats.grid import HEAD_ROWS, Block, Grid, Row, pack
from allocator.ingest.formats.sources import Source


def sheet_grids(source: Source, wanted: str | None) -> Iterator[Grid]:
    """The sheet asked for, or else every visible one."""
    source.stream.seek(0)
    with CalamineWorkbook.from_filelike(source.stream) as book:
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        if wanted is None:
            names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
        else:
            names = [sheet.name for sheet in sheets if sheet.name.lower() == wanted.lower()]
        if not names:
            known = book.sheet_names
            remedy = give(f"Pass --sheet with one of: {', '.join(known)}.", "sheet", *known)
            raise InvalidInput(f"{source.name} has no such sheet. " + remedy)
        for name in names:
            sheet = book.get_sheet_by_name(name)
            cells = (sheet.total_height + 1) * (sheet.total_width + 1)
            limits.require_within(limits.MAX_WORKBOOK_CELLS, cells, "cells a sheet", source.name)
            rows = partial(_filled_rows, sheet)
            head = list(islice(rows(), HEAD_ROWS))
            label = source.name if len(sheets) == 1 else f"{source.name} [{name}]"
            yield Grid(label, head, partial(_sheet_blocks, sheet), sheet=name, rows=rows)


def _filled_rows(sheet: CalamineSheet) -> Iterator[Row]:
    for line, cells in enumerate(sheet.iter_rows() if sheet.start is not None else (), start=1):
        if any(row := [_spelled(cell) for cell in cells]):
            yield line, row


def _sheet_blocks(sheet: CalamineSheet, first_line: int, width: int) -> Iterator[Block]:
    return pack((row for row in _filled_rows(sheet) if row[0] >= first_line), width)


def _spelled(cell: object) -> str:
    if not isinstance(cell, float):
        return str(cell).strip()
    # Write 1.234 as 1.2340, or it would be read as 1234 in a sheet with decimal commas.
    return re.sub(r"\.\d{3}$", r"\g<0>0", repr(cell)).removesuffix(".0")
