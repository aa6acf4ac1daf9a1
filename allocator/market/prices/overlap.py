"""Laying newly imported days over stored ones.

A split or a dividend moves all earlier prices by one factor, and a correction moves a few. So the
factor on which neighbouring days agree is the change of scale, and the rest is corrections.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from allocator.market.calendars.months import Month
from allocator.market.prices.breaks import is_split_ratio
from allocator.market.prices.days import (
    QUOTE,
    Chain,
    Floats,
    Quotes,
    by_month,
    month_bounds,
    months_in,
)
from allocator.market.prices.periods import Period
from allocator.market.prices.series import Series

_WITNESSES = 5  # the nearest shared days that are asked about the scale
_NEARBY = np.timedelta64(14, "D")
_AGREE = 0.005  # coarse prices alone can differ by nearly this much
_ROUNDING, _SAME = 1e-6, 1e-12
Rows = NDArray[np.intp]


@dataclass
class Overlay:
    given: Quotes
    stored: Quotes
    periods: Mapping[Month, Period]
    quoted: bool  # False for levels compounded from returns, in which no day is a correction
    is_thin: bool = field(default=False, init=False)  # two shared days disagreed, and no third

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
                merged["value"][kept] = np.where(np.abs(old / scaled - 1) < _SAME, old, scaled)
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
        """The months at whose seams the shared days decide, where the import alone cannot."""
        _, seams = self._joined
        return {
            month
            for month, start, end in self._bounds
            if month in self.growths
            and not (self._is_given[start - 1] and self._is_given[end])
            and (verdicts := [known for row, known in seams.items() if start <= row <= end])
            and all(verdicts)
        }

    @cached_property
    def _joined(self) -> tuple[Floats, dict[int, bool]]:
        """One level through all the days; and for each seam's row, whether its scale was known."""
        given, chain = self._on_days(self.given["day"], self.given["value"]), self._levels
        steps = np.nan_to_num(self._stored_steps, nan=1.0)
        inside = np.flatnonzero(self._is_given[1:] & self._is_given[:-1]) + 1
        steps[inside] = given[inside] / given[inside - 1]
        seams = {}
        for first, last in self._runs():
            if first:
                scale, seams[first] = self._scale(first, last, first, first - 1)
                steps[first] = given[first] / scale / chain[first - 1]
            if last + 1 < len(steps):
                scale, seams[last + 1] = self._scale(first, last, last, last + 1)
                steps[last + 1] = chain[last + 1] * scale / given[last]
        return np.cumprod(steps, dtype=np.float64), seams

    def _runs(self) -> Iterator[tuple[int, int]]:
        """The first and last row of each unbroken run of given days."""
        edges = np.flatnonzero(np.diff(self._is_given, prepend=False, append=False)).tolist()
        return zip(edges[::2], (end - 1 for end in edges[1::2]), strict=True)

    def _scale(self, first: int, last: int, edge: int, outside: int) -> tuple[float, bool]:
        """The given prices over the stored level at one end of a run, and whether that is known."""
        shared, distances = self._shared, np.abs(self._days[self._shared] - self._days[edge])
        in_run = (first <= shared) & (shared <= last)
        near = in_run | ((distances <= _NEARBY) & self.quoted)
        if (vouched := near & (np.abs(self._raw_changes[shared] - 1) < _ROUNDING)).any():
            near = vouched  # a day whose unadjusted close is as it was has not been corrected
        rows = shared[near][np.argsort(distances[near], kind="stable")[:_WITNESSES]]
        if not len(rows):
            return self._unchanged[outside], False
        ratios = self._ratios[rows] / self._corrections[rows]
        if not self.quoted:
            return ratios[0], True
        agreeing = np.abs(ratios[:, None] / ratios - 1) < _AGREE
        unchanged = np.abs(ratios / self._unchanged[rows] - 1) < _SAME
        best = agreeing[agreeing.sum(axis=1).argmax()]
        if best.sum() > 1 or (vouched.any() or (self._corrections[rows] != 1).all()):
            exact = ratios[best & unchanged]
            return exact[0] if len(exact) else float(np.median(ratios[best])), True
        self.is_thin |= len(rows) > 1
        if unchanged.any():
            return ratios[unchanged][0], True
        if in_run.sum() == last - first + 1:  # nothing but stored days, so they are corrections
            return self._unchanged[edge], True
        return ratios[0], False

    @cached_property
    def _chain(self) -> Chain:
        return Chain.stored(self.stored, self.periods)

    @cached_property
    def _days(self) -> NDArray[np.datetime64]:
        return np.union1d(self._chain.days, self.given["day"])

    @cached_property
    def _bounds(self) -> list[tuple[Month, int, int]]:
        starts, ends = month_bounds(self._days)
        return list(zip(months_in(self._days), starts.tolist(), ends.tolist(), strict=True))

    @cached_property
    def _is_given(self) -> NDArray[np.bool_]:
        return ~np.isnan(self._on_days(self.given["day"], self.given["value"]))

    @cached_property
    def _shared(self) -> Rows:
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
        """Those changes, unless they are a split, for which some vendors adjust a plain close."""
        changes = self._raw_changes[~np.isnan(self._raw_changes)]
        is_uniform = len(changes) > 0 and changes.max() / changes.min() - 1 < _AGREE
        if is_uniform and (len(changes) > _WITNESSES or is_split_ratio(changes[0])):
            return np.ones(len(self._days))
        return np.nan_to_num(self._raw_changes, nan=1.0)

    @cached_property
    def _unchanged(self) -> Floats:
        """The ratio that a price would have if it were given again as it is stored."""
        return self._on_days(self._chain.days, self._chain.prices) / self._levels

    def _on_days(self, days: NDArray[np.datetime64], values: Floats) -> Floats:
        spread = np.full(len(self._days), np.nan)
        spread[np.searchsorted(self._days, days)] = values
        return spread


def with_stored_returns(returns: Series, stored: Quotes, periods: Mapping[Month, Period]) -> Series:
    """Daily returns, with the stored ones on the days between them that they leave out."""
    chain = Chain.stored(stored, periods)
    between = (returns.days[0] < chain.days) & (chain.days < returns.days[-1])
    kept = between & ~np.isnan(chain.steps) & ~np.isin(chain.days, returns.days)
    days = np.append(returns.days, chain.days[kept])
    order = np.argsort(days)
    return Series(days[order], np.append(returns.values, chain.steps[kept] - 1)[order])
