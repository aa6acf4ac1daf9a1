"""A mandate restated for a solver: the same portfolios, without limits that leave no interior.

Interior-point solvers stall on a cap that can only just be met. Where such a cap is equivalent
to plain bounds, it is replaced by them.
"""

import math
from collections.abc import Container
from dataclasses import replace

import numpy as np

from allocator.model.interface import Array
from allocator.model.limits.kinds import MaxGross, Turnover
from allocator.model.limits.mandate import Mandate

MARGIN = 1e-9  # the interior left to a limit that can only just be met


def restated(mandate: Mandate) -> Mandate:
    region = without_idle_gross_cap(mandate)
    if (cap := region.turnover) and cap.most < math.inf:
        is_tight = cap.most <= _least_turnover(region, cap) + MARGIN
        return _least_trading(region, cap) if is_tight else region
    return region


def without_idle_gross_cap(mandate: Mandate) -> Mandate:
    """A gross cap of 1 only forbids shorts, and without shorts no cap limits anything."""
    for cap in mandate.all_of(MaxGross):
        if cap.most == 1 or (mandate.lower >= 0).all():
            return mandate.without(cap).within(np.zeros(len(mandate.names)), mandate.upper)
    return mandate


def with_forced_turnover(mandate: Mandate) -> Mandate:
    """With a turnover cap raised to what the bounds, the disjoint groups and the budget force."""
    if (cap := mandate.turnover) and cap.most < math.inf:
        least = _least_turnover(without_idle_gross_cap(mandate), cap)
        if least > cap.most + MARGIN:
            return mandate.replacing(cap, cap.moved_to(least))
    return mandate


def widened(mandate: Mandate, room: float, codes: Container[str] | None = None) -> Mandate:
    """With more room in the limits that may give way, or in those with these codes."""
    for limit in mandate.yielding:
        if codes is None or limit.code in codes:
            mandate = mandate.replacing(limit, limit.widened(room))
    return mandate


def _least_turnover(mandate: Mandate, cap: Turnover) -> float:
    return mandate.distance_from(cap.origin) + cap.offset


def _least_trading(mandate: Mandate, cap: Turnover) -> Mandate:
    """The portfolios that attain the least turnover, described by bounds in place of the cap.

    Once clipped to its bounds, a name moves one way only: as its group's bounds force it, or else
    as the budget does. A group that is forced against the budget stops at its bound.
    """
    start = np.clip(cap.origin, mandate.lower, mandate.upper)
    budget_way = _sign(1 - mandate.within_groups(start)[0])
    ways, region = np.full(len(start), budget_way), mandate.replacing(cap, cap.moved_to(math.inf))
    for group in mandate.disjoint:
        held = start[group.members].sum()
        allowed = min(max(held, group.least), group.most)
        way = ways[group.members] = _sign(allowed - held) or budget_way
        if way != budget_way:
            region = region.replacing(group, replace(group, least=allowed, most=allowed))
    return region.within(np.where(ways >= 0, start, -np.inf), np.where(ways <= 0, start, np.inf))


def tidy(raw: Array, mandate: Mandate, dust: float = 1e-10) -> Array:
    """Remove a solver's dust: weights exactly on the bounds that they touch, summing to 1."""
    lower, upper = mandate.lower, mandate.upper
    weights = np.where(raw < lower + dust, lower, np.where(raw > upper - dust, upper, raw))
    missing = 1 - weights.sum()
    room = np.minimum(upper - weights if missing > 0 else weights - lower, 1)
    inside = room * ((lower < weights) & (weights < upper))
    shares = inside if inside.sum() > abs(missing) else room
    # A large shortfall is no dust: it is left for the checks to refuse.
    if abs(missing) < 1e-6 and shares.any():
        weights = np.clip(weights + missing * shares / shares.sum(), lower, upper)
    return weights


def _sign(amount: float) -> int:
    return 0 if abs(amount) < 1e-13 else int(math.copysign(1, amount))
