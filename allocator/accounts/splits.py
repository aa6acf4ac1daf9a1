"""Finding positions whose quantity is from before a split and price from after, or the reverse.

An account that follows a strategy is at one of two stages: the drifted weights before its orders
are filled, and the targets afterwards. While orders fill it has positions at each. No split can be
detected in an account that does not follow the strategy.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from allocator.market.prices.breaks import looks_like_split
from allocator.market.prices.days import Floats

_LARGEST = 100  # a position further off than this ratio is a remnant, and not a split
_AGREES = 0.06  # fills and dividends can move a position by this fraction of its expected value
_MOST_ROUNDING = 0.3  # the largest fraction of a position that is put down to rounding
_COARSEST_LOT = 0.2  # if a lot is a larger fraction of a position, agreement proves little
_STANDS_OUT = 0.2  # an outlier is off by more than this fraction
_QUORUM = 0.7  # the share of positions that must agree with their weights
_MOST_TRIED = 200  # candidates for the account's size


class Holding(NamedTuple):
    symbol: str
    value: float
    drifted: float  # both weights are grown to the day of the price
    target: float
    lot: float  # what a lot is worth


class Outlier(NamedTuple):
    symbol: str
    ratio: float  # its value divided by the value that the other positions imply
    is_split: bool  # the ratio is a split's, and the others agree too well for chance


class _Fit(NamedTuple):
    stages: list[int]  # where the account is: 0 for drifted, 1 for the targets
    tolerance: float
    is_convincing: bool


def outliers(holdings: Sequence[Holding], min_trade: float = 0) -> list[Outlier]:
    """Positions far off their weights while the others agree. Include targets that are not held."""
    if not any(holding.value for holding in holdings):
        return []
    columns = np.array([holding[1:] for holding in holdings]).T
    values, weights, lots = columns[0], columns[1:3], columns[3]
    slack = lots + min_trade
    expected = _account_size(values, weights, lots) * weights  # a row for each stage
    if not (fit := _fit(values, expected, lots, slack)):
        return []
    gaps, sizes = np.abs(values - expected), np.abs(expected)
    is_far = gaps > slack + _STANDS_OUT * np.minimum(np.abs(values), sizes)
    is_at_neither = (gaps > fit.tolerance * sizes + lots).all(axis=0)
    # Sales under the minimum are skipped, and the money that they tie up can cut a purchase short.
    tied_up = 2 * np.minimum(gaps.min(axis=0), min_trade).sum()
    # Coarse lots can distort the estimate of the account's size, so also try the total value.
    overall = weights * np.abs(values).sum() / np.abs(weights).sum(axis=1, keepdims=True).clip(1e-9)
    is_within_rounding = (np.abs(values - overall) <= 2 * slack).any(axis=0)
    found = []
    for n in np.flatnonzero(is_far[fit.stages].all(axis=0) & is_at_neither).tolist():
        due = [amount for amount in expected[fit.stages, n] if amount * values[n] > 0]
        splits = [d for d in due if _is_split(values[n], d, lots[n], slack[n], fit.tolerance)]
        if due:
            ratio = values[n] / (splits or due)[0]
            may_be_rounding = is_within_rounding[n] or 0 < values[n] / ratio - values[n] <= tied_up
            is_split = bool(splits and fit.is_convincing and not may_be_rounding)
            found.append(Outlier(holdings[n].symbol, ratio, is_split))
    return found


def _fit(values: Floats, expected: Floats, lots: Floats, slack: Floats) -> _Fit | None:
    """How well the account follows the strategy; None if it does not."""
    gaps, sizes = np.abs(values - expected), np.abs(expected)
    informative = sizes.max(axis=0) >= 2 * lots
    agrees = informative & (gaps <= _AGREES * sizes + np.minimum(slack, _MOST_ROUNDING * sizes))
    held_and_agrees = agrees & (values != 0)
    seen = held_and_agrees.any(axis=0)
    if not seen.any() or agrees.any(axis=0).sum() < _QUORUM * (informative.sum() - 1):
        return None
    main = int(held_and_agrees.sum(axis=1).argmax())
    is_mixed = (held_and_agrees[1 - main] & ~held_and_agrees[main]).sum() >= 2
    errors = np.maximum(gaps.min(axis=0) - lots, 0)[seen] / np.abs(values[seen])
    # A few positions may agree by chance, so they must agree closely, and at one stage.
    count = held_and_agrees[main].sum()
    are_close = count >= max(2, _QUORUM * seen.sum()) and errors.mean() <= 0.01 * (count - 1)
    are_fine = np.median(lots[seen] / np.abs(values[seen])) <= _COARSEST_LOT
    return _Fit(
        [main, 1 - main] if is_mixed else [main],
        tolerance=0.03 + 4 * float(np.median(errors)),
        is_convincing=bool(are_fine and (are_close or seen.sum() >= 7)),
    )


def _account_size(values: Floats, weights: Floats, lots: Floats) -> float:
    """The size that most positions imply, whatever the account's cash or other holdings."""
    held = values * weights > 0
    sizeable = held & (np.abs(values) >= 10 * lots)
    stage, name = np.nonzero(sizeable if sizeable.any(axis=0).sum() >= 3 else held)
    sizes = values[name] / weights[stage, name]
    best: tuple[float, float] = (0.0, 0.0)
    for size in np.sort(sizes)[:: len(sizes) // _MOST_TRIED + 1]:
        nearness = np.zeros(len(values))
        np.maximum.at(nearness, name, 1 - np.abs(sizes / size - 1) / _AGREES)
        if nearness.sum() > best[0]:
            best = nearness.sum(), size
    return best[1]


def _is_split(value: float, due: float, lot: float, slack: float, tolerance: float) -> bool:
    """True if `value` differs from the expected `due` by a split's ratio, allowing for rounding."""
    ratio = value / due
    # Shares are rounded when they are bought, and again by a reverse split.
    rounding = min(slack / abs(due) + (lot / abs(value) if ratio < 1 else 0), _MOST_ROUNDING)
    is_usual = looks_like_split(ratio, tolerance + rounding, small=True, either_way=True)
    return bool(is_usual) and max(ratio, 1 / ratio) <= _LARGEST * (1 + tolerance + rounding)
