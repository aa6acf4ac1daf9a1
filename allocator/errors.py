"""The errors that users see. Each message gives the cause and the remedy."""

from collections.abc import Iterable
from difflib import get_close_matches


class AllocatorError(Exception):
    """The root of every error raised on purpose."""


class InvalidInput(AllocatorError, ValueError):
    """A file, setting or argument cannot be used as it is."""


class Infeasible(AllocatorError):
    """No portfolio meets the constraints."""


class SolverFailed(AllocatorError):
    """The problem may have a solution, but no solver produced one that passed the checks."""


class Blocked(AllocatorError):
    """A month must wait, for data or for a person."""


class DatabaseUnavailable(AllocatorError):
    """The database cannot be reached just now. Trying again may work."""


def closest(word: str, known: Iterable[str]) -> str | None:
    """The known word that a mistyped one most resembles, ignoring case; None if none does."""
    spellings = {choice.casefold(): choice for choice in known}
    return next((spellings[x] for x in get_close_matches(word.casefold(), spellings, n=1)), None)


def listing(names: Iterable[str], limit: int = 10) -> str:
    """Names joined by commas, in the order given, with a count of those past the limit."""
    names = list(names)
    more = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + more


def some(symbols: Iterable[str], most: int = 8) -> str:
    """A sorted `listing` of symbols, for a message."""
    return listing(sorted(symbols), most)
