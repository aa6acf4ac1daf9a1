"""Time and memory at the usual size and at ten times it, and the plans of large queries."""

from collections.abc import Iterator
from statistics import median

from allocator.market.calendars.months import Month
from allocator.store.strategies import add_strategy
from allocator.strategy.settings import Settings
from benchmarks.commands import import_once, write_daily_prices
from benchmarks.workspace import FIRST, LAST, TODAY, Cost, Workspace, workspace

Growth = tuple[str, Cost, Cost]
_THIS_MONTH = Month.of(TODAY)

# Copies of one strategy's months, under a thousand names and with symbols of their own.
MULTIPLY = """
    INSERT INTO strategies (name, settings)
    SELECT 's' || n, settings FROM strategies, generate_series(1, 1000) n WHERE name = 'core';
    INSERT INTO runs (strategy_id, month, origin, process, outcome)
    SELECT s.id, month, origin, process, outcome FROM strategies s, runs
    WHERE s.name <> 'core' ORDER BY month, s.id;
    INSERT INTO portfolios (strategy_id, month, trade_date, run_id, data_version, settings,
                            software, fingerprint, turnover, growth_this_year)
    SELECT r.strategy_id, month, p.trade_date, r.id, data_version, settings, software,
           p.fingerprint, turnover, 1
    FROM portfolios p JOIN runs r USING (month) WHERE r.id <> p.run_id ORDER BY r.id;
    INSERT INTO weights
    SELECT copy.id, security_id, 'S' || (security_id + copy.strategy_id) % 600, weight,
           drifted_weight, change, reason
    FROM weights w JOIN portfolios p ON p.id = w.portfolio_id
    JOIN portfolios copy ON copy.month = p.month AND copy.id <> p.id ORDER BY 1, 2
"""
_QUERIES = (
    "SELECT * FROM allocation_history WHERE strategy = 's500' AND month = '2005-03-01'",
    "SELECT * FROM current_targets WHERE strategy = 's500'",
    "SELECT * FROM allocation_history WHERE symbol = 'S123'",
    "SELECT * FROM universe_changes WHERE strategy = 's500' AND month = '2005-03-01'",
    "SELECT * FROM rebalance_history WHERE strategy = 's500' AND month = '2005-03-01'",
    "SELECT * FROM performance_history WHERE strategy = 's500' AND month = '2005-03-01'",
)


def measure() -> Iterator[Growth]:
    yield "Import: 5 to 50 million daily rows", _import(1000), _import(10_000)
    with workspace() as space:
        space.simulate()
        yield "Backfill: 20 to 200 months", _backfill(space, 20), _backfill(space, 200)
        alone = _backfill(space, 1)
        space.simulate(5400, 4500, index="other", mark="O")
        yield "One month: 600 to 6,000 securities stored", alone, _backfill(space, 1, "again")
        yield "One month: 450 to 4,500 members", alone, _backfill(space, 1, "wide", "other")
    yield "One pass: 100 to 1,000 strategies", _pass(100), _pass(1000)


def plans() -> Iterator[str]:
    with workspace() as space, space.connect() as session:
        space.simulate()
        space.run("strategy", "add", "core")
        space.run("backfill", "core", "--from", FIRST, "--to", FIRST + 99)
        session.run(MULTIPLY)
        session.run("ANALYZE")
        yield f"{session.value('SELECT count(*) FROM weights'):,} weights"
        for query in _QUERIES:
            plan = "\n".join(
                session.column(f"EXPLAIN (ANALYZE, COSTS off, TIMING off, BUFFERS off) {query}")
            )
            assert "Seq Scan on weights" not in plan, plan
            yield f"\n{query}\n{plan}"


def _import(securities: int) -> Cost:
    with workspace() as space:
        path = space.folder / "daily.csv"
        return import_once(path, write_daily_prices(path, securities))


def _backfill(space: Workspace, months: int, tag: str = "", index: str = "sp500") -> Cost:
    costs = []
    for name in (f"{tag}{months}-{number}" for number in range(5)):
        space.run("strategy", "add", name, "--set", f"index={index}")
        costs.append(space.run("backfill", name, "--from", LAST - (months - 1), "--to", LAST))
    return Cost(median(c.seconds for c in costs), median(c.megabytes for c in costs))


def _pass(strategies: int) -> Cost:
    with workspace() as space, space.connect() as session:
        space.simulate(first=_THIS_MONTH - 123, last=_THIS_MONTH - 1)
        for seed in range(strategies):
            add_strategy(session, f"s{seed}", Settings(seed=seed))
        cost = space.run("rebalance", "--month", _THIS_MONTH - 1)
        assert session.value("SELECT count(*) FROM rebalance_history") == strategies
    return cost
