"""What a feed is, and what may be stored about one."""

import re
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Literal
from urllib.parse import parse_qsl, urlsplit

from allocator.errors import AllocatorError, InvalidInput, give

PLACEHOLDER = re.compile(r"\$\{([A-Za-z_]\w*)\}")
NO_YFINANCE = "Yahoo feeds need yfinance. Install it with: pip install 'allocator[yahoo]'"

_SECRET_NAME = re.compile(
    r"(key|token|secret|pass(word|wd)?|pwd|sig(nature)?|auth(orization)?|credentials?|crumb)$",
    re.IGNORECASE,
)
_SECRET_VALUE = re.compile(r"(?=.*\d)(?=.*[A-Za-z])[A-Za-z0-9]{24,}")


@dataclass(frozen=True)
class Feed:
    name: str
    source: Literal["folder", "url", "tiingo", "yahoo"]
    kind: str
    location: str = ""  # a folder, a URL, or another base URL for Tiingo

    @property
    def is_service(self) -> bool:
        """True for a price service, which is asked for one symbol at a time."""
        return self.source in ("tiingo", "yahoo")


@dataclass
class Fetched:
    files: list[Path] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    # Wanted symbols that a price service did not answer for; not those that it says it lacks.
    unfetched: list[str] = field(default_factory=list)
    # Of values that were left out or repaired.
    warnings_by_symbol: dict[str, list[str]] = field(default_factory=dict)
    exchanges: dict[str, str] = field(default_factory=dict)  # by symbol, if its spelling shows one

    def warn(self, symbol: str, *texts: str) -> None:
        self.warnings_by_symbol.setdefault(symbol, []).extend(f"{symbol}: " + x for x in texts)

    @property
    def warnings(self) -> list[str]:
        return sorted(text for own in self.warnings_by_symbol.values() for text in own)


class FetchFailed(AllocatorError):
    """One request failed. The message holds no secret."""


class UnknownSymbol(FetchFailed):
    """The service has nothing under this spelling."""


class Unanswered(FetchFailed):
    """The service failed, perhaps briefly, for a reason unrelated to the symbol."""


class SourceDown(FetchFailed):
    """Further requests to this source would fail too."""


def check_feed(feed: Feed) -> None:
    """Refuse a feed that could never be pulled, or whose definition holds a secret."""
    if feed.is_service and feed.kind != "prices":
        gives = "prices, and the rates that they need" if feed.source == "yahoo" else "prices only"
        raise InvalidInput(f"A {feed.source} feed gives {gives}. " + give("Leave out {}.", "kind"))
    if feed.source == "folder" and not (feed.location and Path(feed.location).is_dir()):
        raise InvalidInput(f"{feed.location} is not a folder. Create it, or check the path.")
    if feed.source == "url" or (feed.source == "tiingo" and feed.location):
        _check_url(feed.location)
    if feed.source == "yahoo" and not find_spec("yfinance"):
        raise InvalidInput(NO_YFINANCE)


def _check_url(url: str) -> None:
    """Refuse a URL that is invalid or holds a secret. No message repeats the URL."""
    try:
        parts = urlsplit(url)
        is_web = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_web = False
    if not is_web:
        raise InvalidInput("The feed's URL is not valid. Give one like https://host/file.csv.")
    login = parts.password or parts.username
    secrets = [login] if login else []
    secrets += [
        value
        for name, value in parse_qsl(parts.query)
        if _SECRET_NAME.search(name) or (_SECRET_VALUE.fullmatch(value) and name != "id")
    ]
    if not all(map(PLACEHOLDER.fullmatch, secrets)):
        raise InvalidInput(
            "The URL seems to hold a password or key, which is never stored. Put it in an "
            "environment variable and write ${NAME} in its place, with the URL in single quotes."
        )
