"""DRMV as an optimiser of skfolio, which only the extra of that name installs."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from skfolio.optimization import BaseOptimization
from sklearn.utils.validation import validate_data

from allocator.api.assets import Assets, as_pandas, is_frame
from allocator.api.optimise import calibrate, read_constraints, read_sample, solve
from allocator.errors import InvalidInput, listing
from allocator.model.coerce import Column, is_collection
from allocator.model.estimation.norms import Norm
from allocator.model.estimation.sample import Sample
from allocator.model.interface import Array, Note
from allocator.model.limits.constraints import Constraints
from allocator.model.settings import PERIODS_A_YEAR, ModelSettings

_ROWS_A_YEAR = {1: PERIODS_A_YEAR["daily"], 7: 52, 30: 12, 91: 4, 365: 1}  # by the days between
# Undated rows are probably not daily if they are fewer than a year's, or swing as months do.
_FEWEST_DAYS, _WIDEST_DAILY_SWING = 250, 0.03


class DRMV(BaseOptimization):  # type: ignore[misc]
    """Wasserstein distributionally robust mean-variance, as a skfolio optimiser.

    `fit` infers the radius δ and the floor ᾱ from the returns, as `calibrate` does, and then, as
    `solve` does, minimises √(wᵀVw) + √δ‖w‖ subject to 1ᵀw = 1 and μᵀw − √δ‖w‖ ≥ ᾱ.

        DRMV(radius="mean", half_life=252, constraints={"long_only": True}).fit(returns).weights_

    The arguments are those of the two functions and of skfolio's `BaseOptimization`. Rates are
    per row, and `half_life` counts rows. Unlike skfolio's own optimisers, it may sell short.

    target_return      By default 10% a year, over the time between the rows. Rows with no dates
                       go by `portfolio_params["annualization_factor"]`, or else are taken to be
                       daily, as skfolio takes them.
    transport          A matrix; or "inverse_variance" or "inverse_covariance", found in each fit.
    constraints        A bound or an exclusion of a name that `X` lacks is left out, with a note.
    trading_cost       Restrains trading. It is not taken from the predicted returns.
    transaction_costs  Taken from each predicted row's return, times the turnover, as for skfolio's
                       own optimisers: 0.001 / 21 for 10 basis points once in 21 rows. One number,
                       or one for each asset. It does not change the weights.
    previous_weights   The weights before trading. `trading_cost` and `max_turnover` apply only if
                       there are some, and a walk forward then passes them from fold to fold.
    track              The weights of a tracked portfolio, for `objective="tracking_error"` and for
                       the limits on active weights. Each tracked asset needs a column of `X`.

    After `fit` it has `weights_`, `delta_`, `alpha_bar_`, `calibration_`, `worst_case_return_`,
    `worst_case_volatility_`, `tracking_error_` and `notes_`.
    """

    def __init__(
        self,
        target_return: float | None = None,
        radius: Literal["corrected", "published", "mean"] | float = "corrected",
        *,
        hac_lags: int = 0,
        confidence: float = 0.95,
        floor_confidence: float = 0.95,
        norm: float = 2,
        transport: Any = None,
        half_life: float | None = None,
        constraints: Constraints | Mapping[str, Any] | None = None,
        sectors: Any = None,
        attributes: Any = None,
        track: Any = None,
        objective: Literal["volatility", "tracking_error"] = "volatility",
        trading_cost: float = 0.0,
        transaction_costs: Any = 0.0,
        on_infeasible: Literal["relax", "block"] = "block",
        previous_weights: Any = None,
        portfolio_params: dict[str, Any] | None = None,
        fallback: Any = None,
        raise_on_failure: bool = True,
    ) -> None:
        super().__init__(
            portfolio_params=portfolio_params,
            fallback=fallback,
            previous_weights=previous_weights,
            raise_on_failure=raise_on_failure,
        )
        self.target_return = target_return
        self.radius = radius
        self.hac_lags = hac_lags
        self.confidence = confidence
        self.floor_confidence = floor_confidence
        self.norm = norm
        self.transport = transport
        self.half_life = half_life
        self.constraints = constraints
        self.sectors = sectors
        self.attributes = attributes
        self.track = track
        self.objective = objective
        self.trading_cost = trading_cost
        self.transaction_costs = transaction_costs  # `predict` finds it by this name
        self.on_infeasible = on_infeasible

    def fit(self, X: Any, y: Any = None) -> Self:  # noqa: N803
        """`X` holds simple returns, a row a period and oldest first. `y` is not used."""
        returns = as_pandas(X)
        validate_data(self, X, skip_check_array=True)
        sample, assets = read_sample(returns, self.half_life)
        _refuse_prices(sample)
        target, assumed = self.target_return, list[Note]()
        if target is None:
            target, assumed = _default_target(returns, sample, self.portfolio_params or {})
        transport = self._transport_matrix(sample)
        shared = {"norm": self.norm, "transport": transport, "half_life": self.half_life}
        rules = self.radius, self.hac_lags, self.confidence, self.floor_confidence
        found = calibrate(returns, target, *rules, **shared)
        constraints, held = read_constraints(self.constraints), self._drifted(assets.labels)
        if is_frame(returns):  # an array cannot show which names a selection has kept
            constraints, left_out = _for_columns(constraints, assets)
            assumed += left_out
        solution = solve(
            returns,
            found.delta,
            found.alpha_bar,
            constraints=replace(constraints, max_turnover=None) if held is None else constraints,
            sectors=self.sectors,
            attributes=self.attributes,
            track=self.track,
            objective=self.objective,
            drifted=held,
            trading_cost=min(self.trading_cost, 0) if held is None else self.trading_cost,
            on_infeasible=self.on_infeasible,
            **shared,
        )
        self.weights_ = np.array(solution.weights)
        self.calibration_, self.delta_, self.alpha_bar_ = found, found.delta, found.alpha_bar
        self.worst_case_return_ = solution.worst_case_return
        self.worst_case_volatility_ = solution.worst_case_volatility
        self.tracking_error_ = solution.tracking_error
        self.notes_ = tuple(dict.fromkeys([*assumed, *found.notes, *solution.notes]))
        return self

    @property
    def needs_previous_weights(self) -> bool:
        """Whether a walk forward must pass each fold's weights to the next."""
        is_capped = read_constraints(self.constraints).max_turnover is not None
        return bool(self.trading_cost or is_capped or super().needs_previous_weights)

    def _transport_matrix(self, sample: Sample) -> Any:
        """`transport` as a matrix, computed from the sample if it is given by name."""
        if not isinstance(name := self.transport, str):
            return name
        inverse = Norm.of_settings(ModelSettings(transport=name), sample).metric  # type: ignore[arg-type]
        if inverse is None:
            return None
        return np.diag(1 / inverse) if inverse.ndim == 1 else np.linalg.inv(inverse)

    def _drifted(self, labels: tuple[Any, ...]) -> Any:
        """`previous_weights` as `solve` takes them. None for cash, which may be all zeros."""
        held = self.previous_weights
        if held is None:
            return None
        if hasattr(held, "items"):  # a selection may have kept none of the names
            held = dict.fromkeys(labels, 0.0) | dict(held.items())
            return held if any(held.values()) else None
        held = held if is_collection(held) else [held] * len(labels)
        return held if np.any(held) else None


def _refuse_prices(sample: Sample) -> None:
    returns: Array = sample.returns
    if (levels := (returns.min(axis=0) > 0) & (np.median(returns, axis=0) > 0.5)).any():
        raise InvalidInput(
            f"The returns of {sample.named(levels)} look like prices: none is negative. "
            "Pass returns, such as prices.pct_change().dropna()."
        )


def _for_columns(given: Constraints, assets: Assets) -> tuple[Constraints, list[Note]]:
    """The constraints without the names that a pre-selector has dropped, and a note of those."""
    labels = (x for x in (*given.named, *given.exclude) if not isinstance(x, Column))
    if not (absent := {label for label in labels if assets.name(label) is None}):
        return given, []

    def kept(bounds: Any) -> Any:
        is_named = isinstance(bounds, Mapping)
        return {x: bounds[x] for x in bounds if x not in absent} if is_named else bounds

    limits = replace(
        given,
        min_weight=kept(given.min_weight),
        max_weight=kept(given.max_weight),
        exclude=[label for label in given.exclude if label not in absent],
    )
    names = listing(sorted(map(str, absent)))
    message = f"The constraints on {names} were left out, since the returns have no such column."
    return limits, [Note("assumed", "absent_names", message)]


def _default_target(
    returns: Any, sample: Sample, portfolio_params: Mapping[str, Any]
) -> tuple[float, list[Note]]:
    """The default target return per row, and a note if the length of a row is a guess."""
    # skfolio has renamed its number of rows a year.
    given = portfolio_params.get("annualization_factor", portfolio_params.get("annualized_factor"))
    rows, notes = _rows_a_year(returns) or given, []
    if not rows:
        rows = PERIODS_A_YEAR["daily"]
        message = (
            "The rows have no dates, so the default target_return takes them to be daily. If they "
            "are not, give target_return per row, or a DataFrame with dates as its index: a "
            'Pipeline keeps them after set_output(transform="pandas").'
        )
        notes.append(Note("assumed", "daily_rows", message))
        swing = np.median(sample.variances) ** 0.5
        if len(sample.returns) < _FEWEST_DAYS or swing > _WIDEST_DAILY_SWING:
            warnings.warn(message, stacklevel=4)  # past `fit` and skfolio's wrapper
    return (1 + ModelSettings.target_return) ** (1 / rows) - 1, notes


def _rows_a_year(returns: Any) -> int | None:
    """By the dates of the rows, which may be ISO text; None if there are none."""
    index = returns.index if is_frame(returns) else pd.Index([])
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if index.inferred_type not in ("datetime64", "datetime", "date", "string"):
        return None
    dates = pd.to_datetime(index, utc=True, format="ISO8601", errors="coerce").sort_values()
    if dates.hasnans:
        return None
    days = float(np.median((dates[1:] - dates[:-1]) / pd.Timedelta(days=1)))
    return _ROWS_A_YEAR[min(_ROWS_A_YEAR, key=lambda usual: abs(usual - days))]
