"""Faults while months are published. Every trial has a strategy of its own."""

import random
import signal
import time
from collections import Counter
from datetime import UTC, datetime
from itertools import count

from allocator.demo.loader import load_simulated
from allocator.demo.simulation import simulate
from allocator.market.calendars.calendar import trading_calendar
from allocator.rebalance.interventions import backfill
from allocator.rebalance.timetable import latest_due
from allocator.store.strategies import add_strategy, get_strategy, set_paused
from allocator.strategy.settings import Settings
from tests.faults.processes import Client, kill_server
from tests.support import wait_for

MONTHS = 60
SETTINGS = Settings(index="sim", size=30, window_years=5)
PORTFOLIOS = """
    SELECT month, symbol, weight, drifted_weight, turnover, delta
    FROM allocation_history JOIN rebalance_history USING (strategy, month)
    JOIN calibration_history USING (strategy, month)
    WHERE strategy = :name ORDER BY month, symbol"""
RUNS = "SELECT count(*) FROM run_history WHERE strategy = :name"
RECORD = """
    SELECT (SELECT count(*) FROM portfolios WHERE strategy_id = :id),
           count(*) FILTER (WHERE outcome = 'published'),
           count(*) FILTER (WHERE outcome NOT IN ('published', 'interrupted')),
           count(*) FILTER (WHERE outcome = 'interrupted')
    FROM runs WHERE strategy_id = :id"""


class Publishing:
    def __init__(self, database, home, seed):
        self.database, self.home, self.chance = database, home, random.Random(seed)
        self.now = datetime.now(UTC)
        self.last = latest_due(trading_calendar("NYSE"), self.now)
        self.first = self.last - (MONTHS - 1)
        self.tally, self._numbers, self._children = Counter(), count(1), []
        market = simulate(self.first - 62, self.last - 1, 80, 50, mark="S")
        with database.connect() as session:
            load_simulated(session, market, "sim", "SPC", self.now.date())
            add_strategy(session, "undisturbed", SETTINGS, paused=True)
            backfill(session, "undisturbed", self.first, self.last, self.now)
            self.expected = session.tuples(PORTFOLIOS, name="undisturbed")
        assert len({row[0] for row in self.expected}) == MONTHS

    def kill_clients(self, kills):
        """Each strategy is taken through by processes that are killed until one gets to the end."""
        while self.tally["client kills"] < kills:
            name = self._new_strategy()
            with self.database.connect() as session:
                while self.tally["client kills"] < kills and not self._is_done(session, name):
                    client = self._start(
                        name, self.chance.choice(["backfill", "rebalance", "serve"])
                    )
                    self._wait_for_a_random_point(session, name, client)
                    client.kill()
                    self.tally["client kills"] += client.wait() == -signal.SIGKILL
                    self._check_what_readers_see(session, name)
            assert self._start(name, "rebalance").wait() == 0
            self._check(name)

    def kill_servers(self, kills):
        """The client must see it through by itself, with no second start."""
        while self.tally["server kills"] < kills:
            name = self._new_strategy()
            client = self._start(name, self.chance.choice(["backfill", "rebalance"]))
            with self.database.connect() as session:
                self._wait_for_runs(session, name, client, self.chance.randint(1, MONTHS // 2))
                self.tally["server kills"] += not self._is_done(session, name)
                kill_server(self.home, session)
            assert client.wait() == 0
            self._check(name)

    def drop_connections(self, drops):
        """The server ends the connection that holds the strategy's lock."""
        while self.tally["dropped connections"] < drops:
            name = self._new_strategy()
            client = self._start(name, self.chance.choice(["backfill", "rebalance"]))
            with self.database.connect() as session:
                self._wait_for_runs(session, name, client, self.chance.randint(1, MONTHS // 2))
                holders = (
                    "SELECT pg_terminate_backend(pid) FROM pg_locks WHERE locktype = 'advisory'"
                )
                self.tally["dropped connections"] += any(session.column(holders))
            assert client.wait() == 0
            self._check(name)

    def race(self, races):
        """Four start together. The holder of the lock often loses it, so that they interleave."""
        for _ in range(races):
            name = self._new_strategy()
            commands = self.chance.sample(["serve", "serve", "rebalance", "backfill"], 4)
            clients = [(command, self._start(name, command)) for command in commands]
            with self.database.connect() as session:
                for _ in range(self.chance.randint(0, 3)):
                    self._wait_for_runs(
                        session, name, clients[0][1], self.chance.randint(1, MONTHS // 4)
                    )
                    session.run(
                        "SELECT pg_terminate_backend(pid) FROM pg_locks WHERE locktype = 'advisory'"
                    )
                while not self._is_done(session, name):
                    self._check_what_readers_see(session, name)
                    assert any(client.poll() is None for _, client in clients)
                    time.sleep(0.05)
                publishers = "SELECT DISTINCT process FROM run_history WHERE strategy = :name"
                self.tally["races with several publishers"] += (
                    len(session.column(publishers, name=name)) > 2
                )
            assert [client.wait() for command, client in clients if command != "serve"] == [0, 0]
            self.stop_children()
            self.tally["races"] += 1
            self._check(name)

    def stop_children(self):
        while self._children:
            child = self._children.pop()
            child.terminate()
            child.wait()

    def _new_strategy(self):
        name = f"trial{next(self._numbers)}"
        with self.database.connect() as session:
            add_strategy(session, name, SETTINGS)
            backfill(session, name, self.first, self.first, self.now)
        return name

    def _start(self, name, command):
        arguments = {"backfill": [name, "--from", str(self.first), "--to", str(self.last)]}
        self._children.append(Client(self.home, [command, *arguments.get(command, [])]))
        return self._children[-1]

    def _wait_for_a_random_point(self, session, name, client):
        """Mostly within a month's work, since a random moment would mostly hit the start-up."""
        if self.chance.random() < 0.15:
            time.sleep(self.chance.uniform(0, 0.2))
        else:
            self._wait_for_runs(session, name, client, self.chance.randint(1, 4))
            time.sleep(self.chance.uniform(0, 0.01))

    def _wait_for_runs(self, session, name, client, more):
        goal = session.value(RUNS, name=name) + more

        def arrived():
            ended = client.poll() is not None or self._is_done(session, name)
            return ended or session.value(RUNS, name=name) >= goal

        wait_for(arrived, pause=0.003)

    def _is_done(self, session, name):
        return get_strategy(session, name).latest == self.last

    def _check_what_readers_see(self, session, name):
        """Whole months, from the first on, as the undisturbed run has them."""
        seen = session.tuples(PORTFOLIOS, name=name)
        assert seen == [row for row in self.expected if row[0] <= seen[-1][0]]

    def _check(self, name):
        with self.database.connect() as session:
            strategy = get_strategy(session, name)
            assert session.tuples(PORTFOLIOS, name=name) == self.expected
            [(*counts, interrupted)] = session.tuples(RECORD, id=strategy.id)
            assert counts == [MONTHS, MONTHS, 0]
            set_paused(session, strategy, True)
        self.tally += Counter(
            {"histories compared": 1, "attempts recorded as interrupted": interrupted}
        )
