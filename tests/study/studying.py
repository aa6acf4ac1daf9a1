"""What the tests of studies and reports share."""

import numpy as np

from allocator.market.calendars.months import Month
from tests.installation import SMALL

PERIOD = "--from 2023-01 --to 2025-06"
STUDY = f"{SMALL} {PERIOD} --workers 1"
T_BILL = 0.003


def load_factors(app):
    months = Month.parse("2020-01").through(Month.parse("2025-09"))
    factors = np.random.default_rng(0).normal(0.005, 0.03, (len(months), 3)).round(4)
    rows = [
        f"{month},{a},{b},{c},{T_BILL}" for month, (a, b, c) in zip(months, factors, strict=True)
    ]
    app.load("factors", "\n".join(["date,Mkt-RF,SMB,HML,RF", *rows]), "--units fraction")


def results(app, study):
    """Every stored figure, without the study's name."""
    query = "SELECT * FROM study_results WHERE study = :study ORDER BY model, variant, set_number"
    return [row[1:] for row in app.rows(query, study=study)]
