"""Strategies and their settings."""

import json
from dataclasses import dataclass
from datetime import date
from functools import cached_property

from allocator.environment import process_name
from allocator.errors import InvalidInput
from allocator.market.calendars.calendar import Calendar, trading_calendar
from allocator.market.calendars.months import Month
from allocator.store.postgres.remembering import remembered
from allocator.store.postgres.session import Row, Session
from allocator.strategy.settings import Settings, suggest

_SELECT = """
    SELECT id, name, settings, paused, (
        SELECT month FROM portfolios_in_force WHERE strategy_id = s.id ORDER BY month DESC LIMIT 1
    ) AS latest, (SELECT min(month) FROM portfolios WHERE strategy_id = s.id) AS first,
    (SELECT max(day) FROM statements JOIN accounts a ON a.id = account_id
     WHERE strategy_id = s.id AND is_own AND retired_in IS NULL) AS holdings
    FROM strategies s
"""
_LONGEST_NAME = 64


@dataclass(frozen=True)
class Strategy:
    id: int
    name: str
    stored_settings: Row
    paused: bool
    latest: Month | None  # the newest month in force
    first: Month | None  # the first month ever published
    holdings_as_of: date | None = None  # the day of its own account's latest record

    @property
    def calendar(self) -> Calendar:
        return trading_calendar(self.stored_settings["calendar"])

    @property
    def base_currency(self) -> str:
        """Empty if it has none."""
        return self.stored_settings.get("base_currency") or ""

    @cached_property
    def settings(self) -> Settings:
        """Checked on use, so that one strategy's bad settings cannot stop a pass."""
        return Settings.from_stored(self.stored_settings)


def check_name(name: str) -> None:
    if not (name.isprintable() and name == name.strip() and 0 < len(name) <= _LONGEST_NAME):
        raise InvalidInput(
            f"{name!r} cannot be a name. Use 1 to {_LONGEST_NAME} printable characters, "
            "with no space at either end."
        )


def add_strategy(session: Session, name: str, settings: Settings, paused: bool = False) -> Strategy:
    check_name(name)
    if session.value("SELECT 1 FROM accounts WHERE name = :name AND NOT is_own", name=name):
        raise InvalidInput(
            f"An account is named {name}, and a strategy's own account takes the strategy's name. "
            "Choose another."
        )
    if not session.run(
        """INSERT INTO strategies (name, settings, paused)
           VALUES (:name, CAST(:settings AS jsonb), :paused) ON CONFLICT (name) DO NOTHING""",
        name=name,
        settings=json.dumps(settings.to_dict()),
        paused=paused,
    ):
        raise InvalidInput(
            f"The strategy {name} exists. Change it with `allocator strategy update`."
        )
    # Autovacuum ignores so small a table. Without statistics PostgreSQL expects one month of each
    # strategy, and then computes performance_history anew for every row that is joined to it.
    session.run("ANALYZE (SKIP_LOCKED) strategies")
    return get_strategy(session, name)


def all_strategies(session: Session) -> list[Strategy]:
    return [_strategy(row) for row in session.rows(f"{_SELECT} ORDER BY name")]


def find_strategy(session: Session, name: str) -> Strategy | None:
    rows = session.rows(f"{_SELECT} WHERE name = :name", name=name)
    return _strategy(rows[0]) if rows else None


@remembered
def get_strategy(session: Session, name: str) -> Strategy:
    if strategy := find_strategy(session, name):
        return strategy
    known = session.column("SELECT name FROM strategies ORDER BY name")
    remedy = suggest(name, known) if known else " Add it with `allocator strategy add`."
    raise InvalidInput(f"There is no strategy named {name}.{remedy}")


def set_settings(session: Session, strategy: Strategy, settings: Settings) -> None:
    session.run(
        "UPDATE strategies SET settings = CAST(:settings AS jsonb) WHERE id = :id",
        settings=json.dumps(settings.to_dict()),
        id=strategy.id,
    )


def set_paused(session: Session, strategy: Strategy, paused: bool, reason: str = "") -> None:
    session.run(
        """WITH changed AS (
               UPDATE strategies SET paused = :paused WHERE id = :id AND paused <> :paused
               RETURNING id, paused)
           INSERT INTO pauses (strategy_id, paused, reason, changed_by)
           SELECT id, paused, nullif(:reason, ''), :by FROM changed""",
        paused=paused,
        id=strategy.id,
        reason=reason.strip(),
        by=process_name(),
    )


def pauses_of(session: Session, strategy: Strategy) -> list[Row]:
    query = "SELECT * FROM pause_history WHERE strategy = :name ORDER BY changed_at"
    return session.rows(query, name=strategy.name)


def strategy_state(session: Session, name: str) -> object:
    """A value that changes with each publication, withdrawal, pause and change of settings."""
    return session.tuples(
        """SELECT settings, (SELECT count(*) FROM pauses WHERE strategy_id = s.id),
               (SELECT count(*) + count(w.portfolio_id) FROM portfolios p
                LEFT JOIN withdrawals w ON w.portfolio_id = p.id WHERE strategy_id = s.id)
           FROM strategies s WHERE name = :name""",
        name=name,
    )


def _strategy(row: Row) -> Strategy:
    latest, first = (row[key] and Month.of(row[key]) for key in ("latest", "first"))
    return Strategy(
        row["id"], row["name"], row["settings"], row["paused"], latest, first, row["holdings"]
    )
