"""`strategy add`, `list`, `show`, `update`, `pause` and `resume`."""

import logging
from collections.abc import Container, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from allocator.cli.connection import connected, now
from allocator.cli.options import Assignments, Format, Name, Reason, SettingsFile, group
from allocator.cli.output import say, show
from allocator.errors import InvalidInput
from allocator.export import as_text

if TYPE_CHECKING:
    from allocator.store.postgres.session import Session
    from allocator.strategy.settings import Settings

log = logging.getLogger(__name__)
app = group("Add, show and change strategies.")
Preset = Annotated[
    Literal["daily"] | None,
    typer.Option(help="Settings to start from; --file and --set override them."),
]


def read_toml(file: Path, replaced: Mapping[str, Any]) -> Mapping[str, Any]:
    from allocator.ingest.formats.text import decode_text
    from allocator.strategy.settings import parse_toml

    given = parse_toml(decode_text(file.read_bytes(), file.name), file.name)
    if replaced and not given:
        raise InvalidInput(f"{file.name} is empty, and would reset every setting. Check the file.")
    if not given:
        log.warning("%s is empty, so it sets nothing.", file.name)
    return given


def read_settings(
    file: Path | None,
    assignments: list[str] | None,
    base: Mapping[str, Any],
    preset: str | None,
    legacy: Container[str] = (),
) -> "Settings":
    """Settings in rising priority: `base`, the preset, the file, --set. A file replaces `base`."""
    from allocator.market.securities.symbols import canonical
    from allocator.strategy.settings import PRESETS, Settings, overlay, parse_assignment

    given = read_toml(file, base) if file else base
    if preset:
        given = overlay(PRESETS[preset], given) if file else overlay(given, PRESETS[preset])
    spell = partial(canonical, legacy=legacy)
    for assignment in assignments or ():
        given = overlay(given, parse_assignment(assignment, spell))
    try:
        return Settings.from_dict(given, spell)
    except InvalidInput as error:
        raise InvalidInput(f"{file.name}: {error}" if file else str(error)) from None


@app.command()
def add(
    name: Name, file: SettingsFile = None, assignments: Assignments = None, preset: Preset = None
) -> None:
    """Add a strategy. Whatever is not set has its default."""
    from allocator.store.strategies import add_strategy

    settings = read_settings(file, assignments, {}, preset).dated(now().date())
    with connected() as session:
        _check(session, settings)
        add_strategy(session, name, settings)
    say(f"Added {name}. Run `allocator backfill` for history, or `allocator rebalance` to begin.")


@app.command("list")
def list_(style: Format = "table") -> None:
    """List the strategies."""
    from allocator.store.strategies import all_strategies

    with connected() as session:
        strategies = all_strategies(session)
    rows = []
    for strategy in strategies:
        settings = strategy.stored_settings
        size = settings.get("size") or len(settings["symbols"])
        months = (month and str(month) for month in (strategy.first, strategy.latest))
        described = settings["model"], settings.get("index"), size
        rows.append((strategy.name, *described, strategy.paused, *months))
    show(("strategy", "model", "index", "size", "paused", "first_month", "last_month"), rows, style)


@app.command("show")
def show_(name: Name, style: Format = "table") -> None:
    """Print a strategy's settings, as TOML that --file reads back."""
    from allocator.store.strategies import get_strategy

    with connected(create=False) as session:
        settings = get_strategy(session, name).settings
    if style == "table":
        print(settings.to_toml(), end="")
    else:
        plain = settings.to_dict()
        show(list(plain), [list(plain.values())], style)


@app.command()
def update(
    name: Name, file: SettingsFile = None, assignments: Assignments = None, preset: Preset = None
) -> None:
    """Change settings from the next undecided month. --file replaces all of them."""
    from allocator.rebalance.publish import exclusively
    from allocator.store.market.venues import legacy_symbols
    from allocator.store.strategies import set_settings

    if not (file or assignments or preset):
        raise typer.BadParameter("Give --file, --set or --preset.")
    with connected(create=False) as session, exclusively(session, name) as strategy:
        legacy = legacy_symbols(session)
        settings = read_settings(file, assignments, strategy.stored_settings, preset, legacy)
        before = strategy.stored_settings.get("named_on", {})
        settings = settings.dated(now().date(), before)
        _check(session, settings)
        set_settings(session, strategy, settings)
    changed = show_changes(strategy.stored_settings, settings.to_dict())
    say(f"Updated {name}. Published months stay as they are." if changed else "Nothing changed.")


def show_changes(old: Mapping[str, Any], new: Mapping[str, Any]) -> bool:
    from allocator.strategy.settings import differences

    changes = differences(old, new)
    for key, (before, after) in changes.items():
        say(f"{key}: {as_text(before) or 'none'} -> {as_text(after) or 'none'}")
    return bool(changes)


@app.command()
def pause(name: Name, reason: Reason = "") -> None:
    """Stop deciding a strategy's months. A strategy is never removed, so its history stays."""
    _set_paused(name, True, reason)
    say(f"Paused {name}.")


@app.command()
def resume(name: Name, reason: Reason = "") -> None:
    """Resume a paused strategy. The next pass catches up on the months that it missed."""
    _set_paused(name, False, reason)
    say(f"Resumed {name}.")


def _set_paused(name: str, paused: bool, reason: str) -> None:
    from allocator.store.strategies import get_strategy, set_paused

    with connected(create=False) as session:
        set_paused(session, get_strategy(session, name), paused, reason)


def _check(session: "Session", settings: "Settings") -> None:
    """Refuse contradictions, and warn of names that the data does not know yet."""
    from allocator.store.market.currencies import currencies_today
    from allocator.store.market.quality import (
        lacks_caps,
        lacks_days,
        membership_as_of,
        unknown_names,
    )
    from allocator.store.market.snapshots import data_version
    from allocator.store.market.venues import known_venues
    from allocator.strategy.universe import other_calendar

    members = len(currencies_today(session, settings.index, ())) if settings.track else None
    warnings = settings.check(members)
    if not settings.symbols and not membership_as_of(session, settings.index):
        warnings.append(
            f"The index {settings.index} has no members yet. Run `allocator import constituents`."
        )
    if settings.daily_calendar and lacks_days(session):
        warnings.append("No daily prices are stored yet. Import daily files, or add a feed.")
    if settings.track == "caps" and lacks_caps(session):
        warnings.append('track = "caps", but none is stored yet. Run `allocator import caps`.')
    venues = known_venues(session, data_version(session))
    warnings += [note.message for note in other_calendar(venues, settings.symbols, settings)]
    warnings += _about_currencies(session, settings)
    if unknown := unknown_names(session, sorted(settings.names), settings.constraints):
        warnings.append(f"There is no data yet for {', '.join(unknown)}. Import it, or add a feed.")
    elif settings.constraints.attributes:
        warnings += _conflicts_today(session, settings)
    for warning in warnings:
        log.warning("%s", warning)


def _about_currencies(session: "Session", settings: "Settings") -> list[str]:
    from allocator.store.market.currencies import currencies_today, load_rates
    from allocator.store.market.snapshots import data_version
    from allocator.strategy.currencies import mixed_currencies, pairs_without_rates

    currencies = currencies_today(session, settings.index, settings.symbols)
    currencies = {s: own for s, own in currencies.items() if s not in settings.constraints.exclude}
    if tracked := sorted(settings.tracked_symbols):
        currencies |= currencies_today(session, settings.index, tracked)
    if not (base := settings.base_currency):
        return [note.message for note in mixed_currencies(currencies)]
    codes = {currency.code for currency in currencies.values()}
    return pairs_without_rates(codes, base, load_rates(session, codes, base, data_version(session)))


def _conflicts_today(session: "Session", settings: "Settings") -> list[str]:
    from allocator.market.calendars.months import Month
    from allocator.store.market.snapshots import data_version, load_snapshot
    from allocator.strategy.feasibility import conflicts_on
    from allocator.strategy.window import scope_of

    month = Month.of(today := now().date())
    scope = replace(scope_of(settings, month, month), first=month, calendars=frozenset())
    return conflicts_on(today, load_snapshot(session, scope, data_version(session)), settings)
