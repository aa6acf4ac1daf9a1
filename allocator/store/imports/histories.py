"""Securities' prices and returns, read and written together."""

from collections.abc import Iterable, Mapping
from datetime import date

import numpy as np

from allocator.market.calendars.months import Month
from allocator.market.prices.actions import Action
from allocator.market.prices.days import ROUNDING, Quotes, by_month
from allocator.market.prices.history import PriceHistory
from allocator.market.prices.linking import Price
from allocator.market.prices.periods import Period
from allocator.market.prices.suspicions import Code, Suspicion
from allocator.store.imports.versions import ACTIONS, DAYS, PRICES, RETURNS, VersionWriter
from allocator.store.market.daily_prices import add_days, read_quotes, unit_of


class Histories(dict[int, PriceHistory]):
    """Price histories by security: change them, then `save`. Only the `days` asked are read."""

    def __init__(
        self,
        writer: VersionWriter,
        securities: Iterable[int],
        days: Mapping[int, tuple[Month, Month]] | None = None,
    ) -> None:
        self._writer = writer
        wanted = list(securities)
        self._returns, self._prices = writer.read(RETURNS, wanted), writer.read(PRICES, wanted)
        self._actions = writer.read(ACTIONS, wanted)
        spans = {
            security: span for security, span in (days or {}).items() if self._returns[security]
        }
        stored = read_quotes(writer.session, spans, writer.version)
        self._days = {security: by_month(quotes) for security, quotes in stored}
        for security in wanted:
            self[security] = PriceHistory(
                {Month.of(row[0]): _period(*row[1:-1]) for row in self._returns[security]},
                {row[0]: Price(*row[1:]) for row in self._prices[security]},
                dict(self._days.get(security, {})),
                {row[:2]: Action(*row) for row in self._actions[security]},
                {Month.of(row[0]) for row in self._returns[security] if row[-1]},
            )

    def save(self) -> None:
        prices = {
            security: {(day, *price) for day, price in history.prices.items()}
            for security, history in self.items()
        }
        returns = {
            security: {(*_row(m, p), m in history.plain) for m, p in history.periods.items()}
            for security, history in self.items()
        }
        self._writer.write(PRICES, self._prices, prices)
        self._writer.write(RETURNS, self._returns, returns)
        self._save_days()
        actions = {s: {tuple(a) for a in history.actions.values()} for s, history in self.items()}
        self._writer.write(ACTIONS, self._actions, actions)

    def _save_days(self) -> None:
        gone, added, revised = set(), [], 0
        for security, history in self.items():
            old, new = self._days.get(security, {}), history.days
            changed = [m for m in new if m not in old or not _are_alike(old[m], new[m])]
            replaced = old.keys() & changed
            gone |= {(security, month.first_day) for month in replaced | (old.keys() - new.keys())}
            added += [(security, month, new[month]) for month in changed]
            revised += len(replaced)
        self._writer.retire(DAYS, gone)
        if added:
            add_days(self._writer.session, added, self._writer.version)
        self._writer.count(DAYS, len(added), len(gone), revised)


def _period(
    day: date, total_return: float | None, is_close: bool, status: str, code: str, sentence: str
) -> Period:
    suspicion = Suspicion(Code(code), sentence) if code else None
    return Period(day, total_return, is_close, status, suspicion)


def _row(month: Month, period: Period) -> tuple[object, ...]:
    day, total_return, is_close, status, suspicion = period
    code, sentence = (suspicion.code.value, suspicion.sentence) if suspicion else (None, None)
    return month.first_day, day, total_return, is_close, status, code, sentence


def _are_alike(old: Quotes, new: Quotes) -> bool:
    """True if a month's days differ at most in scale, which the table `prices` records."""
    if old is new or old.tobytes() == new.tobytes():
        return True
    if len(old) != len(new) or (old["day"] != new["day"]).any():
        return False
    scales = new["value"] / old["value"]
    return (
        scales.max() / scales.min() - 1 < ROUNDING
        and np.array_equal(old["raw"], new["raw"], equal_nan=True)
        and unit_of(new) in (unit_of(old), b"")
    )
