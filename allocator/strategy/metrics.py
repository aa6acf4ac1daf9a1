"""Wealth, risk and ratios of a series of monthly returns. Time runs along the last axis."""

import math
from collections.abc import Sequence

import numpy as np

from allocator.model.interface import Array

_ROOT_12 = math.sqrt(12)


def wealth(returns: Array) -> Array:
    """What 1 has become by each month's end. It stays at 0 after a bankruptcy."""
    return np.cumprod(np.maximum(1 + returns, 0), axis=-1, dtype=np.float64)


def drawdowns(returns: Array) -> Array:
    """How far each month ends below the highest wealth so far, the starting 1 included."""
    return _below_peak(wealth(returns))


def compound_return(final_wealth: float, months: float) -> float:
    """The steady rate a year that gives the same wealth."""
    return float(final_wealth ** (12 / months)) - 1


def daily_drawdowns(growths: Sequence[Array]) -> Array:
    """`drawdowns` by day. Each month has what 1 at its start had become by each of its days."""
    starts = wealth(np.array([0, *(month[-1] - 1 for month in growths[:-1])]))
    path = np.concatenate([start * month for start, month in zip(starts, growths, strict=True)])
    return _below_peak(np.maximum(path, 0))


def _below_peak(path: Array) -> Array:
    return 1 - path / np.maximum.accumulate(np.maximum(path, 1), axis=-1)


def after_costs(returns: Array, turnovers: Array, cost: float) -> Array:
    """Each month begins by paying `cost` on the value traded. A bankruptcy ends the series."""
    net = np.maximum(1 - cost * turnovers, 0) * (1 + returns) - 1
    ruined = np.flatnonzero(net <= -1)
    return net[: ruined[0] + 1] if len(ruined) else net


def performance(returns: Array, risk_free: Array) -> dict[str, float | None]:
    """The usual figures. One is None if there are too few months for it, or they do not vary."""
    excess = returns - risk_free[: len(returns)]
    return {
        "final_wealth": float(wealth(returns)[-1]),
        "annual_return": 12 * float(returns.mean()),
        "volatility": _ROOT_12 * float(returns.std(ddof=1)) if len(returns) > 1 else None,
        "sharpe": _ROOT_12 * float(excess.mean() / excess.std(ddof=1)) if np.ptp(excess) else None,
        "max_drawdown": float(drawdowns(returns).max()),
    }


def of_path(
    returns: Array, turnovers: Array, cost: float, risk_free: Array
) -> dict[str, float | None]:
    """Every figure, before costs and as net_… after. Mean turnover leaves out the first month."""
    net = performance(after_costs(returns, turnovers, cost), risk_free)
    return {
        **performance(returns, risk_free),
        **{f"net_{figure}": value for figure, value in net.items()},
        "kurtosis": kurtosis(returns),
        "mean_turnover": float(turnovers[1:].mean()) if len(turnovers) > 1 else None,
    }


def kurtosis(returns: Array) -> float | None:
    """The fourth moment over the squared second: 3 for a normal distribution."""
    squares = (returns - returns.mean()) ** 2
    return float((squares**2).mean() / squares.mean() ** 2) if np.ptp(returns) else None
