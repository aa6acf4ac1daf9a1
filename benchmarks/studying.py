"""How fast `allocator study` is, beside the loop that a user would write instead."""

import os
import subprocess
import sys
from collections.abc import Mapping
from functools import partial

import numpy as np

from allocator import calibrate
from allocator.environment import Environment
from allocator.market.calendars.months import Month
from allocator.model.interface import Array
from allocator.store.market.snapshots import data_version, load_snapshot
from allocator.store.postgres.database import open_database
from allocator.strategy.decide import decide
from allocator.strategy.decision import ONE
from allocator.strategy.settings import Settings
from allocator.strategy.window import scope_of
from benchmarks.solving import BASELINE, baseline
from benchmarks.timing import Ratio, medians

SAMPLE = 24  # months that the baseline solves


def measure(
    environment: Environment,
    index: str,
    first: Month,
    last: Month,
    sets: int = 100,
    rounds: int = 3,
) -> list[Ratio]:
    """Whole commands, start-up and commits included, on a database that has the index's data."""
    settings, months = Settings(index=index), first.through(last)
    sample = months[:: max(len(months) // SAMPLE, 1)]
    with open_database(environment) as database, database.connect() as session:
        market = load_snapshot(session, scope_of(settings, first, last), data_version(session))
        windows, answers = [], []
        for month in sample:
            held = decide(month, market, settings, None).chosen
            securities = [position.security for position in held]
            windows.append(market.window(month, settings.window_months, securities))
            answers.append([position.weight / ONE for position in held])
        problems = [_problem(window, settings) for window in windows]
        solver = baseline(*problems[0])

        def loop() -> list[Array]:
            return [solver(*problem) for problem in problems]

        np.testing.assert_allclose(loop(), answers, rtol=0, atol=2e-5)
        url = database.url.render_as_string(hide_password=False)
        flags = {"--set": f"index={index}", "--from": first, "--to": last, "--sets": sets}
        sampled, one, two = medians(
            loop, partial(_study, url, flags, 1), partial(_study, url, flags, 2), rounds=rounds
        )
        results = (
            "SELECT set_number, final_wealth FROM study_results WHERE study = :name ORDER BY 1"
        )
        alone, together = (session.tuples(results, name=f"benchmark-{n}") for n in (1, 2))
    np.testing.assert_array_equal(alone, together)
    work, whole = f"study, {sets} sets × {len(months)} months", sets * len(months)
    return [
        Ratio(work, two, sampled / len(sample) * whole, f"a loop of {BASELINE}", 20),
        Ratio(f"{work}, two workers", two, one, "one worker", 1.7),
    ]


def _problem(returns: Array, settings: Settings) -> tuple[Array, float, float]:
    """The baseline is given δ and ᾱ, and pays only for solving."""
    calibration = calibrate(returns, settings.rho)
    return returns, calibration.delta, calibration.alpha_bar


def _study(url: str, flags: Mapping[str, object], workers: int) -> None:
    command = [sys.executable, "-m", "allocator", "study", f"benchmark-{workers}", "--replace"]
    command += [f"{flag}={value}" for flag, value in flags.items()]
    command += ["--models=drmv", f"--workers={workers}"]
    variables = os.environ | {"ALLOCATOR_DATABASE_URL": url}
    subprocess.run(command, env=variables, capture_output=True, check=True)
