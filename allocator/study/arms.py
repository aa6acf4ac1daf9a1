"""The arms of a study: each model under each variant of the settings that affects it."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from allocator.errors import InvalidInput
from allocator.model.catalog import MODELS, beyond
from allocator.model.constraints import Constraints
from allocator.store.studies import Plan
from allocator.strategy.settings import Settings, overlay, parse_assignment, suggest

_DRMV_ONLY = ("radius", "confidence", "floor_confidence", "hac_lags", "norm", "transport")
_UNREAD = {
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

    def __str__(self) -> str:
        return f"{self.model} with {self.variant}" if self.variant else self.model


def arms_of(plan: Plan) -> list[Arm]:
    """A variant that leaves a model as it was makes no arm, since it would repeat one."""
    arms: list[Arm] = []
    for variant, varied in _variants(plan):
        for model in plan.models:
            settings = for_model(varied, model)
            if all(settings != arm.settings for arm in arms):
                arms.append(Arm(model, variant, settings))
    return arms


def dropped_settings(plan: Plan) -> dict[str, list[str]]:
    """For each setting that the study asks for and some models cannot take, those models."""
    dropped: dict[str, list[str]] = {}
    variants = [varied for _, varied in _variants(plan)]
    for model in plan.models:
        for setting in dict.fromkeys(key for varied in variants for key in beyond(model, varied)):
            dropped.setdefault(setting, []).append(model)
    return dropped


def _variants(plan: Plan) -> Iterator[tuple[str, Settings]]:
    for variant in ("", *plan.variants):
        changes = parse_assignment(variant) if variant else {}
        yield variant, Settings.from_dict(overlay(plan.settings.to_dict(), changes))


def for_model(settings: Settings, model: str) -> Settings:
    """The settings, with whatever the model ignores or cannot honour at its default."""
    defaults = Settings(model=model, constraints=Constraints(exclude=settings.constraints.exclude))
    unused = set(beyond(model, settings))
    unused.update(_UNREAD.get(model, ()), () if model == "drmv" else _DRMV_ONLY)
    changes: dict[str, Any] = {key: getattr(defaults, key) for key in unused}
    return replace(settings, model=model, **changes)


def models_in(text: str) -> tuple[str, ...]:
    """From names with commas between, or "all"."""
    names = dict.fromkeys(name.strip() for name in text.split(","))
    if unknown := [name for name in names if name not in (*MODELS, "all")]:
        raise InvalidInput(f"model {unknown[0]!r} is unknown.{suggest(unknown[0], MODELS)}")
    return tuple(MODELS if "all" in names else names)


def variants_in(sweeps: Iterable[str]) -> tuple[str, ...]:
    """One key=value for each value of each key=value,value."""
    variants = []
    for sweep in sweeps:
        key, _, values = (part.strip() for part in sweep.partition("="))
        if not all(value.strip() for value in values.split(",")):
            raise InvalidInput(
                f"{sweep!r} lacks a value. Write KEY=A,B, such as target_return=0.05,0.15."
            )
        if key == "model":
            raise InvalidInput("The model cannot be swept. Name several with --models.")
        variants += [f"{key}={value.strip()}" for value in values.split(",")]
    return tuple(dict.fromkeys(variants))
