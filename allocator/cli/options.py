"""Arguments that several commands take."""

from collections.abc import Callable
from datetime import date
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import typer

from allocator.errors import InvalidInput
from allocator.ingest import flags
from allocator.ingest.flags import Kind as Kind
from allocator.ingest.flags import file_options as file_options
from allocator.ingest.flags import index_name as index_name
from allocator.market.calendars.months import Month
from allocator.market.securities.symbols import symbols_in as symbols_in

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


def parser(parse: Callable[[str], object]) -> Callable[[str], object]:
    """A parser whose refusal is a mistake in the command's usage."""

    def parsed(text: str) -> object:
        try:
            return parse(text)
        except InvalidInput as error:
            raise typer.BadParameter(str(error)) from None

    return parsed


def month_option(flag: str, about: str) -> Any:
    return typer.Option(flag, parser=parser(Month.parse), metavar="YYYY-MM", help=about)


def day_option(about: str) -> Any:
    return typer.Option(parser=parser(flags.day), metavar="YYYY-MM-DD", help=about)


def require_order(first: Month | None, last: Month | None) -> None:
    if first and last and first > last:
        raise typer.BadParameter(f"--from {first} is after --to {last}. Swap them.")


Name = Annotated[str, typer.Argument(metavar="NAME", help="The strategy.")]
ACCOUNT = "The account. A strategy's own has the strategy's name."
AccountName = Annotated[str, typer.Argument(metavar="ACCOUNT", help=ACCOUNT)]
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

AsOf = Annotated[date | None, day_option("The date of an undated list.")]


def _file_option(name: str, flag: flags.Flag) -> Any:
    parse = flag.parse and parser(flag.parse)
    spelling = f"--{name.replace('_', '-')}"
    return typer.Option(spelling, help=flag.about, parser=parse, metavar=flag.metavar)


def reads_files(*only: str) -> Callable[[Command], Command]:
    """Add the file flags (all, or `only` these) to a command, which takes them as `**kwargs`."""
    added = [
        Parameter(
            name,
            Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[flag.type | None, _file_option(name, flag)],
        )
        for name, flag in flags.FLAGS.items()
        if name in only or not only
    ]

    def decorate(command: Command) -> Command:
        *own, _ = signature(command).parameters.values()
        command.__signature__ = Signature([*own, *added])  # type: ignore[attr-defined]
        return command

    return decorate
