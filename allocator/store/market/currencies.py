"""Reading each security's currency, and exchange rates."""

from collections.abc import Iterable, Sequence

import numpy as np

from allocator.market.currencies.conversion import Conversion, Currency
from allocator.market.currencies.rates import Pair, Rates, third_currencies
from allocator.market.prices.currencies import assumed_currency
from allocator.store.market.conditions import KNOWN
from allocator.store.market.daily_prices import unpacked_dates
from allocator.store.market.venues import known_venues
from allocator.store.postgres.remembering import remembered, remembered_by_key
from allocator.store.postgres.session import Session

_RATE = np.dtype([("day", ">i4"), ("rate", ">f8"), ("version", ">i4")])


@remembered_by_key
def load_currencies(session: Session, securities: list[int], version: int) -> dict[int, Currency]:
    """A security has one from its first price or return on."""
    query = f"""SELECT security_id, currency, is_assumed FROM currencies
                WHERE security_id = ANY(:ids) AND {KNOWN}"""
    rows = session.tuples(query, ids=securities, version=version)
    return {security: Currency(*currency) for security, *currency in rows}


@remembered
def load_rates(session: Session, currencies: Iterable[str], base: str, version: int) -> Rates:
    """Every rate that can give the price of one of these currencies in the base currency."""
    if not (foreign := set(currencies) - {base}):
        return Rates({})
    stored = session.column(f"SELECT DISTINCT pair FROM rates WHERE {KNOWN}", version=version)
    legs = [{currency, base} for currency in foreign]
    for currency in foreign:
        for via in third_currencies(stored, currency, base):
            legs += [{currency, via}, {via, base}]
    return Rates(load_pairs(session, version, [p for p in stored if {p[:3], p[3:]} in legs]))


def load_pairs(session: Session, version: int, pairs: list[str] | None = None) -> dict[str, Pair]:
    """The rates of some pairs, or of all."""
    chosen = "true" if pairs is None else "pair = ANY(:pairs)"
    rows = session.tuples(
        f"""SELECT pair, string_agg(date_send(day) || float8send(rate) || int4send(added_in), ''
                                    ORDER BY day)
            FROM rates WHERE {chosen} AND {KNOWN} GROUP BY pair""",
        pairs=pairs,
        version=version,
    )
    return {name: _unpacked(packed) for name, packed in rows}


def load_conversion(
    session: Session, securities: list[int], base: str | None, version: int
) -> Conversion:
    currencies = load_currencies(session, securities, version)
    codes = {currency.code for currency in currencies.values()}
    return Conversion(
        base, currencies, load_rates(session, codes, base, version) if base else Rates({})
    )


def _unpacked(packed: bytes) -> Pair:
    rows = np.frombuffer(packed, _RATE)
    return Pair(
        unpacked_dates(rows["day"]), rows["rate"].astype(float), rows["version"].astype(int)
    )


def currencies_today(session: Session, index: str, symbols: Sequence[str]) -> dict[str, Currency]:
    """By symbol, for a list or else an index's members. One with no prices yet is assumed."""
    members = """SELECT symbol FROM constituent_history
                 WHERE index_name = :index AND daterange(first_day, end_day) @> current_date"""
    names = list(symbols) or session.column(members, index=index)
    query = """SELECT symbol, currency, is_assumed
               FROM symbols s JOIN currencies c USING (security_id)
               WHERE symbol = ANY(:names) AND s.retired_in IS NULL AND c.retired_in IS NULL
               ORDER BY first_day"""
    stored = {symbol: Currency(*own) for symbol, *own in session.tuples(query, names=names)}
    venues = known_venues(session)
    return {
        s: stored.get(s) or Currency(assumed_currency(s, venues), True) for s in symbols or stored
    }
