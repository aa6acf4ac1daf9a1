"""All the limits of one month: what they allow, what breaks them, and which of them bind."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Self, TypeVar

import numpy as np

from allocator.errors import Infeasible, listing
from allocator.model.interface import Array, Note, Window
from allocator.model.limits import kinds
from allocator.model.limits.constraints import Constraints
from allocator.model.limits.forms import Bound, Deviation, Discrete, Limit, Linear, Range, violation
from allocator.model.limits.kinds import Context, GroupWeight, MaxNames, MinPosition, Turnover

TOLERANCE = 1e-8  # what a published portfolio may miss a limit by
STRICT = TOLERANCE / 2  # what a model may miss it by, which leaves room to round the weights
ROUNDING = 1e-11

Kind = TypeVar("Kind", bound=Limit)


@dataclass(frozen=True)
class Mandate:
    names: tuple[str, ...]
    limits: tuple[Limit, ...]  # beside the budget
    drifted: Array  # zeros at inception
    may_relax: bool

    @classmethod
    def of(
        cls,
        window: Window,
        constraints: Constraints,
        trading_cost: float = 0.0,
        on_infeasible: str = "block",
        returns: Array | None = None,
        periods: int = 1,
        covariance: Array | None = None,
    ) -> Self:
        month = Context(window, constraints, trading_cost, returns, periods, covariance)
        limits = tuple(limit for kind in kinds.KINDS for limit in kind.of(month))
        drifted = np.zeros(len(window.names)) if window.drifted is None else window.drifted
        return cls(window.names, limits, drifted, may_relax=on_infeasible == "relax")

    def all_of(self, kind: type[Kind]) -> list[Kind]:
        return [limit for limit in self.limits if isinstance(limit, kind)]

    @cached_property
    def lower(self) -> Array:
        floors = [bound.levels for bound in self.all_of(Bound) if not bound.is_cap]
        return reduce(np.maximum, floors or [np.full(len(self.names), -math.inf)])

    @cached_property
    def upper(self) -> Array:
        caps = [bound.levels for bound in self.all_of(Bound) if bound.is_cap]
        return reduce(np.minimum, caps or [np.full(len(self.names), math.inf)])

    @cached_property
    def budget(self) -> Linear:
        ones = np.ones(len(self.names))
        return Linear("", "The sum of the weights", 1, 1, coefficients=ones, scale=1)

    @cached_property
    def rows(self) -> list[Range]:
        """The convex limits other than the bounds and the budget."""
        return [limit for limit in self.all_of(Range) if not isinstance(limit, Discrete)]

    @property
    def yielding(self) -> list[Range]:
        """The limits that may give way, in the order in which they do."""
        found = [row for row in self.rows if row.gives_way and math.isfinite(row.level)]
        return sorted(found, key=lambda row: row.gives_way)

    @cached_property
    def turnover(self) -> Turnover | None:
        """None if trading is neither capped nor charged."""
        return next(iter(self.all_of(Turnover)), None)

    @cached_property
    def curved(self) -> Deviation | None:
        """The one convex limit that is not made of flat pieces, if there is any."""
        return next(iter(self.all_of(Deviation)), None)

    @property
    def trading_cost(self) -> float:
        return self.turnover.cost if self.turnover else 0.0

    @cached_property
    def max_names(self) -> float:
        return min((limit.most for limit in self.all_of(MaxNames)), default=math.inf)

    @cached_property
    def min_position(self) -> float:
        return max((limit.least for limit in self.all_of(MinPosition)), default=0.0)

    @cached_property
    def disjoint(self) -> list[GroupWeight]:
        """The first attribute's groups. They share no name, which gives closed forms."""
        groups = self.all_of(GroupWeight)
        return [group for group in groups if group.attribute == groups[0].attribute]

    @property
    def has_closed_forms(self) -> bool:
        """Whether `distance_from` sees every convex limit."""
        return all(row is self.turnover or row in self.disjoint for row in self.rows)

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
        return all(isinstance(limit, Discrete) for limit in self.limits)

    def adding(self, *limits: Limit) -> Self:
        return replace(self, limits=(*self.limits, *limits))

    def within(self, lower: Array, upper: Array) -> Self:
        return self.adding(Bound("", lower, is_cap=False), Bound("", upper, is_cap=True))

    def without(self, *limits: Limit) -> Self:
        return replace(self, limits=tuple(limit for limit in self.limits if limit not in limits))

    def before(self, limit: Range) -> Self:
        """The mandate in which to approach a limit: without it, those that follow it, and costs."""
        rest = self.without(*self.yielding[self.yielding.index(limit) :])
        if not (cap := rest.turnover):
            return rest
        is_capped = cap.most < math.inf
        return rest.replacing(cap, replace(cap, cost=0)) if is_capped else rest.without(cap)

    def replacing(self, old: Limit, new: Limit) -> Self:
        return replace(self, limits=tuple(new if x is old else x for x in self.limits))

    def among(self, columns: np.ndarray) -> Self:
        """The mandate of these names alone. The others are sold."""
        names = tuple(self.names[column] for column in columns)
        limits = tuple(limit.among(columns) for limit in self.limits)
        return replace(self, names=names, limits=limits, drifted=self.drifted[columns])

    def eased(self, notes: Iterable[Note]) -> Self:
        """With each limit that these notes relax at the level that was applied."""
        applied = {note.code: note.applied for note in notes if note.kind == "relaxed"}
        mandate = self
        for limit in self.yielding if applied else ():
            if (level := applied.get(limit.code)) is not None:
                mandate = mandate.replacing(limit, limit.moved_to(limit.unstated(level)))
        return mandate

    def relaxations(self, eased: "Mandate") -> list[Note]:
        """A note for each limit that has given way in `eased`."""
        notes = []
        for asked, applied in zip(self.yielding, eased.yielding, strict=True):
            if asked.excess(applied.level) > 0:
                wanted, level = asked.stated(asked.level), asked.stated(applied.level)
                notes.append(self.relaxation(asked.code, asked.why_eased(level), wanted, level))
        return notes

    def relaxation(self, code: str, reason: str, requested: float, applied: float) -> Note:
        """The record of a limit or goal that gives way. Raises `Infeasible` if none may."""
        note = Note("relaxed", code, f"{reason}.", requested, applied)
        if not self.may_relax:
            raise refusal(note)
        return note

    def cost(self, weights: Array) -> float:
        return sum(row.cost * row.value(weights) for row in self.rows if row.cost)

    def admits(self, optimum: Array) -> bool:
        """Whether an optimum found without these limits and costs is also optimal with them."""
        in_bounds = (self.lower <= optimum).all() and (optimum <= self.upper).all()
        return bool(in_bounds) and not self.trading_cost and not self.violations(optimum, ROUNDING)

    def violations(self, weights: Array, tolerance: float = TOLERANCE) -> list[str]:
        if not (finite := np.isfinite(weights)).all():
            names = listing(self.names[column] for column in np.flatnonzero(~finite))
            return [f"The weights of {names} are not finite."]
        nearest = np.clip(weights, self.lower, self.upper)
        outside = np.flatnonzero(np.abs(weights - nearest) > tolerance)
        found = [
            violation(f"The weight of {self.names[i]}", weights[i], nearest[i]) for i in outside
        ]
        for limit in self.budget, *self.all_of(Range):
            found += limit.violations(weights, self.names, tolerance)
        return found

    def violations_by_setting(self, weights: Array) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for limit in self.limits:
            if sentences := replace(self, limits=(limit,)).violations(weights):
                found.setdefault(limit.code, []).extend(sentences)
        return found

    def binding(self, weights: Array) -> Iterator[Note]:
        for limit in self.limits:
            if limit.code:
                yield from limit.binding(weights, self.names)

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


def refusal(note: Note) -> Infeasible:
    """The error for a limit that would have to give way, where none may."""
    return Infeasible(f'{note.message[:-1]}: ease the limits, or set on_infeasible = "relax".')
