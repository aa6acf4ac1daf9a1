"""Filling a template, with the style and scripts inside it."""

from importlib.metadata import version
from pathlib import Path

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined
from plotly.offline import get_plotlyjs

from allocator.files import written_atomically
from allocator.market.securities.symbols import DEMO_MARK
from allocator.strategy.settings import Settings

_TITLES = {
    "drmv": "DRMV",
    "equal_weight": "Equal weight",
    "markowitz": "Markowitz",
    "min_variance": "Minimum variance",
    "fama_french": "Fama–French",
    "black_litterman": "Black–Litterman",
    "goldfarb_iyengar": "Goldfarb–Iyengar",
    "olivares_nadal_demiguel": "Olivares-Nadal–DeMiguel",
    "continuous_markowitz": "Continuous Markowitz",
    "risk_parity": "Risk parity",
    "hrp": "Hierarchical risk parity",
}


def title_of(model: str) -> str:
    return _TITLES.get(model, model)


def templates_of(*packages: str) -> Environment:
    """The reports' templates, after those of any other packages."""
    templates = Environment(
        loader=ChoiceLoader([*map(PackageLoader, (*packages, "allocator.report"))]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"number": _number, "title_of": title_of}
    return templates


def write_page(path: Path, template: str, settings: Settings, **content: object) -> None:
    page = (
        templates_of()
        .get_template(template)
        .render(
            content,
            settings=settings,
            simulated=any(
                name.upper().startswith(DEMO_MARK) for name in (settings.index, *settings.symbols)
            ),
            plotly=get_plotlyjs(),
            version=version("allocator"),
        )
    )
    with written_atomically(path) as file:
        file.write(page.encode())


def _number(value: float | None, spec: str) -> str:
    return "–" if value is None else format(value, spec).replace("-", "−")
