"""`import`, and `data check`, `accept`, `reject` and `undo`."""

import logging
import sys
from collections import Counter
from itertools import groupby, islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from allocator.cli import options as shared
from allocator.cli.connection import connected, now
from allocator.cli.output import progress, say, show_lines, show_records
from allocator.errors import InvalidInput
from allocator.ingest.flags import currency_pair
from allocator.ingest.tally import HEADER, Tally
from allocator.market.calendars.months import Month
from allocator.market.securities.symbols import canonical

if TYPE_CHECKING:
    from allocator.store.imports.request import Receipt

log = logging.getLogger(__name__)
app = shared.group("Check market data, review suspect values, and undo imports.")

_SHOWN = 10
_SHOWN_FILES = 12
_SHOWN_PREVIEWS = 3
_HEADINGS = {
    "suspect": "Suspect returns, which keep a name out until `data accept` or `data reject`",
    "missing_split": "Splits of the last year that are not on record, for `import actions`",
    "missing_rate": "Exchange rates that strategies need and lack, for `import rates`",
    "rate_gap": "Holes of over 7 days in exchange rates",
    "spike": "One-day spikes, which are used as they are",
    "unchanged": "Long runs of unchanged daily prices, which understate risk",
    "gap": "Gaps",
    "ends_early": "Members whose prices stop early",
    "no_prices": "Members without prices",
}
Ticker = Annotated[str, typer.Argument(metavar="SYMBOL")]
Reviewed = Annotated[Month | None, shared.month_option("--month", "Default: all suspect months.")]


@shared.reads_files()
def import_(
    kind: Annotated[shared.Kind, typer.Argument(metavar="KIND", help="What the files hold.")],
    paths: Annotated[list[Path], typer.Argument(metavar="FILE", help="Files or folders.")],
    index: Annotated[
        str | None, typer.Option(help="The index that constituents belong to.")
    ] = None,
    dry_run: shared.DryRun = False,
    again: Annotated[
        bool, typer.Option("--again", help="Apply files that were imported before.")
    ] = False,
    replace: Annotated[
        bool, typer.Option("--replace", help="Drop the index's stored history.")
    ] = False,
    accept: Annotated[
        list[str] | None,
        typer.Option(
            parser=shared.parser(currency_pair),
            metavar="PAIR",
            help="Store these rates even if they jump tenfold or look upside down.",
        ),
    ] = None,
    as_of: shared.AsOf = None,
    **how: Any,
) -> None:
    """Load market data from files: all of it, or nothing."""
    index = shared.index_name(index)
    if kind == "constituents" and not index:
        raise typer.BadParameter("Name the index, as in --index sp500.")
    if kind != "constituents" and (index or replace):
        raise typer.BadParameter("--index and --replace go with constituents only.")
    if kind != "rates" and (accept or how.get("pair")):
        raise typer.BadParameter("--pair and --accept go with rates only.")
    from allocator.store.imports.intake import import_files
    from allocator.store.imports.request import Request, options_at

    options = options_at(now(), as_of, shared.file_options(how))
    request = Request(kind, options, index, replace, again, dry_run, accepted=tuple(accept or ()))
    with connected() as session, progress() as advance:
        receipt = import_files(session, paths, request, advance)
    if receipt.repeats:
        note = f", which version {receipt.undone_by} undid" if receipt.undone_by else ""
        say(f"Nothing changed: this is already imported, as data version {receipt.repeats}{note}.")
        for warning in receipt.warnings:
            log.warning("%s", warning)
        if not receipt.warnings:
            log.info("To apply it over what was imported since, pass --again.")
        return
    _show_receipt(receipt, dry_run)


def _show_receipt(receipt: "Receipt", dry_run: bool) -> None:
    say(*_truncated(receipt.understood))
    for tally in receipt.tallies[:_SHOWN_PREVIEWS] if dry_run else ():
        _show_preview(tally)
    say(*(receipt.changes or ["Nothing changed."]))
    for warning in _truncated(receipt.warnings, 2 * _SHOWN_FILES):
        log.warning("%s", warning)
    if dry_run:
        say("Dry run: nothing was stored.")
    elif receipt.version:
        say(f"Stored as data version {receipt.version}.")


def _show_preview(tally: Tally) -> None:
    columns = [key for row in tally.preview for key, cell in row.items() if cell not in (None, "")]
    if columns:
        columns = list(dict.fromkeys(["line", *columns]))
        say("", f"The first rows of {tally.source}, as they would be stored:")
        show_records(columns, (dict.fromkeys(columns) | row for row in tally.preview), "table")
    if left_out := [line for line in tally.examples if line.fate != HEADER]:
        say("", "The first lines that were left out, for each reason:")
        show_lines(left_out, sys.stdout)
    say("")


def _truncated(lines: list[str], most: int = _SHOWN_FILES) -> list[str]:
    rest = f"And {len(lines) - most:,} more lines, which the view import_history keeps."
    return [*lines[:most], rest] if lines[most:] else lines


@app.command()
def check(style: shared.Format = "table") -> None:
    """Show coverage, age, suspects, gaps, members without prices, and exchange rates."""
    from allocator.store.market import quality
    from allocator.store.market.rates import pair_coverage

    columns, today = ("finding", "symbol", "month", "detail"), now().date()
    with connected(create=False) as session:
        findings, totals = quality.findings(session, today), quality.coverage(session)
        indexes, pairs = quality.index_coverage(session), pair_coverage(session, today)
        currencies = quality.currency_coverage(session)
    if style != "table":
        show_records(columns, findings, style)
        return
    if last_price := totals["last_price"]:
        age = (today - last_price).days
        say(
            f"{totals['returns']:,} monthly returns of {totals['securities']:,} securities, from "
            f"{Month.of(totals['first_month'])}. The newest price, of {last_price}, "
            f"is {age:,} days old."
        )
    else:
        say("There are no prices. Run `allocator import prices FILE`.")
    if currencies:
        say(_about_currencies(currencies))
    for table in filter(None, (indexes, pairs)):
        say("")
        show_records(list(table[0]), table, style)
    counts = Counter(finding["finding"] for finding in findings)
    for kind, rows in groupby(findings, lambda finding: finding["finding"]):
        most = 5 * _SHOWN if kind == "suspect" else _SHOWN
        cut = f"; the first {most} are shown, and all with --format csv"
        say("", f"{_HEADINGS[kind]} ({counts[kind]:,}{cut if counts[kind] > most else ''}):")
        by_month = (
            row | {"month": row["month"] and Month.of(row["month"])} for row in islice(rows, most)
        )
        show_records(columns[1:], by_month, style)
    if last_price and not findings:
        say("", "No suspect value, gap or member without prices.")


def _about_currencies(rows: list[dict[str, Any]]) -> str:
    counts = ", ".join(f"{row['securities']:,} in {row['currency']}" for row in rows)
    assumed = sum(row["assumed"] for row in rows)
    return f"Currencies: {counts}; {assumed:,} assumed from the exchange (see currency_history)."


@app.command()
def accept(symbol: Ticker, month: Reviewed = None, reason: shared.Reason = "") -> None:
    """Mark a suspect return as real, so that it is used."""
    _review(symbol, month, "accepted", reason)


@app.command()
def reject(symbol: Ticker, month: Reviewed = None, reason: shared.Reason = "") -> None:
    """Mark a return as wrong. It is a gap until an import corrects it."""
    _review(symbol, month, "rejected", reason)


@app.command()
def set_currency(
    code: Annotated[str, typer.Argument(metavar="CODE", help="Such as EUR.")],
    symbols: Annotated[list[str], typer.Argument(metavar="SYMBOL...")],
    reason: shared.Reason = "",
) -> None:
    """Say what securities are priced in, where it was assumed or is wrong."""
    from allocator.market.prices.currencies import currency_of, is_currency, unit_named
    from allocator.store.imports import currencies

    if not is_currency(currency_of(unit := unit_named(code))):
        raise InvalidInput(f"{code!r} is no currency. Give its code first, as in EUR SAP.DE.")
    with connected(create=False) as session:
        receipt = currencies.set_currency(session, unit, list(map(canonical, symbols)), reason)
    _show_receipt(receipt, dry_run=False)


@app.command()
def undo(
    version: Annotated[
        int, typer.Argument(min=1, max=2**31 - 1, metavar="VERSION", help="See import_history.")
    ],
    reason: shared.Reason,
    dry_run: shared.DryRun = False,
) -> None:
    """Reverse one import or review, as a new data version. Published months stay as they are."""
    from allocator.store.imports.undo import undo_version

    with connected(create=False) as session:
        receipt = undo_version(session, version, reason, dry_run)
    _show_receipt(receipt, dry_run)


def _review(symbol: str, month: Month | None, verdict: str, reason: str) -> None:
    from allocator.store.imports.reviews import review

    with connected(create=False) as session:
        say(*review(session, canonical(symbol), month, verdict, reason))
