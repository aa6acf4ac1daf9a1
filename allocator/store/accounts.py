"""Accounts at a broker, and their saved rules."""

import json
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from allocator.errors import InvalidInput
from allocator.store.postgres.session import Row, Session
from allocator.store.strategies import Strategy, check_name
from allocator.strategy.settings import suggest

_SELECT = """
    SELECT a.id, a.name, s.name AS strategy, is_own, rules, is_closed, last.day AS as_of,
        last.added_in AS recorded_in, (
            SELECT number FROM statements WHERE account_id = a.id AND retired_in IS NULL
                AND number IS NOT NULL ORDER BY day DESC LIMIT 1) AS last_number
    FROM accounts a JOIN strategies s ON s.id = strategy_id
    LEFT JOIN LATERAL (
        SELECT day, added_in FROM statements WHERE account_id = a.id AND retired_in IS NULL
        ORDER BY day DESC LIMIT 1) last ON true
"""


@dataclass(frozen=True)
class Account:
    id: int
    name: str
    strategy: str
    is_own: bool  # the strategy's months start from it
    rules: Row
    is_closed: bool
    as_of: date | None  # the day of its latest record
    recorded_in: int | None  # that record's data version
    last_number: str | None  # the last account number that a statement showed

    def require_open(self) -> None:
        if self.is_closed:
            raise InvalidInput(
                f"The account {self.name} is closed. `allocator account add` opens it again."
            )


def add_account(session: Session, name: str, strategy: Strategy, rules: Row) -> None:
    """A closed account of the same name and strategy is opened again, under these rules."""
    check_name(name)
    if not session.run(
        """INSERT INTO accounts AS a (name, strategy_id, rules)
           VALUES (:name, :strategy, CAST(:rules AS jsonb))
           ON CONFLICT (name) DO UPDATE SET is_closed = false, rules = a.rules || excluded.rules
           WHERE a.is_closed AND a.strategy_id = excluded.strategy_id""",
        name=name,
        strategy=strategy.id,
        rules=json.dumps(rules),
    ):
        raise InvalidInput(
            f"The account {name} exists, and follows {get_account(session, name).strategy}. "
            "Change its rules with `allocator account update`, or choose another name."
        )


def all_accounts(session: Session) -> list[Account]:
    return [Account(**row) for row in session.rows(f"{_SELECT} ORDER BY a.name")]


def find_account(session: Session, name: str) -> Account | None:
    rows = session.rows(f"{_SELECT} WHERE a.name = :name", name=name)
    return Account(**rows[0]) if rows else None


def get_account(session: Session, name: str) -> Account:
    if account := find_account(session, name):
        return account
    known = session.column("SELECT name FROM accounts ORDER BY name")
    remedy = suggest(name, known) if known else " Add one with `allocator strategy add`."
    raise InvalidInput(f"There is no strategy or account named {name}.{remedy}")


def lock_account(session: Session, name: str) -> Account:
    """The account, which no one else can change until this transaction ends."""
    session.run("SELECT FROM accounts WHERE name = :name FOR NO KEY UPDATE", name=name)
    return get_account(session, name)


def set_rules(session: Session, account: Account, rules: Row) -> None:
    query = "UPDATE accounts SET rules = CAST(:rules AS jsonb) WHERE id = :id"
    session.run(query, rules=json.dumps(rules), id=account.id)


def set_closed(session: Session, account: Account) -> None:
    session.run("UPDATE accounts SET is_closed = true WHERE id = :id", id=account.id)


def unexplained_changes(session: Session) -> list[tuple[str, date, Decimal, Decimal]]:
    """Each large change of value that awaits an answer: its account, day, amount and deposit."""
    return session.tuples(
        """SELECT name, day, unexplained, deposit FROM statements JOIN accounts a
           ON a.id = account_id WHERE unexplained IS NOT NULL AND retired_in IS NULL
           AND NOT is_closed ORDER BY name, day"""
    )


def latest_values(session: Session) -> dict[str, Row]:
    """By account, the value and the currency of its latest record."""
    query = """SELECT DISTINCT ON (account) account, value, base_currency FROM account_history
               ORDER BY account, as_of DESC"""
    return {row["account"]: row for row in session.rows(query)}


def records_of(session: Session, account: Account) -> list[Row]:
    query = "SELECT * FROM account_history WHERE account = :name ORDER BY as_of"
    return session.rows(query, name=account.name)


def latest_holdings(session: Session, account: Account) -> list[Row]:
    query = """SELECT * FROM holding_history WHERE account = :name AND as_of = :day
               ORDER BY weight DESC NULLS LAST, symbol"""
    return session.rows(query, name=account.name, day=account.as_of)
