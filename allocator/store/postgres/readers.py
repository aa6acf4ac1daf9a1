"""What analysts' logins may do: read the views, and as little else as PostgreSQL allows."""

import logging
from collections.abc import Iterable
from contextlib import suppress

from psycopg import errors, sql

from allocator.errors import listing
from allocator.store.postgres.session import Session

log = logging.getLogger(__name__)
READERS = "allocator_readers"

# The readers' logins. A role that may publish is not one, even if it is in the group.
_LOGINS = f"""
    SELECT member FROM pg_auth_members
    WHERE roleid = to_regrole('{READERS}') AND NOT admin_option
        AND NOT has_table_privilege(member, to_regclass('runs'), 'INSERT')"""
# Functions that are open to all by default, though they store, lock or notify.
# Each must have one signature in every version, or pg_upgrade cannot carry its rights over.
_FUNCTIONS = """
    SELECT CAST(CAST(oid AS regprocedure) AS text) FROM pg_proc
    WHERE oid = to_regproc('announce') OR pronamespace = to_regnamespace('pg_catalog') AND (
        proname ~ '^(lo_(creat|from_bytea|put|truncate)|lowrite|pg_(try_)?advisory_(xact_)?lock)'
        OR proname = 'pg_notify')
    ORDER BY 1"""
# Version 0.2 also closed this one, which gained an argument in PostgreSQL 17. It granted it to
# pg_write_all_data among others, which shows the change even where the readers are gone.
_RIGHTS_TO_UNDO = """
    WITH changed AS (
        SELECT CAST(oid AS regprocedure) AS signature, proowner, proacl FROM pg_proc
        WHERE proname = 'pg_logical_emit_message' AND pronamespace = to_regnamespace('pg_catalog')
            AND (:has_readers OR to_regrole('pg_write_all_data') IN (
                SELECT grantee FROM aclexplode(proacl))))
    SELECT format('GRANT EXECUTE ON FUNCTION %s TO PUBLIC', signature) FROM changed
    WHERE NOT has_function_privilege('public', signature, 'EXECUTE')
    UNION ALL
    SELECT format('REVOKE EXECUTE ON FUNCTION %s FROM %s', signature, CAST(grantee AS regrole))
    FROM changed, aclexplode(proacl) WHERE grantee NOT IN (0, proowner)"""
# The other roles that own or were granted something in this database.
_USERS = f"""
    SELECT DISTINCT pg_get_userbyid(refobjid) FROM pg_shdepend, pg_database d
    WHERE d.datname = current_database() AND refclassid = to_regclass('pg_authid')
        AND (dbid = d.oid OR (classid = d.tableoid AND objid = d.oid))
        AND refobjid <> to_regrole('{READERS}') AND refobjid NOT IN ({_LOGINS})"""
_MOST_TEMPORARY_FILES = "10GB"
# Roles belong to the whole server, so another database's upgrade may be changing the same one.
_NOT_PERMITTED = (
    errors.InsufficientPrivilege,
    errors.InternalError_,
    errors.UndefinedObject,
    errors.UniqueViolation,
)


def has_readers(session: Session) -> bool:
    """Whether the readers' group, which the whole server shares, has rights in this database."""
    return bool(
        session.value(
            """SELECT 1 FROM pg_class, aclexplode(relacl)
               WHERE oid = to_regclass('current_targets') AND grantee = to_regrole(:readers)""",
            readers=READERS,
        )
    )


def grant_views(session: Session, views: Iterable[str]) -> None:
    for view in views:
        _if_permitted(session, "GRANT SELECT ON {} TO {}", view, READERS)


def restrict(session: Session) -> None:
    """Revoke readers' needless rights, and warn of any that this role cannot. Safe to repeat."""
    with session.transaction():
        users = [*session.column(_USERS), "pg_database_owner", "pg_write_all_data"]
        publishers = [
            user for user in users if _has_right(session, user, "INSERT", "TABLE", "runs")
        ]
        still_open = []
        for right, kind, name in _rights(session):
            # Those who had it through PUBLIC keep it, and a later publisher gets it.
            is_public = _has_right(session, "public", right, kind, name)
            keepers = users if is_public else publishers * (right != "CREATE")
            _take_from_public(session, right, kind, name, keepers)
            if _has_right(session, READERS, right, kind, name):
                still_open.append(_in_words(right, name))
        _limit_logins(session)
    if still_open:
        log.warning(
            "Only a superuser can stop readers from using %s. Have one run `allocator db upgrade`.",
            listing(sorted(set(still_open))),
        )


def unblock_pg_upgrade(session: Session) -> None:
    """Give pg_logical_emit_message its default rights back, or say how a superuser can."""
    with_readers = has_readers(session)
    for statement in session.column(_RIGHTS_TO_UNDO, has_readers=with_readers):
        _if_permitted(session, "{}", sql.SQL(statement))
    if remaining := session.column(_RIGHTS_TO_UNDO, has_readers=with_readers):
        log.warning(
            "Version 0.2 changed the rights on pg_logical_emit_message, which makes pg_upgrade "
            "fail. Have a superuser run `allocator db upgrade`, or this in the database %s: %s;",
            session.value("SELECT current_database()"),
            "; ".join(remaining),
        )


def evict(session: Session, lock: int, key: int) -> None:
    """End any reader's session that has one of our advisory locks, or is waiting for it."""
    holders = session.tuples(
        f"""SELECT DISTINCT pid, usename FROM pg_locks JOIN pg_stat_activity USING (pid)
            WHERE locktype = 'advisory' AND datname = current_database()
                AND classid = :lock AND objid = :key AND usesysid IN ({_LOGINS})""",
        lock=lock,
        key=key,
    )
    for process, name in holders:
        ended = _if_permitted(session, f"SELECT pg_terminate_backend({process}, 5000)")
        remedy = "It was ended." if ended else "Have a superuser end it, with pg_terminate_backend."
        log.warning("Session %d of the reader %s took one of our locks. %s", process, name, remedy)


def _rights(session: Session) -> list[tuple[str, str, str]]:
    [(database, schema)] = session.tuples("SELECT current_database(), current_schema()")
    return [
        ("TEMPORARY", "DATABASE", database),
        ("CREATE", "DATABASE", database),
        ("CREATE", "SCHEMA", schema),
        *(("EXECUTE", "FUNCTION", signature) for signature in session.column(_FUNCTIONS)),
    ]


def _has_right(session: Session, role: str, right: str, kind: str, name: str) -> bool:
    query = f"SELECT has_{kind}_privilege(:role, CAST(:name AS text), :right)"
    return bool(session.value(query, role=role, name=name, right=right))


def _take_from_public(
    session: Session, right: str, kind: str, name: str, keepers: list[str]
) -> None:
    """PostgreSQL cannot deny one role a right, so revoke it from all and grant it to `keepers`."""
    what = sql.SQL(name) if kind == "FUNCTION" else sql.Identifier(name)
    if _has_right(session, "public", right, kind, name):
        _if_permitted(session, f"REVOKE {right} ON {kind} {{}} FROM PUBLIC", what)
    for role in keepers:
        if not _has_right(session, role, right, kind, name):
            _if_permitted(session, f"GRANT {right} ON {kind} {{}} TO {{}}", what, role)


def _in_words(right: str, name: str) -> str:
    if right != "EXECUTE":
        return f"{right} on {name}"
    if name.startswith("lo"):
        return "large objects"
    return "advisory locks" if "advisory" in name else name.partition("(")[0]


def _limit_logins(session: Session) -> None:
    """Stop any one reader from using up the connections or the disk. Existing limits stay."""
    half = int(session.value("SHOW max_connections")) // 2
    for login in session.rows(
        f"""SELECT rolname, rolconnlimit < 0 AS any_connections,
                current_setting('temp_file_limit') = '-1'
                    AND concat(rolconfig) NOT LIKE '%temp_file_limit%' AS any_files,
                pg_has_role(oid, 'USAGE') AS can_be_ended
            FROM pg_roles WHERE oid IN ({_LOGINS})"""
    ):
        name = login["rolname"]
        if login["any_connections"]:
            _if_permitted(session, f"ALTER ROLE {{}} CONNECTION LIMIT {half}", name)
        if login["any_files"]:
            limit = f"temp_file_limit = '{_MOST_TEMPORARY_FILES}'"
            _if_permitted(session, f"ALTER ROLE {{}} SET {limit}", name)
        if not login["can_be_ended"]:  # only a role's members may end its sessions
            _if_permitted(session, "GRANT {} TO CURRENT_USER", name)


def _if_permitted(session: Session, statement: str, *names: str | sql.Composable) -> bool:
    """Run a statement that this role may lack the right to, and leave the transaction usable."""
    parts = (sql.Identifier(name) if isinstance(name, str) else name for name in names)
    with suppress(*_NOT_PERMITTED), session.driver.transaction():
        session.driver.execute(sql.SQL(statement).format(*parts))
        return True
    return False
