"""What an import is asked to do, and what it did."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any, Literal

from allocator.ingest.batches import Options
from allocator.ingest.tally import Tally
from allocator.market.calendars.calendar import trading_calendar


def options_at(now: datetime, as_of: date | None, how: Mapping[str, Any]) -> Options:
    """The options of a person's import, from its file flags."""
    today = trading_calendar(how.get("calendar", "NYSE")).date_at(now)
    return Options(today=today, now=now, as_of=as_of, **how)


@dataclass(frozen=True)
class Request:
    kind: str
    options: Options
    index: str | None = None
    replace: bool = False  # the index's stored history gives way to the files'
    again: bool = False  # apply the files even if they were imported before
    dry_run: bool = False
    simulated: bool = False  # only the demo may use the demo's names
    origin: Literal["person", "folder", "server"] = "person"
    warnings: tuple[str, ...] = ()  # about how the files were made, to be kept with the version
    exchanges: Mapping[str, str] = field(default_factory=dict)  # by symbol, as a service has them
    accepted: tuple[str, ...] = ()  # pairs to store even if they jump or look upside down


@dataclass(frozen=True)
class Receipt:
    version: int | None = None  # None if nothing was stored
    repeats: int | None = None  # the version that imported the same files
    understood: list[str] = field(default_factory=list)
    changes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    undone_by: int | None = None  # the version that undid `repeats`
    tallies: list[Tally] = field(default_factory=list)  # what became of each file's lines
