"""From a feed to files on disk."""

import os
import re
import time
from collections.abc import Mapping
from contextlib import suppress
from datetime import date
from pathlib import Path, PurePosixPath
from urllib.parse import quote, urlsplit

from allocator.ingest.batches import Options
from allocator.ingest.feeds.feed import PLACEHOLDER, Feed, Fetched, FetchFailed
from allocator.ingest.formats.sources import files_in

SETTLE_SECONDS = 2.0


def fetch(
    feed: Feed,
    wanted: Mapping[str, date | None],
    into: Path,
    today: date,
    options: Options | None = None,
) -> Fetched:
    """Files ready to read, and what went wrong. A failing source raises nothing.

    `wanted` gives a price service each symbol's first day, or None for its whole history.
    `options` give each symbol's exchange, and today's date there.
    """
    try:
        if feed.source == "folder":
            return Fetched(_settled_files(Path(feed.location)))
        into.mkdir(parents=True, exist_ok=True)
        if feed.source == "url":
            return Fetched([_download(feed.location, into)])
        from allocator.ingest.feeds import bars, tiingo, yahoo

        opened = tiingo.service(feed.location) if feed.source == "tiingo" else yahoo.service()
        with opened as service:
            return bars.collect(service, wanted, into, options or Options(today=today))
    except (FetchFailed, OSError) as error:
        return Fetched(failures=[str(error)], unfetched=sorted(wanted))


def _settled_files(folder: Path) -> list[Path]:
    """The folder's files, oldest first, without those that are empty or still growing."""
    if not folder.is_dir():
        raise FetchFailed(f"The folder {folder} is missing. Restore it, or remove the feed.")
    states = _states(folder)
    if any(abs(time.time() - changed) < SETTLE_SECONDS for changed, _ in states.values()):
        time.sleep(SETTLE_SECONDS)
        states = dict(states.items() & _states(folder).items())
    return sorted((file for file in states if states[file][1]), key=lambda f: (states[f][0], f))


def _states(folder: Path) -> dict[Path, tuple[float, int]]:
    states = {}
    for file in files_in([folder]):
        with suppress(FileNotFoundError):  # renamed since it was listed
            status = file.stat()
            states[file] = status.st_mtime, status.st_size
    return states


def _download(template: str, into: Path) -> Path:
    from allocator.ingest.feeds.web import Web

    secrets = {name: os.environ.get(name, "") for name in PLACEHOLDER.findall(template)}
    for name in (name for name, value in secrets.items() if not value):
        raise FetchFailed(f"The URL needs the environment variable {name}. Set it.")
    url = PLACEHOLDER.sub(lambda match: quote(secrets[match[1]], safe=""), template)
    parts = urlsplit(template)
    name = re.sub(r"[^\w.^-]", "_", PurePosixPath(parts.path).name).lstrip(".")[-100:]
    target = into / (name or "download")
    with Web(parts.netloc.rpartition("@")[2]) as web, target.open("w+b") as file:
        status = web.get(url, file)
    if status != 200 or not target.stat().st_size:
        target.unlink()
        answer = "an empty file" if status == 200 else f"HTTP {status}"
        raise FetchFailed(f"{web.name} answered with {answer}. Check the feed's URL and its key.")
    return target
