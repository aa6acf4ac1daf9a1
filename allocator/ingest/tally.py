"""What became of each line of a file, as plain data for any face to show."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NamedTuple

from allocator.errors import InvalidInput

# A line's fate is one of these, or the reason why its row was left out, such as "with no price".
READ, HEADER, BLANK = "read", "header", "blank"
TITLE, NOTE, COMMENT, TOTAL, CASH = "title", "note", "comment", "total", "cash"
REPEAT, OTHER_TABLE = "repeated header", "other table"
NOT_DATA = (TITLE, NOTE, COMMENT, TOTAL, CASH, REPEAT, OTHER_TABLE)
SHOWN = 5  # rows of a preview, and lines of each fate


class Line(NamedTuple):
    number: int
    fate: str
    cells: list[str]

    @property
    def text(self) -> str:
        return " ".join(filter(None, self.cells))

    def __str__(self) -> str:
        return f"line {self.number} ({self.text[:60]!r})"


class Column(NamedTuple):
    heading: str
    role: str  # empty if it is not read


@dataclass
class Tally:
    """Each line of a file or sheet has one fate, so the counts add up to its lines."""

    source: str
    counts: Counter[str] = field(default_factory=Counter)
    examples: list[Line] = field(default_factory=list)  # the first lines of each fate but READ
    preview: list[dict[str, Any]] = field(default_factory=list)  # the first rows, as stored
    columns: list[Column] = field(default_factory=list)  # in the file's order

    def add(self, fate: str, count: int, lines: Iterable[Line] = ()) -> None:
        self.examples += islice(lines, max(SHOWN - self.counts[fate], 0))
        self.counts[fate] += count

    def __str__(self) -> str:
        counts, plain = +self.counts, (READ, HEADER, BLANK)
        parts = [", ".join(f"{counts[fate]:,} {fate}" for fate in plain if counts[fate])]
        if passed := [fate for fate in NOT_DATA if counts[fate]]:
            count = sum(counts[fate] for fate in passed)
            parts.append(f"passed over {count:,} line(s) ({', '.join(passed)})")
        reasons = (fate for fate in counts if fate not in (*plain, *NOT_DATA))
        parts += [f"left out {counts[reason]:,} row(s) {reason}" for reason in reasons]
        return f"{counts.total():,} lines: {'; '.join(parts)}"


class Refusal(InvalidInput):
    """The file's first lines are kept out of the message, which may reach a log or an alert."""

    def __init__(self, message: str, first_lines: Sequence[Line] = ()) -> None:
        super().__init__(message)
        self.first_lines = first_lines


def first_lines(head: list[tuple[int, list[str]]], known: list[Line]) -> list[Line]:
    """The lines around the header, each with its fate if that is known."""
    fates = {line.number: line for line in known}
    header = next((line.number for line in known if line.fate == HEADER), 0)
    lines = {n: Line(n, TITLE if n < header else "row", cells) for n, cells in head} | fates
    above = [lines[n] for n in sorted(lines) if 0 < n < header]
    return above[-SHOWN:] + [lines[n] for n in sorted(lines) if n >= header][: SHOWN + 1]
