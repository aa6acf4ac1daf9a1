"""The record of every attempt."""

from datetime import date

from allocator.environment import process_name
from allocator.market.calendars.months import Month
from allocator.store.postgres.session import Row, Session
from allocator.store.strategies import Strategy

_INTERRUPT = (
    "UPDATE runs SET outcome = 'interrupted', reason = 'The process or its connection died.'"
)


def start_run(session: Session, strategy: Strategy, month: Month, origin: str) -> int:
    """Commit the attempt before it is made, so that a crash leaves a trace."""
    return int(
        session.value(
            """INSERT INTO runs (strategy_id, month, origin, process, trade_date)
               VALUES (:strategy, :month, :origin, :process, :day) RETURNING id""",
            strategy=strategy.id,
            month=month.first_day,
            origin=origin,
            process=process_name(),
            day=strategy.calendar.first_session(month),
        )
    )


def add_published_runs(session: Session, like: int, trade_dates: list[date]) -> list[int]:
    """For the months that are stored in one transaction with another attempt's."""
    query = """
        INSERT INTO runs (strategy_id, month, trade_date, origin, process, outcome, finished_at)
        SELECT strategy_id, date_trunc('month', day), day, origin, process, 'published',
            clock_timestamp()
        FROM runs, unnest(CAST(:days AS date[])) day WHERE id = :like ORDER BY day RETURNING id"""
    return session.column(query, like=like, days=trade_dates) if trade_dates else []


def finish_run(
    session: Session,
    run: int,
    outcome: str,
    reason: str | None = None,
    fingerprint: str | None = None,
) -> None:
    session.run(
        """UPDATE runs SET outcome = :outcome, reason = :reason, fingerprint = :fingerprint,
               finished_at = clock_timestamp()
           WHERE id = :run AND outcome = 'running'""",
        run=run,
        outcome=outcome,
        reason=reason,
        fingerprint=fingerprint,
    )


def close_runs_of(session: Session, strategy: Strategy) -> None:
    """For the holder of a strategy's lock, who knows that no other attempt at it is alive."""
    session.run(f"{_INTERRUPT} WHERE strategy_id = :id AND outcome = 'running'", id=strategy.id)


def close_dead_runs(session: Session) -> None:
    session.run(
        f"""{_INTERRUPT} WHERE outcome = 'running'
            AND (SELECT outcome FROM run_history WHERE run = runs.id) = 'interrupted'"""
    )


def runs_of(session: Session, strategy: Strategy, month: Month) -> list[Row]:
    """The attempts at a month, oldest first."""
    return session.rows(
        "SELECT * FROM run_history WHERE strategy = :name AND month = :month ORDER BY run",
        name=strategy.name,
        month=month.first_day,
    )


def last_runs(session: Session, months: dict[str, Month]) -> dict[str, tuple[str, str | None]]:
    """By strategy, the outcome and reason of the last attempt at its month, if there was one."""
    rows = session.tuples(
        """SELECT DISTINCT ON (strategy) strategy, outcome, reason FROM run_history
           JOIN unnest(CAST(:names AS text[]), CAST(:months AS date[])) wanted (strategy, month)
               USING (strategy, month)
           ORDER BY strategy, run DESC""",
        names=list(months),
        months=[month.first_day for month in months.values()],
    )
    return {name: (outcome, reason) for name, outcome, reason in rows}


def outcomes_by_month(session: Session, strategy: Strategy) -> dict[Month, str]:
    """For each month that was tried: published, withdrawn, or else its last attempt's outcome."""
    rows = session.tuples(
        """SELECT DISTINCT ON (month) month, CASE
               WHEN month IN (SELECT month FROM portfolios_in_force WHERE strategy_id = :id)
               THEN 'published' WHEN outcome = 'published' THEN 'withdrawn' ELSE outcome END
           FROM run_history WHERE strategy = :name ORDER BY month, run DESC""",
        id=strategy.id,
        name=strategy.name,
    )
    return {Month.of(month): outcome for month, outcome in rows}


def trade_dates(session: Session, portfolios: list[int]) -> dict[int, date | None]:
    """By portfolio, the trade date that the run which published it recorded."""
    query = """SELECT p.id, r.trade_date FROM portfolios p JOIN runs r ON r.id = p.run_id
               WHERE p.id = ANY(:ids)"""
    return dict(session.tuples(query, ids=portfolios))


def last_hold(session: Session, strategy: Strategy) -> tuple[Month, str] | None:
    """The month that was last held and is still unpublished, with the fingerprint then shown."""
    rows = session.tuples(
        """SELECT month, fingerprint FROM runs r
           WHERE strategy_id = :strategy AND outcome = 'held' AND NOT EXISTS (
               SELECT FROM runs WHERE strategy_id = :strategy AND month = r.month
                   AND id > r.id AND outcome = 'published')
           ORDER BY id DESC LIMIT 1""",
        strategy=strategy.id,
    )
    return (Month.of(rows[0][0]), rows[0][1]) if rows else None
