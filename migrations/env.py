"""Alembic's entry point, for `alembic upgrade head` and `allocator db upgrade` alike."""

from alembic import context

from allocator.environment import read_environment
from allocator.errors import AllocatorError
from allocator.store.postgres.database import open_database
from allocator.store.postgres.locks import Lock, lock_until_commit
from allocator.store.postgres.session import Session


def migrate(session: Session) -> None:
    with session.transaction():
        lock_until_commit(session, Lock.MIGRATION)
        context.configure(connection=session.connection)
        context.run_migrations()


if given := context.config.attributes.get("session"):
    migrate(given)
else:
    try:
        with open_database(read_environment()) as database, database.connect_unchecked() as own:
            migrate(own)
    except AllocatorError as error:
        raise SystemExit(f"Error: {error}") from None
