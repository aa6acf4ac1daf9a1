"""Constraints laid over one month's names: what they allow, what breaks them, and what binds."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from allocator.errors import listing
from allocator.model.interface import Array, Note, Window
from allocator.model.limits.bands import Band, attribute_bands, return_band
from allocator.model.limits.constraints import DEFAULT, Constraints

TOLERANCE = 1e-8  # what a published portfolio may miss a constraint by
STRICT = TOLERANCE / 2  # what a model may miss it by, which leaves room to round the weights
ROUNDING = 1e-11
_TOUCHING = 1e-6
_NOTHING = 5e-13  # a weight that rounds to 0


class LinearLimit(NamedTuple):
    """least ≤ coefficients·w ≤ most."""

    coefficients: Array
    least: float
    most: float


class Gauge(NamedTuple):
    """A quantity beside its limits, in the user's terms."""

    code: str
    subject: str
    value: float
    least: float
    most: float
    scale: float = 1.0  # of the tolerances


@dataclass(frozen=True)
class Mandate:
    names: tuple[str, ...]
    lower: Array
    upper: Array
    bands: tuple[Band, ...]  # groups and scores, which never give way
    min_return: Band | None
    max_gross: float  # infinite where there is no cap
    max_turnover: float
    max_names: float
    min_position: float
    drifted: Array  # zeros at inception, when neither cap nor cost applies
    forced_sales: float
    trading_cost: float
    may_relax: bool
    exact_release: bool = False  # see `allocate`

    @classmethod
    def of(
        cls,
        window: Window,
        constraints: Constraints,
        trading_cost: float = 0.0,
        on_infeasible: str = "block",
        returns: Array | None = None,  # the rows behind `min_return`
        periods: int = 1,  # over how many of them it is stated
    ) -> Self:
        lower, upper = (np.full(len(window.names), float(x)) for x in constraints.bounds(DEFAULT))
        named, excluded = constraints.named, set(constraints.exclude)
        for column, name in enumerate(window.names if named or excluded else ()):
            if name in named or name in excluded:
                bounds = (0, 0) if name in excluded else constraints.bounds(name)
                lower[column], upper[column] = bounds
        cap, inception, floor = constraints.max_turnover, window.drifted is None, None
        if returns is not None and constraints.min_return is not None:
            floor = return_band(returns.mean(axis=0), constraints.min_return, periods)
        return cls(
            names=window.names,
            lower=lower,
            upper=upper,
            bands=tuple(attribute_bands(window, constraints)),
            min_return=floor,
            max_gross=constraints.max_gross or math.inf,
            max_turnover=math.inf if inception or cap is None else cap,
            max_names=constraints.max_names or math.inf,
            min_position=constraints.min_position or 0.0,
            drifted=np.zeros_like(lower) if window.drifted is None else window.drifted,
            forced_sales=window.forced_sales,
            trading_cost=0.0 if inception else trading_cost,
            may_relax=on_infeasible == "relax",
        )

    @cached_property
    def has_bounds(self) -> bool:
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    @property
    def all_bands(self) -> tuple[Band, ...]:
        return (*self.bands, self.min_return) if self.min_return else self.bands

    @property
    def linear_limits(self) -> list[LinearLimit]:
        return [LinearLimit(band.coefficients, band.least, band.most) for band in self.all_bands]

    @cached_property
    def disjoint(self) -> list[Band]:
        """The first attribute's groups. They share no name, which gives closed forms."""
        return [b for b in self.bands if b.partition and b.partition == self.bands[0].partition]

    @property
    def has_overlaps(self) -> bool:
        """If so, the closed forms see only some of the limits."""
        return len(self.disjoint) < len(self.all_bands)

    @property
    def required(self) -> np.ndarray:
        """The names whose bounds keep them from 0."""
        return (self.lower > 0) | (self.upper < 0)

    @property
    def is_convex(self) -> bool:
        return self.max_names >= len(self.names) and not self.min_position

    @property
    def is_free(self) -> bool:
        """Whether nothing convex but the budget restrains the weights."""
        capped = min(self.max_gross, self.max_turnover) < math.inf
        return not (self.trading_cost or capped or self.all_bands or self.has_bounds)

    def among(self, columns: np.ndarray) -> Self:
        """For these names alone. The others are sold."""

        def narrowed(band: Band) -> Band:
            return band._replace(coefficients=band.coefficients[columns])

        return replace(
            self,
            names=tuple(self.names[column] for column in columns),
            lower=self.lower[columns],
            upper=self.upper[columns],
            bands=tuple(map(narrowed, self.bands)),
            min_return=self.min_return and narrowed(self.min_return),
            drifted=self.drifted[columns],
            forced_sales=self.forced_sales + float(np.abs(np.delete(self.drifted, columns)).sum()),
        )

    def eased(self, notes: Iterable[Note]) -> Self:
        """With the limits that these notes relax as they were applied."""
        applied = {
            n.code: n.applied for n in notes if n.kind == "relaxed" and n.applied is not None
        }
        floor = self.min_return
        if floor and "min_return" in applied:
            floor = floor.from_least(applied["min_return"])
        cap = applied.get("max_turnover", self.max_turnover)
        return replace(self, max_turnover=cap, min_return=floor) if applied else self

    def least_turnover(self) -> float:
        """What the bounds, the disjoint groups and the budget force."""
        return self.distance_from(self.drifted) + self.forced_sales

    def turnover(self, weights: Array) -> float:
        return float(np.abs(weights - self.drifted).sum()) + self.forced_sales

    def admits(self, optimum: Array) -> bool:
        """Whether an optimum found without these limits and costs is also optimal with them."""
        in_bounds = (self.lower <= optimum).all() and (optimum <= self.upper).all()
        return bool(in_bounds) and not self.trading_cost and not self.violations(optimum, ROUNDING)

    def violations(self, weights: Array, tolerance: float = TOLERANCE) -> list[str]:
        if not np.isfinite(weights).all():
            return [f"The weights of {self._named(~np.isfinite(weights))} are not finite."]
        outside = (weights < self.lower - tolerance) | (weights > self.upper + tolerance)
        gauges = [
            Gauge("", f"The weight of {self.names[i]}", weights[i], self.lower[i], self.upper[i])
            for i in np.flatnonzero(outside)
        ]
        gauges += [Gauge("", "The sum of the weights", weights.sum(), 1, 1), *self._gauges(weights)]
        broken = []
        for _, subject, value, least, most, scale in gauges:
            if value < least - tolerance * scale:
                broken.append(f"{subject} is {value:.10g}, below {least:.10g}.")
            elif value > most + tolerance * scale:
                broken.append(f"{subject} is {value:.10g}, above {most:.10g}.")
        return broken

    def binding(self, weights: Array) -> Iterator[Note]:
        movable = self.lower < self.upper
        bounds = {"min_weight": self.lower, "max_weight": self.upper} if self.has_bounds else {}
        for code, bound in bounds.items():
            if (held := movable & (np.abs(weights - bound) <= _TOUCHING)).any():
                limit = float(bound[held][0]) if np.ptp(bound[held]) == 0 else None
                if code == "min_weight" and limit == 0:
                    code = "long_only"
                message = f"{code} binds on {held.sum()} of the names: {self._named(held)}."
                yield Note("binding", code, message, limit, limit)
        for code, subject, value, least, most, scale in self._gauges(weights):
            limit = least if value - least < most - value else most
            if abs(value - limit) <= _TOUCHING * scale:
                message = f"{subject} is at its limit of {limit:.6g}."
                yield Note("binding", code, message, limit, value)

    def distance_from(self, origin: Array) -> float:
        """The least Σ|w − origin| under the bounds, the disjoint groups and the budget.

        Names, then groups, then the total are moved into range. No move undoes an earlier one,
        since what was moved rests on a limit, so the lengths add up.
        """
        clipped = np.clip(origin, self.lower, self.upper)
        total, moved = self.within_groups(clipped)
        return float(np.abs(clipped - origin).sum()) + moved + abs(1 - total)

    def within_groups(self, weights: Array) -> tuple[float, float]:
        """The total weight once each disjoint group's is clipped, and how much that moved."""
        rest, total, moved = np.ones(len(weights), dtype=bool), 0.0, 0.0
        for group in self.disjoint:
            held = float(weights[members := group.members].sum())
            allowed = min(max(held, group.least), group.most)
            total, rest = total + allowed, rest & ~members
            moved += abs(allowed - held) if allowed != held else 0  # both may be infinite
        return total + float(weights[rest].sum()), moved

    def _gauges(self, weights: Array) -> Iterator[Gauge]:
        for band in self.all_bands:
            levels = float(band.coefficients.dot(weights)), band.least, band.most
            value, least, most = map(band.stated, levels)
            yield Gauge(band.code, band.subject, value, least, most, band.scale * band.periods)
        if self.max_gross < math.inf:
            gross = float(np.abs(weights).sum())
            yield Gauge("max_gross", "Gross exposure", gross, -math.inf, self.max_gross)
        if self.max_turnover < math.inf:
            turnover = self.turnover(weights)
            yield Gauge("max_turnover", "Turnover", turnover, -math.inf, self.max_turnover)
        if self.max_names < math.inf:
            count = int(np.sum(np.abs(weights) > _NOTHING))
            yield Gauge("max_names", "The number of names", count, -math.inf, self.max_names)
        if self.min_position:
            sizes = np.where(np.abs(weights) > _NOTHING, np.abs(weights), math.inf)
            subject = f"The smallest position ({self.names[sizes.argmin()]})"
            yield Gauge("min_position", subject, float(sizes.min()), self.min_position, math.inf)

    def _named(self, chosen: np.ndarray) -> str:
        return listing(self.names[column] for column in np.flatnonzero(chosen))
