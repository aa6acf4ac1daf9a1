"""Suspicion codes, sessions, actions and currencies, from the SQL files in the folder 0003."""

import re
from collections.abc import Iterator
from pathlib import Path

from alembic import op

revision = "0003"
down_revision = "0002"

_RELATION = re.compile(
    r"^(?:-- ([^\n]+)\nCREATE (?:OR REPLACE )?|ALTER )(TABLE|VIEW) (\w+)(.*?);$",
    re.MULTILINE | re.DOTALL,
)
_COLUMN = {
    "TABLE": re.compile(r"^    (?:ADD )?(\w+) .* -- (.+)$", re.MULTILINE),
    "VIEW": re.compile(r"(\w+),? -- (.+)$", re.MULTILINE),
}


def upgrade() -> None:
    for path in sorted((Path(__file__).parent / revision).glob("*.sql")):
        script = path.read_text(encoding="utf-8")
        script += "".join(_comments(script))
        op.get_bind().exec_driver_sql(script, execution_options={"no_parameters": True})


def downgrade() -> None:
    raise SystemExit("There is no way back. Restore the backup that was taken before the upgrade.")


def _comments(script: str) -> Iterator[str]:
    """Turn the remark above each new table or view, and beside each column, into its COMMENT."""
    for about, kind, name, body in _RELATION.findall(script):
        if about:
            yield f"COMMENT ON {kind} {name} IS $${about}$$;"
        for column, remark in _COLUMN[kind].findall(body):
            yield f"COMMENT ON COLUMN {name}.{column} IS $${remark}$$;"
