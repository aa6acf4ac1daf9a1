"""Columns that tell sorts of row apart: a table may hold more than was asked for."""

import re
from collections import Counter

import numpy as np
import pyarrow as pa

from allocator.errors import give
from allocator.ingest.batches import Batch, Shape
from allocator.ingest.spelling.numbers import Mask
from allocator.ingest.tables.columns import NAMES, is_named, normal
from allocator.ingest.tables.table import Table

# Events after which a company still trades, as `normal` spells them.
OTHER_EVENTS = (
    r"(cash|stock|special|spinoff|reverse|forward|adrratio)*(dividend|div|split|distribution)s?"
    r"|spinoff|spunoff\w*|(ticker|symbol|name|sic|cusip)change\w*|rename\w*|exchange(from|to)"
    r"|(re)?list(ed|ing)|ipo|initiated|relation|rights\w*|earnings|active|trading"
    r"|acquisition(of|cash|stock|elect\w*)|merger(from|to)|spac(merger|unit\w*)"
)
_VOID = (
    r"deleted?|cancell?ed|void(ed)?|invalid|superseded|replaced|withdrawn|rejected|error"
    r"|forecast|estimated?|projected"
)
_NOT_HELD = r"closed|sold|pending|expired"
_KEYS = ("symbol", "permno", "name", "pair", "date", "start", "joins", "attribute")
_VALUES = ("price", "total_return", "level", "factor_return", "rate")


def refuse_void_rows(table: Table) -> None:
    """Refuse cancelled rows, and rows of another type than was asked for."""
    if table.kind in ("constituents", "delistings"):  # these have their own rules
        return
    has_values = "value" in table.roles and table.kind != "actions"
    for role in ("status", "row_type") if has_values else ("status",):
        for place, heading in list(table.unread_headings(role).items())[:1]:
            table.assume(role, place)
            remedy = give("Pass {} if they all count.", "column", f"ignore={heading}")
            problem = f"marks a row that does not belong among {table.kind}. " + remedy
            for cells in table.chunks(surveying=True):
                cells.refuse(is_one_of(cells[role], _void(table.kind, role)), role, problem)


def _void(kind: str, role: str) -> str:
    """The marks of such rows. A type may show that the value is a dividend or a volume."""
    if role == "status":
        return f"{_VOID}|{_NOT_HELD}" if kind == "positions" else _VOID
    others = ["other_field", "split", "dividend", *(["cap"] if kind != "caps" else [])]
    fields = (name for other in others for name in NAMES[other])
    return "|".join([OTHER_EVENTS, r"\w*delist\w*|mv|vo", *fields])


def check_merged_rows(table: Table, batch: Batch) -> None:
    """Refuse two prices, and warn of two securities, that only an unread column tells apart."""
    columns = [column.place for column in table.unread_text()] + table.layout.places("currency")
    if is_held := batch.shape is Shape.POSITIONS:  # lots differ in much else than their names
        columns = [n for n in columns if is_named(table.layout.header[n], "identity", "stand_in")]
    keys = [key for key in _KEYS if key in batch.frame] + ["currency"] * (table.kind == "quotes")
    if table.layout.wide or not columns or not keys:
        return
    values = [value for value in _VALUES if value in batch.frame and not is_held]
    frame = batch.frame[batch.frame["line"] <= table.sample.end]
    frame = frame.drop_duplicates([*keys, *(values or ["line"])])
    for (name, *_), rows in frame[frame.duplicated(keys, False)][:1000].groupby(keys, dropna=False):
        one, other = (table.line(number, "") for number in rows["line"].iloc[[0, -1]])
        if not (places := [n for n in columns if one.cells[n] != other.cells[n]]):
            continue
        problem, place = f"lines {one.number} and {other.number} give {name}", places[0]
        if values:
            place = min(places, key=lambda n: len(table.sample.columns[n].unique()))
            usual = Counter(table.sample_of(place)).most_common()
            pair = one.cells[place], other.cells[place]
            sorts = (f"{table.column_name(place)}={value}" for value, _ in usual if value in pair)
            remedy = give("Keep one sort of row, with {}", "where", *sorts)
            raise table.error(f"{problem} two values for one day. " + remedy)
        first, second = one.cells[place], other.cells[place]
        table.warn(
            f"{problem} as {first!r} and as {second!r}, and were taken for one security; "
            + give("if they are two, tell them apart with {}", "column", "symbol=NAME")
            + give(", or leave one out with {}", "where", f"{table.column_name(place)}!={second}")
        )


def is_one_of(texts: pa.Array, pattern: str) -> Mask:
    """Which texts match one of the pattern's alternatives, ignoring case and punctuation."""
    coded = texts.dictionary_encode()
    found = [bool(re.fullmatch(pattern, normal(text))) for text in coded.dictionary.to_pylist()]
    return np.array(found, bool).take(np.asarray(coded.indices))
