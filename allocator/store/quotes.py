"""Today's tickers and unadjusted closes, for orders."""

from datetime import date

from allocator.decision import Decision
from allocator.store.database import Session


def todays_symbols(session: Session, decision: Decision, today: date) -> dict[str, str]:
    """New tickers, by the one that a portfolio's security had on the trade date."""
    return dict(
        session.tuples(
            """SELECT held.symbol, s.symbol
               FROM unnest(CAST(:ids AS integer[]), CAST(:symbols AS text[])) held (id, symbol)
               JOIN symbols s ON s.security_id = heir(held.id, :trade_date, :version)
               WHERE s.retired_in IS NULL AND s.first_day <= :today AND :today < s.end_day
                   AND s.symbol <> held.symbol""",
            ids=[position.security for position in decision.positions],
            symbols=[position.symbol for position in decision.positions],
            trade_date=decision.trade_date,
            version=decision.data_version,
            today=today,
        )
    )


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
