"""Holding stored prices against the splits on record.

A plain close may be as it traded, or adjusted by its vendor. With a split's day and ratio known,
the step across that day shows which, and if the split is in it, it is removed from the returns.
Prices that are marked as adjusted are never changed: a step that matches a split is suspect.
"""

import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date, timedelta
from itertools import pairwise
from typing import NamedTuple

from allocator.market.calendars.months import Month
from allocator.market.prices.actions import Action, splits_among
from allocator.market.prices.breaks import split_suspicion, unadjusted_step
from allocator.market.prices.days import OVERNIGHT
from allocator.market.prices.history import PriceHistory
from allocator.market.prices.periods import Period, screen
from allocator.market.prices.suspicions import Code, Suspicion

_WEEK = timedelta(days=7)
# The log return that the market alone may well give a step: overnight, and over longer.
_DAILY_NOISE, _OTHER_NOISE = 0.07, 0.2
_UNSURE_OF_SCALE = Code.UNADJUSTED_STEP, Code.UNLINKED_STEP
_CAUSED_BY_SPLITS = *_UNSURE_OF_SCALE, Code.STATED_SPLIT, Code.EXTREME


class Step(NamedTuple):
    """From one price to the next."""

    eve: date
    day: date
    growth: float

    @property
    def is_overnight(self) -> bool:
        return self.day - self.eve <= OVERNIGHT.item()

    def can_show(self, ratio: float) -> bool:
        """False for a split so small that the market's own move may hide or mimic it."""
        return abs(math.log(ratio)) > (_DAILY_NOISE if self.is_overnight else _OTHER_NOISE)

    def share_of(self, ratio: float) -> float:
        """How much of a split the step has: near 1 as it traded, and near 0 once adjusted."""
        return -math.log(self.growth) / math.log(ratio)

    def shows(self, ratio: float, others: Collection[bool] = ()) -> bool:
        """A split that is too small to show goes by `others`: whether the larger ones do."""
        return any(others) if others and not self.can_show(ratio) else self.share_of(ratio) > 0.5

    def is_ambiguous(self, ratio: float) -> bool:
        """True if the market must have moved far, whether or not the step has the split."""
        return self.can_show(ratio) and 0.25 < self.share_of(ratio) < 0.75

    def crosses(self, split: Action) -> bool:
        return self.eve < split.day <= self.day

    def matches(self, split: Action) -> bool:
        """Whether it is the split's size. Vendors leave one in, remove it twice, or misdate it."""
        if not (self.crosses(split) or abs(self.day - split.day) <= _WEEK):
            return False
        move, size = abs(math.log(self.growth)), abs(math.log(split.amount))
        noise = _DAILY_NOISE if self.is_overnight and self.crosses(split) else _OTHER_NOISE
        return move - abs(move - size) > noise


@contextmanager
def as_imported(
    history: PriceHistory, first: Month, last: Month, plain: Collection[Month] = ()
) -> Iterator[None]:
    """Within this, the prices of these months are as their files had them, and may be changed.

    So may the splits. On leaving, those that plain closes show are removed again. `plain` has
    months that are known to be of plain closes, besides those that the history has marked.
    """
    settlement = _Settlement(history, first, last, {*plain})
    settlement.put_back()
    yield
    settlement.remove()


@dataclass
class _Settlement:
    history: PriceHistory
    first: Month
    last: Month
    plain: set[Month]
    _removed: dict[Month, list[Action]] = field(default_factory=dict)  # as they were on entry

    def put_back(self) -> None:
        history = self.history
        self._stored, self._splits = dict(history.periods), splits_among(history.actions.values())
        for split in self._splits:
            if split.is_removed and (step := self._step_across(split)):
                self._removed.setdefault(Month.of(step.day), []).append(split)
                self._set_removed(split, Month.of(step.day), False)
        self._imported = dict(history.periods)

    def remove(self) -> None:
        history, splits = self.history, splits_among(self.history.actions.values())
        if not (splits or self._splits):
            return
        unchanged = {m for m, period in history.periods.items() if period == self._imported.get(m)}
        removed = self._remove_those_left_in(splits)
        for month in sorted({*removed, *self._removed} & history.periods.keys()):
            if month in unchanged and {*removed.get(month, ())} == {*self._removed.get(month, ())}:
                history.periods[month] = self._stored[month]  # with its verdict, and to the digit
            else:
                self._judge_afresh(month, is_plain=True)
        standing = {(split.day, split.amount) for split in splits}
        gone = (split for split in self._splits if (split.day, split.amount) not in standing)
        for month in (month for split in gone for month in self._months_near(split)):
            if _code(history.periods[month]) is Code.STATED_SPLIT:
                self._judge_afresh(month, month in history.plain)
        for split in splits_among(history.actions.values()):
            self._question(split)

    def _remove_those_left_in(self, splits: list[Action]) -> dict[Month, list[Action]]:
        """The largest go first, since they show how the file treats the small ones."""
        removed: dict[Month, list[Action]] = {}
        for split in sorted(splits, key=lambda split: -abs(math.log(split.amount))):
            if (step := self._step_across(split)) and self._is_left_in(split, step):
                month = Month.of(step.day)
                removed.setdefault(month, []).append(self._set_removed(split, month, True))
        return removed

    def _is_left_in(self, split: Action, step: Step) -> bool:
        if not self._is_plain(Month.of(step.day)) or step.is_ambiguous(split.amount):
            return False
        clear = [
            other.is_removed
            for other in splits_among(self.history.actions.values())
            if abs(math.log(other.amount)) > _OTHER_NOISE
            and Month.of(other.day) in self.history.plain
        ]
        return step.shows(split.amount, clear)

    def _is_plain(self, month: Month) -> bool:
        is_marked = month in self.history.plain or month in self.plain or month in self._removed
        return is_marked or _code(self.history.periods[month]) in _UNSURE_OF_SCALE

    def _set_removed(self, split: Action, month: Month, is_removed: bool) -> Action:
        """Take the split out of its month's return and days, or put it back."""
        history, factor = self.history, split.amount if is_removed else 1 / split.amount
        if (period := history.periods[month]).total_return is not None:
            growth = (1 + period.total_return) * factor
            history.periods[month] = period._replace(total_return=growth - 1)
        if month in history.days:
            days = history.days[month] = history.days[month].copy()
            days["value"][days["day"] < split.day] /= factor
        history.actions[split.day, split.kind] = changed = split._replace(is_removed=is_removed)
        return changed

    def _judge_afresh(self, month: Month, is_plain: bool) -> None:
        """Drop a suspicion that a split may have caused, and look at the steps that are left."""
        period = self.history.periods[month]
        suspicion, steps = period.suspicion, self._steps(month)
        if _code(period) is Code.UNLINKED_STEP:
            suspicion = next(filter(None, (split_suspicion(s.growth) for s in steps)), None)
        elif _code(period) in (*_CAUSED_BY_SPLITS, None):
            overnight = (step.growth for step in steps if step.is_overnight and is_plain)
            suspicion = next(filter(None, map(unadjusted_step, overnight)), None)
        if period.total_return is not None:
            changes = {month: period.with_suspicion(suspicion)}
            self.history.periods = screen(self.history.periods, changes)

    def _question(self, split: Action) -> None:
        """Suspect an unreviewed month with a step that the split may account for."""
        for month in () if split.is_removed else self._months_near(split):
            period = self.history.periods[month]
            if period.status not in ("ok", "suspect") or period.total_return is None:
                continue
            for step in self._steps(month):
                is_open = step.crosses(split) and self._is_plain(month)
                is_suspect = step.matches(split) or (is_open and step.is_ambiguous(split.amount))
                if is_suspect and _code(period) is not Code.STATED_SPLIT:
                    sentence = f"a step of {step.growth - 1:+.0%} on {step.day} matches {split}"
                    suspicion = Suspicion(Code.STATED_SPLIT, sentence)
                    self.history.periods[month] = period.with_suspicion(suspicion)

    def _months_near(self, split: Action) -> list[Month]:
        first, last = Month.of(split.day - _WEEK), Month.of(split.day + _WEEK)
        near = max(first, self.first).through(min(last, self.last))
        return [month for month in near if month in self.history.periods]

    def _step_across(self, split: Action) -> Step | None:
        steps = (step for month in self._months_near(split) for step in self._steps(month))
        return next((step for step in steps if step.crosses(split)), None)

    def _steps(self, month: Month) -> list[Step]:
        """The month's known steps: from day to day, or else its whole return."""
        period, before = self.history.periods[month], self.history.periods.get(month - 1)
        prices = [(period.day, 1.0)]
        if month in self.history.days:
            prices = self.history.days[month][["day", "value"]].tolist()
        if period.total_return is not None and period.total_return > -1:
            eve = before.day if before else month.first_day - timedelta(1)
            prices = [(eve, prices[-1][1] / (1 + period.total_return)), *prices]
        return [Step(eve, day, price / base) for (eve, base), (day, price) in pairwise(prices)]


def _code(period: Period) -> Code | None:
    return period.suspicion.code if period.suspicion else None
