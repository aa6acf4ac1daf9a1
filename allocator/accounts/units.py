"""Putting every price of a statement in its security's own currency, and in the main unit."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal

from allocator.accounts.checks import Conflict, refuse
from allocator.accounts.price_sources import HUNDREDFOLD, size_ratio
from allocator.accounts.statement import MAX_AGE, Lot, Quote, Statement, listing_name
from allocator.ingest.batches import Options
from allocator.market.calendars.exchanges import exchange_by_suffix
from allocator.market.currencies.conversion import Currency
from allocator.market.currencies.money import Converter, Money
from allocator.market.prices.currencies import currency_of, home_currency, is_hundredth
from allocator.store.market.currencies import load_rates
from allocator.store.market.quotes import LatestPrices, stored_currencies
from allocator.store.market.snapshots import data_version
from allocator.store.market.venues import known_venues
from allocator.store.postgres.session import Session
from allocator.strategy.account import BASE_REMEDY, currencies_without_a_base, unit_for

log = logging.getLogger(__name__)
_MOVE = 1.03  # a smaller ratio of a price to a recent close says nothing of its currency


@dataclass(frozen=True)
class Units:
    """What is known of the currencies of an account's securities."""

    converter: Converter  # with no base if the strategy has none, and then nothing is converted
    currencies: Mapping[str, str]  # by symbol; empty for one that is taken to be the account's
    stored: Mapping[str, Currency]
    histories: Mapping[str, LatestPrices]
    close_unit: str  # given for stored closes that state none
    options: Options

    def of_closes(self, symbol: str) -> str:
        return unit_for(self.currencies.get(symbol, ""), self.close_unit)

    def localized(self, statement: Statement) -> Statement:
        """Raises if a price may be another listing's, or in another currency than it seems."""
        today, day = self.options.today, statement.day or self.options.today
        lots = [self._without_foreign_pence(lot.symbol, lot) for lot in statement.lots]
        rows = [lot for lot in lots if lot.symbol in self.currencies and lot.quantity]
        given = {s: quote for s in self.currencies if (quote := self._given(s, statement))}
        misread = self._converted_or_not if self.converter.base else self._in_another_currency
        # Values that differ from the closes for only some exchanges are a sign of a currency too.
        is_mixed = len({currency.code for currency in self.stored.values()}) > 1
        implied = {lot.symbol: lot.implied for lot in rows if lot.implied and is_mixed}
        refuse(
            [
                *self._other_listings([(r.symbol, currency_of(r.unit), r.place) for r in rows]),
                *self._other_listings([(s, q.currency, q.source) for s, q in given.items()]),
                *misread({lot.symbol: lot.quote for lot in rows if lot.quote}, day),
                *misread(given, today),
                *self._in_another_currency(implied, day),
            ]
        )
        return replace(
            statement,
            lots=[self._local_lot(lot, day) for lot in lots],
            quotes={symbol: self._local(symbol, quote, today) for symbol, quote in given.items()},
        )

    def _given(self, symbol: str, statement: Statement) -> Quote | None:
        """The price in --prices. Of several listings of one ticker, it is the security's own."""
        code = self.currencies[symbol] or home_currency(self.options.calendar)
        quote = statement.quotes.get(symbol) or statement.quotes.get(listing_name(symbol, code))
        return quote.as_written() if quote and self._is_foreign_pence(symbol, quote.unit) else quote

    def _without_foreign_pence(self, symbol: str, lot: Lot) -> Lot:
        if not self._is_foreign_pence(symbol, lot.unit):
            return lot
        return lot._replace(unit="", quote=lot.quote and lot.quote.as_written())

    def _is_foreign_pence(self, symbol: str, unit: str) -> bool:
        """True if the unit is that of `--currency GBX`, which is not meant for a dollar share."""
        is_given = unit == self.options.currency and is_hundredth(unit)
        return is_given and not unit_for(self.currencies.get(symbol, ""), unit)

    def _local_lot(self, lot: Lot, day: date) -> Lot:
        if not (lot.symbol in self.currencies and lot.quantity):
            return lot
        lot = lot._replace(quote=lot.quote and self._local(lot.symbol, lot.quote, day))
        converter, own = self.converter.on(day), self.currencies[lot.symbol]
        rate, quote = converter.rate(own), lot.quote or self._close(lot.symbol)
        if not (lot.value and quote and rate > 0):
            return lot
        # Many brokers give the value in the account's currency, beside a price in the security's.
        worth, value = float(lot.quantity * quote.price), Money(lot.value, converter.base)
        if size_ratio(worth * rate, lot.value) >= size_ratio(worth, lot.value):
            return lot
        place = f"{lot.place} ({value})"
        return lot._replace(value=converter.convert(value, own).amount, place=place)

    def _local(self, symbol: str, quote: Quote, day: date) -> Quote:
        """A price in another currency than its security's is converted at the rate of its day."""
        quote, own = self._with_unit(symbol, quote), self.currencies[symbol]
        if not (self.converter.base and own):
            return quote
        local = self.converter.on(quote.day or day).convert(quote.money, own)
        return quote._replace(price=local.amount, currency=own)

    def _with_unit(self, symbol: str, quote: Quote) -> Quote:
        """A price that states no unit has its security's."""
        quote = quote._replace(currency=quote.currency or self.currencies[symbol])
        if quote.unit or not ((close := self._close(symbol)) and close.unit):
            return quote
        # Some brokers give pounds where the exchange gives pence. The two are far apart.
        if is_hundredth(close.unit) and quote.price > 10 * close.price:
            quote = quote._replace(price=quote.price / 100)
        return (
            quote._replace(unit=close.unit) if size_ratio(quote.price, close.price) < 2 else quote
        )

    def _close(self, symbol: str) -> Quote | None:
        """The newest stored close, unless it may itself be in the wrong unit."""
        if not ((history := self.histories.get(symbol)) and (close := history.close)):
            return None
        earlier = history.earlier or close
        if earlier.unit == close.unit and size_ratio(earlier.price, close.price) >= HUNDREDFOLD:
            return None
        return Quote.of(close.price, close.unit or self.of_closes(symbol), "", close.day)

    def _other_listings(self, rows: Sequence[tuple[str, str, str]]) -> Iterator[Conflict]:
        """A file in several currencies converts no price, so its T in CAD is not New York's T."""
        stated, first = [row for row in rows if row[1]], dict[str, str]()
        for symbol, code, place in stated if len({code for _, code, _ in stated}) > 1 else ():
            if code != (own := self.currencies[symbol] or first.setdefault(symbol, code)):
                yield Conflict(
                    symbol,
                    f"is in {code} by {place}, but otherwise in {own}",
                    "If that is another security, set it aside with --keep "
                    f"{listing_name(symbol, code)}, or take it out of --prices. If not, correct "
                    f"the row, or run `allocator data set-currency {code} {symbol}`.",
                )

    def _beside_closes(
        self, quotes: Mapping[str, Quote], day: date
    ) -> Iterator[tuple[str, Quote, Quote]]:
        """Each price that has a stored close of about its day, with that close."""
        for symbol, quote in quotes.items():
            close = self._close(symbol)
            if close and close.day and abs((quote.day or day) - close.day) <= MAX_AGE:
                yield symbol, self._with_unit(symbol, quote), close

    def _converted_or_not(self, quotes: Mapping[str, Quote], day: date) -> Iterator[Conflict]:
        """Ask about prices with no unit of their own. A row that states the base gets a warning."""
        given = currency_of(self.options.currency or "")
        unstated = {symbol: quote for symbol, quote in quotes.items() if quote.unit in ("", given)}
        stated = {s: q for s, q in quotes.items() if q.unit == self.converter.base != given}
        for symbol, problem, _ in self._fitting_otherwise(stated, day):
            log.warning("%s %s. Check the currency of its row.", symbol, problem)
        return self._fitting_otherwise(unstated, day)

    def _fitting_otherwise(self, quotes: Mapping[str, Quote], day: date) -> Iterator[Conflict]:
        """The prices of a currency, if they all fit their closes only when read in another."""
        base, rate = self.converter.base, self.converter.on(day).rate
        found: dict[str, list[Conflict | None]] = defaultdict(list)
        for symbol, quote, close in self._beside_closes(quotes, day):
            own, ratio = self.currencies[symbol], float(quote.price / close.price)
            other = base if quote.currency == own else own
            gap, other_gap = (
                abs(math.log(ratio * rate(code) / rate(own))) for code in (quote.currency, other)
            )
            conflict = Conflict(
                symbol,
                f"is {quote}, which fits its stored close of {close.money} only if in {other}",
                "Give each price its unit: in a currency column, or with --currency if the file "
                "has only one.",
            )
            found[own].append(conflict if gap > max(math.log(_MOVE), 3 * other_gap) else None)
        for conflicts in found.values():
            yield from filter(None, conflicts if all(conflicts) else ())

    def _in_another_currency(self, quotes: Mapping[str, Quote], day: date) -> Iterator[Conflict]:
        """Ask if the closes that are taken to be in the account's currency are off by one ratio."""
        home, ratios, are_of_the_day = home_currency(self.options.calendar), {}, True
        for symbol, quote, close in self._beside_closes(quotes, day):
            assumed = self.stored.get(symbol)
            if assumed and not self.currencies[symbol] and assumed.code != (quote.currency or home):
                ratios[symbol] = quote.price / close.price
                session = self.options.calendar_of(symbol).session_by(quote.day or day)
                are_of_the_day &= close.day == session
        are_off = all(_MOVE < size_ratio(ratio, 1) < HUNDREDFOLD for ratio in ratios.values())
        if not (ratios and are_off and (are_of_the_day or len(ratios) > 2)):
            return
        if max(ratios.values()) / min(ratios.values()) < Decimal("1.02"):
            for symbol, ratio in ratios.items():
                code = self.stored[symbol].code
                problem = f"is priced at {ratio:.3g} times its stored close, which may be in {code}"
                yield Conflict(symbol, problem, BASE_REMEDY)


def units_of(
    session: Session,
    base: str,
    statement: Statement,
    cash: Sequence[Money],
    symbols: Set[str],
    histories: Mapping[str, LatestPrices],
    options: Options,
) -> Units:
    """A security with no market data is in the currency of its row, or else of its exchange."""
    stored = stored_currencies(session, sorted(symbols), options.today)
    rows = [(lot.symbol, lot.unit) for lot in reversed(statement.lots) if not lot.nature]
    rows = [(symbol, quote.unit) for symbol, quote in statement.quotes.items()] + rows
    stated = {symbol: currency_of(unit) for symbol, unit in rows if unit and symbol in symbols}
    unknown = {symbol: code for symbol, code in stated.items() if symbol not in stored}
    for symbol in symbols - stored.keys() - stated.keys():
        if exchange := exchange_by_suffix(symbol):
            stored[symbol] = Currency(home_currency(exchange), True)
    codes = {money.currency for money in cash} - {""}
    if base:
        currencies = {symbol: currency.code for symbol, currency in stored.items()}
        codes |= {*currencies.values(), *(currency_of(unit) for _, unit in rows if unit)}
        rates = load_rates(session, codes, base, data_version(session))
        converter = Converter(base, options.today, rates)
    else:
        shared = {stated[symbol] for symbol in stated.keys() & stored.keys()}
        codes |= {*unknown.values()} - shared - {currency_of(options.currency or "")}
        venues, converter = known_venues(session), Converter("", options.today)
        currencies = currencies_without_a_base(stored, codes, options.calendar, venues)
    currencies = dict.fromkeys(sorted(symbols), "") | unknown | currencies
    unit = options.currency or statement.close_unit
    return Units(converter, currencies, stored, histories, unit, options)
