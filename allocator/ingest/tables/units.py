"""Returns as fractions, whether the file has fractions or percent."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from allocator.errors import InvalidInput, give, supply
from allocator.ingest.spelling.numbers import Floats, matches
from allocator.ingest.tables.cells import Cells
from allocator.ingest.tables.columns import is_in_percent, normal
from allocator.ingest.tables.table import Table

_FRENCH_CODES = (-99.99, -999.0)
_CRSP_CODES = (-44.0, -55.0, -66.0, -77.0, -88.0, -99.0)
_CRSP_COLUMNS = {"mthret", "dlyret", "dlret", "delret"}

# A typical return below the first size is a fraction, and above the second is in percent.
_MONTHLY_SIZES = (0.15, 0.5)
_DAILY_SIZES = (0.04, 0.15)


@dataclass(frozen=True)
class ReturnColumn:
    role: str
    percent: bool
    has_crsp_codes: bool  # letters, and numbers such as -99, stand for missing values

    @classmethod
    def of(cls, table: Table, role: str, monthly: bool = True) -> "ReturnColumn":
        heading = table.heading(role)
        is_crsp = normal(heading) in _CRSP_COLUMNS or (
            normal(heading) == "ret" and bool(table.first_of("permno", "crsp_price"))
        )
        has_crsp_codes = is_crsp or normal(heading) == "ret"
        is_percent = is_in_percent(heading) or normal(heading) == "trt1m"  # Compustat's
        units = table.options.units or ("percent" if is_percent else "fraction" if is_crsp else "")
        percent = units == "percent"
        if not units and (role == "delisting_return" or table.kind == "delistings"):
            percent = _Sizes(table, role, has_crsp_codes).are_percent_at_delisting()
        elif not units or role == "value":
            sizes = _Sizes(table, role, has_crsp_codes)
            sizes.refuse_levels(percent or not units)
            sizes.refuse_levels(percent := percent if units else sizes.are_percent(monthly))
        table.say(f"{heading or 'values'} read as {'percent' if percent else 'fractions'}")
        return cls(role, percent, has_crsp_codes)

    def read(self, cells: Cells) -> Floats:
        values = _numbers(cells, self.role, self.has_crsp_codes)
        if self.percent:
            values = np.where(matches(cells[self.role], "%"), values, values / 100)
        elif self.has_crsp_codes:
            values = np.where(np.isin(values, _CRSP_CODES), np.nan, values)
        other = "." if self.percent else give(", or pass {}.", "units", "percent")
        cells.refuse(values < -1, self.role, "is a loss of more than 100%. Correct it" + other)
        return values


def _numbers(cells: Cells, role: str, has_crsp_codes: bool) -> Floats:
    if has_crsp_codes:
        letters = matches(cells[role], r"^\.?[A-Za-z]$")
        cells = cells.having(role, pc.if_else(letters, "", cells[role]))
    values = cells.numbers(role)
    return np.where(np.isin(values, _FRENCH_CODES), np.nan, values)


class _Sizes:
    """The non-zero values with no percent sign, from whose typical size the unit is inferred."""

    def __init__(self, table: Table, role: str, has_crsp_codes: bool) -> None:
        key = table.first_of("name", "symbol", "permno") or ""
        has_series, parts = table.layout.wide or table.kind == "factors", []
        for cells in table.chunks(surveying=True):
            values, signed = _numbers(cells, role, has_crsp_codes), matches(cells[role], "%")
            bare = (np.abs(values) > 0) & ~signed & ~(has_crsp_codes & np.isin(values, _CRSP_CODES))
            logs = np.log(np.abs(np.where(bare, values, 1)))
            part = pd.DataFrame({"n": bare, "losses": bare & (values < 0), "logs": logs})
            names = cells[key].to_pandas() if has_series else np.zeros(len(cells))
            parts.append(part.assign(signed=signed).groupby(names, sort=False).sum())
        sums = pd.concat(parts).groupby(level=0, sort=False).sum()
        # Risk-free rates are too small to show the unit.
        is_rate = (sums.index.astype(str).str.upper() == "RF") & (table.kind == "factors")
        series = sums[~is_rate & (sums["n"] > 0)]
        self.table, self.is_empty, self.signed = table, not sums["n"].any(), sums["signed"].any()
        self.count, self.losses = int(series["n"].sum()), series["losses"].any()
        # The geometric mean, which a few wild values hardly move.
        self.typical = float(np.exp(series["logs"].sum() / max(self.count, 1)))
        self.series = series if has_series else series[:0]
        self.sizes = (self.series["logs"] / self.series["n"]).map(np.exp)

    def refuse_levels(self, percent: bool) -> None:
        """Refuse a table or a column that looks like prices, counts or totals."""
        if self.count >= 12 and not self.losses and self.typical > 0.9:
            raise self.table.error(
                f"none of the {self.count:,} values is negative, so they look like prices and "
                "not returns. " + supply("Import them as prices", "prices")
            )
        least = np.where(self.series["n"] < 3, 100, 30 if percent else 1)
        for name, size in self.sizes[(self.series["losses"] == 0) & (self.sizes > least)].items():
            raise self._mixed(f"{name} is typically {size:,.4g} and never negative")

    def are_percent_at_delisting(self) -> bool:
        """Delisting returns are few and extreme, so only a size above 2 shows percent."""
        if not self.count or self.typical > 2:
            return bool(self.count or self.signed)
        remedy = give("pass {} if they are not", "units", "percent")
        self.table.warn("delisting returns were read as fractions; " + remedy)
        return False

    def are_percent(self, monthly: bool) -> bool:
        small, large = _MONTHLY_SIZES if monthly else _DAILY_SIZES
        moving = self.sizes[(self.series["losses"] > 0) & (self.series["n"] > 2)]
        if (low := moving.min()) < small / 2 and (high := moving.max()) > max(0.6, 20 * low):
            sizes = f"{moving.idxmax()} is typically {high:.2g}, and {moving.idxmin()} {low:.2g}"
            raise self._mixed(sizes, give(", or pass {} if they do share one", "units"))
        if self.is_empty:
            return bool(self.signed)
        if self.count and not self.signed:
            # A long run of gains of several percent is rather a cash yield, in percent.
            if self.typical < small and (self.losses or self.count < 12 or self.typical < 0.02):
                return False
            if self.typical > (large if self.count >= 12 else 1) and self.losses and self.count > 1:
                return True
        raise self.table.error(
            "the returns could be in percent or fractions. "
            + give("Pass {}", "units", "percent", "fraction")
            + supply("; if they are prices, import them as prices", "prices")
        )

    def _mixed(self, sizes: str, other: str = "") -> InvalidInput:
        remedy = give("Leave out those that differ with {}", "column", "ignore=NAME") + other
        return self.table.error(f"{sizes}, so they are not all returns in one unit. " + remedy)
