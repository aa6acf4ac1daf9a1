"""One model's run through one set of names. It needs no database, so it can run anywhere."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import median
from typing import NamedTuple

import numpy as np

from allocator.errors import AllocatorError
from allocator.market.calendars.months import Month
from allocator.market.snapshot import Snapshot
from allocator.strategy.decide import Purpose, decide_in_turn
from allocator.strategy.decision import ONE
from allocator.strategy.drift import Targets, opening_weights
from allocator.strategy.earnings import earnings, equal_turnover
from allocator.strategy.metrics import wealth
from allocator.strategy.settings import Settings


class Rules(NamedTuple):
    settings: Settings
    names_by: Settings  # the settings that choose the names

    def for_set(self, number: int) -> "Rules":
        return Rules(*(replace(each, seed=each.seed + number - 1) for each in self))


@dataclass(frozen=True)
class Path:
    """One model's results. Each list has an element for each month, up to any bankruptcy."""

    returns: list[float]
    turnovers: list[float]  # 0 in the first month
    equal_returns: list[float]  # of equal weights on the same names
    equal_turnovers: list[float]
    notes: dict[str, int]  # months, by code
    median_delta: float | None
    wealth_if_accepted: float | None  # None unless suspect returns were left out


def walk(market: Snapshot, months: Sequence[Month], rules: Rules) -> Path:
    """Decide each month as a live strategy would, and see what it earned."""
    path, earned = [], []
    for targets in decide_or_explain(months, market, rules):
        path.append(targets)
        earned.append(earnings(targets, market))
        if earned[-1].realized <= -1:
            break
    decisions = [targets.decision for targets in path]
    notes = Counter(flag for decision in decisions for flag in decision.flags)
    # No later decision carries the notes on the last month's returns.
    notes.update({note.code for note in opening_weights(path[-1], market).notes} - {"bankrupt"})
    deltas = [decision.calibration.delta for decision in decisions if decision.calibration]
    returns, if_accepted, equal_returns = np.maximum(earned, -1).T.tolist()
    return Path(
        returns,
        [(decision.turnover or 0) / ONE for decision in decisions],
        equal_returns,
        [equal_turnover(*pair, market) for pair in zip([None, *path], path, strict=False)],
        dict(notes),
        median(deltas) if deltas else None,
        None if if_accepted == returns else float(wealth(np.array(if_accepted))[-1]),
    )


def decide_or_explain(months: Sequence[Month], market: Snapshot, rules: Rules) -> Iterator[Targets]:
    """An error names the model, the month and the seed."""
    settings, purpose = rules.settings, Purpose(may_fall_back=True, names_by=rules.names_by)
    decided = decide_in_turn(months, market, settings, purpose=purpose)
    for month in months:
        try:
            yield next(decided)
        except AllocatorError as error:
            where = f"{settings.model} cannot decide {month} with seed {settings.seed}."
            raise type(error)(f"{where} {error}") from None
