"""Each security's currency: stated by a file, a flag or a person, or else assumed."""

from collections import Counter
from collections.abc import Mapping, Sequence

from allocator.environment import process_name
from allocator.errors import InvalidInput, listing
from allocator.market.prices.currencies import assumed_currency, currency_of
from allocator.store.imports.request import Receipt
from allocator.store.imports.versions import CURRENCIES, VersionWriter, next_version
from allocator.store.market.venues import known_venues
from allocator.store.postgres.session import Session

_UNSTATED = """
    SELECT x.id, coalesce(s.symbol, '') FROM securities x
    LEFT JOIN currencies c ON c.security_id = x.id AND c.retired_in IS NULL
    LEFT JOIN LATERAL (SELECT symbol FROM symbols WHERE security_id = x.id AND retired_in IS NULL
                       ORDER BY first_day DESC LIMIT 1) s ON true
    WHERE c.is_assumed AND s.symbol IN (SELECT symbol FROM exchanges WHERE added_in = :version)
        OR c.currency IS NULL
        AND EXISTS (SELECT FROM returns WHERE security_id = x.id AND retired_in IS NULL)"""


def state_currencies(writer: VersionWriter, units: Mapping[int, str]) -> dict[int, str]:
    """Store each security's unit, such as GBX. Return the stated currencies that this changes."""
    old = writer.read(CURRENCIES, units)
    new = {security: currency_of(unit) for security, unit in units.items()}
    writer.write(CURRENCIES, old, {security: {(code, False)} for security, code in new.items()})
    return {
        security: f"from {code} to {new[security]}"
        for security in new
        for code, is_assumed in old[security]
        if code != new[security] and not is_assumed
    }


def assume_currencies(writer: VersionWriter) -> None:
    """Give its exchange's currency to each priced security that has none, or a new exchange."""
    if not (symbols := dict(writer.session.tuples(_UNSTATED, version=writer.version))):
        return
    venues, old = known_venues(writer.session), writer.read(CURRENCIES, symbols)
    new = {s: {(assumed_currency(symbol, venues), True)} for s, symbol in symbols.items()}
    stated = Counter(writer.counts[CURRENCIES.name])
    writer.write(CURRENCIES, old, new)
    codes = Counter(code for s, rows in new.items() for code, _ in rows - old[s])
    assumed = {f"assumed from the exchange to be {code}": codes[code] for code in sorted(codes)}
    writer.counts[CURRENCIES.name] = stated + Counter(assumed)


def set_currency(session: Session, unit: str, symbols: Sequence[str], reason: str) -> Receipt:
    """Correct the currency of each symbol's latest holder, as a new data version."""
    with next_version(session) as writer:
        holders = dict(
            session.tuples(
                """SELECT DISTINCT ON (symbol) symbol, security_id FROM symbols
                   WHERE symbol = ANY(:symbols) AND retired_in IS NULL
                   ORDER BY symbol, first_day DESC""",
                symbols=list(symbols),
            )
        )
        if unknown := [symbol for symbol in symbols if symbol not in holders]:
            raise InvalidInput(f"There is no data for {listing(unknown)}. Check the spelling.")
        state_currencies(writer, dict.fromkeys(holders.values(), unit))
        said = f"The currency of {listing(holders)} is {currency_of(unit)}."
        if not (changes := writer.changes()):
            return Receipt(understood=[said])
        writer.close("currencies", [], [said, f"By {process_name()}. {reason}".strip()], [])
    return Receipt(writer.version, None, [said], changes)
