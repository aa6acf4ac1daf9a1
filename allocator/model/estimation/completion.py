"""Filling the gaps in a matrix of returns, so that a young name looks as risky as it is."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from allocator.errors import Blocked, InvalidInput, listing
from allocator.model.estimation.axes import leading_axes
from allocator.model.interface import Array, Market, Note, Window

_FACTORS = 5
_ROWS_A_FACTOR = 12
_BASIS_SHARE = 0.95  # of the fullest name's returns


def completed(window: Window, horizon: str) -> tuple[Window, list[Note]]:
    """The window with no gap in the rows that this horizon reads, and what that took."""
    field, unit = ("daily", "days") if horizon == "daily" else ("monthly", "months")
    returns = _rows(window, field)
    changes: dict[str, Any] = {}
    notes = []
    if np.isnan(returns).any():
        changes[field], kept = complete(returns, window.names)
        notes += _notes(returns, kept, window.names, unit)
        for extra in ("factors", "benchmarks") if field == "monthly" else ():
            changes[extra] = {name: x[kept] for name, x in getattr(window, extra).items()}
    if window.market and (gaps := np.isnan(members := _rows(window.market, field))).any():
        whole: dict[str, Any] = {field: complete(members, window.market.labels)[0]}
        changes["market"] = replace(window.market, **whole)
        message = f"{gaps.any(axis=0).sum()} of the market's members had missing {unit} completed."
        notes.append(Note("assumed", "completed_market", message))
    return replace(window, **changes) if changes else window, notes


def complete(returns: Array, names: Sequence[str]) -> tuple[Array, np.ndarray]:
    """A copy with each NaN filled, less the rows that hold nothing else; and which rows it keeps.

    A missing return is the name's share of that row's common factors, plus one of its own
    residuals. The regression's constant is left out, or one lucky year would pass for five.
    """
    if np.isinf(returns).any():
        odd = listing(compress(names, np.isinf(returns).sum(axis=0)))
        raise InvalidInput(f"The returns of {odd} are infinite in some rows: make those NaN.")
    known = ~np.isnan(returns)
    kept, counts = known.any(axis=1), known.sum(axis=0)
    if (counts < 2).any():
        few = listing(compress(names, counts < 2))
        raise InvalidInput(f"Fewer than 2 returns of {few} are known: leave them out.")
    whole, known = returns[kept], known[kept]
    if len(short := np.flatnonzero(counts < len(whole))):
        regressors = np.column_stack([np.ones(len(whole)), _factors(whole, known, counts)])
        for column in short:
            _fill(whole[:, column], known[:, column], regressors)
    return whole, np.asarray(kept)


def _factors(returns: Array, known: np.ndarray, counts: np.ndarray) -> Array:
    """The leading principal components of the fullest names' correlations, not centred."""
    fullest = np.flatnonzero(counts >= _BASIS_SHARE * counts.max())
    basis, gaps = returns[:, fullest], ~known[:, fullest]
    basis[gaps] = 0
    means = basis.sum(axis=0) / counts[fullest]
    basis -= means
    basis[gaps] = 0
    spreads = np.sqrt(np.einsum("ij,ij->j", basis, basis) / len(basis))
    if not (varying := spreads > 1e-12 * np.abs(means)).any():
        return np.empty((len(basis), 0))
    scales = np.divide(1, spreads, out=np.zeros_like(spreads), where=varying)
    basis *= scales
    axes = leading_axes(basis, _FACTORS)[1][::-1].T
    return np.asarray(basis @ axes + means * scales @ axes)


def _fill(returns: Array, known: np.ndarray, regressors: Array) -> None:
    own = returns[known]
    regressors = regressors[:, : 1 + len(own) // _ROWS_A_FACTOR]
    seen, unseen = regressors[known], regressors[~known]
    fit = np.linalg.lstsq(seen, own)[0]
    residuals = (own - seen @ fit) * math.sqrt(len(own) / (len(own) - len(fit)))
    recycled = np.resize(residuals[::-1], len(unseen))[::-1]  # the newest for the newest
    returns[~known] = unseen[:, 1:] @ fit[1:] + recycled


def _rows(source: Window | Market, field: str) -> Array:
    rows: Array | None = getattr(source, field)
    if rows is None:
        raise Blocked(
            'return_horizon = "daily" needs daily returns: run `allocator import prices FILE` '
            "with daily prices."
        )
    return rows


def _notes(returns: Array, kept: np.ndarray, names: Sequence[str], unit: str) -> list[Note]:
    notes, rows, empty = [], int(kept.sum()), int(np.sum(~kept))
    if empty:
        message = f"No name held has a return in {empty} of {len(kept)} {unit}: they are left out."
        notes.append(Note("assumed", "empty_rows", message, len(kept), rows))
    gaps = np.isnan(returns).sum(axis=0) - empty
    if gaps.any():
        counts = ", ".join(
            f"{name} {count}" for name, count in zip(names, gaps, strict=True) if count
        )
        message = f"Missing {unit} were completed, out of {rows}: {counts}."
        notes.append(Note("assumed", "completed_history", message))
    return notes
