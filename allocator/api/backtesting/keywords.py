"""A strategy's settings, its months and its accepted suspects, from Python's own arguments."""

from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import fields
from typing import Any, Literal

import pandas as pd

from allocator.api.backtesting.prices import symbol_of
from allocator.api.backtesting.remedies import errors_in_python
from allocator.errors import InvalidInput
from allocator.market.calendars.months import Month
from allocator.model.checks import require
from allocator.model.coerce import Column, by_label, chosen_labels, is_collection, scalar
from allocator.model.limits.constraints import Constraints
from allocator.strategy.settings import PRESETS, Settings, overlay, suggest

_CONSTRAINTS = {field.name for field in fields(Constraints)}
_ALL_COLUMNS = "prices"  # the index from which `size` names are drawn, if there are no members


def read_settings(keywords: Mapping[str, Any], preset: str | None) -> Settings:
    """Settings from the preset, overridden by the keywords. None restores a default."""
    if preset is not None and preset not in PRESETS:
        raise InvalidInput(f"preset {preset!r} is unknown.{suggest(str(preset), PRESETS)}")
    for key in sorted(keywords.keys() & _CONSTRAINTS):
        raise InvalidInput(f"{key} is a constraint: write constraints={{{key!r}: ...}}.")
    given = dict(keywords)
    constraints = given.get("constraints")
    if isinstance(constraints, Mapping) and constraints.keys() <= _CONSTRAINTS:
        constraints = Constraints(**constraints)  # which reads Series, arrays and tables
    if isinstance(constraints, Constraints):
        given["constraints"] = vars(constraints) | {"exclude": list(map(str, constraints.exclude))}
    if given.get("symbols") is not None:
        given["symbols"] = list(map(str, chosen_labels(given["symbols"], "symbols")))
    if hasattr(given.get("track"), "items"):
        given["track"] = by_label(given["track"], "track")
    with errors_in_python():
        return Settings.from_dict(overlay(PRESETS.get(preset or "", {}), _as_toml_value(given)))


def choosing_names(
    keywords: Mapping[str, Any], symbols: Collection[str], has_members: bool
) -> dict[str, Any]:
    """The default for `index` or `symbols`, if the caller gave neither and no members."""
    given_keys = {key for key, value in keywords.items() if value is not None}
    if has_members and "symbols" in given_keys:
        raise InvalidInput("Give either members or symbols: a fixed list has no use for an index.")
    if given_keys >= {"size", "symbols"}:
        raise InvalidInput("Give either size or symbols: every name of a fixed list is chosen.")
    if has_members or given_keys & {"symbols", "index"}:
        return {}
    if "size" in given_keys and keywords["size"] != "all":
        return {"index": _ALL_COLUMNS}
    return {"symbols": list(symbols)}


def read_month(given: Any, argument: str, edge: Literal["start", "end"]) -> Month | None:
    """Parse a month. A year or a quarter stands for its first or last month, by `edge`."""
    if given is None:
        return None
    try:
        text = str(given).partition(" ")[0] if hasattr(given, "isoformat") else str(given)
        period = given if isinstance(given, pd.Period) else pd.Period(text)
        return Month.parse(str(period.asfreq("M", edge)))
    except (ValueError, AttributeError):
        raise InvalidInput(f"{argument} cannot be {given!r}: write a month as '2009-03'.") from None


def read_accepted(given: Any) -> Callable[[str, Month], bool]:
    """Parse `accept`, into a test of whether a symbol's suspect return in a month is accepted."""
    if isinstance(given := scalar(given), bool):
        return lambda *_: given
    if isinstance(given, pd.DataFrame) and {"symbol", "month"} <= {*given.columns}:
        given = list(zip(given["symbol"], given["month"], strict=True))
    wanted = "True, or a list of symbols and (symbol, month) pairs"
    require(is_collection(given) and not hasattr(given, "items"), "accept", given, wanted)
    chosen: set[tuple[str, Month | None]] = set()
    for entry in given:
        pair = tuple(entry) if is_collection(entry) else (entry, None)
        require(len(pair) == 2, "accept", entry, wanted)
        chosen.add((symbol_of(pair[0]), read_month(pair[1], "accept", "start")))
    return lambda symbol, month: (symbol, None) in chosen or (symbol, month) in chosen


def _as_toml_value(value: Any) -> Any:
    """A Python value as the plain dicts, lists and scalars that a TOML file would give."""
    if hasattr(value, "items"):
        return {_key(key): _as_toml_value(own) for key, own in value.items()}
    if is_collection(value):
        return [_as_toml_value(each) for each in value]
    return "none" if value is None else scalar(value)


def _key(label: Hashable) -> str:
    if isinstance(label, Column):
        raise InvalidInput("The chosen names can change, so give bounds by symbol, not in order.")
    return str(label)
