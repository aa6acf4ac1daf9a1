"""Which names a month holds, and why the others left."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from allocator.errors import Blocked, some
from allocator.market.calendar import trading_calendar
from allocator.market.draws import draw
from allocator.market.months import Month
from allocator.market.snapshot import Snapshot
from allocator.model.interface import Note
from allocator.strategy.settings import Settings

_STALE_SHARE = 0.10


@dataclass(frozen=True)
class Universe:
    month: Month
    trade_date: date
    securities: list[int]
    symbols: tuple[str, ...]  # theirs, on the trade date
    eligible: frozenset[int]
    entries: dict[int, str]  # reasons, by security
    exits: dict[int, str]
    awaited: list[int]
    notes: tuple[Note, ...]


def choose_universe(
    month: Month, market: Snapshot, settings: Settings, held: frozenset[int]
) -> Universe:
    """Keep the names that are still eligible on the trade date, and draw the rest."""
    day = trading_calendar(settings.calendar).first_session(month)
    listed = _resolve(settings.symbols, market, settings)
    members = listed if settings.symbols else market.members(settings.index, day)
    delisted = market.delisted_before(day)
    excluded = _resolve(settings.constraints.exclude, market, settings)
    _require_fresh(month, day, market, settings, members - delisted)
    eligible = (members - delisted - excluded) & market.complete(month, settings.window_months)
    if not eligible:
        raise Blocked(
            f"No name has all {settings.window_months} returns before {month}. "
            "Import older prices, or lower window_years."
        )

    def exit_reason(security: int) -> str:
        if security in delisted:
            return "delisted"
        if security not in members and not settings.symbols:
            return "left_index"
        if security in excluded or security not in members:
            return "excluded"
        if market.has_suspect(security, month, settings.window_months):
            return "suspect_price"
        return "size_reduced" if security in eligible else "missing_price"

    chosen = _fill(held & eligible, eligible, month, day, market, settings)
    exits = {security: exit_reason(security) for security in held - chosen}
    replacing = "replacement" if exits and settings.names_wanted else "eligible"
    awaited = [
        security for security in exits if _is_awaited(security, exits[security], month, market)
    ]
    entries = dict.fromkeys(chosen - held, replacing if held else "inception")
    notes = _shortfall(chosen, market, settings)
    securities = market.in_order(chosen)
    symbols = tuple(market.symbol(security, day) for security in securities)
    return Universe(month, day, securities, symbols, eligible, entries, exits, awaited, notes)


def meant_by(symbol: str, market: Snapshot, settings: Settings) -> int | None:
    """The security that a symbol in the settings stands for."""
    return market.holder(symbol, settings.day_named(symbol))


def _resolve(symbols: Sequence[str], market: Snapshot, settings: Settings) -> frozenset[int]:
    holders = (meant_by(symbol, market, settings) for symbol in symbols)
    return frozenset(holder for holder in holders if holder is not None)


def _is_awaited(security: int, reason: str, month: Month, market: Snapshot) -> bool:
    """Whether a late price or a review could still keep the leaver, or change what it fetched."""
    if reason == "missing_price":
        return security not in market.closed(month - 1)
    return reason == "suspect_price" or market.has_suspect(security, month, 1)


def _require_fresh(
    month: Month, day: date, market: Snapshot, settings: Settings, members: frozenset[int]
) -> None:
    if not members and not settings.symbols:
        raise Blocked(
            f"The index {settings.index} has no members on {day}. "
            f"Run `allocator import constituents FILE --index {settings.index}`, "
            f"with `--as-of {day}` if it is an undated list."
        )
    expected = members & market.closed(month - 2)
    if not expected:
        raise Blocked(
            f"The data is stale: no member has a close for {month - 2}. "
            f"Import prices up to the end of {month - 1}."
        )
    missing = expected - market.closed(month - 1)
    if len(missing) / len(expected) > _STALE_SHARE:
        raise Blocked(
            f"The data is stale: {len(missing)} of the {len(expected)} members with a close for "
            f"{month - 2} have none for {month - 1} "
            f"({some(market.symbol(security, day) for security in missing)}). "
            "Import their prices, or their delistings."
        )


def _fill(
    kept: frozenset[int],
    eligible: frozenset[int],
    month: Month,
    day: date,
    market: Snapshot,
    settings: Settings,
) -> frozenset[int]:
    def drawn(pool: frozenset[int], count: int) -> frozenset[int]:
        candidates = {s: market.identifiers[s] for s in market.in_order(pool)}
        return frozenset(draw(candidates, count, settings.seed, month))

    size = settings.names_wanted
    if size is None:
        return eligible
    if len(kept) > size:
        return drawn(kept, size)
    return kept if len(kept) == size else kept | drawn(eligible - kept, size - len(kept))


def _shortfall(chosen: frozenset[int], market: Snapshot, settings: Settings) -> tuple[Note, ...]:
    listed = {*settings.symbols} - {*settings.constraints.exclude}
    wanted = len(listed) or settings.names_wanted
    if wanted is None or len(chosen) >= wanted:
        return ()
    absent = [symbol for symbol in listed if meant_by(symbol, market, settings) not in chosen]
    message = f"Only {len(chosen)} of the {wanted} names wanted are eligible, and all are held."
    message += f" Left out: {some(absent)}." if absent else ""
    return (Note("relaxed", "too_few_candidates", message, wanted, len(chosen)),)
