"""`calibrate` and `solve`, for returns in an array or a DataFrame."""

import math
import sys
import warnings
from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from allocator.errors import InvalidInput, listing
from allocator.model import drmv
from allocator.model.checks import check_calibration, check_norm, check_trading, require, within
from allocator.model.constraints import Constraints
from allocator.model.estimation import calibration
from allocator.model.estimation.norms import Norm
from allocator.model.estimation.sample import Sample
from allocator.model.interface import Array, Calibration, Note, Window
from allocator.model.mandate import Mandate, sector_notes
from allocator.model.solvers.problem import Problem

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Calibration", "Constraints", "Solution", "calibrate", "solve"]

_UNCONSTRAINED = Constraints()


@dataclass(frozen=True)
class Solution:
    """The optimal weights, and their worst case per row of the returns."""

    weights: "Array | pd.Series[float]"
    worst_case_return: float
    worst_case_volatility: float
    notes: tuple[Note, ...] = ()


def calibrate(
    returns: ArrayLike,
    target_return: float,
    radius: Literal["corrected", "published", "mean"] | float = "corrected",
    hac_lags: int = 0,
    confidence: float = 0.95,
    floor_confidence: float = 0.95,
    norm: float = 2,
    transport: ArrayLike | None = None,
) -> Calibration:
    """Infer the radius δ and the floor ᾱ from simple returns, one row a period, oldest first.

    `target_return` is per row. Give `solve` the same `norm` and `transport`.
    """
    wanted = "a finite return per row, such as 0.008"
    require(within(target_return), "target_return", target_return, wanted)
    check_calibration(radius, confidence, floor_confidence, hac_lags)
    sample = _sample(returns)
    result = calibration.calibrate(
        sample,
        float(target_return),
        radius=radius,
        confidence=confidence,
        floor_confidence=floor_confidence,
        hac_lags=hac_lags,
        norm=_norm(norm, transport, sample, _is_frame(returns)),
    )
    return replace(result, notes=(*_doubts(sample), *result.notes))


def solve(
    returns: ArrayLike,
    delta: float,
    alpha_bar: float,
    *,
    norm: float = 2,
    transport: ArrayLike | None = None,
    constraints: Constraints | None = None,
    sectors: "Mapping[Any, str] | pd.Series[str] | None" = None,
    drifted: Mapping[Any, float] | ArrayLike | None = None,
    trading_cost: float = 0.0,
    on_infeasible: Literal["relax", "block"] = "block",
) -> Solution:
    """Minimise √(wᵀVw) + √δ‖w‖ subject to 1ᵀw = 1, μᵀw − √δ‖w‖ ≥ ᾱ and the constraints.

    ‖w‖ is the p-norm for `norm` = p, or √(wᵀA⁻¹w) for `transport` = A. Assets are named by their
    column labels, or "0", "1", … in an array. `sectors` maps assets to sectors. `drifted` holds
    the weights before trading, by column or by name; a name that `returns` lacks is sold.
    `trading_cost` times the turnover is added to the objective. An unreachable floor or turnover
    cap raises `Infeasible`, or with `on_infeasible="relax"` is eased as little as possible.
    """
    require(within(delta, 0), "delta", delta, "a finite number from 0 up")
    wanted = "a finite return per row, or -inf for no floor"
    require(alpha_bar == -math.inf or within(alpha_bar), "alpha_bar", alpha_bar, wanted)
    check_trading(trading_cost, on_infeasible)
    sample, constraints = _sample(returns), constraints or _UNCONSTRAINED
    window = _window(sample, sectors, drifted)
    _check_fit(window, constraints, trading_cost)
    mandate = Mandate.of(window, constraints, trading_cost, on_infeasible)
    mandate.require_consistent()
    ball = _norm(norm, transport, sample, _is_frame(returns))
    problem = Problem(sample, float(delta), float(alpha_bar), ball)
    allocation = drmv.solve(problem, mandate)
    return Solution(
        _labelled(allocation.weights, returns),
        problem.worst_case_return(allocation.weights),
        problem.worst_case_volatility(allocation.weights),
        (*_doubts(sample), *sector_notes(window, mandate), *allocation.notes),
    )


def _is_frame(value: object) -> bool:
    # Whoever holds a DataFrame has imported pandas; nobody else should wait for it.
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def _labelled(weights: Array, returns: Any) -> "Array | pd.Series[float]":
    if not _is_frame(returns):
        return weights
    import pandas as pd

    return pd.Series(weights, index=returns.columns, name="weight")


def _numbers(values: Any, argument: str) -> Array:
    try:
        if _is_frame(values):
            if other := [str(k) for k, dtype in values.dtypes.items() if dtype.kind in "Mmb"]:
                raise TypeError(f"{listing(other)} holds dates or flags")
            values = values.to_numpy(dtype=float, na_value=np.nan)
        if np.iscomplexobj(values):
            raise TypeError("some are complex")
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan)
        return np.ascontiguousarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InvalidInput(f"{argument} must hold real numbers only: {error}.") from error


def _sample(returns: Any) -> Sample:
    matrix = _numbers(returns, "returns")
    if matrix.ndim != 2:
        raise InvalidInput(
            f"returns has the shape {matrix.shape}: give a row a period and a column an asset."
        )
    if _is_frame(returns):
        return Sample(matrix, _names(returns.columns, "returns"))
    return Sample(matrix, _numbered(matrix.shape[1]))


@lru_cache(maxsize=16)
def _numbered(columns: int) -> tuple[str, ...]:
    return tuple(map(str, range(columns)))


def _names(labels: Any, argument: str) -> tuple[str, ...]:
    names = tuple(map(str, labels))
    if len(set(names)) < len(names):
        repeated = listing(name for name, count in Counter(names).items() if count > 1)
        raise InvalidInput(f"{argument} has {repeated} more than once: label each asset once.")
    return names


def _norm(p: float, transport: Any, sample: Sample, by_label: bool) -> Norm:
    check_norm(p, transport is not None)
    if transport is None:
        return Norm(float(p))
    if by_label and _is_frame(transport):
        transport, names = transport.rename(index=str, columns=str), list(sample.names)
        if absent := [
            name for name in names if name not in transport or name not in transport.index
        ]:
            raise InvalidInput(f"transport needs a row and a column for {listing(absent)}.")
        transport = transport.loc[names, names]
    return Norm.of_transport(_numbers(transport, "transport"), sample.assets)


def _window(sample: Sample, sectors: Any, drifted: Any) -> Window:
    pairs: list[tuple[Hashable, object]] = [] if sectors is None else list(sectors.items())
    known = {str(name): sector for name, sector in pairs if isinstance(sector, str)}
    window = Window(sample.names, sample.returns, sectors=known)
    if drifted is None:
        return window
    if hasattr(drifted, "keys"):
        names = _names(drifted.keys(), "drifted")
        weights = _numbers([weight for _, weight in drifted.items()], "drifted")
        if names and set(names).isdisjoint(sample.names):
            raise InvalidInput("drifted names no column of returns: label the two alike.")
    else:
        names, weights = sample.names, _numbers(drifted, "drifted")
    if weights.shape != (len(names),) or not np.isfinite(weights).all():
        raise InvalidInput(f"drifted must hold a finite weight for each of {len(names)} assets.")
    held = dict(zip(names, weights, strict=True))
    staying = np.array([held.pop(name, 0.0) for name in sample.names])
    return replace(window, drifted=staying, forced_sales=float(sum(map(abs, held.values()))))


def _check_fit(window: Window, constraints: Constraints, trading_cost: float) -> None:
    """Refuse a limit that would otherwise do nothing, in silence."""
    if unknown := sorted(map(repr, {*constraints.named, *constraints.exclude} - {*window.names})):
        raise InvalidInput(
            f"The constraints name {listing(unknown)}, which returns lacks: "
            'use its column labels as text, or "0", "1", … for an array.'
        )
    if constraints.sectors and window.sectors.keys().isdisjoint(window.names):
        raise InvalidInput("Sector bounds need each asset's sector: pass sectors={asset: sector}.")
    if window.drifted is None and (trading_cost or constraints.max_turnover is not None):
        raise InvalidInput(
            "max_turnover and trading_cost need the weights before trading: pass drifted, "
            "or leave them out for a first portfolio."
        )


def _doubts(sample: Sample) -> list[Note]:
    notes = []
    if sample.constant.any():
        message = f"The returns of {sample.named(sample.constant)} are constant: read as riskless."
        notes.append(Note("warning", "constant_returns", message))
    if sample.returns.min() < -1 or sample.mean.max() > 1:
        odd = (sample.returns.min(axis=0) < -1) | (sample.mean > 1)
        message = f"The returns of {sample.named(odd)} look like percentages or prices."
        warnings.warn(message, stacklevel=3)  # few read the notes, and every figure is wrong
        notes.append(Note("warning", "implausible_returns", message))
    return notes
