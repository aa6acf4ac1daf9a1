"""How complete, fresh and plausible the market data is."""

import math
from collections.abc import Iterator, Sequence
from datetime import date

from allocator.errors import closest
from allocator.market.calendars.months import ALL_MONTHS
from allocator.market.prices.breaks import looks_like_split
from allocator.market.prices.oddities import oddities
from allocator.market.prices.periods import USABLE
from allocator.model.coerce import attribute_key
from allocator.model.limits.constraints import Constraints
from allocator.store.market.daily_prices import read_chains
from allocator.store.market.rates import rate_findings
from allocator.store.market.snapshots import ATTRIBUTES, data_version
from allocator.store.postgres.session import Row, Session

# A security's newest name, where `x.security_id` is in scope.
NEWEST_NAME = """coalesce(
    (SELECT symbol FROM symbols WHERE security_id = x.security_id AND retired_in IS NULL
     ORDER BY first_day DESC LIMIT 1),
    (SELECT external_id FROM securities WHERE id = x.security_id))"""
_WITH_DAYS = "(SELECT DISTINCT security_id FROM daily_prices WHERE retired_in IS NULL) x"
_MEMBERS_NOW = "retired_in IS NULL AND first_day <= current_date AND current_date < end_day"
_FINDINGS = f"""
WITH months AS (
    SELECT security_id, month, is_close,
        lead(month) OVER (PARTITION BY security_id ORDER BY month) AS next
    FROM returns WHERE retired_in IS NULL
), wanted AS (
    SELECT index_name, security_id, end_day FROM constituents WHERE retired_in IS NULL
  UNION ALL
    SELECT 'the list of ' || name, security_id, end_day FROM strategies
    JOIN symbols ON (settings -> 'symbols' ? symbol OR settings -> 'track' ? symbol)
        AND retired_in IS NULL WHERE NOT paused
), newest AS (
    SELECT index_name, max(month) AS last_close FROM months JOIN wanted USING (security_id)
    WHERE is_close GROUP BY index_name
), x AS (
    SELECT 1 AS place, 'suspect' AS finding, security_id, month::date AS month,
        concat(to_char(100 * total_return, 'FMSG999999990.0'), '%: ', suspicion) AS detail
    FROM returns WHERE retired_in IS NULL AND status = 'suspect'
  UNION ALL
    SELECT 2, 'gap', security_id, CAST(month + is_close::integer * interval '1 month' AS date),
        'no close until ' || to_char(next, 'YYYY-MM')
    FROM months WHERE next > month + interval '1 month' OR (next IS NOT NULL AND NOT is_close)
  UNION ALL
    SELECT 3, 'ends_early', security_id, month,
        'no later price, though a member of ' || min(index_name)
    FROM months JOIN wanted c USING (security_id) JOIN newest USING (index_name)
    WHERE next IS NULL AND c.end_day > month + interval '2 months'
        AND (month < last_close OR month = last_close AND NOT is_close)
        AND security_id NOT IN (SELECT security_id FROM delistings WHERE retired_in IS NULL)
    GROUP BY security_id, month
  UNION ALL
    SELECT 4, 'no_prices', security_id, NULL,
        CASE WHEN bool_or({_MEMBERS_NOW}) THEN 'a member of ' ELSE 'a past member of ' END
        || min(index_name)
    FROM constituents c WHERE retired_in IS NULL AND NOT EXISTS (
        SELECT FROM returns WHERE security_id = c.security_id AND retired_in IS NULL)
    GROUP BY security_id
)
SELECT finding, {NEWEST_NAME} AS symbol, month, detail FROM x ORDER BY place, symbol, month
"""
# The last year's months in which the unadjusted close moved far from the total return, with the
# splits on record from then on. Where the unit changed, the closes cannot be compared.
_CLOSES_AGAINST_RETURNS = f"""
SELECT {NEWEST_NAME}, CAST(x.month AS date), ratio, ARRAY(
    SELECT CAST(amount AS float8) FROM actions WHERE security_id = x.security_id
        AND retired_in IS NULL AND kind = 'split' AND day > before.day ORDER BY day)
FROM returns x
JOIN returns before ON before.security_id = x.security_id
    AND before.month = CAST(x.month - interval '1 month' AS date)
JOIN prices old ON (old.security_id, old.day) = (x.security_id, before.day)
JOIN prices new ON (new.security_id, new.day) = (x.security_id, x.day),
LATERAL (SELECT (old.raw_close * (1 + x.total_return) - (
    SELECT coalesce(sum(amount), 0) FROM actions WHERE security_id = x.security_id
        AND retired_in IS NULL AND kind = 'dividend' AND day > before.day AND day <= x.day
        AND coalesce(currency = old.currency, true))) / new.raw_close AS ratio) implied
WHERE num_nonnulls(x.retired_in, before.retired_in, old.retired_in, new.retired_in) = 0
    AND x.month > (SELECT max(month) FROM returns WHERE retired_in IS NULL) - interval '1 year'
    AND x.status IN {USABLE} AND old.currency IS NOT DISTINCT FROM new.currency
    AND ratio > 0 AND abs(ratio - 1) > 0.1
ORDER BY 1, 2"""


def prices_through(session: Session, index: str | None, symbols: Sequence[str]) -> date | None:
    """The newest day up to which at least half of the current names with prices have them."""
    day: date | None = session.value(
        f"""SELECT percentile_disc(0.5) WITHIN GROUP (ORDER BY (
                SELECT day FROM returns WHERE security_id = x.security_id AND retired_in IS NULL
                ORDER BY month DESC LIMIT 1) DESC)
            FROM (SELECT security_id FROM constituents WHERE index_name = :index AND {_MEMBERS_NOW}
                  UNION SELECT security_id FROM symbols
                  WHERE symbol = ANY(:symbols) AND retired_in IS NULL) x""",
        index=index,
        symbols=list(symbols),
    )
    return day


def membership_as_of(session: Session, index: str) -> date | None:
    """The day of the index's newest list, entry or exit."""
    day: date | None = session.value(
        """SELECT max(day) FROM (
               SELECT day FROM constituent_lists WHERE index_name = :index AND retired_in IS NULL
               UNION ALL SELECT unnest(ARRAY[first_day, end_day]) FROM constituents
               WHERE index_name = :index AND retired_in IS NULL
           ) known WHERE day <= current_date""",
        index=index,
    )
    return day


def lacks_days(session: Session) -> bool:
    return not session.value("SELECT 1 FROM daily_prices WHERE retired_in IS NULL LIMIT 1")


def lacks_caps(session: Session) -> bool:
    return not session.value("SELECT 1 FROM caps WHERE retired_in IS NULL LIMIT 1")


def coverage(session: Session) -> Row:
    return session.rows(
        """SELECT count(DISTINCT security_id) AS securities, count(total_return) AS returns,
                  min(month) AS first_month, max(day) AS last_price
           FROM returns WHERE retired_in IS NULL"""
    )[0]


def currency_coverage(session: Session) -> list[Row]:
    return session.rows(
        """SELECT currency, count(*) AS securities, count(*) FILTER (WHERE is_assumed) AS assumed
           FROM currency_history GROUP BY currency ORDER BY 2 DESC, 1"""
    )


def index_coverage(session: Session) -> list[Row]:
    rows = session.rows(
        f"""SELECT index_name AS index, count(DISTINCT security_id) AS ever_members,
                   count(*) FILTER (WHERE {_MEMBERS_NOW}) AS members_now
            FROM constituents WHERE retired_in IS NULL GROUP BY index_name ORDER BY index_name"""
    )
    return [
        row
        | {"members_as_of": membership_as_of(session, row["index"])}
        | {"prices_through": prices_through(session, row["index"], ())}
        for row in rows
    ]


def findings(session: Session, today: date) -> list[Row]:
    """Suspects, gaps, members that lack prices, missing rates and splits, and odd days."""
    names = dict(session.tuples(f"SELECT security_id, {NEWEST_NAME} FROM {_WITH_DAYS}"))
    daily = sorted(
        (kind, names[security], day.replace(day=1), detail)
        for security, chain in read_chains(session, names, *ALL_MONTHS, data_version(session))
        for kind, day, detail in oddities(chain)
    )
    columns = ("finding", "symbol", "month", "detail")
    others = [*rate_findings(session, today), *_missing_splits(session), *daily]
    return session.rows(_FINDINGS) + [dict(zip(columns, row, strict=True)) for row in others]


def _missing_splits(session: Session) -> Iterator[tuple[str, str, date, str]]:
    """A later split explains a step too: a vendor's adjustment for it stops where its file does."""
    for symbol, month, ratio, splits in session.tuples(_CLOSES_AGAINST_RETURNS):
        products = (math.prod(splits[:n]) for n in range(len(splits) + 1))
        if all(looks_like_split(product / ratio, small=True) for product in products):
            detail = f"the close and the total return differ as by a split of {ratio:.3g} for 1"
            yield "missing_split", symbol, month, detail


def unknown_names(session: Session, symbols: list[str], limits: Constraints) -> list[str]:
    """The symbols, and the constraints' group labels and scores, that no import has given."""
    unknown = session.column(
        """SELECT name FROM unnest(CAST(:symbols AS text[])) name
           WHERE NOT EXISTS (SELECT FROM symbols WHERE symbol = name AND retired_in IS NULL)""",
        symbols=symbols,
    )
    query = f"""SELECT DISTINCT key, value FROM {ATTRIBUTES}
                WHERE key = ANY(:keys) AND retired_in IS NULL"""
    known: dict[str, dict[str, str]] = {key: {} for key in limits.attributes}
    for key, value in session.tuples(query, keys=list(known)):
        known[key][value.casefold()] = value
    for _, attribute, label, _ in limits.all_groups:
        if label.casefold() not in (labels := known[attribute_key(attribute)]):
            meant = closest(label, labels.values())
            guess = f" (did you mean {meant}?)" if meant else ""
            unknown.append(f"the {attribute} {label}{guess}")
    return unknown + [f"the score {x}" for x in limits.scores if not known[attribute_key(x)]]
