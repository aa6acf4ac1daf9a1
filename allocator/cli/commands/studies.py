"""`study` and `report`."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from allocator.cli import options as shared
from allocator.cli.commands.strategies import read_settings
from allocator.cli.connection import connected, opened
from allocator.cli.output import Figure, progress, say, show, show_records
from allocator.errors import InvalidInput
from allocator.export import file_stem
from allocator.market.calendars.months import Month
from allocator.report import COST

if TYPE_CHECKING:
    from allocator.store.postgres.session import Session
    from allocator.study.summary import Summary

log = logging.getLogger(__name__)

_PAPER_SETTINGS = ("return_horizon=annual", "radius=published")
_PAPER_MONTHS = Month.parse("2000-01"), Month.parse("2016-12")
_SETS = 100
_COLUMNS = {  # heading: the figure, and its format
    "wealth": ("final_wealth", ".2f"),
    "compound return": ("compound_return", ".1%"),
    "mean return": ("annual_return", ".1%"),
    "volatility": ("volatility", ".1%"),
    "sharpe": ("sharpe", ".2f"),
    "kurtosis": ("kurtosis", ".1f"),
    "drawdown": ("max_drawdown", ".1%"),
    "turnover": ("mean_turnover", ".1%"),
}
_NET_COLUMNS = {
    "net wealth": ("net_final_wealth", ".2f"),
    "net sharpe": ("net_sharpe", ".2f"),
}
_DIFFERENCES = {"compound_return": "+z.2%", "sharpe": "+z.3f", "volatility": "+z.2%"}


def study(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The study.")],
    file: shared.SettingsFile = None,
    assignments: shared.Assignments = None,
    first: Annotated[Month | None, shared.month_option("--from", "The first month.")] = None,
    last: Annotated[Month | None, shared.month_option("--to", "The last month.")] = None,
    sets: Annotated[
        int | None,
        typer.Option(min=1, max=100_000, help=f"Random sets of names; by default {_SETS}."),
    ] = None,
    models: Annotated[
        str | None,
        typer.Option(metavar="A,B", help="Models, or all; by default yours and equal_weight."),
    ] = None,
    sweeps: Annotated[
        list[str] | None,
        typer.Option("--sweep", metavar="KEY=A,B", help="Also try these values; may be repeated."),
    ] = None,
    preset: Annotated[
        Literal["paper", "daily"] | None,
        typer.Option(help="The paper's settings, months and models; or the daily settings."),
    ] = None,
    cost: Annotated[
        float | None, typer.Option(help=f"A fraction of the value traded; by default {COST}.")
    ] = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Discard any study of this name, and start over.")
    ] = False,
    workers: Annotated[
        int | None, typer.Option(min=1, max=1024, help="Local processes; by default one a core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
    ] = None,
    style: shared.Format = "table",
    against: Annotated[
        str | None,
        typer.Option(metavar="ROW", help="Compare with this row of the table, not equal weight."),
    ] = None,
    history_years: Annotated[
        int | None,
        typer.Option(min=1, max=100, help="Choose only names with this many years of returns."),
    ] = None,
) -> None:
    """Compare models on many random sets of names. The name alone resumes or shows a study."""
    from allocator.store.studies import Plan, get_study
    from allocator.study.arms import models_in, rival_in, variants_in
    from allocator.study.run import run_study
    from allocator.study.summary import summarise
    from allocator.study.workers import locally, on_cluster

    if workers and scheduler:
        raise typer.BadParameter("Give either --workers or --scheduler.")
    _check_cost(cost)
    if preset == "paper":
        first, last = first or _PAPER_MONTHS[0], last or _PAPER_MONTHS[1]
        assignments, models = [*_PAPER_SETTINGS, *(assignments or ())], models or "all"
    shared.require_order(first, last)
    plan = None
    if first and last:
        settings = read_settings(file, assignments, {}, None if preset == "paper" else preset)
        asked = models_in(models or f"{settings.model},equal_weight"), variants_in(sweeps or ())
        charged = COST if cost is None else cost
        plan = Plan(settings, first, last, sets or _SETS, *asked, charged, history_years)
    elif cost is not None or any(
        (file, assignments, first, last, sets, models, sweeps, preset, history_years)
    ):
        raise typer.BadParameter("Give --from and --to, or else only the name of a study.")
    run = partial(on_cluster, address=scheduler) if scheduler else partial(locally, workers=workers)

    def work(session: "Session") -> list["Summary"]:
        wanted = plan or get_study(session, name).plan
        rival_in(wanted, against)  # refuse a mistyped --against before the long run
        done = run_study(session, name, wanted, start_over=replace, executor=run, progress=advance)
        return summarise(session, done, against)

    with opened(create=False) as (database, environment), _progress() as advance:
        # Starting over after an outage would discard the work done before it.
        summaries = database.persist(work, 0 if replace else environment.retry_seconds)
    if style == "table":
        _show_tables(summaries)
    else:
        records = [summary.record() for summary in summaries]
        show_records(list(records[0]), records, style)


def _check_cost(cost: float | None) -> None:
    if cost is not None and not 0 <= cost <= 0.1:
        raise typer.BadParameter("--cost is a fraction from 0 to 0.1, such as 0.001 for 0.1%.")


@contextmanager
def _progress() -> Iterator[Callable[[str, int, int], None]]:
    """A study can take an hour, so without a terminal each tenth of it is logged."""
    with progress() as draw:

        def advance(name: str, done: int, total: int) -> None:
            draw(name, done, total)
            if not sys.stderr.isatty() and 10 * done // total > 10 * (done - 1) // total:
                log.info("%s: %d of %d paths.", name, done, total)

        yield advance


def _show_tables(summaries: list["Summary"]) -> None:
    from allocator.study.summary import footnotes, unreviewed_caveat

    def figures(summary: "Summary", columns: dict[str, tuple[str, str]]) -> Iterator[Figure | None]:
        for figure, spec in columns.values():
            mean = summary.mean(figure)
            yield None if mean is None else Figure(format(mean, spec))

    def differences(summary: "Summary", prefix: str) -> Iterator[Figure | None]:
        for name, spec in _DIFFERENCES.items():
            found = summary.differences[prefix + name]
            yield found and Figure("{} ({} to {})".format(*(format(x, spec) for x in found)))

    name, plan = summaries[0].study.name, summaries[0].study.plan
    rival = "rival" if summaries[0].rival else "equal"
    over = [f"{key.removeprefix('compound_')} over {rival}" for key in _DIFFERENCES]
    say(f"{name}, {plan.first} to {plan.last}. Means over the sets ({plan.sets}):", "")
    rows = [(str(s.arm), *figures(s, _COLUMNS), s.bankruptcies) for s in summaries]
    show(("model", *_COLUMNS, "bankrupt"), rows, "table")
    if caveat := unreviewed_caveat(summaries):
        say(caveat)
    say("")
    rows = [(str(s.arm), *figures(s, _NET_COLUMNS), *differences(s, "")) for s in summaries]
    show(("model", *_NET_COLUMNS, *over), rows, "table")
    say("")
    rows = [(str(s.arm), *differences(s, "net_")) for s in summaries]
    show(("model", *(f"net {heading}" for heading in over)), rows, "table")
    say("", *footnotes(summaries))
    for summary in summaries:
        if summary.notes:
            counts = ", ".join(f"{code} in {n:,}" for code, n in summary.notes.most_common())
            say(f"Notes on the {summary.months:,} months of {summary.arm}: {counts}.")


def report(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The strategy or study.")],
    output: Annotated[
        Path | None, typer.Option(dir_okay=False, help="The file; by default NAME.html.")
    ] = None,
    kind: Annotated[
        Literal["strategy", "study"] | None, typer.Option(help="Needed if both have that name.")
    ] = None,
    cost: Annotated[
        float | None,
        typer.Option(help=f"A fraction of the value traded; by default the study's, or {COST}."),
    ] = None,
    against: Annotated[
        str | None,
        typer.Option(metavar="RIVAL", help="Another strategy, or a row of the study's table."),
    ] = None,
) -> None:
    """Write one HTML file that works offline, for a strategy or a study."""
    from allocator.report.stored import load_history
    from allocator.report.strategy import write_strategy_report
    from allocator.report.study import write_study_report

    _check_cost(cost)
    path = output or Path(f"{file_stem(name)}.html")
    with connected(create=False) as session:
        if (kind or _kind_of(session, name)) == "study":
            write_study_report(session, name, path, against, cost)
        else:
            history = load_history(session, name, against)
            write_strategy_report(history, path, COST if cost is None else cost)
    say(f"Wrote {path}.")


def _kind_of(session: "Session", name: str) -> str:
    from allocator.store.strategies import all_strategies
    from allocator.store.studies import study_names
    from allocator.strategy.settings import suggest

    strategies, studies = [s.name for s in all_strategies(session)], study_names(session)
    if name in strategies and name in studies:
        raise typer.BadParameter(f"A strategy and a study are both named {name}. Add --kind.")
    if name not in (known := strategies + studies):
        remedy = suggest(name, known) if known else " Try `allocator demo`."
        raise InvalidInput(f"There is no strategy or study named {name}.{remedy}")
    return "study" if name in studies else "strategy"
