"""Reading recorded holdings."""

from datetime import date

from allocator.market.calendars.months import Month
from allocator.market.snapshot import heir
from allocator.store.market.actions import recent_prices
from allocator.store.market.conditions import KNOWN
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


def load_account(
    session: Session, account: Row, version: int, last: Month | None = None, unit: str = ""
) -> Account:
    """With the market up to the end of its month, or of `last`."""
    rows = [row for row in positions_of(session, account, version) if row["security_id"]]
    ids, day = [row["security_id"] for row in rows], account["day"]
    first = Month.of(min((row["price_day"] for row in rows), default=day))
    markets = recent_prices(session, ids, first, last or Month.of(day), version, unit)
    query = f"""SELECT security_id, delisting_return FROM delistings
                WHERE security_id = ANY(:ids) AND day >= :first AND day < :end AND {KNOWN}"""
    asked = {"ids": ids, "first": first.first_day, "end": (Month.of(day) + 1).first_day}
    delistings = dict(session.tuples(query, version=version, **asked))
    holdings = (
        Holding(
            *(security, row["symbol"], float(row["quantity"]), day),
            *(float(row["price"]), row["price_day"], row["is_stated"]),
            *(markets[security], delistings.get(security)),
        )
        for security, row in zip(ids, rows, strict=True)
    )
    return Account(day, float(account["cash"]), tuple(holdings))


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
