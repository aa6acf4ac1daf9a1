"""Who had which ticker when: the bookkeeping of the security master."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date

from allocator.market.securities.spells import ALL_TIME, ALWAYS, FOREVER, Listing, Span, union


class Tickers:
    def __init__(self, listings: Iterable[Listing]) -> None:
        self._of_security: dict[int, set[Listing]] = defaultdict(set)
        self._of_symbol: dict[str, set[Listing]] = defaultdict(set)
        for listing in listings:
            self._add(listing)

    def __iter__(self) -> Iterator[Listing]:
        return (listing for own in self._of_security.values() for listing in own)

    def of_security(self, security: int, span: Span = ALL_TIME) -> list[Listing]:
        return sorted(x for x in self._of_security[security] if x.span.overlaps(span))

    def of_symbol(self, symbol: str, span: Span = ALL_TIME) -> list[Listing]:
        return sorted(x for x in self._of_symbol[symbol] if x.span.overlaps(span))

    def listed(self, symbol: str, day: date) -> Listing | None:
        return next((x for x in self._of_symbol[symbol] if x.span.covers(day)), None)

    def routes(self, symbol: str) -> list[tuple[Span, int | None]]:
        """Split all time into spans, each with the security that the symbol means then, or None.

        Vendors file a company's whole past under its newest ticker, so the days before a listing
        belong to its security too, back to its first listing or the ticker's previous owner.
        """
        routes: list[tuple[Span, int | None]] = []
        cursor = ALWAYS
        for listing in self.of_symbol(symbol):
            first = max(cursor, self.of_security(listing.security)[0].span.first)
            routes += [
                (Span(cursor, first), None),
                (Span(first, listing.span.end), listing.security),
            ]
            cursor = listing.span.end
        routes.append((Span(cursor, FOREVER), None))
        return [(span, security) for span, security in routes if span.first < span.end]

    def route(self, symbol: str, day: date) -> tuple[Span, int | None]:
        return next(route for route in self.routes(symbol) if route[0].covers(day))

    def put(self, security: int, symbol: str, span: Span) -> None:
        """Give the security this symbol for the span, ending any listing that conflicts."""
        for listing in {*self.of_security(security, span), *self.of_symbol(symbol, span)}:
            self._cut(listing, span)
        own = [x for x in self.of_security(security) if x.symbol == symbol]
        for listing in own:
            self._cut(listing, ALL_TIME)
        for joined in union([span, *(listing.span for listing in own)]):
            self._add(Listing(joined, security, symbol))

    def vacate(self, security: int, span: Span) -> None:
        for listing in self.of_security(security, span):
            self._cut(listing, span)

    def _add(self, listing: Listing) -> None:
        self._of_security[listing.security].add(listing)
        self._of_symbol[listing.symbol].add(listing)

    def _cut(self, listing: Listing, span: Span) -> None:
        self._of_security[listing.security].remove(listing)
        self._of_symbol[listing.symbol].remove(listing)
        for part in listing.span.without(span):
            self._add(listing._replace(span=part))
