"""Side-by-side timing."""

from collections.abc import Callable
from dataclasses import dataclass
from statistics import median
from time import perf_counter


@dataclass(frozen=True)
class Ratio:
    work: str
    ours: float  # seconds
    theirs: float  # seconds
    against: str  # what `theirs` timed
    target: float  # the least acceptable speed-up; 0.25 means "within 4×"

    @property
    def speedup(self) -> float:
        return self.theirs / self.ours


def medians(
    *jobs: Callable[[], object], rounds: int, clock: Callable[[], float] = perf_counter
) -> list[float]:
    """Each job's median seconds. The jobs take turns, so that all meet the same machine."""
    seconds: list[list[float]] = [[] for _ in jobs]
    for _ in range(rounds):
        for job, record in zip(jobs, seconds, strict=True):
            started = clock()
            job()
            record.append(clock() - started)
    return [median(record) for record in seconds]
