"""Separated text as a grid.

Arrow parses each block in which every line is one whole row. Any other block goes to the csv
module, which is slower but can say on which line a row began.
"""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import chain, islice
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from allocator.errors import InvalidInput
from allocator.ingest import limits
from allocator.ingest.formats.grid import HEAD_ROWS, Block, Grid, Row, pack
from allocator.ingest.formats.sources import Source
from allocator.ingest.formats.text import choose_codec, is_legacy_text

if TYPE_CHECKING:
    from _csv import Reader

BLOCK_LENGTH = 8 * 2**20
_SEPARATORS = ",\t;| "


def text_grids(source: Source, encoding: str | None) -> Iterator[Grid]:
    """The file split at each separator that it might be using."""
    with _opened(source, encoding) as text:
        lines = list(islice(_lines(text, source.name), HEAD_ROWS))
    start = "".join(lines)
    source.stream.seek(0)
    is_legacy = not encoding and is_legacy_text(source.stream.read(2**20))
    _check_text(start, 1, source.name)
    if re.match(r"\s*(<[!?]|<html|[\[{]\s*[\[{\"])", start, re.IGNORECASE):
        raise InvalidInput(f"{source.name} is HTML, XML or JSON, not a table. Export it as CSV.")
    for separator in _SEPARATORS:
        if separator == "," or separator in start:
            blocks = partial(_blocks, source, encoding, separator)
            head, rows = list(_split(lines, separator)), partial(_rows, source, encoding, separator)
            indented = partial(_indented_lines, source, encoding)
            yield Grid(source.name, head, blocks, separator, "", is_legacy, indented, rows)


def _rows(source: Source, encoding: str | None, separator: str) -> Iterator[Row]:
    with _opened(source, encoding) as text:
        yield from _split(_lines(text, source.name), separator)


def _indented_lines(source: Source, encoding: str | None) -> list[int]:
    with _opened(source, encoding) as text:
        lines = enumerate(_lines(text, source.name), start=1)
        return [number for number, line in lines if re.match('"?[ \xa0]', line)]


@contextmanager
def _opened(source: Source, encoding: str | None) -> Iterator[io.TextIOWrapper]:
    source.stream.seek(0)
    codec = choose_codec(source.stream.read(1024), encoding)
    source.stream.seek(0)
    text = io.TextIOWrapper(source.stream, *codec)
    try:
        yield text
    finally:
        with suppress(ValueError):  # an abandoned reading may outlive its file
            text.detach()


def _lines(text: io.TextIOWrapper, name: str) -> Iterator[str]:
    while line := text.readline(limits.MAX_LINE_LENGTH + 1):
        limits.require_within(limits.MAX_LINE_LENGTH, len(line), "characters a line", name)
        yield line


def _split(lines: Iterable[str], separator: str) -> Iterator[Row]:
    reader = csv.reader(_tidied(lines, separator), delimiter=separator, skipinitialspace=True)
    line = 1
    with suppress(csv.Error):  # reported with its line if this separator is chosen
        for cells in reader:
            if any(row := [cell.strip() for cell in cells]):
                yield line, row
            line = reader.line_num + 1


def _tidied(lines: Iterable[str], separator: str) -> Iterator[str]:
    """Strip padding after a closing quote, and the BOM and EOF marks of concatenated files."""
    padding = re.compile(rf'" +(?=[{separator}\n]|$)')
    for line in lines:
        bare = line.strip("\ufeff\x1a")
        yield padding.sub('"', bare) if '" ' in bare else bare


def _blocks(
    source: Source, encoding: str | None, separator: str, first_line: int, width: int
) -> Iterator[Block]:
    with _opened(source, encoding) as text:
        following = _lines(text, source.name)
        line = 1 + sum(1 for _ in islice(following, first_line - 1))
        length = 0
        while part := text.read(BLOCK_LENGTH) + next(following, ""):
            length += len(part)
            limits.require_within(limits.MAX_BYTES, length, "bytes decompressed", source.name)
            _check_text(part, line, source.name)
            count = part.count("\n") + (not part.endswith("\n"))
            if columns := _split_quickly(part, count, separator, width):
                yield Block(
                    columns, line + np.arange(count), np.full(count, width), line + count - 1
                )
                line += count
            else:
                # A quoted cell may run past the end of the part, into the lines that follow.
                lines = _tidied(chain(io.StringIO(part), following), separator)
                reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
                rows = _split_carefully(reader, count, line, source.name)
                yield from pack(rows, width, lacks_line_end=not part.endswith("\n"))
                line += reader.line_num


def _check_text(part: str, line: int, name: str) -> None:
    if "\0" in part:
        line += part.count("\n", 0, part.index("\0"))
        raise InvalidInput(
            f"{name}, line {line}: a NUL byte, so the file is damaged or is not text. "
            "Export it again, as CSV, Excel or Parquet."
        )
    start = 0
    while len(part) - start > limits.MAX_LINE_LENGTH:
        last_break = part.rfind("\n", start, start + limits.MAX_LINE_LENGTH)
        if last_break < 0:
            limits.require_within(limits.MAX_LINE_LENGTH, len(part), "characters a line", name)
        start = last_break + 1


def _split_quickly(part: str, count: int, separator: str, width: int) -> list[pa.Array] | None:
    """The columns, if each of the `count` lines is a row of `width` cells."""
    oddly_quoted = '"' in part and (part.count('"') % 2 or ' "' in part)
    mostly_blank = count * (width - 1) > 2 * len(part)
    if separator == " " or oddly_quoted or mostly_blank or "\ufeff" in part or "\x1a" in part:
        return None
    names = [str(position) for position in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(part.encode()),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(
                delimiter=separator, ignore_empty_lines=False, newlines_in_values='"' in part
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != count:
        return None
    columns = [column.combine_chunks() for column in table.columns]
    padded = " " in part or not part.isascii() or (separator != "\t" and "\t" in part)
    return [pc.utf8_trim_whitespace(column) for column in columns] if padded else columns


def _split_carefully(reader: "Reader", count: int, first_line: int, name: str) -> Iterator[Row]:
    while reader.line_num < count:
        line = first_line + reader.line_num
        try:
            cells = next(reader, [])
        except csv.Error as error:
            raise InvalidInput(
                f"{name}, line {line}: a quote is not closed properly ({error}). "
                "Mend the line, or download the file again if it was cut short."
            ) from None
        yield line, [cell.strip() for cell in cells]
    if line < first_line + reader.line_num - 1:  # the last row ran over several lines
        yield first_line + reader.line_num - 1, []
