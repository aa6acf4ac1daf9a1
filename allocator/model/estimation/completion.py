"""Filling the gaps in a matrix of returns, so that a young name looks as risky as it is."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from allocator.errors import Blocked, InvalidInput, listing, supply
from allocator.model.estimation.axes import leading_axes
from allocator.model.interface import Array, Market, Note, Window

_FACTORS = 5
_ROWS_A_FACTOR = 12
_BASIS_SHARE = 0.95  # of the fullest name's returns


def completed(window: Window, horizon: str) -> tuple[Window, list[Note]]:
    """The window with no gap in the rows that this horizon reads, and notes on what was filled."""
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
    gaps = np.isnan(returns)
    kept = np.asarray(~gaps.all(axis=1))
    whole, gaps = returns[kept], gaps[kept]
    known = {column: ~gaps[:, column] for column in np.flatnonzero(gaps.any(axis=0))}
    counts = np.full(len(names), len(whole))
    counts[list(known)] = [np.count_nonzero(rows) for rows in known.values()]
    if (counts < 2).any():
        few = listing(compress(names, counts < 2))
        raise InvalidInput(f"Fewer than 2 returns of {few} are known: leave them out.")
    if known:
        for column, rows in known.items():
            whole[~rows, column] = whole[rows, column].mean()  # for the factors alone
        factors = _factors(whole, counts >= _BASIS_SHARE * counts.max())
        regressors = np.column_stack([np.ones(len(whole)), factors])
        for column, rows in known.items():
            _fill(whole[:, column], rows, regressors)
    return whole, kept


def _factors(returns: Array, in_basis: np.ndarray) -> Array:
    """The leading principal components of these names' correlations, not centred."""
    means = returns.mean(axis=0)
    standard = returns - means
    spreads = np.sqrt(np.einsum("ij,ij->j", standard, standard) / len(returns))
    if not (in_basis := in_basis & (spreads > 1e-12 * np.abs(means))).any():
        return np.empty((len(returns), 0))
    scales = np.divide(1, spreads, out=np.zeros_like(spreads), where=in_basis)
    standard *= scales
    return np.asarray(returns @ (leading_axes(standard, _FACTORS)[1][::-1] * scales).T)


def _fill(returns: Array, known: np.ndarray, regressors: Array) -> None:
    own = returns[known]
    regressors = regressors[:, : 1 + len(own) // _ROWS_A_FACTOR]
    seen = regressors.compress(known, axis=0)
    fit = np.linalg.lstsq(seen.T @ seen, own @ seen, rcond=1e-13)[0]
    residuals = (own - seen @ fit) * math.sqrt(len(own) / (len(own) - len(fit)))
    ages = np.arange(len(own) - len(returns), 0)  # the newest gap takes the newest residual
    returns[~known] = (regressors[:, 1:] @ fit[1:])[~known] + residuals.take(ages, mode="wrap")


def _rows(source: Window | Market, field: str) -> Array:
    rows: Array | None = getattr(source, field)
    if rows is None:
        raise Blocked(
            'return_horizon = "daily" needs daily returns: '
            + supply("run {} with daily prices.", "prices")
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
