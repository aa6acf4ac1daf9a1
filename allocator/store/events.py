"""The outbox: events are written with what they report, and delivered afterwards."""

from datetime import timedelta

from allocator.market.calendars.months import Month
from allocator.store.postgres.session import Row, Session
from allocator.store.strategies import Strategy

_BACKLOG = timedelta(days=7)  # a channel that has just been set up gets no older event
# The same event has been delivered on a channel of the same kind as that of `failure`.
_DELIVERED_ELSEWHERE = """
    SELECT FROM deliveries other
    WHERE other.event_id = failure.event_id AND other.error IS NULL
        AND split_part(other.channel, ' ', 1) = split_part(failure.channel, ' ', 1)"""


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
    """A channel's queue, in order: all that it lacks from its first event on, however old.

    An alert URL that replaces a broken one is a new channel, so the queue also reaches back to
    any failed event that no channel of its kind has delivered.
    """
    return session.rows(
        f"""SELECT e.id, e.kind, e.month, e.message, e.portfolio_id, s.name AS strategy,
                e.created_at, now() - e.created_at AS age, d.error
            FROM events e
            LEFT JOIN strategies s ON s.id = e.strategy_id
            LEFT JOIN deliveries d ON d.event_id = e.id AND d.channel = :channel
            WHERE (d.event_id IS NULL OR d.error IS NOT NULL) AND e.id >= least(
                (SELECT min(event_id) FROM deliveries WHERE channel = :channel),
                (SELECT min(id) FROM events WHERE created_at > now() - :backlog),
                (SELECT min(event_id) FROM deliveries failure
                 WHERE split_part(channel, ' ', 1) = split_part(:channel, ' ', 1)
                     AND error IS NOT NULL AND NOT EXISTS ({_DELIVERED_ELSEWHERE})))
            ORDER BY e.id""",
        channel=channel,
        backlog=_BACKLOG,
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


def failing_elsewhere(session: Session, here: list[str]) -> dict[str, timedelta]:
    """Other channels with a failed event that none of `here` delivered, and how long ago."""
    rows = session.tuples(
        f"""SELECT channel, now() - max(tried_at) FROM deliveries failure
            WHERE error IS NOT NULL AND channel <> ALL(:here)
                AND NOT EXISTS ({_DELIVERED_ELSEWHERE} AND other.channel = ANY(:here))
            GROUP BY channel ORDER BY channel""",
        here=here,
    )
    return dict(rows)
