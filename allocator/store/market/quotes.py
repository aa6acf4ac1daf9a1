"""Today's tickers, and the end of each one's stored history, for orders."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

from allocator.market.calendars.months import Month
from allocator.market.currencies.conversion import Currency
from allocator.market.prices.traded import RecentPrices
from allocator.store.market.actions import recent_prices
from allocator.store.market.conditions import IS_USABLE
from allocator.store.market.snapshots import ATTRIBUTES
from allocator.store.postgres.remembering import remembered, remembered_by_key
from allocator.store.postgres.session import Row, Session
from allocator.strategy.decision import Decision

_POSITIONS = """(
    SELECT heir(id, :trade_date, :version) AS security_id, symbol AS was
    FROM unnest(CAST(:ids AS integer[]), CAST(:symbols AS text[])) given (id, symbol)) positions"""
_HOLDERS = """(
    SELECT DISTINCT ON (symbol) symbol, security_id FROM symbols
    WHERE symbol = ANY(:wanted) AND retired_in IS NULL AND first_day <= :today
    ORDER BY symbol, first_day DESC) holder"""
_OWN = "security_id = holder.security_id AND retired_in IS NULL AND day <= :today"
# With the daily closes of :today's month, in case :today is before that month's last price.
_PRICES = """(
    SELECT security_id, day, adjusted_close, raw_close, currency, retired_in FROM prices
    UNION ALL
    SELECT security_id, month + number - 1, NULL, close, currency, retired_in
    FROM daily_prices, unnest(days, raw) quotes (number, close)
    WHERE month = CAST(date_trunc('month', CAST(:today AS date)) AS date)
        AND close <> 'NaN') prices"""
# On its last day a share still trades, unless what its holders get is already known.
_IS_DELISTED = (
    "retired_in IS NULL AND (day < :today OR day = :today AND delisting_return IS NOT NULL)"
)


class Close(NamedTuple):
    day: date
    price: float  # unadjusted
    unit: str  # empty if unknown


class MonthlyReturn(NamedTuple):
    month: Month
    total_return: float | None
    status: str


@dataclass(frozen=True)
class LatestPrices:
    security: int
    last_day: date  # of any price or return
    last_price: float | None  # the newest, adjusted or not
    close: Close | None  # the newest unadjusted one
    earlier: Close | None  # the last close of an earlier month whose return is usable
    returns: list[MonthlyReturn]  # from the close's month or the decision's, whichever is first


@remembered
def todays_symbols(session: Session, decision: Decision, today: date) -> dict[str, str]:
    """Map each ticker that has changed since the trade date to today's."""
    query = f"""SELECT was, symbol FROM {_POSITIONS} JOIN symbols USING (security_id)
                WHERE retired_in IS NULL AND first_day <= :today AND :today < end_day
                    AND symbol <> was"""
    return dict(session.tuples(query, today=today, **_position_parameters(decision)))


@remembered_by_key
def holders(session: Session, symbols: list[str], today: date) -> dict[str, int]:
    """The security that last had each symbol, if any has."""
    query = f"SELECT symbol, security_id FROM {_HOLDERS}"
    return dict(session.tuples(query, wanted=symbols, today=today))


def delisted_by(session: Session, decision: Decision, others: list[str], today: date) -> list[str]:
    """The delisted ones among the portfolio's symbols, leavers included, and `others`."""
    query = f"""SELECT was FROM {_POSITIONS} JOIN delistings USING (security_id)
                WHERE {_IS_DELISTED}
                UNION
                SELECT symbol FROM {_HOLDERS} JOIN delistings USING (security_id)
                WHERE {_IS_DELISTED}"""
    return session.column(query, today=today, wanted=others, **_position_parameters(decision))


@remembered_by_key
def stored_currencies(session: Session, symbols: list[str], today: date) -> dict[str, Currency]:
    query = f"""SELECT symbol, currency, is_assumed FROM {_HOLDERS}
                JOIN currencies USING (security_id) WHERE retired_in IS NULL"""
    rows = session.tuples(query, wanted=symbols, today=today)
    return {symbol: Currency(*currency) for symbol, *currency in rows}


@remembered_by_key
def lot_sizes(session: Session, symbols: list[str], today: date) -> dict[str, str]:
    return _attribute(session, "lotsize", symbols, today)


@remembered_by_key
def broker_symbols(session: Session, symbols: list[str], today: date) -> dict[str, str]:
    return _attribute(session, "brokersymbol", symbols, today)


def _attribute(session: Session, key: str, symbols: list[str], today: date) -> dict[str, str]:
    """Today's value of an attribute, for the symbols that have one."""
    query = f"""SELECT DISTINCT ON (symbol) symbol, value FROM {_HOLDERS}
                JOIN {ATTRIBUTES} USING (security_id)
                WHERE key = :key AND retired_in IS NULL AND day <= :today
                ORDER BY symbol, day DESC"""
    return dict(session.tuples(query, key=key, wanted=symbols, today=today))


def recent_prices_in(
    session: Session, units: Mapping[int, str], first: Month, last: Month, version: int
) -> dict[int, RecentPrices]:
    """`units` has, for each security, the unit of those of its closes that state none."""
    found: dict[int, RecentPrices] = {}
    for unit in set(units.values()):
        ids = [security for security, own in units.items() if own == unit]
        found |= recent_prices(session, ids, first, last, version, unit)
    return found


def _position_parameters(decision: Decision) -> dict[str, object]:
    # A leaver's ticker may have passed to a chosen security, which then wins.
    securities = {p.symbol: p.security for p in (*decision.positions, *decision.chosen)}
    return {
        "ids": list(securities.values()),
        "symbols": list(securities),
        "trade_date": decision.trade_date,
        "version": decision.data_version,
    }


@remembered_by_key
def histories(
    session: Session, symbols: list[str], since: Month, today: date
) -> dict[str, LatestPrices]:
    """The latest prices of the security that last had each symbol, if it has any."""
    rows = session.rows(
        f"""SELECT symbol, holder.security_id, last_price, months, total_returns, statuses,
                greatest(last.day, (SELECT max(day) FROM returns WHERE {_OWN})) AS last_day,
                newest.day, newest.raw_close, newest.currency, earlier.day AS earlier_day,
                earlier.raw_close AS earlier_raw_close, earlier.currency AS earlier_currency
            FROM {_HOLDERS}
            LEFT JOIN LATERAL (
                SELECT day, coalesce(raw_close, adjusted_close) AS last_price FROM {_PRICES}
                WHERE {_OWN} ORDER BY day DESC LIMIT 1) last ON true
            LEFT JOIN LATERAL (
                SELECT day, raw_close, currency FROM {_PRICES}
                WHERE {_OWN} AND raw_close > 0 ORDER BY day DESC LIMIT 1) newest ON true
            LEFT JOIN LATERAL (
                SELECT day, raw_close, currency FROM prices
                WHERE {_OWN} AND raw_close > 0 AND day < date_trunc('month', newest.day)
                    AND day IN (SELECT day FROM returns
                                WHERE {_OWN} AND {IS_USABLE})
                ORDER BY day DESC LIMIT 1) earlier ON true
            CROSS JOIN LATERAL (
                SELECT array_agg(CAST(month AS date) ORDER BY month) AS months,
                    array_agg(CAST(total_return AS float8) ORDER BY month) AS total_returns,
                    array_agg(status ORDER BY month) AS statuses
                FROM returns WHERE {_OWN}
                    AND month >= least(:since, CAST(date_trunc('month', newest.day) AS date))
            ) recent""",
        wanted=symbols,
        since=since.first_day,
        today=today,
    )
    return {row["symbol"]: _latest_prices(row) for row in rows if row["last_day"]}


def _latest_prices(row: Row) -> LatestPrices:
    def close(prefix: str) -> Close | None:
        day, price, unit = (row[prefix + name] for name in ("day", "raw_close", "currency"))
        return Close(day, price, unit or "") if day else None

    months = map(Month.of, row["months"] or ())
    returns = map(MonthlyReturn, months, row["total_returns"] or (), row["statuses"] or ())
    return LatestPrices(
        row["security_id"],
        row["last_day"],
        row["last_price"],
        close(""),
        close("earlier_"),
        list(returns),
    )
