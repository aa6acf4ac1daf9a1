"""Each limit of today's mandate, before and after a list of orders."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from allocator.accounts.book import Book
from allocator.accounts.desk import Desk
from allocator.accounts.mandate import mandate_over
from allocator.accounts.orders import Ticket
from allocator.errors import Blocked
from allocator.market.calendars.months import Month
from allocator.model.interface import Array
from allocator.model.limits.forms import Bound, Linear, Range
from allocator.model.limits.kinds import MinReturn, Turnover
from allocator.model.limits.mandate import Mandate

log = logging.getLogger(__name__)
_ROUNDING = 1e-6
_DRIFT = 0.02  # the turnover that a few days' moves add to what the model chose


class Check(NamedTuple):
    limit: str
    least: float | None
    most: float | None
    before: float | None
    after: float
    is_broken: bool  # by more than whole lots, the band and the buffer explain

    @property
    def allowed(self) -> str:
        ends = ("at least", self.least), ("at most", self.most)
        return " and ".join(f"{words} {end:.4g}" for words, end in ends if end is not None)

    def __str__(self) -> str:
        before = "" if self.before is None else f"{self.before:.4g} before, "
        return f"{self.limit}: {before}{self.after:.4g} after; {self.allowed}"


class _Weights(NamedTuple):
    before: Array
    after: Array
    intended: Array  # as near the targets as the account's rules let `after` be taken for
    is_chosen: np.ndarray


def check_limits(desk: Desk, month: Month, book: Book, ticket: Ticket) -> list[Check]:
    """Warns of any limit that the orders leave broken."""
    if not desk.strategy.settings.constraints.limits_weights:
        return []
    try:
        day = desk.options.today
        mandate = mandate_over(desk.session, desk.strategy.name, month, day, set(book.prices))
    except Blocked as error:
        log.warning("The limits cannot be checked. %s", error)
        return []
    checks = list(_checks(mandate, _weights(mandate.names, desk, book, ticket)))
    if broken := [str(check) for check in checks if check.is_broken]:
        advice = "Check the account before you send them."
        log.warning("These orders leave a limit broken. %s. %s", ". ".join(broken), advice)
    return checks


def _weights(names: Sequence[str], desk: Desk, book: Book, ticket: Ticket) -> _Weights:
    def by_name(amounts: Mapping[str, Decimal]) -> Array:
        return np.array([float(amounts.get(name, 0)) for name in names])

    rules, worth, prices = desk.rules, float(ticket.net_asset_value), by_name(book.prices)
    traded = {t.symbol: t.value if t.side == "buy" else -t.value for t in ticket.orders}
    values, targets = by_name(book.positions) * prices, by_name(book.targets)
    after = ((values + by_name(traded)) / worth).round(12) + 0.0  # a closed position is 0
    lots = np.where(by_name(book.lots), by_name(book.lots), float(rules.lot_size))
    leeway = (lots * prices + float(max(rules.min_trade, rules.fee))) / worth + float(rules.band)
    leeway += np.abs(targets) * (float(rules.cash_buffer) + float(ticket.fees) / worth)
    intended = after + np.clip(targets - after, -leeway, leeway)
    return _Weights(values / float(book.worth), after, intended, (targets != 0) | (after != 0))


def _checks(mandate: Mandate, weights: _Weights) -> Iterator[Check]:
    before, after, intended, _ = weights
    for limit in mandate.limits:
        if isinstance(limit, Bound):
            yield _bound(limit, mandate.names, weights)
        elif isinstance(limit, Turnover):
            # Investing a deposit, or raising a withdrawal, is not what the cap restrains.
            turnover, flow = np.abs(after - before).sum(), abs((after - before).sum())
            is_broken = bool(turnover - flow > limit.most + _DRIFT)
            yield Check(limit.code, None, limit.most, None, float(turnover), is_broken)
        elif isinstance(limit, Range):
            figures = limit.least, limit.most, limit.value(before)
            least, most, was = (limit.stated(x) if math.isfinite(x) else None for x in figures)
            excess = min(limit.excess(limit.value(own)) for own in (after, intended))
            is_one_of_many = isinstance(limit, Linear) and not isinstance(limit, MinReturn)
            title = limit.subject if is_one_of_many else limit.code
            now = limit.stated(limit.value(after))
            yield Check(title, least, most, was, now, excess > _ROUNDING)


def _bound(limit: Bound, names: Sequence[str], weights: _Weights) -> Check:
    """A bound on each weight is shown for the name that is nearest to it, or furthest beyond."""
    before, after, intended, is_chosen = weights
    excess, beyond = (
        np.where(is_chosen, (own - limit.levels) * (1 if limit.is_cap else -1), -np.inf)
        for own in (after, intended)
    )
    broken = np.minimum(excess, beyond) > _ROUNDING
    column = int(np.argmax(np.where(broken, excess, -np.inf) if broken.any() else excess))
    level = float(limit.levels[column])
    least, most = (None, level) if limit.is_cap else (level, None)
    title, is_broken = f"{limit.code} ({names[column]})", bool(broken.any())
    return Check(title, least, most, float(before[column]), float(after[column]), is_broken)
