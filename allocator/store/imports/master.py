"""The security master: from what a file calls a security to its permanent id."""

from collections.abc import Iterable
from datetime import date, timedelta
from itertools import pairwise
from typing import NamedTuple

from allocator.errors import InvalidInput
from allocator.market.calendars.months import Month
from allocator.market.securities.spells import ALL_TIME, ALWAYS, FOREVER, Listing, Span, nearest
from allocator.market.securities.tickers import Tickers
from allocator.store.imports.transfers import returns_agree, transfer
from allocator.store.imports.versions import SYMBOLS, VersionWriter

_A_MONTH = timedelta(days=31)
CORRECTION = timedelta(days=366)  # an event this near a stored one corrects its date


class TickerRun(NamedTuple):
    """An unbroken run of rows in which a vendor's id has one ticker."""

    seen: Span
    external_id: str
    symbol: str
    until: date | None  # the first row under the next ticker


def permno_id(permno: str) -> str:
    return f"PERMNO~{permno}"


class Master:
    """A security with a vendor's id is *identified*. Any other is known by its ticker alone, so
    when a ticker proves to have been someone else's, the rows filed under it move to them."""

    def __init__(self, writer: VersionWriter) -> None:
        self._writer = writer
        self._stored = writer.read(SYMBOLS)
        self.tickers = Tickers(
            Listing(Span(first, end), security, symbol)
            for security, rows in self._stored.items()
            for first, end, symbol in rows
        )
        everyone = writer.session.tuples("SELECT id, external_id FROM securities")
        self._last_id = max((security for security, _ in everyone), default=0)
        self._external_ids = {security: name for security, name in everyone if name}
        self._identified = {name: security for security, name in self._external_ids.items()}

    def save(self) -> None:
        rows: dict[int, set[tuple[object, ...]]] = {security: set() for security in self._stored}
        for listing in self.tickers:
            rows.setdefault(listing.security, set()).add((*listing.span, listing.symbol))
        self._writer.write(SYMBOLS, self._stored, rows)

    def name(self, security: int, day: date = FOREVER) -> str:
        listings = self.tickers.of_security(security)
        return nearest(listings, day).symbol if listings else self._external_ids.get(security, "")

    def identified(self, external_id: str) -> int:
        return self._identified.get(external_id) or self._create(external_id)

    def owner(self, symbol: str, day: date) -> int:
        """The security that has the ticker on that day. If none has, a new one is created."""
        span, security = self.tickers.route(symbol, day)
        if security is None:
            security = self._create()
            if span != ALL_TIME:
                self._writer.warn(
                    "Another company had the ticker, so this is a new security", symbol
                )
            self.tickers.put(security, symbol, span)
        return security

    def security_during(self, symbol: str, permno: str, span: Span) -> int:
        """The security that a ticker or PERMNO means during a span."""
        if permno and (permno_id(permno) in self._identified or not symbol):
            return self.identified(permno_id(permno))
        # Monthly rows show a ticker change up to a month late, so a brief holder comes last.
        holders = [
            (
                overlap.end - overlap.first <= _A_MONTH,
                holder not in self._external_ids,
                overlap,
                holder,
            )
            for days, holder in self.tickers.routes(symbol)
            if holder and (overlap := days.within(span)).first < overlap.end
        ]
        return min(holders)[-1] if holders else self.owner(symbol, span.first)

    def claim(self, security: int, symbol: str, span: Span) -> None:
        """Declare that the security had the symbol for the span."""
        earlier = self.tickers.of_security(security, Span(ALWAYS, span.first))
        for rival in self.tickers.of_symbol(symbol, span):
            if rival.security == security:
                continue
            lost = rival.span.within(span)
            if rival.security in self._external_ids:
                self.tickers.put(rival.security, self._tagged(rival.security, symbol), lost)
                continue
            if earlier and self._is_same_company(rival, security, span.first):
                lost = rival.span.within(Span(earlier[0].span.first, span.end))
            self.tickers.vacate(rival.security, lost)
            transfer(self._writer, rival.security, security, lost, symbol)
        self.tickers.put(security, symbol, span)

    def rename(self, changes: list[tuple[str, str]], day: date) -> None:
        """Apply one day's ticker changes. All leave before any arrives, so two may swap."""
        taken = {new for _, new in changes}
        leaving = [(self._free_old_ticker(old, new, day), old, new) for old, new in changes]
        for left, old, new in leaving:
            if left:
                self._refuse_if_refiled(left, new, old in taken)
        for left, _, new in leaving:
            if left:
                self._take_new_ticker(left, new)

    def end_listing(self, security: int, day: date) -> None:
        """End a ticker with its delisting's month. Later rows under it are another company's."""
        if not (listings := self.tickers.of_security(security)):
            return
        last, end = nearest(listings, day), (Month.of(day) + 1).first_day
        if last.span.end < end:
            self.claim(security, last.symbol, Span(last.span.end, end))
        after = Span(end, last.span.end)
        if after.first < after.end:
            self.tickers.vacate(security, after)
            if security not in self._external_ids and self._has_history(security, after):
                heir = self.owner(last.symbol, end)
                transfer(self._writer, security, heir, after, last.symbol, cut_spells=False)

    def infer_listings(self, ticker_runs: Iterable[TickerRun]) -> None:
        """Infer listings from the tickers beside a vendor's ids, once their returns are stored."""
        for run in sorted(ticker_runs):
            security = self._identified[run.external_id]
            symbol, span = run.symbol, self._likely_span(security, run)
            for rival in self.tickers.of_symbol(symbol, span):
                if rival.security == security or rival.security not in self._external_ids:
                    continue
                alive = self._extent(rival.security).within(rival.span)
                if alive.first < alive.end and alive.overlaps(run.seen):  # two share classes
                    symbol = self._tagged(security, run.symbol)
                elif run.seen.end <= alive.first < alive.end:
                    span = span.within(Span(ALWAYS, run.seen.end))
            self.claim(security, symbol, span)

    def _likely_span(self, security: int, run: TickerRun) -> Span:
        """A ticker is taken to hold, before and after it was seen, until another is known."""
        first, end = run.seen.first, run.until or FOREVER
        own = self.tickers.of_security(security)
        if not own or first < own[0].span.first:
            days, holder = self.tickers.route(run.symbol, first)
            first = first if holder in self._external_ids else days.first
        if not run.until:
            edges = (edge for listing in own for edge in listing.span if edge >= run.seen.end)
            end = min(edges, default=FOREVER)
        return Span(first, end)

    def _free_old_ticker(self, old: str, new: str, day: date) -> Listing | None:
        """Free the old ticker, and return the days that now need the new one, if any do."""
        for listing in self.tickers.of_symbol(old):
            for before, after in pairwise(self.tickers.of_security(listing.security)):
                is_known = (before, after.symbol) == (listing, new)
                fits = before.span.first < day < after.span.end
                if is_known and fits and abs(after.span.first - day) <= CORRECTION:
                    self.tickers.put(listing.security, old, Span(min(day, before.span.end), day))
                    self.tickers.put(listing.security, new, Span(day, after.span.end))
                    return None
        eve = day - timedelta(1)
        if not self.tickers.of_symbol(old) and (known := self.tickers.listed(new, eve)):
            self.tickers.put(known.security, old, Span(known.span.first, day))
            return None
        security = self.owner(old, eve)
        end = nearest(self.tickers.of_security(security), eve).span.end
        span = Span(day, end if end > day else FOREVER)
        self.tickers.vacate(security, span)
        return Listing(span, security, old)

    def _refuse_if_refiled(self, left: Listing, new: str, is_taken: bool) -> None:
        """Refuse a change if the old ticker's stored history may all be its next owner's."""
        day, rival = left.span.first, self.tickers.listed(new, left.span.first)
        if left.security in self._external_ids or self._extent(left.security).end <= day + _A_MONTH:
            return
        before = Span(ALWAYS, day)
        if is_taken or (
            rival and not returns_agree(self._writer, rival.security, left.security, before)
        ):
            raise InvalidInput(
                f"{left.symbol} cannot become {new} on {day}: the stored prices of {left.symbol} "
                "run on past that day, as another company's. If the vendor files each company's "
                "past under its newest ticker, no change is needed: remove the row, and use the "
                "newest tickers in the membership too."
            )

    def _take_new_ticker(self, left: Listing, new: str) -> None:
        day, security = left.span.first, left.security
        rival = self.tickers.listed(new, day)
        if (
            rival is None
            or rival.security == security
            or not self._is_same_company(rival, security, day)
        ):
            self.claim(security, new, left.span)
            return
        listings = self.tickers.of_security(security, Span(ALWAYS, day)) + [
            listing._replace(span=listing.span.within(Span(day, FOREVER)))
            for listing in self.tickers.of_security(rival.security)
        ]
        survivor, absorbed = security, rival.security
        if absorbed in self._external_ids:
            survivor, absorbed = absorbed, survivor
        self.tickers.vacate(absorbed, ALL_TIME)
        self.tickers.vacate(survivor, ALL_TIME)
        for listing in listings:
            self.tickers.put(survivor, listing.symbol, listing.span)
        transfer(self._writer, absorbed, survivor, ALL_TIME, new)

    def _is_same_company(self, rival: Listing, security: int, day: date) -> bool:
        """Whether what is filed under a ticker before `day` is the past of its new holder."""
        has_own_past = self.tickers.of_security(rival.security)[0] != rival
        if has_own_past or {rival.security, security} <= self._external_ids.keys():
            return False
        return returns_agree(self._writer, rival.security, security, Span(ALWAYS, day))

    def _tagged(self, security: int, symbol: str) -> str:
        return f"{symbol}~{self._external_ids[security].partition('~')[2]}"

    def _extent(self, security: int) -> Span:
        [(first, last)] = self._writer.session.tuples(
            "SELECT min(day), max(day) FROM returns WHERE security_id = :id AND retired_in IS NULL",
            id=security,
        )
        return Span(first, last + timedelta(1)) if first else Span(ALWAYS, ALWAYS)

    def _has_history(self, security: int, span: Span) -> bool:
        joins_later = self._writer.session.value(
            """SELECT count(*) FROM constituents
               WHERE security_id = :id AND retired_in IS NULL AND first_day >= :first""",
            id=security,
            first=span.first,
        )
        return bool(joins_later) or self._extent(security).overlaps(span)

    def _create(self, external_id: str | None = None) -> int:
        self._last_id += 1
        self._writer.session.run(
            "INSERT INTO securities VALUES (:id, :external_id, :version)",
            id=self._last_id,
            external_id=external_id,
            version=self._writer.version,
        )
        self._writer.counts["securities"]["new"] += 1
        if external_id:
            self._identified[external_id] = self._last_id
            self._external_ids[self._last_id] = external_id
        return self._last_id
