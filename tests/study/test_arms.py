from dataclasses import replace

import numpy as np
import pytest

from allocator.errors import InvalidInput
from allocator.market.calendars.months import Month
from allocator.model.catalog import MODELS, allocate
from allocator.model.comparators.fama_french import FACTORS
from allocator.model.interface import Market, Window
from allocator.store.studies import Plan
from allocator.strategy.settings import PRESETS, Settings
from allocator.study.arms import arms_of, dropped_settings, for_model, models_in, variants_in

MONTH = Month.parse("2020-01")


def arms(models, *sweeps, **settings):
    asked = models_in(models), variants_in(sweeps)
    return arms_of(Plan(Settings.from_dict(settings), MONTH, MONTH, 1, *asked, 0))


def test_a_variant_is_run_only_where_it_changes_something():
    found = arms(
        "drmv,equal_weight,markowitz", "target_return=0.1, 0.2", "shrinkage=true", "size=20"
    )
    assert [str(arm) for arm in found] == [
        *("drmv", "equal_weight", "markowitz"),
        *("drmv with target_return=0.2", "markowitz with target_return=0.2"),
        "markowitz with shrinkage=true",
        *("drmv with size=20", "equal_weight with size=20", "markowitz with size=20"),
    ]


def test_a_model_that_takes_no_constraints_keeps_the_exclusions():
    drmv, equal = arms("drmv,equal_weight", constraints={"long_only": True, "exclude": ["XOM"]})
    assert drmv.settings.constraints.long_only
    assert not equal.settings.constraints.long_only
    assert list(equal.settings.constraints.exclude) == ["XOM"]


def test_a_model_runs_without_what_it_cannot_take_and_that_is_known():
    daily = Settings(return_horizon="daily", half_life_months=12, trading_cost=0.002)
    models = "drmv", "hrp", "fama_french", "goldfarb_iyengar", "equal_weight"
    plan = Plan(daily, MONTH, MONTH, 1, models, ("shrinkage=nonlinear",), 0)
    assert [(a.settings.return_horizon, a.settings.half_life_months) for a in arms_of(plan)] == [
        *[("daily", 12), ("daily", 12), ("monthly", 12), ("monthly", None), ("monthly", None)],
        ("daily", 12),
    ]
    assert dropped_settings(plan) == {
        "return_horizon": ["fama_french", "goldfarb_iyengar"],
        "half_life_months": ["goldfarb_iyengar", "equal_weight"],
        "trading_cost": ["equal_weight"],
        "shrinkage": ["drmv", "fama_french", "goldfarb_iyengar", "equal_weight"],
    }


@pytest.mark.parametrize("model", MODELS)
def test_what_is_dropped_for_a_model_would_not_have_changed_its_weights(model):
    chance = np.random.default_rng(0)
    monthly = chance.normal(0.03, 0.04, (72, 9))
    window = Window(
        tuple("ABCDEFGHI"),
        monthly,
        factors={name: chance.normal(0.01, 0.03, 72) for name in FACTORS},
        benchmarks={"SPC": chance.normal(0.01, 0.03, 72)},
        market=Market(monthly, np.ones(9), np.arange(9)),
    )
    unusual = Settings(
        target_return=0.07,
        return_horizon="annual",
        radius="mean",
        confidence=0.8,
        floor_confidence=0.8,
        hac_lags=2,
        transport="inverse_variance",
    )
    asked, kept = replace(unusual, model=model), for_model(unusual, model)
    assert allocate(window, kept).weights == pytest.approx(allocate(window, asked).weights)


@pytest.mark.parametrize(
    ("models", "sweep", "message"),
    [
        ("drmw", "size=5", "Did you mean drmv"),
        ("drmv", "size", "lacks a value"),
        ("drmv", "size=5,", "lacks a value"),
        ("drmv", "sise=5", "Did you mean size"),
        ("drmv", "size=1", "2 or more"),
        ("drmv", "model=markowitz", "--models"),
        ("drmv", "preset=dayly", "Did you mean daily"),
    ],
)
def test_mistakes_are_named(models, sweep, message):
    with pytest.raises(InvalidInput, match=message):
        arms(models, sweep)


def test_a_preset_can_be_swept():
    *_, drmv, equal = arms("drmv,equal_weight", "preset=daily", size=50)
    assert drmv.settings.to_dict() == Settings(size=50, **PRESETS["daily"]).to_dict()
    assert (str(equal), equal.names_by) == ("equal_weight with preset=daily", drmv.settings)


def test_a_variant_that_changes_only_the_names_is_run():
    assert len(arms("equal_weight", "return_horizon=daily")) == 2
    assert len(arms("equal_weight", "return_horizon=annual")) == 1
