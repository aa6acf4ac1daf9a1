"""The report on a strategy."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from datetime import timedelta
from itertools import cycle
from pathlib import Path

import numpy as np

from allocator.market.calendars.months import Month
from allocator.market.prices.days import Floats
from allocator.report import COST, charts
from allocator.report.accounts import earnings_chart
from allocator.report.caveats import caveats, marks
from allocator.report.charts import BLUE, GREY, ORANGE, RED, Chart, Trace, bars, line, over_time
from allocator.report.history import NO_SECTOR, StrategyHistory, Track
from allocator.report.page import write_page
from allocator.report.tracking import Tracking
from allocator.strategy import metrics
from allocator.strategy.decision import ONE, Decision, Position

_NAMES_RANKED, _NAMES_CHARTED = 8, 25
_COLOURS = {"own": BLUE, "rival": charts.GREEN, "tracked": RED, "equal": ORANGE, "benchmark": GREY}


def write_strategy_report(history: StrategyHistory, path: Path, cost: float = COST) -> None:
    latest = history.latest.positions
    write_page(
        path,
        "strategy.html",
        history.record.settings,
        name=history.record.name,
        history=history,
        one=ONE,
        cost=cost,
        caveats=list(caveats(history.record)),
        marks=[mark for mark in reversed(marks(history.record)) if mark.kind != "backfilled"],
        largest_positions=_largest((p.symbol, p.weight / ONE) for p in latest),
        largest_trades=_largest((p.symbol, (p.weight - p.drifted) / ONE) for p in latest),
        changes=list(_changes(history)),
        performance=history.figures(cost),
        growth=list(growth_charts(history)) if history.finished else [],
        accounts=history.accounts,
        accounts_chart=earnings_chart(history.accounts),
        risk_by_name=_largest((p.symbol, share) for p, share in history.risk_shares.items()),
        name_weights={p.symbol: p.weight / ONE for p in history.latest.chosen},
        risk_by_sector=_risk_by_sector(history),
        risk_charts=list(risk_charts(history)),
        tracking=Tracking(history),
        turnover=turnover_chart(history),
        sectors=_exposure(history, "Sector", history.sector_weights, NO_SECTOR),
        currencies=_currency_exposure(history),
        without_rates=_without_rates(history),
        weights=_weights(history),
    )


def _largest(
    amounts: Iterable[tuple[str, float]], most: int | None = _NAMES_RANKED
) -> list[tuple[str, float]]:
    return sorted(amounts, key=lambda pair: -abs(pair[1]))[:most]


def _risk_by_sector(history: StrategyHistory) -> list[tuple[str, float]]:
    shares = history.by_sector(history.latest, history.risk_shares.items())
    return _largest(shares.items(), None) if shares.keys() - {NO_SECTOR} else []


def _changes(history: StrategyHistory) -> Iterator[tuple[Month, list[Position], list[str]]]:
    """Leavers and entrants, newest first. An inception replaces nothing."""
    for month, decision in reversed([*history.decisions.items()]):
        entrants = [p.symbol for p in decision.chosen if p.change and p.reason != "inception"]
        if decision.leavers or entrants:
            yield month, decision.leavers, entrants


def growth_charts(history: StrategyHistory) -> Iterator[Chart]:
    """The charts of wealth and drawdown. Each series is drawn for as long as it is known."""
    tracks = [
        (track, _COLOURS[role])
        for role, track in history.tracks.items()
        if not np.isnan(track.returns[0])
    ]
    months = (history.finished[0] - 1).through(history.finished[-1])
    is_daily = bool(history.tracks["own"].days)
    ends = [(month + 1).first_day - timedelta(1) for month in months]

    def by_month(title: str, start: float, values: Floats, colour: str) -> Trace:
        known = {months[0]: start} | dict(zip(history.finished, values, strict=True))
        return line(title, ends if is_daily else months, map(known.get, months), colour)

    def drawdown(track: Track, colour: str) -> Trace:
        if not (is_daily and track.days):
            return by_month(track.title, 0, -metrics.drawdowns(track.returns), colour)
        sessions = [day for month in track.days for day in month.sessions]
        gaps = {end: None for end in ends[1:] if Month.of(end) not in history.earned}
        known = gaps | {ends[0]: 0} | dict(zip(sessions, -track.daily_drawdowns(), strict=True))
        return line(track.title, sorted(known), map(known.get, sorted(known)), colour, width=1.2)

    yield charts.wealth_over_time(
        "Wealth",
        "What 1 had become by each month's end, before costs."
        + f" Equal weight holds the names of {history.record.name}." * ("equal" in history.tracks),
        [by_month(track.title, 1, metrics.wealth(track.returns), c) for track, c in tracks],
    )
    monthly = [track.title for track, _ in tracks if not track.days]
    chart = over_time(
        "Drawdown by day" if is_daily else "Drawdown",
        "How far wealth stood below its highest point so far."
        + (f" At month ends only: {', '.join(monthly)}." if monthly and is_daily else ""),
        [drawdown(*pair) for pair in tracks],
        tickformat=".1~%",
        autorangeoptions={"maxallowed": 0.005},
    )
    yield charts.by_day(chart, len(months)) if is_daily else chart


def risk_charts(history: StrategyHistory) -> Iterator[Chart]:
    months = history.months
    worst = history.each_month(history.worst_case_volatility)
    realised = history.each_month(history.realised_volatility)
    volatilities = [
        line(title, months, values, colour)
        for title, values, colour in (("Realised", realised, BLUE), ("Worst case", worst, RED))
        if any(values)
    ]
    if volatilities:
        about = "Annualised. Realised volatility is that of the last 12 months, once there are 12."
        if any(worst):
            about += " The worst case is the greatest that any distribution within δ could give."
        yield over_time("Volatility", about, volatilities, tickformat=".1~%", rangemode="tozero")
    deltas = history.each_month(lambda d: d.calibration.delta if d.calibration else None)
    if not (known := [delta for delta in deltas if delta is not None]):
        return
    yield over_time(
        "Radius δ",
        "How wrong the data may be. The larger δ is, the more the weights are spread.",
        [line("δ", months, deltas, BLUE), *_flag_markers(history, deltas)],
        type="log" if 0 < 20 * min(known) < max(known) else "linear",
        minorloglabels="complete",
        exponentformat="none",
        hoverformat=".4g",
    )
    floors = history.each_month(lambda d: d.calibration.alpha_bar if d.calibration else None)
    worst = history.each_month(lambda decision: decision.worst_case_return)
    traces = [line("Floor ᾱ", months, floors, BLUE), line("Worst-case return", months, worst, RED)]
    yield over_time(
        "Floor ᾱ",
        "The least worst-case mean return that is allowed, per horizon. It binds where they meet.",
        [*traces, *_flag_markers(history, floors)],
        hoverformat=".4g",
    )


def _flag_markers(history: StrategyHistory, heights: list[float | None]) -> list[Trace]:
    height: dict[Month, float | None] = dict(zip(history.months, heights, strict=True))
    flagged = {month: d.flags for month, d in history.decisions.items() if d.flags}
    marks = charts.series("Flagged", list(flagged), map(height.get, flagged)) | {
        "mode": "markers",
        "marker": {"color": ORANGE, "size": 9, "symbol": "diamond"},
        "text": [", ".join(codes) for codes in flagged.values()],
        "hovertemplate": "%{text}",
    }
    return [marks] if flagged else []


def turnover_chart(history: StrategyHistory) -> Chart | None:
    traded = history.each_month(lambda d: None if d.turnover is None else d.turnover / ONE)
    if not (known := [turnover for turnover in traded if turnover is not None]):
        return None
    about = (
        f"Buys plus sells, as a share of the portfolio: {np.mean(known):.1%} a month on average."
    )
    trace = bars("Turnover", history.months, traded, BLUE)
    return over_time("Turnover", about, [trace], tickformat=".1~%")


def _exposure(
    history: StrategyHistory,
    kind: str,
    weights_of: Callable[[Decision], dict[str, float]],
    plain: str,
) -> Chart | None:
    """Net weight by sector or by currency. None if every name has the `plain` label."""
    by_month = {month: weights_of(decision) for month, decision in history.decisions.items()}
    labels = sorted({label for weights in by_month.values() for label in weights})
    if labels == [plain]:
        return None
    monthly = [by_month.get(month, {}) for month in history.months]
    traces = [
        bars(label, history.months, (weights.get(label) for weights in monthly), colour)
        for label, colour in zip(labels, cycle(charts.COLOURS))
    ]
    about = f"Net weight by {kind.lower()}. A {kind.lower()} that is short overall lies below zero."
    return over_time(f"{kind} exposure", about, traces, height=380, tickformat=".1~%")


def _currency_exposure(history: StrategyHistory) -> Chart | None:
    home = history.record.settings.base_currency or min(history.currency_weights(history.latest))
    return _exposure(history, "Currency", history.currency_weights, home)


def _without_rates(history: StrategyHistory) -> dict[str, float] | None:
    """Final wealth had exchange rates stood still, and what they added to a year's return."""
    if (local := history.local_returns) is None:
        return None
    wealths = [float(metrics.wealth(r)[-1]) for r in (history.tracks["own"].returns, local)]
    earned, unmoved = (metrics.compound_return(wealth, len(local)) for wealth in wealths)
    return {"wealth": wealths[1], "added": earned - unmoved}


def _weights(history: StrategyHistory) -> Chart:
    weights: dict[int, dict[Month, float]] = {}
    symbols: dict[int, str] = {}
    sizes: Counter[int] = Counter()
    for month, decision in history.decisions.items():
        for position in decision.chosen:
            weights.setdefault(position.security, {})[month] = position.weight / ONE
            symbols[position.security] = position.symbol
            sizes[position.security] += abs(position.weight)
    largest = [security for security, _ in sizes.most_common(_NAMES_CHARTED)]
    names = [charts.label(symbols[security]) for security in largest]
    heatmap = {
        "type": "heatmap",
        "x": [str(month) for month in history.months],
        "z": [charts.numbers(map(weights[security].get, history.months)) for security in largest],
        "zmid": 0,
        "ygap": 1,
        "colorscale": [[0, RED], [0.5, "#f5f7fa"], [1, BLUE]],
        "colorbar": {"tickformat": ".1~%", "thickness": 10, "outlinewidth": 0},
        "hoverongaps": False,
        "hovertemplate": "%{y}, %{x|%b %Y}: %{z:.2%}<extra></extra>",
    }
    # Rows are numbered, since two securities may have had one ticker.
    rows = {"tickvals": list(range(len(names))), "ticktext": names, "autorange": "reversed"}
    layout = {
        "xaxis": charts.month_axis(len(history.months)),
        "yaxis": rows | {"showgrid": False, "zeroline": False},
        "height": 60 + 19 * max(len(names), 8),
    }
    about = (
        f"The {len(names)} names that weighed most. Blue is long, red is short, blank is not held."
    )
    return Chart("Weights", about, [heatmap], layout)
