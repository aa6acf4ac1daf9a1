"""One step of the active set: the least of a quadratic on a face, and which face comes next."""

from typing import NamedTuple

import numpy as np

from allocator.model.interface import Array
from allocator.model.limits.mandate import ROUNDING
from allocator.model.solvers.faces import Face, Limits
from allocator.model.solvers.risk import Expansion

DUST = 1e-12  # in weight
GIVE = 1e-13  # in the rows' equations, so that a face with too few free names has an answer
_LEVEL = 1e-10  # a slope this small beside the risk is none
_FREED_IN_A_LINE_SEARCH = 3  # names in a step


class Point(NamedTuple):
    """The least of the quadratic on a face."""

    weights: Array  # they may overshoot the face's edges
    values: Array  # of the rows, were the face to go on past its edges
    slope: Array  # of the risk
    prices: Array  # of the rows
    level: float  # a slope that counts as none
    cap_price: float = 0.0  # of a curved cap, which is part of the slope


def least_on(
    limits: Limits, face: Face, local: Expansion, around: Array, guess: Array, reprice: bool
) -> Point:
    """One linear system, for the free names' steps and the active rows' changes in price."""
    weights = face.nearest(around)
    free, active = (face.low < face.high).nonzero()[0], face.sides.nonzero()[0]
    slopes, k = limits.slopes_above(face.low).take(free, 1), len(free)
    system = np.zeros((k + len(active), k + len(active)))
    system[:k, :k] = local.curvature(free)
    system[k:, :k] = slopes[active]
    system[:k, k:] = system[k:, :k].T
    system.ravel()[k * (len(system) + 1) :: len(system) + 1] = -GIVE / local.scale
    slope = local.slope_after(weights - around)[free] + (limits.costs + guess).dot(slopes)
    values = limits.values(weights)
    gaps = np.where(face.sides > 0, limits.most, limits.least) - values
    wanted, rise = np.concatenate([-slope, gaps[active]]), 0.0
    if local.cap and reprice:
        pushes = np.zeros((len(wanted), 2))
        pushes[:, 0], pushes[:k, 1] = wanted, -local.cap_slope[free]
        steps, response = np.linalg.solve(system, pushes).T
        pull = local.cap_slope[free]
        rise = local.repricing(
            local.cap_slope.dot(weights - around) + pull.dot(steps[:k]), -pull.dot(response[:k])
        )
        steps = steps + rise * response
    else:
        steps = np.linalg.solve(system, wanted)
    prices = guess.copy()
    prices[active] += steps[k:]
    weights[free] += steps[:k]
    values += slopes.dot(steps[:k])
    level = _LEVEL * local.scale + 1e-14 * max(map(abs, prices.tolist()))
    slope = local.slope_after(weights - around)
    slope = slope + rise * local.cap_slope if rise else slope
    return Point(weights, values, slope, prices, level, local.cap_price + rise)


def full_step(limits: Limits, face: Face, best: Point) -> Face | None:
    """The face after every change that the point asks for. This is quick, but can cycle."""
    if looser := _loosening(limits, face, best):
        return looser  # the names' prices mean little while such a row is active
    overshot, broken = _overshoots(limits, face, best)
    freer = freeing(limits, face, best)
    if np.count_nonzero(overshot) or np.count_nonzero(broken):  # quicker than `any`
        return (freer or face).stopping(overshot, face.nearest(best.weights), broken)
    return freer


def line_search_step(
    limits: Limits, face: Face, best: Point, start: Array
) -> tuple[Array, Face | None]:
    """Stop at the first edge, and free a name or row only at a face's least. It always descends."""
    overshot, broken = _overshoots(limits, face, best)
    if not (overshot.any() or broken.any()):
        looser = _loosening(limits, face, best) or freeing(
            limits, face, best, _FREED_IN_A_LINE_SEARCH
        )
        return best.weights, looser
    edges, step, values = face.nearest(best.weights), best.weights - start, limits.values(start)
    room = np.concatenate([edges - start, np.where(broken > 0, limits.most, limits.least) - values])
    moves = np.concatenate([step, best.values - values])
    in_the_way = np.concatenate([overshot, broken != 0])
    shares = np.where(in_the_way, 0, np.inf)
    np.divide(room, moves, out=shares, where=in_the_way & (np.abs(room) < np.abs(moves)))
    share = max(shares.min(), 0)
    names, rows = np.split(shares <= share, [len(start)])
    return start + share * step, face.stopping(names, edges, broken * rows)


def _overshoots(limits: Limits, face: Face, point: Point) -> tuple[np.ndarray, Array]:
    """Which names have left the face; and which free rows are above (1) or below (−1) range."""
    overshot, values = np.abs(point.weights - face.nearest(point.weights)) > DUST, point.values
    if not limits.has_ranges:
        return overshot, np.zeros(len(values))
    broken = (values > limits.most + DUST) * 1.0 - (values < limits.least - DUST)
    return overshot, broken * (face.sides == 0)


def _loosening(limits: Limits, face: Face, point: Point) -> Face | None:
    """The face without the active row that pulls hardest away from its limit, if any does."""
    if not limits.has_ranges:
        return None
    pulls = np.where(limits.least < limits.most, -point.prices * face.sides, 0)
    if (strongest := pulls.max()) <= point.level:
        return None
    return face._replace(sides=face.sides * (pulls < strongest))


def freeing(limits: Limits, face: Face, point: Point, most: int | None = None) -> Face | None:
    """The face on which the resting names that would gain by moving are free, if any would."""
    low, high, sides = face
    up, down = _gains(limits, low, point.slope, point.prices)
    gains = np.maximum(up, down) * (low == high)
    if not np.count_nonzero(freed := gains > point.level):
        return None
    if most:
        freed[np.argsort(-gains)[most:]] = False
    rising = up >= down
    return Face(
        np.where(freed & ~rising, limits.knot_below(low), low),
        np.where(freed & rising, limits.knot_above(high), high),
        sides,
    )


def _gains(limits: Limits, weights: Array, slope: Array, prices: Array) -> tuple[Array, Array]:
    """What raising each weight would save, and what lowering it would, where it can move."""
    above, below = limits.charges(weights, prices)
    return -(slope + above) * (weights < limits.upper), (slope + below) * (weights > limits.lower)


def is_optimal(limits: Limits, weights: Array, local: Expansion, prices: Array) -> bool:
    """No move saves anything, every row holds, and only a row at its limit has a price."""
    level = _LEVEL * local.scale
    gain = np.maximum(*_gains(limits, weights, local.slope, prices)).max()
    if not (gain <= level and local.meets_cap):
        return False
    values = limits.values(weights)
    least = np.where(prices > level, limits.most, limits.least)
    most = np.where(prices < -level, limits.least, limits.most)
    return bool(((least - ROUNDING <= values) & (values <= most + ROUNDING)).all())
