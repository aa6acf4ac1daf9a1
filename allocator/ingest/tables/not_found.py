"""The error for a file that has no table of the kind asked for."""

from allocator.errors import InvalidInput
from allocator.ingest.formats.grid import Grid
from allocator.ingest.tables.columns import FORMS, display_name, unmarked

_USUAL_COLUMNS = {
    "prices": "date, symbol and adj_close or close",
    "returns": "date, symbol and return",
    "constituents": "symbol, start and end; or date, add and remove; or date and symbol",
    "symbols": "old, new and date; or permno, symbol, start and end",
    "actions": "symbol, date and split or dividend; or symbol, date, action and value",
    "delistings": "symbol, date and delisting_return",
    "sectors": "symbol and sector",
    "attributes": "symbol and date; any other column is an attribute",
    "caps": "date, symbol and market_cap or weight",
    "factors": "date, then one for each factor; or date, name and return",
    "benchmarks": "date, symbol and close",
    "positions": "symbol and quantity",
    "quotes": "symbol and price (an adjusted close will not do)",
}


def not_found(kind: str, grid: Grid) -> InvalidInput:
    """The error quotes only recognised headings, since any other cell may hold account details."""
    if not grid.head:
        return InvalidInput(f"{grid.name} is empty. Export or download it again.")
    attempts = [
        (*form.attempt(cells), line, cells) for line, cells in grid.head for form in FORMS[kind]
    ]
    roles, missing, line, cells = max(attempts, key=lambda a: (len(a[0]) - len(a[1]), len(a[0])))
    if not missing:  # its columns are there, but in a section about something else
        return InvalidInput(f"{grid.name}: no section lists {kind}. Export it again with them.")
    found = ", ".join(f"{display_name(role)} ({unmarked(cells[n])!r})" for role, n in roles.items())
    wanted = list(map(display_name, missing))
    seen = f"Line {line} has {found}, but" if found else "No column was recognised, so there is"
    flags = " ".join(f"--column {role}=NAME" for role in wanted)
    return InvalidInput(
        f"{grid.name}: no table of {kind} was found. {seen} no {' and no '.join(wanted)}. "
        f"Name the columns with {flags}. The usual roles are {_USUAL_COLUMNS[kind]}."
    )
