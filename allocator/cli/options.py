"""Arguments that several commands take."""

from collections.abc import Callable, Iterable, Mapping
from datetime import date
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import typer

from allocator.errors import InvalidInput
from allocator.market.calendars.months import Month
from allocator.market.prices.currencies import unit_named
from allocator.market.securities.symbols import canonical

Command = TypeVar("Command", bound=Callable[..., None])


def group(about: str) -> typer.Typer:
    return typer.Typer(
        help=about,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )


def month_option(flag: str, about: str) -> Any:
    return typer.Option(flag, parser=_month, metavar="YYYY-MM", help=about)


def _month(text: str) -> Month:
    try:
        return Month.parse(text)
    except InvalidInput as error:
        raise typer.BadParameter(str(error)) from None


def _day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a date. Write it as YYYY-MM-DD.") from None


def _unit(text: str) -> str:
    if not (unit := unit_named(text.strip())):
        raise typer.BadParameter(f"{text!r} is not a currency. Write three letters, as in GBX.")
    return unit


def currency_pair(text: str) -> str:
    from allocator.ingest.spelling.pairs import pair_in

    pair = pair_in(text)
    if pair[:3] == pair[3:]:
        raise typer.BadParameter(f"{text!r} is not a pair. Write EURUSD for dollars per euro.")
    return pair


def _column(text: str) -> str:
    from allocator.ingest.tables.columns import role_called

    role, _, name = text.partition("=")
    if not (name.strip() and role_called(role)):
        raise typer.BadParameter(
            f"{text!r} is not ROLE=NAME. Roles include date, symbol, adj_close, close, return, "
            "quantity and ignore, as in --column date=Fecha."
        )
    return text


def _condition(text: str) -> str:
    column, equals, _ = text.partition("=")
    if not (equals and column.strip("! ")):
        raise typer.BadParameter(f"{text!r} is not COLUMN=VALUE, as in --where Series=EQ.")
    return text


def require_order(first: Month | None, last: Month | None) -> None:
    if first and last and first > last:
        raise typer.BadParameter(f"--from {first} is after --to {last}. Swap them.")


def symbols_in(lists: Iterable[str] | None) -> list[str]:
    """The symbols given by a flag that may be repeated, and may list several with commas."""
    return sorted({canonical(name) for text in lists or () for name in text.split(",")} - {""})


def index_name(text: str | None) -> str | None:
    return text.strip().lower() if text else None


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
Name = Annotated[str, typer.Argument(metavar="NAME", help="The strategy.")]
Format = Annotated[Literal["table", "csv", "json"], typer.Option("--format", help="How to print.")]
OneMonth = Annotated[Month | None, month_option("--month", "The month; by default the latest.")]
FirstMonth = Annotated[Month, month_option("--from", "The first month.")]
LastMonth = Annotated[Month, month_option("--to", "The last month.")]
DryRun = Annotated[
    bool, typer.Option("--dry-run", help="Show what would happen, and store nothing.")
]
SettingsFile = Annotated[Path | None, typer.Option("--file", help="Settings, as TOML.")]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="One setting; may be repeated."),
]
Reason = Annotated[str, typer.Option(help="Why; it is stored for audit.")]

AsOf = Annotated[
    date | None,
    typer.Option(parser=_day, metavar="YYYY-MM-DD", help="The date of an undated list."),
]

# Flags that say how to read an ambiguous file. Each is a field of `Options`.
_FILE_OPTIONS = {
    "symbol": (str, "The ticker of a file that names none."),
    "date_order": (Literal["dmy", "mdy"], "Whether dates put the day or the month first."),
    "units": (Literal["percent", "fraction"], "The units of returns and weights."),
    "decimal": (Literal["point", "comma"], "The decimal mark."),
    "frequency": (Literal["daily", "monthly"], "Whether a row is a day or a month."),
    "encoding": (str, "The text encoding, such as utf-8 or cp1252."),
    "sheet": (str, "The sheet of a workbook."),
    "calendar": (str, "The exchange whose days the files follow; by default each ticker's own."),
    "currency": (str, "The currency of prices that state none: GBX is pence."),
    "pair": (str, "The pair of rates that name none: EURUSD is dollars for one euro."),
    "column": (list[str], "Name a column that is not recognised: date=Fecha. May be repeated."),
    "where": (list[str], "Keep only these rows: Series=EQ, or Series!=N4. May be repeated."),
    "header_row": (int, "The line that holds the header, counted from 1."),
    "adjusted": (bool, "The prices are adjusted for splits and dividends."),
}
_PARSING: dict[str, dict[str, Any]] = {
    "currency": {"parser": _unit, "metavar": "UNIT"},
    "pair": {"parser": currency_pair, "metavar": "PAIR"},
    "column": {"parser": _column, "metavar": "ROLE=NAME"},
    "where": {"parser": _condition, "metavar": "COLUMN=VALUE"},
    "header_row": {"min": 1, "metavar": "N"},
}


def _file_option(name: str, about: str) -> Any:
    return typer.Option(f"--{name.replace('_', '-')}", help=about, **_PARSING.get(name, {}))


def reads_files(*only: str) -> Callable[[Command], Command]:
    """Add the file flags (all, or `only` these) to a command, which takes them as `**kwargs`."""
    added = [
        Parameter(
            name,
            Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[kind | None, _file_option(name, about)],  # type: ignore[operator]
        )
        for name, (kind, about) in _FILE_OPTIONS.items()
        if name in only or not only
    ]

    def decorate(command: Command) -> Command:
        *own, _ = signature(command).parameters.values()
        command.__signature__ = Signature([*own, *added])  # type: ignore[attr-defined]
        return command

    return decorate


def file_options(how: Mapping[str, Any]) -> dict[str, Any]:
    """The file flags that were given, with the calendar under its canonical name."""
    from allocator.market.calendars.calendar import trading_calendar

    given = {name: value for name, value in how.items() if value}
    return given | (
        {"calendar": trading_calendar(how["calendar"]).name} if "calendar" in given else {}
    )
