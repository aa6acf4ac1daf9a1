"""The robust problem under a mandate, by the active set.

A binding floor has a price τ, and the optimum is then the least of the objective less τ times the
worst-case return. That return rises with τ towards its peak, which leaves one scalar root.
"""

from functools import cache

from allocator.model.interface import Allocation, Array
from allocator.model.limits.forms import out_of_reach
from allocator.model.limits.mandate import Mandate
from allocator.model.solvers.active_set import ActiveSet, Stalled
from allocator.model.solvers.problem import FLOOR, Problem
from allocator.model.solvers.region import MARGIN
from allocator.model.solvers.roots import bracket, root

_FIRST_PRICE = 0.05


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
    low, high = bracket(slack, _FIRST_PRICE)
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
