"""A mandate restated for a solver: the same portfolios, without limits that leave no interior.

Interior-point solvers stall on a cap that can only just be met. Where such a cap is equivalent
to plain bounds, it is replaced by them.
"""

import math
from dataclasses import replace

import numpy as np

from allocator.errors import Infeasible
from allocator.model.interface import Array, Note
from allocator.model.limits.mandate import Mandate

MARGIN = 1e-9  # the interior left to a limit that can only just be met


def without_idle_gross_cap(mandate: Mandate) -> Mandate:
    """A gross cap of 1 only forbids shorts, and without shorts no cap limits anything."""
    if mandate.max_gross > 1 and (mandate.lower < 0).any():
        return mandate
    return replace(mandate, lower=np.maximum(mandate.lower, 0), max_gross=math.inf)


def least_trading(mandate: Mandate) -> Mandate:
    """The portfolios that attain `mandate.least_turnover()`.

    Once clipped to its bounds, a name moves one way only: as its group's bounds force it, or else
    as the budget does. A group that is forced against the budget stops at its bound.
    """
    start = np.clip(mandate.drifted, mandate.lower, mandate.upper)
    budget_way = _sign(1 - mandate.within_groups(start)[0])
    ways, groups = np.full(len(start), budget_way), []
    for group in mandate.disjoint:
        held = start[group.members].sum()
        allowed = min(max(held, group.least), group.most)
        way = ways[group.members] = _sign(allowed - held) or budget_way
        groups.append(group if way == budget_way else group._replace(least=allowed, most=allowed))
    others = [band for band in mandate.bands if not groups or band.partition != groups[0].partition]
    return replace(
        mandate,
        lower=np.where(ways >= 0, start, mandate.lower),
        upper=np.where(ways <= 0, start, mandate.upper),
        bands=(*groups, *others),
        max_turnover=math.inf,
    )


def relaxations(asked: Mandate, applied: Mandate) -> list[Note]:
    """How the turnover cap and min_return differ between the two."""
    notes = []
    if applied.max_turnover > asked.max_turnover:
        notes.append(raised_cap(asked, applied.max_turnover))
    floor, lowered = asked.min_return, applied.min_return
    if floor and lowered and lowered.least < floor.least:
        level, best = floor.stated(floor.least), floor.stated(lowered.least)
        notes.append(out_of_reach(asked, "min_return", "A min_return", level, best, best))
    return notes


def refusal(note: Note) -> Infeasible:
    """For a limit that would have to give way."""
    return Infeasible(f'{note.message[:-1]}: ease the limits, or set on_infeasible = "relax".')


def relaxed(mandate: Mandate, code: str, reason: str, requested: float, applied: float) -> Note:
    """The record of a limit that gives way, if the mandate lets it."""
    note = Note("relaxed", code, f"{reason}.", requested, applied)
    if not mandate.may_relax:
        raise refusal(note)
    return note


def raised_cap(mandate: Mandate, least: float) -> Note:
    cap = mandate.max_turnover
    reason = f"The other limits and forced sales need a turnover of {least:.6g}"
    return relaxed(mandate, "max_turnover", f"{reason}, above the cap of {cap:.6g}", cap, least)


def out_of_reach(
    mandate: Mandate, code: str, subject: str, level: float, attained: float, applied: float
) -> Note:
    reason = f"{subject} of {level:.6g} is out of reach; the nearest attainable is {attained:.6g}"
    return relaxed(mandate, code, reason, level, applied)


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
