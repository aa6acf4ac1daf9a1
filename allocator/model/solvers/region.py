"""A mandate restated for a solver: the same portfolios, without limits that leave no interior.

Interior-point solvers stall on a cap that can only just be met. Where such a cap is equivalent
to plain bounds, it is replaced by them.
"""

import math
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from allocator.model.interface import Array
from allocator.model.mandate import Mandate

_DUST = 1e-10


def without_idle_gross_cap(mandate: Mandate) -> Mandate:
    """A gross cap of 1 only forbids shorts, and without shorts no cap limits anything."""
    if mandate.max_gross > 1 and (mandate.lower < 0).any():
        return mandate
    return replace(mandate, lower=np.maximum(mandate.lower, 0), max_gross=math.inf)


def least_trading(mandate: Mandate) -> Mandate:
    """The portfolios that attain `mandate.distance_from(mandate.drifted)`.

    Once clipped to its bounds, a name moves one way only: as its sector's bounds force it, or else
    as the budget does. A sector that is forced against the budget stops at its bound.
    """
    start = np.clip(mandate.drifted, mandate.lower, mandate.upper)
    budget_way = _sign(1 - mandate.within_sectors(start)[0])
    ways, sectors = np.full(len(start), budget_way), []
    for sector in mandate.sectors:
        held = start[sector.members].sum()
        allowed = min(max(held, sector.least), sector.most)
        way = ways[sector.members] = _sign(allowed - held) or budget_way
        sectors.append(
            sector if way == budget_way else sector._replace(least=allowed, most=allowed)
        )
    return replace(
        mandate,
        lower=np.where(ways >= 0, start, mandate.lower),
        upper=np.where(ways <= 0, start, mandate.upper),
        sectors=tuple(sectors),
        max_turnover=math.inf,
    )


def limits_on(weights: cp.Variable, mandate: Mandate) -> list[Any]:
    limits = [cp.sum(weights) == 1]
    fixed = mandate.lower == mandate.upper
    if fixed.any():
        limits.append(weights[fixed] == mandate.lower[fixed])
    if (floored := np.isfinite(mandate.lower) & ~fixed).any():
        limits.append(weights[floored] >= mandate.lower[floored])
    if (capped := np.isfinite(mandate.upper) & ~fixed).any():
        limits.append(weights[capped] <= mandate.upper[capped])
    for _, members, least, most in mandate.sectors:
        if (members & ~fixed).any():
            held = cp.sum(weights[members])
            limits += [held == least] if least == most else [held >= least, held <= most]
    if mandate.max_gross < math.inf:
        limits.append(cp.norm1(weights) <= mandate.max_gross)
    if mandate.max_turnover < math.inf:
        limits.append(
            cp.norm1(weights - mandate.drifted) <= mandate.max_turnover - mandate.forced_sales
        )
    return limits


def tidy(raw: Array, mandate: Mandate) -> Array:
    """Remove a solver's dust: weights exactly on the bounds that they touch, summing to 1."""
    lower, upper = mandate.lower, mandate.upper
    weights = np.where(raw < lower + _DUST, lower, np.where(raw > upper - _DUST, upper, raw))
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
