"""One security's returns and prices, and what an import does to them."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from allocator.market.calendars.months import Month
from allocator.market.prices import breaks
from allocator.market.prices.actions import Action, Kind, carry
from allocator.market.prices.days import (
    QUOTE,
    Quotes,
    begun_with,
    by_month,
    joined,
    month_bounds,
)
from allocator.market.prices.linking import Linker, Price, corrected, supersedes
from allocator.market.prices.overlap import Overlay, with_stored_returns
from allocator.market.prices.periods import Period, screen
from allocator.market.prices.redating import across_closures, redate
from allocator.market.prices.series import Clock, Series, compound, months_with_holes
from allocator.market.prices.suspicions import Code, Suspicion

_NOISE = 1e-4  # a month and its days may differ by this much, which falls on its first day
_SPLICED = "Joined to the stored prices with no day in common, so a dividend may be lost"
_RESCALED = (
    "The first month's close differs from the stored one and was read as rescaled. "
    "If it is a correction, import from a month earlier"
)
_AMBIGUOUS_OVERLAP = (
    "The few days that overlap differ from the stored ones and were read as corrections. "
    "If they were rescaled, import from a month earlier"
)
_MISSING_DAYS = Suspicion(Code.MISSING_DAYS, "daily returns are missing from the month")
_MOVED = "A month was restated without its days, so the difference falls on its last day"


@dataclass
class PriceHistory:
    periods: dict[Month, Period] = field(default_factory=dict)
    prices: dict[date, Price] = field(default_factory=dict)  # each month's first and last
    days: dict[Month, Quotes] = field(default_factory=dict)
    actions: dict[tuple[date, Kind], Action] = field(default_factory=dict)
    plain: set[Month] = field(default_factory=set)  # from closes not marked as adjusted

    def conform_days(self, growths: Mapping[Month, float | None]) -> Iterator[Month]:
        """Make each month's daily prices compound to its return. `growths` is what they give now.

        Yields the months whose last price had to move.
        """
        moved: dict[Month, float] = {}
        for month in sorted(growths.keys() & self.days.keys()):
            days, period, growth = self.days[month], self.periods.get(month), growths[month]
            is_short = period is None or days["day"][-1].item() < period.day
            if period is None or period.total_return is None or not growth:
                if is_short:
                    del self.days[month]
                continue
            factor = (1 + period.total_return) / growth
            # A corrected close changes the next month too, but by its first day.
            explained = min(abs(factor - 1), abs(factor * moved.get(month - 1, 1) - 1)) < _NOISE
            if factor > 0 and (is_short or not explained):
                last = self._quote(period.day, days["value"][-1] * factor)
                self.days[month] = np.append(days[days["day"] < last["day"]], last)
                if not is_short:
                    moved[month] = factor
                    yield month

    def _quote(self, day: date, value: float) -> Quotes:
        price = self.prices.get(day, Price(None, None, 0))
        return np.array([(day, value, price.raw or math.nan, price.currency or "")], QUOTE)


@dataclass
class Update:
    """One import's rows for one security. Call one of the `add` methods."""

    history: PriceHistory
    clock: Clock
    version: int
    days_only: bool = False  # for rows that were imported before days were kept
    is_superseded: bool = False  # with `days_only`: keep the days that a later file has given
    changed: list[Month] = field(default_factory=list)
    warnings: list[tuple[str, Month | None]] = field(default_factory=list)

    def add_prices(self, quotes: Quotes, adjusted: bool, seams: np.ndarray) -> None:
        """`seams` flags the steps from one file to the next."""
        suspicions = breaks.in_prices(quotes, adjusted, seams)
        if np.isnan(quotes["raw"]).all():  # a unit is kept only for unadjusted closes
            quotes["currency"] = b""
        awaited = any(map(_awaits_adjusted_prices, self.history.periods.values()))
        if adjusted and awaited and not self.days_only:
            self._clear_suspected_splits(_own_growths(_series(quotes)), suspicions)
        self._add_levels(quotes, suspicions, quoted=True)

    def add_daily_returns(self, quotes: Quotes) -> None:
        returns, history = _series(quotes), self.history
        if history.days:
            returns = with_stored_returns(returns, joined(history.days), history.periods)
        levels = compound(returns, self.clock.calendar)
        compounded = np.zeros(len(levels.days), QUOTE)
        compounded["day"], compounded["raw"] = levels.days, np.nan
        compounded[np.searchsorted(levels.days, quotes["day"])] = quotes
        compounded["value"] = levels.values
        holes = months_with_holes(returns.days, self.clock.calendar)
        self._add_levels(compounded, dict.fromkeys(holes, _MISSING_DAYS), quoted=False)

    def add_monthly_returns(self, quotes: Quotes) -> None:
        quotes = across_closures(quotes, self.clock, value=0)
        returns = _series(quotes)
        self._redate(returns, is_daily=False)
        periods = {
            Month.of(day): self.clock.period(day)._replace(total_return=_unless_nan(value))
            for day, value in returns.at(returns.month_ends)
        }
        closes = quotes[returns.month_ends].copy()
        closes["value"] = np.nan
        self._apply(periods, {}, closes, {})

    def _clear_suspected_splits(
        self, growths: Mapping[Month, float | None], suspicions: breaks.Suspicions
    ) -> None:
        """Clear a suspected split if adjusted prices show the same return."""
        periods, stored = self.history.periods, _growths(self.history.periods)
        confirmed = {
            month: periods[month].with_suspicion(None)
            for month in growths.keys() & periods.keys() - suspicions.keys()
            if _awaits_adjusted_prices(periods[month])
            and math.isclose(growths[month] or 0, stored[month] or 0, rel_tol=_NOISE)
        }
        self.history.periods = screen(periods, confirmed)

    def _add_levels(self, quotes: Quotes, suspicions: breaks.Suspicions, quoted: bool) -> None:
        quotes = across_closures(quotes, self.clock)
        history, series = self.history, _series(quotes)
        self._redate(series, is_daily := self._is_daily(series))
        raw = Series(series.days, np.ascontiguousarray(quotes["raw"]))
        split = carry(1, history.actions.values(), series.days[0].item(), self.clock.today).quantity
        linker = Linker(series, raw, history.periods, history.prices, self.clock, quoted, split)
        periods = linker.periods()
        months: dict[Month, Quotes] = {}
        growths: dict[Month, float | None] = {}
        settled: set[Month] = set()
        if is_daily and history.days:
            overlay = Overlay(quotes, joined(history.days), history.periods, quoted, split)
            months, settled, growths = overlay.months, overlay.settled, dict(overlay.growths)
            for month in sorted(settled):
                periods[month] = self._settled(month, overlay, periods)
            self.warnings += [(_AMBIGUOUS_OVERLAP, None)] * overlay.is_ambiguous
        elif is_daily:
            months, growths = by_month(quotes), _own_growths(series)
        self.warnings += [(_SPLICED, month) for month in linker.spliced if month not in settled]
        if not settled and linker.is_first_close_ambiguous():
            self.warnings.append((_RESCALED, None))
        for month in suspicions.keys() & periods.keys():
            if periods[month].total_return is not None:
                periods[month] = periods[month].with_suspicion(suspicions[month])
        whole = joined(months) if months and history.days else quotes
        edges = whole.take(np.union1d(*month_bounds(whole["day"])))
        kept = {m: days for m, days in months.items() if self._is_worth_keeping(m, days)}
        self._apply(periods, kept, edges, {m: growths.get(m) for m in {*kept, *settled}})

    def _apply(
        self,
        periods: dict[Month, Period],
        days: dict[Month, Quotes],
        edges: Quotes,
        growths: dict[Month, float | None],
    ) -> None:
        """Change the history. `growths` is what the days of each changed month compound to."""
        history, old = self.history, self.history.periods
        if self.days_only:
            self.warnings.clear()
            days = {m: own for m, own in days.items() if self._fits(m, own)}
            if self.is_superseded:
                days |= {m: begun_with(days[m], history.days[m]) for m in {*days} & {*history.days}}
                growths = {m: growth for m, growth in growths.items() if m not in history.days}
        else:
            changes = {m: p for m, p in periods.items() if supersedes(p, old.get(m))}
            history.periods, self.changed = screen(old, changes), list(changes)
            self._keep_prices(edges)
        history.days |= days
        before = _growths({month: old[month] for month in self.changed if month in old})
        # Nearly always, a month and its days came from the same rows, and agree.
        fresh = _growths({month: history.periods[month] for month in self.changed if month in days})
        to_check = {m: g for m, g in (before | growths).items() if not g or g != fresh.get(m)}
        self.warnings += [(_MOVED, month) for month in history.conform_days(to_check)]

    def _redate(self, series: Series, is_daily: bool) -> None:
        if is_daily or not self.days_only:  # monthly rows that are known already change nothing
            history = self.history
            redate(history.periods, history.prices, history.days, series, self.clock.calendar)

    def _fits(self, month: Month, days: Quotes) -> bool:
        period = self.history.periods.get(month)
        return period is not None and self.clock.period(days["day"][-1].item()).day <= period.day

    def _is_daily(self, series: Series) -> bool:
        """False for one row a month. A few scattered days count as daily corrections."""
        ends = series.days[series.month_ends].tolist()
        if len(series.days) == 1 or len(series.days) > 1.25 * len(ends):
            return True
        return 2 * sum(self.clock.period(day).is_close for day in ends) <= len(ends)

    def _is_worth_keeping(self, month: Month, days: Quotes) -> bool:
        """False for a month with only its last price, which adds nothing to its return."""
        calendar = self.clock.calendar
        if len(days) > 1 or month in calendar.closed_months:
            return True
        return bool(days["day"][0].item() < calendar.last_session(month))

    def _settled(self, month: Month, overlay: Overlay, linked: dict[Month, Period]) -> Period:
        """The period of a month whose return follows from its merged days."""
        days, growth = overlay.months.get(month), overlay.growths[month]
        old, before = self.history.periods.get(month), linked.get(month - 1)
        before = before or self.history.periods.get(month - 1)
        last = self.clock.period(days["day"][-1].item()) if days is not None else old
        assert last is not None
        if (old and old.day > last.day) or not (before and before.is_close):
            return linked.get(month) or old or last
        period = Period(last.day, growth - 1, last.is_close)
        if old is None or old.total_return is None:
            return period
        if old.day == period.day:
            period = corrected(old, growth / (1 + old.total_return or math.nan), period.is_close)
        return period.with_suspicion(period.suspicion or old.lasting_suspicion)

    def _keep_prices(self, edges: Quotes) -> None:
        """Keep each month's first and last price: the days that later imports link by."""
        prices, unknown = self.history.prices, Price(None, None, self.version)
        for day, value, raw, unit in edges.tolist():
            session = self.clock.period(day).day
            old = prices.get(session, unknown)
            price, raw_close = _unless_nan(value) or old.adjusted, _unless_nan(raw) or old.raw
            vintage = old.vintage if price == old.adjusted else self.version
            currency = unit.decode() if unit and _unless_nan(raw) else None
            if price or raw_close:
                kept = old.currency if raw_close == old.raw else None
                prices[session] = Price(price, raw_close, vintage, currency or kept)


def _awaits_adjusted_prices(period: Period) -> bool:
    suspicion = period.suspicion if period.status == "suspect" else None
    return suspicion is not None and suspicion.code.is_cleared_by_adjusted_prices


def _series(quotes: Quotes) -> Series:
    return Series(np.ascontiguousarray(quotes["day"]), np.ascontiguousarray(quotes["value"]))


def _growths(periods: Mapping[Month, Period]) -> dict[Month, float | None]:
    return {m: None if p.total_return is None else 1 + p.total_return for m, p in periods.items()}


def _own_growths(series: Series) -> dict[Month, float | None]:
    ends = {Month.of(day): price for day, price in series.at(series.month_ends)}
    # Subtracting 1 and adding it back rounds exactly as a stored return does.
    return {m: 1 + (price / ends[m - 1] - 1) for m, price in ends.items() if m - 1 in ends}


def _unless_nan(value: float) -> float | None:
    return None if math.isnan(value) else value
