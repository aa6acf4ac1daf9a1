"""The errors that users see. Each message gives the cause and the remedy."""

import shlex
from collections.abc import Callable, Iterable
from difflib import get_close_matches
from typing import NamedTuple, Self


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


class Remedy(NamedTuple):
    """An option to give, or a kind of data to supply."""

    clause: str  # as the commands word it; it runs to the end of its sentence
    option: str = ""  # such as date-order
    values: tuple[str, ...] = ()  # to choose from
    kind: str = ""  # such as rates


class Message(str):
    """Text as the commands word it, with its remedies. `+` keeps them; an f-string does not."""

    parts: list[str | Remedy]

    def __new__(cls, *pieces: str | Remedy) -> Self:
        parts: list[str | Remedy] = []
        for part in (part for piece in pieces for part in _parts(piece)):
            if parts and isinstance(part, str) and isinstance(parts[-1], str):
                parts[-1] += part
            else:
                parts.append(part)
        self = super().__new__(cls, "".join(x if isinstance(x, str) else x.clause for x in parts))
        self.parts = parts
        return self

    def __add__(self, other: str) -> "Message":
        return Message(self, other)

    def __radd__(self, other: str) -> "Message":
        return Message(other, self)

    def __str__(self) -> str:
        return self  # so that str(error) keeps the remedies too


def _parts(piece: str | Remedy) -> list[str | Remedy]:
    return piece.parts if isinstance(piece, Message) else [piece]


def give(clause: str, option: str, *values: str) -> str:
    """Advise an option. In the clause, {} stands for its flag with each value in turn."""
    flags = " or ".join(f"--{option} {shlex.quote(value)}" for value in values) or f"--{option}"
    return Message(Remedy(clause.replace("{}", flags), option, values))


def supply(clause: str, kind: str) -> str:
    """Advise a kind of data. In the clause, {} stands for the command that imports it."""
    return Message(Remedy(clause.replace("{}", f"`allocator import {kind} FILE`"), kind=kind))


def advises(text: str, option: str) -> bool:
    return any(isinstance(part, Remedy) and part.option == option for part in _parts(text))


def reworded(text: str, word: Callable[[Remedy], str]) -> str:
    """The text with another face's sentence, or none, in place of each remedy."""
    if not isinstance(text, Message):
        return text
    sentences = (x.strip(" .,;:") if isinstance(x, str) else word(x) for x in text.parts)
    return ". ".join(dict.fromkeys(filter(None, sentences))) + "."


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
