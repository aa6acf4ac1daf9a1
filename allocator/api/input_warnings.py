"""Input that can be used, but is probably not what was meant."""

import warnings
from collections.abc import Iterator

import numpy as np

from allocator.model.estimation.sample import Sample
from allocator.model.interface import Array, Note

# Notes that also raise a Python warning, since every figure is wrong or a limit does nothing.
LOUD = ("implausible_returns", "implausible_target", "empty_sector", "empty_group")
_LEAST_ANNUAL_TARGET = 0.02


def with_warnings(*notes: Note) -> tuple[Note, ...]:
    """Return the notes, after warning of those in LOUD at the line that called the public API."""
    for note in notes:
        if note.code in LOUD:
            warnings.warn(note.message, stacklevel=3)
    return notes


def about_returns(sample: Sample) -> Iterator[Note]:
    if sample.constant.any():
        message = f"The returns of {sample.named(sample.constant)} are constant: read as riskless."
        yield Note("warning", "constant_returns", message)
    if sample.returns.min() < -1 or sample.mean.max() > 1:
        odd = (sample.returns.min(axis=0) < -1) | (sample.mean > 1)
        message = f"The returns of {sample.named(odd)} look like percentages or prices."
        yield Note("warning", "implausible_returns", message)


def about_cap(cap: float | None, tracked: Array | None, sample: Sample) -> Iterator[Note]:
    """A note if a cap on tracking error is so far above the risk of a row that it is annual."""
    if not cap or tracked is None or cap**2 <= np.median(sample.variances):
        return
    if cap > (risk := sample.volatility(tracked)):
        message = (
            f"max_tracking_error = {cap:g} is per row, but the tracked portfolio's volatility "
            f"is only {risk:.2g} a row. For {100 * cap:g}% a year, give {cap / 12**0.5:.3g} with "
            f"monthly rows, or {cap / 252**0.5:.3g} with daily rows."
        )
        yield Note("warning", "implausible_target", message, cap)


def about_target(target: float, sample: Sample, argument: str = "target_return") -> Iterator[Note]:
    """A note if the target is so far above the assets' means that it is probably annual."""
    if target < _LEAST_ANNUAL_TARGET or target <= sample.mean.max():
        return
    usual_mean, usual_risk = np.median(np.abs(sample.mean)), np.median(sample.variances) ** 0.5
    if target > max(4 * usual_mean, usual_risk / 2):
        message = (
            f"{argument} = {target:g} is per row, but no asset earns more than "
            f"{sample.mean.max():.2g} a row. "
        )
        annual = target if target < 1 else target / 100
        monthly, daily = ((1 + annual) ** (1 / rows) - 1 for rows in (12, 252))
        message += (
            f"For an annual {100 * annual:g}%, give {monthly:.3g} with monthly rows, or "
            f"{daily:.3g} with daily rows."
        )
        yield Note("warning", "implausible_target", message, target)
