"""Encodings, archives, workbooks, Parquet, folders and limits."""

import bz2
import gzip
import io
import lzma
import subprocess
import sys
import zipfile
from datetime import date

import openpyxl
import pandas as pd
import pytest

from allocator.errors import InvalidInput
from allocator.ingest import limits
from allocator.ingest.batches import Options
from allocator.ingest.formats import delimited
from allocator.ingest.formats.text import decode_text
from allocator.ingest.reader import files_in, read
from tests.ingest.reading import TODAY, read_all
from tests.support import ROOT

TEXT = b"date,symbol,adj_close\n2024-01-30,A,1.5\n2024-01-31,A,2.5\n"
ROWS = [("A", "2024-01-30", 1.5), ("A", "2024-01-31", 2.5)]
PRICE = "symbol date price"


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


FRAME = pd.DataFrame({"A": [1.5, 2.5]}, pd.date_range("2024-01-30", periods=2, tz="Asia/Tokyo"))
PACKED = {
    "gzip": gzip.compress(TEXT),
    "bzip2": bz2.compress(TEXT),
    "xz": lzma.compress(TEXT),
    "zip": zipped({"in/p.csv.gz": gzip.compress(TEXT), "README.txt": "Hi", "__MACOSX/._p": "\0"}),
    "parquet": FRAME.to_parquet(),
    "workbook": workbook(S=[["Date", "A"], [date(2024, 1, 30), 1.5], [45322, "2.5"]]),
}


@pytest.mark.parametrize("data", PACKED.values(), ids=PACKED)
def test_a_container_is_known_by_its_content(load, data):
    assert load("prices", data).rows(PRICE) == ROWS


@pytest.mark.parametrize("data", PACKED.values(), ids=PACKED)
def test_a_truncated_container_is_refused(load, data):
    with pytest.raises(InvalidInput, match="damaged or cut short"):
        load("prices", data[:-6])


def test_a_workbook_with_margins_names_its_own_rows(load):
    rows = [[], [None, "Prices"], [], [None, None, "A US Equity"], [None, "Dates", "PX_LAST"]]
    rows += [[None, date(2024, 1, 30), "#N/A N/A"], [None, date(2024, 1, 31), 1.234]]
    assert load("prices", workbook(S=rows)).rows("symbol price line") == [("A", 1.234, 7)]


def test_a_numeric_cell_is_never_read_with_a_decimal_comma(load):
    with pytest.raises(InvalidInput, match="not a number"):
        load("prices", workbook(S=[["date", "A", "B"], ["2024-01-31", 1.234, "5,5"]]))


def test_sheets(load):
    one = [["date", "adj close"], [date(2024, 1, 31), 5]]
    by_ticker = load("prices", workbook(KO=one, PEP=one, Notes=[["Hi"]], Sums=[["All", 5]]))
    assert by_ticker.rows("symbol") == [("KO",), ("PEP",)]
    assert ("[Sums]" in by_ticker.warnings, "[Notes]" in by_ticker.warnings) == (True, False)
    two = workbook(
        Close=[["date", "A"], ["2024-01-31", 5]], Open=[["date", "A"], ["2024-01-31", 4]]
    )
    assert load("prices", two, sheet="close").rows("price") == [(5,)]
    for sheet in (None, "absent"):
        with pytest.raises(InvalidInput, match="--sheet"):
            load("prices", two, sheet=sheet)


def test_a_quoted_cell_may_span_lines_and_blocks(load, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_LENGTH", 10)
    text = 'symbol,note,sector\nA,"over\nthree\nlines",Energy\nB,12" pipe,Steel\n'
    assert load("sectors", text).rows("symbol line") == [("A", 2), ("B", 5)]


def test_an_unclosed_quote_does_not_swallow_rows(load):
    with pytest.raises(InvalidInput, match=r"line 2.*quote"):
        load("sectors", 'symbol,name,sector\nA,"Alpha,Energy\nB,"Beta",Steel\n')


def test_folders_and_progress(tmp_path):
    (tmp_path / "more").mkdir()
    for name in ("B.csv", "more/A.csv", ".hidden", "~$B.xlsx", "C.csv.part", "README.md"):
        (tmp_path / name).write_bytes(TEXT)
    assert files_in([tmp_path]) == [tmp_path / "B.csv", tmp_path / "more/A.csv"]
    calls = []
    reading = read("prices", [tmp_path], Options(today=TODAY), lambda *call: calls.append(call))
    assert [batch.source for batch in reading.batches] == ["B.csv", "A.csv"]
    assert calls == sorted(calls)
    assert calls[-1] == (2 * len(TEXT), 2 * len(TEXT))


def test_paths_with_nothing_to_read(tmp_path):
    for path in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(InvalidInput, match="Check the path"):
            read_all("prices", path)


def test_a_file_that_grows_while_it_is_read_is_refused(tmp_path):
    path = tmp_path / "p.csv"
    path.write_bytes(TEXT)
    batches = read("prices", [path], Options(today=TODAY)).batches
    next(batches)
    path.write_bytes(TEXT + b"2024-02-01,A,3\n")
    with pytest.raises(InvalidInput, match="changed while"):
        next(batches)


@pytest.mark.parametrize(
    ("limit", "value", "data"),
    [
        ("MAX_BYTES", 20, TEXT),
        ("MAX_BYTES", 500, gzip.compress(TEXT + b"2024-01-31,A,2.5\n" * 100)),
        ("MAX_BYTES", 500, zipped({"p.csv": TEXT * 100})),
        ("MAX_WORKBOOK_BYTES", 500, PACKED["workbook"]),
        ("MAX_WORKBOOK_CELLS", 5, PACKED["workbook"]),
        ("MAX_COLUMNS", 2, TEXT),
        ("MAX_DATES", 1, TEXT),
        ("MAX_LINE_LENGTH", 50, b"x" * 99),
        ("MAX_LINE_LENGTH", 50, TEXT + b"2024-01-31,A,2.5\n" * 200 + b"x" * 99 + b"\n"),
        ("MAX_NESTING", 1, gzip.compress(PACKED["gzip"])),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_limits(load, monkeypatch, limit, value, data):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InvalidInput, match=f"over the limit of {value} "):
        load("prices", data)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_text_saved_on_windows(encoding):
    assert decode_text('# Café €\r\nindex = "x"'.encode(encoding), "s") == '# Café €\nindex = "x"'


@pytest.mark.parametrize("data", [b"\xff\xfea", b"\x89PNG\r\n\x1a\n\0"])
def test_bytes_that_are_not_text(data):
    with pytest.raises(InvalidInput, match=r"s\.toml"):
        decode_text(data, "s.toml")


def test_the_light_modules_load_no_heavy_library():
    code = (
        "import sys, allocator.ingest.batches, allocator.ingest.formats.text;"
        "import allocator.ingest.feeds;"
        "print({'pandas', 'numpy', 'pyarrow', 'httpx'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True) == "set()\n"
