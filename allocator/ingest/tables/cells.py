"""Some rows of a table, by role, as text that is checked as it is converted."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from allocator.errors import InvalidInput, advises, give
from allocator.ingest.batches import Batch, Shape
from allocator.ingest.formats.grid import Grid
from allocator.ingest.spelling.codes import code_and_field
from allocator.ingest.spelling.dates import DateStyle, Days
from allocator.ingest.spelling.numbers import MISSING, Decimal, Floats, Mask, matches, parse_numbers
from allocator.market.securities.symbols import canonical

NO_DATE = rf"{MISSING}|^(present|current|active|ongoing|now|open|9999-?12-?31.*)$"
_CONTROL = r"[\x00-\x1f\x7f-\x9f\x{fffd}]"
_NO_SYMBOL = {"-", "--", "N/A", "#N/A", "#N/A N/A", "<NA>"}  # but NA and NULL are tickers


@dataclass(frozen=True)
class Cells:
    grid: Grid
    columns: dict[str, pa.Array]
    lines: NDArray[np.int64]
    style: DateStyle
    headings: dict[str, str]  # by role, for the columns whose cells are as the file has them
    decimal: Decimal = "point"
    legacy: frozenset[str] = frozenset()  # as `canonical` takes it

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, role: str) -> pa.Array:
        """A role that the file lacks reads as empty cells."""
        return self.columns[role] if role in self.columns else pa.repeat("", len(self))

    def where(self, keep: Mask) -> "Cells":
        return self if keep.all() else self.take(np.flatnonzero(keep))

    def take(self, rows: NDArray[np.int64]) -> "Cells":
        columns = {role: column.take(rows) for role, column in self.columns.items()}
        return replace(self, columns=columns, lines=self.lines[rows])

    def having(self, role: str, column: pa.Array) -> "Cells":
        headings = {own: name for own, name in self.headings.items() if own != role}
        return replace(self, columns={**self.columns, role: column}, headings=headings)

    def is_blank(self, role: str) -> Mask:
        return np.asarray(pc.equal(self[role], ""))

    def refuse(self, wrong: Mask, role: str, problem: str) -> None:
        """Raise for the first wrong row. `problem` completes a sentence about its cell."""
        if wrong.any():
            row = int(np.flatnonzero(wrong)[self.lines[wrong].argmin()])
            symbol = self["symbol"][row].as_py() if role != "symbol" else ""
            owner = f" ({symbol})" if symbol and symbol.isprintable() else ""
            value = self[role][row].as_py()
            place = f"{self.grid.name}, {self.grid.place(self.lines[row])}{owner}"
            is_rare = len(self[role].filter(wrong).unique()) < 4 and not wrong.all()
            heading = self.headings.get(role)
            if is_rare and heading and value.isprintable() and not advises(problem, "where"):
                problem += give(" To leave out such rows, pass {}.", "where", f"{heading}!={value}")
            raise InvalidInput(f"{place}: {value[:60]!r} " + problem)

    def text(self, role: str, tidy: Callable[[str], str | None] = str, what: str = "") -> pa.Array:
        """Apply `tidy` to each distinct cell. A cell that gives None is refused as not `what`."""
        if role not in self.columns:
            return self[role]
        coded = self[role].dictionary_encode()
        codes = np.asarray(coded.indices)
        self.refuse(
            matches(coded.dictionary, _CONTROL)[codes],
            role,
            "holds a control or unreadable character. Remove it"
            + give(", or pass {}.", "encoding"),
        )
        tidied = pa.array(map(tidy, coded.dictionary.to_pylist()), pa.string())
        self.refuse(np.asarray(tidied.is_null())[codes], role, f"is not {what}. Correct it.")
        return tidied.take(coded.indices)

    def symbols(self, role: str = "symbol", required: bool = True) -> pa.Array:
        tidy = canonical if self.grid.is_labelled else _symbol
        symbols = self.text(role, lambda cell: tidy(cell, self.legacy), "a symbol")
        if required:
            self.refuse(np.asarray(pc.equal(symbols, "")), role, "is not a symbol. Fill it in.")
        return symbols

    def identifiers(self) -> dict[str, pa.Array]:
        symbols = self.symbols(required="permno" not in self.columns)
        permnos = self.text("permno", _permno, "a PERMNO")
        if "permno" in self.columns:
            nameless = np.asarray(pc.and_(pc.equal(symbols, ""), pc.equal(permnos, "")))
            self.refuse(nameless, "permno", "is not a PERMNO, and there is no symbol. Fill one in.")
        return {"symbol": symbols, "permno": permnos}

    def dates(self, role: str = "date", required: bool = True) -> Days:
        coded = self[role].dictionary_encode()
        codes = np.asarray(coded.indices)
        days = self.style.days(coded.dictionary)
        wrong = np.isnat(days)
        if not required:
            absent = matches(coded.dictionary, NO_DATE)
            wrong, days[absent] = wrong & ~absent, np.datetime64("NaT", "D")
        self.refuse(wrong[codes], role, "is not a date. Write it as YYYY-MM-DD.")
        return days.take(codes)

    def numbers(self, role: str) -> Floats:
        if role not in self.columns:
            return np.full(len(self), np.nan)
        values, wrong = parse_numbers(self[role], self.decimal)
        problem = f"is not a number with a decimal {self.decimal}. Correct it, or leave it empty."
        self.refuse(wrong, role, problem)
        return values

    def batch(self, shape: Shape, monthly_bars: bool = False, **columns: object) -> Batch:
        if "permno" in shape.value:
            columns = {**self.identifiers(), **columns}
        arrays = {name: _stored(columns[name]) for name in shape.value}
        frame = pd.DataFrame({**arrays, "line": self.lines}, copy=False)
        return Batch(shape, self.grid.name, frame, monthly_bars)


def value_counts(texts: pa.Array) -> dict[str, int]:
    counts = texts.value_counts()
    return dict(zip(counts.field(0).to_pylist(), counts.field(1).to_pylist(), strict=True))


def _stored(column: object) -> object:
    if isinstance(column, pa.Array):
        return column.to_pandas()
    assert isinstance(column, np.ndarray)
    return column.astype("datetime64[s]") if column.dtype.kind == "M" else column.copy()


@lru_cache(maxsize=2**16)
def _symbol(cell: str, legacy: frozenset[str]) -> str | None:
    bare = re.sub(r"""^="(.*)"$|^'(.*?)'?$""", r"\1\2", cell)  # how spreadsheets keep 0005 as text
    if not bare or bare.upper() in _NO_SYMBOL:
        return ""
    code, field = code_and_field(bare)
    symbol = canonical(code if field in ("", "adj_close", "close") else bare, legacy)
    return symbol if re.fullmatch(r"[-^.$]?[A-Z0-9][A-Z0-9_ .&/:=+*^$@#-]{0,39}", symbol) else None


def _permno(cell: str) -> str | None:
    match = re.fullmatch(r"0*(\d{0,9})([.,]0*)?", cell, re.ASCII)
    return match[1] if match else None
