"""What a backtest found, as pandas objects, a chart, a report and a strategy's settings."""

import html
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from allocator.api.backtesting.inputs import Inputs
from allocator.errors import InvalidInput
from allocator.files import written_atomically
from allocator.market.calendars.months import Month
from allocator.model.checks import require
from allocator.model.interface import Calibration, Note
from allocator.report.history import StrategyHistory
from allocator.report.strategy import growth_charts, write_strategy_report
from allocator.report.tracking import Tracking, active_groups
from allocator.strategy import metrics
from allocator.strategy.decision import ONE, Position

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_FIGURES = {
    "final_wealth": ("Wealth", ".2f"),
    "compound_return": ("Compound return a year", ".1%"),
    "annual_return": ("Mean return a year", ".1%"),
    "volatility": ("Volatility", ".1%"),
    "sharpe": ("Sharpe ratio", ".2f"),
    "daily_max_drawdown": ("Drawdown by day", ".1%"),
    "max_drawdown": ("Drawdown at month ends", ".1%"),
    "mean_turnover": ("Turnover", ".1%"),
    "net_final_wealth": ("Net wealth", ".2f"),
    "net_compound_return": ("Net compound return", ".1%"),
    "net_annual_return": ("Net mean return", ".1%"),
    "net_sharpe": ("Net Sharpe ratio", ".2f"),
}
_AXIS = "type", "tickformat", "hoverformat"
_CALIBRATED = [field.name for field in fields(Calibration) if field.name != "notes"]
_WORST_CASES = ["worst_case_return", "worst_case_volatility"]


class Backtest:
    """What `backtest` returns. Its tables are by month, and print or export as any in pandas."""

    def __init__(self, history: StrategyHistory, inputs: Inputs, cost: float) -> None:
        self._history, self._cost = history, cost
        self._labels = [inputs.prices.labels[symbol] for symbol in inputs.securities]
        self._columns = pd.Index(
            list(inputs.prices.labels.values()), name="symbol", tupleize_cols=False
        )
        self._suspects = list(self._find_suspects(inputs))

    @cached_property
    def weights(self) -> pd.DataFrame:
        """The targets on each month's first trading day, by symbol; 0 where it is not held."""
        return self._by_symbol(decision.positions for decision in self._history.decisions.values())

    @cached_property
    def tracked_weights(self) -> pd.DataFrame:
        """The weights of the portfolio of `track`, in the form of `weights`."""
        return self._by_symbol(d.tracked for d in self._tracking.history.decisions.values())

    @cached_property
    def active_weights(self) -> pd.DataFrame:
        """The targets less the tracked weights."""
        return self.weights - self.tracked_weights

    @cached_property
    def active_groups(self) -> pd.DataFrame:
        """The net active weights by attribute and label: of sectors, and of any limited groups."""
        history = self._tracking.history
        months = (
            active_groups(decision, history.market, history.record.settings)
            for decision in history.decisions.values()
        )
        rows = [{group[:2]: group.active for group in groups} for groups in months]
        labels = pd.MultiIndex.from_tuples(sorted(set().union(*rows)), names=["attribute", "label"])
        return pd.DataFrame(rows, _index(history.decisions), labels).fillna(0.0)

    @cached_property
    def tracked_returns(self) -> "pd.Series[float]":
        """What the tracked portfolio earned in each finished month, before costs."""
        earned = self._tracking.returns
        return pd.Series([r for _, r in earned.values()], _index(earned), float, "tracked_return")

    @cached_property
    def tracking_error(self) -> pd.DataFrame:
        """A year's: as estimated for each month, and as realised over the 12 that end with it."""
        decisions, trailing = self._history.decisions, self._tracking.trailing
        rows = [(decision.tracking_error, trailing(decision)) for decision in decisions.values()]
        return pd.DataFrame(rows, _index(decisions), ["estimated", "realised"], float)

    @cached_property
    def returns(self) -> "pd.Series[float]":
        """What each finished month earned before costs."""
        earned = self._history.earned
        return pd.Series(list(earned.values()), _index(earned), float, "return")

    @cached_property
    def net_returns(self) -> "pd.Series[float]":
        """After paying `cost` on each month's turnover. They end at any bankruptcy."""
        turnover = np.nan_to_num(np.asarray(self.turnover[self.returns.index], float))
        net = metrics.after_costs(np.asarray(self.returns, float), turnover, self._cost)
        return pd.Series(net, self.returns.index[: len(net)], float, "net_return")

    @cached_property
    def turnover(self) -> "pd.Series[float]":
        """Buys plus sells, as a share of the portfolio; NaN where it starts from cash."""
        decisions = self._history.decisions
        traded = np.array([decision.turnover for decision in decisions.values()], float)
        return pd.Series(traded / ONE, _index(decisions), float, "turnover")

    @cached_property
    def calibration(self) -> pd.DataFrame:
        """δ, ᾱ and the worst cases, per row of the window, for each month that DRMV decided."""
        rows = {
            month: vars(decision) | vars(decision.calibration)
            for month, decision in self._history.decisions.items()
            if decision.calibration
        }
        return pd.DataFrame(list(rows.values()), _index(rows), _CALIBRATED + _WORST_CASES)

    @cached_property
    def notes(self) -> pd.DataFrame:
        """All that was assumed, relaxed, retried, binding or warned of: a row for each note."""
        notes = [(m, note) for m, d in self._history.decisions.items() for note in d.notes]
        columns = [field.name for field in fields(Note)]
        table = pd.DataFrame([vars(x) for _, x in notes], _index(m for m, _ in notes), columns)
        return table.astype({"requested": float, "applied": float})

    @cached_property
    def suspects(self) -> pd.DataFrame:
        """The suspect returns, which count as 0. Any of its rows can be passed to `accept`."""
        return pd.DataFrame(self._suspects, columns=["symbol", "month", "return", "reason"])

    @property
    def settings(self) -> dict[str, Any]:
        """Every setting that was in force, as keywords of `backtest`."""
        return self._history.record.settings.to_dict()

    def summary(self) -> pd.DataFrame:
        """A row of figures for the strategy, any tracked portfolio, equal weights and a benchmark.

        `compound_return` is the steady rate a year that gives the final wealth, and `annual_return`
        is 12 times the monthly mean. `max_drawdown` is at month ends, and `daily_max_drawdown`
        needs daily prices. Sharpe ratios are over the factor RF if it covers the months, else 0.
        """
        figures = self._history.figures(self._cost)
        rows, titles = [own for _, own in figures], [title for title, _ in figures]
        return pd.DataFrame(rows, titles, list(_FIGURES), dtype=float)

    def plot(self, against: "Backtest | None" = None) -> "Figure":
        """A Plotly figure of wealth and drawdown, with another backtest's if one is given."""
        from plotly.subplots import make_subplots

        history = self._with_rival(against)
        figure = make_subplots(2, shared_xaxes=True, row_heights=[2, 1], vertical_spacing=0.05)
        for row, chart in enumerate(growth_charts(history) if history.finished else (), start=1):
            for trace in chart.data:
                shared = {"legendgroup": trace["name"], "showlegend": row == 1}
                figure.add_scatter(**trace, **shared, row=row, col=1)
            figure.update_xaxes(chart.layout["xaxis"], row=row)
            axis = {key: x for key, x in chart.layout["yaxis"].items() if key in _AXIS}
            figure.update_yaxes({"tickformat": "~g"} | axis, title=chart.title, row=row)
        title = html.escape(self._heading, quote=False)
        return figure.update_layout(title=title, template="plotly_white", hovermode="x unified")

    def report(self, path: str | os.PathLike[str], against: "Backtest | None" = None) -> Path:
        """Write the HTML report of `allocator report`, and return its path."""
        write_strategy_report(self._with_rival(against), Path(path).expanduser(), self._cost)
        return Path(path).expanduser()

    def to_toml(self, path: str | os.PathLike[str] | None = None) -> str:
        """The settings, for `allocator strategy add NAME --file`; also written to any `path`."""
        text = self._history.record.settings.to_toml()
        if path is not None:
            with written_atomically(Path(path).expanduser()) as file:
                file.write(text.encode())
        return text

    def __repr__(self) -> str:
        table = [self._formatted().to_string()] if self._history.finished else []
        return "\n\n".join([self._heading, *table, "\n".join(self._remarks())])

    def _repr_html_(self) -> str:
        table = self._formatted().to_html(border=0) if self._history.finished else ""
        remarks = "<br>".join(map(html.escape, self._remarks()))
        return f"<p><b>{html.escape(self._heading)}</b></p>{table}<p><small>{remarks}</small></p>"

    @property
    def _heading(self) -> str:
        history = self._history
        names = sorted({len(decision.chosen) for decision in history.decisions.values()})
        size = f"{names[0]} to {names[-1]}" if names[1:] else names[0]
        months = f"{history.months[0]} to {history.latest.month}"
        return f"{history.record.name}, {months}, with {size} name{'s' * (names != [1])}"

    @cached_property
    def _tracking(self) -> Tracking:
        if not self._history.latest.tracked:
            raise InvalidInput('Nothing was tracked: pass track="caps", or weights by symbol.')
        return Tracking(self._history)

    def _by_symbol(self, months: Iterable[Sequence[Position]]) -> pd.DataFrame:
        decisions = self._history.decisions
        weights = np.zeros((len(decisions), len(self._labels)))
        for row, positions in zip(weights, months, strict=True):
            securities, _, targets, *_ = zip(*positions, strict=True)
            row[list(securities)] = targets
        table = pd.DataFrame(
            weights / ONE, _index(decisions), pd.Index(self._labels, tupleize_cols=False)
        )
        return table.reindex(columns=self._columns, fill_value=0.0)

    def _formatted(self) -> pd.DataFrame:
        summary = self.summary()
        rows = {
            title: ["" if math.isnan(value) else format(value, spec) for value in summary[figure]]
            for figure, (title, spec) in _FIGURES.items()
            if summary[figure].notna().any()
        }
        return pd.DataFrame(rows, summary.index).T

    def _remarks(self) -> Iterator[str]:
        history = self._history
        if not history.finished:
            yield "No month has finished, so there are weights and no returns."
            return
        rate = "0" if history.risk_free is None else "RF"
        yield f"Net figures pay {self._cost:.2%} of the value traded. The risk-free rate is {rate}."
        if partly := history.tracks["own"].months_without_days:
            yield f"Months in which a name lacks days, and moves only at the month's end: {partly}."
        if history.latest.tracked and (realised := self._tracking.realised) is not None:
            estimated = self._tracking.estimated
            yield f"Tracking error was {realised:.2%} a year, and was estimated at {estimated:.2%}."
        if min(history.earned.values()) <= -1:
            yield f"The portfolio lost everything in {history.finished[-1]}, where the figures end."
        if history.market.benchmarks and not history.tracks["benchmark"].is_whole:
            yield f"The benchmark {history.record.settings.benchmark} does not cover these months."
        if self._suspects:
            yield f"Suspect returns that count as 0: {len(self._suspects)}. See `suspects`."
        last = history.record.performance[history.finished[-1]]
        if last.wealth_if_accepted != last.wealth:
            yield f"If those of held names are true, wealth is {last.wealth_if_accepted:.2f}."
        flags = pd.Series([flag for d in history.decisions.values() for flag in d.flags])
        if len(flags):
            counts = ", ".join(f"{code} {months}" for code, months in flags.value_counts().items())
            yield f"Months with `notes`: {counts}."

    def _with_rival(self, rival: "Backtest | None") -> StrategyHistory:
        if rival is None:
            return self._history
        require(isinstance(rival, Backtest), "against", rival, "the result of another backtest")
        record = rival._history.record
        if record.name == self._history.record.name:
            record = replace(record, name=f"{record.name} (rival)")
        return replace(self._history, rival=record)

    def _find_suspects(self, inputs: Inputs) -> Iterator[tuple[Any, ...]]:
        """The suspect returns, oldest first, of names that they may have barred from a month."""
        market, months = self._history.market, self._history.months
        securities = list(inputs.securities.items())
        for (row, security), value in market.suspect_returns.items():
            month, (symbol, linked) = market.scope.first + row, securities[security]
            first, last = max(month, months[0]), month + inputs.settings.window_months
            is_tracked = symbol in inputs.settings.tracked_symbols
            if is_tracked or inputs.is_member(symbol, first, min(last, months[-1])):
                reason = str(linked.history.periods[month].suspicion)
                yield self._labels[security], pd.Period(str(month), "M"), value, reason


def _index(months: Iterable[Month]) -> pd.PeriodIndex:
    return pd.PeriodIndex([str(month) for month in months], freq="M", name="month")
