"""One model's run through one set of names. It needs no database, so it can run anywhere."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import median
from typing import NamedTuple

import numpy as np

from allocator.errors import AllocatorError
from allocator.market.months import Month
from allocator.market.snapshot import Snapshot
from allocator.strategy.decide import Purpose, decide
from allocator.strategy.decision import ONE, Decision
from allocator.strategy.drift import holdings, opening_weights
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
    for month in months:
        previous, decision = decision, decide_or_explain(month, market, rules, decision)
        equal_turnovers.append(equal_turnover(previous, decision, market))
        earned.append(earnings(decision, market))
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


def earnings(decision: Decision, market: Snapshot) -> Earnings:
    """The market must have been read with the extra "outcomes"."""
    held = holdings(decision, market)
    cells = market.row(decision.month), [market.columns[security] for security in held]
    weights, outcomes = np.fromiter(held.values(), float), market.outcomes[cells]
    return Earnings(
        max(float((weights * outcomes).sum()), -1.0),
        max(float((weights * market.outcomes_if_accepted[cells]).sum()), -1.0),
        float(outcomes.mean()),
    )


def equal_turnover(previous: Decision | None, decision: Decision, market: Snapshot) -> float:
    """What equal weights on the same names would have traded; 0 where they start from cash."""
    if previous is None:
        return 0.0
    old, new = (
        [market.columns[security] for security in holdings(each, market)]
        for each in (previous, decision)
    )
    grown = 1 + np.nan_to_num(market.realised[market.row(previous.month), old])
    if not grown.any():
        return 0.0
    trades = dict.fromkeys(new, 1 / len(new))
    for column, drifted in zip(old, (grown / grown.sum()).tolist(), strict=True):
        trades[column] = trades.get(column, 0) - drifted
    return math.fsum(map(abs, trades.values()))
