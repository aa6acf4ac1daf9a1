"""A digest of what a file says, whatever its name, format, encoding or order of rows."""

import hashlib
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from allocator.ingest.batches import Batch


class Contents:
    """Digests are stored, so they are worked out here and depend on no library's version."""

    def __init__(self) -> None:
        self._sums: dict[str, int] = defaultdict(int)
        self._dividends = 0

    def add(self, batch: Batch, without: str = "") -> None:
        frame = batch.frame
        late = {"dividend", "dividend_unit"} if "dividend_unit" in frame else set()
        rows = _rows(frame, {*frame.columns} - {"line", without, *late})
        key = f"{batch.shape.name} {batch.monthly_bars} {batch.adjusted}"
        self._sums[key] = (self._sums[key] + int(_mixed(rows).sum())) % 2**64
        if late and (paid := frame["dividend"].notna().to_numpy()).any():
            self._dividends += int(_mixed(rows[paid] + _rows(frame[paid], late)).sum())

    def __str__(self) -> str:
        """Dividends beside prices have a second line, since release 0.2 stored only the first."""
        dividends = f"\n{self._dividends % 2**64}" if self._dividends else ""
        return repr(sorted(self._sums.items())) + dividends


def _rows(frame: pd.DataFrame, names: set[str]) -> NDArray[np.uint64]:
    rows = np.zeros(len(frame), np.uint64)
    for name in sorted(names):
        if not _is_empty(column := frame[name]):
            rows += _mixed(_numbers(column) * np.uint64(_hashed(name) | 1))
    return rows


def _is_empty(column: "pd.Series[Any]") -> bool:
    """True for a column with no values. It adds nothing to the digest, so it can be skipped."""
    if column.dtype.kind == "f":
        return bool(np.isnan(column.to_numpy()).all())
    return column.dtype.kind == "O" and column.iloc[0] == "" and bool(column.eq("").all())


def _numbers(column: "pd.Series[float]") -> NDArray[np.uint64]:
    """Each cell as a 64-bit integer. An empty cell is 0, so it adds nothing to the digest."""
    if column.dtype.kind == "M":
        values = column.to_numpy("M8[D]").view(np.uint64)
    elif column.dtype.kind in "biuf":
        values = column.to_numpy(np.float64).view(np.uint64)
    else:
        codes, texts = pd.factorize(column)
        return np.array([*(_hashed(text) if text else 0 for text in texts), 0], np.uint64)[codes]
    return np.where(column.isna(), np.uint64(0), values + np.uint64(1))


def _hashed(text: str) -> int:
    return int.from_bytes(hashlib.sha256(text.encode(errors="replace")).digest()[:8])


def _mixed(values: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Scramble the bits (SplitMix64's finaliser), so that sums of rows do not cancel."""
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        values = (values ^ (values >> np.uint64(shift))) * np.uint64(factor)
    return values ^ (values >> np.uint64(31))
