"""Which files were imported before. An old file that turns up again must undo no correction."""

import gzip
import hashlib
import re
import zlib
from collections.abc import Mapping
from contextlib import suppress
from datetime import date
from pathlib import Path

from allocator.errors import InvalidInput
from allocator.ingest.batches import Reading
from allocator.market.prices.currencies import currency_of
from allocator.store.imports.request import Request
from allocator.store.imports.versions import undone_versions
from allocator.store.postgres.session import Session

_ANY_OLD_DIGEST = "SELECT 1 FROM imports WHERE digest IS NOT NULL LIMIT 1"
# The file was imported again since, and that gave a currency other than the one now asked for.
_OTHER_CURRENCY = """EXISTS (
    SELECT FROM imports own JOIN imports later ON later.id > own.id AND later.sources && own.sources
    JOIN currencies c ON c.added_in = later.id AND c.retired_in IS NULL AND NOT c.is_assumed
    WHERE own.id = data_version AND c.currency <> :currency)"""
_FIRST_OPTIONS = (
    *("today", "calendar", "symbol", "date_order", "units", "decimal", "frequency", "encoding"),
    *("sheet", "as_of"),
)


class KnownFiles:
    """A file is known by a digest of its bytes, which avoids parsing it, or of its parsed rows."""

    def __init__(self, session: Session, request: Request, files: list[Path]) -> None:
        self._session, self._request = session, request
        self.files, self._bytes = files, {file: _sha256(file) for file in files}
        self.undone: dict[int, int] = {}  # `undone_versions`, once a known file needs it
        # Known files of prices or returns that were read by a release which kept no actions.
        self.without_actions: set[Path] = set()

    def by_bytes(self) -> dict[Path, int]:
        """The files that were imported just as they are, with their data versions."""
        if self._request.again or self._request.origin == "server":
            return {}
        return self._look_up({file: self._byte_digest([file]) for file in self.files})

    def by_contents(self, reading: Reading) -> dict[Path, int]:
        origin = self._request.origin
        # An undated list that a person imports is dated today, so it is always new.
        if self._request.again or (reading.dated_today and origin == "person"):
            return {}
        earlier = {f: self._digest_without_dividends(own) for f, own in reading.contents.items()}
        found = self._look_up(earlier, "NOT has_actions")
        found |= self._look_up(
            {f: self._content_digest(own) for f, own in reading.contents.items()}
        )
        if origin == "folder" and reading.undated:
            return {file: v for file, v in found.items() if self._is_old_list(file, v)}
        if origin != "server":
            return found
        # What a server gives now is current, even if it gave the same before, unless it was undone.
        return {file: version for file, version in found.items() if version in self.undone}

    def in_format_0001(self) -> int | None:
        """The version in which release 0.1, which kept no daily prices, imported these files."""
        if self._request.again or self._request.origin == "server":
            return None
        digests = [self._byte_digest(self.files), *self._unzipped_digests()]
        query = "SELECT max(id) FROM imports WHERE digest = ANY(:digests)"
        version: int | None = self._session.value(query, digests=digests)
        return version

    def remember(self, versions: Mapping[Path, int], reading: Reading) -> None:
        contents = reading.contents
        rows = [(self._content_digest(contents[f]), f) for f in versions if f in contents]
        if not reading.dated_today and self._request.origin != "server":
            rows += [(self._byte_digest([file]), file) for file in versions]
        self._session.run(
            """INSERT INTO known_files SELECT DISTINCT ON (digest, stem) *, true FROM unnest(
                   CAST(:digests AS text[]), CAST(:stems AS text[]), CAST(:versions AS integer[]))
                   given (digest, stem, version)
               ON CONFLICT (digest, stem) DO UPDATE
               SET data_version = excluded.data_version, has_actions = true""",
            digests=[digest for digest, _ in rows],
            stems=[_stem(file) for _, file in rows],
            versions=[versions[file] for _, file in rows],
        )
        self._session.run(
            "UPDATE known_files SET has_actions = true WHERE digest = ANY(:old)",
            old=[self._digest_without_dividends(contents[f]) for f in versions if f in contents],
        )

    def _is_old_list(self, file: Path, version: int) -> bool:
        """Whether a known, undated list is a repeat, and not an index back in an earlier state."""
        query = "SELECT max(data_version) FROM known_files WHERE stem = :stem"
        if last := self._session.value(query, stem=_stem(file)):
            return bool(last <= version)  # if not, it has been overwritten since
        query = """SELECT sources[1] FROM imports i WHERE id = :version
                   AND EXISTS (SELECT FROM imports WHERE kind = i.kind AND id > i.id)"""
        original = self._session.value(query, version=version)
        if original and (file.parent / original).exists():
            raise InvalidInput(
                f"{file.name} says what the outdated {original} did. If that is true again, "
                "import it with --again; if it is only a copy, remove it."
            )
        return True

    def _look_up(self, digests: Mapping[Path, str], condition: str = "true") -> dict[Path, int]:
        """The version that imported each file. Only for a person is a renamed copy a new file."""
        by_name, unit = self._request.origin == "person", self._request.options.currency
        if by_name and unit:
            condition += f" AND NOT {_OTHER_CURRENCY}"
        rows = self._session.tuples(
            f"""SELECT digest, stem, data_version, has_actions,
                    EXISTS (SELECT FROM imports WHERE undoes = data_version)
                FROM known_files WHERE digest = ANY(:digests) AND {condition}
                ORDER BY data_version""",
            digests=list(digests.values()),
            currency=unit and currency_of(unit),
        )
        if any(has_undo for *_, has_undo in rows):
            self.undone = undone_versions(self._session)
        versions = {(digest, by_name and stem): version for digest, stem, version, *_ in rows}
        keys = {file: (digest, by_name and _stem(file)) for file, digest in digests.items()}
        found = {file: versions[key] for file, key in keys.items() if key in versions}
        if self._request.kind in ("prices", "returns"):
            read = {digest for digest, _, _, has_actions, _ in rows if has_actions}
            self.without_actions |= {file for file in found if digests[file] not in read}
        # What replaces an index's history needs every one of its files.
        return {} if self._request.replace and len(found) < len(self.files) else found

    def _content_digest(self, contents: str) -> str:
        request, options = self._request, self._request.options
        as_of = None if request.origin == "folder" else options.as_of  # a folder's is a file's age
        facts = (
            request.kind,
            request.index,
            request.replace,
            options.calendar_of().name,
            as_of,
            contents,
        )
        return hashlib.sha256(repr(facts).encode()).hexdigest()

    def _digest_without_dividends(self, contents: str) -> str:
        """The digest that release 0.2, which read no dividends, stored for the same contents."""
        return self._content_digest(contents.partition("\n")[0])

    def _byte_digest(self, files: list[Path]) -> str:
        return self._digest_of([(file.name, self._bytes[file]) for file in files])

    def _unzipped_digests(self) -> list[str]:
        """The digest that a gzipped file would have had before it was compressed."""
        [file, *others] = self.files
        if others or file.suffix != ".gz" or not self._session.value(_ANY_OLD_DIGEST):
            return []
        with suppress(OSError, EOFError, zlib.error), gzip.open(file) as stream:
            return [self._digest_of([(file.stem, hashlib.file_digest(stream, "sha256").digest())])]
        return []

    def _digest_of(self, files: list[tuple[str, bytes]]) -> str:
        """Names count, as one can give the symbol. Never change this format: digests are stored."""
        request = self._request
        fixed = {"today": date.min, "calendar": request.options.calendar or "NYSE"}
        unset = dict.fromkeys(["venues", "now", "as_of_is_arrival"])
        options = vars(request.options) | fixed | unset
        shown = (
            f"{key}={value!r}" for key, value in options.items() if key in _FIRST_OPTIONS or value
        )
        asked = (
            f"({request.kind!r}, {request.index!r}, {request.replace}, Options({', '.join(shown)}))"
        )
        digest = hashlib.sha256(asked.encode())
        for name, own in files:
            digest.update(ascii(name).encode() + own)
        return digest.hexdigest()


def _sha256(file: Path) -> bytes:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").digest()


def _stem(file: Path) -> str:
    """The file's name without its extensions, so that compressing it changes nothing."""
    name = re.sub(r"(\.(csv|tsv|txt|gz|bz2|xz|zip))+$", "", file.name, flags=re.IGNORECASE)
    return ascii(name)[1:-1]
