"""One model's run through one set of names. It needs no database, so it can run anywhere."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

import numpy as np

from allocator.errors import AllocatorError
from allocator.market.months import Month
from allocator.market.snapshot import Snapshot
from allocator.strategy.decide import decide
from allocator.strategy.decision import ONE, Decision
from allocator.strategy.drift import opening_weights
from allocator.strategy.settings import Settings


@dataclass(frozen=True)
class Path:
    """The lists have an element a month, and end at a bankruptcy."""

    returns: list[float]
    turnovers: list[float]  # 0 in the first month
    equal_returns: list[float]  # of equal weights on the same names
    notes: dict[str, int]  # months, by code
    median_delta: float | None


def walk(market: Snapshot, months: Sequence[Month], settings: Settings) -> Path:
    """Decide each month as a live strategy would, and see what it earned."""
    returns, turnovers, equal_returns, deltas = [], [], [], []
    notes: Counter[str] = Counter()
    decision = None
    for month in months:
        decision = decide_or_explain(month, market, settings, decision)
        outcome = opening_weights(decision, market)
        returns.append(max(outcome.realised_return, -1.0))
        turnovers.append((decision.turnover or 0) / ONE)
        equal_returns.append(equal_weight_return(decision, market))
        notes.update(decision.flags)
        if decision.calibration:
            deltas.append(decision.calibration.delta)
        if outcome.weights is None:
            break
    # No later decision carries the last month's notes.
    notes.update(note.code for note in outcome.notes if note.code != "bankrupt")
    return Path(returns, turnovers, equal_returns, dict(notes), median(deltas) if deltas else None)


def decide_or_explain(
    month: Month, market: Snapshot, settings: Settings, previous: Decision | None
) -> Decision:
    try:
        return decide(month, market, settings, previous, may_hold=True)
    except AllocatorError as error:
        where = f"{settings.model} cannot decide {month} with seed {settings.seed}."
        raise type(error)(f"{where} {error}") from None


def equal_weight_return(decision: Decision, market: Snapshot) -> float:
    """On the decision's names. As for any holder, a missing return counts as 0."""
    as_held = decision.trade_date, decision.data_version
    columns = [market.columns[market.heir(p.security, *as_held)] for p in decision.held]
    return float(np.nansum(market.realised[market.row(decision.month), columns])) / len(columns)
