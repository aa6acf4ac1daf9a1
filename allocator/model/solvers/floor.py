"""The robust problem under a mandate, by the active set.

A binding floor has a price τ, and the optimum is then the least of the objective less τ times the
worst-case return. That return rises with τ towards its peak, which leaves one scalar root.
"""

from collections.abc import Callable
from functools import cache

from allocator.model.interface import Allocation, Array
from allocator.model.limits.forms import out_of_reach
from allocator.model.limits.mandate import Mandate
from allocator.model.solvers.active_set import ActiveSet, Stalled
from allocator.model.solvers.problem import FLOOR, Problem
from allocator.model.solvers.region import MARGIN
from allocator.model.solvers.roots import root

# At the last price, the worst-case return misses its peak by at most 1e-10 of the objective.
_FIRST_PRICE, _LAST_PRICE = 0.05, 0.05 * 4**19


def solve_under_mandate(problem: Problem, mandate: Mandate) -> Allocation | None:
    """The optimum, or None if it was not reached."""
    if not problem.delta and problem.sample.singularity:
        return None  # there may be many optima
    try:
        return _solve(problem, mandate)
    except Stalled:
        return None


def _solve(problem: Problem, mandate: Mandate) -> Allocation | None:
    floor, search = problem.alpha_bar, ActiveSet(mandate)

    @cache
    def optimum(price: float) -> Array:
        return search.minimise(problem.tilted(price))

    def slack(price: float) -> float:
        return problem.worst_case_return(optimum(price)) - floor

    if slack(0.0) >= 0:
        return search.allocation(optimum(0.0))
    low, high = _bracket(slack)
    if slack(high) >= 0:
        price = root(slack, low, high, xtol=1e-11 * high, disp=False)
        if abs(slack(price)) > 1e-10:
            return None
        return search.allocation(optimum(price), problem.floor_binds(optimum(price)))
    if not problem.delta or slack(high) > -MARGIN:
        return None  # many portfolios may share the peak, or the floor may be the peak
    peak = problem.worst_case_return(optimum(high))
    reason = out_of_reach(FLOOR, floor, peak)
    lowered = mandate.relaxation("alpha_bar", reason, floor, peak - MARGIN)
    return search.allocation(optimum(high), lowered)


def _bracket(slack: Callable[[float], float]) -> tuple[float, float]:
    """Two prices on either side of the root, or else the last two that were tried.

    Each is only a little past where the secant points, since a far one trades many more names.
    """
    low, high = 0.0, _FIRST_PRICE
    while slack(high) < 0 and high < _LAST_PRICE:
        slope = (slack(high) - slack(low)) / (high - low)
        step = -1.5 * slack(high) / slope if slope > 0 else 3 * high
        low, high = high, min(high + min(max(step, high / 4), 3 * high), _LAST_PRICE)
    return low, high
