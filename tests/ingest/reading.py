"""Reading a few rows, and getting them back as plain values."""

import re
import shlex
from dataclasses import dataclass
from datetime import date

import pandas as pd

from allocator.ingest.batches import Options, Reading
from allocator.ingest.reader import read

TODAY = date(2024, 6, 14)


@dataclass
class Result:
    batches: list
    understood: str
    warnings: str
    dated_today: bool
    undated: bool
    reading: Reading

    def rows(self, columns, shape=None):
        """Sorted tuples, with ISO dates, rounded numbers, and None for what is missing."""
        frames = [b.frame for b in self.batches if shape in (None, b.shape)]
        rows = (row for frame in frames for row in frame[columns.split()].itertuples(index=False))
        return sorted((tuple(map(_plain, row)) for row in rows), key=str)

    @property
    def monthly(self):
        (answer,) = {batch.monthly_bars for batch in self.batches}
        return answer


def _plain(value):
    if pd.isna(value):
        return None
    if isinstance(value, pd.Timestamp):
        return value.date().isoformat()
    return round(value, 9) if isinstance(value, float) else value


def read_all(kind, *paths, **options):
    reading = read(kind, paths, Options(**{"today": TODAY, **options}))
    batches = list(reading.batches)
    for batch in batches:
        assert list(batch.frame) == [*batch.shape.value, "line"]
    understood, warnings = "\n".join(reading.understood), "\n".join(reading.warnings)
    return Result(batches, understood, warnings, reading.dated_today, reading.undated, reading)


def advised(message):
    """The flags that a message spells out. Of alternatives, the first."""
    value = r"(?:'[^']*'|[^\s;]*[^\s;.,])"
    flags = re.findall(
        rf"(?<! or )--(column|where|header-row|as-of|frequency) ({value})", str(message)
    )
    return " ".join(f"--{name} {text}" for name, text in flags if not text.endswith(("NAME", "N")))


def as_options(flags):
    options, words = {}, shlex.split(flags)
    for flag, value in zip(words[::2], words[1::2], strict=True):
        name = flag[2:].replace("-", "_")
        if name in ("column", "where"):
            options.setdefault(name, []).append(value)
        else:
            options[name] = {"header_row": int, "as_of": date.fromisoformat}.get(name, str)(value)
    return options
