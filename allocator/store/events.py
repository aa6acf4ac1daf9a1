"""The outbox: events are written with what they report, and delivered afterwards."""

from allocator.market.months import Month
from allocator.store.session import Row, Session
from allocator.store.strategies import Strategy

_NEWS_DAYS = 7  # a channel that has just been set up is not told of anything older


def add_event(
    session: Session,
    strategy: Strategy | None,
    month: Month,
    kind: str,
    message: str,
    *,
    subject: str = "",
    portfolio: int | None = None,
) -> None:
    """Record an event, unless the same one is on record for this revision of the month."""
    session.run(
        """INSERT INTO events (strategy_id, month, kind, cause, message, portfolio_id)
           SELECT :strategy, :month, :kind, concat(count(*), ' ', CAST(:subject AS text)),
               :message, :portfolio
           FROM withdrawals JOIN portfolios p ON p.id = portfolio_id
           WHERE p.strategy_id = :strategy AND p.month = :month
           ON CONFLICT DO NOTHING""",
        strategy=strategy and strategy.id,
        month=month.first_day,
        kind=kind,
        subject=subject,
        message=message,
        portfolio=portfolio,
    )


def undelivered(session: Session, channel: str) -> list[Row]:
    return session.rows(
        f"""SELECT e.id, e.kind, e.month, e.message, e.portfolio_id, s.name AS strategy
            FROM events e
            LEFT JOIN strategies s ON s.id = e.strategy_id
            LEFT JOIN deliveries d ON d.event_id = e.id AND d.channel = :channel
            WHERE d.error IS NOT NULL
                OR (d.event_id IS NULL AND e.created_at > now() - interval '{_NEWS_DAYS} days')
            ORDER BY e.id""",
        channel=channel,
    )


def record_delivery(session: Session, event: int, channel: str, error: str | None) -> None:
    session.run(
        """INSERT INTO deliveries (event_id, channel, error) VALUES (:event, :channel, :error)
           ON CONFLICT (event_id, channel) DO UPDATE
           SET error = excluded.error, attempts = deliveries.attempts + 1, tried_at = now()""",
        event=event,
        channel=channel,
        error=error,
    )


def failing_deliveries(session: Session) -> list[Row]:
    """Channels on which a delivery failed within the last day, and has not succeeded since."""
    return session.rows(
        """SELECT channel, count(*) AS events, max(error) AS error FROM deliveries
           WHERE error IS NOT NULL AND tried_at > now() - interval '1 day'
           GROUP BY channel ORDER BY channel"""
    )
