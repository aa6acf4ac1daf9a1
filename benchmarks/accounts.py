"""The orders of many accounts, beside those of one."""

import logging
import random
from datetime import UTC, datetime

from allocator.accounts.desk import Given
from allocator.accounts.recording import record, review
from allocator.market.calendars.months import Month
from allocator.store.accounts import add_account, get_account
from allocator.store.strategies import get_strategy
from benchmarks.timing import Ratio, medians
from benchmarks.workspace import TODAY, Workspace, workspace

_PRICES = """SELECT DISTINCT ON (symbol) symbol, close FROM price_history
             WHERE symbol IN (SELECT symbol FROM current_targets) ORDER BY symbol, day DESC"""


def open_accounts(space: Workspace, count: int) -> None:
    """Each is of another size, and lacks a few of the strategy's 100 names."""
    month, chance = Month.of(TODAY), random.Random(0)
    space.simulate(first=month - 123, last=month - 1)
    limits = "constraints.long_only=true", "constraints.max_weight=0.012"
    space.run("strategy", "add", "core", *(f"--set={limit}" for limit in limits))
    space.run("backfill", "core", "--from", month - 1, "--to", month)
    logging.disable(logging.WARNING)
    with space.connect() as session:
        prices, statement = session.tuples(_PRICES), space.folder / "statement.csv"
        for number in range(count):
            name, each = f"account{number}", chance.uniform(1e4, 1e5)
            held = [(s, round(each * chance.uniform(0.9, 1.1) / p), p) for s, p in prices]
            rows = "".join(f"{s},{n},{p},{n * p}\n" for s, n, p in chance.sample(held, 95))
            statement.write_text(f"symbol,quantity,price,value\n{rows}Cash,,,1000\n")
            add_account(session, name, get_strategy(session, "core"), {"fee": 1, "band": 0.0005})
            given = Given(positions=statement)
            record(session, review(session, get_account(session, name), given, datetime.now(UTC)))


def measure() -> list[Ratio]:
    with workspace() as space:
        open_accounts(space, 100)
        jobs = (lambda whose=whose: space.run("orders", whose) for whose in ("--all", "account0"))
        return [Ratio("orders, 100 accounts", *medians(*jobs, rounds=5), "one account", 0.2)]
