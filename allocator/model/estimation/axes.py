"""The leading principal axes of a matrix of centred rows."""

import numpy as np

from allocator.model.interface import Array

_ROUNDING = 1e-12  # an eigenvalue this small beside the largest is zero


def leading_axes(rows: Array, count: int) -> tuple[Array, Array]:
    """The largest positive eigenvalues of rowsᵀrows, ascending, and their eigenvectors as rows."""
    from scipy.linalg import eigh

    wide = rows.shape[1] > rows.shape[0]
    gram = rows @ rows.T if wide else rows.T @ rows
    size = len(gram)
    if count < size / 5:
        values, vectors = eigh(gram, subset_by_index=(size - count, size - 1), check_finite=False)
    else:
        values, vectors = np.linalg.eigh(gram)
    kept = np.flatnonzero(values > _ROUNDING * values[-1])[-count:]
    values, axes = values[kept], vectors[:, kept].T
    return values, (axes / np.sqrt(values)[:, None]) @ rows if wide else axes
