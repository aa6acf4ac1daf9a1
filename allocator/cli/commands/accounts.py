"""`account add`, `list`, `show`, `update` and `close`."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from allocator.cli.commands.strategies import read_toml, show_changes
from allocator.cli.connection import connected, now
from allocator.cli.options import AccountName, Assignments, Format, SettingsFile, group
from allocator.cli.output import say, show
from allocator.errors import InvalidInput

if TYPE_CHECKING:
    from allocator.accounts.rules import Rules

app = group("Add, show and change the accounts that follow a strategy.")


def _read_rules(
    file: Path | None, assignments: list[str] | None, base: Mapping[str, Any]
) -> "Rules":
    """A file replaces `base`, and --set comes last."""
    from allocator.accounts.rules import Rules
    from allocator.strategy.settings import overlay, parse_assignment

    given = read_toml(file, base) if file else base
    for assignment in assignments or ():
        given = overlay(given, parse_assignment(assignment))
    try:
        return Rules.from_dict(given)
    except InvalidInput as error:
        raise InvalidInput(f"{file.name}: {error}" if file else str(error)) from None


@app.command()
def add(
    name: AccountName,
    strategy: Annotated[str, typer.Option(help="The strategy whose targets it follows.")],
    file: SettingsFile = None,
    assignments: Assignments = None,
) -> None:
    """Add an account. Each strategy has one of its own already, under its name."""
    from allocator.accounts.management import check_rules
    from allocator.store.accounts import add_account
    from allocator.store.strategies import get_strategy

    rules = _read_rules(file, assignments, {})
    with connected(create=False) as session:
        check_rules(session, name, rules, now().date())
        add_account(session, name, get_strategy(session, strategy), rules.to_dict())
    say(f"Added {name}, which follows {strategy}. Record its statement with `allocator holdings`.")


@app.command("list")
def list_(style: Format = "table") -> None:
    """List the accounts."""
    from allocator.store.accounts import all_accounts
    from allocator.store.orders import outstanding_lists

    with connected() as session:
        accounts, lists = all_accounts(session), outstanding_lists(session)
    outstanding = {listed.account: len(listed.orders) for listed in lists}
    rows = (
        (
            a.name,
            a.strategy,
            a.rules.get("number"),
            a.as_of,
            outstanding.get(a.name, 0),
            a.is_closed,
        )
        for a in accounts
    )
    show(("account", "strategy", "number", "as_of", "orders_outstanding", "closed"), rows, style)


@app.command("show")
def show_(name: AccountName, style: Format = "table") -> None:
    """Print an account's saved rules, as TOML that --file reads back."""
    import tomli_w

    from allocator.store.accounts import get_account

    with connected(create=False) as session:
        account = get_account(session, name)
    if style == "table":
        say(f"# {name} follows {account.strategy}{', and is closed' * account.is_closed}.")
        print(tomli_w.dumps(account.rules), end="")
    else:
        plain = {"account": name, "strategy": account.strategy, **account.rules}
        show(list(plain), [list(plain.values())], style)


@app.command()
def update(name: AccountName, file: SettingsFile = None, assignments: Assignments = None) -> None:
    """Change an account's rules. --file replaces all of them, and --set KEY=none drops one."""
    from allocator.accounts.management import check_rules
    from allocator.store.accounts import lock_account, set_rules

    if not (file or assignments):
        raise typer.BadParameter("Give --file or --set.")
    with connected(create=False) as session, session.transaction():
        account = lock_account(session, name)
        rules = _read_rules(file, assignments, account.rules)
        check_rules(session, name, rules, now().date())
        set_rules(session, account, rules.to_dict())
    say(f"Updated {name}." if show_changes(account.rules, rules.to_dict()) else "Nothing changed.")


@app.command()
def close(name: AccountName) -> None:
    """Stop taking an account's statements and orders. Its history stays."""
    from allocator.accounts import management

    with connected(create=False) as session:
        management.close(session, name)
    say(f"Closed {name}.")
