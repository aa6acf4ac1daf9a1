"""A strategy's settings, to and from TOML and JSON."""

import json
import math
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from datetime import date
from functools import cache
from typing import Any, Literal

from pydantic import TypeAdapter, ValidationError

from allocator.errors import InvalidInput, closest, give
from allocator.market.calendars.calendar import trading_calendar
from allocator.market.calendars.months import Month
from allocator.market.prices.currencies import is_currency
from allocator.market.securities.symbols import canonical
from allocator.model.catalog import MODELS, check_settings
from allocator.model.checks import require, require_track, within
from allocator.model.coerce import attribute_key, unique
from allocator.model.limits.constraints import DEFAULT, Constraints
from allocator.model.observations import check_tracking_estimate
from allocator.model.settings import ModelSettings

PRESETS: Mapping[str, Mapping[str, Any]] = {
    "daily": {
        "return_horizon": "daily",
        "window_years": 5,
        "half_life_months": 12,
        "min_history_months": 12,
        "radius": "mean",
        "transport": "inverse_variance",
        "trading_cost": 0.002,
    }
}
_BY_ATTRIBUTE = "groups", "scores", "max_active_groups"
_MOST_NAMES = 1_000_000
_SUM_TOLERANCE = 1e-6
_A_LIST = 'a list in brackets, with text in quotes, as in ["AAPL", "XOM"] or [1, 7]'
_A_RANGE = "the least and the most in brackets, as in [0.0, 0.1]"


@dataclass(frozen=True, kw_only=True)
class Settings(ModelSettings):
    index: str = "sp500"
    symbols: tuple[str, ...] = ()  # a fixed list, in place of the index
    size: int | Literal["all"] = 100
    seed: int = 0
    calendar: str = "NYSE"
    window_years: int = 10
    min_history_months: int | None = None  # by default, the whole window
    rebalance_months: tuple[int, ...] | None = None  # by default, all
    grace_days: int = 3
    turnover_ceiling: float | None = None
    benchmark: str = "SPC"
    base_currency: str | None = None  # by default, each return stays in its own currency
    track: Mapping[str, float] | Literal["caps"] | None = None  # see `strategy.tracking`
    named_on: Mapping[str, date] = field(default_factory=dict)  # by symbol; see `day_named`

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.model not in MODELS:
            raise InvalidInput(f"model {self.model!r} is unknown.{suggest(self.model, MODELS)}")
        trading_calendar(self.calendar)
        is_known = self.base_currency is None or is_currency(self.base_currency)
        require(is_known, "base_currency", self.base_currency, 'a currency, such as "EUR" or "GBP"')
        require(bool(self.index), "index", self.index, "the name given to `import constituents`")
        require(self.size == "all" or self.size >= 2, "size", self.size, '2 or more, or "all"')
        require(1 <= self.window_years <= 100, "window_years", self.window_years, "1 to 100")
        fewest = 1 if self.daily_calendar else 2  # completing a history takes two known rows
        wanted = f"{fewest} to the window's {self.window_months} months"
        is_within = fewest <= self.history_months <= self.window_months
        require(is_within, "min_history_months", self.min_history_months, wanted)
        months = self.rebalance_months
        are_months = months is None or (bool(months) and {*months} <= {*range(1, 13)})
        require(are_months, "rebalance_months", months, "months from 1 to 12, as in [1, 4, 7, 10]")
        require(0 <= self.grace_days <= 14, "grace_days", self.grace_days, "0 to 14 trading days")
        sensible = self.turnover_ceiling is None or within(self.turnover_ceiling, 0)
        require(sensible, "turnover_ceiling", self.turnover_ceiling, "a fraction, such as 0.25")
        if self.track is None:
            require_track(self.needing_track, 'set track = "caps", or weights such as { SPY = 1 }')
        if isinstance(self.track, Mapping) and not _is_whole(self.track):
            raise InvalidInput(
                f"The weights of track sum to {sum(self.track.values()):.7g}. Make them fractions "
                "that sum to 1, as in { SPY = 0.6, AGG = 0.4 }."
            )

    @property
    def window_months(self) -> int:
        return 12 * self.window_years

    @property
    def history_months(self) -> int:
        """How many months of the window a name must have."""
        return self.window_months if self.min_history_months is None else self.min_history_months

    @property
    def daily_calendar(self) -> str | None:
        """The calendar whose sessions are the model's rows; None if it reads no days."""
        return self.calendar if self.return_horizon == "daily" else None

    @property
    def names_wanted(self) -> int | None:
        """How many names to choose; None for every eligible one."""
        return None if self.symbols or self.size == "all" else self.size

    @property
    def tracked_symbols(self) -> set[str]:
        """Those that have a weight in `track`, if it is a table."""
        return {*filter(self.track.get, self.track)} if isinstance(self.track, Mapping) else set()

    @property
    def names(self) -> set[str]:
        """Every symbol that the settings mention."""
        limits = self.constraints
        return {*self.symbols, *limits.exclude, *limits.named, *self.tracked_symbols}

    def rebalances_in(self, month: Month) -> bool:
        return self.rebalance_months is None or month.first_day.month in self.rebalance_months

    def day_named(self, symbol: str) -> date:
        """A symbol means, in every month, the company that had it on this day."""
        return self.named_on.get(symbol, date.max)

    def dated(self, today: date, before: Mapping[str, str] | None = None) -> "Settings":
        """These settings, with each symbol tied to the day on which it entered them."""
        known = {name: date.fromisoformat(day) for name, day in (before or {}).items()}
        known |= self.named_on
        return replace(self, named_on={name: known.get(name, today) for name in sorted(self.names)})

    def check(self, members: int | None = None) -> list[str]:
        """Refuse what could never be decided, and return warnings. `members` is the index's."""
        wanted = f'at most {_MOST_NAMES:,}, or "all"'
        require((self.names_wanted or 0) <= _MOST_NAMES, "size", self.size, wanted)
        listed = len({*self.symbols} - {*self.constraints.exclude})
        size, months = listed or self.names_wanted, self.window_months
        warnings = check_settings(
            self, size, months, self._columns(members) if self.track else None
        )
        warnings += check_tracking_estimate(self, size or members or 0, months)
        warnings += self._check_active_weights()
        limits = self.constraints
        caps: dict[str, list[float | None]] = {
            "max_weight": [limits.bounds(name)[1] for name in (DEFAULT, *limits.named)],
            "max_turnover": [limits.max_turnover],
            "max_active_weight": [limits.max_active_weight],
            "max_active_groups": [*limits.max_active_groups.values()],
            "turnover_ceiling": [self.turnover_ceiling],
        }
        for group in limits.all_groups:
            caps.setdefault(group.setting, []).append(group.limits[1])
        return [*dict.fromkeys(warnings)] + [
            f"{setting} allows {cap:.0%}. It is a fraction: for {cap:g}%, write {cap / 100:g}."
            for setting, values in caps.items()
            for cap in values
            if cap and 1 < cap < math.inf
        ]

    def _columns(self, members: int | None) -> tuple[int, float]:
        """The fewest and the most names that are chosen or tracked."""
        tracked = {*self.symbols} if self.track == "caps" else self.tracked_symbols
        named = len({*self.symbols} - {*self.constraints.exclude} | tracked)
        if self.symbols:
            return named, named
        drawn = None if self.track == "caps" else self.names_wanted
        return max(named, self.names_wanted or 0), named + (drawn or members or math.inf)

    def _check_active_weights(self) -> list[str]:
        """Refuse bounds that keep a listed name too far from `track`, and warn of an index's."""
        room, warnings = self.constraints.max_active_weight, list[str]()
        if room is None or not isinstance(self.track, Mapping):
            return warnings
        for symbol, weight in self.track.items():
            low, high = self.constraints.bounds(symbol)
            if (low or high) and max(low - weight, weight - high) > room + _SUM_TOLERANCE:
                conflict = (
                    f"{symbol} has {weight:g} in track, but its bounds keep it further than "
                    f"max_active_weight = {room:g} from that: raise it, or "
                    + ("raise max_weight." if weight > high else "ease min_weight or long_only.")
                )
                if symbol in self.symbols:
                    raise InvalidInput(conflict)
                warnings += [] if self.symbols else [conflict]
        return warnings

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values, with whatever does not apply left out."""
        text = json.dumps(asdict(self), default=str)
        plain = _without_none(json.loads(text, parse_constant=lambda word: str(float(word))))
        for unused in ("index", "size") if self.symbols else ("symbols",):
            del plain[unused]
        if self.objective == "volatility":  # so that older strategies stay as they were stored
            del plain["objective"]
        for table, key in (plain, "named_on"), *((plain["constraints"], x) for x in _BY_ATTRIBUTE):
            if not table[key]:
                del table[key]
        return plain

    def to_toml(self) -> str:
        import tomli_w

        plain = self.to_dict()
        return tomli_w.dumps(plain | {"constraints": _with_infinities(plain["constraints"])})

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> "Settings":
        """Symbols stay as they were stored, however this release would spell them."""
        return cls.from_dict(stored, spell=str)

    @classmethod
    def from_dict(
        cls, given: Mapping[str, Any], spell: Callable[[str], str] = canonical
    ) -> "Settings":
        _refuse_unknown(given, cls, "")
        if isinstance(given.get("constraints"), Mapping):
            _refuse_unknown(given["constraints"], Constraints, "constraints.")
        if "symbols" in given and ("index" in given or not given["symbols"]):
            raise InvalidInput("Give either an index, or symbols with at least one name.")
        try:
            text = json.dumps(_normalised(given, spell), default=str)
            return _adapter().validate_json(text, strict=True)
        except ValidationError as error:
            raise InvalidInput(_first_problem(error)) from None


def parse_toml(text: str, source: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InvalidInput(
            f"{source} is not valid TOML: {error}. Write key = value, with text in straight quotes."
        ) from None


def parse_assignment(assignment: str, spell: Callable[[str], str] = canonical) -> dict[str, Any]:
    """Read `key=value` as a line of TOML, in which a bare word is text."""
    key, equals, value = assignment.partition("=")
    if not equals:
        raise InvalidInput(f"{assignment!r} sets nothing. Write KEY=VALUE, such as size=50.")
    try:
        parsed = tomllib.loads(assignment)
    except tomllib.TOMLDecodeError:
        parsed = parse_toml(f"{key} = {json.dumps(value.strip())}", repr(assignment))
    return _normalised(parsed, spell)


def overlay(
    base: Mapping[str, Any], changes: Mapping[str, Any], path: tuple[str, ...] = ()
) -> dict[str, Any]:
    """`base` with `changes` applied, table by table. The value "none" restores a default."""
    rivals = {} if path else {"index": "symbols", "symbols": "index"}
    merged = {key: value for key, value in base.items() if rivals.get(key) not in changes}
    for written, value in changes.items():
        key = _as_spelt_in(base, written, path)
        if isinstance(value, Mapping):
            before = merged.get(key, {})
            if (*path, key) == ("track",) and (before == "caps" or _is_whole(value)):
                before = {}  # a whole portfolio replaces another
            before = before if isinstance(before, Mapping) else {DEFAULT: before}
            merged[key] = overlay(before, value, (*path, key))
        elif value == "none":
            merged.pop(key, None)
        else:
            merged[key] = value
    return merged


def _is_whole(weights: Mapping[str, Any]) -> bool:
    values = weights.values()
    return all(map(within, values)) and abs(sum(values) - 1) <= _SUM_TOLERANCE


def _as_spelt_in(table: Mapping[str, Any], key: str, path: tuple[str, ...]) -> str:
    """An attribute or a label that the table has may be changed under any of its spellings."""
    if len(path) < 2 or path[1] not in ("sectors", *_BY_ATTRIBUTE):
        return key
    fold = attribute_key if path[-1] in _BY_ATTRIBUTE else str.casefold
    return next((known for known in table if fold(known) == fold(key)), key)


def differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, tuple[Any, Any]]:
    """The old and the new value of each setting that differs, under the key that --set takes."""
    found: dict[str, tuple[Any, Any]] = {}
    for key in {**old, **new}:
        before, after = old.get(key), new.get(key)
        if all(value is None or isinstance(value, Mapping) for value in (before, after)):
            inner = differences(before or {}, after or {})
            found |= {f"{key}.{name}": values for name, values in inner.items()}
        elif before != after:
            found[key] = before, after
    return found


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that points from a mistyped word to the right one."""
    choices = list(known)
    meant = closest(word, choices)
    return f" Did you mean {meant}?" if meant else f" Use one of {', '.join(choices)}."


@cache
def _adapter() -> TypeAdapter[Settings]:
    return TypeAdapter(Settings)


def _refuse_unknown(given: Mapping[str, Any], kind: type, prefix: str) -> None:
    known = [entry.name for entry in fields(kind)]
    for key in given:
        if key in known:
            continue
        if key in {entry.name for entry in fields(Constraints if kind is Settings else Settings)}:
            place, full = ("under", f"constraints.{key}") if kind is Settings else ("above", key)
            raise InvalidInput(
                f"The setting {key} belongs {place} the line [constraints]. "
                + give(f"With --set, write {full}.", "set", full)
            )
        raise InvalidInput(f"The setting {prefix}{key} is unknown.{suggest(key, known)}")


def _normalised(given: Mapping[str, Any], spell: Callable[[str], str]) -> dict[str, Any]:
    """One spelling for names. A value of the wrong type is left for validation to report."""
    values = dict(given)
    for key, value in given.items():
        match key, value:
            case _, "none":
                pass
            case "index", str():
                values[key] = value.strip().lower()
            case "calendar" | "benchmark" | "base_currency", str():
                values[key] = value.strip().upper().removeprefix("^")
            case "norm", "inf":
                values[key] = math.inf
            case "symbols" | "exclude", list() if all(isinstance(name, str) for name in value):
                values[key] = sorted({spell(name) for name in value})
            case "track", dict():
                values[key] = unique(((spell(k), v) for k, v in _by_symbol(value)), key)
            case "min_weight" | "max_weight" | "named_on", dict():
                values[key] = {k if k == DEFAULT else spell(k): v for k, v in _by_symbol(value)}
            case "constraints", dict():
                values[key] = _normalised(_with_infinities(value), spell)
    return values


def _by_symbol(table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """TOML reads a bare BRK.B as the key B of a table BRK."""
    for key, value in table.items():
        if isinstance(value, Mapping) and value:
            yield from ((f"{key}.{rest}", own) for rest, own in _by_symbol(value))
        else:
            yield key, value


def _with_infinities(limits: Any) -> Any:
    """JSON has no infinity, so the open end of [60, inf] is stored as text."""
    if isinstance(limits, dict):
        return {k: v if k == "exclude" else _with_infinities(v) for k, v in limits.items()}
    if isinstance(limits, list):
        return [float(end) if end in ("inf", "-inf") else end for end in limits]
    return limits


def _without_none(values: dict[str, Any]) -> dict[str, Any]:
    return {
        key: _without_none(value) if isinstance(value, dict) else value
        for key, value in values.items()
        if value is not None
    }


def _first_problem(error: ValidationError) -> str:
    problems = error.errors()
    if isinstance(ours := problems[0].get("ctx", {}).get("error"), InvalidInput):
        return str(ours)
    if problems[0]["loc"][0] == "track":
        return 'The setting track must be "caps", or weights as in { SPY = 0.6, AGG = 0.4 }.'
    depth = 2 if problems[0]["loc"][0] == "constraints" else 1
    key = problems[0]["loc"][:depth]
    a_list = _A_RANGE if key[-1] in ("sectors", *_BY_ATTRIBUTE) else _A_LIST
    wanted = dict.fromkeys(
        problem["msg"]
        .removeprefix("Input should be ")
        .replace("a valid array", a_list)
        .replace("an object", "a table")
        .replace("a valid boolean", "true or false")
        for problem in problems
        if problem["loc"][:depth] == key
    )
    name = ".".join(map(str, key))
    return f"The setting {name} cannot be {problems[0]['input']!r}. Make it {' or '.join(wanted)}."
