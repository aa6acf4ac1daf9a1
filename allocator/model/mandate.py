"""Constraints laid over one month's names: what they allow, what breaks them, and what binds."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from allocator.errors import Blocked, Infeasible, listing
from allocator.model.constraints import DEFAULT, Constraints
from allocator.model.interface import Array, Note, Window

TOLERANCE = 1e-8  # what a published portfolio may miss a constraint by
STRICT = TOLERANCE / 2  # what a model may miss it by, which leaves room to round the weights
ROUNDING = 1e-11
_TOUCHING = 1e-6


class Sector(NamedTuple):
    name: str
    members: np.ndarray  # one flag a name
    least: float
    most: float


class LinearLimit(NamedTuple):
    """least ≤ coefficients·w ≤ most."""

    coefficients: Array
    least: float
    most: float


class Gauge(NamedTuple):
    """A portfolio-wide quantity beside its limits."""

    code: str
    subject: str
    value: float
    least: float
    most: float


@dataclass(frozen=True)
class Mandate:
    names: tuple[str, ...]
    lower: Array
    upper: Array
    sectors: tuple[Sector, ...]
    max_gross: float  # infinite where there is no cap
    max_turnover: float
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
    ) -> Self:
        lower, upper = (np.full(len(window.names), float(x)) for x in constraints.bounds(DEFAULT))
        named, excluded = constraints.named, set(constraints.exclude)
        for column, name in enumerate(window.names if named or excluded else ()):
            if name in named or name in excluded:
                bounds = (0, 0) if name in excluded else constraints.bounds(name)
                lower[column], upper[column] = bounds
        cap, inception = constraints.max_turnover, window.drifted is None
        return cls(
            names=window.names,
            lower=lower,
            upper=upper,
            sectors=_sectors(window, constraints),
            max_gross=constraints.max_gross or math.inf,
            max_turnover=math.inf if inception or cap is None else cap,
            drifted=np.zeros_like(lower) if window.drifted is None else window.drifted,
            forced_sales=window.forced_sales,
            trading_cost=0.0 if inception else trading_cost,
            may_relax=on_infeasible == "relax",
        )

    @cached_property
    def has_bounds(self) -> bool:
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    @property
    def linear_limits(self) -> list[LinearLimit]:
        return [LinearLimit(members * 1.0, least, most) for _, members, least, most in self.sectors]

    @property
    def is_free(self) -> bool:
        """Whether nothing but the budget restrains the weights."""
        capped = min(self.max_gross, self.max_turnover) < math.inf
        return not (self.trading_cost or capped or self.sectors or self.has_bounds)

    def least_turnover(self) -> float:
        """What the bounds, the sector bounds and the budget force."""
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
        for _, subject, value, least, most in gauges:
            if value < least - tolerance:
                broken.append(f"{subject} is {value:.10g}, below {least:.10g}.")
            elif value > most + tolerance:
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
        for code, subject, value, least, most in self._gauges(weights):
            limit = least if value - least < most - value else most
            if abs(value - limit) <= _TOUCHING:
                message = f"{subject} is at its limit of {limit:.6g}."
                yield Note("binding", code, message, limit, value)

    def require_consistent(self) -> None:
        """Refuse bounds, sector bounds and a gross cap that no portfolio meets together."""
        if not self.has_bounds and not self.sectors:
            return
        least, most = self.lower.sum(), self.upper.sum()
        _require_room(least, most, f"min_weight and max_weight on {len(self.names)} names")
        for name, members, floor, cap in self.sectors:
            low, high = self.lower[members].sum(), self.upper[members].sum()
            if low > cap + ROUNDING or high < floor - ROUNDING:
                raise Infeasible(
                    f"Sector {name} must hold {floor:g} to {cap:g}, but its {members.sum()} names "
                    f"can hold {low:g} to {high:g}: widen its bounds or theirs."
                )
        _require_room(
            self.within_sectors(self.lower)[0],
            self.within_sectors(self.upper)[0],
            "the bounds on sectors and names",
        )
        if (gross := self.distance_from(np.zeros_like(self.lower))) > self.max_gross + ROUNDING:
            raise Infeasible(
                f"The bounds on sectors and names need a gross exposure of {gross:g}, above "
                f"max_gross = {self.max_gross:g}: raise it, or force fewer short positions."
            )

    def distance_from(self, origin: Array) -> float:
        """The least Σ|w − origin| under the bounds, the sector bounds and the budget.

        Names, then sectors, then the total are moved into range. No move undoes an earlier one,
        since what was moved rests on a limit, so the lengths add up.
        """
        clipped = np.clip(origin, self.lower, self.upper)
        total, moved = self.within_sectors(clipped)
        return float(np.abs(clipped - origin).sum()) + moved + abs(1 - total)

    def within_sectors(self, weights: Array) -> tuple[float, float]:
        """The total weight once each sector's is clipped to its bounds, and how much that moved."""
        rest, total, moved = np.ones(len(weights), dtype=bool), 0.0, 0.0
        for _, members, least, most in self.sectors:
            held = float(weights[members].sum())
            allowed = min(max(held, least), most)
            total, moved, rest = total + allowed, moved + abs(allowed - held), rest & ~members
        return total + float(weights[rest].sum()), moved

    def _gauges(self, weights: Array) -> Iterator[Gauge]:
        for name, members, least, most in self.sectors:
            yield Gauge("sectors", f"Sector {name}", float(weights[members].sum()), least, most)
        if self.max_gross < math.inf:
            gross = float(np.abs(weights).sum())
            yield Gauge("max_gross", "Gross exposure", gross, -math.inf, self.max_gross)
        if self.max_turnover < math.inf:
            turnover = self.turnover(weights)
            yield Gauge("max_turnover", "Turnover", turnover, -math.inf, self.max_turnover)

    def _named(self, chosen: np.ndarray) -> str:
        return listing(self.names[column] for column in np.flatnonzero(chosen))


def sector_notes(window: Window, mandate: Mandate) -> Iterator[Note]:
    """Where the sector bounds do not reach."""
    if not mandate.sectors:
        return
    if unknown := [name for name in window.names if not window.sectors.get(name)]:
        message = f"No sector is known for {listing(unknown)}, so no sector bound covers them."
        yield Note("warning", "no_sector", message)
    if empty := [sector.name for sector in mandate.sectors if not sector.members.any()]:
        message = f"No name held is in {listing(empty)}, so the bounds there limit nothing."
        yield Note("warning", "empty_sector", message)


def _sectors(window: Window, constraints: Constraints) -> tuple[Sector, ...]:
    if not constraints.sectors:
        return ()
    labels = [window.sectors.get(name, "").casefold() for name in window.names]
    if not any(labels):
        raise Blocked(
            "There are sector bounds, but no name has a known sector: "
            "run `allocator import sectors FILE`."
        )
    return tuple(
        Sector(name, np.array(labels) == name.casefold(), least, most)
        for name, (least, most) in constraints.sectors.items()
    )


def _require_room(least: float, most: float, limits: str) -> None:
    if least > 1 + ROUNDING:
        raise Infeasible(
            f"The weights must sum to 1, but {limits} force at least {least:g}: lower the minima."
        )
    if most < 1 - ROUNDING:
        raise Infeasible(
            f"The weights must sum to 1, but {limits} allow at most {most:g}: raise the maxima."
        )
