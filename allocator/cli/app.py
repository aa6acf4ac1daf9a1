"""Every command, in the order that --help shows them."""

from typing import Annotated

import typer

from allocator.cli.commands import (
    accounts,
    console,
    data,
    database,
    demo,
    feeds,
    holdings,
    orders,
    publishing,
    queries,
    strategies,
    studies,
)
from allocator.cli.options import group

app = group(
    "Monthly distributionally robust portfolios, kept in PostgreSQL. Start with `allocator demo`."
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"allocator {version('allocator')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


app.command()(demo.demo)
app.command("import")(data.import_)
app.command()(publishing.rebalance)
app.command()(publishing.backfill)
app.command()(publishing.serve)
app.command()(console.console)
app.command()(queries.weights)
app.command()(holdings.holdings)
app.command()(orders.orders)
app.command()(queries.status)
app.command()(queries.explain)
app.command()(queries.verify)
app.command()(publishing.approve)
app.command()(publishing.withdraw)
app.command()(queries.sql)
app.command()(studies.study)
app.command()(studies.report)
app.add_typer(strategies.app, name="strategy")
app.add_typer(accounts.app, name="account")
app.add_typer(data.app, name="data")
app.add_typer(feeds.app, name="feed")
app.add_typer(database.app, name="db")
