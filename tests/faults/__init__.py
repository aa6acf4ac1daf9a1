"""Kill clients and servers at random, race processes, and compare with an undisturbed run."""

from allocator.environment import Environment
from allocator.store.postgres.database import open_database
from tests.faults.operations import Operations
from tests.faults.publishing import Publishing


def run(home, client_kills, server_kills, drops, races, seed=0):
    with open_database(Environment(home=home, database_url=None)) as database:
        harness = Publishing(database, home, seed)
        try:
            harness.kill_clients(client_kills)
            harness.kill_servers(server_kills)
            harness.drop_connections(drops)
            harness.race(races)
        finally:
            harness.stop_children()
    return harness.tally


def run_operations(home, files, client_kills, server_kills, drops, races, disks=0, seed=0):
    """With `disks`, the home must be on a small file system of its own, which is filled."""
    with open_database(Environment(home=home, database_url=None)) as database:
        harness = Operations(database, home, files, seed)
        harness.interrupt("client kills in operations", client_kills)
        harness.interrupt("server kills in operations", server_kills)
        harness.interrupt("dropped connections in operations", drops)
        harness.race(races)
        harness.fill_disk(disks)
    return harness.tally
