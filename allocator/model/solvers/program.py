"""What a model gives the solvers, and its optimum under convex limits."""

from contextlib import suppress
from dataclasses import replace
from typing import Protocol, Self

import numpy as np

from allocator.errors import SolverFailed
from allocator.model.interface import Allocation, Array
from allocator.model.limits.mandate import Mandate
from allocator.model.solvers.region import MARGIN, relaxations
from allocator.model.solvers.risk import Risk

_ROOMS = 0, 1e-6, 1e-4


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

    def quickly(self, mandate: Mandate) -> Allocation | None:
        """The optimum, or None if it was not reached. There may be none."""

    def generally(self, mandate: Mandate) -> Allocation:
        """The optimum by the cone solver, under limits that some portfolio meets."""


def convex_optimum(program: Program, mandate: Mandate) -> Allocation | None:
    """None if the limits that never give way conflict. Closed forms have found no conflict."""
    if found := program.quickly(mandate):
        return found
    if not mandate.has_overlaps:
        return program.generally(mandate)
    from allocator.model.solvers.linear import attainable

    if (settled := attainable(mandate)) is None:
        return None
    if not relaxations(mandate, settled):
        return program.generally(_with_room(mandate, MARGIN, MARGIN))
    # At the very edge, two nearly equal means can defeat every solver: then step back a little.
    steps = [_stepped_back(mandate, settled, room) for room in _ROOMS]
    for eased in steps[:2]:
        if found := program.quickly(eased):
            return found.noting(*relaxations(mandate, eased))

    def generally(eased: Mandate) -> Allocation:
        found = program.generally(_with_room(eased, MARGIN, MARGIN))
        return found.noting(*relaxations(mandate, eased))

    for eased in steps[:-1]:
        with suppress(SolverFailed):
            return generally(eased)
    return generally(steps[-1])


def _stepped_back(asked: Mandate, settled: Mandate, room: float) -> Mandate:
    """With this much more room in the last limit that gave way."""
    if any(note.code == "min_return" for note in relaxations(asked, settled)):
        return _with_room(settled, 0, room)
    return _with_room(settled, room, 0)


def _with_room(mandate: Mandate, to_trade: float, to_earn: float) -> Mandate:
    floor = mandate.min_return
    floor = floor and floor._replace(least=floor.least - to_earn * floor.scale)
    return replace(mandate, min_return=floor, max_turnover=mandate.max_turnover + to_trade)
