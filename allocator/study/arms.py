"""The arms of a study: each model under each variant of the settings that affects it."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from allocator.errors import InvalidInput
from allocator.model.catalog import MODELS, unsupported_settings
from allocator.model.limits.constraints import Constraints
from allocator.store.studies import Plan
from allocator.strategy.paths import Rules
from allocator.strategy.settings import PRESETS, Settings, overlay, parse_assignment, suggest

_DRMV_ONLY = ("radius", "confidence", "floor_confidence", "hac_lags", "norm", "transport")
_IGNORED_SETTINGS = {
    "equal_weight": ("target_return", "return_horizon"),
    "min_variance": ("target_return",),
    "olivares_nadal_demiguel": ("target_return", "return_horizon"),
    "continuous_markowitz": ("return_horizon",),
    "risk_parity": ("target_return",),
    "hrp": ("target_return",),
}


class Arm(NamedTuple):
    model: str
    variant: str  # key=value, or empty for the study's own settings
    settings: Settings
    names_by: Settings  # the settings that choose the names; the same for a variant's arms

    @property
    def rules(self) -> Rules:
        return Rules(self.settings, self.names_by)

    @property
    def draw(self) -> tuple[object, ...]:
        """All that decides an arm's names: arms with equal draws choose the same ones."""
        by = self.names_by
        candidates = (
            by.symbols or by.index,
            by.constraints.exclude,
            by.calendar,
            by.rebalance_months,
        )
        history = by.window_years, by.history_months, by.daily_calendar
        return *candidates, *history, by.names_wanted and (by.names_wanted, by.seed)

    def __str__(self) -> str:
        return f"{self.model} with {self.variant}" if self.variant else self.model


def arms_of(plan: Plan) -> list[Arm]:
    """A study's arms, without those that repeat an earlier arm's settings and names."""
    arms: list[Arm] = []
    for variant, varied in _variants(plan):
        for model in plan.models:
            new = Arm(model, variant, for_model(varied, model), _names_by(plan, varied))
            if all((new.settings, new.draw) != (arm.settings, arm.draw) for arm in arms):
                arms.append(new)
    return arms


def rival_in(plan: Plan, against: str | None) -> Arm | None:
    """The arm that `--against` names; None for equal weights on each arm's own names."""
    if against is None or (against := " ".join(against.split())) == "equal_weight":
        return None
    arms = {str(arm): arm for arm in arms_of(plan)}
    if against not in arms:
        raise InvalidInput(
            f"--against {against!r} is no row of this study, whose rows come from --models and "
            f"--sweep.{suggest(against, map(repr, arms))}"
        )
    return arms[against]


def dropped_settings(plan: Plan) -> dict[str, list[str]]:
    """For each setting that the study asks for and some models cannot take, those models."""
    dropped: dict[str, list[str]] = {}
    variants = [varied for _, varied in _variants(plan)]
    for model in plan.models:
        for setting in dict.fromkeys(
            key for varied in variants for key in unsupported_settings(model, varied)
        ):
            dropped.setdefault(setting, []).append(model)
    return dropped


def _variants(plan: Plan) -> Iterator[tuple[str, Settings]]:
    for variant in ("", *plan.variants):
        yield variant, Settings.from_dict(overlay(plan.settings.to_dict(), _changes(variant)))


def _changes(variant: str) -> Mapping[str, Any]:
    key, _, value = variant.partition("=")
    if key != "preset":
        return parse_assignment(variant) if variant else {}
    if value not in PRESETS:
        raise InvalidInput(f"The preset {value!r} cannot be swept.{suggest(value, PRESETS)}")
    return PRESETS[value]


def _names_by(plan: Plan, varied: Settings) -> Settings:
    if (years := plan.history_years) is None:
        return varied
    if years < varied.window_years:
        raise InvalidInput(
            f"--history-years {years} is shorter than a window of {varied.window_years} years. "
            "Raise it, or let younger names in with min_history_months."
        )
    return replace(varied, window_years=years, min_history_months=None, return_horizon="monthly")


def for_model(settings: Settings, model: str) -> Settings:
    """The settings, with whatever the model ignores or cannot honour at its default."""
    defaults = Settings(model=model, constraints=Constraints(exclude=settings.constraints.exclude))
    unused = set(unsupported_settings(model, settings))
    unused.update(_IGNORED_SETTINGS.get(model, ()), () if model == "drmv" else _DRMV_ONLY)
    if settings.track and model == "equal_weight":  # its tracking error is estimated from the rows
        unused.discard("return_horizon")
    changes: dict[str, Any] = {key: getattr(defaults, key) for key in unused}
    if "return_horizon" in unused and settings.history_months == 1:  # valid only for daily returns
        changes["min_history_months"] = 2
    return replace(settings, model=model, **changes)


def models_in(text: str) -> tuple[str, ...]:
    """Parse --models: names separated by commas, or "all"."""
    names = dict.fromkeys(name.strip() for name in text.split(","))
    if unknown := [name for name in names if name not in (*MODELS, "all")]:
        raise InvalidInput(f"model {unknown[0]!r} is unknown.{suggest(unknown[0], MODELS)}")
    return tuple(MODELS if "all" in names else names)


def variants_in(sweeps: Iterable[str]) -> tuple[str, ...]:
    """Parse --sweep: each KEY=A,B gives the variants KEY=A and KEY=B."""
    variants = []
    for sweep in sweeps:
        key, _, values = (part.strip() for part in sweep.partition("="))
        if not all(value.strip() for value in values.split(",")):
            raise InvalidInput(
                f"{sweep!r} lacks a value. Write KEY=A,B, such as target_return=0.05,0.15."
            )
        if key == "model":
            raise InvalidInput("The model cannot be swept. Name several with --models.")
        if key == "base_currency":
            raise InvalidInput("base_currency cannot be swept. Run a study for each currency.")
        variants += [f"{key}={value.strip()}" for value in values.split(",")]
    return tuple(dict.fromkeys(variants))
