"""A strategy's history, from the database."""

from collections import defaultdict
from dataclasses import replace

from allocator.errors import InvalidInput
from allocator.market.snapshot import Scope
from allocator.model.limits.constraints import SECTOR
from allocator.report.accounts import AccountEarnings, Interval
from allocator.report.history import (
    EXTRAS,
    Performance,
    Publication,
    Record,
    StrategyHistory,
    Summary,
)
from allocator.report.tracking import ActiveGroup, active_groups
from allocator.store.market.snapshots import data_version, load_snapshot
from allocator.store.portfolios import Published
from allocator.store.postgres.session import Session
from allocator.store.reporting import Stored, account_intervals, load_stored
from allocator.store.strategies import Strategy
from allocator.strategy.decision import Decision
from allocator.strategy.settings import Settings
from allocator.strategy.window import scope_of


def load_history(session: Session, name: str, against: str | None = None) -> StrategyHistory:
    if against == name:
        raise InvalidInput(f"{name} cannot be its own rival. Give --against another strategy.")
    stored = load_stored(session, name)
    record = _record(session, stored)
    rival = _record(session, load_stored(session, against)) if against else None
    decisions = list(record.decisions.values())
    first, latest = decisions[0], decisions[-1]
    base, chosen = record.settings.base_currency, _names(*decisions)
    whole = Scope(
        first.month - 1,
        latest.month,
        securities=chosen,
        extras=EXTRAS,
        attributes=frozenset(record.settings.constraints.attributes),
        base_currency=base,
    )
    read = scope_of(record.settings, latest.month, latest.month)
    window = Scope(
        read.first,
        read.last,
        securities=_names(latest),
        calendars=read.calendars,
        base_currency=base,
    )
    return StrategyHistory(
        record,
        load_snapshot(session, whole, stored.data_version),
        load_snapshot(session, window, latest.data_version),
        rival,
        load_earnings(session, stored.strategy),
    )


def load_active_groups(
    session: Session, decision: Decision, settings: Settings
) -> list[ActiveGroup]:
    keys = frozenset({SECTOR, *settings.constraints.attributes})
    scope = Scope(decision.month, decision.month, securities=_names(decision), attributes=keys)
    return active_groups(decision, load_snapshot(session, scope, data_version(session)), settings)


def _names(*decisions: Decision) -> frozenset[int]:
    """The securities that were chosen or tracked."""
    return frozenset(p.security for d in decisions for p in (*d.chosen, *d.tracked))


def load_summary(session: Session, name: str) -> tuple[Summary, Published]:
    """It is quick however long the history is. With it comes the latest month, as published."""
    stored = load_stored(session, name, with_weights=False)
    record = _record(session, stored, with_days=False)
    first, last, base = min(record.decisions), max(record.decisions), record.settings.base_currency
    scope = Scope(first - 1, last, extras=frozenset({"benchmarks", "factors"}), base_currency=base)
    market = load_snapshot(session, scope, stored.data_version)
    return Summary(record, market, market), stored.published[-1]


def load_earnings(session: Session, strategy: Strategy) -> list[AccountEarnings]:
    """Of each account of the strategy that has two records or more."""
    intervals = defaultdict(list)
    for row in account_intervals(session, strategy):
        intervals[row["account"]].append(Interval(*(row[name] for name in Interval._fields)))
    return [AccountEarnings(*account) for account in intervals.items()]


def _record(session: Session, stored: Stored, with_days: bool = True) -> Record:
    settings = Settings.from_stored(stored.published[-1].settings)
    decisions = [published.decision for published in stored.published]
    by_day = Scope(
        decisions[0].month - 1,
        decisions[-1].month,
        securities=_names(*decisions),
        extras=frozenset({"outcomes"}),
        calendars=frozenset({settings.calendar}),
        base_currency=settings.base_currency,
    )
    as_of = stored.strategy.holdings_as_of
    return Record(
        stored.strategy.name,
        replace(settings, benchmark=stored.strategy.settings.benchmark),  # affects no weight
        {decision.month: decision for decision in decisions},
        {
            month: Performance(*(row[column] for column in Performance._fields))
            for month, row in stored.performance.items()
        },
        [Publication(**row) for row in stored.publications],
        (as_of, stored.distance) if as_of and stored.distance is not None else None,
        load_snapshot(session, by_day, stored.data_version) if with_days else None,
    )
