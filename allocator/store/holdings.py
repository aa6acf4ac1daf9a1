"""Reading recorded holdings."""

from collections import defaultdict
from datetime import date

from allocator.market.calendars.months import Month
from allocator.market.prices.currencies import is_hundredth
from allocator.market.prices.periods import USABLE, Period
from allocator.market.snapshot import heir
from allocator.store.market.conditions import KNOWN
from allocator.store.market.daily_prices import read_chains, read_quotes
from allocator.store.market.snapshots import load_transfers
from allocator.store.postgres.session import Row, Session
from allocator.strategy.account import Account, Holding


def load_accounts(
    session: Session, strategy: int, first: Month, last: Month, version: int
) -> dict[Month, Account]:
    """For each month that has any, the latest holdings dated in the month before."""
    rows = session.rows(
        f"""SELECT DISTINCT ON (date_trunc('month', day)) * FROM accounts
            WHERE strategy_id = :strategy AND day >= :first AND day < :end AND {KNOWN}
            ORDER BY date_trunc('month', day), day DESC""",
        strategy=strategy,
        first=(first - 1).first_day,
        end=last.first_day,
        version=version,
    )
    return {Month.of(row["day"]) + 1: load_account(session, row, version) for row in rows}


def latest_account(session: Session, strategy: int, today: date) -> Row | None:
    rows = session.rows(
        """SELECT * FROM accounts WHERE strategy_id = :strategy AND day <= :today
           AND retired_in IS NULL ORDER BY day DESC LIMIT 1""",
        strategy=strategy,
        today=today,
    )
    return rows[0] if rows else None


def positions_of(session: Session, account: Row, version: int) -> list[Row]:
    """An account's rows, each with its security at that version, or None if it is kept aside."""
    rows = session.rows(
        f"""SELECT * FROM holdings WHERE strategy_id = :strategy AND day = :day AND {KNOWN}
            ORDER BY symbol COLLATE "C" """,
        strategy=account["strategy_id"],
        day=account["day"],
        version=version,
    )
    transfers, then = load_transfers(session, version), (account["day"], account["seen_version"])
    return [
        row | {"security_id": row["security_id"] and heir(transfers, row["security_id"], *then)}
        for row in rows
    ]


def load_account(session: Session, account: Row, version: int) -> Account:
    rows = [row for row in positions_of(session, account, version) if row["security_id"]]
    ids, month = [row["security_id"] for row in rows], Month.of(account["day"])
    first = min((Month.of(row["price_day"]) for row in rows), default=month)
    asked = {"ids": ids, "first": first.first_day, "end": (month + 1).first_day, "version": version}
    own = f"security_id = ANY(:ids) AND day >= :first AND day < :end AND {KNOWN}"
    periods: dict[int, dict[Month, Period]] = defaultdict(dict)
    query = f"SELECT security_id, day, total_return, is_close, status FROM returns WHERE {own}"
    for security, *period in session.tuples(f"{query} ORDER BY day", **asked):
        periods[security][Month.of(period[0])] = Period(*period)
    closes = _raw_closes(session, own, asked, dict.fromkeys(ids, (first, month)))
    query = f"SELECT security_id, delisting_return FROM delistings WHERE {own}"
    delistings = dict(session.tuples(query, **asked))
    chains = dict(read_chains(session, ids, first, month, version))

    def holding(security: int, row: Row) -> Holding:
        day, price, own = row["price_day"], float(row["price"]), periods[security]
        usable = {m for m, period in own.items() if period.status in USABLE}
        if not row["is_stated"]:  # the stored close may have been corrected or overtaken since
            known = [pair for pair in closes[security].items() if Month.of(pair[0]) in usable]
            day, price = max(
                (p for p in known if day <= p[0] <= account["day"]), default=(day, price)
            )
        since = {m: period for m, period in own.items() if m >= Month.of(day)}
        last = since[month].day if month in since else date.min
        return Holding(
            *(security, row["symbol"], float(row["quantity"]), price, day),
            *(since, chains.get(security), closes[security].get(last) if last >= day else None),
            delistings.get(security),
        )

    return Account(account["day"], float(account["cash"]), tuple(map(holding, ids, rows)))


def _raw_closes(
    session: Session, condition: str, asked: Row, spans: dict[int, tuple[Month, Month]]
) -> dict[int, dict[date, float]]:
    """Unadjusted closes by security and day, in whole currency units: pounds, never pence."""
    rows = session.tuples(
        f"SELECT security_id, day, raw_close, currency FROM prices WHERE {condition}", **asked
    )
    for security, quotes in read_quotes(session, spans, asked["version"]):
        rows += [(security, day, raw, unit.decode()) for day, _, raw, unit in quotes.tolist()]
    closes: dict[int, dict[date, float]] = defaultdict(dict)
    for security, day, close, unit in rows:
        if close and close > 0:
            closes[security][day] = close / 100 if is_hundredth(unit) else close
    return closes


def tickers_on(session: Session, securities: list[int], day: date) -> dict[int, str]:
    query = """SELECT security_id, symbol FROM names_over_time()
               WHERE security_id = ANY(:ids) AND first_day <= :day AND :day < end_day"""
    return dict(session.tuples(query, ids=securities, day=day))


def distance_from_targets(session: Session, strategy: str) -> float | None:
    """Σ|weight − target|, between the latest holdings as recorded and the latest month."""
    distance: float | None = session.value(
        """WITH held AS (
               SELECT security_id, sum(weight) AS weight FROM holding_history
               WHERE strategy = :strategy AND NOT kept_aside AND as_of = (
                   SELECT max(day) FROM accounts JOIN strategies s ON s.id = strategy_id
                   WHERE name = :strategy AND retired_in IS NULL)
               GROUP BY security_id
           ), target AS (
               SELECT heir(t.security_id, t.trade_date, p.data_version) AS security_id,
                   sum(weight) AS weight
               FROM current_targets t JOIN portfolios_in_force p USING (strategy, month)
               WHERE strategy = :strategy GROUP BY 1)
           SELECT CAST(sum(abs(coalesce(held.weight, 0) - coalesce(target.weight, 0))) AS float8)
           FROM held FULL JOIN target USING (security_id) HAVING count(target.weight) > 0""",
        strategy=strategy,
    )
    return distance
