"""Imports and suspect returns, as a person looks through them."""

from allocator.market.calendars.months import Month
from allocator.store.market.quality import NEWEST_NAME
from allocator.store.postgres.session import Row, Session

_SUSPECTS = "FROM returns WHERE retired_in IS NULL AND status = 'suspect'"


def imports(session: Session, most: int, before: int | None = None) -> list[Row]:
    """Rows of import_history, newest first."""
    query = """SELECT * FROM import_history WHERE data_version < :before
               ORDER BY data_version DESC LIMIT :most"""
    return session.rows(query, most=most, before=before or 2**31 - 1)


def first_sources(session: Session, symbol: str) -> list[str]:
    """The sources of the import that first named a symbol."""
    query = """SELECT unnest(sources) FROM imports
               WHERE id = (SELECT min(added_in) FROM symbols WHERE symbol = :symbol)"""
    return session.column(query, symbol=symbol)


def suspects(session: Session, most: int, skipped: int = 0) -> tuple[int, list[Row]]:
    """How many returns await review, and some of them, newest first."""
    rows = session.rows(
        f"""SELECT {NEWEST_NAME} AS symbol, x.* FROM (
                SELECT security_id, CAST(month AS date), total_return, suspicion {_SUSPECTS}
                ORDER BY month DESC, security_id LIMIT :most OFFSET :skipped) x
            ORDER BY month DESC, security_id""",
        most=most,
        skipped=skipped,
    )
    return session.value(f"SELECT count(*) {_SUSPECTS}"), rows


def prices_between(session: Session, security: int, first: Month, last: Month) -> list[Row]:
    query = """SELECT day, adjusted_close, close FROM price_history
               WHERE security_id = :id AND day >= :first AND day < :end ORDER BY day"""
    return session.rows(query, id=security, first=first.first_day, end=(last + 1).first_day)


def returns_between(session: Session, security: int, first: Month, last: Month) -> list[Row]:
    query = """SELECT price_date AS day, total_return FROM return_history
               WHERE security_id = :id AND month BETWEEN :first AND :last ORDER BY month"""
    return session.rows(query, id=security, first=first.first_day, last=last.first_day)
