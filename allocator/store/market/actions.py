"""Reading splits and dividends, with the returns and closes that a position is carried by."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from datetime import date

from allocator.market.calendars.months import Month
from allocator.market.prices.actions import Action, splits_among
from allocator.market.prices.breaks import looks_like_split
from allocator.market.prices.currencies import currency_of, is_hundredth
from allocator.market.prices.days import COARSE
from allocator.market.prices.periods import Period
from allocator.market.prices.traded import RecentPrices
from allocator.store.market.conditions import KNOWN
from allocator.store.market.daily_prices import read_chains, read_quotes
from allocator.store.postgres.remembering import remembered_by_key
from allocator.store.postgres.session import Session

_OWN = f"security_id = ANY(:ids) AND day >= :first AND day < :end AND {KNOWN}"
_REPLACED = (
    "old.security_id = ANY(:ids) AND old.retired_in = new.added_in AND new.added_in <= :version"
)
# Each unadjusted close that an import changed, and by how much the adjusted one changed with it.
_CHANGED_CLOSES = f"""
    SELECT security_id, new.added_in, day, CAST(old.raw_close AS float8), old.currency,
        CAST(new.raw_close AS float8), new.currency, old.adjusted_close / new.adjusted_close
    FROM prices old JOIN prices new USING (security_id, day)
    WHERE {_REPLACED} AND day >= :first AND day < :end AND old.raw_close <> new.raw_close
    UNION
    SELECT security_id, new.added_in, month + number - 1, was.raw, old.currency,
        now.raw, new.currency, was.adjusted / now.adjusted
    FROM daily_prices old JOIN daily_prices new USING (security_id, month),
    LATERAL (
        SELECT * FROM unnest(old.days, old.raw, old.adjusted) was (number, raw, adjusted)
        WHERE old.raw <> new.raw[1 : cardinality(old.raw)]) was,
    LATERAL (
        SELECT raw, adjusted FROM unnest(new.days, new.raw, new.adjusted) now (day, raw, adjusted)
        WHERE day = number) now
    WHERE {_REPLACED} AND month >= :first AND month < :end
        AND was.raw <> now.raw AND 'NaN' NOT IN (was.raw, now.raw)
    ORDER BY 2"""


@remembered_by_key
def recent_prices(
    session: Session, ids: list[int], first: Month, last: Month, version: int, unit: str = ""
) -> dict[int, RecentPrices]:
    """Each security's months from before `first` to `last`, and on to any later split's.

    `unit` is assumed for closes that have none.
    """
    query = f"""SELECT security_id, day, kind, amount, currency FROM actions
                WHERE security_id = ANY(:ids) AND day >= :first AND {KNOWN}"""
    actions, first = defaultdict(list), first - 1
    for security, *action in session.tuples(query, ids=ids, first=first.first_day, version=version):
        actions[security].append(Action(*action))
    spans = {
        security: (
            first,
            max([last, *(Month.of(s.day) + 1 for s in splits_among(actions[security]))]),
        )
        for security in ids
    }
    found = _read(session, spans, version, unit, actions)
    for security, closes in _before_rescaling(session, ids, first, last, version, unit).items():
        stored = found[security].stored_closes
        kept = {day: was for day, (was, now) in closes.items() if stored.get(day) == now}
        found[security] = replace(found[security], before_rescaling=kept)
    return found


def _read(
    session: Session,
    spans: dict[int, tuple[Month, Month]],
    version: int,
    unit: str,
    actions: dict[int, list[Action]],
) -> dict[int, RecentPrices]:
    found = {}
    for first, last in set(spans.values()):
        ids = [security for security, span in spans.items() if span == (first, last)]
        asked = {"ids": ids, "first": first.first_day, "end": (last + 1).first_day}
        periods: dict[int, dict[Month, Period]] = defaultdict(dict)
        is_plain = {}
        query = f"""SELECT security_id, is_plain, day, total_return, is_close, status FROM returns
                    WHERE {_OWN} ORDER BY day"""
        for security, plain, *period in session.tuples(query, version=version, **asked):
            periods[security][Month.of(period[0])], is_plain[security] = Period(*period), plain
        query = f"SELECT security_id, day, raw_close, currency FROM prices WHERE {_OWN}"
        rows = session.tuples(query, version=version, **asked)
        for security, quotes in read_quotes(session, dict.fromkeys(ids, (first, last)), version):
            rows += [(security, day, raw, own.decode()) for day, _, raw, own in quotes.tolist()]
        closes: dict[int, dict[date, float]] = defaultdict(dict)
        units = {}
        for security, day, close, own in sorted(rows, key=lambda row: row[1]):
            if close and close > 0:
                units[security] = own or unit
                closes[security][day] = _in_main_unit(close, own or unit)
        chains = dict(read_chains(session, ids, first, last, version))
        for security in ids:
            found[security] = RecentPrices(
                *(periods[security], chains.get(security), closes[security]),
                _beside_closes(actions.get(security, ()), units.get(security, unit)),
                is_plain.get(security, False),
            )
    return found


def _in_main_unit(amount: float, unit: str | None) -> float:
    return amount / 100 if is_hundredth(unit or "") else amount


def _beside_closes(actions: Iterable[Action], unit: str) -> list[Action]:
    """With dividends in the main unit. One in another currency than the closes is left out."""
    return [
        action
        if action.kind == "split"
        else action._replace(amount=_in_main_unit(action.amount, action.unit or unit), unit=None)
        for action in actions
        if not (unit and action.unit) or currency_of(action.unit) == currency_of(unit)
    ]


def _before_rescaling(
    session: Session, ids: list[int], first: Month, last: Month, version: int, unit: str
) -> dict[int, dict[date, tuple[float, float]]]:
    """The first and the latest value of each close that later imports have only rescaled.

    A rescaling moves the adjusted close with the unadjusted one. Unlike a correction, it leaves
    the return since the month before as it was.
    """
    found: dict[int, dict[date, tuple[float, float]]] = defaultdict(dict)
    seen: dict[tuple[int, int], RecentPrices] = {}

    def growth_in_month(security: int, then: int, day: date) -> float | None:
        if (security, then) not in seen:
            spans = {security: (first - 1, last)}
            seen[security, then] = _read(session, spans, then, unit, {})[security]
        before = seen[security, then].periods.get(Month.of(day) - 1)
        return before and seen[security, then].growth(before.day, day)

    asked = {"ids": ids, "first": first.first_day, "end": (last + 1).first_day, "version": version}
    for row in session.tuples(_CHANGED_CLOSES, **asked):
        security, changed_in, day, old, old_unit, new, new_unit, adjusted = row
        was, now = _in_main_unit(old, old_unit or unit), _in_main_unit(new, new_unit or unit)
        earliest, latest = found[security].pop(day, (was, was))
        is_pence = math.isclose(max(was / now, now / was), 100, rel_tol=COARSE)
        if is_pence or not (adjusted and looks_like_split(now / was, small=True, either_way=True)):
            continue
        if abs(math.log(adjusted * now / was)) < abs(math.log(adjusted)):
            before, after = (
                growth_in_month(security, v, day) for v in (changed_in - 1, changed_in)
            )
            if before and after and math.isclose(before, after, rel_tol=COARSE):
                found[security][day] = earliest if latest in (was, now) else was, now
    return found
