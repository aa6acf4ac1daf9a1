"""Merging newly imported daily prices with stored ones.

A split or a dividend moves all earlier prices by one factor, and a correction moves a few. So the
factor on which neighbouring days agree is the change of scale, and the rest is corrections.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from allocator.market.calendars.months import Month
from allocator.market.prices.breaks import DAYS_MOVE, looks_like_split
from allocator.market.prices.days import (
    COARSE,
    QUOTE,
    ROUNDING,
    UNCHANGED,
    Chain,
    Dates,
    Flags,
    Floats,
    Quotes,
    by_month,
    month_bounds,
    months_in,
    runs,
)
from allocator.market.prices.periods import Period
from allocator.market.prices.series import Series

_SAMPLE_DAYS = 5  # how many of the nearest shared days decide the scale
_NEARBY = np.timedelta64(14, "D")


@dataclass
class Overlay:
    """A shared day has both a given and a stored price. A seam is a step from one to the other."""

    given: Quotes
    stored: Quotes
    periods: Mapping[Month, Period]
    quoted: bool  # False for levels compounded from returns, in which no day is a correction
    split: float = 1.0  # the product of the splits on record since the first given day
    is_ambiguous: bool = field(default=False, init=False)  # no two shared days agreed on a scale

    @cached_property
    def months(self) -> dict[Month, Quotes]:
        """Each month that has a given day, whole, on the scale of its last given price."""
        merged = np.zeros(len(self._days), QUOTE)
        merged["day"], merged["raw"] = self._days, np.nan
        merged[np.searchsorted(self._days, self.stored["day"])] = self.stored
        rows, quoted = np.flatnonzero(self._is_given), ~np.isnan(self.given["raw"])
        merged["value"][rows] = self.given["value"]
        for name in ("raw", "currency"):
            merged[name][rows[quoted]] = self.given[name][quoted]
        levels, _ = self._joined
        for start, end in zip(*month_bounds(self._days), strict=True):
            given = self._is_given[start : end + 1]
            if given.any() and not given.all():
                last, kept = start + np.flatnonzero(given)[-1], start + np.flatnonzero(~given)
                scaled = levels[kept] * (merged["value"][last] / levels[last])
                old = merged["value"][kept]
                merged["value"][kept] = np.where(np.abs(old / scaled - 1) < UNCHANGED, old, scaled)
        touched = set(months_in(self.given["day"]))
        return {month: days for month, days in by_month(merged).items() if month in touched}

    @cached_property
    def growths(self) -> dict[Month, float]:
        """1 + each month's return by the merged days, where they reach the close before it."""
        levels, _ = self._joined
        steps = np.where(self._is_given, 1.0, self._stored_steps)
        return {
            month: levels[end] / levels[start - 1]
            for month, start, end in self._bounds
            if start
            and Month.of(self._days[start - 1].item()) == month - 1
            and not (np.isnan(steps[start]) and not self._is_given[start - 1])
        }

    @cached_property
    def settled(self) -> set[Month]:
        """The months whose return needs stored days, and whose seams all have a known scale."""
        _, seams = self._joined
        return {
            month
            for month, start, end in self._bounds
            if month in self.growths
            and not (self._is_given[start - 1] and self._is_given[end])
            and (known_scales := [known for row, known in seams.items() if start <= row <= end])
            and all(known_scales)
        }

    @cached_property
    def _joined(self) -> tuple[Floats, dict[int, bool]]:
        """One level through all the days; and for each seam's row, whether its scale was known."""
        given, chain = self._on_days(self.given["day"], self.given["value"]), self._levels
        steps = np.nan_to_num(self._stored_steps, nan=1.0)
        inside = np.flatnonzero(self._is_given[1:] & self._is_given[:-1]) + 1
        steps[inside] = given[inside] / given[inside - 1]
        seams = {}
        for first, end in runs(self._is_given):
            last = end - 1
            if first:
                scale, seams[first] = self._scale(first, last, first, first - 1)
                steps[first] = given[first] / scale / chain[first - 1]
            if end < len(steps):
                scale, seams[end] = self._scale(first, last, last, end)
                steps[end] = chain[end] * scale / given[last]
        return np.cumprod(steps, dtype=np.float64), seams

    def _scale(self, first: int, last: int, edge: int, outside: int) -> tuple[float, bool]:
        """The given prices over the stored level at one end of a run, and whether that is known."""
        shared, distances = self._shared, np.abs(self._days[self._shared] - self._days[edge])
        in_run = (first <= shared) & (shared <= last)
        near = in_run | ((distances <= _NEARBY) & self.quoted)
        if (uncorrected := near & (np.abs(self._raw_changes[shared] - 1) < ROUNDING)).any():
            near = uncorrected  # a day whose unadjusted close is as it was has not been corrected
        rows = shared[near][np.argsort(distances[near], kind="stable")[:_SAMPLE_DAYS]]
        if not len(rows):
            return self._unchanged[outside], False
        ratios = self._ratios[rows] / self._corrections[rows]
        if not self.quoted:
            return ratios[0], True
        agreeing = np.abs(ratios[:, None] / ratios - 1) < COARSE
        unchanged = np.abs(ratios / self._unchanged[rows] - 1) < UNCHANGED
        best = agreeing[agreeing.sum(axis=1).argmax()]
        if best.sum() > 1 or (uncorrected.any() or (self._corrections[rows] != 1).all()):
            exact = ratios[best & unchanged]
            return exact[0] if len(exact) else float(np.median(ratios[best])), True
        self.is_ambiguous |= len(rows) > 1
        if unchanged.any():
            return ratios[unchanged][0], True
        if in_run.sum() == last - first + 1:  # nothing but stored days, so they are corrections
            return self._unchanged[edge], True
        return ratios[0], False

    @cached_property
    def _chain(self) -> Chain:
        return Chain.stored(self.stored, self.periods)

    @cached_property
    def _days(self) -> Dates:
        return np.union1d(self._chain.days, self.given["day"])

    @cached_property
    def _bounds(self) -> list[tuple[Month, int, int]]:
        starts, ends = month_bounds(self._days)
        return list(zip(months_in(self._days), starts.tolist(), ends.tolist(), strict=True))

    @cached_property
    def _is_given(self) -> Flags:
        return ~np.isnan(self._on_days(self.given["day"], self.given["value"]))

    @cached_property
    def _shared(self) -> NDArray[np.intp]:
        return np.flatnonzero(~np.isnan(self._ratios))

    @cached_property
    def _stored_steps(self) -> Floats:
        return self._on_days(self._chain.days, self._chain.steps)

    @cached_property
    def _levels(self) -> Floats:
        return self._on_days(self._chain.days, self._chain.levels)

    @cached_property
    def _ratios(self) -> Floats:
        return self._on_days(self.given["day"], self.given["value"]) / self._levels

    @cached_property
    def _raw_changes(self) -> Floats:
        """The given unadjusted closes over the stored ones."""
        given, stored = (self._on_days(own["day"], own["raw"]) for own in (self.given, self.stored))
        return given / stored if self.quoted else np.full(len(given), np.nan)

    @cached_property
    def _corrections(self) -> Floats:
        """The changes in unadjusted closes, unless a vendor has adjusted them all for a split."""
        changes = self._raw_changes[~np.isnan(self._raw_changes)]
        is_uniform = len(changes) > 0 and changes.max() / changes.min() - 1 < COARSE
        if is_uniform and (len(changes) > _SAMPLE_DAYS or self._is_split(changes[0])):
            return np.ones(len(self._days))
        return np.nan_to_num(self._raw_changes, nan=1.0)

    def _is_split(self, change: float) -> bool:
        is_on_record = self.split != 1 and abs(change * self.split - 1) < COARSE
        return is_on_record or bool(looks_like_split(change, DAYS_MOVE))

    @cached_property
    def _unchanged(self) -> Floats:
        """The ratio that a price would have if it were given again as it is stored."""
        return self._on_days(self._chain.days, self._chain.prices) / self._levels

    def _on_days(self, days: Dates, values: Floats) -> Floats:
        spread = np.full(len(self._days), np.nan)
        spread[np.searchsorted(self._days, days)] = values
        return spread


def with_stored_returns(returns: Series, stored: Quotes, periods: Mapping[Month, Period]) -> Series:
    """Fill the gaps in imported daily returns with the stored returns of those days."""
    chain = Chain.stored(stored, periods)
    between = (returns.days[0] < chain.days) & (chain.days < returns.days[-1])
    kept = between & ~np.isnan(chain.steps) & ~np.isin(chain.days, returns.days)
    days = np.append(returns.days, chain.days[kept])
    order = np.argsort(days)
    return Series(days[order], np.append(returns.values, chain.steps[kept] - 1)[order])
