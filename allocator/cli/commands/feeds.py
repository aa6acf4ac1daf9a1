"""`feed add`, `list`, `pull` and `remove`."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from allocator.cli import options as shared
from allocator.cli.connection import connected, now
from allocator.cli.output import say, show

app = shared.group("Sources that are pulled before each scheduled run.")
FeedName = Annotated[str, typer.Argument(metavar="NAME", help="The feed.")]
Source = Literal["folder", "url", "tiingo", "yahoo"]


@app.command()
@shared.reads_files()
def add(
    name: FeedName,
    folder: Annotated[Path | None, typer.Option(help="A folder to watch.")] = None,
    url: Annotated[str | None, typer.Option(help="A file's URL; with --tiingo, a proxy's.")] = None,
    tiingo: Annotated[bool, typer.Option("--tiingo", help="Tiingo, with TIINGO_API_KEY.")] = False,
    yahoo: Annotated[bool, typer.Option("--yahoo", help="Yahoo, through yfinance.")] = False,
    kind: Annotated[shared.Kind, typer.Option(metavar="KIND", help="As for `import`.")] = "prices",
    index: Annotated[
        str | None, typer.Option(help="The index whose constituents or prices are pulled.")
    ] = None,
    symbols: Annotated[
        list[str] | None, typer.Option(metavar="A,B", help="Symbols to fetch.")
    ] = None,
    **how: Any,
) -> None:
    """Add a feed."""
    from allocator.ingest.feeds import Feed, check_feed
    from allocator.store.market.feeds import Subscription, add_feed
    from allocator.store.strategies import check_name

    given: dict[Source, object] = {
        "folder": folder,
        "url": url and not tiingo,
        "tiingo": tiingo,
        "yahoo": yahoo,
    }
    sources = [source for source, chosen in given.items() if chosen]
    if len(sources) != 1:
        raise typer.BadParameter("Give one of --folder, --url, --tiingo and --yahoo.")
    if not (tiingo or yahoo) and (symbols or bool(index) != (kind == "constituents")):
        raise typer.BadParameter(
            "With --folder or --url, leave out --symbols, and give --index for constituents only."
        )
    if kind != "rates" and how.get("pair"):
        raise typer.BadParameter("--pair goes with --kind rates only.")
    feed = Feed(name, sources[0], kind, str(folder.resolve()) if folder else url or "")
    check_name(name)
    check_feed(feed)
    index, options = shared.index_name(index), shared.file_options(how)
    with connected() as session:
        add_feed(session, Subscription(feed, index, shared.symbols_in(symbols), options))
    say(f"Added the feed {name}. Try it with `allocator feed pull`.")


@app.command("list")
def list_(style: shared.Format = "table") -> None:
    """List the feeds, and how their last pull went."""
    from allocator.store.market.feeds import all_feeds

    with connected() as session:
        rows = [
            (*vars(s.feed).values(), s.index, s.symbols, s.pulled_at, s.failures)
            for s in all_feeds(session)
        ]
    columns = ("name", "source", "kind", "location", "index", "symbols", "pulled_at", "failures")
    show(columns, rows, style)


@app.command()
def pull(
    name: Annotated[str | None, typer.Argument(help="The feed; by default, all.")] = None,
    whole: Annotated[bool, typer.Option("--whole", help="Fetch whole histories again.")] = False,
) -> None:
    """Pull feeds now."""
    from allocator.rebalance import feeds
    from allocator.store.market.feeds import all_feeds, get_feed

    with connected(create=False) as session:
        chosen = [get_feed(session, name)] if name else all_feeds(session)
        failures = feeds.pull(session, chosen, now(), "whole" if whole else "all")
    say(f"Pulled {len(chosen) - len(failures)} of {len(chosen)} feeds without a failure.")
    raise typer.Exit(1 if failures else 0)


@app.command()
def remove(name: FeedName) -> None:
    """Remove a feed. What it imported stays."""
    from allocator.store.market.feeds import remove_feed

    with connected(create=False) as session:
        remove_feed(session, name)
    say(f"Removed the feed {name}.")
