"""Every limit, declared once. A new one is a field of `Constraints`, and a class in `KINDS`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from allocator.model.coerce import attribute_key
from allocator.model.interface import Array, Window
from allocator.model.limits.attributes import scores_of, values_of
from allocator.model.limits.constraints import DEFAULT, Constraints
from allocator.model.limits.forms import Bound, Discrete, Distance, Linear

_NOTHING = 5e-13  # a weight that rounds to 0


@dataclass(frozen=True)
class Context:
    """What a month's limits are made from."""

    window: Window
    constraints: Constraints
    trading_cost: float
    returns: Array | None  # the rows behind `min_return`
    periods: int  # over how many of those rows a return is stated

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The least and the most weight of each name."""
        names, constraints = self.window.names, self.constraints
        lower, upper = (np.full(len(names), float(x)) for x in constraints.bounds(DEFAULT))
        named, excluded = constraints.named, set(constraints.exclude)
        for column, name in enumerate(names if named or excluded else ()):
            if name in excluded:
                lower[column] = upper[column] = 0
            elif name in named:
                lower[column], upper[column] = constraints.bounds(name)
        return lower, upper


class MinWeight(Bound):
    @classmethod
    def of(cls, month: Context) -> Iterator[Self]:
        lower, upper = month.bounds
        if np.isfinite(lower).any():
            yield cls("min_weight" if lower.any() else "long_only", lower, False, lower == upper)

    def code_at(self, level: float | None) -> str:
        return "long_only" if level == 0 else self.code


class MaxWeight(Bound):
    @classmethod
    def of(cls, month: Context) -> Iterator[Self]:
        lower, upper = month.bounds
        if np.isfinite(upper).any():
            yield cls("max_weight", upper, True, lower == upper)


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupWeight(Linear):
    """The net weight of the names that have one label. A name with no label is in no group."""

    attribute: str  # the groups of one attribute share no name

    @classmethod
    def of(cls, month: Context) -> Iterator[Self]:
        groups = month.constraints.all_groups
        labels = {
            attribute: np.array([text.casefold() for text in values_of(month.window, attribute)])
            for attribute in dict.fromkeys(group.attribute for group in groups)
        }
        for setting, attribute, label, ends in groups:
            kind = "Sector" if setting == "sectors" else f"The {attribute} group"
            members, key = (labels[attribute] == label.casefold()) * 1.0, attribute_key(attribute)
            yield cls(setting, f"{kind} {label}", *ends, coefficients=members, attribute=key)

    @property
    def members(self) -> np.ndarray:
        return np.asarray(self.coefficients != 0)


class Score(Linear):
    """The sum of each weight times an attribute's value."""

    @classmethod
    def of(cls, month: Context) -> Iterator[Self]:
        for attribute, ends in month.constraints.scores.items():
            scores = scores_of(month.window, attribute)
            yield cls("scores", f"The {attribute} score", *ends, coefficients=scores)


@dataclass(frozen=True, eq=False, kw_only=True)
class MinReturn(Linear):
    """A floor on the mean of a row's return, which users state compounded over `periods` rows."""

    periods: int
    gives_way = 2

    @classmethod
    def of(cls, month: Context) -> Iterator[Self]:
        if month.returns is not None and (stated := month.constraints.min_return) is not None:
            means = month.returns.mean(axis=0)
            floor = cls("min_return", "The mean return", coefficients=means, periods=month.periods)
            yield floor.moved_to(floor.unstated(stated))

    def stated(self, value: float) -> float:
        return value if self.periods == 1 else max(1 + value, 0) ** self.periods - 1

    def unstated(self, stated: float) -> float:
        return stated if self.periods == 1 else (1 + stated) ** (1 / self.periods) - 1


class MaxGross(Distance):
    @classmethod
    def of(cls, month: Context) -> Iterator[Self]:
        if cap := month.constraints.max_gross:
            origin = np.zeros(len(month.window.names))
            yield cls("max_gross", "Gross exposure", most=cap, origin=origin)


class Turnover(Distance):
    """The cap on buys plus sells, and their cost. A first month has neither."""

    gives_way = 1

    @classmethod
    def of(cls, month: Context) -> Iterator[Self]:
        cap, cost = month.constraints.max_turnover, month.trading_cost
        drifted, sold = month.window.drifted, month.window.forced_sales
        if drifted is not None and (cost or cap is not None):
            most = math.inf if cap is None else cap
            yield cls("max_turnover", "Turnover", most=most, cost=cost, origin=drifted, offset=sold)

    def why_eased(self, attainable: float) -> str:
        return (
            f"The other limits and forced sales need a turnover of {attainable:.6g}, "
            f"above the cap of {self.most:.6g}"
        )


class MaxNames(Discrete):
    @classmethod
    def of(cls, month: Context) -> Iterator[Self]:
        if most := month.constraints.max_names:
            yield cls("max_names", "The number of names", most=most)

    def value(self, weights: Array) -> float:
        return int(np.sum(np.abs(weights) > _NOTHING))


class MinPosition(Discrete):
    @classmethod
    def of(cls, month: Context) -> Iterator[Self]:
        if least := month.constraints.min_position:
            yield cls("min_position", "The smallest position", least=least)

    def value(self, weights: Array) -> float:
        return float(self._sizes(weights).min())

    def subject_in(self, weights: Array, names: Sequence[str]) -> str:
        return f"{self.subject} ({names[int(self._sizes(weights).argmin())]})"

    def _sizes(self, weights: Array) -> Array:
        return np.where(np.abs(weights) > _NOTHING, np.abs(weights), math.inf)


# In the order in which notes and errors name them.
KINDS = (
    MinWeight,
    MaxWeight,
    GroupWeight,
    Score,
    MinReturn,
    MaxGross,
    Turnover,
    MaxNames,
    MinPosition,
)
