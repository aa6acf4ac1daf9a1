"""Rows as CSV and JSON, in full precision."""

import csv
import hashlib
import io
import json
import math
from collections.abc import Iterable, Sequence
from datetime import date
from decimal import Decimal
from urllib.parse import quote

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
_LONGEST_FILE_NAME = 255
_SHORTENED = 100  # characters kept of a stem that is too long


def as_text(cell: object) -> str:
    match cell:
        case None:
            return ""
        case bool():
            return str(cell).lower()
        case Decimal():
            return f"{cell:f}"
        case date():
            return cell.isoformat()
        case list() | tuple() | dict():
            return as_json(cell)
    return str(cell)


def to_csv(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_escape_formula, columns))
    writer.writerows(map(_escape_formula, row) for row in rows)
    return text.getvalue()


def to_json(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """An array of objects, one a line."""
    keys: list[str] = []
    for name in columns:  # a query may name two columns alike
        keys.append(f"{name}_{len(keys) + 1}" if name in keys else name)
    objects = (as_json(dict(zip(keys, row, strict=True))) for row in rows)
    return "[" + ",\n ".join(objects) + "]\n"


def file_stem(name: str, ending: str = ".html") -> str:
    """A safe file name: unique to `name`, not hidden, not a path, and with room for `ending`."""
    stem = quote(name, safe="")
    stem = f"%2E{stem[1:]}" if stem.startswith(".") else stem
    if len(stem + ending) <= _LONGEST_FILE_NAME:
        return stem
    start = name
    while len(quote(start, safe="")) > _SHORTENED:
        start = start[:-1]
    # Quoting leaves no plus sign, so this is not the stem of some shorter name.
    return f"{file_stem(start)}+{hashlib.sha256(name.encode()).hexdigest()[:16]}"


def _escape_formula(cell: object) -> str:
    """A spreadsheet shows text that begins with an apostrophe, and does not run it."""
    is_formula = isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS)
    return "'" * is_formula + as_text(cell)


def as_json(cell: object) -> str:
    match cell:
        case Decimal() | float() if not math.isfinite(cell):
            return json.dumps(str(cell))
        case Decimal():
            return as_text(cell)  # a number, with no digit lost to a float
        case dict():
            pairs = (f"{json.dumps(key)}: {as_json(value)}" for key, value in cell.items())
            return "{" + ", ".join(pairs) + "}"
        case list() | tuple():
            return "[" + ", ".join(map(as_json, cell)) + "]"
    return json.dumps(cell, default=as_text)
