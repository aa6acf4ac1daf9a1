"""A user's table of returns, and the arguments that refer to its columns."""

import math
import sys
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np

from allocator.errors import InvalidInput, listing
from allocator.model.checks import require
from allocator.model.coerce import Column, attribute_key, by_label, code_text, unique
from allocator.model.interface import Array
from allocator.model.limits.constraints import DEFAULT, SECTOR, Constraints

_DATES = "datetime64", "datetime", "date", "period"


@dataclass(frozen=True)
class Assets:
    """The columns: the user's labels of any type, and the text by which the model knows them."""

    labels: tuple[Hashable, ...]
    names: tuple[str, ...]

    @classmethod
    def of(cls, labels: Any) -> Self:
        labels = tuple(unique(((label, None) for label in labels), "returns"))
        names = tuple(map(str, labels))
        return cls(labels, names if len(set(names)) == len(names) else tuple(map(repr, labels)))

    @cached_property
    def _names(self) -> dict[Hashable, str]:
        positions = map(Column, range(len(self.names)))
        spellings = self.names, positions, self.labels
        return {key: name for keys in spellings for key, name in zip(keys, self.names, strict=True)}

    def name(self, label: Hashable) -> str | None:
        """The name of the column with this label, or else with the label's text."""
        return self._names.get(label) or self._names.get(str(label))

    def split(self, values: Any, argument: str) -> tuple[dict[str, Any], dict[Hashable, Any]]:
        """Split labelled values into the columns' (by name) and the rest (by label)."""
        if type(values) is np.ndarray and (values.dtype, values.shape) == (
            float,
            (len(self.names),),
        ):
            return dict(zip(self.names, values.tolist(), strict=True)), {}  # many times quicker
        given = by_label(values, argument)
        by_position = not hasattr(values, "items") or Column(0) in given
        if by_position and len(given) != len(self.names):
            raise InvalidInput(
                f"{argument} has {len(given)} values: give one for each of {len(self.names)} "
                "assets, or label them."
            )
        named = [(self.name(label), label, value) for label, value in given.items()]
        known = unique(((name, value) for name, _, value in named if name is not None), argument)
        return known, {label: value for name, label, value in named if name is None}

    def constraints(self, given: Constraints) -> Constraints:
        """The constraints with labels turned into names. A label of no column is refused."""
        if not given.named and not given.exclude:
            return given
        least = self._bounds(given.min_weight, "min_weight")
        most = self._bounds(given.max_weight, "max_weight")
        if unknown := [x for x in (*given.named, *given.exclude) if self.name(x) is None]:
            raise InvalidInput(
                f"The constraints name {listing(sorted(set(map(repr, unknown))))}, which returns "
                "lacks: use its column labels, or 0, 1, … for an array."
            )
        excluded = [self._names.get(label, str(label)) for label in given.exclude]
        return replace(given, min_weight=least, max_weight=most, exclude=excluded)

    def attributes(self, table: Any, sectors: Any, wanted: Mapping[str, str]) -> dict[str, Any]:
        """The wanted attributes as text, by key and then by name. Each must have some value."""
        if not wanted:
            return {}
        wanted_form = "a DataFrame with a row for each asset, or {attribute: {asset: value}}"
        require(table is None or hasattr(table, "items"), "attributes", table, wanted_form)
        given = [] if table is None else [(code_text(x), values) for x, values in table.items()]
        given += [] if sectors is None else [(SECTOR, sectors)]
        columns = unique(((attribute_key(name), values) for name, values in given), "attributes")
        return {key: self._values(columns.get(key, {}), name) for key, name in wanted.items()}

    def holdings(self, drifted: Any) -> tuple[Array, float]:
        """The weight of each column, and the size of the other positions, which are sold."""
        known, others = self.split(drifted, "drifted")
        if others and not known:
            raise InvalidInput("drifted names no column of returns: label the two alike.")
        held = [known.get(name, 0.0) for name in self.names]
        weights = numbers([*held, *others.values()], "drifted")
        if weights.ndim != 1 or not np.isfinite(weights).all():
            raise InvalidInput(f"drifted must hold a finite weight for each of {len(held)} assets.")
        return weights[: len(held)], float(np.abs(weights[len(held) :]).sum())

    def tracked(self, track: Any) -> Array:
        """The tracked weight of each column. They sum to 1."""
        known, others = self.split(track, "track")
        if absent := [repr(label) for label, weight in others.items() if weight != 0]:
            raise InvalidInput(
                f"track names {listing(absent)}, which returns lacks: add a column for each, and "
                "list it in exclude if it may not be held."
            )
        weights = numbers([known.get(name, 0.0) for name in self.names], "track")
        if weights.ndim != 1 or not np.isfinite(weights).all():
            raise InvalidInput("track must hold finite weights: give 0 for an asset that it lacks.")
        if abs((total := math.fsum(weights)) - 1) > 1e-6:
            raise InvalidInput(
                f"The weights of track sum to {total:.8g}, not 1: give fractions, such as 0.6 and "
                "0.4, or divide them by their sum."
            )
        return weights if abs(total - 1) < 1e-13 else weights / total

    def square(self, frame: Any, argument: str) -> Array:
        """A DataFrame's rows and columns in the order of the assets."""
        rows, columns = (
            self.split(unique(((x, i) for i, x in enumerate(axis)), argument), argument)[0]
            for axis in frame.axes
        )
        if absent := [name for name in self.names if name not in rows or name not in columns]:
            raise InvalidInput(f"{argument} needs a row and a column for {listing(absent)}.")
        places = tuple([axis[name] for name in self.names] for axis in (rows, columns))
        return numbers(frame.iloc[places], argument)

    def _values(self, given: Any, attribute: str) -> dict[str, str]:
        argument = f"attributes[{attribute!r}]"
        form = f"attributes={{{attribute!r}: {{asset: value}}}}"
        if attribute == SECTOR:
            argument, form = "sectors", "sectors={asset: sector}"
        known = self.split(given, argument)[0]
        if not all(isinstance(code, Hashable) for code in known.values()):
            raise InvalidInput(f"{argument} must give each asset one {attribute}: pass {form}.")
        if not (values := {name: x for name, code in known.items() if (x := code_text(code))}):
            raise InvalidInput(f"The bounds need each asset's {attribute}: pass {form}.")
        return values

    def _bounds(
        self, bounds: float | Mapping[str, float] | None, setting: str
    ) -> float | Mapping[str, float] | None:
        if not isinstance(bounds, Mapping):
            return bounds
        default = {DEFAULT: bounds[DEFAULT]} if DEFAULT in bounds else {}
        return default | self.split(bounds, setting)[0]


def read_returns(returns: Any) -> tuple[Array, Assets]:
    matrix = numbers(returns, "returns")
    if matrix.ndim != 2:
        raise InvalidInput(
            f"returns has the shape {matrix.shape}: give a row a period and a column an asset."
        )
    return matrix, Assets.of(returns.columns) if is_frame(returns) else _numbered(matrix.shape[1])


def require_oldest_first(returns: Any) -> None:
    """Refuse a DataFrame whose dates do not run from oldest to newest."""
    dated = is_frame(returns) and returns.index.inferred_type in _DATES
    if dated and not returns.index.is_monotonic_increasing:
        raise InvalidInput("The rows of returns must run from oldest to newest: use sort_index().")


@lru_cache(maxsize=16)
def _numbered(columns: int) -> Assets:
    return Assets.of(range(columns))


def is_frame(value: object) -> bool:
    # A caller with a DataFrame has imported pandas already; others should not pay for the import.
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def as_pandas(value: Any) -> Any:
    """Convert a Polars or Arrow table to pandas, and return anything else as it is."""
    if type(value).__module__.partition(".")[0] not in ("polars", "pyarrow"):
        return value
    return (value.collect() if hasattr(value, "collect") else value).to_pandas()


def numbers(values: Any, argument: str) -> Array:
    try:
        if is_frame(values):
            if other := [str(k) for k, dtype in values.dtypes.items() if dtype.kind in "Mmbc"]:
                raise TypeError(f"{listing(other)} holds dates, flags or complex numbers")
            values = values.to_numpy(dtype=float, na_value=np.nan)
        if np.iscomplexobj(values):
            raise TypeError("some are complex")
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan)
        return np.ascontiguousarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InvalidInput(f"{argument} must hold real numbers only: {error}.") from error
