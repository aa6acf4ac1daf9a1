"""One model's run through one set of names. It needs no database, so it can run anywhere."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import median
from typing import NamedTuple

import numpy as np

from allocator.errors import AllocatorError
from allocator.market.calendars.months import Month
from allocator.market.snapshot import Snapshot
from allocator.strategy.decide import Purpose, decide
from allocator.strategy.decision import ONE, Decision
from allocator.strategy.drift import Targets, opening_weights
from allocator.strategy.metrics import wealth
from allocator.strategy.settings import Settings


class Rules(NamedTuple):
    settings: Settings
    names_by: Settings  # the settings that choose the names

    def for_set(self, number: int) -> "Rules":
        return Rules(*(replace(each, seed=each.seed + number - 1) for each in self))


@dataclass(frozen=True)
class Path:
    """The lists have an element a month, and end at a bankruptcy."""

    returns: list[float]
    turnovers: list[float]  # 0 in the first month
    equal_returns: list[float]  # of equal weights on the same names
    equal_turnovers: list[float]
    notes: dict[str, int]  # months, by code
    median_delta: float | None
    wealth_if_accepted: float | None  # None unless suspect returns were left out


class Earnings(NamedTuple):
    """What a decided month came to. An unknown return counts as 0."""

    believed: float
    if_accepted: float  # with the suspect returns that are left out of it
    equal: float  # of equal weights on the same names


def walk(market: Snapshot, months: Sequence[Month], rules: Rules) -> Path:
    """Decide each month as a live strategy would, and see what it earned."""
    earned, turnovers, equal_turnovers, deltas = [], [], [], []
    notes: Counter[str] = Counter()
    decision: Decision | None = None
    held: Targets | None = None
    for month in months:
        decision = decide_or_explain(month, market, rules, decision)
        previous, held = held, Targets.of(decision, market)
        equal_turnovers.append(equal_turnover(previous, held, market))
        earned.append(earnings(held, market))
        turnovers.append((decision.turnover or 0) / ONE)
        notes.update(decision.flags)
        if decision.calibration:
            deltas.append(decision.calibration.delta)
        if earned[-1].believed <= -1:
            break
    if decision:  # no later decision carries the last month's notes
        notes.update({note.code for note in opening_weights(decision, market).notes} - {"bankrupt"})
    returns, if_accepted, equal_returns = map(list, zip(*earned, strict=True))
    return Path(
        returns,
        turnovers,
        equal_returns,
        equal_turnovers,
        dict(notes),
        median(deltas) if deltas else None,
        None if if_accepted == returns else float(wealth(np.array(if_accepted))[-1]),
    )


def decide_or_explain(
    month: Month, market: Snapshot, rules: Rules, previous: Decision | None
) -> Decision:
    settings, names_by = rules
    try:
        return decide(month, market, settings, previous, purpose=Purpose(True, names_by))
    except AllocatorError as error:
        where = f"{settings.model} cannot decide {month} with seed {settings.seed}."
        raise type(error)(f"{where} {error}") from None


def earnings(held: Targets, market: Snapshot) -> Earnings:
    """The market must have been read with the extra "outcomes"."""
    outcomes = held.within(market.outcomes)
    return Earnings(
        max(float((held.weights * outcomes).sum()), -1.0),
        max(float((held.weights * held.within(market.outcomes_if_accepted)).sum()), -1.0),
        float(outcomes.sum()) / len(outcomes),
    )


def equal_turnover(previous: Targets | None, held: Targets, market: Snapshot) -> float:
    """What equal weights on the same names would have traded; 0 where they start from cash."""
    if previous is None:
        return 0.0
    returns = previous.within(market.realised)
    grown = np.where(np.isnan(returns), 1, 1 + returns)
    if not grown.any():
        return 0.0
    trades = np.zeros(len(market.columns))
    trades[held.columns] = 1 / len(held.columns)
    trades[previous.columns] -= grown / grown.sum()
    return math.fsum(np.abs(trades[trades != 0]).tolist())
