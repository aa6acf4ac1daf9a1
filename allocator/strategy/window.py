"""What a model is shown of the market: the window, and whatever else its catalog entry asks for."""

import math
from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from allocator.market.calendars.months import Month
from allocator.market.snapshot import Scope, Snapshot
from allocator.model.catalog import MODELS
from allocator.model.interface import Array, Market, Window
from allocator.model.limits.constraints import DEFAULT
from allocator.strategy.candidates import meant_by
from allocator.strategy.drift import Opening
from allocator.strategy.settings import Settings
from allocator.strategy.universe import Universe


def scope_of(settings: Settings, first: Month, last: Month) -> Scope:
    """What deciding the months from `first` to `last` reads."""
    return Scope(
        first - settings.window_months - bool(settings.base_currency),  # for the first rate
        last,
        indexes=frozenset(() if settings.symbols else (settings.index,)),
        symbols=frozenset(settings.names),
        extras=MODELS[settings.model].needs | ({"caps"} if settings.track == "caps" else set()),
        calendars=frozenset(filter(None, [settings.daily_calendar])),
        attributes=frozenset(settings.constraints.attributes),
        base_currency=settings.base_currency,
    )


def window_of(market: Snapshot, settings: Settings, universe: Universe, start: Opening) -> Window:
    securities, before, tracked = universe.columns, start.weights or {}, universe.tracked
    needs, chosen = MODELS[settings.model].needs, len(universe.securities)
    symbols = (
        *universe.symbols,
        *(market.symbol(s, universe.trade_date) for s in securities[chosen:]),
    )
    names = dict(zip(symbols, securities, strict=True))
    drifted = widened([before.get(security, 0.0) for security in universe.securities], universe)
    extras = {need: _extra(need, market, settings, universe, start) for need in needs}
    return Window(
        symbols,
        market.window(universe.month, settings.window_months, securities),
        drifted=drifted if before else None,
        forced_sales=math.fsum(abs(before.get(security, 0)) for security in universe.exits),
        attributes=attributes_of(market, settings, names, universe.trade_date),
        daily=_days(market, settings, universe.month, securities),
        tracked=np.array([tracked.get(s, 0.0) for s in securities]) if tracked else None,
        barred=np.arange(len(securities)) >= chosen if tracked else None,
        **extras,
    )


def widened(weights: Sequence[float] | Array, universe: Universe) -> Array:
    """The weights of the chosen names, with a 0 for each name that is only tracked."""
    return np.append(weights, np.zeros(len(universe.columns) - len(weights)))


def attributes_of(
    market: Snapshot, settings: Settings, securities: Mapping[str, int], day: date
) -> dict[str, dict[str, str]]:
    """The attributes that the constraints limit, as they stood on the day."""
    return {
        key: {name: x for name, s in securities.items() if (x := market.attribute(key, s, day))}
        for key in settings.constraints.attributes
    }


def under_todays_tickers(
    settings: Settings,
    market: Snapshot,
    securities: Container[int],
    day: date,
    left_out: tuple[str, ...] = (),
) -> Settings:
    """The settings for a model: a bound on a name follows it through a change of ticker."""

    def renamed(bounds: float | Mapping[str, float] | None) -> float | Mapping[str, float] | None:
        if not isinstance(bounds, Mapping):
            return bounds
        holders = {name: meant_by(name, market, settings) for name in bounds if name != DEFAULT}
        return {
            market.symbol(holder, day): bounds[name]
            for name, holder in holders.items()
            if holder is not None and holder in securities
        } | ({DEFAULT: bounds[DEFAULT]} if DEFAULT in bounds else {})

    limits = settings.constraints
    if not (limits.named or limits.exclude or left_out):
        return settings
    least, most = renamed(limits.min_weight), renamed(limits.max_weight)
    return replace(
        settings, constraints=replace(limits, min_weight=least, max_weight=most, exclude=left_out)
    )


def _extra(
    need: str, market: Snapshot, settings: Settings, universe: Universe, start: Opening
) -> Any:
    """The value of one of the window's optional fields."""
    rows, day = market.before(universe.month, settings.window_months), universe.trade_date
    match need:
        case "factors" | "benchmarks":
            return {name: series[rows] for name, series in getattr(market, need).items()}
        case "market":
            return _whole_market(market, settings, universe)
        case "months_into_year":
            return day.month - 1
        case "growth_this_year":
            return start.growth_this_year
    raise LookupError(need)


def _whole_market(market: Snapshot, settings: Settings, universe: Universe) -> Market:
    members = market.in_order(universe.eligible)
    place = {security: column for column, security in enumerate(members)}
    return Market(
        market.window(universe.month, settings.window_months, members),
        market.sizes(members, universe.month),
        np.array([place.get(security, 0) for security in universe.columns]),
        _days(market, settings, universe.month, members),
    )


def _days(
    market: Snapshot, settings: Settings, month: Month, securities: list[int]
) -> Array | None:
    calendar = settings.daily_calendar
    return market.window(month, settings.window_months, securities, calendar) if calendar else None
