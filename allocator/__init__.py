"""Wasserstein distributionally robust mean-variance portfolios.

`backtest` runs a strategy over a DataFrame of prices; `calibrate` and `solve` decide one month.
The Python interface is the names in `__all__`, and the optimiser `DRMV`, which needs the extra
`skfolio`. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from allocator.errors import AllocatorError, Infeasible, InvalidInput, SolverFailed

if TYPE_CHECKING:
    from allocator.api.backtesting.result import Backtest
    from allocator.api.backtesting.run import backtest
    from allocator.api.estimator import DRMV as DRMV
    from allocator.api.optimise import (
        Calibration,
        Constraints,
        Solution,
        calibrate,
        complete,
        solve,
    )
    from allocator.api.simulated import simulated_market

__all__ = [
    "AllocatorError",
    "Backtest",
    "Calibration",
    "Constraints",
    "Infeasible",
    "InvalidInput",
    "Solution",
    "SolverFailed",
    "backtest",
    "calibrate",
    "complete",
    "simulated_market",
    "solve",
]
_MODULES = dict.fromkeys(__all__, "optimise") | {
    "Backtest": "backtesting.result",
    "DRMV": "estimator",
    "backtest": "backtesting.run",
    "simulated_market": "simulated",
}


def __getattr__(name: str) -> object:
    # Loaded on first use, so that `allocator --help` does not wait for numpy.
    if name not in _MODULES:
        raise AttributeError(f"module 'allocator' has no attribute {name!r}")
    try:
        return getattr(import_module(f"allocator.api.{_MODULES[name]}"), name)
    except ModuleNotFoundError as error:
        if not (error.name or "").startswith("skfolio"):
            raise
        raise ModuleNotFoundError(
            'DRMV needs skfolio. Install allocator with that extra: pip install ".[skfolio]" in '
            "its folder. The extra keeps cvxpy and skfolio's cvxpy-base at one version.",
            name="skfolio",
        ) from None


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
