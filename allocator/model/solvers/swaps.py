"""Which changes to the names held look best, on a quadratic model of the objective.

A name that enters with weight t costs r·t + s·t²/2 once the names held have adjusted, by u·t. One
that then leaves costs (w + u·t)²/2p, for p its entry in the inverse of the held names' system.
The model only orders the changes: each is judged by a solve.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from allocator.model.interface import Array
from allocator.model.limits.forms import Linear
from allocator.model.limits.mandate import Mandate
from allocator.model.solvers.program import Program

_AT_LIMIT = 1e-7
_URGENT = 1e3  # the price of a goal that is missed
_STIFFNESS = 10  # of a limit that binds, beside the risk's curvature


class Swap(NamedTuple):
    leaver: int | None
    entrant: int | None
    side: int  # the entrant's


def promising_swaps(
    program: Program, mandate: Mandate, weights: Array, surcharge: Array
) -> Iterator[Swap]:
    """Every swap, entry and exit, best first. `surcharge` is paid on each name's position."""
    model, held = _Model(program, mandate, weights, surcharge), np.flatnonzero(weights)
    # By side, leaver and entrant. The last row and the last column are for none.
    changes = np.full((2, len(held) + 1, len(weights) + 1), np.inf)
    changes[:, :, :-1] = model.entries(1), model.entries(-1)
    if mandate.min_position:
        changes[0, :-1, -1] = model.exits()
    else:  # a name is free to take either side
        changes[0], changes[1] = changes.min(axis=0), np.inf
    if len(held) >= mandate.max_names:
        changes[:, -1] = np.inf
    changes[:, np.flatnonzero(mandate.required[held])] = np.inf
    leavers, entrants = [*held.tolist(), None], [*range(len(weights)), None]
    for place in np.argsort(changes, axis=None, kind="stable")[: np.isfinite(changes).sum()]:
        short, row, column = np.unravel_index(place, changes.shape)
        yield Swap(leavers[row], entrants[column], -1 if short else 1)


class _Model:
    """Arrays by leaver have a row for each name held, and a last one for no leaver."""

    def __init__(
        self, program: Program, mandate: Mandate, weights: Array, surcharge: Array
    ) -> None:
        self.mandate, self.surcharge = mandate, surcharge
        self.held = held = np.flatnonzero(weights)
        goal_price, self.cost, cap_price, charges, rows = _prices(program, mandate, weights)
        curves = [(mandate.curved.variance, cap_price)] if mandate.curved else []
        slope, curvature, diagonal = program.tilted(goal_price).quadratic(weights, held, *curves)
        self.slope = slope + charges
        give = np.diag([1e-9, *[1 / _STIFFNESS] * (len(rows) - 1)]) / diagonal[held].mean()
        system = np.block([[curvature[:, held], rows.T[held]], [rows[:, held], -give]])
        inverse, coupling = np.linalg.inv(system), np.vstack([curvature, rows])
        response = -inverse @ coupling
        self.s = np.maximum(diagonal + np.sum(coupling * response, axis=0), 1e-9 * diagonal)
        self.u = np.vstack([response[: len(held)], np.zeros_like(weights)])
        self.p = np.append(np.abs(inverse.diagonal()[: len(held)]) + 1e-100, 1)[:, None]
        self.w = np.append(weights[held], 0)[:, None]
        self.refund = np.append(self._charge(weights)[held], 0)[:, None]

    def exits(self) -> Array:
        return np.asarray(self.w**2 / (2 * self.p) - self.refund)[:-1, 0]

    def entries(self, side: int) -> Array:
        """The change in the objective, by leaver and by entrant on this side."""
        mandate, s, u, p, w = self.mandate, self.s, self.u, self.p, self.w
        near, far = np.sort([side * mandate.lower, side * mandate.upper], axis=0)
        near = np.maximum(near, mandate.min_position)
        pull = self.slope + side * (self.surcharge + self.cost * (mandate.drifted == 0))
        t = side * np.clip(-side * (pull + w * u / p) / (s + u * u / p), near, far)
        changes = self._charge(t) + s * t * t / 2 + (w + u * t) ** 2 / (2 * p) - self.refund
        changes[:, self.held] = np.inf
        if mandate.min_position:  # a name may also change sides
            rows = np.flatnonzero(side * w < 0)
            changes[rows, self.held[rows]] = ((abs(w) + mandate.min_position) ** 2 / p / 2)[rows, 0]
        return np.where((near <= far) & (far > 0), changes, np.inf)

    def _charge(self, positions: Array) -> Array:
        drifted = self.mandate.drifted
        trades = np.abs(positions - drifted) - np.abs(drifted)
        return np.asarray(
            self.slope * positions + self.cost * trades + self.surcharge * np.abs(positions)
        )


def _prices(
    program: Program, mandate: Mandate, weights: Array
) -> tuple[float, float, float, Array, Array]:
    """The prices that make these weights optimal, by least squares over the names free to move.

    They are the goal's; a trade's, with the cap's in it; a curved cap's; and each name's under the
    other limits. Last come the rows of the budget and of the linear limits that bind.
    """

    def slope(price: float) -> Array:
        return program.tilted(price).quadratic(weights, np.flatnonzero(weights))[0]

    gap, trades = program.shortfall(weights), np.sign(weights - mandate.drifted)
    urgency = _URGENT * np.sign(gap) if abs(gap) > _AT_LIMIT else 0.0
    goal = (slope(1) - slope(0)) * (program.goal_binds(weights) and not urgency)
    binding = [row for row in mandate.rows if row.excess(row.value(weights)) > -_AT_LIMIT]
    traded = trades * (mandate.turnover in binding)
    others = [mandate.budget, *(row for row in binding if row is not mandate.turnover)]
    slopes = {row: row.slope(weights) / row.scale for row in others}
    free = (mandate.lower < weights) & (weights < mandate.upper) & (trades != 0)
    free &= np.abs(weights) > mandate.min_position
    free = free if free.any() else weights != 0
    priced, pull = np.array([goal, traded, *slopes.values()]), slope(urgency)
    prices = np.linalg.lstsq(priced.T[free], -(pull + mandate.trading_cost * trades)[free])[0]
    tilt = max(prices[0], 0)  # a negative one could take away the curvature
    charges = prices[2:] @ priced[2:] + (prices[0] - tilt) * goal
    cap_price = 0.0
    if (cap := mandate.curved) and cap in others:
        price = max(prices[2 + others.index(cap)], 0)
        charges, cap_price = charges - price * slopes[cap], price / (cap.scale * cap.most)
    rows = [slopes[row] for row in others if isinstance(row, Linear)]
    rows += [goal / np.abs(goal).max()] if goal.any() else []
    cost = mandate.trading_cost + max(prices[1], 0)
    return urgency + tilt, cost, cap_price, charges, np.array(rows)
