"""Importing an upload: a dry run that shows how it was read, and then the import itself."""

from dataclasses import replace
from typing import get_args

from starlette.responses import Response

from allocator.console.uploads import given_flags, on_disk, reading_form
from allocator.console.visits import Visit
from allocator.errors import InvalidInput
from allocator.ingest.flags import FLAGS, Kind, currency_pair, day, index_name
from allocator.rebalance.shown import Shown
from allocator.store.imports.intake import import_files
from allocator.store.imports.request import Request, options_at


def preview(visit: Visit) -> Response:
    if (kind := visit.text("kind")) not in get_args(Kind):
        raise InvalidInput("Choose what the file holds.")
    flags = [name for name in FLAGS if name != "pair" or kind == "rates"]
    upload, shown = visit.text("file"), Shown.now(visit.session)
    receipt = error = action = None
    with on_disk(visit, upload) as paths:
        try:
            request = _request(visit, kind, flags)
            dry_run = replace(request, dry_run=True)
            receipt = import_files(visit.session, paths, dry_run, visit.progress)
        except InvalidInput as refusal:
            error = refusal

    def confirmed(visit: Visit) -> Response:
        with on_disk(visit, upload) as paths, shown.unchanged(visit.session):
            done = import_files(visit.session, paths, request, visit.progress)
        visit.console.uploads.drop(upload)
        visit.warnings.extend(done.warnings)
        stored = f"Stored as data version {done.version}." if done.version else "Nothing changed."
        return visit.done("Imported", *done.changes, stored, onward=("Open the overview", "/"))

    if receipt:
        visit.warnings.extend(receipt.warnings)
        action = None if receipt.repeats else visit.offer("Importing", confirmed, "/data#upload")
    form = reading_form(visit, kind, flags, receipt.tallies if receipt else [], error)
    return visit.page(
        "import.html", kinds=get_args(Kind), kind=kind, receipt=receipt, action=action, **form
    )


def _request(visit: Visit, kind: str, flags: list[str]) -> Request:
    as_of, is_index = visit.text("as_of"), kind == "constituents"
    accepted = visit.text("accept").replace(",", " ").split() if kind == "rates" else []
    return Request(
        kind,
        options_at(visit.now, day(as_of) if as_of else None, given_flags(visit.fields, flags)),
        index_name(visit.text("index")) if is_index else None,
        replace=is_index and bool(visit.text("replace")),
        again=bool(visit.text("again")),
        accepted=tuple(map(currency_pair, accepted)),
    )
