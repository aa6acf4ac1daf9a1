"""Which exchange rates are stored, and which the strategies need."""

from collections.abc import Iterator
from datetime import date

import numpy as np

from allocator.errors import some
from allocator.market.calendars.months import Month
from allocator.market.currencies.rates import OLDEST, in_words
from allocator.market.prices.days import Dates, Floats
from allocator.store.market.currencies import load_rates
from allocator.store.market.snapshots import BENCHMARK_MARK, data_version
from allocator.store.postgres.session import Row, Session

# An account's older records count for a quarter, since a month may still start from one.
_NEEDED = """
    WITH recent AS (
        SELECT strategy_id, account_id, day FROM statements r JOIN accounts a ON a.id = account_id
        WHERE retired_in IS NULL AND NOT is_closed AND day + 92 > (
            SELECT max(day) FROM statements WHERE account_id = a.id AND retired_in IS NULL))
    SELECT currency || (settings ->> 'base_currency'), array_agg(DISTINCT s.name)
    FROM strategies s
    CROSS JOIN LATERAL (
        SELECT currency FROM currencies WHERE retired_in IS NULL AND security_id IN (
            SELECT security_id FROM symbols WHERE retired_in IS NULL AND end_day > :since
                AND (settings -> 'symbols' ? symbol OR settings -> 'track' ? symbol
                     OR symbol = :mark || (settings ->> 'benchmark'))
            UNION SELECT security_id FROM constituents
            WHERE index_name = settings ->> 'index' AND retired_in IS NULL AND end_day > :since
            UNION SELECT security_id FROM current_targets WHERE strategy = s.name)
        UNION SELECT coalesce(c.currency, h.currency) FROM recent r
        JOIN accounts a ON a.id = account_id
        JOIN holding_history h ON (h.account, h.as_of) = (a.name, r.day) AND NOT kept_aside
        LEFT JOIN currencies c ON c.security_id = h.security_id AND c.retired_in IS NULL
        WHERE r.strategy_id = s.id
        UNION SELECT currency FROM recent JOIN cash_balances USING (account_id, day)
        WHERE strategy_id = s.id AND retired_in IS NULL
    ) own
    WHERE NOT s.paused AND currency <> settings ->> 'base_currency'
    GROUP BY 1 ORDER BY 1"""
_HOLES = """
    SELECT pair, day + 1, next - 1 FROM (
        SELECT pair, day, lead(day) OVER (PARTITION BY pair ORDER BY day) AS next
        FROM rates WHERE retired_in IS NULL) steps
    WHERE next - day - 1 > :oldest ORDER BY pair, day"""


def needed_pairs(session: Session, today: date) -> dict[str, list[str]]:
    """The active strategies that need each pair, for their names, holdings, cash or benchmark."""
    since = (Month.of(today) - 1).first_day
    return dict(session.tuples(_NEEDED, since=since, mark=BENCHMARK_MARK))


def priced_days(session: Session, today: date) -> Dates:
    """Every day from the month before the first return until yesterday."""
    first = session.value("SELECT min(month) FROM returns WHERE retired_in IS NULL") or today
    return np.arange(np.datetime64((Month.of(first) - 1).first_day), np.datetime64(today))


def days_without_rates(session: Session, pair: str, days: Dates) -> Dates:
    """Those in a hole, before the first rate or after the last. A cross counts as a rate."""
    before, after = _prices(session, pair, np.stack([days, days + OLDEST]))
    return days.compress(np.isnan(before * after))


def pair_coverage(session: Session, today: date) -> list[Row]:
    rows = session.rows(
        """SELECT pair, count(*) AS rates, min(day) AS first_day, max(day) AS last_day,
               CAST(:today AS date) - max(day) AS days_old,
               (array_agg(rate ORDER BY day DESC))[1] AS newest
           FROM rate_history GROUP BY pair ORDER BY pair""",
        today=today,
    )
    return [row | {"newest": in_words(row["pair"], row["newest"])} for row in rows]


def rate_findings(session: Session, today: date) -> Iterator[tuple[str, str, date | None, str]]:
    """Pairs that strategies need and lack at the newest price, and holes in any pair."""
    newest = session.value("SELECT max(day) FROM returns WHERE retired_in IS NULL")
    for pair, strategies in needed_pairs(session, today).items():
        days = priced_days(session, today)
        known = days[~np.isnan(_prices(session, pair, days))]
        if not len(known) or known[-1] < min(np.datetime64(newest or today), days[-1]):
            lack = f"no rate after {known[-1] - OLDEST}" if len(known) else "no rates"
            yield "missing_rate", pair, None, f"{lack}, needed by {some(strategies)}"
    for pair, first, last in session.tuples(_HOLES, oldest=OLDEST.item().days):
        yield "rate_gap", pair, first.replace(day=1), f"no rate from {first} to {last}"


def _prices(session: Session, pair: str, days: Dates) -> Floats:
    currency, base = pair[:3], pair[3:]
    return load_rates(session, [currency], base, data_version(session)).price(currency, base, days)
