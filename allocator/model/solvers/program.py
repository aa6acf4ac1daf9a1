"""What a model gives the solvers, and its optimum under convex limits."""

from contextlib import suppress
from typing import Protocol, Self

import numpy as np

from allocator.errors import SolverFailed
from allocator.model.interface import Allocation, Array
from allocator.model.limits.mandate import Mandate
from allocator.model.solvers.region import widened, with_forced_turnover
from allocator.model.solvers.risk import Risk

_ROOMS = 0, 1e-6, 1e-4  # by which to step back from a limit that has given way


class Program(Protocol):
    """A convex risk to minimise with the trading cost, and perhaps a goal for the return."""

    @property
    def has_fast_path(self) -> bool: ...

    def risk(self, weights: Array) -> float: ...

    def shortfall(self, weights: Array) -> float:
        """The goal less the return; negative only if the goal is an equality."""

    def goal_binds(self, weights: Array) -> bool: ...

    def tilted(self, price: float) -> Risk:
        """The risk less `price` times the return, or something like it in that form."""

    def among(self, columns: np.ndarray) -> Self:
        """The same program for these names, with every other weight at 0."""

    def fast_optimum(self, mandate: Mandate) -> Allocation | None:
        """The optimum, or None if it was not reached. There may be none."""

    def cone_optimum(self, mandate: Mandate) -> Allocation:
        """The optimum by the cone solver, under limits that some portfolio meets."""


def convex_optimum(program: Program, mandate: Mandate) -> Allocation | None:
    """The optimum, with limits eased in their order. None if those that never give way conflict.

    The mandate must have passed `require_consistent`.
    """
    forced = with_forced_turnover(mandate)
    if found := program.fast_optimum(forced):
        return found.noting(*mandate.relaxations(forced))
    settled: Mandate | None = forced
    if not mandate.has_closed_forms:
        from allocator.model.solvers.linear import attainable

        settled = attainable(mandate)
    if settled is None:
        return None
    notes = mandate.relaxations(settled)
    if mandate.has_closed_forms or not notes:
        return program.cone_optimum(settled).noting(*notes)
    return _at_the_edge(program, mandate, [widened(settled, x, [notes[-1].code]) for x in _ROOMS])


def _at_the_edge(program: Program, asked: Mandate, steps: list[Mandate]) -> Allocation:
    """Where a limit can only just be met, every solver can fail. Then step back a little."""
    for eased in steps[:-1]:
        if found := program.fast_optimum(eased):
            return found.noting(*asked.relaxations(eased))
    for eased in steps[:-1]:
        with suppress(SolverFailed):
            return program.cone_optimum(eased).noting(*asked.relaxations(eased))
    return program.cone_optimum(steps[-1]).noting(*asked.relaxations(steps[-1]))
