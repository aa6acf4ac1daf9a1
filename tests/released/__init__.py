"""Databases as each released storage format left them, and what they showed then."""

import gzip
import json
from pathlib import Path

from allocator.export import as_text

FOLDER = Path(__file__).parent
# The file in the fixture's watched folder. A later import corrects its price of S003.
INBOX = "date,symbol,adj_close\n2025-07-31,S003,100\n2025-08-29,S003,103\n"
NEXT_MONTH = """
    SELECT strategy, symbol, CAST(weight AS float8), CAST(drifted_weight AS float8)
    FROM allocation_history WHERE month = '2025-10-01' ORDER BY 1, 2"""


def rows_of(session, view, columns):
    """A view's rows as sorted text. A float's last digits depend on the order of a sum."""
    session.run("SET TIME ZONE 'UTC'")
    rows = session.tuples(f"SELECT {', '.join(columns)} FROM {view}")
    return sorted([f"{c:.11g}" if isinstance(c, float) else as_text(c) for c in r] for r in rows)


def expected(revision):
    return json.loads(gzip.decompress((FOLDER / f"{revision}.json.gz").read_bytes()))
