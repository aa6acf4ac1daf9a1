"""Where a portfolio's risk comes from."""

import numpy as np

from allocator.errors import InvalidInput
from allocator.market.snapshot import Snapshot
from allocator.model.estimation.completion import complete
from allocator.model.estimation.sample import Sample
from allocator.strategy.decision import ONE, Decision, Position
from allocator.strategy.settings import Settings


def risk_shares(decision: Decision, market: Snapshot, settings: Settings) -> dict[Position, float]:
    """Each name's share of variance over the window, wᵢ(Vw)ᵢ / wᵀVw. Empty if there is no risk."""
    chosen = {position.security: position for position in decision.chosen}
    securities = market.in_order(chosen)
    positions = [chosen[security] for security in securities]
    names = tuple(position.symbol for position in positions)
    rows = market.window(
        decision.month, settings.window_months, securities, settings.daily_calendar
    )
    try:
        sample = Sample(complete(rows, names)[0], names, settings.half_life)
    except InvalidInput:  # equal weight can hold names that have too few returns
        return {}
    weights = np.array([position.weight / ONE for position in positions])
    parts = weights * (sample.risk.T @ (sample.risk @ weights))
    if parts.sum() <= 1e-12 * (weights**2 @ sample.variances) or sample.constant.all():
        return {}
    return dict(zip(positions, (parts / parts.sum()).tolist(), strict=True))
