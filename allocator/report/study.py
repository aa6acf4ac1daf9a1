"""The report on a study."""

from collections.abc import Iterator
from itertools import cycle
from pathlib import Path

import numpy as np

from allocator.errors import InvalidInput
from allocator.export import as_text
from allocator.model.catalog import MODELS
from allocator.model.interface import Array
from allocator.report.charts import (
    BLUE,
    COLOURS,
    GREY,
    ORANGE,
    Chart,
    Trace,
    label,
    line,
    wealth_over_time,
)
from allocator.report.page import title_of, write_page
from allocator.store.postgres.session import Session
from allocator.store.studies import Study, get_study
from allocator.strategy import metrics
from allocator.study.arms import Arm, arms_of
from allocator.study.summary import Summary, footnotes, summarise, unreviewed_caveat

_COLOUR = dict(zip(MODELS, cycle(COLOURS)))
_COMPARED = ("volatility", "Volatility", ".2~%"), ("sharpe", "Sharpe ratio", ".3~f")
_HISTOGRAMS = (  # figure, title, explanation, format
    ("compound_return", "Annual return", "The compound rate, before costs.", ".1~%"),
    ("sharpe", "Sharpe ratio", "Excess return for each unit of volatility.", ".2~f"),
    ("kurtosis", "Kurtosis", "Above 3, extreme months are more common than normal.", ".1~f"),
    ("mean_turnover", "Turnover", "Buys plus sells in the average month.", ".1~%"),
)


def write_study_report(
    session: Session, name: str, path: Path, against: str | None = None, cost: float | None = None
) -> None:
    if not (summaries := summarise(session, get_study(session, name), against, cost)):
        raise InvalidInput(f"{name} has no results yet. Resume it with `allocator study`.")
    study, rival = summaries[0].study, summaries[0].rival
    theirs = _title(rival.arm) if rival else "equal weight"
    base = [summary for summary in summaries if not summary.arm.variant] or summaries
    solvent = [summary for summary in base if summary.survivors]
    write_page(
        path,
        "study.html",
        study.plan.settings,
        name=name,
        study=study,
        summaries=summaries,
        solvent=solvent,
        planned=study.plan.sets * len(arms_of(study.plan)),
        rival=theirs,
        footnotes=footnotes(summaries),
        unreviewed=unreviewed_caveat(summaries),
        wealth=_wealth(study, base),
        differences=[_versus(summaries, theirs, *compared) for compared in _COMPARED],
        histograms=list(_histograms(solvent)),
        sweeps=list(_sweeps(study, summaries)),
    )


def _title(arm: Arm) -> str:
    return title_of(arm.model) + (f" with {arm.variant}" if arm.variant else "")


def _wealth_line(study: Study, title: str, wealth: Array, colour: str, **style: object) -> Trace:
    months = [study.plan.first - 1, *study.plan.months]
    return line(title, months, [1, *wealth], colour, **style)


def _wealth(study: Study, summaries: list[Summary]) -> Chart:
    about = "What 1 had become by each month's end, before costs, as the mean over the sets."
    traces = [
        _wealth_line(study, title_of(s.arm.model), s.mean_wealth(), _COLOUR[s.arm.model])
        for s in summaries
    ]
    failed = [
        t for t, s in zip(traces, summaries, strict=True) if s.bankruptcies > len(s.survivors)
    ]
    if 0 < len(failed) < len(traces):
        about += (
            " A model that mostly went bankrupt would dwarf the rest: click its name to see it."
        )
        for trace in failed:
            trace["visible"] = "legendonly"
    if study.benchmark:
        wealth = metrics.wealth(np.array(study.benchmark))
        traces.append(_wealth_line(study, study.plan.settings.benchmark, wealth, GREY, dash="dot"))
    traces[0]["line"]["width"] = 4  # so that a nearly identical line cannot hide it
    return wealth_over_time("Mean wealth", about, traces, height=480)


def _versus(
    summaries: list[Summary], rival: str, figure: str, title: str, spec: str
) -> Chart | None:
    arms = [s.arm for s in summaries if s.differences[figure]]
    traces = []
    for name, prefix, colour, shift in (
        ("Before costs", "", BLUE, -0.15),
        ("After costs", "net_", ORANGE, 0.15),
    ):
        found = {arms.index(s.arm): d for s in summaries if (d := s.differences[prefix + figure])}
        traces.append(
            {
                "name": name,
                "mode": "markers",
                "x": [d.value for d in found.values()],
                "y": [row + shift for row in found],
                "marker": {"size": 8, "color": colour},
                "error_x": {
                    "array": [d.high - d.value for d in found.values()],
                    "arrayminus": [d.value - d.low for d in found.values()],
                    "color": colour,
                },
                "hovertemplate": "%{x}",
            }
        )
    names = [label(_title(arm)).replace(" with ", "<br>") for arm in arms]
    rows = {"tickvals": list(range(len(arms))), "ticktext": names, "range": [len(arms) - 0.5, -0.5]}
    layout = {
        "xaxis": {"tickformat": spec, "zerolinecolor": "#1f2933", "rangemode": "tozero"},
        "yaxis": rows | {"zeroline": False, "showgrid": False},
        "height": 100 + 44 * len(arms),
    }
    about = (
        "The difference and its 95% interval, leaving out bankrupt sets. "
        "Where the interval crosses zero, this history cannot tell the two apart."
    )
    return Chart(f"{title} over {rival}", about, traces, layout) if arms else None


def _histograms(summaries: list[Summary]) -> Iterator[Chart]:
    """The first model against each of the others, of which the page shows one at a time."""
    for figure, title, about, spec in _HISTOGRAMS:
        traces = [
            {
                "type": "histogram",
                "name": title_of(summary.arm.model),
                "x": summary.values(figure),
                "bingroup": "sets",
                "nbinsx": 30,
                "opacity": 0.65,
                "marker": {"color": ORANGE if place else BLUE},
            }
            for place, summary in enumerate(summaries)
        ]
        layout = {
            "xaxis": {"tickformat": spec, "showgrid": False},
            "yaxis": {"title": {"text": "Sets"}},
            "height": 260,
            "barmode": "overlay",
            "showlegend": True,
        }
        if any(trace["x"] for trace in traces):
            yield Chart(title, about, traces, layout)


def _sweeps(study: Study, summaries: list[Summary]) -> Iterator[Chart]:
    """A chart for each swept setting and each model that it affects."""
    swept: dict[tuple[str, str], list[Summary]] = {}
    for summary in summaries:
        if key := summary.arm.variant.partition("=")[0]:
            base = [s for s in summaries if s.arm[:2] == (summary.arm.model, "")]
            swept.setdefault((key, summary.arm.model), base).append(summary)
    for (key, model), group in swept.items():
        unswept = f"{key}={as_text(study.plan.settings.to_dict().get(key, 'as set'))}"
        traces = [
            _wealth_line(study, summary.arm.variant or unswept, summary.mean_wealth(), colour)
            for summary, colour in zip(group, cycle(COLOURS))
        ]
        finals = [summary.mean_wealth()[-1] for summary in group]
        about = f"Mean wealth, which ends between {min(finals):.2f} and {max(finals):.2f}."
        yield wealth_over_time(f"{title_of(model)}, by {key}", about, traces)
