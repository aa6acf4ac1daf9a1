"""Studies and their paths."""

import json
from collections.abc import Mapping
from dataclasses import dataclass

from allocator.errors import InvalidInput
from allocator.market.calendars.months import Month
from allocator.store.postgres.session import Row, Session
from allocator.strategy.settings import Settings, suggest


@dataclass(frozen=True)
class Plan:
    """What a study was asked to do."""

    settings: Settings
    first: Month
    last: Month
    sets: int
    models: tuple[str, ...]
    variants: tuple[str, ...]  # each as key=value
    cost: float
    history_years: int | None = None  # of unbroken returns per name; None leaves it to a variant

    @property
    def months(self) -> list[Month]:
        return self.first.through(self.last)


@dataclass(frozen=True)
class Study:
    id: int
    name: str
    plan: Plan
    data_version: int
    risk_free: list[float] | None  # by month
    benchmark: list[float] | None
    software: Mapping[str, str]


def add_study(
    session: Session,
    name: str,
    plan: Plan,
    data_version: int,
    risk_free: list[float] | None,
    benchmark: list[float] | None,
    software: Mapping[str, str],
) -> Study:
    """Store a study, in place of any of that name."""
    with session.transaction():
        session.run("DELETE FROM studies WHERE name = :name", name=name)
        [row] = session.rows(
            """INSERT INTO studies (
                   name, first_month, last_month, sets, models, variants, settings, cost,
                   history_years, data_version, risk_free, benchmark, software)
               VALUES (
                   :name, :first, :last, :sets, :models, :variants, CAST(:settings AS jsonb), :cost,
                   :history_years, :version, :risk_free, :benchmark, CAST(:software AS jsonb))
               RETURNING *""",
            name=name,
            first=plan.first.first_day,
            last=plan.last.first_day,
            sets=plan.sets,
            models=list(plan.models),
            variants=list(plan.variants),
            settings=json.dumps(plan.settings.to_dict()),
            cost=plan.cost,
            history_years=plan.history_years,
            version=data_version,
            risk_free=risk_free,
            benchmark=benchmark,
            software=json.dumps(software),
        )
    return _study(row)


def find_study(session: Session, name: str) -> Study | None:
    rows = session.rows("SELECT * FROM studies WHERE name = :name", name=name)
    return _study(rows[0]) if rows else None


def get_study(session: Session, name: str) -> Study:
    if study := find_study(session, name):
        return study
    hint = suggest(name, known) if (known := study_names(session)) else ""
    raise InvalidInput(
        f"There is no study named {name}.{hint} `allocator study` with --from and --to begins one."
    )


def study_names(session: Session) -> list[str]:
    return session.column("SELECT name FROM studies ORDER BY name")


def add_path(session: Session, study: Study, path: Row) -> None:
    """`path` has a value for each column of study_paths but the study."""
    row = path | {"study_id": study.id, "notes": json.dumps(path["notes"])}
    session.copy("study_paths", list(row), [list(row.values())])


def finished_paths(session: Session, study: Study) -> set[tuple[str, str, int]]:
    """The model, variant and set number of each stored path."""
    query = "SELECT model, variant, set_number FROM study_paths WHERE study_id = :id"
    return set(session.tuples(query, id=study.id))


def load_paths(session: Session, study: Study) -> list[Row]:
    query = "SELECT * FROM study_paths WHERE study_id = :id ORDER BY set_number"
    return session.rows(query, id=study.id)


def _study(row: Row) -> Study:
    plan = Plan(
        Settings.from_stored(row["settings"]),
        Month.of(row["first_month"]),
        Month.of(row["last_month"]),
        row["sets"],
        tuple(row["models"]),
        tuple(row["variants"]),
        row["cost"],
        row["history_years"],
    )
    kept = ("data_version", "risk_free", "benchmark", "software")
    return Study(row["id"], row["name"], plan, **{column: row[column] for column in kept})
