"""What the database knows of the exchange of each ticker."""

from contextlib import suppress

from allocator.errors import InvalidInput
from allocator.market.calendars.calendar import trading_calendar
from allocator.market.calendars.venues import Venues
from allocator.market.securities.symbols import canonical
from allocator.store.market.conditions import KNOWN
from allocator.store.postgres.remembering import remembered
from allocator.store.postgres.session import Session

# A calendar given for one ticker also holds for the security's others, unless they have their own.
_GIVEN = f"""
    WITH given AS NOT MATERIALIZED (SELECT * FROM exchanges WHERE {KNOWN}),
        tickers AS NOT MATERIALIZED (SELECT * FROM symbols WHERE {KNOWN})
    SELECT DISTINCT ON (name) name, calendar FROM (
        SELECT symbol AS name, calendar, 1 AS place, added_in FROM given
        UNION ALL
        SELECT other.symbol, calendar, 2, given.added_in FROM given
        JOIN tickers own USING (symbol) JOIN tickers other USING (security_id)
        WHERE other.symbol <> given.symbol
    ) found ORDER BY name, place, added_in DESC, calendar"""
# Each strategy's calendar, for every ticker that it lists, tracks, has in its index or holds.
_LISTED = """
    WITH named AS (
        SELECT id, jsonb_array_elements_text(settings -> 'symbols') AS symbol FROM strategies
        WHERE jsonb_typeof(settings -> 'symbols') = 'array'
        UNION
        SELECT id, jsonb_object_keys(settings -> 'track') FROM strategies
        WHERE jsonb_typeof(settings -> 'track') = 'object'
    ), wanted AS (
        SELECT id, security_id FROM named JOIN symbols USING (symbol) WHERE retired_in IS NULL
        UNION
        SELECT id, security_id FROM strategies
        JOIN constituents ON index_name = settings ->> 'index'
        WHERE retired_in IS NULL AND NOT settings ? 'symbols'
        UNION
        SELECT s.id, security_id FROM strategies s JOIN weights ON portfolio_id = (
            SELECT id FROM portfolios_in_force WHERE strategy_id = s.id ORDER BY month DESC LIMIT 1)
    )
    SELECT DISTINCT symbol, settings ->> 'calendar' FROM strategies JOIN (
        SELECT id, symbol FROM named
        UNION
        SELECT id, symbol FROM wanted JOIN symbols USING (security_id) WHERE retired_in IS NULL
    ) names USING (id) ORDER BY 2"""
# Tickers from before 0.3 that may end in Bloomberg's code, each with all those of its security.
_LEGACY = """
    SELECT own.symbol, array_agg(other.symbol) FROM symbols own
    JOIN securities s ON s.id = own.security_id JOIN imports i ON i.id = s.added_in
    JOIN symbols other ON other.security_id = s.id AND other.retired_in IS NULL
    WHERE own.retired_in IS NULL AND own.symbol ~ '[. ][A-Z][A-Z12]$' AND NOT knew_bloomberg_codes
    GROUP BY 1"""


@remembered
def known_venues(session: Session, version: int = 2**31 - 1) -> Venues:
    """From imports up to a data version and today's strategies, among which NYSE wins a tie."""
    listed: dict[str, str] = {}
    if session.value("SELECT 1 FROM strategies WHERE settings ->> 'calendar' <> 'NYSE' LIMIT 1"):
        for symbol, calendar in session.tuples(_LISTED):
            with suppress(InvalidInput):  # bad settings fail their own strategy, and no import
                if (name := trading_calendar(calendar).name) == "NYSE" or symbol not in listed:
                    listed[symbol] = name
    return Venues(dict(session.tuples(_GIVEN, version=version)), listed)


def legacy_symbols(session: Session) -> frozenset[str]:
    """The symbols such as VOD.LN that Bloomberg's tickers mean here, until they are renamed."""
    return frozenset(
        symbol
        for symbol, tickers in session.tuples(_LEGACY)
        if canonical(f"{symbol[:-3]} {symbol[-2:]}") not in tickers
    )
