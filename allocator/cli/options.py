"""Arguments that several commands take."""

from collections.abc import Iterable
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from allocator.errors import InvalidInput
from allocator.market.months import Month
from allocator.market.symbols import canonical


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


def require_order(first: Month | None, last: Month | None) -> None:
    if first and last and first > last:
        raise typer.BadParameter(f"--from {first} is after --to {last}. Swap them.")


def symbols_in(lists: Iterable[str] | None) -> list[str]:
    """From a flag that may be repeated, or hold several with commas between."""
    return sorted({canonical(name) for text in lists or () for name in text.split(",")} - {""})


def index_name(text: str | None) -> str | None:
    return text.strip().lower() if text else None


Kind = Literal[
    "prices",
    "returns",
    "constituents",
    "symbols",
    "delistings",
    "sectors",
    "caps",
    "factors",
    "benchmarks",
]
Name = Annotated[str, typer.Argument(metavar="NAME", help="The strategy.")]
Format = Annotated[Literal["table", "csv", "json"], typer.Option("--format", help="How to print.")]
OneMonth = Annotated[Month | None, month_option("--month", "By default, the latest.")]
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
Reason = Annotated[str, typer.Option(help="Why, for the record.")]

# How to read a file, for where the file itself does not settle it.
DateOrder = Annotated[Literal["dmy", "mdy"] | None, typer.Option(help="Day or month first.")]
Units = Annotated[
    Literal["percent", "fraction"] | None, typer.Option(help="Of returns and weights.")
]
DecimalMark = Annotated[Literal["point", "comma"] | None, typer.Option(help="The decimal mark.")]
Frequency = Annotated[
    Literal["daily", "monthly"] | None, typer.Option(help="What a row stands for.")
]
Encoding = Annotated[str | None, typer.Option(help="Such as utf-8 or cp1252.")]
Sheet = Annotated[str | None, typer.Option(help="The sheet of a workbook.")]
Symbol = Annotated[str | None, typer.Option(help="The ticker of a file that names none.")]
AsOf = Annotated[
    date | None,
    typer.Option(parser=_day, metavar="YYYY-MM-DD", help="The date of an undated list."),
]
CalendarName = Annotated[str, typer.Option(help="The exchange whose days the files follow.")]
