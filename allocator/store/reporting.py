"""A strategy's whole record, as of one moment."""

from dataclasses import dataclass

from allocator.market.calendars.months import Month
from allocator.store.holdings import distance_from_targets
from allocator.store.market.snapshots import data_version
from allocator.store.portfolios import Published, get_published, load_many, portfolio_ids
from allocator.store.postgres.remembering import one_moment
from allocator.store.postgres.session import Row, Session
from allocator.store.strategies import Strategy, get_strategy


@dataclass(frozen=True)
class Stored:
    strategy: Strategy
    published: list[Published]  # the months in force, in order
    performance: dict[Month, Row]  # the finished ones' rows of performance_details
    publications: list[Row]  # every revision, withdrawn or not, in order
    data_version: int
    distance: float | None  # of the latest holdings from the latest targets


def load_stored(session: Session, name: str, with_weights: bool = True) -> Stored:
    """The latest month has its weights in any case."""
    with one_moment(session):
        strategy = get_strategy(session, name)
        latest = get_published(session, strategy)
        last = latest.decision.month
        earlier = portfolio_ids(session, strategy, strategy.first or last, last - 1)
        publications = session.rows(
            """SELECT p.month, revision, p.trade_date, published_at, origin, w.reason, withdrawn_at
               FROM portfolios p JOIN runs r ON r.id = run_id
               LEFT JOIN withdrawals w ON w.portfolio_id = p.id
               WHERE p.strategy_id = :id ORDER BY p.month, revision""",
            id=strategy.id,
        )
        finished = session.rows(
            "SELECT * FROM performance_details WHERE strategy = :name ORDER BY month", name=name
        )
        return Stored(
            strategy,
            [*load_many(session, list(earlier.values()), with_weights), latest],
            {Month.of(row["month"]): row for row in finished},
            publications,
            data_version(session),
            distance_from_targets(session, name) if strategy.holdings_as_of else None,
        )


def account_intervals(session: Session, strategy: Strategy) -> list[Row]:
    """Each record but an account's first, with the strategy's own account leading."""
    # Accounts mostly share their days, so the model's return is worked out once for them all.
    return session.rows(
        """WITH records AS (
               SELECT account, lag(as_of) OVER (PARTITION BY account ORDER BY as_of) AS since,
                   as_of, CAST(value AS float8), CAST(deposit AS float8), account_return,
                   CAST(unexplained AS float8)
               FROM account_history WHERE strategy = :name
           ), spans AS MATERIALIZED (
               SELECT *, model_return(:id, since, as_of)
               FROM (SELECT DISTINCT since, as_of FROM records) days
           )
           SELECT * FROM records JOIN spans USING (since, as_of)
           ORDER BY account <> :name, account, as_of""",
        name=strategy.name,
        id=strategy.id,
    )
