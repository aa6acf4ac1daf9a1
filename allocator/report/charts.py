"""Charts, as the plain data that plotly.js draws. Their common look is in page.js."""

import html
import math
from collections.abc import Iterable, Sequence
from datetime import date
from itertools import groupby
from typing import Any, NamedTuple

from allocator.market.calendars.months import Month

Trace = dict[str, Any]

# Okabe and Ito's colours, which readers with colour blindness can tell apart, and a few more.
BLUE, ORANGE, GREEN, RED, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#7b8794"
COLOURS = (
    *(BLUE, ORANGE, GREEN, RED, "#cc79a7", "#56b4e9"),
    *("#6a4c93", "#8c6d31", "#1f2933", "#b5bd00", "#9ad1c0", "#f4b6a0"),
)
_LOG_MONTHS, _LOG_RATIO = 60, 4  # a log scale beyond these months, or highest over lowest wealth


class Chart(NamedTuple):
    title: str
    about: str
    data: list[Trace]
    layout: dict[str, Any]


def label(text: str) -> str:
    """Plotly reads tags and entities in its labels, so users' text is escaped for it too."""
    return html.escape(text, quote=False)


def numbers(values: Iterable[float | None]) -> list[float | None]:
    """Values to six digits, with None for NaN: JSON has no NaN, and Plotly draws null as a gap."""
    return [None if v is None or math.isnan(v) else float(f"{v:.6g}") for v in values]


def series(name: str, months: Sequence[Month | date], values: Iterable[float | None]) -> Trace:
    return {"name": label(name), "x": [str(month) for month in months], "y": numbers(values)}


def line(
    name: str,
    months: Sequence[Month | date],
    values: Iterable[float | None],
    colour: str,
    **style: object,
) -> Trace:
    trace = series(name, months, values)
    runs = [len(list(run)) for gap, run in groupby(trace["y"], lambda y: y is None) if not gap]
    mode = "lines+markers" if 1 in runs else "lines"  # a lone month makes no line
    return trace | {"mode": mode, "line": {"color": colour, "width": 2, **style}}


def bars(name: str, months: Sequence[Month], values: Iterable[float | None], colour: str) -> Trace:
    return series(name, months, values) | {"type": "bar", "marker": {"color": colour}}


def month_axis(months: int) -> dict[str, Any]:
    """An axis with ticks at whole months. By default Plotly would mark a short history's days."""
    ticks = {"dtick": f"M{math.ceil(months / 4)}", "tickformat": "%b %Y"} if months < 36 else {}
    return {"type": "date", "hoverformat": "%b %Y", "showgrid": False, **ticks}


def over_time(
    title: str, about: str, traces: list[Trace], height: int = 300, **y_axis: object
) -> Chart:
    layout = {
        "height": height,
        "xaxis": month_axis(len(traces[0]["x"])),
        "yaxis": y_axis,
        "showlegend": len(traces) > 1,
        "hovermode": "x unified",
    }
    return Chart(title, about, traces, layout)


def by_day(chart: Chart, months: int) -> Chart:
    """The chart, with an axis for points that are days within so many months."""
    axis = month_axis(months) | {"hoverformat": "%-d %b %Y"}
    return chart._replace(layout=chart.layout | {"xaxis": axis})


def wealth_over_time(title: str, about: str, traces: list[Trace], height: int = 300) -> Chart:
    """A long or steep path gets a log scale, unless that would hide a fall to 0."""
    shown = [y for trace in traces if "visible" not in trace for y in trace["y"] if y is not None]
    least, most = min(shown), max(shown)
    if not (least > 0 and (len(traces[0]["x"]) > _LOG_MONTHS or most > _LOG_RATIO * least)):
        return over_time(title, about, traces, height, hoverformat=".3f")
    about += " Log scale."
    scale = {"type": "log", "minorloglabels": "complete", "hoverformat": ".3f"}
    return over_time(title, about, traces, height, **scale)
