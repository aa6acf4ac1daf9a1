"""A strategy's whole record, as of one moment."""

from dataclasses import dataclass

from allocator.market.months import Month
from allocator.store.portfolios import Published, get_published, load_published, portfolio_ids
from allocator.store.session import Session
from allocator.store.snapshots import data_version
from allocator.store.strategies import Strategy, get_strategy


@dataclass(frozen=True)
class Record:
    strategy: Strategy
    published: list[Published]  # the months in force, in order
    earned: dict[Month, float]  # the finished ones' returns
    data_version: int


def load_record(session: Session, name: str) -> Record:
    with session.transaction():
        session.run("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
        strategy = get_strategy(session, name)
        latest = get_published(session, strategy)
        last = latest.decision.month
        earlier = portfolio_ids(session, strategy, strategy.first or last, last - 1)
        earned = session.tuples(
            "SELECT month, realized_return FROM performance_history WHERE strategy = :name",
            name=name,
        )
        return Record(
            strategy,
            [*(load_published(session, portfolio) for portfolio in earlier.values()), latest],
            {Month.of(month): value for month, value in earned},
            data_version(session),
        )
