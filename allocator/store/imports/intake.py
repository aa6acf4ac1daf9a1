"""One import, from files to a committed data version: all of it, or nothing."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from pathlib import Path

from allocator.errors import InvalidInput
from allocator.ingest.batches import Options, Reading, Shape
from allocator.ingest.reader import files_in, read
from allocator.market.calendar import trading_calendar
from allocator.market.series import Clock
from allocator.market.symbols import DEMO_MARK
from allocator.store.imports.facts import Fact, FactImport, facts_in
from allocator.store.imports.master import Master
from allocator.store.imports.series import SeriesImport
from allocator.store.imports.staging import VALUE_COLUMNS, Staging
from allocator.store.imports.versions import VersionWriter, next_version
from allocator.store.session import Session

Progress = Callable[[str, int, int], None]  # the stage, the work done and its total


@dataclass(frozen=True)
class Request:
    kind: str
    options: Options
    index: str | None = None
    replace: bool = False  # the index's stored history gives way to the files'
    again: bool = False  # apply the files even if they were imported before
    dry_run: bool = False
    simulated: bool = False  # only the demo may use the demo's names


@dataclass(frozen=True)
class Receipt:
    version: int | None = None  # None if nothing was stored
    repeats: int | None = None  # the version that imported the same files
    understood: list[str] = field(default_factory=list)
    changes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def import_files(
    session: Session, paths: Sequence[Path], request: Request, progress: Progress = lambda *_: None
) -> Receipt:
    reading = read(request.kind, paths, request.options, partial(progress, "Reading"))
    files = files_in(paths)
    names = [ascii(file.name)[1:-1] if not file.name.isprintable() else file.name for file in files]
    return import_reading(session, reading, request, names, _digest(files, request), progress)


def import_reading(
    session: Session,
    reading: Reading,
    request: Request,
    sources: list[str],
    digest: str | None = None,
    progress: Progress = lambda *_: None,
) -> Receipt:
    if (request.kind == "constituents") != bool(request.index):
        raise InvalidInput("Pass --index NAME with constituents, and with no other kind.")
    with next_version(session) as writer:
        # An old file that turns up again must not undo the corrections made since.
        seen = session.value("SELECT max(id) FROM imports WHERE digest = :digest", digest=digest)
        if seen and not request.again:
            return Receipt(repeats=seen)
        _apply(writer, reading, request, progress)
        changes, warnings = writer.changes(), reading.warnings + writer.warnings()
        if reading.dated_today:  # on another day, the same file says something new
            digest = None
        is_news = bool(changes) or (digest is not None and not request.again)
        if request.dry_run or not is_news:
            return Receipt(None, None, reading.understood, changes, warnings)
        writer.close(request.kind, sources, digest, reading.understood + changes, warnings)
    _refresh_statistics(session, writer)
    return Receipt(writer.version, None, reading.understood, changes, warnings)


def _apply(writer: VersionWriter, reading: Reading, request: Request, progress: Progress) -> None:
    staging = Staging(writer.session)
    facts: dict[Shape, list[Fact]] = defaultdict(list)
    for batch in reading.batches:
        if batch.shape in VALUE_COLUMNS:
            staging.add(batch)
        else:
            facts[batch.shape] += facts_in(batch)
    if not staging.labels and not facts:
        reasons = " ".join(reading.warnings)
        raise InvalidInput(
            f"There are no {request.kind} to import. {reasons} Check the file and KIND."
        )
    if not request.simulated:
        named = [
            fact.get(key)
            for own in facts.values()
            for fact in own
            for key in ("symbol", "old", "new")
        ]
        _refuse_demo_names([request.index, *(label.symbol for label in staging.labels), *named])
    master = Master(writer)
    clock = Clock(trading_calendar(request.options.calendar), request.options.today)
    SeriesImport(writer, master, staging, clock).apply(partial(progress, "Storing"))
    small = FactImport(writer, master, clock)
    small.apply(facts)
    if request.index:
        small.apply_membership(facts, request.index, request.replace)
    master.save()


def _refuse_demo_names(names: Iterable[str | None]) -> None:
    for name in filter(None, names):
        if name.upper().lstrip("^").startswith(DEMO_MARK):
            raise InvalidInput(
                f"{name} begins with {DEMO_MARK}, which is kept for the demo. Rename it."
            )


def _digest(files: list[Path], request: Request) -> str:
    """Names count, since a file's name can be its symbol. The day of the import does not."""
    options = replace(request.options, today=date.min)
    digest = hashlib.sha256(repr((request.kind, request.index, request.replace, options)).encode())
    for file in files:
        with file.open("rb") as stream:
            digest.update(
                ascii(file.name).encode() + hashlib.file_digest(stream, "sha256").digest()
            )
    return digest.hexdigest()


def _refresh_statistics(session: Session, writer: VersionWriter) -> None:
    """The embedded server is seldom up for long enough to do this by itself."""
    for table in ("returns", "prices", "caps", "constituents", "symbols"):
        if writer.counts[table].total() >= 1000:
            session.run(f"ANALYZE {table}")
