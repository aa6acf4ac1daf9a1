"""Contradictions between limits that sums and counts reveal, with no solver."""

import math
from collections import defaultdict

import numpy as np

from allocator.errors import Infeasible, InvalidInput, listing
from allocator.model.coerce import attribute_key
from allocator.model.interface import Window
from allocator.model.limits.attributes import values_of
from allocator.model.limits.constraints import DEFAULT, SECTOR, Constraints
from allocator.model.limits.kinds import ActiveGroup, ActiveWeight, MaxGross
from allocator.model.limits.mandate import ROUNDING, Mandate


def require_consistent(mandate: Mandate) -> None:
    """Refuse bounds, disjoint groups, a gross cap and counts that no portfolio meets together."""
    if not mandate.is_free:
        _require_sums(mandate)
    if not mandate.is_convex:
        _require_counts(mandate)


def untrackable(window: Window, constraints: Constraints) -> str:
    """Sentences on the tracked weight that the limits on active weights cannot match."""
    settings = " or ".join(x for x in constraints.active if x != "max_tracking_error")
    if window.tracked is None or not settings:
        return ""
    lacks = {} if window.barred is None else {"may not be held": window.barred}
    for attribute in constraints.max_active_groups:
        lacks[f"have no {attribute}"] = np.array(values_of(window, attribute)) == ""
    causes = [
        f"{window.tracked[columns].sum():.1%} is in names that {lack} "
        f"({listing(window.names[i] for i in columns)})"
        for lack, flags in lacks.items()
        if len(columns := np.flatnonzero(flags & (window.tracked != 0)))
    ]
    remedy = f"track names that the portfolio can match, or raise {settings}"
    return f"Of the tracked weight, {' and '.join(causes)}: {remedy}." if causes else ""


def check_limits(constraints: Constraints, size: int | None) -> None:
    """Refuse what even the most lenient choice of `size` names (None: any number) cannot meet."""
    _check_groups(constraints)
    if size is None and not (constraints.max_names or constraints.min_position):
        return
    count = size or len(constraints.named) + _enough_names(constraints)
    named = sorted(constraints.named.difference(constraints.exclude))
    bounds = [constraints.bounds(name) for name in (*named, *[DEFAULT] * count)]
    lower, upper = np.sort(bounds, axis=0).T
    counts = Constraints(max_names=constraints.max_names, min_position=constraints.min_position)
    # With no size, it is not known how many names a bound on every name keeps from 0.
    lower = lower[:count] if size else np.minimum(lower[:count], 0)
    lenient = Mandate.of(Window(("",) * count, np.empty((0, count))), counts)
    lenient = lenient.within(lower, upper[-count:])
    required = [
        name for name, (low, high) in zip(named, bounds, strict=False) if not low <= 0 <= high
    ]
    if len(required) > lenient.max_names:
        raise InvalidInput(_too_many(len(required), lenient))
    try:
        if size:
            _require_sums(lenient)
        _require_counts(lenient)
    except Infeasible as conflict:
        raise InvalidInput(str(conflict)) from conflict


def _enough_names(constraints: Constraints) -> int:
    """As many names as could be needed for the weights to sum to 1."""
    most = constraints.bounds(DEFAULT)[1]
    return math.ceil(1 / most) + 1 if most > 1e-6 else 1


def _require_sums(mandate: Mandate) -> None:
    lower, upper = mandate.lower, mandate.upper
    if mandate.all_of(ActiveWeight) and len(crossed := np.flatnonzero(lower > upper)):
        first = crossed[0]
        raise Infeasible(
            f"max_active_weight conflicts with the bounds on "
            f"{listing(mandate.names[i] for i in crossed)}: {mandate.names[first]} must weigh at "
            f"least {lower[first]:g} and at most {upper[first]:g}. Raise it, or widen those bounds."
        )
    _require_room(lower.sum(), upper.sum(), f"{_bounds(mandate)} on {len(lower)} names")
    limits = "the bounds on sectors and names"
    for group in mandate.disjoint:
        limits = limits if group.attribute == SECTOR else "the bounds on groups and names"
        limits = "the bounds with max_active_groups" if isinstance(group, ActiveGroup) else limits
        low, high = lower[group.members].sum(), upper[group.members].sum()
        if low > group.most + ROUNDING or high < group.least - ROUNDING:
            raise Infeasible(
                f"{group.subject} must hold {group.least:g} to {group.most:g}, but its "
                f"{group.members.sum()} names can hold {low:g} to {high:g}: widen its bounds or "
                "theirs."
            )
    _require_room(mandate.within_groups(lower)[0], mandate.within_groups(upper)[0], limits)
    for cap in mandate.all_of(MaxGross):
        if (gross := mandate.distance_from(cap.origin)) > cap.most + ROUNDING:
            raise Infeasible(
                f"{limits.capitalize()} need a gross exposure of {gross:g}, above "
                f"{cap.description}: raise it, or force fewer short positions."
            )


def _require_counts(mandate: Mandate) -> None:
    most, least = mandate.max_names, mandate.min_position
    if (forced := mandate.required.sum()) > most:
        raise Infeasible(_too_many(forced, mandate))
    caps = np.sort(mandate.upper[mandate.upper >= least])[::-1]
    if not len(caps):
        raise Infeasible(f"min_position = {least:g} is above every max_weight: lower it.")
    counted = f"max_names = {most}"
    if least and (mandate.lower > -least).all() and (fit := int(1 / least + ROUNDING)) < most:
        most, counted = fit, f"min_position = {least:g}, with room for {fit} names,"
        if forced > fit:
            raise Infeasible(f"{counted} conflicts with a min_weight on {forced}: lower one.")
    if most < len(mandate.upper):
        capping = _bounds(mandate, "max_weight")
        _require_room(0, caps[: int(most)].sum(), f"{counted} and {capping}")


def _bounds(mandate: Mandate, plain: str = "min_weight and max_weight") -> str:
    """What to call the bounds on names."""
    return "the bounds with max_active_weight" if mandate.all_of(ActiveWeight) else plain


def _too_many(required: int, mandate: Mandate) -> str:
    bounds, other = "min_weight and max_weight", "set min_position in place of min_weight"
    if mandate.all_of(ActiveWeight):
        bounds, other = "The bounds with max_active_weight", "raise max_active_weight"
    return (
        f"{bounds} keep {required} names from 0, above max_names = "
        f"{mandate.max_names}: raise it, or {other}."
    )


def _check_groups(constraints: Constraints) -> None:
    partitions = defaultdict(list)
    for group in constraints.all_groups:
        partitions[attribute_key(group.attribute)].append(group)
    position = (constraints.min_position or 0) if constraints.forbid_shorts else 0
    for groups in partitions.values():
        attribute, minima = groups[0].attribute, [group.limits[0] for group in groups]
        needed = [group.label for group in groups if not group.limits[0] <= 0 <= group.limits[1]]
        if len(needed) > (constraints.max_names or math.inf):
            raise InvalidInput(
                f"The {attribute} bounds need a name in each of {listing(needed)}, above "
                f"max_names = {constraints.max_names}: raise it."
            )
        for _, _, label, (least, most) in groups if constraints.forbid_shorts else ():
            if most < 0:
                raise InvalidInput(f"{label} must be held short, but no name may be: allow shorts.")
            if least > 0 and most < position:
                raise InvalidInput(
                    f"{label} must hold {least:g} to {most:g}, which is less than one name at "
                    f"min_position = {position:g}: lower that, or widen the bounds."
                )
        if constraints.forbid_shorts:
            minima = [max(least, position) for least in minima if least > 0]
        if sum(minima) > 1 + ROUNDING:
            counting = f", at min_position = {position:g} or more," if position else ""
            raise InvalidInput(
                f"The {attribute} minima{counting} add up to {sum(minima):g}, above 1: lower them."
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
