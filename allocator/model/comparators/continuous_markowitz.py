"""The pre-committed continuous-time mean-variance policy, with risky assets only."""

import math

from allocator.errors import Infeasible
from allocator.model.comparators.classical import projected
from allocator.model.estimation.frontier import Frontier
from allocator.model.estimation.sample import Sample
from allocator.model.interface import Allocation, Array, Window
from allocator.model.limits.mandate import Mandate
from allocator.model.settings import ModelSettings


def continuous_markowitz(window: Window, settings: ModelSettings, mandate: Mandate) -> Allocation:
    """Aim, with the least variance, at a mean growth of 1 + target over each calendar year."""
    if not (wealth := window.growth_this_year) > 0:
        raise Infeasible("continuous_markowitz has lost all its wealth, so it has no weights.")
    sample = Sample.of(window, "monthly", settings.half_life)
    sample.require_regular(settings.model, "hold fewer names")
    frontier = Frontier.of(12 * sample.mean, 12 * sample.unbiased * sample.covariance)
    years_left = 1 - window.months_into_year / 12
    weights = money_held(frontier, 1 + settings.target_return, wealth, years_left) / wealth
    if not settings.constraints.active:
        return Allocation(weights)
    return projected(weights, sample, settings, mandate)


def money_held(frontier: Frontier, goal: float, wealth: float, years_left: float) -> Array:
    """X·S⁻¹1/A + (γ·exp(−(m + 1/A)τ) − X)·S⁻¹(b − m·1), for a year that began with wealth 1.

    γ = (z − exp(m − θ))/K makes the mean final wealth z, with K = θ(1 − e^−(θ + 1/A))/(θ + 1/A).
    """
    m, theta, variance = frontier.safest_mean, frontier.tilt_mean, frontier.least_variance
    if not theta > 0:
        raise Infeasible("Every asset has the same mean return, so no policy can aim at a target.")
    k = -theta * math.expm1(-(theta + variance)) / (theta + variance)
    gamma = (goal - math.exp(m - theta)) / k
    aim = gamma * math.exp(-(m + variance) * years_left)
    return wealth * frontier.safest + (aim - wealth) * frontier.tilt
