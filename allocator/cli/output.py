"""Results to standard output, and progress to standard error."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from decimal import Decimal
from typing import TextIO

from allocator.export import as_text, to_csv, to_json
from allocator.ingest.tally import Line

_LONGEST_LINE = 160
_CONTROLS = dict.fromkeys((*range(32), *range(127, 160)), "?") | dict.fromkeys((9, 10, 13), " ")


def show(columns: Sequence[str], rows: Iterable[Sequence[object]], style: str) -> None:
    render = {"table": _to_table, "csv": to_csv, "json": to_json}[style]
    sys.stdout.write(render(columns, rows))


def show_records(
    columns: Sequence[str], records: Iterable[Mapping[str, object]], style: str
) -> None:
    show(columns, ([record[column] for column in columns] for record in records), style)


def show_lines(lines: Iterable[Line], stream: TextIO) -> None:
    """Print lines of a file, each with what it was taken for."""
    rows = [(line.number, line.fate, " | ".join(line.cells).rstrip(" |")) for line in lines]
    cut = [(*row, text[:_LONGEST_LINE] + "…" * (len(text) > _LONGEST_LINE)) for *row, text in rows]
    stream.write(_to_table(("line", "taken as", "cells"), cut))


def say(*lines: str) -> None:
    """Print sentences that may hold users' text, which must not steer the terminal."""
    for line in lines:
        print(line.translate(_CONTROLS))


@contextmanager
def progress() -> Iterator[Callable[[str, int, int], None]]:
    """A bar that is drawn only on a terminal. Call it with the stage, work done and total."""
    if not sys.stderr.isatty() or os.environ.get("ALLOCATOR_LOG_FORMAT") == "json":
        yield lambda *_: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=None)
        yield lambda stage, done, total: bar.update(
            task, description=escape(stage), completed=done, total=total
        )


class Figure(str):
    """A number that is formatted already, and so aligns as numbers do."""

    __slots__ = ()


def _to_table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Plain columns that are never cut short, however narrow the terminal or pipe."""
    body = list(rows)
    cells = [list(columns), *([for_reading(cell) for cell in row] for row in body)]
    cells = [[cell.translate(_CONTROLS) for cell in row] for row in cells]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    numeric = [any(_is_number(row[place]) for row in body) for place in range(len(columns))]
    cells.insert(1, ["-" * width for width in widths])
    lines = (
        "  ".join(
            cell.rjust(width) if right else cell.ljust(width)
            for cell, width, right in zip(row, widths, numeric, strict=True)
        )
        for row in cells
    )
    return "".join(f"{line.rstrip()}\n" for line in lines)


def _is_number(cell: object) -> bool:
    return isinstance(cell, int | float | Decimal | Figure) and not isinstance(cell, bool)


def for_reading(cell: object) -> str:
    match cell:
        case float():
            return f"{cell:.6g}"
        case datetime():
            return cell.isoformat(" ", "seconds")
        case list():
            return ", ".join(map(for_reading, cell))
    return as_text(cell)
