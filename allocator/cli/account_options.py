"""The arguments that `holdings` and `orders` share."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from allocator.cli import options as shared
from allocator.errors import InvalidInput
from allocator.ingest.flags import STATEMENT_FLAGS, file_options

if TYPE_CHECKING:
    from allocator.accounts.desk import Given
    from allocator.market.currencies.money import Money

reads_statements = shared.reads_files(*STATEMENT_FLAGS)


def _amount(text: str) -> object:
    from allocator.accounts.amounts import amount

    return shared.parser(amount)(text)


def amount_option(about: str, metavar: str = "AMOUNT") -> Any:
    return typer.Option(parser=_amount, metavar=metavar, help=about)


def _checked_balance(text: str) -> str:
    from allocator.accounts.amounts import balance

    shared.parser(balance)(text)
    return text


def _balances(texts: Sequence[str]) -> list["Money"]:
    """Of several bare amounts the last counts, as with any flag."""
    from allocator.accounts.amounts import balance

    balances = list(map(balance, texts))
    return [x for x in balances if x.currency] + [x for x in balances if not x.currency][-1:]


Cash = Annotated[
    list[str] | None,
    typer.Option(
        parser=_checked_balance,
        metavar="[CODE=]AMOUNT",
        help="Cash in the account, if the statement shows no clear total: in pounds, say, and not "
        "pence. Repeat it for each currency, as USD=500; a bare amount is in the base currency.",
    ),
]
Prices = Annotated[Path | None, typer.Option(help="Symbols and unadjusted prices.")]
Keep = Annotated[list[str] | None, typer.Option(metavar="A,B", help="Positions to leave alone.")]


def given(
    positions: Path | None,
    prices: Path | None,
    cash: list[str] | None,
    keep: list[str] | None,
    how: dict[str, Any],
    **flags: Any,
) -> "Given":
    """`flags` are rules, each None unless its flag was given."""
    from allocator.accounts.desk import Given
    from allocator.accounts.rules import Rules

    rules = {rule: value for rule, value in flags.items() if value is not None}
    for rule, value in rules.items():
        try:
            Rules(**{rule: value})
        except InvalidInput as error:
            flag = f"--{rule.replace('_', '-')}"
            raise typer.BadParameter(str(error).replace(f"{rule} =", flag)) from None
    if keep is not None:
        rules["keep"] = frozenset(shared.symbols_in(keep))
    balances, options = _balances(cash) if cash else None, file_options(how)
    return Given(
        positions=positions, prices=prices, cash=balances, rules=rules, file_options=options
    )


@contextmanager
def cash_as_a_flag() -> Iterator[None]:
    """Cash that is missing or given twice is an error of usage, with that exit status."""
    from allocator.accounts.cash import CashUnclear

    try:
        yield
    except CashUnclear as error:
        raise typer.BadParameter(str(error)) from None
