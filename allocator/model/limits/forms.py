"""The forms that a limit can take. Checks, notes and solvers read a form, never a setting."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from allocator.errors import listing
from allocator.model.interface import Array, Note
from allocator.model.limits.quadratic import Quadratic

BINDING = 1e-6  # a value this near its limit is at the limit


@dataclass(frozen=True, eq=False)
class Limit:
    """A constraint laid over one month's names. Each of its arrays has an element for each name."""

    code: str  # the setting that asks for it; empty for a limit that a solver adds

    @property
    def description(self) -> str:
        """What to call it in a list of limits that conflict."""
        return self.code

    def binding(self, weights: Array, names: Sequence[str]) -> Iterator[Note]:
        raise NotImplementedError

    def among(self, columns: np.ndarray) -> Self:
        """The same limit on these names alone, with every other weight at 0."""
        arrays: Any = {k: v[columns] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **arrays)


@dataclass(frozen=True, eq=False)
class Bound(Limit):
    """Each weight is at least its level, or with `is_cap` at most its level."""

    levels: Array
    is_cap: bool
    pinned: Any = np.False_  # the names that have only one possible weight, and so get no note

    def binding(self, weights: Array, names: Sequence[str]) -> Iterator[Note]:
        if len(at := np.flatnonzero((np.abs(weights - self.levels) <= BINDING) & ~self.pinned)):
            level = float(self.levels[at[0]]) if np.ptp(self.levels[at]) == 0 else None
            code, named = self.code_at(level), listing(names[i] for i in at.tolist())
            message = f"{code} binds on {len(at)} of the names: {named}."
            yield Note("binding", code, message, level, level)

    def code_at(self, level: float | None) -> str:
        return self.code


@dataclass(frozen=True, eq=False)
class Range(Limit):
    """One number that depends on all the weights lies from `least` to `most`."""

    subject: str  # that number, as a sentence begins with it
    least: float = -math.inf
    most: float = math.inf
    cost: float = 0.0  # what each unit of the number adds to the objective
    scale: float = 1.0  # the number's usual size, by which tolerances are multiplied

    # Its place in the order of giving way, from 1; or 0 if it never gives way.
    # A limit that gives way has only one finite end.
    gives_way: ClassVar[int] = 0

    def value(self, weights: Array) -> float:
        raise NotImplementedError

    def slope(self, weights: Array) -> Array:
        """How the value changes with each weight. Only a convex limit has one."""
        raise NotImplementedError

    def formula(self, weights: Any, distance: Callable[[Array], Any]) -> Any:
        """The value in cvxpy. `distance(origin)` is the solver's way to write Σ|w − origin|."""
        raise NotImplementedError

    @property
    def level(self) -> float:
        """Its one finite end."""
        return self.most if self.most < math.inf else self.least

    @property
    def description(self) -> str:
        return f"{self.code} = {self.level:g}"

    def stated(self, value: float) -> float:
        """A value in the units in which users state this limit."""
        return value

    def unstated(self, stated: float) -> float:
        """The inverse of `stated`."""
        return stated

    def excess(self, value: float) -> float:
        """How far the value is out of range, in units of `scale`. It is negative inside."""
        return max(self.least - value, value - self.most) / self.scale

    def moved_to(self, level: float) -> Self:
        return replace(self, most=level) if self.most < math.inf else replace(self, least=level)

    def widened(self, room: float) -> Self:
        room *= self.scale
        return replace(self, least=self.least - room, most=self.most + room)

    def why_eased(self, attainable: float) -> str:
        return out_of_reach(f"A {self.code}", self.stated(self.level), attainable)

    def violations(self, weights: Array, names: Sequence[str], tolerance: float) -> Iterator[str]:
        if self.excess(value := self.value(weights)) > tolerance:
            end = self.most if value > self.most else self.least
            yield violation(self.subject_in(weights, names), self.stated(value), self.stated(end))

    def binding(self, weights: Array, names: Sequence[str]) -> Iterator[Note]:
        if abs(self.excess(value := self.value(weights))) <= BINDING:
            end = self.stated(self.least if value - self.least < self.most - value else self.most)
            message = f"{self.subject_in(weights, names)} is at its limit of {end:.6g}."
            yield Note("binding", self.code, message, end, self.stated(value))

    def subject_in(self, weights: Array, names: Sequence[str]) -> str:
        return self.subject


@dataclass(frozen=True, eq=False, kw_only=True)
class Linear(Range):
    """A range for coefficients·w."""

    coefficients: Array
    scale: float = 0.0  # by default, the largest coefficient

    def __post_init__(self) -> None:
        if not self.scale:
            object.__setattr__(self, "scale", float(np.abs(self.coefficients).max()) or 1.0)

    @property
    def description(self) -> str:
        return f"{self.subject[0].lower()}{self.subject[1:]} from {self.least:g} to {self.most:g}"

    def value(self, weights: Array) -> float:
        return float(self.coefficients.dot(weights))

    def slope(self, weights: Array) -> Array:
        return self.coefficients

    def formula(self, weights: Any, distance: Callable[[Array], Any]) -> Any:
        return self.coefficients @ weights


@dataclass(frozen=True, eq=False, kw_only=True)
class Distance(Range):
    """A cap on Σ|w − origin| + offset."""

    origin: Array
    offset: float = 0.0  # the distance of the names that have no column

    def value(self, weights: Array) -> float:
        return float(np.abs(weights - self.origin).sum()) + self.offset

    def slope(self, weights: Array) -> Array:
        return np.sign(weights - self.origin)

    def formula(self, weights: Any, distance: Callable[[Array], Any]) -> Any:
        return distance(self.origin) + self.offset

    def among(self, columns: np.ndarray) -> Self:
        left_out = float(np.abs(np.delete(self.origin, columns)).sum())
        return replace(self, origin=self.origin[columns], offset=self.offset + left_out)


@dataclass(frozen=True, eq=False, kw_only=True)
class Deviation(Range):
    """A cap on the root of a variance. It is curved, so no linear program can hold it."""

    variance: Quadratic

    def value(self, weights: Array) -> float:
        return self.variance.root(weights)

    def slope(self, weights: Array) -> Array:
        return self.variance.at(weights)[1] / max(self.value(weights), 1e-100)

    def formula(self, weights: Any, distance: Callable[[Array], Any]) -> Any:
        return self.variance.formula(weights)

    def among(self, columns: np.ndarray) -> Self:
        return replace(self, variance=self.variance.among(columns))


class Discrete(Range):
    """A limit on which weights may be 0. It is not convex, so a search over names meets it."""


def out_of_reach(subject: str, level: float, attainable: float) -> str:
    return f"{subject} of {level:.6g} is out of reach; the nearest attainable is {attainable:.6g}"


def violation(subject: str, value: float, end: float) -> str:
    return f"{subject} is {value:.10g}, {'above' if value > end else 'below'} {end:.10g}."
