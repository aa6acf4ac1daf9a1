"""Faults in every write but publishing. Each must leave all or nothing."""

import json
import os
import random
import shutil
import time
import zipfile
from collections import Counter
from contextlib import contextmanager
from functools import cache
from itertools import count, cycle, islice

from allocator.store.imports.versions import TABLES
from allocator.store.postgres import backup, schema
from allocator.store.postgres.database import Database
from tests.faults.processes import Client, kill_server
from tests.markets import daily_table
from tests.released import FOLDER
from tests.released.test_upgrade import as_released

OPERATIONS = (
    *("import", "undo", "orders", "holdings", "upgrade", "backup", "restore"),
    *("actions", "rates", "upgrade from 0.2"),
)


class Operations:
    """`files` is a folder that stays writable when the disk under `home` is full."""

    def __init__(self, server, home, files, seed):
        self.server, self.home, self.files = server, home, files
        self.chance, self.tally, self._numbers = random.Random(seed), Counter(), count()
        self.archive = home / "backup.zip"
        self._prepare()
        self.commands = {
            "import": ("market", ["import", "prices", files / "restated.csv"]),
            "undo": ("restated", ["data", "undo", 2, "--reason", "A trial"]),
            "holdings": (
                "market",
                ["holdings", "core", "--cash", 100, "--positions", files / "positions.csv"],
            ),
            "orders": (
                "published",
                [
                    *["orders", "fund", "--save", "--cash", "9000", "--positions"],
                    files / "positions.csv",
                    "--prices",
                    files / "quotes.csv",
                ],
            ),
            "actions": ("market", ["import", "actions", files / "actions.csv"]),
            "rates": ("market", ["import", "rates", files / "rates.csv"]),
            "upgrade": ("released0001", ["db", "upgrade"]),
            "upgrade from 0.2": ("released0002", ["db", "upgrade"]),
            "backup": ("restated", ["db", "backup", self.archive, "--overwrite"]),
            "restore": ("template0", ["db", "restore", FOLDER / "0001.zip"]),
        }
        self.undisturbed = cache(self._undisturbed)

    def interrupt(self, fault, times):
        """Each try meets the fault at a random moment, until one gets to the end."""
        for name in cycle(OPERATIONS):
            if self.tally[fault] >= times:
                return
            goal = min(self.tally[fault] + 5, times)
            before, _, seconds = self.undisturbed(name)
            with self._copy_for(name) as database:
                while self.tally[fault] < goal and self._state(database) == before:
                    client = self._start(name, database)
                    if client.wait(self.chance.uniform(0, seconds)) is None:
                        self._strike(fault, client, database)
                        self.tally[fault] += 1
                    client.wait()
                self._finish(name, database)

    def race(self, times):
        """Three at once. Each succeeds or says why not, and the work is done once."""
        for name in islice(cycle(OPERATIONS), times):
            _, after, _ = self.undisturbed(name)
            with self._copy_for(name) as database:
                clients = [self._start(name, database) for _ in range(3)]
                statuses = sorted(client.wait() for client in clients)
                is_once = name in ("undo", "restore", "orders")
                assert statuses == ([0, 1, 1] if is_once else [0, 0, 0]), name
                found = self._state(database)
                # Every record of holdings is a version, of which the last stands.
                assert found == after | (
                    {"imports": found["imports"]} if name == "holdings" else {}
                )
            self.tally["races of operations"] += 1

    def fill_disk(self, times):
        """Only the tries that run out of room are counted."""
        ballast = self.home / "ballast"
        for name in cycle(OPERATIONS):
            if self.tally["full disks"] >= times:
                return
            _, after, _ = self.undisturbed(name)
            with self._copy_for(name) as database:
                room = int(2 ** self.chance.uniform(10, 19))
                with ballast.open("wb") as file:
                    os.posix_fallocate(file.fileno(), 0, shutil.disk_usage(self.home).free - room)
                status = self._start(name, database).wait()
                ballast.unlink()
                self.tally["full disks"] += status != 0
                assert status or self._state(database) == after, name
                self._finish(name, database)

    def _strike(self, fault, client, database):
        if fault == "client kills in operations":
            client.kill()
            return
        with self.server.connect_unchecked() as session:
            if fault == "server kills in operations":
                kill_server(self.home, session)
            else:
                query = (
                    "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = :name"
                )
                session.run(query, name=database.url.database)

    def _finish(self, name, database):
        before, after, _ = self.undisturbed(name)
        if (state := self._state(database)) != after:
            assert state == before, name
            assert self._start(name, database).wait() == 0, name
            assert self._state(database) == after, name
        self.tally["operations compared"] += 1

    def _start(self, name, database):
        return self._client(database, *self.commands[name][1])

    def _client(self, database, *arguments):
        url = database.url.render_as_string(hide_password=False)
        return Client(self.home, arguments, url, self.files / "operations.log")

    def _state(self, database):
        """The schema, what is in force, how many other rows there are, and any backup's rows."""
        # A commit that was under way when its client died may still land.
        self._admin(f"""SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity
                        WHERE datname = '{database.url.database}'
                        AND backend_type = 'client backend'""")
        with database.connect_unchecked() as session:
            names = "SELECT relname FROM pg_class WHERE relnamespace = 'public'::regnamespace"
            state = {"relations": sorted(session.column(names)), "at": schema.revision_of(session)}
            versioned = {table.name for table in TABLES} - {"transfers"}
            for table in backup._tables(session):
                query = f"SELECT count(*) FROM {table}"
                if table in versioned:
                    row = "CAST(to_jsonb(t) - 'added_in' - 'seen_version' AS text)"
                    query = f"SELECT sum(hashtext({row})) FROM {table} t WHERE retired_in IS NULL"
                state[table] = session.value(query)
        if self.archive.exists():
            with zipfile.ZipFile(self.archive) as archive:
                assert archive.testzip() is None
                state["backup"] = json.loads(archive.read("allocator.json"))
        return state

    def _undisturbed(self, name):
        with self._copy_for(name) as database:
            before, started = self._state(database), time.monotonic()
            assert self._start(name, database).wait() == 0, name
            seconds, after = time.monotonic() - started, self._state(database)
        assert before != after
        return before, after, seconds

    def _admin(self, statement):
        with self.server.connect_unchecked() as session:  # which restarts a server that was killed
            session.driver.autocommit = True
            session.driver.execute(statement)

    def _create(self, name, template):
        self._admin(f"CREATE DATABASE {name} TEMPLATE {template}")
        return Database(self.server.url.set(database=name), embedded=False)

    @contextmanager
    def _copy_for(self, operation):
        name = f"trial{next(self._numbers)}"
        yield self._create(name, self.commands[operation][0])
        self._admin(f"DROP DATABASE {name} WITH (FORCE)")
        self.archive.unlink(missing_ok=True)

    def _prepare(self):
        prices = daily_table("2023-01", "2024-12", names=20)
        restated = prices / 2
        restated.iloc[::9] *= 1.05
        for name, table in ("prices", prices.loc[:"2024-06"]), ("restated", restated):
            rows = table.stack().rename_axis(["date", "symbol"]).rename("adj_close")
            rows.to_csv(self.files / f"{name}.csv")
        (self.files / "positions.csv").write_text("symbol,quantity,price\nAA,10,5\nBB,20,7\n")
        (self.files / "quotes.csv").write_text("symbol,price\nD0,50\nD1,60\n")
        splits = "".join(f"{name},2024-03-{day},2\n" for name in prices for day in (12, 19))
        (self.files / "actions.csv").write_text(f"symbol,date,split\n{splits}")
        (prices.iloc[:, :1] / 100).set_axis(["EURUSD"], axis=1).to_csv(self.files / "rates.csv")
        market = self._create("market", "template0")
        for command in (
            ["db", "upgrade"],
            ["import", "prices", self.files / "prices.csv"],
            ["strategy", "add", "core"],
        ):
            assert self._client(market, *command).wait() == 0
        restated = self._create("restated", "market")
        assert self._client(restated, "import", "prices", self.files / "restated.csv").wait() == 0
        published = self._create("published", "market")
        for command in (
            'strategy add fund --set=symbols=["D0","D1"] --set=radius=mean --set=window_years=1',
            "backfill fund --from 2024-06 --to 2024-06",
        ):
            assert self._client(published, *command.split()).wait() == 0
        for revision in "0001", "0002":
            with self._create(f"released{revision}", "template0").connect_unchecked() as session:
                as_released(session, revision)
