"""Whether a window will have enough rows for a model, judged before there is any data."""

import math

from allocator.errors import InvalidInput
from allocator.model.checks import TRACKED_COUNT, require
from allocator.model.comparators.olivares_nadal_demiguel import FOLDS
from allocator.model.estimation.calibration import PROFILE_RULES
from allocator.model.estimation.sample import row_shares
from allocator.model.settings import ModelSettings

_FEWEST_SESSIONS = 20  # a month, on average, at the exchanges with the most holidays
_HALVINGS = 25  # after which a row weighs too little to make a covariance regular


def check_observations(
    settings: ModelSettings, size: int | None, months: int, columns: tuple[int, float] | None = None
) -> list[str]:
    """Refuse a window with too few rows, and return warnings about one with barely enough.

    With a tracked portfolio, `columns` is the fewest and the most names that are held or tracked.
    """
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
    counts_tracked = columns is not None and settings.model == "drmv"
    if columns and counts_tracked:
        size = columns[0] if columns[0] >= most else int(columns[1]) if columns[1] < most else None
    fewer = f"{TRACKED_COUNT}, so" if counts_tracked else "lower size,"
    return _check_inverse(settings, size, fewest, most, effective, fewer)


def check_tracking_estimate(settings: ModelSettings, names: int, months: int) -> list[str]:
    shares = row_shares(max(_rows(settings, months)[1], 1), settings.half_life)
    return optimistic_tracking(settings, names, float(1 / (shares @ shares)))


def optimistic_tracking(settings: ModelSettings, names: int, rows: float) -> list[str]:
    """A sentence, if so many names can be fitted to the tracked portfolio's past by chance."""
    is_fitted = settings.constraints.max_tracking_error or settings.objective == "tracking_error"
    if not is_fitted or names < round(rows):
        return []
    remedy = (
        "raise half_life_months or window_years" if settings.half_life else "raise window_years"
    )
    if settings.return_horizon != "daily":
        remedy = f'set return_horizon = "daily", or {remedy}'
    return [
        f"With {names} names and {rows:.0f} observations, the realised tracking error may be "
        f"several times the estimate: {remedy}."
    ]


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
    settings: ModelSettings, size: int | None, fewest: int, most: int, effective: float, fewer: str
) -> list[str]:
    if (inverter := _inverter(settings)) is None:
        return []
    (subject, way_out), longer = inverter, "window_years"
    need = f"{subject} needs more observations than names"
    if settings.half_life and fewest > _HALVINGS * settings.half_life:
        fewest = most = int(_HALVINGS * settings.half_life)
        longer = "half_life_months"
    remedy = f"{fewer} raise {longer}, or {way_out}"
    if size is None:
        return [f"{need}, so a month with {most} names or more will fail: {remedy}."]
    if size >= most:
        raise InvalidInput(f"{need}, but has {most} for {size}: {remedy}.")
    if size >= fewest:
        return [f"{need}, and a window may have as few as {fewest} days: {remedy}."]
    if settings.half_life and size >= effective:
        return [
            f"{need}, and the half-life leaves in effect {effective:.0f} for {size}, so its "
            f"estimates will be poor: {fewer} raise half_life_months, or {way_out}."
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
