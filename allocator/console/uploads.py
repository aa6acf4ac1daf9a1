"""Uploaded files, and the form that says how to read them.

A file stays in memory until it is confirmed. It is on disk only while it is being read.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple, get_args, get_origin

from starlette.datastructures import ImmutableMultiDict, UploadFile
from starlette.exceptions import HTTPException
from starlette.requests import Request

from allocator.console.visits import Fields, Files, Visit
from allocator.errors import AllocatorError, InvalidInput, advises
from allocator.ingest.flags import FLAGS, column_flag, column_roles, file_options
from allocator.ingest.tally import BLANK, HEADER, NOT_DATA, Column, Line, Refusal, Tally

_LONGEST_NAME = 200  # bytes
_MOST_COLUMNS = 40  # that are shown


class ColumnChoice(NamedTuple):
    heading: str
    role: str  # as users know it; empty if the column is not read
    flags: dict[str, str]  # for each role that it may be given, the value of `column` that does so


async def fields_of(request: Request) -> Fields:
    """The query and the form. A field's files go on the shelf, and its value is their key."""
    pairs, uploads = request.query_params.multi_items(), defaultdict[str, Files](dict)
    if request.method == "POST":
        async with request.form() as form:  # leaving it closes, and so removes, any spooled file
            for name, value in form.multi_items():
                if not isinstance(value, UploadFile):
                    pairs.append((name, value))
                elif value.filename:
                    if (safe := _file_name(value.filename)) in uploads[name]:
                        raise HTTPException(400, f"Two files are named {safe}. Rename one.")
                    uploads[name][safe] = await value.read()
    if any("\0" in value for _, value in pairs):
        raise HTTPException(400, "A field holds a NUL character. Remove it.")
    for name, files in uploads.items():
        pairs.append(
            (name, request.app.state.console.uploads.put(files, sum(map(len, files.values()))))
        )
    return ImmutableMultiDict(pairs)


def _file_name(given: str) -> str:
    """The name may hold a ticker, a date and a format, so all of it that is safe is kept."""
    name = "".join(filter(str.isprintable, re.split(r"[/\\]", given)[-1])).lstrip(". ")
    return name.encode()[-_LONGEST_NAME:].decode(errors="ignore") or "upload"


@contextmanager
def on_disk(visit: Visit, key: str) -> Iterator[list[Path]]:
    if not (files := visit.console.uploads.get(key)):
        raise InvalidInput("No file was chosen, or the console no longer has it. Upload it again.")
    with TemporaryDirectory(prefix="allocator-upload-") as folder:
        for name, contents in files.items():
            Path(folder, name).write_bytes(contents)
        yield [Path(folder, name) for name in files]


def given_flags(fields: Fields, names: Iterable[str]) -> dict[str, Any]:
    """The form's file flags, checked as the commands check them."""
    how: dict[str, Any] = {}
    for name in names:
        flag, texts = FLAGS[name], [text.strip() for text in fields.getlist(name) if text.strip()]
        if (choices := choices_of(name)) and not {*texts} <= {*choices}:
            raise InvalidInput(f"Choose {' or '.join(choices)} for --{name.replace('_', '-')}.")
        values = [(flag.parse or (bool if flag.type is bool else str))(text) for text in texts]
        how[name] = values if get_origin(flag.type) is list else next(iter(values), None)
    return file_options(how)


def choices_of(name: str) -> list[str]:
    return [choice for choice in get_args(FLAGS[name].type) if isinstance(choice, str)]


def reading_form(
    visit: Visit,
    kind: str,
    names: Sequence[str],
    tallies: Sequence[Tally],
    error: AllocatorError | None,
) -> dict[str, object]:
    """What reading.html shows: how the file was read, or why it was not, and how to correct it."""
    first_lines = error.first_lines if isinstance(error, Refusal) else ()
    roles = column_roles(kind)
    columns = tallies[0].columns if tallies else _columns_in(first_lines, roles)
    headings = [column.heading for column in columns]
    choices = [
        ColumnChoice(
            heading,
            roles.get(role, role),
            {title: column_flag(own, headings, place) for own, title in roles.items()},
        )
        for place, (heading, role) in enumerate(columns[:_MOST_COLUMNS])
    ]
    listed = {flag for choice in choices for flag in choice.flags.values()}
    return {
        "files": list(visit.console.uploads.get(visit.text("file")) or ()),
        "fields": visit.fields,
        "flags": {name: (FLAGS[name], choices_of(name)) for name in names},
        "columns": choices,
        "more_columns": len(columns) - len(choices),
        "typed_roles": [flag for flag in visit.fields.getlist("column") if flag not in listed],
        "tallies": tallies,
        "first_lines": first_lines,
        "not_data": (HEADER, BLANK, *NOT_DATA),
        "error": error and str(error),
        "is_advised": any(
            visit.text(name) or advises(str(error), name.replace("_", "-"))
            for name in {*names} - {"column"}
        ),
    }


def _columns_in(first_lines: Sequence[Line], roles: dict[str, str]) -> list[Column]:
    """A refused file's header has the roles that were found in brackets, after their headings."""
    with_role = re.compile(rf"(.*?)(?: \[({'|'.join(roles.values())})\])?", re.DOTALL)
    header = next((line.cells for line in first_lines if line.fate == HEADER), [])
    found = filter(None, map(with_role.fullmatch, header))
    return [Column(cell[1], cell[2] or "") for cell in found]
