"""Keeping the schema and the code at the same revision."""

from pathlib import Path

from allocator.errors import AllocatorError
from allocator.store.postgres import readers
from allocator.store.postgres.locks import Lock, lock_until_commit
from allocator.store.postgres.session import Session

_PACKAGE = Path(__file__).parents[2]
# Inside the package in a wheel, and beside it in a checkout.
_MIGRATIONS = next(
    folder / "migrations"
    for folder in (_PACKAGE, _PACKAGE.parent)
    if (folder / "migrations").is_dir()
)
# Read from the file names, since importing Alembic would slow every command.
REVISIONS = sorted(path.name[:4] for path in (_MIGRATIONS / "versions").glob("[0-9]*_*.py"))
_OLDEST_SERVER = 15
# The public views, which readers are granted.
VIEWS = (
    "account_history",
    "action_history",
    "active_weight_history",
    "allocation_history",
    "attribute_history",
    "calibration_history",
    "constituent_history",
    "currency_history",
    "current_targets",
    "daily_return_history",
    "holding_history",
    "import_history",
    "order_history",
    "pause_history",
    "performance_details",
    "performance_history",
    "price_history",
    "rate_history",
    "rebalance_history",
    "rebalance_notes",
    "return_history",
    "run_history",
    "study_history",
    "study_results",
    "universe_changes",
    "withdrawn_allocations",
)


def revision_of(session: Session) -> str | None:
    """The database's revision; None if it is empty. One that this code does not know is refused."""
    if not session.value("SELECT to_regclass('alembic_version')"):
        return None
    # Other applications' revisions may be numbered as ours are, so our views tell whose it is.
    if not session.value(
        "SELECT coalesce(to_regclass('current_targets'), to_regclass('portfolios_in_force'))"
    ):
        raise AllocatorError(
            "The table alembic_version in this database is another application's, since "
            "allocator's schema is not there. Give allocator a database of its own."
        )
    revision: str | None = session.value("SELECT version_num FROM alembic_version")
    if revision is not None:
        require_known(revision, "The database")
    return revision


def is_empty(session: Session) -> bool:
    """True if nothing has been imported or set up."""
    tables = ("imports", "strategies", "feeds")
    return not any(session.value(f"SELECT 1 FROM {table} LIMIT 1") for table in tables)


def require_known(revision: str, subject: str) -> None:
    if revision not in REVISIONS:
        raise AllocatorError(
            f"{subject} has schema revision {revision}, which is newer than this allocator's "
            f"{REVISIONS[-1]}. Install a newer allocator."
        )


def require_current(session: Session, may_upgrade: bool) -> None:
    if revision_of(session) == REVISIONS[-1]:
        return
    if not may_upgrade:
        raise AllocatorError(
            "The database's schema is missing or out of date. Run `allocator db upgrade`."
        )
    upgrade(session)


def upgrade(session: Session, revision: str = "head") -> None:
    from alembic import command
    from alembic.config import Config

    if session.driver.info.server_version < _OLDEST_SERVER * 10_000:
        raise AllocatorError(f"The server is too old. Use PostgreSQL {_OLDEST_SERVER} or later.")
    revision_of(session)
    config = Config(attributes={"session": session})
    config.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
    with session.transaction():
        lock_until_commit(session, Lock.MIGRATION)
        # Waiting behind someone's open transaction, we would hold up every reader behind us.
        session.run(
            """SELECT set_config(name, coalesce(nullif(reset_val, '0'), '30s'), true)
               FROM pg_settings WHERE name = 'lock_timeout'"""
        )
        had_readers, before = readers.has_readers(session), _views(session)
        command.upgrade(config, revision)
        if had_readers:
            readers.grant_views(session, (name for name, _ in _views(session) - before))
            readers.restrict(session)
        readers.unblock_pg_upgrade(session)


def _views(session: Session) -> set[tuple[str, int]]:
    """Each public view's name and id. A new id shows a view that has lost its grants."""
    query = """SELECT name, CAST(to_regclass(name) AS oid) FROM unnest(CAST(:views AS text[])) name
               WHERE to_regclass(name) IS NOT NULL"""
    return set(session.tuples(query, views=list(VIEWS)))
