"""Which names a month chooses, and why the others left."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from allocator.errors import Blocked, Infeasible, Message, give, some, supply
from allocator.market.calendars.calendar import trading_calendar
from allocator.market.calendars.exchanges import EXCHANGES
from allocator.market.calendars.months import Month
from allocator.market.calendars.venues import Venues
from allocator.market.prices.days import UNCHANGED
from allocator.market.securities.draws import draw
from allocator.market.snapshot import Snapshot
from allocator.model.interface import Note
from allocator.strategy.candidates import LONGER_HISTORY, Candidates, meant_by
from allocator.strategy.currencies import currency_notes, require_rates, short_rates
from allocator.strategy.drift import Opening
from allocator.strategy.settings import Settings
from allocator.strategy.tracking import tracked_portfolio

STALE_SHARE = 0.10
_RECENT_MONTHS, _OFTEN_UNCHANGED = 6, 0.25  # of their daily returns


@dataclass(frozen=True)
class Universe:
    month: Month
    trade_date: date
    securities: list[int]  # the chosen
    symbols: tuple[str, ...]  # on the trade date
    eligible: frozenset[int]
    entries: dict[int, str]  # reasons, by security
    exits: dict[int, str]
    notes: tuple[Note, ...]
    is_rebalanced: bool  # if not, only leavers are replaced
    tracked: Mapping[int, float]  # by security; empty if nothing is tracked
    columns: list[int]  # of the window: the chosen, and then those that are only tracked


def choose_universe(
    month: Month,
    market: Snapshot,
    settings: Settings,
    start: Opening,
    trade_date: date | None = None,
    tracked_by: Settings | None = None,
) -> Universe:
    """Keep the names that are still eligible on the trade date, and draw the rest.

    `tracked_by` has the settings of the tracked portfolio, if they are not those that choose.
    """
    candidates = Candidates.of(month, market, settings, trade_date)
    _require_fresh(candidates)
    require_rates(candidates)
    _require_history(candidates)
    own = Candidates.of(month, market, tracked_by, trade_date) if tracked_by else candidates
    tracked = tracked_portfolio(own)
    eligible, held = candidates.eligible, start.names
    is_rebalanced = settings.rebalances_in(month) or not (start.targets and start.weights)
    size = settings.names_wanted if is_rebalanced else len(start.targets | (held & eligible))
    chosen = _fill(candidates, start, size)
    exits = {security: candidates.exit_reason(security) for security in held - chosen}
    exits |= dict.fromkeys(held - start.targets - candidates.members, "outside_strategy")
    replacing = "replacement" if exits and size else "eligible"
    entries = dict.fromkeys(chosen - held, replacing if held else "inception")
    securities = market.in_order(chosen)
    symbols = tuple(candidates.symbols(securities))
    columns = securities + market.in_order(tracked.weights.keys() - chosen)
    notes = (
        *_assumed_sessions(month, settings),
        *_early_closes(candidates),
        *currency_notes(candidates, columns),
        *other_calendar(market.venues, symbols, settings),
        *(_shortfall(candidates, chosen) if is_rebalanced else ()),
        *_unmet_bounds(candidates, chosen if is_rebalanced else eligible),
        *_warnings_about_days(candidates, columns),
        *tracked.notes,
    )
    return Universe(
        month,
        candidates.trade_date,
        securities,
        symbols,
        eligible,
        entries,
        exits,
        notes,
        is_rebalanced,
        tracked.weights,
        columns,
    )


def are_many(behind: int, names: int) -> bool:
    """Whether too many names lack a price for that to be halts. One name alone is never many."""
    return behind > max(STALE_SHARE * names, 1)


def other_calendar(venues: Venues, symbols: Iterable[str], settings: Settings) -> Iterator[Note]:
    """A warning if no name trades on the strategy's calendar, or on one with the same sessions."""
    own, elsewhere = trading_calendar(settings.calendar), Counter[str]()
    for symbol in symbols if own.name in EXCHANGES else ():
        if (theirs := venues.calendar(symbol, settings.calendar)).is_like(own):
            return
        elsewhere[theirs.name] += 1
    for name, _ in elsewhere.most_common(1):
        message = (
            f"No name trades on {own.name}, whose sessions set the trade date and the daily "
            f'returns. Set calendar = "{name}", where most of them trade.'
        )
        yield Note("warning", "other_calendar", message)


def _require_fresh(candidates: Candidates) -> None:
    month, market, settings = candidates.month, candidates.market, candidates.settings
    members, day = candidates.members - candidates.delisted, candidates.trade_date
    if not members and not settings.symbols:
        remedy = (
            f"Run `allocator import constituents FILE --index {settings.index}`, "
            f"with `--as-of {day}` if it is an undated list."
        )
        raise Blocked(
            f"The index {settings.index} has no members on {day}. " + supply(remedy, "constituents")
        )
    expected = members & market.closed(month - 2)
    if not expected:
        raise Blocked(
            f"The data is stale: no member has a close for {month - 2}. "
            + supply(f"Import prices up to the end of {month - 1}.", "prices")
        )
    missing = expected - market.closed(month - 1) - candidates.excluded
    if are_many(len(missing), len(expected)) or missing == expected:
        raise Blocked(
            f"The data is stale: {len(missing)} of the {len(expected)} members with a close for "
            f"{month - 2} have none for {month - 1} ({some(candidates.symbols(missing))}). "
            + supply("Import their prices", "prices")
            + supply(" or their delistings", "delistings")
            + give(", or if they are halted add them to constraints.exclude.", "exclude")
        )


def _require_history(candidates: Candidates) -> None:
    month, settings = candidates.month, candidates.settings
    eligible, lacking = candidates.eligible, candidates.lacking_days
    if lacking and (not eligible or are_many(len(lacking), len(eligible | lacking))):
        raise Blocked(
            f'return_horizon = "daily" needs daily prices, and {len(lacking)} names have too few '
            f"({some(candidates.symbols(lacking))}). " + _days_needed(candidates)
        )
    if not eligible:
        raise Blocked(
            f"No name has {settings.history_months} returns in the window before {month}. "
            + (short_rates(candidates) or LONGER_HISTORY)
        )


def _days_needed(candidates: Candidates) -> str:
    last = candidates.month - 1
    files = f"daily files from {last - candidates.settings.window_months} to {last}"
    return supply(f"Run `allocator import prices` on {files}, or `allocator feed pull`.", "prices")


def _fill(candidates: Candidates, start: Opening, size: int | None) -> frozenset[int]:
    """Choose `size` names: the account's largest, then last month's, then any that are drawn."""
    eligible, market = candidates.eligible, candidates.market
    if size is None:
        return eligible
    chosen = frozenset([security for security in start.in_account if security in eligible][:size])
    for names in (start.targets & eligible, eligible):
        if not (room := size - len(chosen)):
            break
        if len(pool := names - chosen) <= room:
            chosen |= pool
        else:
            identifiers = {s: market.identifiers[s] for s in market.in_order(pool)}
            chosen |= {*draw(identifiers, room, candidates.settings.seed, candidates.month)}
    return chosen


def _assumed_sessions(month: Month, settings: Settings) -> Iterator[Note]:
    if assumption := trading_calendar(settings.calendar).assumption([month]):
        yield Note("assumed", "assumed_sessions", assumption)


def _early_closes(candidates: Candidates) -> Iterator[Note]:
    """Note when many of an exchange's closes are early, as after a download that was cut short."""
    month, market = candidates.month - 1, candidates.market
    everyone = candidates.wanted & market.closed(month)
    for name, listed in market.by_exchange(candidates.settings.calendar).items():
        last, closed = trading_calendar(name).last_session(month), everyone & listed
        early = closed - market.priced_on(last)
        if are_many(len(early), len(closed)) or (early and early == everyone):
            where = f" on {name}" * (closed != everyone)
            message = (
                f"{len(early)} of {len(closed)} names{where} have no price for {last}, the last "
                f"trading day of {month}, so earlier prices close that month."
            )
            yield Note("assumed", "early_close", message, len(closed), len(closed) - len(early))


def _shortfall(candidates: Candidates, chosen: frozenset[int]) -> Iterator[Note]:
    market, settings = candidates.market, candidates.settings
    listed = sorted({*settings.symbols} - {*settings.constraints.exclude})
    wanted = len(listed) or settings.names_wanted
    if wanted is None or len(chosen) >= wanted:
        return
    absent = [symbol for symbol in listed if meant_by(symbol, market, settings) not in chosen]
    message = f"Only {len(chosen)} of the {wanted} names wanted are eligible, and all are chosen."
    if absent:
        reasons = (" " + candidates.why_not_chosen(symbol) for symbol in absent)
        message = Message(message, f" Left out: {some(absent)}.", *reasons)
    yield Note("relaxed", "too_few_candidates", message, wanted, len(chosen))


def _unmet_bounds(candidates: Candidates, chosen: frozenset[int]) -> Iterator[Note]:
    """A name that is not chosen weighs 0, which its own bounds may forbid."""
    market, settings = candidates.market, candidates.settings
    limits = settings.constraints
    for name in sorted(limits.named):
        least, most = limits.bounds(name)
        setting, bound = ("min_weight", least) if least > 0 else ("max_weight", most)
        is_own = isinstance(bounds := getattr(limits, setting), Mapping) and name in bounds
        if least <= 0 <= most or not is_own or meant_by(name, market, settings) in chosen:
            continue
        conflict = f"{setting}.{name} = {bound:g} cannot be met. " + candidates.why_not_chosen(name)
        if settings.on_infeasible == "block":
            raise Infeasible(conflict + " Or else remove that bound.")
        yield Note("relaxed", setting, conflict, bound, 0.0)


def _warnings_about_days(candidates: Candidates, securities: list[int]) -> Iterator[Note]:
    month, market, settings = candidates.month, candidates.market, candidates.settings
    if not (calendar := settings.daily_calendar):
        return

    def named(chosen: Any) -> str:
        return some(candidates.symbols(np.array(securities)[chosen].tolist()))

    window = month, settings.window_months, securities
    bare = (market.months_known(*window) & ~market.months_known(*window, calendar)).any(axis=0)
    if bare.any():
        message = f"Some months of {named(bare)} have no daily prices. " + _days_needed(candidates)
        yield Note("warning", "missing_days", message)
    recent = market.window(month, _RECENT_MONTHS, securities, calendar)
    unchanged, known = (np.abs(recent) < UNCHANGED).sum(axis=0), (~np.isnan(recent)).sum(axis=0)
    if (stale := unchanged > _OFTEN_UNCHANGED * known).any():
        message = (
            f"The price of {named(stale)} did not move on over {_OFTEN_UNCHANGED:.0%} of the days "
            f"in the last {_RECENT_MONTHS} months, which understates risk."
        )
        yield Note("warning", "stale_prices", message)
