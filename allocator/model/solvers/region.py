"""A mandate restated for a solver: the same portfolios, without limits that leave no interior.

Interior-point solvers stall on a cap that can only just be met. Where such a cap is equivalent
to plain bounds, it is replaced by them.
"""

import math
from dataclasses import replace

import numpy as np

from allocator.errors import Infeasible
from allocator.model.interface import Array, Note
from allocator.model.mandate import Mandate

MARGIN = 1e-9  # the interior left to a limit that can only just be met


def without_idle_gross_cap(mandate: Mandate) -> Mandate:
    """A gross cap of 1 only forbids shorts, and without shorts no cap limits anything."""
    if mandate.max_gross > 1 and (mandate.lower < 0).any():
        return mandate
    return replace(mandate, lower=np.maximum(mandate.lower, 0), max_gross=math.inf)


def least_trading(mandate: Mandate) -> Mandate:
    """The portfolios that attain `mandate.least_turnover()`.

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


def _relaxed(mandate: Mandate, code: str, reason: str, requested: float, applied: float) -> Note:
    """The record of a limit that gives way, if the mandate lets it."""
    if not mandate.may_relax:
        raise Infeasible(f'{reason}: ease the limits, or set on_infeasible = "relax".')
    return Note("relaxed", code, f"{reason}.", requested, applied)


def raised_cap(mandate: Mandate, least: float) -> Note:
    cap = mandate.max_turnover
    reason = f"The other limits and forced sales need a turnover of {least:.6g}"
    return _relaxed(mandate, "max_turnover", f"{reason}, above the cap of {cap:.6g}", cap, least)


def out_of_reach(
    mandate: Mandate, code: str, subject: str, level: float, attained: float, applied: float
) -> Note:
    reason = f"{subject} of {level:.6g} is out of reach; the nearest attainable is {attained:.6g}"
    return _relaxed(mandate, code, reason, level, applied)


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
