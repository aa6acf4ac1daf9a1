"""What a month needs of exchange rates, and what it must say about currencies."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from allocator.errors import Blocked, give, some, supply
from allocator.market.currencies.conversion import Currency
from allocator.market.currencies.rates import Rates
from allocator.market.prices.days import Dates, months_of
from allocator.model.interface import Note
from allocator.strategy.candidates import Candidates

_IMPORT = supply("Run {}, or `allocator feed pull`.", "rates")
_CORRECT = give(
    " If a currency is wrong, correct it with `allocator data set-currency CODE SYMBOL`.",
    "set-currency",
)


def require_rates(candidates: Candidates) -> None:
    """A missing rate must never sell a name, so the month waits for it."""
    market, settings = candidates.market, candidates.settings
    first, end = (np.datetime64(str(candidates.month - n)) for n in (settings.window_months + 1, 0))
    days: dict[str, list[Dates]] = defaultdict(list)
    names: dict[str, set[int]] = defaultdict(set)
    read = candidates.wanted | candidates.tracked
    for gap in market.rate_gaps:
        if gap.security in read and (settings.daily_calendar or not gap.is_daily):
            months = months_of(gap.days)
            if len(own := gap.days[(first <= months) & (months < end)]):
                days[code := market.currencies[gap.security].code].append(own)
                names[code].add(gap.security)
    lacking = [
        f"There is no rate for {code}{settings.base_currency} {_when(own)}, "
        f"needed for {some(candidates.symbols(names[code]))}."
        for code, own in sorted(days.items())
    ]
    if lacking:
        raise Blocked(f"{' '.join(lacking)} " + _IMPORT + _CORRECT)


def short_rates(candidates: Candidates) -> str:
    """A sentence, if the rates of any wanted name begin too late for the whole window."""
    market, settings = candidates.market, candidates.settings
    window = market.before(candidates.month, settings.window_months)
    if market.rate_growths is None:
        return ""
    wanted = market.in_order(candidates.wanted | candidates.tracked)
    growths = market.rate_growths[window][:, market.columns_of(wanted)]
    if not (cut := [wanted[n] for n in np.flatnonzero(np.isnan(growths).any(axis=0))]):
        return ""
    pairs = {f"{market.currencies[security].code}{settings.base_currency}" for security in cut}
    return (
        f"The rates for {some(pairs)} begin after {candidates.month - settings.window_months - 1}, "
        f"which shortens the history of {some(candidates.symbols(cut))}. " + _IMPORT
    )


def currency_notes(candidates: Candidates, chosen: Collection[int]) -> Iterator[Note]:
    market, base = candidates.market, candidates.settings.base_currency
    if not base and len(market.currency_codes) < 2:
        return
    priced = [security for security in chosen if security in market.currencies]
    currencies = dict(
        zip(candidates.symbols(priced), map(market.currencies.__getitem__, priced), strict=True)
    )
    if not base:
        yield from mixed_currencies(currencies)
        return
    if sentence := short_rates(candidates):
        yield Note("assumed", "short_rates", sentence)
    if assumed := {s: own for s, own in currencies.items() if own.is_assumed and own.code != base}:
        message = f"These currencies are assumed from the exchanges: {_by_currency(assumed)}."
        yield Note("assumed", "assumed_currency", message + _CORRECT)


def mixed_currencies(currencies: Mapping[str, Currency]) -> Iterator[Note]:
    """For a strategy with no base currency: a warning if these symbols have several."""
    if len({currency.code for currency in currencies.values()}) > 1:
        message = (
            f"The names are priced in several currencies: {_by_currency(currencies)}. Their "
            "returns are added as if exchange rates never moved. Set base_currency"
            + supply(", and import exchange rates.", "rates")
        )
        yield Note("warning", "mixed_currencies", message)


def pairs_without_rates(codes: set[str], base: str, rates: Rates) -> list[str]:
    """For a new strategy: a warning if some of its currencies have no rate at all yet."""
    pairs = [code + base for code in codes - {base} if rates.first_day(code, base) is None]
    return [f"There are no rates yet for {some(pairs)}. " + _IMPORT] if pairs else []


def _by_currency(currencies: Mapping[str, Currency]) -> str:
    symbols = defaultdict(list)
    for symbol, currency in currencies.items():
        symbols[currency.code].append(symbol)
    return ", ".join(f"{code} ({some(own)})" for code, own in sorted(symbols.items()))


def _when(gaps: list[Dates]) -> str:
    days = np.unique(np.concatenate(gaps))
    return (
        f"on {days[0]}" if len(days) == 1 else f"on {len(days)} days from {days[0]} to {days[-1]}"
    )
