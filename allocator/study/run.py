"""Starting or resuming a study. A path is one arm, run on one set of names."""

import logging
import zlib
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict, replace
from functools import partial, reduce
from operator import or_

import numpy as np

from allocator.errors import Blocked, Infeasible, InvalidInput, SolverFailed
from allocator.market.prices.days import Floats
from allocator.market.snapshot import Snapshot
from allocator.rebalance.publish import software
from allocator.store import studies
from allocator.store.market.snapshots import data_version, load_snapshot
from allocator.store.postgres.locks import Lock, locked
from allocator.store.postgres.session import Row, Session
from allocator.store.strategies import check_name
from allocator.store.studies import Plan, Study
from allocator.strategy.drift import Opening
from allocator.strategy.paths import Path, decide_or_explain, walk
from allocator.strategy.settings import Settings
from allocator.strategy.universe import choose_universe
from allocator.strategy.window import scope_of
from allocator.study.arms import Arm, arms_of
from allocator.study.summary import figures_of
from allocator.study.workers import Results, locally

log = logging.getLogger(__name__)
Executor = Callable[..., Results[Path]]  # runs a job on each of its tasks
Progress = Callable[[str, int, int], None]

_IN_THIS_PROCESS: Executor = partial(locally, workers=1)


def run_study(
    session: Session,
    name: str,
    plan: Plan,
    *,
    start_over: bool = False,
    executor: Executor = _IN_THIS_PROCESS,
    progress: Progress = lambda *_: None,
) -> Study:
    """Run the missing paths. Safe to repeat: each commits alone, on the study's data version."""
    check_name(name)
    with _exclusively(session, name):
        study = None if start_over else studies.find_study(session, name)
        market = None
        if study is None:
            market = _load_market(session, plan, data_version(session))
            study = _begin(session, name, plan, market)
        _require_same(study, plan)
        if missing := _missing_paths(session, study):
            market = market or _resume(session, study)
            _run(session, study, market, missing, executor, progress)
    return study


@contextmanager
def _exclusively(session: Session, name: str) -> Iterator[None]:
    key = zlib.crc32(name.encode()) >> 1  # by name, so that the lock covers the beginning too
    with locked(session, Lock.STUDY, key) as taken:
        if not taken:
            log.info("Another process is running %s. Waiting for it.", name)
        with locked(session, Lock.STUDY, key, patience=np.inf):
            yield


def _load_market(session: Session, plan: Plan, version: int) -> Snapshot:
    every = (settings for arm in arms_of(plan) for settings in arm.rules)
    scope = reduce(or_, (scope_of(settings, plan.first, plan.last) for settings in every))
    extras = scope.extras | {"factors", "benchmarks", "outcomes"}
    return load_snapshot(session, replace(scope, extras=extras), version)


def _begin(session: Session, name: str, plan: Plan, market: Snapshot) -> Study:
    arms = arms_of(plan)
    for arm in arms:
        _check_arm(arm, plan, market)
    if redundant := [v for v in plan.variants if all(arm.variant != v for arm in arms)]:
        log.info("Not run again, since it changes none of the models: %s.", ", ".join(redundant))
    if plan.sets > 1 and all(arm.settings.names_wanted is None for arm in arms):
        log.warning("No name is drawn at random, so every set is the same. --sets 1 would do.")
    risk_free = _over_the_period(market.factors.get("RF"), plan)
    benchmark = _over_the_period(market.benchmarks.get(plan.settings.benchmark), plan)
    return studies.add_study(session, name, plan, market.version, risk_free, benchmark, software())


def _check_arm(arm: Arm, plan: Plan, market: Snapshot) -> None:
    """Raise for bad settings or missing data now, rather than after an hour's work."""
    settings, after = arm.settings, plan.last + 1
    for warning in settings.check():
        log.warning("%s: %s", arm, warning)
    if plan.history_years and settings.daily_calendar:  # its names are chosen without the days
        choose_universe(plan.first, market, settings, Opening())
    next(decide_or_explain([plan.first], market, arm.rules))
    try:  # only the last month's returns matter here, so nothing is tracked
        choose_universe(after, market, arm.names_by, Opening(), tracked_by=Settings())
    except Blocked as error:
        raise Blocked(
            f"The returns of {plan.last} are not known, so choose an earlier --to. {error}"
        ) from None
    # Between them, these months' windows cover every month's.
    for month in plan.months[: 0 : -settings.window_months]:
        with suppress(Infeasible, SolverFailed):  # the paths will have chosen other names by then
            next(decide_or_explain([month], market, arm.rules))


def _over_the_period(series: Floats | None, plan: Plan) -> list[float] | None:
    if series is None or np.isnan(period := series[-len(plan.months) :]).any():
        return None
    return list(period.tolist())


def _require_same(study: Study, plan: Plan) -> None:
    def facts(of: Plan) -> Row:
        return vars(of) | {"settings": None} | of.settings.to_dict()

    old, new = facts(study.plan), facts(plan)
    if changed := [key for key in old | new if old.get(key) != new.get(key)]:
        raise InvalidInput(
            f"The study {study.name} exists, and differs in {', '.join(changed)}. Give only its "
            "name to resume or show it, choose another name, or discard it with --replace."
        )


def _missing_paths(session: Session, study: Study) -> list[tuple[Arm, int]]:
    """The paths left to run, set by set, so that an unfinished study can compare its arms."""
    finished, arms = studies.finished_paths(session, study), arms_of(study.plan)
    return [
        (arm, number)
        for number in range(1, study.plan.sets + 1)
        for arm in arms
        if (arm.model, arm.variant, number) not in finished
    ]


def _resume(session: Session, study: Study) -> Snapshot:
    log.info("Resuming %s on data version %d.", study.name, study.data_version)
    if study.software != software():
        log.warning("The software has changed since %s began; --replace starts over.", study.name)
    return _load_market(session, study.plan, study.data_version)


def _run(
    session: Session,
    study: Study,
    market: Snapshot,
    missing: list[tuple[Arm, int]],
    executor: Executor,
    progress: Progress,
) -> None:
    total = study.plan.sets * len(arms_of(study.plan))
    tasks = [arm.rules.for_set(number) for arm, number in missing]
    progress(study.name, total - len(missing), total)
    try:
        with closing(executor(partial(walk, market, study.plan.months), tasks)) as results:
            for done, (place, path) in enumerate(results, start=total - len(missing) + 1):
                arm, number = missing[place]
                key = {"model": arm.model, "variant": arm.variant, "set_number": number}
                row = key | asdict(path)
                studies.add_path(session, study, row | figures_of(row, study))
                progress(study.name, done, total)
    except Blocked as error:
        raise Blocked(f"{error} Then add --replace, for the study to see the new data.") from None
