"""Folders and archives, opened down to the files that hold tables."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePath, PurePosixPath
from typing import IO, Any, Literal

from allocator.errors import InvalidInput
from allocator.ingest import limits

_NOT_DATA = re.compile(
    r"[.~].*|__macosx|thumbs\.db|desktop\.ini|(readme|licen[cs]e)(\..*)?|.*~"
    r"|.*\.(part|partial|filepart|crdownload|download|tmp|swp|lock|pdf)",
    re.IGNORECASE,
)
_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "META-INF/manifest.xml"}


@dataclass(frozen=True)
class Source:
    name: str
    stream: IO[bytes]  # seekable, because a file is read more than once
    format: Literal["text", "workbook", "parquet"]


def files_in(paths: Sequence[Path]) -> list[Path]:
    """The given files, and those in the given folders that are not hidden or unfinished."""
    files: list[Path] = []
    for path in paths:
        if path.is_dir():
            inside = (file for file in path.rglob("*") if _is_data(file.relative_to(path)))
            files += sorted(file for file in inside if file.is_file())
        elif path.is_file():
            files.append(path)
        else:
            raise InvalidInput(f"{path} is not a file or a folder. Check the path.")
    return list(dict.fromkeys(files))


def unpack(stream: IO[bytes], name: str, depth: int = 0) -> Iterator[Source]:
    """The sources in a file, recognised by its first bytes, since extensions are often wrong."""
    limits.require_within(limits.MAX_NESTING, depth, "nested archives", name)
    start = stream.read(8)
    stream.seek(0)
    for magic, decompress in _DECOMPRESSORS.items():
        if start.startswith(magic):
            with decompress(stream) as inner:
                yield from unpack(inner, name, depth + 1)
            return
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        yield from _unzip(stream, name, depth)
    elif start.startswith(b"\xd0\xcf\x11\xe0"):
        size = stream.seek(0, io.SEEK_END)
        limits.require_within(limits.MAX_WORKBOOK_BYTES, size, "bytes in a workbook", name)
        yield Source(name, stream, "workbook")
    else:
        yield Source(name, stream, "parquet" if start.startswith(b"PAR1") else "text")


def _unzip(stream: IO[bytes], name: str, depth: int) -> Iterator[Source]:
    with zipfile.ZipFile(stream) as archive:
        size = sum(member.file_size for member in archive.infolist())
        if _WORKBOOK_PARTS & set(archive.namelist()):
            limits.require_within(limits.MAX_WORKBOOK_BYTES, size, "bytes in a workbook", name)
            yield Source(name, stream, "workbook")
            return
        limits.require_within(limits.MAX_BYTES, size, "bytes decompressed", name)
        members = [
            member
            for member in sorted(archive.infolist(), key=lambda member: member.filename)
            if not member.filename.endswith("/") and _is_data(PurePosixPath(member.filename))
        ]
        if not members:
            raise InvalidInput(f"{name} holds no data files. Check the archive.")
        for member in members:
            if member.flag_bits & 1:
                raise InvalidInput(f"{name} is protected by a password. Unzip it first.")
            with archive.open(member) as inner:
                yield from unpack(inner, f"{name}/{member.filename}", depth + 1)


def _is_data(path: PurePath) -> bool:
    return not any(_NOT_DATA.fullmatch(part) for part in path.parts)
