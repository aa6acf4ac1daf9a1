"""`calibrate`, `solve` and `complete`, for returns in an array or a DataFrame."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, Literal, overload

from numpy.typing import ArrayLike

from allocator.api.assets import Assets, is_frame, numbers, read_returns, require_oldest_first
from allocator.api.input_warnings import about_cap, about_returns, about_target, with_warnings
from allocator.errors import InvalidInput
from allocator.model import drmv
from allocator.model.checks import (
    check_calibration,
    check_half_life,
    check_norm,
    check_objective,
    check_trading,
    require,
    require_track,
    within,
)
from allocator.model.coerce import scalar
from allocator.model.estimation import calibration, completion
from allocator.model.estimation.norms import Norm
from allocator.model.estimation.sample import Sample
from allocator.model.interface import Array, Calibration, Note, Window
from allocator.model.limits.attributes import coverage_notes
from allocator.model.limits.conflicts import require_consistent
from allocator.model.limits.constraints import Constraints
from allocator.model.limits.mandate import Mandate
from allocator.model.solvers.problem import Problem
from allocator.model.solvers.selection import optimise

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Calibration", "Constraints", "Solution", "calibrate", "complete", "solve"]

_UNCONSTRAINED = Constraints()


@dataclass(frozen=True)
class Solution:
    """The optimal weights, and their worst case per row of the returns."""

    weights: "Array | pd.Series[float]"
    worst_case_return: float
    worst_case_volatility: float
    notes: tuple[Note, ...] = ()
    tracking_error: float | None = None  # the volatility of the active weights, if any is tracked


def calibrate(
    returns: ArrayLike,
    target_return: float,
    radius: Literal["corrected", "published", "mean"] | float = "corrected",
    hac_lags: int = 0,
    confidence: float = 0.95,
    floor_confidence: float = 0.95,
    norm: float = 2,
    transport: ArrayLike | None = None,
    *,
    half_life: float | None = None,
) -> Calibration:
    """Infer the radius δ and the floor ᾱ from simple returns, one row a period, oldest first.

    `target_return` is per row. With a `half_life`, a row that many rows older than another has half
    its weight. Give `solve` the same `norm`, `transport` and `half_life`.
    """
    target_return, radius, hac_lags = map(scalar, (target_return, radius, hac_lags))
    confidence, floor_confidence = scalar(confidence), scalar(floor_confidence)
    wanted = "a finite return per row, such as 0.008"
    require(within(target_return), "target_return", target_return, wanted)
    check_calibration(radius, confidence, floor_confidence, hac_lags)
    sample, assets = read_sample(returns, half_life)
    result = calibration.calibrate(
        sample,
        float(target_return),
        radius=radius,
        confidence=confidence,
        floor_confidence=floor_confidence,
        hac_lags=hac_lags,
        norm=_norm(norm, transport, assets, is_frame(returns)),
    )
    warned = *about_returns(sample), *about_target(target_return, sample)
    return replace(result, notes=with_warnings(*warned, *result.notes))


def solve(
    returns: ArrayLike,
    delta: float,
    alpha_bar: float,
    *,
    norm: float = 2,
    transport: ArrayLike | None = None,
    constraints: Constraints | Mapping[str, Any] | None = None,
    sectors: Mapping[Any, Hashable] | ArrayLike | None = None,
    drifted: Mapping[Any, float] | ArrayLike | None = None,
    trading_cost: float = 0.0,
    on_infeasible: Literal["relax", "block"] = "block",
    half_life: float | None = None,
    attributes: "pd.DataFrame | Mapping[str, Any] | None" = None,
    track: Mapping[Any, float] | ArrayLike | None = None,
    objective: Literal["volatility", "tracking_error"] = "volatility",
) -> Solution:
    """Minimise √(wᵀVw) + √δ‖w‖ subject to 1ᵀw = 1, μᵀw − √δ‖w‖ ≥ ᾱ and the constraints.

    ‖w‖ is the p-norm for `norm` = p, or √(wᵀA⁻¹w) for `transport` = A. Assets are named by their
    column labels, or 0, 1, … in an array. `sectors` gives their sectors and `drifted` their
    weights before trading, by label or in order; a label that `returns` lacks is sold.
    `attributes` has a column of such values for each attribute that `groups` or `scores` limits.
    `trading_cost` times the turnover is added to the objective. `min_return` is per row, and on
    the unweighted means. An unreachable floor, `min_return`, turnover cap or tracking-error cap
    raises `Infeasible`, or with `on_infeasible="relax"` is eased as little as possible.

    `track` gives the weights b of a tracked portfolio, by label or in order. Each tracked asset
    needs a column; list it in `exclude` if it may not be held. `max_tracking_error` is per row.
    With `objective="tracking_error"`, w − b takes the place of w in the objective, and ᾱ is unused.
    """
    delta, alpha_bar, trading_cost = map(scalar, (delta, alpha_bar, trading_cost))
    require(within(delta, 0), "delta", delta, "a finite number from 0 up")
    wanted = "a finite return per row, or -inf for no floor"
    no_floor = isinstance(alpha_bar, float) and alpha_bar == -math.inf
    require(no_floor or within(alpha_bar), "alpha_bar", alpha_bar, wanted)
    check_trading(trading_cost, on_infeasible)
    check_objective(objective)
    sample, assets = read_sample(returns, half_life)
    constraints = assets.constraints(read_constraints(constraints))
    held, sold = (None, 0.0) if drifted is None else assets.holdings(drifted)
    known = assets.attributes(attributes, sectors, constraints.attributes)
    tracked = None if track is None else assets.tracked(track)
    window = Window(assets.names, sample.returns, held, sold, known, tracked=tracked)
    _check_fit(window, constraints, trading_cost, objective)
    covariance = sample.covariance if constraints.max_tracking_error else None
    trading = trading_cost, on_infeasible
    mandate = Mandate.of(window, constraints, *trading, sample.returns, covariance=covariance)
    require_consistent(mandate)
    warned = with_warnings(
        *about_returns(sample),
        *about_target(constraints.min_return or 0, sample, "min_return"),
        *about_cap(constraints.max_tracking_error, tracked, sample),
    )
    ball = _norm(norm, transport, assets, is_frame(returns))
    problem = Problem(sample, float(delta), float(alpha_bar), ball)
    if tracked is not None and objective == "tracking_error":
        allocation = optimise(drmv.tracking(problem, tracked), mandate)
    else:
        allocation = drmv.solve(problem, mandate)
    return Solution(
        _labelled(allocation.weights, returns),
        problem.worst_case_return(allocation.weights),
        problem.worst_case_volatility(allocation.weights),
        warned
        + with_warnings(
            *coverage_notes(window, constraints, allocation.weights), *allocation.notes
        ),
        None if tracked is None else sample.volatility(allocation.weights - tracked),
    )


@overload
def complete(returns: "pd.DataFrame") -> "pd.DataFrame": ...
@overload
def complete(returns: ArrayLike) -> Array: ...
def complete(returns: Any) -> "Array | pd.DataFrame":
    """A copy of the returns, oldest row first, with every NaN filled.

    An asset's missing return comes from its regression on the fullest assets' principal
    components, plus one of its own residuals. Known returns stay as they are. A row with no
    return at all, such as the first of `pct_change()`, is dropped.
    """
    matrix, assets = read_returns(returns)
    require_oldest_first(returns)
    whole, kept = completion.complete(matrix, assets.names)
    if not is_frame(returns):
        return whole
    import pandas as pd

    return pd.DataFrame(whole, index=returns.index[kept], columns=returns.columns)


def read_sample(returns: Any, half_life: float | None) -> tuple[Sample, Assets]:
    check_half_life(half_life := scalar(half_life), "half_life", "rows")
    matrix, assets = read_returns(returns)
    if half_life:
        require_oldest_first(returns)
    return Sample(matrix, assets.names, half_life), assets


def _labelled(weights: Array, returns: Any) -> "Array | pd.Series[float]":
    if not is_frame(returns):
        return weights
    import pandas as pd

    return pd.Series(weights, index=returns.columns, name="weight")


def read_constraints(given: Any) -> Constraints:
    if isinstance(given, Mapping):
        known = [field.name for field in fields(Constraints)]
        require(given.keys() <= {*known}, "constraints", given, f"only {', '.join(known)}")
        return Constraints(**given)
    require(isinstance(given, Constraints | None), "constraints", given, "Constraints(...)")
    return given or _UNCONSTRAINED


def _norm(p: float, transport: Any, assets: Assets, by_label: bool) -> Norm:
    check_norm(p := scalar(p), transport is not None)
    if transport is None:
        return Norm(float(p))
    read = assets.square if by_label and is_frame(transport) else numbers
    return Norm.of_transport(read(transport, "transport"), len(assets.names))


def _check_fit(
    window: Window, constraints: Constraints, trading_cost: float, objective: str
) -> None:
    """Refuse what would silently do nothing without `drifted` or `track`."""
    if window.tracked is None:
        needing = ["objective"] * (objective == "tracking_error") + constraints.active
        require_track(needing, "pass its weights as track")
    if window.drifted is None and (trading_cost or constraints.max_turnover is not None):
        raise InvalidInput(
            "max_turnover and trading_cost need the weights before trading: pass drifted, "
            "or leave them out for a first portfolio."
        )
