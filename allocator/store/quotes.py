"""Today's tickers and unadjusted closes, for orders."""

from datetime import date

from allocator.store.session import Session
from allocator.strategy.decision import Decision

_HELD = """(
    SELECT heir(id, :trade_date, :version) AS security_id, symbol AS was
    FROM unnest(CAST(:ids AS integer[]), CAST(:symbols AS text[])) given (id, symbol)) held"""


def todays_symbols(session: Session, decision: Decision, today: date) -> dict[str, str]:
    """New tickers, by the one that a portfolio's security had on the trade date."""
    query = f"""SELECT was, symbol FROM {_HELD} JOIN symbols USING (security_id)
                WHERE retired_in IS NULL AND first_day <= :today AND :today < end_day
                    AND symbol <> was"""
    return dict(session.tuples(query, today=today, **_held(decision)))


def delisted_by(session: Session, decision: Decision, today: date) -> list[str]:
    """The portfolio's symbols that can no longer be traded."""
    query = f"""SELECT was FROM {_HELD} JOIN delistings USING (security_id)
                WHERE retired_in IS NULL AND day >= :trade_date AND day < :today"""
    return session.column(query, today=today, **_held(decision))


def _held(decision: Decision) -> dict[str, object]:
    return {
        "ids": [position.security for position in decision.positions],
        "symbols": [position.symbol for position in decision.positions],
        "trade_date": decision.trade_date,
        "version": decision.data_version,
    }


def last_raw_closes(
    session: Session, symbols: list[str], today: date
) -> dict[str, tuple[date, float]]:
    """The newest unadjusted close of each symbol's latest holder."""
    rows = session.tuples(
        """SELECT symbol, day, raw_close
           FROM (SELECT DISTINCT ON (symbol) symbol, security_id FROM symbols
                 WHERE symbol = ANY(:symbols) AND retired_in IS NULL AND first_day <= :today
                 ORDER BY symbol, first_day DESC) holder,
           LATERAL (SELECT day, raw_close FROM prices
                    WHERE security_id = holder.security_id AND retired_in IS NULL AND raw_close > 0
                    ORDER BY day DESC LIMIT 1) newest""",
        symbols=symbols,
        today=today,
    )
    return {symbol: (day, close) for symbol, day, close in rows}
