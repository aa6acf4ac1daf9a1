"""Changes of method since earlier releases, each with a test for the months that it can affect.

`verify` keeps no code of an earlier release. A month that one of these explains does not fail.
"""

from collections.abc import Callable
from dataclasses import replace
from datetime import date
from typing import NamedTuple

from allocator.errors import Infeasible
from allocator.market.calendars.calendar import Calendar
from allocator.market.prices.traded import RecentPrices
from allocator.rebalance.publish import software
from allocator.rebalance.recomputation import Recomputation
from allocator.strategy.account import Holding
from allocator.strategy.decision import ONE, Decision


class Correction(NamedTuple):
    release: tuple[int, int]  # the first that has it
    description: str
    explains: Callable[[Recomputation], bool]
    moves_the_start: bool = False  # whether it can change the weights before trading too

    def __str__(self) -> str:
        return "Since {}.{}, {}.".format(*self.release, self.description)


def correction_for(month: Recomputation) -> Correction | None:
    """What explains the differences of a month, if anything does."""
    release = tuple(map(int, month.published.software["allocator"].split(".")[:2]))
    for correction in _CORRECTIONS if _adds_up(month.stored) else ():
        is_enough = correction.moves_the_start or not month.start_differences
        if release < correction.release and is_enough and correction.explains(month):
            return correction
    return None


def _adds_up(stored: Decision) -> bool:
    """An edited weight breaks these sums, even if the digest was made to match it."""
    traded = sum(abs(position.weight - position.drifted) for position in stored.positions)
    is_whole = sum(position.weight for position in stored.positions) == ONE
    return is_whole and stored.turnover in (None, traded)


def _other_names_found(month: Recomputation) -> bool:
    """The search is a heuristic, so only the weights of the names that it found are checked."""
    constraints = month.settings.constraints
    is_searched = bool(constraints.max_names or constraints.min_position)
    left_out = tuple(p.symbol for p in month.stored.chosen if not p.weight)
    return is_searched and not replace(month, left_out=left_out).differences


def _purchase_limited(month: Recomputation) -> bool:
    if isinstance(month.fresh, Decision):
        return any(note.code == "limited_purchases" for note in month.fresh.notes)
    was_between = any(note.code == "rebalance_months" for note in month.stored.notes)
    return was_between and isinstance(month.fresh, Infeasible)


def _move_was_dropped(month: Recomputation) -> bool:
    market, settings = month.market, month.settings
    if not (settings.daily_calendar and isinstance(month.fresh, Decision)):
        return False
    read = {position.security for d in (month.stored, month.fresh) for position in d.chosen}
    if settings.model == "black_litterman":
        read |= market.columns.keys()
    window = market.before(month.stored.month, settings.window_months)
    columns = market.columns_of(read & market.columns.keys())
    return bool(market.daily[settings.calendar].irregular[window, columns].any())


def _sessions_unknown(month: Recomputation) -> bool:
    library = "exchange_calendars"
    is_upgraded = month.published.software.get(library) != software()[library]
    return is_upgraded and bool(month.settings.daily_calendar)


def _holdings_were_misvalued(month: Recomputation) -> bool:
    """The month must come out as published once its holdings have the prices that 0.2 took."""
    if not (account := month.account):
        return False
    calendar = month.market.scope.calendar(month.settings.calendar)
    holdings = tuple(_as_valued_then(h, account.month_end, calendar) for h in account.holdings)
    if holdings == account.holdings:
        return False
    then = replace(month, account=replace(account, holdings=holdings))
    return not then.differences or correction_for(then) is not None


def _currencies_were_added_up(month: Recomputation) -> bool:
    """The month must come out as published once its holdings are taken to be in one currency."""
    if not ((account := month.account) and any(h.currency for h in account.holdings)):
        return False
    holdings = tuple(replace(h, currency="", price_currency="") for h in account.holdings)
    then = replace(month, account=replace(account, holdings=holdings))
    return not then.differences or correction_for(then) is not None


def _as_valued_then(holding: Holding, end: date, calendar: Calendar) -> Holding:
    """At its stored close, unless that was far from what its returns implied."""
    bare = replace(holding, market=replace(holding.market, before_rescaling={}))
    growth, is_exact, last_day = bare.growth(end, calendar)
    price, far = bare.start[1] * growth, 1.15 if is_exact else 1.4
    if last_day and price / far < (close := bare.market.closes.get(last_day, 0)) < price * far:
        price = close
    return replace(holding, price=price, market=RecentPrices({}, None, {}))


_CORRECTIONS = (
    Correction(
        (0, 3),
        "the search for few names finds other names here. The weights of those published are right",
        _other_names_found,
    ),
    Correction((0, 3), "purchases between rebalances keep to the limits", _purchase_limited),
    Correction((0, 3), "a move across a holiday or a missing day counts", _move_was_dropped),
    Correction(
        (0, 3),
        "sessions are stored. This month's came from another version of exchange_calendars",
        _sessions_unknown,
    ),
    Correction(
        (0, 3),
        "holdings in several currencies need a base currency",
        _currencies_were_added_up,
        moves_the_start=True,
    ),
    Correction(
        (0, 3),
        "holdings keep their dividends, and their worth when a vendor rescales its closes",
        _holdings_were_misvalued,
        moves_the_start=True,
    ),
)
