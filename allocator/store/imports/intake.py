"""One import, from files to a committed data version: all of it, or nothing."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from allocator.errors import InvalidInput, listing
from allocator.ingest.batches import Batch, Reading, Shape
from allocator.ingest.reader import files_in, read
from allocator.market.calendars.venues import Venues
from allocator.market.securities.symbols import DEMO_MARK
from allocator.store.imports.actions import import_actions
from allocator.store.imports.currencies import assume_currencies
from allocator.store.imports.facts import Fact, FactImport, facts_in
from allocator.store.imports.known_files import KnownFiles
from allocator.store.imports.master import Master
from allocator.store.imports.rates import import_rates
from allocator.store.imports.request import Receipt, Request
from allocator.store.imports.series import SeriesImport
from allocator.store.imports.staging import VALUE_COLUMNS, Staging
from allocator.store.imports.versions import (
    DAYS,
    EXCHANGES,
    VersionWriter,
    next_version,
    undone_versions,
)
from allocator.store.market.venues import known_venues, legacy_symbols
from allocator.store.postgres.session import Session

log = logging.getLogger(__name__)
Progress = Callable[[str, int, int], None]  # the stage, the work done and its total
_SAME_CONTENTS = "%s repeats data version %d, and is passed over. If it is new, import it --again."


class _Staged(NamedTuple):
    reading: Reading
    series: Staging
    facts: dict[Shape, list[Fact]]
    rates: list[Batch]


def import_files(
    session: Session, paths: Sequence[Path], request: Request, progress: Progress = lambda *_: None
) -> Receipt:
    """Apply the files that were not imported before."""
    files = files_in(paths)
    known = KnownFiles(session, request, files)
    outcome = known.by_bytes() or _import_unless_known(session, paths, request, known, progress)
    if isinstance(outcome, Receipt):
        return outcome
    warnings = _about_undone(outcome, known.undone)
    receipts = list(_add_actions(session, request, known, outcome))
    if new := [file for file in files if file not in outcome]:
        names = listing(_names(outcome))
        skipped = f"Passed over, as imported before (--again applies them): {names}."
        receipts += [Receipt(understood=[skipped]), import_files(session, new, request, progress)]
    warnings += [warning for receipt in receipts for warning in receipt.warnings]
    if not (new or any(receipt.changes for receipt in receipts)):
        version = max(outcome.values())
        return Receipt(repeats=version, warnings=warnings, undone_by=known.undone.get(version))
    return replace(
        receipts[-1],
        version=max(receipt.version or 0 for receipt in receipts) or None,
        understood=[line for receipt in receipts for line in receipt.understood],
        changes=[line for receipt in receipts for line in receipt.changes],
        warnings=warnings,
    )


def import_reading(
    session: Session, reading: Reading, request: Request, sources: list[str]
) -> Receipt:
    """Apply rows that come from no file."""
    request = _with_venues(session, request)
    with next_version(session) as writer:
        receipt = _store(
            writer, _stage(writer, reading, request), request, sources, lambda *_: None
        )
    _refresh_statistics(session, writer)
    return receipt


def _import_unless_known(
    session: Session, paths: Sequence[Path], request: Request, known: KnownFiles, progress: Progress
) -> Receipt | dict[Path, int]:
    """If reading shows that some files were imported before, store nothing, and return those."""
    request = _with_venues(session, request)
    reading = read(request.kind, paths, request.options, partial(progress, "Reading"))
    names, earlier = _names(known.files), known.in_format_0001()
    with next_version(session) as writer:
        staged = _stage(writer, reading, request)
        if old := known.by_contents(reading):
            receipt = Receipt()
        elif earlier:
            receipt = _add_days(writer, staged, request, earlier, names, progress)
        else:
            receipt = _store(writer, staged, request, names, progress)
        if receipt.version:
            known.remember(dict.fromkeys(known.files, earlier or receipt.version), reading)
    _refresh_statistics(session, writer)
    if not receipt.version and not request.dry_run:  # so that they need not be read again
        done = {file: version for file, version in old.items() if file not in known.without_actions}
        known.remember(
            dict.fromkeys(known.files, earlier) if earlier and not old else done, reading
        )
    for file in old if request.origin == "folder" else ():
        log.warning(_SAME_CONTENTS, file.name, old[file])
    return old or receipt


def _add_actions(
    session: Session, request: Request, known: KnownFiles, versions: dict[Path, int]
) -> Iterator[Receipt]:
    """Add only splits and dividends, for files that release 0.2 imported, grouped as they were."""
    for version in sorted({versions[f] for f in known.without_actions & versions.keys()}):
        if version in known.undone:
            continue
        request = _with_venues(session, request)
        files = [f for f in versions if versions[f] == version and f in known.without_actions]
        reading, receipt = read(request.kind, files, request.options), Receipt()
        try:
            with next_version(session) as writer:
                series = _stage(writer, reading, request).series
                actions = SeriesImport(writer, Master(writer), series, request.options, "actions")
                actions.apply(lambda *_: None)
                if writer.changes():
                    note = f"Data version {version} has the prices. Only actions are added."
                    reading.understood.append(note)
                    receipt = _close(writer, reading, request, _names(files), is_recorded=True)
        except InvalidInput as error:  # its prices are stored, so this must stop nothing
            receipt = Receipt(warnings=[f"Splits and dividends were not added. {error}"])
        if not request.dry_run:
            known.remember(dict.fromkeys(files, version), reading)
        yield receipt


def _about_undone(passed_over: dict[Path, int], undone: dict[int, int]) -> list[str]:
    """Warn of skipped files whose import was undone, since an undo removes good files too."""
    names = _names(file for file, version in passed_over.items() if version in undone)
    message = f"Their import was undone, so these are not stored: {listing(names)}."
    return [f"{message} If they are right, import them with --again."] if names else []


def _with_venues(session: Session, request: Request) -> Request:
    known = known_venues(session)
    venues = replace(
        known, given={**known.given, **request.exchanges}, legacy=legacy_symbols(session)
    )
    return replace(request, options=replace(request.options, venues=venues))


def _names(files: Iterable[Path]) -> list[str]:
    return [file.name if file.name.isprintable() else ascii(file.name)[1:-1] for file in files]


def _stage(writer: VersionWriter, reading: Reading, request: Request) -> _Staged:
    if (request.kind == "constituents") != bool(request.index):
        raise InvalidInput("Pass --index NAME with constituents, and with no other kind.")
    series = Staging(writer.session)
    facts: dict[Shape, list[Fact]] = defaultdict(list)
    rates = []
    for batch in reading.batches:
        if batch.shape in VALUE_COLUMNS:
            series.add(batch)
        elif batch.shape is Shape.RATES:
            rates.append(batch)
        else:
            facts[batch.shape] += facts_in(batch)
    if not (series.labels or facts or rates):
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
        _refuse_demo_names([request.index, *(label.symbol for label in series.labels), *named])
    return _Staged(reading, series, facts, rates)


def _store(
    writer: VersionWriter, staged: _Staged, request: Request, sources: list[str], progress: Progress
) -> Receipt:
    (reading, series, facts, rates), options = staged, request.options
    master = Master(writer)
    SeriesImport(writer, master, series, options).apply(partial(progress, "Storing"))
    _keep_exchanges(writer, series, request)
    fact_import = FactImport(writer, master, options)
    fact_import.apply(facts)
    import_actions(writer, master, options, facts.get(Shape.ACTIONS, []))
    if rates:  # said first, since a long summary is cut short
        reading.understood.insert(0, import_rates(writer, rates, request.accepted))
    if request.index:
        fact_import.apply_membership(facts, request.index, request.replace)
    master.save()
    assume_currencies(writer)
    # A new file goes on record even if it changes nothing, so that it is known from then on.
    is_new_file = not (request.again or request.simulated or reading.dated_today)
    is_recorded = bool(writer.changes()) or (is_new_file and request.origin != "server")
    return _close(writer, reading, request, sources, is_recorded)


def _keep_exchanges(writer: VersionWriter, series: Staging, request: Request) -> None:
    """Store the calendar given for each ticker whose suffix names none, for later imports."""
    names = (label.symbol for label in series.labels if label.symbol)
    given = {name: request.exchanges.get(name, request.options.calendar) for name in names}
    rows = {name: {(own,)} for name, own in given.items() if own and not Venues().known(name)}
    writer.upsert(EXCHANGES, rows)


def _add_days(
    writer: VersionWriter,
    staged: _Staged,
    request: Request,
    earlier: int,
    sources: list[str],
    progress: Progress,
) -> Receipt:
    """Add only daily prices and actions, for files whose months release 0.1 has already stored."""
    undo = undone_versions(writer.session).get(earlier)
    if request.kind in ("prices", "returns") and not undo:
        query = "SELECT 1 FROM known_files WHERE data_version > :earlier LIMIT 1"
        is_superseded = bool(writer.session.value(query, earlier=earlier))
        days = SeriesImport(
            writer,
            Master(writer),
            staged.series,
            request.options,
            "days and actions",
            is_superseded,
        )
        days.apply(partial(progress, "Storing"))
    if not writer.changes():
        return Receipt(repeats=earlier, undone_by=undo)
    staged.reading.understood.append(f"Data version {earlier} has the months. Only days are added.")
    return _close(writer, staged.reading, request, sources, is_recorded=True)


def _close(
    writer: VersionWriter, reading: Reading, request: Request, sources: list[str], is_recorded: bool
) -> Receipt:
    changes, warnings = writer.changes(), [*request.warnings, *reading.warnings, *writer.warnings()]
    if request.dry_run or not is_recorded:
        return Receipt(None, None, reading.understood, changes, warnings, tallies=reading.tallies)
    writer.close(request.kind, sources, reading.understood + changes, warnings)
    return Receipt(
        writer.version, None, reading.understood, changes, warnings, tallies=reading.tallies
    )


def _refuse_demo_names(names: Iterable[str | None]) -> None:
    for name in filter(None, names):
        if name.upper().lstrip("^").startswith(DEMO_MARK):
            raise InvalidInput(
                f"{name} begins with {DEMO_MARK}, which is kept for the demo. Rename it."
            )


def _refresh_statistics(session: Session, writer: VersionWriter) -> None:
    """Run ANALYZE, since the embedded server is seldom up long enough for autovacuum."""
    for table in ("returns", "prices", "actions", "caps", "constituents", "symbols", "rates"):
        if writer.counts[table].total() >= 1000:
            session.run(f"ANALYZE {table}")
    if writer.counts[DAYS.name].total() >= 1000:
        session.run("ANALYZE daily_prices (security_id, month, added_in, retired_in)")
