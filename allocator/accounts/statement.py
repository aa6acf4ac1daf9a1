"""What the user's files say: the broker's positions, and prices."""

import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, replace
from datetime import date, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple, Self

from allocator.errors import InvalidInput, listing, some
from allocator.ingest.batches import Options, Reading
from allocator.ingest.reader import read
from allocator.ingest.tally import BLANK, CASH, HEADER, READ, Tally
from allocator.market.currencies.money import Money
from allocator.market.prices.actions import Action, between, carry, carry_price, splits_among
from allocator.market.prices.currencies import currency_of, is_hundredth

log = logging.getLogger(__name__)
MAX_AGE = timedelta(days=5)  # an older statement or price gets a warning


class Quote(NamedTuple):
    price: Decimal  # in the main unit: pounds, never pence
    currency: str  # empty if unknown
    source: str  # completes "priced at 2.5 by …"
    day: date | None = None
    is_carried: bool = False  # through a split or a dividend since
    unit: str = ""  # as it was given, such as GBX; empty if it was not

    @classmethod
    def of(cls, price: float, unit: str, source: str, day: date | None = None) -> Self:
        amount = exact(price) / 100 if is_hundredth(unit) else exact(price)
        return cls(amount, currency_of(unit), source, day, unit=unit)

    @property
    def money(self) -> Money:
        return Money(self.price, self.currency)

    def __str__(self) -> str:
        return f"priced at {float(self.price):.8g} {self.currency}".rstrip() + f" by {self.source}"

    def as_written(self) -> Self:
        """The bare number, without the unit that it was given."""
        price = self.price * (100 if is_hundredth(self.unit) else 1)
        return self._replace(price=exact(float(price)), currency="", unit="")

    def carried(self, actions: Sequence[Action], through: date) -> Self:
        """A dated price after the splits and dividends since. It is then of the last ex-date."""
        if not (self.day and (since := between(actions, self.day, through))):
            return self
        factor = carry_price(float(self.price), since, self.day, through) / float(self.price)
        source = f"{self.source}, after {listing(map(str, since), 2)}"
        price = scaled(self.price, factor)
        return self._replace(price=price, source=source, day=since[-1].day, is_carried=True)


class Lot(NamedTuple):
    """One row of the positions."""

    symbol: str
    quantity: Decimal
    quote: Quote | None
    value: Decimal | None  # what the file says it is worth
    nature: str  # bond or contract; empty for a share
    place: str  # the file and line, for messages
    unit: str = ""  # of its price, if the row or --currency gives one

    @property
    def implied(self) -> Quote | None:
        """Value ÷ quantity. It checks the other prices, and sizes no order."""
        if not (self.value and self.quantity):
            return None
        return Quote(abs(self.value / self.quantity), "", f"the value in {self.place}")

    def carried(self, actions: Sequence[Action], after: date, through: date) -> Self:
        """The row of a statement of `after`, in the shares of `through`."""
        split, quote = carry(1, actions, after, through).quantity, self.quote
        if quote and quote.day:
            quote = quote.carried(actions, through)
        elif quote and split != 1:
            quote = quote._replace(day=after).carried(splits_among(actions), through)
        quantity = self.quantity if split == 1 else scaled(self.quantity, split)
        return self._replace(quantity=quantity, quote=quote)


@dataclass(frozen=True)
class Statement:
    source: str  # its name in messages
    lots: list[Lot]
    quotes: dict[str, Quote]  # from the file of prices
    day: date | None = None  # if the statement is dated
    cash: tuple[Money, ...] = ()  # by currency, if the statement shows one clear total of each
    date_warning: str = ""  # if its day is ambiguous
    close_unit: str = ""  # for a record: that of stored closes which state none
    number: str = ""  # of the account, if the statement shows one
    tallies: Sequence[Tally] = ()  # what became of each line of its file
    aside: Set[str] = frozenset()  # for a record: the positions that it did not count

    @property
    def has_cash_lines(self) -> bool:
        return any(tally.counts[CASH] for tally in self.tallies)

    @property
    def left_out(self) -> list[str]:
        return _left_out(self.tallies)

    @property
    def quantities(self) -> dict[str, Decimal]:
        totals: dict[str, Decimal] = defaultdict(Decimal)
        for lot in self.lots:
            totals[lot.symbol] += lot.quantity
        return dict(totals)

    def effective_day(self, as_of: date | None, today: date) -> date:
        """The day of the holdings: --as-of, else the statement's date, else today."""
        if as_of and self.day and as_of != self.day:
            log.warning("%s is dated %s, and is taken to be of %s.", self.source, self.day, as_of)
        if self.date_warning and not as_of:
            log.warning("%s", self.date_warning)
        day = as_of or self.day or today
        if day > today:
            raise InvalidInput(f"{day} is after today, {today}. Correct --as-of.")
        if later := [s for s, quote in self.quotes.items() if quote.day and quote.day > day]:
            raise InvalidInput(f"The prices of {some(later)} are of after {day}. Give that day's.")
        return day

    def warn_if_old(self, today: date) -> None:
        if self.day and today - self.day > MAX_AGE:
            problem = "so its quantities and prices may be out of date"
            log.warning("%s is dated %s, %s. Export it again.", self.source, self.day, problem)

    def carried(self, actions: Mapping[str, Sequence[Action]], through: date) -> "Statement":
        """Its quantities after the splits since its day, and each dated price after its own."""
        after = self.day or through
        lots = [lot.carried(actions.get(lot.symbol, ()), after, through) for lot in self.lots]
        quotes = {s: quote.carried(actions.get(s, ()), through) for s, quote in self.quotes.items()}
        if split := {
            new.symbol
            for old, new in zip(self.lots, lots, strict=True)
            if old.quantity != new.quantity
        }:
            log.warning(
                "%s: the quantity of %s was multiplied by the split since. Check it against the "
                "broker's, who may have paid cash for a fraction.",
                *(some(split), after),
            )
        return replace(self, lots=lots, quotes=quotes)

    def renamed(self, aliases: Mapping[str, str]) -> "Statement":
        """The statement under today's tickers. `aliases` maps old tickers to new."""
        lots = [lot._replace(symbol=aliases.get(lot.symbol, lot.symbol)) for lot in self.lots]
        quotes = unique_quotes([(aliases.get(s, s), quote) for s, quote in self.quotes.items()])
        return replace(self, lots=lots, quotes=quotes)

    def with_listings(self, kept: Set[str]) -> "Statement":
        """With each row under its `listing_name` if that is kept, and so apart from its ticker."""
        names = (listing_name(lot.symbol, currency_of(lot.unit)) for lot in self.lots)
        lots = [
            lot._replace(symbol=name) if name in kept else lot
            for lot, name in zip(self.lots, names, strict=True)
        ]
        return replace(self, lots=lots)


def listing_name(symbol: str, currency: str) -> str:
    """T:CAD, for the T that is priced in Canadian dollars."""
    return f"{symbol}:{currency}" if currency else symbol


def read_statement(positions: Path, prices: Path | None, options: Options) -> Statement:
    reading = read("positions", [positions], options)
    lots = [
        Lot(
            row["symbol"],
            exact(row["quantity"]),
            _quote(row),
            None if row["value"] is None else exact(row["value"]),
            row["nature"],
            row["place"],
            row["currency"],
        )
        for row in _rows(reading)
    ]
    quotes = read_quotes(prices, options, reading.unused_flags)
    balances = [Money(exact(n), code) for code, n in reading.statement_balances.items()]
    cash = tuple(money for money in balances if money.amount) or tuple(balances[:1])
    day, number = reading.statement_day, reading.statement_account
    return Statement(
        positions.name, lots, quotes, day, cash, reading.date_warning, "", number, reading.tallies
    )


def read_quotes(
    prices: Path | None, options: Options, unused: set[str] | None = None
) -> dict[str, Quote]:
    """`unused` are the flags that did not fit the positions. Each must fit one of the files."""
    rows = []
    if prices:
        rows = _rows(reading := read("quotes", [prices], options))
        for line in _left_out(reading.tallies):
            log.info("%s", line)
        unused = reading.unused_flags if unused is None else unused & reading.unused_flags
    if unused:
        raise InvalidInput(f"{some(unused)} fits no column or header of the files. Correct it.")
    codes: dict[str, set[str]] = defaultdict(set)
    for row in rows:
        codes[row["symbol"]] |= {currency_of(row["currency"])} - {""}
    for row in rows:
        if len(codes[row["symbol"]]) > 1:
            row["symbol"] = listing_name(row["symbol"], currency_of(row["currency"]))
    return unique_quotes([(row["symbol"], _quote(row)) for row in rows])


def unique_quotes(quotes: list[tuple[str, Quote | None]]) -> dict[str, Quote]:
    """One quote for each symbol. Raises if a symbol has two different prices."""
    found: dict[str, Quote] = {}
    for symbol, quote in quotes:
        if quote and (first := found.setdefault(symbol, quote)).price != quote.price:
            raise InvalidInput(
                f"{symbol} is priced at {first.price} by {first.source} and at {quote.price} by "
                f"{quote.source}. Give one price, in --prices."
            )
    return found


def exact(number: float) -> Decimal:
    """The decimal that was written, not the float's binary neighbour."""
    return Decimal(int(number)) if float(number).is_integer() else Decimal(str(number))


def scaled(amount: Decimal, factor: float) -> Decimal:
    """The product, without floating-point error: a third of 300 shares is 100."""
    return exact(float(f"{float(amount) * factor:.12g}"))


def _rows(reading: Reading) -> list[dict[str, Any]]:
    rows = [
        row | {"place": f"{batch.source} line {row['line']}"}
        for batch in reading.batches
        for row in batch.records()
    ]
    for warning in reading.warnings:
        log.warning("%s", warning)
    return rows


def _left_out(tallies: Sequence[Tally]) -> list[str]:
    """The count of a file's lines, if some are neither rows nor its header."""
    return [f"{t.source}: {t}." for t in tallies if (+t.counts).keys() - {READ, HEADER, BLANK}]


def _quote(row: dict[str, Any]) -> Quote | None:
    if row["price"] is None:
        return None
    return Quote.of(row["price"], row["currency"], row["place"], row.get("date"))
