"""Every limit, declared once. A new one is a field of `Constraints`, and a class in `KINDS`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from allocator.model.coerce import attribute_key
from allocator.model.interface import Array, Window
from allocator.model.limits.attributes import scores_of, values_of
from allocator.model.limits.constraints import DEFAULT, Constraints
from allocator.model.limits.forms import Bound, Deviation, Discrete, Distance, Linear
from allocator.model.limits.quadratic import Quadratic

_NOTHING = 5e-13  # a weight that rounds to 0


@dataclass(frozen=True)
class Context:
    """What a month's limits are made from."""

    window: Window
    constraints: Constraints
    trading_cost: float
    returns: Array | None  # the rows behind `min_return`
    periods: int  # over how many of those rows a return is stated
    covariance: Array | None  # of one row, behind `max_tracking_error`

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
        if (barred := self.window.barred) is not None:
            lower[barred] = upper[barred] = 0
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


class ActiveWeight(Bound):
    """How far from its tracked weight a name may be, unless it may not be held."""

    @classmethod
    def of(cls, month: Context) -> Iterator[Self]:
        cap, tracked = month.constraints.max_active_weight, month.window.tracked
        if cap is not None and tracked is not None:
            room = np.where(np.any(month.bounds, axis=0), cap, math.inf)
            yield cls("max_active_weight", tracked - room, False)
            yield cls("max_active_weight", tracked + room, True)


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


class ActiveGroup(GroupWeight):
    """The net weight with each label of an attribute is near the tracked portfolio's."""

    @classmethod
    def of(cls, month: Context) -> Iterator[Self]:
        if (tracked := month.window.tracked) is None:
            return
        for attribute, cap in month.constraints.max_active_groups.items():
            spelt = values_of(month.window, attribute)
            labels = np.array([text.casefold() for text in spelt])
            key = f"active {attribute_key(attribute)}"  # they overlap its plain groups
            for label in sorted(set(labels) - {""}):
                members = (labels == label) * 1.0
                subject = f"Under max_active_groups, {attribute} {spelt[members.argmax()]}"
                ends = (float(members @ tracked) + room for room in (-cap, cap))
                yield cls("max_active_groups", subject, *ends, coefficients=members, attribute=key)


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
    gives_way = 3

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


@dataclass(frozen=True, eq=False, kw_only=True)
class TrackingError(Deviation):
    """A cap on the volatility of a row's active return, which users state over `periods` rows."""

    periods: int
    gives_way = 2

    @classmethod
    def of(cls, month: Context) -> Iterator[Self]:
        stated, tracked = month.constraints.max_tracking_error, month.window.tracked
        if stated and tracked is not None and month.covariance is not None:
            variance = Quadratic(month.covariance, tracked)
            cap = cls(
                "max_tracking_error",
                "The tracking error",
                scale=math.sqrt(variance.typical) or 1.0,
                variance=variance,
                periods=month.periods,
            )
            yield replace(cap, most=cap.unstated(stated))

    def stated(self, value: float) -> float:
        return value * math.sqrt(self.periods)

    def unstated(self, stated: float) -> float:
        return stated / math.sqrt(self.periods)

    def why_eased(self, attainable: float) -> str:
        least = attainable * (1 + 5e-6)  # so that it is rounded up, and can be used as it is shown
        return (
            f"The least tracking error that the other limits allow is {least:.6g}, above "
            f"max_tracking_error = {self.stated(self.most):.6g}"
        )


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
    ActiveWeight,
    GroupWeight,
    ActiveGroup,
    Score,
    MinReturn,
    TrackingError,
    MaxGross,
    Turnover,
    MaxNames,
    MinPosition,
)
