"""Columns that say what kind of record a row is: a table may hold more than was asked for."""

import re

import numpy as np
import pyarrow as pa

from allocator.errors import give
from allocator.ingest.spelling.numbers import Mask
from allocator.ingest.tables.cells import Cells
from allocator.ingest.tables.columns import is_named, normal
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


def refuse_void_rows(table: Table) -> None:
    """Add checks that refuse cancelled rows, and rows of another type than was asked for."""
    if table.kind in ("constituents", "delistings"):  # these have their own rules
        return
    void = f"{_VOID}|{_NOT_HELD}" if table.kind == "positions" else _VOID
    for place in list(table.unread_headings("status"))[:1]:
        table.assume("status", place)
        table.checks.append(
            lambda cells: _refuse(table, cells, "status", is_one_of(cells["status"], void))
        )
    has_values = "value" in table.roles and table.kind != "actions"
    for place in list(table.unread_headings("row_type"))[:1] if has_values else ():
        table.assume("row_type", place)
        table.checks.append(
            lambda cells: _refuse(table, cells, "row_type", _are_other(table, cells))
        )


def is_one_of(texts: pa.Array, pattern: str) -> Mask:
    """Which texts match one of the pattern's alternatives, ignoring case and punctuation."""
    coded = texts.dictionary_encode()
    found = [bool(re.fullmatch(pattern, normal(text))) for text in coded.dictionary.to_pylist()]
    return np.array(found, bool).take(np.asarray(coded.indices))


def _are_other(table: Table, cells: Cells) -> Mask:
    """Rows whose type shows that their value is something else, such as a dividend."""
    others = ["other_field", "split", "dividend", *(["cap"] if table.kind != "caps" else [])]
    types = cells["row_type"].unique().to_pylist()
    fields = [re.escape(normal(name)) for name in types if is_named(name, *others)]
    return is_one_of(cells["row_type"], "|".join([OTHER_EVENTS, r"\w*delist\w*|mv|vo", *fields]))


def _refuse(table: Table, cells: Cells, role: str, wrong: Mask) -> None:
    remedy = give("Pass {} if they all count.", "column", f"ignore={table.heading(role)}")
    cells.refuse(wrong, role, f"marks a row that does not belong among {table.kind}. " + remedy)
