"""Imports and suspect returns, as a person looks through them."""

from allocator.store.postgres.session import Session


def first_sources(session: Session, symbol: str) -> list[str]:
    """The sources of the import that first named a symbol."""
    query = """SELECT unnest(sources) FROM imports
               WHERE id = (SELECT min(added_in) FROM symbols WHERE symbol = :symbol)"""
    return session.column(query, symbol=symbol)
