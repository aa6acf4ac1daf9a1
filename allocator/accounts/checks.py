"""Checks on an account's valuation. A conflict stops the orders; anything less is a warning."""

import logging
import re
import shlex
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from datetime import timedelta
from decimal import Decimal
from itertools import combinations
from typing import NamedTuple

from allocator.accounts.book import OffWeight
from allocator.accounts.price_sources import HUNDREDFOLD, PriceSources, size_ratio
from allocator.accounts.splits import Holding, outliers
from allocator.accounts.statement import MAX_AGE, Lot, Quote, listing_name
from allocator.errors import InvalidInput, some
from allocator.ingest.batches import Options
from allocator.market.calendars.months import Month
from allocator.market.currencies.money import Converter
from allocator.market.prices.breaks import looks_like_split
from allocator.market.prices.currencies import currency_of, may_be_in_hundredths
from allocator.strategy.account import BASE_REMEDY

log = logging.getLogger(__name__)
_VALUE_TOLERANCE = Decimal("0.1")  # a broker's price and value may be of different moments
_SHOWN = 3
_ISIN = re.compile(r"[A-Z]{2}[0-9A-Z]{9}\d")
_EXCHANGE = re.compile(r"^[A-Z]+:|\.([A-Z]{2,4}|[FLTV])$")  # LON:VOD or VOD.L, but not BRK.B


class Conflict(NamedTuple):
    symbol: str
    problem: str  # completes a sentence that begins with the symbol
    remedy: str


def refuse(conflicts: Sequence[Conflict]) -> None:
    """Raise one error that names each security once, with the first few of each remedy in full."""
    firsts = {conflict.symbol: conflict for conflict in reversed(conflicts)}
    sentences = []
    for remedy in dict.fromkeys(conflict.remedy for conflict in firsts.values()):
        alike = sorted(conflict for conflict in firsts.values() if conflict.remedy == remedy)
        sentences += [f"{symbol} {problem}." for symbol, problem, _ in alike[:_SHOWN]]
        if more := [conflict.symbol for conflict in alike[_SHOWN:]]:
            sentences.append(f"Likewise {some(more, len(more))}.")
        sentences.append(remedy)
    if sentences:
        raise InvalidInput(" ".join(["The account cannot be valued.", *sentences]))


def missing_prices(securities: Sequence[PriceSources]) -> Iterator[Conflict]:
    for security in securities:
        if security.history and security.is_halted:
            yield Conflict(
                security.symbol,
                f"has no price since {security.history.last_day}, though other targets have",
                "If it still trades, give today's price with --prices FILE; if it is halted, "
                "set it aside with --keep.",
            )
        elif not security.quote and security.close_problem:
            yield Conflict(
                security.symbol,
                f"has a stored close that cannot be used, since {security.close_problem}",
                "Give today's price with --prices FILE, or import the right close. "
                "`allocator data accept` clears a return that is true.",
            )
        elif not security.quote:
            yield Conflict(
                security.symbol,
                "has no unadjusted price",
                "Give one with --prices FILE, or set a position aside with --keep. "
                "If the statement has prices, name their column with --column price=NAME.",
            )


def misnamed_targets(securities: Sequence[PriceSources], targets: Set[str]) -> Iterator[Conflict]:
    """Positions that may be a target under another symbol, and so be sold and bought back."""
    unheld = [s.symbol for s in securities if s.symbol in targets and not s.quantity]
    bare = {_EXCHANGE.sub("", symbol): symbol for symbol in unheld}
    tickers = [symbol for symbol in unheld if not _ISIN.fullmatch(symbol)]
    remedy = (
        "Name it in the positions as the market data does (--column symbol=NAME picks another "
        "column), or set it aside with --keep."
    )
    for symbol in (s.symbol for s in securities if not (s.history or s.symbol in targets)):
        if twin := bare.get(_EXCHANGE.sub("", symbol)):
            yield Conflict(symbol, f"has no market data, and may be the target {twin}", remedy)
        elif tickers and _ISIN.fullmatch(symbol):
            yield Conflict(symbol, "is an ISIN with no market data, and may be a target", remedy)


def wrong_values(securities: Sequence[PriceSources]) -> Iterator[Conflict]:
    """Rows whose quantity × price disagrees with the file's own value column."""
    rows = [
        (lot, lot.quantity * lot.quote.price, lot.value)
        for security in securities
        for lot in security.lots
        if lot.quote and lot.value is not None and lot.quantity
    ]
    wrong = [(lot, worth, value) for lot, worth, value in rows if _value_differs(lot, worth, value)]
    rates = [float(value / worth) for _, worth, value in rows]
    is_one_rate = len(rates) > 1 and min(rates) > 0 and max(rates) / min(rates) < 1.02
    if wrong and is_one_rate and size_ratio(rates[0], 1) < 2:
        log.warning(
            "Every value in the positions is %.3g times quantity × price, as if in another "
            "currency. --cash must be in that of the prices.",
            rates[0],
        )
        return
    for lot, worth, value in wrong:
        yield Conflict(
            lot.symbol,
            f"is worth {value:,.2f} by {lot.place}, but its quantity × price is {worth:,.2f}",
            "If prices are in pence, pass --currency GBX or add a currency column. Set aside "
            "what is no share with --keep. Otherwise correct the row.",
        )


def _value_differs(lot: Lot, worth: Decimal, value: Decimal) -> bool:
    """Beyond tolerance and rounding. A short's value may lack its minus sign."""
    rounding = 1 + min(abs(lot.quantity) / 200, abs(worth))
    gap = abs(worth - value) if worth > 0 else abs(abs(worth) - abs(value))
    return gap > _VALUE_TOLERANCE * abs(value) + rounding


def conflicting_prices(securities: Sequence[PriceSources]) -> Iterator[Conflict]:
    """Securities whose price sources differ as pence do from pounds, or as across a split."""
    for security in securities:
        implied = None if security.in_statement else security.implied
        sources = filter(None, (security.given, security.in_statement, implied, security.stored))
        for one, other in combinations(sources, 2):
            if not _are_comparable(one, other):
                continue
            ratio, problem = size_ratio(one.price, other.price), f"is {one} but {other}"
            is_split = looks_like_split(ratio, either_way=True)
            if ratio >= HUNDREDFOLD:
                yield Conflict(
                    security.symbol,
                    problem,
                    "If one is in pence, give each its unit: in a currency column, or with "
                    "--currency here or on `import`. Otherwise correct the file, or import a "
                    "newer close.",
                )
            elif is_split and one.is_carried and one == security.quote:
                yield Conflict(
                    security.symbol,
                    problem,
                    "The file may allow for the split already. Give today's positions and prices.",
                )
            elif is_split and (one, other) == (implied, security.quote):
                yield Conflict(security.symbol, problem, "Give today's price with --prices FILE.")
            elif is_split and (one, other) == (security.given, security.in_statement):
                log.warning("%s %s. The first is used.", security.symbol, problem)


def _are_comparable(one: Quote, other: Quote) -> bool:
    """False for quotes in different currencies, or more than a year apart."""
    if one.day and other.day and abs(one.day - other.day) > timedelta(days=366):
        return False
    return len({one.currency, other.currency} - {""}) <= 1


def require_one_currency(
    securities: Sequence[PriceSources],
    codes: Sequence[tuple[str, str]],
    target_codes: Set[str],
) -> str:
    """The currency of an account with no base, if known. `codes` pairs names with currencies."""
    names = defaultdict(set)
    for name, code in codes:
        names[code].add(name)
    names.pop("", None)
    if len(names) < 2:
        return next(iter(names), "")
    parts = ", ".join(f"{code} ({some(own)})" for code, own in sorted(names.items()))
    outside = {
        listing_name(lot.symbol, currency_of(lot.unit))
        for security in securities
        for lot in security.lots
        if target_codes and security.quote and security.quote.currency not in {"", *target_codes}
    }
    kept = shlex.quote(",".join(sorted(outside)))
    keep = f" Or set aside the positions that are in no target's currency: --keep {kept}"
    raise InvalidInput(
        f"The account cannot be valued, since it is in several currencies: {parts}. "
        f"{BASE_REMEDY}{keep if outside else ''}"
    )


def unknown_currencies(quotes: Mapping[str, Quote], base: str) -> Iterator[Conflict]:
    """Beside foreign names, a bare ticker may be in the base currency or New York's."""
    if base != "USD" and {quote.currency for quote in quotes.values()} - {"", base}:
        for symbol, quote in quotes.items():
            if not quote.currency:
                yield Conflict(
                    symbol,
                    f"is {quote}, and has no market data to say in which currency",
                    "Give the unit in a currency column, or set it aside with --keep.",
                )


def off_weight(
    securities: Mapping[str, PriceSources],
    weights: Mapping[str, tuple[float, float]],
    month: Month,
    lots: Mapping[str, Decimal],
    min_trade: float,
    converter: Converter,
) -> Iterator[OffWeight]:
    """Positions sized as after a split. `weights` are the month's drifted and target weights."""

    def holdings(as_stored: bool) -> Iterator[Holding]:
        for symbol in sorted(weights.keys() & securities.keys()):
            security = securities[symbol]
            quote = (as_stored and security.stored) or security.quote
            if quote and converter.rate(quote.currency) > 0:
                price, growth = converter.convert(quote.money).amount, security.growth(month)
                drifted, target = (weight * growth for weight in weights[symbol])
                value, lot = (float(n * price) for n in (security.quantity, lots[symbol]))
                yield Holding(symbol, value, drifted, target, lot)

    # Stored closes are of the same day as the weights, so they are the better test.
    for as_stored in (True, False):
        for symbol, ratio, is_split in outliers(list(holdings(as_stored)), min_trade):
            security = securities[symbol]
            quote, stated = security.quote, security.in_statement or security.implied
            if not quote or as_stored != (quote is security.stored):
                continue
            if stated and size_ratio(stated.price, quote.price) < 1.1:
                continue  # the broker's own price confirms the quote
            problem = f"is {ratio:.3g} times the size that the other positions imply, when {quote}"
            fits_stated = stated and size_ratio(ratio * float(stated.price / quote.price), 1) < 1.1
            yield OffWeight(symbol, problem, bool(is_split and (as_stored or fits_stated)))


def refuse_splits(off_weight: Sequence[OffWeight], unpaid: Iterable[str] = ()) -> None:
    """`unpaid` are positions that have changed as in a split, for no cash and at an old price."""
    remedy = (
        "That looks like a split, or an order that was only part filled. Give today's quantity in "
        "the positions, and today's price there or with --prices FILE; or give the split with "
        "`allocator import actions FILE`. If the last record was wrong, undo it."
    )
    problem = "has changed in number since the last record, and its price and the cash have not"
    found = [(s, why) for s, why, is_split in off_weight if is_split] + [
        (s, problem) for s in unpaid
    ]
    refuse([Conflict(symbol, why, remedy) for symbol, why in found])
    for symbol, why, _ in off_weight:
        log.warning("%s %s. Check it for a split or an unfilled order.", symbol, why)


def warn_of_unreliable_prices(securities: Sequence[PriceSources], options: Options) -> None:
    priced = [(security, security.quote) for security in securities if security.quote]
    days = {s.symbol: quote.day for s, quote in priced if quote.day}
    if old := {symbol for symbol, day in days.items() if options.today - day > MAX_AGE}:
        oldest = min(days[symbol] for symbol in old)
        log.warning(
            "The prices of %s are from as long ago as %s. Pass newer ones in --prices.",
            some(old),
            oldest,
        )
    if split := [s.symbol for s, quote in priced if quote is s.stored and s.splits_since_close]:
        log.warning(
            "%s: the stored close is from before a split, and was divided by it. Check that the "
            "quantity is from after it, and pass today's price with --prices FILE if you can.",
            some(split),
        )
    if late := [
        s.symbol
        for s, quote in priced
        if s.missed_sessions and (quote is s.stored or s.repeats_last_price(quote))
    ]:
        log.warning("%s: no price as new as the others'. Check for a halt.", some(late))
    if unitless := [
        s.symbol
        for s, quote in priced
        if may_be_in_hundredths(s.symbol, options.calendar)
        and quote.currency in ("", "GBP", "ZAR", "ILS")
        and not (quote.unit or s.implied)
    ]:
        log.warning(
            "%s: the price has no unit, and may be in pence or cents. If so, pass --currency GBX, "
            "ZAC or ILA; if not, --currency GBP, ZAR or ILS.",
            some(unitless),
        )
