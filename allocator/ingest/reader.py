"""Files to checked batches."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import pandas as pd

from allocator.ingest.batches import Batch, Options, Reading, Shape
from allocator.market.symbols import canonical


def files_in(paths: Sequence[Path]) -> list[Path]:
    return [file for p in paths for file in (sorted(p.iterdir()) if p.is_dir() else [p])]


def read(
    kind: str,
    paths: Sequence[Path],
    options: Options,
    progress: Callable[[int, int], None] | None = None,
) -> Reading:
    return Reading(_batches(Shape.PRICES if kind == "prices" else Shape.MEMBER_SPELLS, paths))


def _batches(shape: Shape, paths: Sequence[Path]) -> Iterator[Batch]:
    for path in files_in(paths):
        for rows in pd.read_csv(path, dtype=str, keep_default_na=False, chunksize=250_000):
            frame = pd.DataFrame({"symbol": rows["symbol"].map(canonical), "permno": ""})
            for name in {"date", "start", "end"} & set(shape.value):
                frame[name] = pd.to_datetime(rows[name]).astype("datetime64[s]")
            if shape is Shape.PRICES:
                frame["price"] = rows["adj_close"].astype(float)
                frame["raw_close"] = float("nan")
            yield Batch(shape, path.name, frame.assign(line=rows.index + 2))
