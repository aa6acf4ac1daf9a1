"""Whether a window will have enough rows for a model, judged before there is any data."""

import math

from allocator.errors import InvalidInput
from allocator.model.checks import require
from allocator.model.comparators.olivares_nadal_demiguel import FOLDS
from allocator.model.estimation.calibration import PROFILE_RULES
from allocator.model.estimation.sample import row_shares
from allocator.model.settings import ModelSettings

_FEWEST_SESSIONS = 20  # a month, on average, at the exchanges with the most holidays
_HALVINGS = 25  # after which a row weighs too little to make a covariance regular


def check_observations(settings: ModelSettings, size: int | None, months: int) -> list[str]:
    """Refuse a window with too few rows, and return warnings about one with barely enough."""
    fewest, most = _rows(settings, months)
    if most < 4:
        raise InvalidInput(
            f"The window gives only {max(most, 0)} observations: raise window_years."
        )
    shares = row_shares(fewest, settings.half_life)
    effective = float(1 / (shares @ shares))
    if settings.half_life:
        wanted = f"a longer one, which leaves in effect 4 observations or more, not {effective:.2g}"
        require(effective >= 4, "half_life_months", settings.half_life_months, wanted)
    if settings.model == "drmv":
        require(size != 1, "size", size, "at least 2 names")
        require(settings.hac_lags < fewest, "hac_lags", settings.hac_lags, f"fewer than {fewest}")
    return _check_inverse(settings, size, fewest, most, effective)


def _rows(settings: ModelSettings, months: int) -> tuple[int, int]:
    """The fewest and the most rows behind an estimate."""
    if settings.return_horizon == "daily":
        return months * _FEWEST_SESSIONS, months * settings.rows_a_month
    if settings.model == "olivares_nadal_demiguel":
        months -= math.ceil(months / FOLDS)
    elif settings.return_horizon == "annual" and settings.model != "continuous_markowitz":
        months -= 12
    return months, months


def _check_inverse(
    settings: ModelSettings, size: int | None, fewest: int, most: int, effective: float
) -> list[str]:
    if (inverter := _inverter(settings)) is None:
        return []
    (subject, way_out), longer = inverter, "window_years"
    need = f"{subject} needs more observations than names"
    if settings.half_life and fewest > _HALVINGS * settings.half_life:
        fewest = most = int(_HALVINGS * settings.half_life)
        longer = "half_life_months"
    remedy = f"lower size, raise {longer}, or {way_out}"
    if size is None:
        return [f"{need}, so a month with {most} names or more will fail: {remedy}."]
    if size >= most:
        raise InvalidInput(f"{need}, but has {most} for {size}: {remedy}.")
    if size >= fewest:
        return [f"{need}, and a window may have as few as {fewest} days: {remedy}."]
    if settings.half_life and size >= effective:
        return [
            f"{need}, and the half-life leaves in effect {effective:.0f} for {size}, so its "
            f"estimates will be poor: lower size, raise half_life_months, or {way_out}."
        ]
    return []


def _inverter(settings: ModelSettings) -> tuple[str, str] | None:
    """What inverts the sample covariance, if anything does, and how to do without."""
    match settings.model:
        case "drmv" if settings.radius in PROFILE_RULES:
            return f'radius = "{settings.radius}"', 'use radius = "mean"'
        case "markowitz" | "min_variance" | "black_litterman" if not settings.shrinkage:
            return settings.model, "set shrinkage = true"
        case "continuous_markowitz" | "olivares_nadal_demiguel":
            return settings.model, "use another model"
    return None
