"""The flags that say how to read a file, as any face offers and checks them."""

from collections.abc import Callable, Mapping
from datetime import date
from typing import Any, Literal, NamedTuple

from allocator.errors import InvalidInput
from allocator.market.prices.currencies import unit_named

Kind = Literal[
    "prices",
    "returns",
    "constituents",
    "symbols",
    "actions",
    "delistings",
    "sectors",
    "attributes",
    "caps",
    "factors",
    "benchmarks",
    "rates",
]


class Flag(NamedTuple):
    type: Any
    about: str
    parse: Callable[[str], object] | None = None
    metavar: str | None = None


def day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise InvalidInput(f"{text!r} is not a date. Write it as YYYY-MM-DD.") from None


def currency_pair(text: str) -> str:
    from allocator.ingest.spelling.pairs import pair_in

    pair = pair_in(text)
    if pair[:3] == pair[3:]:
        raise InvalidInput(f"{text!r} is not a pair. Write EURUSD for dollars per euro.")
    return pair


def index_name(text: str | None) -> str | None:
    return text.strip().lower() if text else None


def _unit(text: str) -> str:
    if not (unit := unit_named(text.strip())):
        raise InvalidInput(f"{text!r} is not a currency. Write three letters, as in GBX.")
    return unit


def _column(text: str) -> str:
    from allocator.ingest.tables.columns import role_called

    role, _, name = text.partition("=")
    if not (name.strip() and role_called(role)):
        raise InvalidInput(
            f"{text!r} is not ROLE=NAME. Roles include date, symbol, adj_close, close, return, "
            "quantity and ignore, as in --column date=Fecha."
        )
    return text


def _condition(text: str) -> str:
    column, equals, _ = text.partition("=")
    if not (equals and column.strip("! ")):
        raise InvalidInput(f"{text!r} is not COLUMN=VALUE, as in --where Series=EQ.")
    return text


def _line_number(text: str) -> int:
    if not (text.isdecimal() and len(text) < 10 and int(text)):
        raise InvalidInput(f"{text!r} is not a line's number. The first line is 1.")
    return int(text)


# Each is a field of `Options`.
FLAGS = {
    "symbol": Flag(str, "The ticker of a file that names none."),
    "date_order": Flag(Literal["dmy", "mdy"], "Whether dates put the day or the month first."),
    "units": Flag(Literal["percent", "fraction"], "The units of returns and weights."),
    "decimal": Flag(Literal["point", "comma"], "The decimal mark."),
    "frequency": Flag(Literal["daily", "monthly"], "Whether a row is a day or a month."),
    "encoding": Flag(str, "The text encoding, such as utf-8 or cp1252."),
    "sheet": Flag(str, "The sheet of a workbook."),
    "calendar": Flag(
        str, "The exchange whose days the files follow; by default each ticker's own."
    ),
    "currency": Flag(
        str, "The currency of prices or caps that state none: GBX is pence.", _unit, "UNIT"
    ),
    "pair": Flag(
        str,
        "The pair of rates that name none: EURUSD is dollars for one euro.",
        currency_pair,
        "PAIR",
    ),
    "column": Flag(
        list[str],
        "Name a column that is not recognised: date=Fecha. May be repeated.",
        _column,
        "ROLE=NAME",
    ),
    "where": Flag(
        list[str],
        "Keep only these rows: Series=EQ, or Series!=N4. May be repeated.",
        _condition,
        "COLUMN=VALUE",
    ),
    "header_row": Flag(int, "The line that holds the header, counted from 1.", _line_number, "N"),
    "adjusted": Flag(bool, "The prices are adjusted for splits and dividends."),
}
STATEMENT_FLAGS = (
    *("decimal", "date_order", "encoding", "sheet", "currency", "column", "where", "header_row"),
)


def file_options(how: Mapping[str, Any]) -> dict[str, Any]:
    """The file flags that were given, with the calendar under its canonical name."""
    from allocator.market.calendars.calendar import trading_calendar

    given = {name: value for name, value in how.items() if value}
    return given | (
        {"calendar": trading_calendar(how["calendar"]).name} if "calendar" in given else {}
    )


def column_roles(kind: str) -> dict[str, str]:
    """The roles that `column` can give in a kind of file, each with the name that users know."""
    from allocator.ingest.tables.columns import display_name, roles_of

    return {role: display_name(role) for role in roles_of([kind])}


def column_flag(role: str, header: list[str], place: int) -> str:
    """The value of `column` that gives a role to the column at this place."""
    from allocator.ingest.tables.layout import column_name

    return f"{role}={column_name(header, place)}"
