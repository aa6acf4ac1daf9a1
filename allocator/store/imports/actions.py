"""Putting splits and dividends on record, from a file of them or from the columns beside prices."""

import math
from collections import defaultdict
from collections.abc import Mapping
from contextlib import nullcontext
from datetime import date, timedelta
from fractions import Fraction
from typing import Literal

import numpy as np

from allocator.errors import InvalidInput
from allocator.ingest.batches import Options
from allocator.market.calendars.months import Month
from allocator.market.prices.actions import Action, Kind, splits_among
from allocator.market.prices.currencies import currency_of, is_hundredth, may_be_in_hundredths
from allocator.market.prices.days import Dates, Floats, joined
from allocator.market.prices.history import PriceHistory
from allocator.market.prices.periods import Period
from allocator.market.prices.splits import Step, as_imported
from allocator.market.securities.spells import Span
from allocator.store.imports.facts import Fact
from allocator.store.imports.histories import Histories
from allocator.store.imports.master import Master
from allocator.store.imports.staging import Records
from allocator.store.imports.versions import VersionWriter

Values = Literal["closes", "adjusted closes", "returns"]  # what a file has beside its actions

_KINDS: tuple[Kind, ...] = "split", "dividend"
_ROUNDED = 2e-4  # two spellings of one amount, such as 0.3333 and 1:3, differ by less
_A_MONTH = timedelta(days=31)
_GROUP_SECURITIES = 100
_NO_STEP = (
    "The unadjusted closes have no step on the split's day, so they are taken to be adjusted for "
    "it. If the split is wrong, import it again as 1"
)


def import_actions(
    writer: VersionWriter, master: Master, options: Options, facts: list[Fact]
) -> None:
    """Apply the rows of a file of actions, and settle the stored prices that its splits explain."""
    given: dict[int, list[Fact]] = defaultdict(list)
    for fact in sorted(facts, key=lambda fact: (fact["symbol"], fact["permno"], fact["date"])):
        day = Span(fact["date"], fact["date"] + timedelta(1))
        given[master.security_during(fact["symbol"], fact["permno"], day)].append(fact)
    everyone = sorted(given)
    for start in range(0, len(everyone), _GROUP_SECURITIES):
        group = everyone[start : start + _GROUP_SECURITIES]
        spans = {security: span for security in group if (span := _months_split(given[security]))}
        histories = Histories(writer, group, spans)
        for security, history in histories.items():
            name, closes = master.name(security), _Closes(history)
            actions = _distinct(given[security])
            splits = splits_among([*actions, *history.actions.values()])
            for action, fact in actions.items():
                may_be_rescaled = bool(splits) and splits[-1].day >= action.day
                _check_dividend(action, fact, closes, options, may_be_rescaled)
            old, span = dict(history.periods), spans.get(security)
            with as_imported(history, *span) if span else nullcontext():
                new = put_on_record(writer, name, history, list(actions))
            _warn(writer, name, new, closes, old, history.periods)
        histories.save()


def _months_split(facts: list[Fact]) -> tuple[Month, Month] | None:
    """The months whose returns the rows' splits may bear on, if they have any."""
    months = [Month.of(fact["date"]) for fact in facts if fact["split"]]
    return (min(months) - 2, max(months) + 2) if months else None


def put_on_record(
    writer: VersionWriter,
    name: str,
    history: PriceHistory,
    given: list[Action],
    replace: bool = True,
) -> list[Action]:
    """Add or restate actions, and return those that changed the record."""
    stored, keys, changed = history.actions, {action[:2] for action in given}, []
    unlisted = [old for key, old in stored.items() if key not in keys and not old.is_void]
    for action in given:
        old = stored.get(action[:2])
        is_known = old is not None and (not replace or _agree(old, action))
        if is_known or (old is None and action.is_void):
            continue
        if twin := next((other for other in unlisted if _is_redated(other, action)), None):
            if not replace:
                continue
            unlisted.remove(twin)
            del stored[twin[:2]]
            writer.warn(
                "The same action was on record for a day nearby, and was moved",
                f"{name} ({twin.day} to {action.day})",
            )
        elif old and not action.is_void:
            writer.warn("Actions were restated", f"{name} ({action.day})")
        stored[action[:2]] = action
        changed.append(action)
    return changed


def actions_beside(records: Records, history: PriceHistory, values: Values) -> list[Action]:
    """The actions in a price file's columns, with each dividend as it was paid."""
    found = []
    for kind in _KINDS:
        for row in np.flatnonzero(records[kind] > 0):
            record = records[row]
            unit = (record["dividend_unit"] or record["currency"]).decode() or None
            action = _action(record["day"].item(), kind, float(record[kind]), unit)
            eve = records["day"][row - 1].item() if row else action.day - timedelta(1)
            if not _yields_to_record(action, eve, history.actions):
                found.append(action)
    splits = {s.day: s for s in splits_among([*history.actions.values(), *found])}
    for split in _adjusted_for(records, list(splits.values()), values):
        found = [
            own._replace(amount=float(f"{own.amount * split.amount:.12g}"))
            if own.kind == "dividend" and own.day < split.day
            else own
            for own in found
        ]
    return found


def _yields_to_record(
    action: Action, eve: date, stored: Mapping[tuple[date, Kind], Action]
) -> bool:
    """True if it was taken back, or if a monthly row sums up what is on record by its own day."""
    if (old := stored.get(action[:2])) is not None:
        return old.is_void
    earliest = max(eve, action.day - _A_MONTH)
    days = (earliest + timedelta(n) for n in range(1, (action.day - earliest).days))
    return any((day, action.kind) in stored for day in days)


def _adjusted_for(records: Records, splits: list[Action], values: Values) -> list[Action]:
    """The splits by which a file has divided its earlier closes, and so its dividends too."""
    has_raw = not np.isnan(records["raw"]).all()
    if not (splits and (has_raw or values == "closes")):
        return []
    priced = records[~np.isnan(records["raw"])] if has_raw else records
    days, closes = priced["day"], priced["raw" if has_raw else "value"]
    steps = _steps_across(splits, days, closes)
    if has_raw and values == "adjusted closes":
        # Against those, the market's own move cancels; unless the vendor left the split in both.
        exact = _steps_across(splits, days, closes / priced["value"])
        return [s for s in steps if not (exact[s].shows(s.amount) or steps[s].matches(s))]
    clear = [step.shows(s.amount) for s, step in steps.items() if step.can_show(s.amount)]
    return [split for split, step in steps.items() if not step.shows(split.amount, clear)]


def _steps_across(splits: list[Action], days: Dates, closes: Floats) -> dict[Action, Step]:
    rows = {split: int(np.searchsorted(days, np.datetime64(split.day))) for split in splits}
    return {
        split: Step(days[row - 1].item(), days[row].item(), closes[row] / closes[row - 1])
        for split, row in rows.items()
        if 0 < row < len(days)
    }


def _action(day: date, kind: Kind, amount: float, unit: str | None) -> Action:
    if kind == "dividend":
        return Action(day, kind, amount, unit)
    # 0.33333 is 1 for 3, or 300 shares would become 99.999.
    simple = float(Fraction(amount).limit_denominator(100))
    is_rounded = simple != 1 and math.isclose(simple, amount, rel_tol=_ROUNDED)
    return Action(day, kind, simple if is_rounded else amount)


def _distinct(facts: list[Fact]) -> dict[Action, Fact]:
    """One security's actions, each with its row. A repeat is dropped if it agrees."""
    found: dict[tuple[date, Kind], tuple[Action, Fact]] = {}
    for fact, kind in ((f, kind) for f in facts for kind in _KINDS if f[kind] is not None):
        action = _action(fact["date"], kind, fact[kind], fact["currency"] or None)
        first, its_fact = found.setdefault(action[:2], (action, fact))
        if first.is_void:  # one row for each action may have 0 for the other
            found[action[:2]] = action, fact
        elif not (action.is_void or _agree(first, action)):
            raise InvalidInput(
                f"{its_fact['place']} and {fact['place']} give {fact['symbol']} {first} and "
                f"{action}. Keep one of the two rows; or, if both happened, give them as one."
            )
    return dict(found.values())


def _agree(old: Action, new: Action) -> bool:
    is_same_unit = new.unit in (None, old.unit) or new.is_void
    return is_same_unit and math.isclose(old.amount, new.amount, rel_tol=_ROUNDED)


def _is_redated(old: Action, new: Action) -> bool:
    """Whether two are one event. A monthly file dates a dividend at the end of its month."""
    if old.kind != new.kind or not math.isclose(old.amount, new.amount, rel_tol=_ROUNDED):
        return False
    if new.kind == "split":
        return abs(new.day - old.day) <= _A_MONTH
    return new.day < old.day and Month.of(new.day) == Month.of(old.day)


class _Closes:
    """A history's unadjusted closes."""

    def __init__(self, history: PriceHistory) -> None:
        closes = {day: (price.raw, price.currency or "") for day, price in history.prices.items()}
        closes |= {day: (raw, own.decode()) for day, _, raw, own in joined(history.days).tolist()}
        self._closes = {day: (raw, unit) for day, (raw, unit) in closes.items() if raw and raw > 0}

    def nearest(self, day: date, direction: int) -> tuple[date, float, str] | None:
        """The first close within a month from that day on, or back, with its day and unit."""
        days = (day + timedelta(direction * n) for n in range(_A_MONTH.days + 1))
        return next(((day, *self._closes[day]) for day in days if day in self._closes), None)

    def step_across(self, day: date) -> Step | None:
        before, after = self.nearest(day - timedelta(1), -1), self.nearest(day, 1)
        return Step(before[0], after[0], after[1] / before[1]) if before and after else None


def _check_dividend(
    action: Action, fact: Fact, closes: _Closes, options: Options, may_be_rescaled: bool
) -> None:
    if action.kind != "dividend" or action.is_void:
        return
    symbol, before = fact["symbol"], closes.nearest(action.day - timedelta(1), -1)
    day, close, unit = before or (None, math.inf, "")
    place = f"{fact['place']} ({symbol}): a dividend of {action.amount:g}"
    has_two_units = may_be_in_hundredths(symbol, options.calendar_of(symbol).name)
    if not action.unit and (has_two_units or is_hundredth(unit)):
        raise InvalidInput(
            f"{place} has no unit, and may be in pence or cents. Add a currency column, or pass "
            "--currency, such as GBX or GBP."
        )
    own = action.unit or unit
    if may_be_rescaled or (unit and currency_of(own) != currency_of(unit)):
        return
    if action.amount / 100 ** is_hundredth(own) >= close / 100 ** is_hundredth(unit):
        raise InvalidInput(
            f"{place} is no less than the close of {day}, {f'{close:g} {unit}'.strip()}. "
            "Correct it or its unit: it is the cash for one share."
        )


def _warn(
    writer: VersionWriter,
    name: str,
    actions: list[Action],
    closes: _Closes,
    old: Mapping[Month, Period],
    new: Mapping[Month, Period],
) -> None:
    if actions and not new:
        writer.warn("Actions were stored for a symbol that has no prices yet", name)
    for split in splits_among(actions):
        step = closes.step_across(split.day)
        if step and step.can_show(split.amount) and not step.shows(split.amount):
            writer.warn(_NO_STEP, f"{name} ({split.day})")
    for month in (month for month in old if old[month] != new[month]):
        if new[month].status == "suspect":
            writer.warn("Suspect until reviewed (`allocator data check`)", f"{name} ({month})")
        elif old[month].status != "suspect":
            writer.warn("Returns were restated", f"{name} ({month})")
