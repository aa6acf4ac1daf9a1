"""Writing and reading published months."""

import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, fields
from datetime import datetime
from decimal import Decimal
from operator import attrgetter
from typing import Any

from allocator.errors import InvalidInput
from allocator.market.calendars.months import Month
from allocator.model.interface import Calibration, Note
from allocator.store.postgres.remembering import one_moment, remembered
from allocator.store.postgres.session import Row, Session
from allocator.store.strategies import Strategy
from allocator.strategy.decision import ONE, Decision, Position

_INSERT = """
    INSERT INTO portfolios (
        strategy_id, month, trade_date, run_id, previous_id, data_version, settings, software,
        fingerprint, turnover, worst_case_return, worst_case_volatility, growth_this_year, sessions,
        tracking_error)
    VALUES (
        :strategy, :month, :day, :run,
        coalesce((SELECT id FROM portfolios WHERE run_id = :run_before), :previous),
        :version, CAST(:settings AS jsonb), CAST(:software AS jsonb), :fingerprint, :turnover,
        :mean, :volatility, :growth, CAST(:sessions AS integer[]), :tracking_error)"""
_INSERTED = "SELECT id FROM portfolios WHERE run_id = ANY(:runs) ORDER BY month"
_CALIBRATION = "radius", "observations", "assets", "rho", "delta", "alpha_bar", "v0", "lambda1"
_NOTE = "position", "kind", "code", "message", "requested", "applied"
_Parts = dict[int, list[tuple[Any, ...]]]  # the rows of a table, by portfolio
_WEIGHT = "security_id", "symbol", "weight", "drifted_weight", "change", "reason"


@dataclass(frozen=True)
class Published:
    id: int
    strategy_id: int
    previous_id: int | None
    revision: int
    decision: Decision
    settings: Row
    software: Row
    fingerprint: str
    published_at: datetime
    sessions: list[int] | None  # packed, for the months before it; None before version 0.3


def insert_portfolios(
    session: Session,
    strategy: Strategy,
    decisions: Sequence[Decision],
    runs: Sequence[int],
    previous_id: int | None,
    software: dict[str, str],
) -> list[int]:
    """Consecutive months, each with its attempt. The weights go last, since they seal a month."""
    shared = {
        "strategy": strategy.id,
        "previous": previous_id,
        "settings": json.dumps(strategy.stored_settings),
        "software": json.dumps(software),
    }
    portfolios = [
        {**shared, **_figures(decision, strategy), "run": run, "run_before": before}
        for decision, run, before in zip(decisions, runs, [None, *runs[:-1]], strict=True)
    ]
    with session.transaction():
        session.run_each(_INSERT, portfolios)
        ids = session.column(_INSERTED, runs=list(runs))
        months = list(zip(ids, decisions, strict=True))
        figures = attrgetter(*_CALIBRATION)
        calibrations = [(id_, *figures(d.calibration)) for id_, d in months if d.calibration]
        notes = [
            (id_, place, note.kind, note.code, note.message, note.requested, note.applied)
            for id_, decision in months
            for place, note in enumerate(decision.notes)
        ]
        weights = [
            (id_, security, symbol, f"{weight}e-12", f"{drifted}e-12", change, reason)
            for id_, decision in months
            for security, symbol, weight, drifted, change, reason in decision.positions
        ]
        tracked = [
            (id_, p.security, p.symbol, f"{p.weight}e-12") for id_, d in months for p in d.tracked
        ]
        for table, columns, rows in (
            ("calibrations", _CALIBRATION, calibrations),
            ("notes", _NOTE, notes),
            ("tracked_weights", _WEIGHT[:3], tracked),
            ("weights", _WEIGHT, weights),
        ):
            if rows:
                session.copy(table, ("portfolio_id", *columns), rows)
    return ids


def _figures(decision: Decision, strategy: Strategy) -> Row:
    read = (decision.month - strategy.settings.window_months - 1).through(decision.month - 1)
    return {
        "month": decision.month.first_day,
        "day": decision.trade_date,
        "version": decision.data_version,
        "fingerprint": decision.fingerprint,
        "turnover": None if decision.turnover is None else Decimal(decision.turnover).scaleb(-12),
        "mean": decision.worst_case_return,
        "volatility": decision.worst_case_volatility,
        "tracking_error": decision.tracking_error,
        "growth": decision.growth_this_year,
        "sessions": f"{{{','.join(str(strategy.calendar.packed_sessions(m)) for m in read)}}}",
    }


def portfolio_ids(
    session: Session, strategy: Strategy, first: Month, last: Month
) -> dict[Month, int]:
    """The portfolios in force, by month and in order."""
    rows = session.tuples(
        """SELECT month, id FROM portfolios_in_force
           WHERE strategy_id = :strategy AND month BETWEEN :first AND :last ORDER BY month""",
        strategy=strategy.id,
        first=first.first_day,
        last=last.first_day,
    )
    return {Month.of(month): portfolio for month, portfolio in rows}


def get_published(session: Session, strategy: Strategy, month: Month | None = None) -> Published:
    """A month in force, by default the latest."""
    if strategy.latest is None:
        raise InvalidInput(
            f"{strategy.name} has no portfolio yet. Run `allocator rebalance` or `backfill`."
        )
    month = month or strategy.latest
    if not (found := portfolio_ids(session, strategy, month, month)):
        raise InvalidInput(
            f"{strategy.name} has no portfolio for {month}. Its latest is for {strategy.latest}."
        )
    return load_published(session, found[month])


@remembered
def load_published(session: Session, portfolio: int) -> Published:
    return load_many(session, [portfolio])[0]


def load_many(session: Session, ids: list[int], with_weights: bool = True) -> list[Published]:
    """In order of month. Without their weights, which are most of them, they are quick to read."""

    def parts(columns: str, table: str, order: str, wanted: bool = True) -> _Parts:
        query = f"""SELECT portfolio_id, {columns} FROM {table} WHERE portfolio_id = ANY(:ids)
                    ORDER BY {order}"""
        found = defaultdict(list)
        for row in session.tuples(query, ids=ids) if wanted else ():
            found[row[0]].append(row[1:])
        return found

    name = f"security_id, symbol, CAST(weight * {ONE} AS bigint)"
    position = f"{name}, CAST(drifted_weight * {ONE} AS bigint), change, reason"
    with session.transaction():
        rows = session.rows("SELECT * FROM portfolios WHERE id = ANY(:ids) ORDER BY month", ids=ids)
        tables = (
            parts(position, "weights", "symbol", with_weights),
            parts(f"{name}, 0", "tracked_weights", "symbol", with_weights),
            parts(", ".join(_NOTE[1:]), "notes", "position"),
            parts(", ".join(_CALIBRATION), "calibrations", "portfolio_id"),
        )
    return [_published(row, *(table[row["id"]] for table in tables)) for row in rows]


def _published(row: Row, *parts: list[tuple[Any, ...]]) -> Published:
    positions, tracked, notes, calibrations = parts
    decision = Decision(
        Month.of(row["month"]),
        row["trade_date"],
        row["data_version"],
        tuple(Position(*position) for position in positions),
        None if row["turnover"] is None else int(row["turnover"] * ONE),
        row["growth_this_year"],
        tuple(Note(*note) for note in notes),
        Calibration(**dict(zip(_CALIBRATION, calibrations[0], strict=True)))
        if calibrations
        else None,
        row["worst_case_return"],
        row["worst_case_volatility"],
        row["settings"]["return_horizon"],
        tuple(Position(*position) for position in tracked),
        row["tracking_error"],
    )
    kept = {field.name: row[field.name] for field in fields(Published) if field.name in row}
    return Published(decision=decision, **kept)


def insert_withdrawal(session: Session, portfolio: int, reason: str, by: str) -> None:
    session.run(
        "INSERT INTO withdrawals (portfolio_id, reason, withdrawn_by) VALUES (:id, :reason, :by)",
        id=portfolio,
        reason=reason,
        by=by,
    )


def withdrawals_of(session: Session, strategy: Strategy, month: Month) -> list[Row]:
    return session.rows(
        """SELECT revision, reason, withdrawn_by, withdrawn_at
           FROM withdrawals JOIN portfolios p ON p.id = portfolio_id
           WHERE strategy_id = :strategy AND month = :month ORDER BY revision""",
        strategy=strategy.id,
        month=month.first_day,
    )


def target_rows(session: Session, portfolio: int) -> list[Row]:
    """What an execution system needs of a portfolio; nothing if it has been withdrawn."""
    return session.rows(
        """SELECT f.strategy, f.month, p.revision, f.trade_date, w.symbol, w.weight,
                  w.drifted_weight, w.weight - w.drifted_weight AS trade
           FROM portfolios_in_force f JOIN portfolios p USING (id)
           JOIN weights w ON w.portfolio_id = p.id
           WHERE p.id = :id ORDER BY w.symbol""",
        id=portfolio,
    )


def latest_targets(session: Session, name: str) -> list[Row]:
    """The `target_rows` of a strategy's latest month, if any, as of one moment."""
    with one_moment(session):
        query = (
            "SELECT id FROM portfolios_in_force WHERE strategy = :name ORDER BY month DESC LIMIT 1"
        )
        portfolio = session.value(query, name=name)
        return target_rows(session, portfolio) if portfolio else []


def latest_turnovers(session: Session) -> dict[int, Decimal | None]:
    """By strategy, the turnover of its latest month."""
    query = """SELECT s.id, (
                   SELECT turnover FROM portfolios p WHERE strategy_id = s.id
                       AND NOT EXISTS (SELECT FROM withdrawals WHERE portfolio_id = p.id)
                   ORDER BY month DESC LIMIT 1)
               FROM strategies s"""
    return dict(session.tuples(query))
