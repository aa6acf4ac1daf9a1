"""Reading recorded holdings."""

from datetime import date, timedelta
from operator import itemgetter

from allocator.market.calendars.months import Month
from allocator.market.currencies.money import Converter, Money
from allocator.market.currencies.rates import Rates
from allocator.market.snapshot import heir
from allocator.store.market.conditions import KNOWN
from allocator.store.market.currencies import load_currencies, load_rates
from allocator.store.market.quotes import recent_prices_in
from allocator.store.market.snapshots import load_transfers
from allocator.store.market.venues import known_venues
from allocator.store.postgres.remembering import remembered, remembered_by_key
from allocator.store.postgres.session import Row, Session
from allocator.strategy.account import Holding, RecordedAccount, currencies_without_a_base, unit_for
from allocator.strategy.settings import Settings

_KEY = itemgetter("account_id", "day", "added_in")  # of a record


def load_accounts(
    session: Session, strategy: int, settings: Settings, first: Month, last: Month, version: int
) -> dict[Month, RecordedAccount]:
    """For each month that has any, its own account's last record of the month before."""
    rows = session.rows(
        f"""SELECT DISTINCT ON (date_trunc('month', day)) * FROM statements
            WHERE account_id = (SELECT id FROM accounts WHERE strategy_id = :strategy AND is_own)
                AND day >= :first AND day < :end AND {KNOWN}
            ORDER BY date_trunc('month', day), day DESC""",
        strategy=strategy,
        first=(first - 1).first_day,
        end=last.first_day,
        version=version,
    )
    return {Month.of(row["day"]) + 1: load_account(session, row, settings, version) for row in rows}


def last_record(session: Session, account: int, by: date, version: int) -> Row | None:
    """The newest of an account's statements up to that day, as a data version had it."""
    query = f"""SELECT * FROM statements WHERE account_id = :account AND day <= :day AND {KNOWN}
                ORDER BY day DESC LIMIT 1"""
    rows = session.rows(query, account=account, day=by, version=version)
    return rows[0] if rows else None


def kept_aside(session: Session, account: int, by: date) -> list[str]:
    """The symbols that an account's newest record up to that day does not count."""
    query = """SELECT symbol FROM holdings
               WHERE account_id = :account AND price IS NULL AND retired_in IS NULL AND day = (
                   SELECT max(day) FROM statements
                   WHERE account_id = :account AND day <= :day AND retired_in IS NULL)"""
    return session.column(query, account=account, day=by)


def positions_of(session: Session, record: Row, version: int) -> list[Row]:
    """A record's rows, each with its security at that version, or None if it is kept aside."""
    rows = _parts(session, "holdings", "symbol", *_KEY(record))
    transfers, then = load_transfers(session, version), (record["day"], record["seen_version"])
    return [
        row | {"security_id": row["security_id"] and heir(transfers, row["security_id"], *then)}
        for row in rows
    ]


@remembered
def _parts(
    session: Session, table: str, order: str, account: int, day: date, version: int
) -> list[Row]:
    """A record's rows as they were written with it, even if it has been replaced since."""
    query = f"""SELECT * FROM {table} WHERE account_id = :account AND day = :day AND {KNOWN}
                ORDER BY {order} COLLATE "C" """
    return session.rows(query, account=account, day=day, version=version)


def load_account(
    session: Session,
    record: Row,
    settings: Settings,
    version: int,
    through: date | None = None,
    unit: str = "",
) -> RecordedAccount:
    """With the market through a day, by default its month's last. `unit` is that of --currency."""
    rows = [row for row in positions_of(session, record, version) if row["security_id"]]
    ids, day = [row["security_id"] for row in rows], record["day"]
    first = Month.of(min((row["price_day"] for row in rows), default=day))
    base = settings.base_currency or record["currency"] or ""
    recorded_in, currencies = _currencies(session, record, rows, settings, version)
    unit = unit or record["close_unit"] or ""
    units = {security: unit_for(code, unit) or code for security, code in currencies.items()}
    through = through or (Month.of(day) + 1).first_day - timedelta(1)
    markets = recent_prices_in(session, units, first, Month.of(through), version)
    query = f"""SELECT security_id, delisting_return FROM delistings
                WHERE security_id = ANY(:ids) AND day >= :first AND day <= :last AND {KNOWN}"""
    asked = {"ids": ids, "first": first.first_day, "last": through}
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
    cash = _balances(session, record, recorded_in)
    codes = {*currencies.values(), *(h.price_currency for h in holdings)}
    codes |= {money.currency for money in cash}
    rates = load_rates(session, codes, base, version) if base else Rates({})
    assumed = recorded_in if not record["currency"] and codes - {base} else ""
    return RecordedAccount(day, cash, holdings, Converter(base, day, rates), assumed)


def _currencies(
    session: Session, record: Row, rows: list[Row], settings: Settings, version: int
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
    if not (base or record["currency"] or len(codes) > 1):
        known, codes = {}, set()
    recorded_in = record["currency"] or (codes.pop() if len(codes) == 1 else base)
    own = {r["security_id"]: known.get(r["symbol"]) or r["currency"] or recorded_in for r in rows}
    return recorded_in, own


def _balances(session: Session, record: Row, currency: str) -> tuple[Money, ...]:
    if not record["currency"]:
        return (Money(record["cash"], currency),) if record["cash"] else ()
    rows = _parts(session, "cash_balances", "currency", *_KEY(record))
    return tuple(Money(row["amount"], row["currency"]) for row in rows)


@remembered_by_key
def tickers_on(session: Session, securities: list[int], day: date) -> dict[int, str]:
    query = """SELECT security_id, symbol FROM names_over_time()
               WHERE security_id = ANY(:ids) AND first_day <= :day AND :day < end_day"""
    return dict(session.tuples(query, ids=securities, day=day))


def distance_from_targets(session: Session, account: str) -> float | None:
    """Σ|weight − target|, between an account's latest record and its strategy's latest month."""
    distance: float | None = session.value(
        """WITH held AS (
               SELECT security_id, sum(weight) AS weight FROM holding_history
               WHERE account = :account AND NOT kept_aside AND as_of = (
                   SELECT max(day) FROM statements JOIN accounts a ON a.id = account_id
                   WHERE name = :account AND retired_in IS NULL)
               GROUP BY security_id
           ), target AS (
               SELECT heir(t.security_id, t.trade_date, p.data_version) AS security_id,
                   sum(weight) AS weight
               FROM current_targets t JOIN portfolios_in_force p USING (strategy, month)
               WHERE strategy = (SELECT s.name FROM accounts a JOIN strategies s
                                 ON s.id = strategy_id WHERE a.name = :account)
               GROUP BY 1)
           SELECT CAST(sum(abs(coalesce(held.weight, 0) - coalesce(target.weight, 0))) AS float8)
           FROM held FULL JOIN target USING (security_id) HAVING count(target.weight) > 0""",
        account=account,
    )
    return distance
