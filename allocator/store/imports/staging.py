"""A temporary table that gathers each security's rows, however many and in whatever order."""

from collections import Counter
from collections.abc import Iterable
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from allocator.ingest.batches import Batch, Shape
from allocator.store.market.snapshots import BENCHMARK_MARK
from allocator.store.postgres.session import Session

Records = NDArray[np.void]
RECORD = np.dtype(
    [
        ("day", "M8[D]"),
        ("value", "f8"),
        ("raw", "f8"),
        ("currency", "S3"),
        ("split", "f8"),
        ("dividend", "f8"),
        ("dividend_unit", "S3"),
        ("label", "i4"),
        ("source", "i4"),
        ("line", "i8"),
    ]
)
VALUE_COLUMNS = {
    Shape.PRICES: "price",
    Shape.RETURNS: "total_return",
    Shape.BENCHMARKS: "level",
    Shape.CAPS: "cap",
}


class Label(NamedTuple):
    symbol: str
    permno: str


class Source(NamedTuple):
    name: str
    shape: Shape
    monthly: bool
    weights: bool
    adjusted: bool


class Staging:
    """Each batch is copied in as one packed value for each label, so memory holds one batch."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self.labels: list[Label] = []
        self.sources: list[Source] = []
        self.rows: Counter[int] = Counter()  # by label
        self.extents: dict[int, tuple[date, date]] = {}  # each label's first and last day
        self._label_numbers: dict[Label, int] = {}
        session.run(
            """CREATE TEMPORARY TABLE staged (label integer, records bytea) ON COMMIT DROP;
               ALTER TABLE staged ALTER records SET STORAGE EXTERNAL;
               CREATE INDEX ON staged (label)"""
        )

    def add(self, batch: Batch) -> None:
        frame = batch.frame
        weights = batch.shape is Shape.CAPS and bool(frame["is_weight"].iloc[0])
        source = Source(batch.source, batch.shape, batch.monthly_bars, weights, batch.adjusted)
        if self.sources[-1:] != [source]:
            self.sources.append(source)
        records = np.empty(len(frame), RECORD)
        records["day"] = frame["date"].to_numpy()
        records["value"] = frame[VALUE_COLUMNS[batch.shape]].to_numpy()
        records["raw"] = frame["raw_close"].to_numpy() if "raw_close" in frame else np.nan
        for name in "split", "dividend":
            records[name] = frame[name].to_numpy() if name in frame else np.nan
        for name in "currency", "dividend_unit":
            records[name] = _units(frame, name)
        records["label"] = self._number(batch)
        records["source"] = len(self.sources) - 1
        records["line"] = frame["line"].to_numpy()
        # `take` copies whole records, where an index would copy them field by field.
        records = records.take(np.argsort(records["label"], kind="stable"))
        labels, starts = np.unique(records["label"], return_index=True)
        statement = "COPY staged FROM STDIN (FORMAT binary)"
        with self._session.driver.cursor() as cursor, cursor.copy(statement) as copy:
            copy.set_types(["integer", "bytea"])
            for label, part in zip(labels.tolist(), np.split(records, starts[1:]), strict=True):
                copy.write_row((label, part.tobytes()))
                self.rows[label] += len(part)
                days = (
                    part["day"].min().item(),
                    part["day"].max().item(),
                    *self.extents.get(label, ()),
                )
                self.extents[label] = min(days), max(days)

    def read(self, labels: Iterable[int]) -> Records:
        """The labels' rows, by day and then by their place in the files."""
        with self._session.driver.cursor(binary=True) as cursor:
            parts = cursor.execute(
                "SELECT records FROM staged WHERE label = ANY(%s)", [list(labels)]
            )
            records = np.frombuffer(b"".join(part for (part,) in parts), RECORD)
        return records.take(np.lexsort((records["line"], records["source"], records["day"])))

    def place(self, record: Any) -> str:
        return f"{self.sources[record['source']].name} line {record['line']}"

    def _number(self, batch: Batch) -> NDArray[np.int32]:
        if batch.shape is Shape.BENCHMARKS:
            codes, names = pd.factorize(batch.frame["name"])
            labels = [Label(BENCHMARK_MARK + name, "") for name in names]
        else:
            symbol_codes, symbols = pd.factorize(batch.frame["symbol"])
            permno_codes, permnos = pd.factorize(batch.frame["permno"])
            codes, pairs = pd.factorize(symbol_codes * len(permnos) + permno_codes)
            found = symbols[pairs // len(permnos)], permnos[pairs % len(permnos)]
            labels = list(map(Label, *found))
        for label in labels:
            if label not in self._label_numbers:
                self._label_numbers[label] = len(self.labels)
                self.labels.append(label)
        return np.array([self._label_numbers[label] for label in labels], dtype=np.int32)[codes]


def _units(frame: pd.DataFrame, column: str) -> NDArray[np.bytes_] | bytes:
    if column not in frame:
        return b""
    codes, names = pd.factorize(frame[column])
    return np.array(names, "S3")[codes]
