"""Changes of method since earlier releases, each with a test for the months that it can affect.

`verify` keeps no code of an earlier release. A month that one of these explains does not fail.
"""

from collections.abc import Callable
from typing import NamedTuple

from allocator.rebalance.recomputation import Recomputation


class Correction(NamedTuple):
    release: tuple[int, int]  # the first that has it
    description: str
    explains: Callable[[Recomputation], bool]

    def __str__(self) -> str:
        return "Since {}.{}, {}.".format(*self.release, self.description)


def correction_for(month: Recomputation, version: str) -> Correction | None:
    """What explains the differences of a month that this version of allocator published."""
    release = tuple(map(int, version.split(".")[:2]))
    return next((c for c in _CORRECTIONS if release < c.release and c.explains(month)), None)


def _other_names_found(month: Recomputation) -> bool:
    """The search is a heuristic, so only the weights of the names that it found are checked."""
    constraints = month.settings.constraints
    is_searched = bool(constraints.max_names or constraints.min_position)
    left_out = tuple(p.symbol for p in month.stored.chosen if not p.weight)
    return is_searched and not month.differences(left_out)


_CORRECTIONS = (
    Correction(
        (0, 3),
        "the search for few names finds other names here. The weights of those published are right",
        _other_names_found,
    ),
)
