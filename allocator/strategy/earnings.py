"""What a decided month earned, with hindsight. The view performance_details is its twin in SQL."""

import math
from typing import NamedTuple

import numpy as np

from allocator.market.snapshot import Snapshot
from allocator.strategy.drift import Targets


class Earnings(NamedTuple):
    """A month's returns before costs. An unknown or suspect return counts as 0."""

    realized: float
    if_accepted: float  # with the suspect returns too
    equal: float  # of equal weights on the same names


def earnings(targets: Targets, market: Snapshot) -> Earnings:
    """The market must have been read with the extra "outcomes"."""
    outcomes = targets.within(market.outcomes)
    return Earnings(
        float((targets.weights * outcomes).sum()),
        float((targets.weights * targets.within(market.outcomes_if_accepted)).sum()),
        float(outcomes.sum()) / len(outcomes),
    )


def equal_turnover(previous: Targets | None, targets: Targets, market: Snapshot) -> float:
    """What equal weights on the same names would have traded; 0 where they start from cash."""
    if previous is None:
        return 0.0
    returns = previous.within(market.realised)
    grown = np.where(np.isnan(returns), 1, 1 + returns)
    if not grown.any():
        return 0.0
    trades = np.zeros(len(market.columns))
    trades[targets.columns] = 1 / len(targets.columns)
    trades[previous.columns] -= grown / grown.sum()
    return math.fsum(np.abs(trades[trades != 0]).tolist())
