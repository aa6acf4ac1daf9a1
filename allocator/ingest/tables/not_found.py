"""The refusal of a file that has no table of the kind asked for, with the flags to try."""

from allocator.errors import Message, give, listing
from allocator.ingest.formats.grid import Grid
from allocator.ingest.spelling.dates import is_date
from allocator.ingest.tables.columns import (
    DATE_ROLES,
    FORMS,
    KNOWN_NAMES,
    NUMBER_ROLES,
    display_name,
    is_named,
    normal,
    unmarked,
)
from allocator.ingest.tables.layout import column_name, is_labelled_title
from allocator.ingest.tables.shapes import (
    NEIGHBOURS,
    cell_at,
    filled,
    has_values,
    may_be_header,
    trimmed,
    type_of,
    usual_type,
)
from allocator.ingest.tally import HEADER, Line, Refusal, first_lines

_MOST_CHOICES = 8
_REMARKS = {"quotes": " (an adjusted close will not do)"}


def not_found(kind: str, grid: Grid, given: int | None) -> Refusal:
    """The message quotes only headings, since any other cell may hold account details."""
    if not grid.head:
        too_far = f"has nothing from line {given} on. " + give("Correct {}.", "header-row")
        empty = "is empty. Export or download it again."
        return Refusal(f"{grid.name} " + (too_far if given else empty))
    rows = [cells for _, cells in grid.head]
    attempts = [
        (roles, missing, index)
        for index, cells in enumerate(rows[:1] if given else rows)
        for roles, missing in (form.attempt(cells) for form in FORMS[kind])
        if given or _is_header(rows, index, roles)
    ] or [(*FORMS[kind][-1].attempt([]), 0)]
    roles, missing, index = max(
        attempts, key=lambda a: (len(a[0]) - len(a[1]), len(a[0]), len(filled(rows[a[2]])))
    )
    line, header = grid.head[index][0], trimmed(rows[index])
    below = [row for row in rows[index + 1 :] if len(filled(row)) >= min(len(header), 2)]
    shown = first_lines(grid.head, [Line(line, HEADER, list(map(unmarked, header)))])
    if not missing:  # its columns are there, but in a section about something else
        other = give(", or pass {} if that table has them.", "header-row", str(line))
        problem = f"{grid.name}: no section lists {kind}. Export it again with them"
        return Refusal(problem + other, shown)
    found = ", ".join(
        f"{display_name(role)} ({unmarked(header[n])!r})" for role, n in roles.items()
    )
    subject = f"Line {line}" if line else "Its header"
    seen = f"{subject} has {found}, but" if found else "No column was recognised, so there is"
    opening, flags = _advice(kind, header, below[:NEIGHBOURS], roles, missing)
    link = "; " if any(own[1:] for own in flags) else " "
    message = Message(
        f"{grid.name}: no table of {kind} was found. ",
        f"{seen} no {' and no '.join(map(display_name, missing))}{_REMARKS.get(kind, '')}. ",
        *(give((link if n else opening) + "{}", "column", *own) for n, own in enumerate(flags)),
        give(". To say which line is the header, pass {}.", "header-row", "N"),
    )
    return Refusal(message, shown)


def _is_header(rows: list[list[str]], index: int, roles: dict[str, int]) -> bool:
    cells = rows[index]
    named = roles.values() or [n for n, cell in enumerate(cells) if cell]
    return not (has_values(cells) or is_labelled_title(cells)) and may_be_header(rows, index, named)


def _advice(
    kind: str, header: list[str], rows: list[list[str]], roles: dict[str, int], missing: list[str]
) -> tuple[str, list[list[str]]]:
    """Flags that name the columns whose values would suit each missing role."""
    names = {n: column_name(header, n) for n in range(len(header)) if n not in roles.values()}
    types = {n: usual_type(rows, n) for n in names}
    types |= {n: "date" for n in names if rows and all(is_date(cell_at(r, n)) for r in rows)}
    series = [n for n in names if types[n] == "figure"]
    if FORMS[kind][0].wide and any(type_of(header[n]) == "code" for n in series):
        others = [n for n in series if type_of(header[n]) != "code"]
        if others and "date" in roles and KNOWN_NAMES.isdisjoint(normal(header[n]) for n in series):
            unknown = listing(repr(names[n]) for n in others)
            opening = f"If each column is a security, {unknown} name no ticker: pass "
            return opening, [[f"ignore={names[n]}"] for n in others]
    cells = {n: filled([cell_at(row, n) for row in rows]) for n in names}
    has_tickers = any(types[n] == "code" and len(set(cells[n])) > 1 for n in names)
    lacks_symbol = "symbol" not in roles or is_named(header[roles["symbol"]], "stand_in")
    if has_tickers and lacks_symbol and kind != "rates":
        missing = [*dict.fromkeys(["symbol", *missing])]
    if kind == "positions" and series[1:] and not roles.keys() & NUMBER_ROLES - {"quantity"}:
        missing = [*missing, "position_value"]  # which gives the price too
    advice = []
    for role in missing:
        suited = ["date"] if role in DATE_ROLES else ["figure"] if role in NUMBER_ROLES else []
        places = [n for own in suited or ["code", "words"] for n in names if types[n] == own]
        places = [n for n in places if not is_named(header[n], "other_field", "adjusted", "return")]
        varied = [n for n in places if len(set(cells[n])) > 1]
        places = varied if varied and role not in DATE_ROLES else places
        if role in ("quantity", "position_value"):  # a value has the most digits
            places.sort(key=lambda n: len("".join(cells[n])), reverse=role != "quantity")
        choices = [names[n] for n in places[:_MOST_CHOICES]] or ["NAME"]
        advice.append([f"{display_name(role)}={name}" for name in choices])
    return "Name the columns; by their values, try ", advice
