"""The feeds that have been set up."""

import json
from dataclasses import dataclass, field
from datetime import date, datetime

from allocator.errors import InvalidInput
from allocator.ingest.feeds import Feed
from allocator.market.calendars.months import Month
from allocator.market.securities.symbols import DEMO_MARK
from allocator.store.postgres.session import Row, Session


@dataclass(frozen=True)
class Subscription:
    feed: Feed
    index: str | None = None
    symbols: list[str] = field(default_factory=list)
    options: Row = field(default_factory=dict)
    pulled_at: datetime | None = None
    failures: list[str] = field(default_factory=list)
    unfetched: list[str] = field(default_factory=list)  # symbols that the last pull did not get


def add_feed(session: Session, subscription: Subscription) -> None:
    if not session.run(
        """INSERT INTO feeds (name, source, kind, location, index_name, symbols, options)
           VALUES (:name, :source, :kind, :location, :index, :symbols, CAST(:options AS jsonb))
           ON CONFLICT DO NOTHING""",
        **vars(subscription.feed),
        index=subscription.index,
        symbols=subscription.symbols,
        options=json.dumps(subscription.options),
    ):
        raise InvalidInput(f"The feed {subscription.feed.name} exists. Remove it first.")


def all_feeds(session: Session) -> list[Subscription]:
    rows = session.tuples(
        """SELECT name, source, kind, location, index_name, symbols, options, pulled_at, failures,
               unfetched
           FROM feeds ORDER BY name"""
    )
    return [Subscription(Feed(*row[:4]), *row[4:]) for row in rows]


def get_feed(session: Session, name: str) -> Subscription:
    for subscription in all_feeds(session):
        if subscription.feed.name == name:
            return subscription
    raise InvalidInput(f"There is no feed named {name}. See `allocator feed list`.")


def remove_feed(session: Session, name: str) -> None:
    session.run("DELETE FROM feeds WHERE name = :name", name=get_feed(session, name).feed.name)


def record_pull(session: Session, name: str, failures: list[str], unfetched: list[str]) -> None:
    session.run(
        """UPDATE feeds SET pulled_at = now(), failures = :failures, unfetched = :unfetched
           WHERE name = :name""",
        name=name,
        failures=failures,
        unfetched=unfetched,
    )


def unfetched_symbols(session: Session) -> dict[str, date | None]:
    """The symbols that a feed has not yet fetched, each with the day of its last close."""
    symbols = session.column("SELECT unnest(unfetched) FROM feeds")
    return last_closes(session, [], symbols, date.min) if symbols else {}


def last_closes(
    session: Session, indexes: list[str], symbols: list[str], since: date
) -> dict[str, date | None]:
    """Each last close's day, by newest ticker, for the symbols and index members since a day."""
    rows = session.tuples(
        """WITH wanted AS (
               SELECT security_id FROM constituents
               WHERE index_name = ANY(:indexes) AND end_day > :since AND retired_in IS NULL
               UNION
               SELECT security_id FROM symbols WHERE symbol = ANY(:symbols) AND retired_in IS NULL
               EXCEPT
               SELECT security_id FROM delistings WHERE day < :since AND retired_in IS NULL)
           SELECT symbol, (SELECT max(day) FROM returns
                           WHERE security_id = s.security_id AND is_close AND retired_in IS NULL)
           FROM wanted JOIN symbols s USING (security_id)
           WHERE s.retired_in IS NULL AND s.end_day > :since AND NOT EXISTS (
               SELECT FROM symbols WHERE security_id = s.security_id AND retired_in IS NULL
                   AND first_day > s.first_day AND first_day <= current_date)
               AND s.first_day <= current_date
           UNION ALL
           SELECT symbol, NULL FROM unnest(CAST(:symbols AS text[])) symbol
           WHERE symbol NOT IN (SELECT symbol FROM symbols WHERE retired_in IS NULL)
           ORDER BY 1""",
        indexes=indexes,
        symbols=symbols,
        since=since,
    )
    return {symbol: day for symbol, day in rows if not symbol.startswith(DEMO_MARK)}


def first_months_without_days(session: Session, symbols: list[str]) -> dict[str, Month]:
    """By symbol, the first month that has a return and no daily prices."""
    rows = session.tuples(
        """SELECT symbol, min(month) FROM symbols s JOIN returns r USING (security_id)
           WHERE symbol = ANY(:symbols) AND s.retired_in IS NULL AND s.end_day > current_date
               AND r.retired_in IS NULL AND total_return IS NOT NULL AND NOT EXISTS (
                   SELECT FROM daily_prices
                   WHERE security_id = r.security_id AND month = r.month AND retired_in IS NULL)
           GROUP BY symbol""",
        symbols=symbols,
    )
    return {symbol: Month.of(month) for symbol, month in rows}
