"""The optimum under a whole mandate, with a search for names if max_names or min_position binds.

The search starts from the names held, and from the convex optimum pruned of its smallest positions.
It then swaps names while that helps. Each set of names is judged by its own convex optimum, so
every other limit and the trading cost count in full. Effort is counted in solves, never in seconds.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from allocator.errors import Infeasible, SolverFailed
from allocator.model.interface import Allocation, Array, Note
from allocator.model.limits.conflicts import require_consistent
from allocator.model.limits.forms import Discrete
from allocator.model.limits.mandate import ROUNDING, Mandate, refusal
from allocator.model.solvers.program import Program, convex_optimum
from allocator.model.solvers.region import MARGIN, with_forced_turnover, without_idle_gross_cap
from allocator.model.solvers.risk import Risk
from allocator.model.solvers.swaps import promising_swaps
from allocator.model.solvers.tracking import Tracking

LOYALTY = 0.01  # moving the whole portfolio to new names must cut the objective by this share
_PATIENCE = 20  # solves in a row that bring nothing
_SOLVES = 80  # from each start
_LARGE = 70  # names at which a solve counts twice
_OPEN = 2  # beside the sides 1, −1 and 0: a name that may have any weight for now
_GOALS = ("alpha_bar", "target_return")


def optimise(program: Program, mandate: Mandate) -> Allocation:
    """The least risk plus trading cost, relaxing what the mandate lets it."""
    convex = mandate if mandate.is_convex else _convex(mandate)
    if (bound := convex_optimum(program, convex)) is None:
        from allocator.model.solvers.linear import conflict

        raise conflict(convex)
    if mandate.is_convex or not _breaks_counts(bound.weights, mandate):
        return bound
    search = _Search(program, mandate, bound)
    return search.allocation(search.best())


class _Choice(NamedTuple):
    weights: Array
    notes: tuple[Note, ...]
    shortfall: float  # from the program's goal
    merit: float  # the objective, with the surcharge on new names

    def beats(self, other: "_Choice") -> bool:
        if abs(self.shortfall - other.shortfall) > 2 * MARGIN:
            return self.shortfall < other.shortfall
        return self.merit < other.merit * (1 - 1e-7)


class _Search:
    def __init__(self, program: Program, mandate: Mandate, bound: Allocation) -> None:
        self.program, self.asked, self.bound = program, mandate, bound
        self.mandate = replace(without_idle_gross_cap(mandate), may_relax=True).eased(bound.notes)
        self.new = (mandate.drifted == 0) * LOYALTY * mandate.drifted.any()
        self.solves = 0.0
        self._tried: dict[bytes, _Choice | None] = {}

    def best(self) -> _Choice:
        held = np.clip(self.mandate.drifted, self.mandate.lower, self.mandate.upper)
        kept = self._attempt(self._largest(held)) if self.mandate.drifted.any() else None
        starts = [start for start in (kept, _best(self._pruned())) if start]
        best = _best(map(self._improved, starts or [self._feasible()]))
        assert best
        return best

    def allocation(self, choice: _Choice) -> Allocation:
        weights, held = choice.weights, np.flatnonzero(choice.weights)
        notes = self.asked.relaxations(self.mandate)
        notes += [note for note in choice.notes if note.kind != "binding" or note.code in _GOALS]
        if not self.asked.may_relax and (eased := [n for n in notes if n.kind == "relaxed"]):
            raise refusal(eased[0])
        applied = self.asked.eased(notes)
        notes += applied.among(held).binding(weights[held])
        bound, objective = (self._objective(w) for w in (self.bound.weights, weights))
        gap = f": a gap of {objective / bound - 1:.2%}" if bound > 1e-6 * objective else ""
        message = (
            f"With {len(held)} names the objective is {objective:.6g}, against {bound:.6g} without "
            f"max_names and min_position{gap}."
        )
        return Allocation(
            weights, (*notes, Note("binding", "convex_gap", message, bound, objective))
        )

    def _largest(self, weights: Array) -> Array:
        """The sides of the max_names largest positions, those that are required first."""
        sides, most = np.sign(weights), min(self.mandate.max_names, len(weights))
        sizes = np.where(self.mandate.required, math.inf, np.abs(weights))
        sides[np.argsort(-sizes, kind="stable")[int(most) :]] = 0
        return sides

    def _pruned(self) -> Iterator[_Choice | None]:
        """Starts found by dropping the smallest names of the convex optimum, a third at a time."""
        weights, needed, mandate = self.bound.weights, self.mandate.required.copy(), self.mandate
        share = 1 / 3
        for _ in range(_SOLVES):
            held, sizes = weights != 0, np.abs(weights)
            small = np.sum(held & (sizes < mandate.min_position))
            sizeable = (sizes[held & ~needed] >= mandate.min_position / 4).all()
            if held.sum() <= mandate.max_names and sizeable:
                yield self._attempt(np.sign(weights))
            order = [i for i in np.argsort(sizes, kind="stable") if held[i] and not needed[i]]
            if not (excess := max(held.sum() - mandate.max_names, small)) or not order:
                return
            dropped = order[: min(excess, math.ceil(share * max(excess, held.sum() / 4)))]
            held[dropped] = False
            choice = self._attempt(held * _OPEN)
            if not choice and held.sum() > mandate.max_names:
                # With more names than rows, the fast path may only work on far fewer.
                choice = self._attempt((self._largest(weights) != 0) * _OPEN)
            if choice:
                weights = choice.weights
            elif len(dropped) > 1:
                share /= 2
            else:
                needed[dropped], share = True, 1 / 3

    def _feasible(self) -> _Choice:
        """A start from an integer program, which also finds how far limits must give way."""
        from allocator.model.solvers.linear import conflict, feasible_sides

        asked = replace(without_idle_gross_cap(self.asked), may_relax=True)
        preferences = np.abs(self.bound.weights) + np.abs(asked.drifted) + 1e-4
        candidates = (
            _closest_sides(asked) if asked.curved else [*feasible_sides(asked, preferences)]
        )
        if not candidates:
            raise conflict(self.asked)
        for sides in reversed(candidates):
            program = self.program.among(np.flatnonzero(sides))
            if found := convex_optimum(program, _on_sides(asked, sides)):
                self.mandate, self._tried = asked.eased(found.notes), {}
                return self._choice(sides, found)
        raise SolverFailed(
            "The limits leave almost no room for max_names and min_position: ease one of them."
        )

    def _improved(self, choice: _Choice) -> _Choice:
        last = self.solves + _SOLVES
        while self.solves < last and (better := self._swapped(choice)):
            choice = better
        return choice

    def _swapped(self, choice: _Choice) -> _Choice | None:
        weights, last = choice.weights, self.solves + _PATIENCE
        surcharge = self.new * choice.merit / np.abs(weights).sum()
        swaps = promising_swaps(self.program, self.mandate, weights, surcharge)
        for leaver, entrant, side in islice(swaps, 10 * _PATIENCE):
            sides = np.sign(weights)
            if leaver is not None:
                sides[leaver] = 0
            if entrant is not None:
                sides[entrant] = side
            other = self._attempt(sides, thorough=choice.shortfall > 0)
            if other and other.beats(choice):
                return other
            if self.solves >= last:
                break
        return None

    def _attempt(self, sides: Array, thorough: bool = False) -> _Choice | None:
        """The optimum on these names; None if there is none, or the fast path does not reach it."""
        key = (sides if self.mandate.min_position else sides != 0).astype(np.int8).tobytes()
        if key not in self._tried or (thorough and not self._tried[key]):
            self._tried[key] = None
            with suppress(Infeasible, SolverFailed):
                self._tried[key] = self._solve(sides, thorough)
        return self._tried[key]

    def _solve(self, sides: Array, thorough: bool) -> _Choice | None:
        columns, mandate = np.flatnonzero(sides), _on_sides(self.mandate, sides)
        if not len(columns) or (mandate.lower > mandate.upper).any():
            return None
        require_consistent(mandate)
        if with_forced_turnover(mandate) is not mandate:
            return None
        self.solves += 1 + (len(columns) / _LARGE) ** 2
        program = self.program.among(columns)
        slowly = thorough or not program.has_fast_path
        found = convex_optimum(program, mandate) if slowly else program.fast_optimum(mandate)
        return None if not found or any(map(_is_eased, found.notes)) else self._choice(sides, found)

    def _choice(self, sides: Array, found: Allocation) -> _Choice:
        weights = np.zeros(len(sides))
        weights[sides != 0] = found.weights
        notes, sizes = tuple(n for n in found.notes if not _is_eased(n)), np.abs(weights)
        is_short = any(note.kind == "relaxed" for note in notes)
        shortfall = abs(self.program.shortfall(weights)) if is_short else 0
        merit = self._objective(weights) * (1 + self.new @ sizes / sizes.sum())
        return _Choice(weights, notes, shortfall, merit)

    def _objective(self, weights: Array) -> float:
        return self.program.risk(weights) + self.asked.cost(weights)


def _closest_sides(mandate: Mandate) -> list[Array]:
    """No integer program can hold a curved limit, so its variance becomes an objective."""
    cap = mandate.curved
    assert cap
    closest, free = Tracking(Risk.of(cap.variance)), mandate.before(cap)
    if later := mandate.yielding[mandate.yielding.index(cap) + 1 :]:
        found = optimise(closest, free.adding(*later))
        if cap.excess(cap.value(found.weights)) <= 0:
            return [np.sign(found.weights)]
    return [np.sign(optimise(closest, free).weights)]


def _best(choices: Iterator[_Choice | None]) -> _Choice | None:
    best = None
    for choice in choices:
        best = choice if choice and (not best or choice.beats(best)) else best
    return best


def _is_eased(note: Note) -> bool:
    """Whether the note is of a limit, rather than a goal, that gave way."""
    return note.kind == "relaxed" and note.code not in _GOALS


def _convex(mandate: Mandate) -> Mandate:
    return mandate.without(*mandate.all_of(Discrete))


def _on_sides(mandate: Mandate, sides: Array) -> Mandate:
    """The convex mandate of the names with a side, each at least min_position that way."""
    columns, least = np.flatnonzero(sides), mandate.min_position
    mandate, sides = _convex(mandate).among(columns), sides[columns]
    if not least:
        return mandate
    lower, upper = np.where(sides == 1, least, -np.inf), np.where(sides == -1, -least, np.inf)
    return mandate.within(lower, upper)


def _breaks_counts(weights: Array, mandate: Mandate) -> bool:
    sizes = np.abs(weights[weights != 0])
    return len(sizes) > mandate.max_names or sizes.min() < mandate.min_position - ROUNDING
