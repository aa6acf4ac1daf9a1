"""Ranges of days, such as a security's time under a ticker or in an index."""

from collections.abc import Iterable, Sequence
from datetime import date
from typing import NamedTuple

ALWAYS = date.min
FOREVER = date.max


class Span(NamedTuple):
    first: date
    end: date  # the first day outside

    def covers(self, day: date) -> bool:
        return self.first <= day < self.end

    def overlaps(self, other: "Span") -> bool:
        return self.first < other.end and other.first < self.end

    def within(self, other: "Span") -> "Span":
        return Span(max(self.first, other.first), min(self.end, other.end))

    def without(self, other: "Span") -> list["Span"]:
        parts = (
            Span(self.first, min(self.end, other.first)),
            Span(max(self.first, other.end), self.end),
        )
        return [part for part in parts if part.first < part.end]


ALL_TIME = Span(ALWAYS, FOREVER)


class Listing(NamedTuple):
    span: Span
    security: int
    symbol: str


def union(spans: Iterable[Span]) -> list[Span]:
    """The same days in the fewest spans, in order."""
    joined: list[Span] = []
    for span in sorted(spans):
        if joined and span.first <= joined[-1].end:
            joined[-1] = Span(joined[-1].first, max(joined[-1].end, span.end))
        elif span.first < span.end:
            joined.append(span)
    return joined


def difference(spans: Iterable[Span], removed: Span) -> list[Span]:
    return [part for span in spans for part in span.without(removed)]


def nearest(listings: Sequence[Listing], day: date) -> Listing:
    """The last of the sorted listings that had begun by `day`, or else the first."""
    for listing in reversed(listings):
        if listing.span.first <= day:
            return listing
    return listings[0]
