"""A strategy's history in one call."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from threadpoolctl import threadpool_limits

from allocator.api.backtesting.attributes import read_attributes
from allocator.api.backtesting.currencies import read_currencies, read_rates
from allocator.api.backtesting.inputs import Inputs
from allocator.api.backtesting.keywords import (
    choosing_names,
    read_accepted,
    read_month,
    read_settings,
)
from allocator.api.backtesting.months import decide_months, months_to_try
from allocator.api.backtesting.prices import Prices, read_prices, symbol_of
from allocator.api.backtesting.progress import with_progress
from allocator.api.backtesting.result import Backtest
from allocator.api.backtesting.tables import Importer
from allocator.api.input_warnings import LOUD
from allocator.errors import InvalidInput, listing
from allocator.market.calendars.calendar import trading_calendar
from allocator.market.snapshot import Snapshot
from allocator.model.checks import require, within
from allocator.model.coerce import scalar
from allocator.report import COST
from allocator.report.history import StrategyHistory
from allocator.report.page import title_of
from allocator.report.unpublished import record_of
from allocator.strategy.decision import Decision
from allocator.strategy.settings import Settings
from allocator.strategy.window import scope_of

_WARNED_OF = (
    *LOUD,
    "late_start",
    "mixed_currencies",
    "other_calendar",
    "poor_coverage",
    "turnover_ceiling",
)


def backtest(
    prices: Any,
    start: Any = None,
    end: Any = None,
    *,
    preset: str | None = None,
    members: Any = None,
    delistings: Any = None,
    sectors: Any = None,
    attributes: Any = None,
    factors: Any = None,
    benchmark: Any = None,
    caps: Any = None,
    rates: Any = None,
    currencies: Any = None,
    accept: Any = False,
    cost: float = COST,
    name: str | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> Backtest:
    """Decide each month as a live strategy would, and see what it earned. No database is used.

        result = backtest(prices, "2000-01", "2016-12", preset="daily",
                          constraints={"long_only": True})

    prices      Adjusted closes, daily or monthly, in pandas or Polars: dates by symbols, a long
                table of date, symbol and adj_close, or yfinance's two levels of columns.
    start, end  Months, such as "2009-03". By default the first that can be decided, and the last
                that has a return.
    preset      "daily", whose settings the keywords can change.
    members     An index's history: symbol, start and end (the first day out). `size` names are
                drawn from it. Without it, `symbols` or `size`, all of `prices` is held.
    delistings  symbol, date and delisting_return.
    sectors     A mapping or a Series by symbol; or symbol, sector and optionally date.
    attributes  A row for each symbol, optionally dated, for the constraints `groups` and `scores`.
    factors     Monthly returns: RF for Sharpe ratios, and MKT-RF, SMB and HML for fama_french.
    benchmark   Levels to compare with, or the label of a column of `prices`.
    caps        symbol, date and market_cap or weight, for track="caps" and black_litterman.
    rates       Exchange rates for the setting base_currency: dates by pairs, such as EURUSD, which
                is dollars for one euro.
    currencies  The currency of each symbol and benchmark. By default, that in its table's column
                `currency`, or else that of its exchange.
    accept      Suspect returns to accept: True, or symbols and (symbol, month) pairs. Any other
                counts as 0, bars its name while it is in the window, and is warned of.
    cost        What net figures pay on the value traded. It changes no weight; `trading_cost` does.
    name        The title of the result.
    progress    Whether to count the months on standard error. By default a long run does.
    settings    Any setting of a strategy, such as model, window_years, size, seed, track or
                constraints.

    Raises `InvalidInput`, `Infeasible` or `SolverFailed`, naming the month if one is at fault.
    """
    require(within(cost := scalar(cost), 0, 0.5), "cost", cost, "a fraction, such as 0.001")
    first, last = read_month(start, "start", "start"), read_month(end, "end", "end")
    calendar = trading_calendar(read_settings(settings, preset).calendar)
    importer = Importer(calendar, calendar.date_at(datetime.now(UTC)))
    priced = read_prices(prices, "prices", importer)
    benchmarks, compared = _benchmarks(benchmark, priced, importer)
    names = choosing_names(settings, priced.series, members is not None)
    chosen = read_settings(settings | names | {"benchmark": compared}, preset)
    cautions = chosen.check(len(priced.series))
    if rates is not None and not chosen.base_currency:
        raise InvalidInput('rates needs a currency to convert into, such as base_currency="EUR".')
    if members is None and settings.get("index"):
        cautions.append(f"There are no members, so all of prices is taken to be {chosen.index}.")
    if isinstance(benchmark, str) and symbol_of(benchmark) in names.get("symbols", ()):
        cautions.append(
            f"The benchmark {benchmark} is a column of prices, and may be held. To prevent that, "
            "drop the column and pass it as the benchmark."
        )
    inputs = Inputs(
        chosen,
        importer,
        priced,
        None if members is None else importer.members(members),
        importer.delistings(delistings),
        read_attributes(attributes, sectors, chosen.constraints, priced.series, importer),
        importer.caps(caps),
        importer.factors(factors),
        benchmarks.series,
        read_accepted(accept),
        read_currencies(currencies, [priced, benchmarks], importer),
        read_rates(rates, importer),
    )
    months = months_to_try(inputs, first, last)
    market = inputs.snapshot(scope_of(chosen, months[0], months[-1]))
    _require_days(market, chosen)
    with threadpool_limits(1):  # as the commands have it, so that sums round alike
        decided = decide_months(months, market, chosen, may_start_late=first is None)
        decisions = list(with_progress(decided, months[-1], progress))
    record = record_of(
        title_of(chosen.model) if name is None else str(name), chosen, decisions, market
    )
    shown = {p.security for d in decisions for p in (*d.chosen, *d.tracked)}
    record = replace(record, daily_market=inputs.with_days(market, shown))
    result = Backtest(StrategyHistory(record, market, market), inputs, cost)
    cautions += [*importer.warnings, *inputs.warnings(decisions[0].month, months[-1])]
    for caution in dict.fromkeys([*cautions, *_about_suspects(result), *_about_months(decisions)]):
        warnings.warn(caution, stacklevel=2)
    return result


def _benchmarks(given: Any, prices: Prices, importer: Importer) -> tuple[Prices, str | None]:
    """Their levels, and the name of the one to compare with: the usual, or else the first."""
    is_table = not (given is None or isinstance(given, str))
    table = read_prices(given, "benchmark", importer) if is_table else prices
    wanted = table.labels if is_table else [] if given is None else [symbol_of(given)]
    names = {symbol.removeprefix("^"): symbol for symbol in wanted}
    levels = {name: table.series[s] for name, s in names.items() if s in table.series}
    units = {name: table.units[s] for name, s in names.items() if s in table.units}
    usual = Settings.benchmark
    compared = usual if usual in levels else next(iter(levels or names), None)
    if not levels and compared not in (None, usual):
        importer.warnings.append(f"The benchmark {given} is not among the prices.")
    return Prices({name: name for name in levels}, levels, True, units), compared


def _require_days(market: Snapshot, settings: Settings) -> None:
    if any(not days.known.any() for days in market.daily.values()):
        raise InvalidInput(
            f'The preset "daily" and return_horizon = "daily" need prices on consecutive sessions '
            f"of {settings.calendar}, and prices has none. Give daily prices, or leave those out."
        )


def _about_suspects(result: Backtest) -> Iterator[str]:
    if len(suspects := result.suspects):
        rows = suspects.to_numpy()
        cases = (f"{s} in {month} ({f'{r:+.0%}' if r else 'flat'})" for s, month, r, _ in rows)
        yield (
            f"Suspect returns count as 0, and bar their names while in the window: "
            f"{listing(cases, 5)}. See the result's `suspects`. Correct the prices, or pass "
            "accept=True or accept=[symbols] if they are true."
        )


def _about_months(decisions: list[Decision]) -> Iterator[str]:
    """One warning for each kind of note that asks for an action."""
    for code in _WARNED_OF:
        if found := [(d.month, n) for d in decisions for n in d.notes if n.code == code]:
            more = f" See the result's `notes` for {len(found) - 1} more." * (len(found) > 1)
            yield f"{found[0][0]}: {found[0][1].message}{more}"
