"""Any columns beside a symbol: text makes groups, and numbers make scores or groups."""

from collections.abc import Iterator
from dataclasses import replace
from unicodedata import normalize

import numpy as np
import pyarrow as pa

from allocator.errors import give, listing
from allocator.ingest.batches import Batch, Shape
from allocator.ingest.spelling.conventions import DecimalSurvey
from allocator.ingest.spelling.dates import Days, is_date, is_month
from allocator.ingest.spelling.numbers import MISSING, Mask, matches, parse_numbers
from allocator.ingest.tables.as_of import date_undated_rows
from allocator.ingest.tables.cadence import Cadence
from allocator.ingest.tables.cells import Cells
from allocator.ingest.tables.columns import IGNORE
from allocator.ingest.tables.table import Table
from allocator.model.coerce import attribute_key, attribute_name, code_text
from allocator.model.limits.constraints import SECTOR

_LONGEST_NAME = 100


def attributes(table: Table) -> Iterator[Batch]:
    """An empty cell is left out, so the symbol's earlier value still holds."""
    dated_by = table.first_of("date", "start") or "date"
    if dated_by == "date":
        date_undated_rows(table, or_today=False)
    names = _assume_columns(table, dated_by)
    table.survey()
    cells, days = _dated(table, table.whole(), dated_by)
    codes = [role for role, name in names.items() if attribute_key(name) == "brokersymbol"]
    numeric = [role for role in names if role not in codes and _is_mostly_numbers(cells[role])]
    decimals = DecimalSurvey(table.options.decimal)
    for role in numeric:
        decimals.add(cells[role])
    cells = replace(cells, decimal=decimals.settle(table.name, table.grid.separator, table.kind))
    if numeric:
        table.say(f"numbers in {listing(names[role] for role in numeric)}")
    for role, name in names.items():
        values = (_numbers if role in numeric else _labels)(table, cells, role)
        known = matches(values, ".")
        yield table.leave_out(cells, ~known, f"with no {name}").batch(
            Shape.ATTRIBUTES,
            date=days[known],
            attribute=pa.repeat(name, int(known.sum())),
            value=values.filter(known),
        )


def _assume_columns(table: Table, dated_by: str) -> dict[str, str]:
    """Give each other column a role, and return the attributes' names by role."""
    layout, names = table.layout, dict[str, str]()
    taken = {layout.records[0].get(role) for role in ("symbol", "permno", dated_by)}
    for column in table.unread_columns("end", "last_day"):
        if is_date(column.values[0]):
            taken.add(column.place)
            table.warn(f"{column.name!r} is not read: a value holds until the symbol's next one")
    for place, heading in enumerate(layout.header):
        override = layout.column_overrides.get(place)
        name = SECTOR if override == SECTOR else attribute_name(heading)
        if place in taken or override == IGNORE:
            continue
        if not name:
            table.warn(f"column {place + 1} has no name, and is not read")
        elif not name.isprintable() or len(name) > _LONGEST_NAME:
            raise table.error(f"column {place + 1} has no usable name. Give it a short, plain one")
        elif attribute_key(name) in map(attribute_key, names.values()):
            raise table.error(
                f"two columns are named {name}. Rename one"
                + give(", or pass {}", "column", f"ignore=#{place + 1}")
            )
        else:
            names[f"attribute {name}"] = name
            table.assume(f"attribute {name}", place)
    if not names:
        raise table.error("it has no attribute. Add a column for each, such as region or esg")
    return names


def _dated(table: Table, cells: Cells, role: str) -> tuple[Cells, Days]:
    if role == "date" and table.spellings and all(map(is_month, table.spellings)):
        return Cadence(table, of_returns=False).dated(cells)  # known only at the month's end
    days = table.past_dates(cells, role, required=False)
    if np.isnat(days).any():
        table.warn(
            "values with no date hold for all time, which can leak the future into a backfill. "
            + give("Add a column of dates, or pass {}", "as-of")
        )
    return cells, days


def _are_numbers(texts: pa.Array) -> Mask:
    """Which cells are numbers, with either decimal mark."""
    point, comma = parse_numbers(texts, "point")[0], parse_numbers(texts, "comma")[0]
    return np.isfinite(point) | np.isfinite(comma)


def _is_mostly_numbers(texts: pa.Array) -> bool:
    return bool(2 * _are_numbers(texts).sum() >= np.sum(~matches(texts, MISSING)))


def _numbers(table: Table, cells: Cells, role: str) -> pa.Array:
    """Numbers as text in one spelling. Plain digits are unchanged: a code may begin with 0."""
    texts, are_numbers = cells.text(role, _tidied), _are_numbers(cells[role])
    values = np.full(len(cells), np.nan)
    values[are_numbers] = cells.where(are_numbers).numbers(role)
    if (are_words := ~are_numbers & ~matches(texts, MISSING)).any():
        row = int(are_words.argmax())
        table.warn(
            f"{table.heading(role)!r} holds numbers but also {texts[row].as_py()[:60]!r} "
            f"({table.grid.place(cells.lines[row])}), so it can make groups but no score"
        )
    kept = are_words | matches(texts, r"^\d+$")
    rows = zip(texts.to_pylist(), values.tolist(), kept, strict=True)
    return pa.array([text if as_is else code_text(x) for text, x, as_is in rows], pa.string())


def read_labels(table: Table, cells: Cells, role: str) -> pa.Array:
    labels = cells.text(role, _tidied)
    if table.grid.is_legacy_text and matches(labels, "[^ -~]").any():
        remedy = give("pass {} if the labels are garbled", "encoding")
        table.warn("it was read as Windows-1252; " + remedy)
    return labels


def _labels(table: Table, cells: Cells, role: str) -> pa.Array:
    labels = read_labels(table, cells, role)
    if (are_na := matches(labels, "^NA$")).any():
        table.warn(f"NA under {table.heading(role)!r} is read as a label. If it is none, empty it")
    missing = matches(labels, MISSING) & ~are_na
    return pa.array(np.where(missing, "", labels.to_pylist()).tolist(), pa.string())


def _tidied(cell: str) -> str:
    return " ".join(normalize("NFC", cell).split())
