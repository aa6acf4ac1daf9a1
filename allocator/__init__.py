"""Wasserstein distributionally robust mean-variance portfolios.

The names in `__all__` are the Python interface. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from allocator.errors import AllocatorError, Infeasible, InvalidInput, SolverFailed

if TYPE_CHECKING:
    from allocator.api.optimise import (
        Calibration,
        Constraints,
        Solution,
        calibrate,
        complete,
        solve,
    )

__all__ = [
    "AllocatorError",
    "Calibration",
    "Constraints",
    "Infeasible",
    "InvalidInput",
    "Solution",
    "SolverFailed",
    "calibrate",
    "complete",
    "solve",
]


def __getattr__(name: str) -> object:
    # Loaded on first use, so that `allocator --help` does not wait for numpy.
    if name in __all__:
        return getattr(import_module("allocator.api.optimise"), name)
    raise AttributeError(f"module 'allocator' has no attribute {name!r}")
