"""Filling the console's templates, which share the reports' filters and parts."""

from collections.abc import Collection, Iterable, Mapping
from datetime import date
from importlib.metadata import version
from importlib.resources import files
from urllib.parse import urlencode

from markupsafe import Markup
from starlette.responses import HTMLResponse, Response

from allocator.console.wording import in_console, label_of
from allocator.export import as_text
from allocator.market.calendars.months import Month
from allocator.report.page import templates_of
from allocator.strategy.decision import ONE, Position

MAX_UPLOAD = 100 * 2**20
TOO_LARGE = (
    f"An upload may hold {MAX_UPLOAD // 2**20} MB at most. Compress the file, or use the "
    "command line, which takes larger ones."
)
# It goes inside each page, since the page that asks for the token may fetch nothing.
STYLE = (files("allocator.console") / "static" / "console.css").read_text("utf-8")


def link(path: str, **query: object) -> str:
    """Names go in the query, since a browser would take a name such as `..` for part of a path."""
    given = {key: value for key, value in query.items() if value not in (None, "")}
    return f"{path}?{urlencode(given)}" if given else path


def month_name(month: Month) -> str:
    return f"{month.first_day:%B %Y}"


def _day(day: date) -> str:
    return f"{day.day} {day:%b %Y}"


def _by_trade(positions: Iterable[Position]) -> list[Position]:
    return sorted(positions, key=lambda position: -abs(position.weight - position.drifted))


def _by_year(months: Collection[Month]) -> list[tuple[int, list[Month]]]:
    """The twelve months of each year that has any of these, from the latest."""
    years = sorted({month.first_day.year for month in months}, reverse=True)
    return [(y, Month.parse(f"{y}-01").through(Month.parse(f"{y}-12"))) for y in years]


def _filled_keys(rows: Iterable[Mapping[str, object]]) -> list[str]:
    keys = (key for row in rows for key, cell in row.items() if cell not in (None, ""))
    return list(dict.fromkeys(["line", *keys]))


_TEMPLATES = templates_of("allocator.console")
_TEMPLATES.auto_reload = False
_TEMPLATES.filters |= {
    "as_text": as_text,
    "by_trade": _by_trade,
    "by_year": _by_year,
    "day": _day,
    "filled_keys": _filled_keys,
    "in_console": in_console,
    "label": label_of,
    "moment": lambda time: f"{_day(time)}, {time:%H:%M %Z}",
    "month_name": month_name,
    "sentence": lambda text: text[:1].upper() + text[1:],
}
_TEMPLATES.globals |= {
    "link": link,
    "max_upload": MAX_UPLOAD,
    "too_large": TOO_LARGE,
    "one": ONE,
    "style": Markup(STYLE),
    "version": version("allocator"),
    "plotly_version": version("plotly"),
}


def render(template: str, status: int = 200, /, **content: object) -> Response:
    defaults = {"read_only": False, "warnings": ()}
    return HTMLResponse(_TEMPLATES.get_template(template).render(defaults | content), status)


def problem(status: int, title: str, message: str, back: str = "/") -> Response:
    return render("problem.html", status, title=title, message=message, back=back, status=status)
