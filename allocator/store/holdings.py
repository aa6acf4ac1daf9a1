"""Reading recorded holdings."""

from datetime import date

from allocator.market.calendars.months import Month
from allocator.market.currencies.money import Converter, Money
from allocator.market.currencies.rates import Rates
from allocator.market.snapshot import heir
from allocator.store.market.conditions import KNOWN
from allocator.store.market.currencies import load_currencies, load_rates
from allocator.store.market.quotes import recent_prices_in
from allocator.store.market.snapshots import load_transfers
from allocator.store.market.venues import known_venues
from allocator.store.postgres.session import Row, Session
from allocator.strategy.account import Account, Holding, currencies_without_a_base, unit_for
from allocator.strategy.settings import Settings


def load_accounts(
    session: Session, strategy: int, settings: Settings, first: Month, last: Month, version: int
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
    return {Month.of(row["day"]) + 1: load_account(session, row, settings, version) for row in rows}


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
    session: Session,
    account: Row,
    settings: Settings,
    version: int,
    last: Month | None = None,
    unit: str = "",
) -> Account:
    """With the market up to the end of its month, or of `last`. `unit` is that of --currency."""
    rows = [row for row in positions_of(session, account, version) if row["security_id"]]
    ids, day = [row["security_id"] for row in rows], account["day"]
    first = Month.of(min((row["price_day"] for row in rows), default=day))
    base = settings.base_currency or account["currency"] or ""
    recorded_in, currencies = _currencies(session, account, rows, settings, version)
    unit = unit or account["close_unit"] or ""
    units = {security: unit_for(code, unit) or code for security, code in currencies.items()}
    markets = recent_prices_in(session, units, first, last or Month.of(day), version)
    query = f"""SELECT security_id, delisting_return FROM delistings
                WHERE security_id = ANY(:ids) AND day >= :first AND day < :end AND {KNOWN}"""
    asked = {"ids": ids, "first": first.first_day, "end": (Month.of(day) + 1).first_day}
    delistings = dict(session.tuples(query, version=version, **asked))
    holdings = tuple(
        Holding(
            *(security, row["symbol"], float(row["quantity"]), day),
            *(float(row["local_price"] or row["price"]), row["price_day"], row["is_stated"]),
            *(markets[security], delistings.get(security), currencies[security]),
            (row["currency"] or recorded_in) if row["is_stated"] else currencies[security],
        )
        for security, row in zip(ids, rows, strict=True)
    )
    cash = _balances(session, account, recorded_in, version)
    codes = {*currencies.values(), *(h.price_currency for h in holdings)}
    codes |= {money.currency for money in cash}
    rates = load_rates(session, codes, base, version) if base else Rates({})
    assumed = recorded_in if not account["currency"] and codes - {base} else ""
    return Account(day, cash, holdings, Converter(base, day, rates), assumed)


def _currencies(
    session: Session, account: Row, rows: list[Row], settings: Settings, version: int
) -> tuple[str, dict[int, str]]:
    """The currency of a record, and of each of its securities. All are empty if none is needed.

    A record that names none is in that of its securities, or in the base if they have several.
    """
    stored = load_currencies(session, [row["security_id"] for row in rows], version)
    by_symbol = {r["symbol"]: stored[r["security_id"]] for r in rows if r["security_id"] in stored}
    known = {symbol: currency.code for symbol, currency in by_symbol.items()}
    if not (base := settings.base_currency or ""):
        venues = known_venues(session, version)
        known = currencies_without_a_base(by_symbol, set(), settings.calendar, venues)
    codes = set(known.values())
    if not (base or account["currency"] or len(codes) > 1):
        known, codes = {}, set()
    recorded_in = account["currency"] or (codes.pop() if len(codes) == 1 else base)
    own = {r["security_id"]: known.get(r["symbol"]) or r["currency"] or recorded_in for r in rows}
    return recorded_in, own


def _balances(session: Session, account: Row, currency: str, version: int) -> tuple[Money, ...]:
    if not account["currency"]:
        return (Money(account["cash"], currency),) if account["cash"] else ()
    query = f"""SELECT amount, currency FROM cash_balances
                WHERE strategy_id = :strategy AND day = :day AND {KNOWN} ORDER BY currency"""
    asked = {"strategy": account["strategy_id"], "day": account["day"], "version": version}
    return tuple(Money(*row) for row in session.tuples(query, **asked))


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
