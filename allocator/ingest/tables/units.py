"""Returns as fractions, whether the file has fractions or percent."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from allocator.errors import InvalidInput, give, supply
from allocator.ingest.spelling.numbers import Floats, Mask, matches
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
        if (units := table.options.units) or is_percent or is_crsp:
            percent = units == "percent" if units else is_percent
            if role == "value":
                sizes = _Sizes.of(table, role, has_crsp_codes)
                sizes.refuse_prices(table)
                sizes.refuse_levels(table, percent)
        elif role == "delisting_return" or table.kind == "delistings":
            percent = _Sizes.of(table, role, has_crsp_codes).are_percent_at_delisting(table)
        else:
            sizes = _Sizes.of(table, role, has_crsp_codes)
            sizes.refuse_prices(table)
            sizes.refuse_levels(table, percent=True)
            sizes.refuse_mixed_units(table, monthly)
            percent = sizes.are_percent(table, monthly)
            sizes.refuse_levels(table, percent)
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


@dataclass
class _Sizes:
    """Statistics of the non-zero values with no percent sign, from which the unit is inferred."""

    count: int = 0
    losses: int = 0
    log_total: float = 0.0
    with_percent_sign: int = 0
    rates: int = 0  # risk-free rates, which are too small to show the unit
    series: dict[str, "_Sizes"] = field(default_factory=dict)  # of a wide table, or of factors

    @classmethod
    def of(cls, table: Table, role: str, has_crsp_codes: bool) -> "_Sizes":
        sizes = cls()
        for cells in table.chunks(surveying=True):
            values = _numbers(cells, role, has_crsp_codes)
            with_percent_sign = np.asarray(pc.match_substring(cells[role], "%"))
            is_code = has_crsp_codes & np.isin(values, _CRSP_CODES)
            bare = (np.abs(values) > 0) & ~with_percent_sign & ~is_code
            if table.kind == "factors":
                is_rate = matches(cells[table.first_of("name") or "symbol"], "(?i)^rf$")
                sizes.rates += int((bare & is_rate).sum())
                bare &= ~is_rate
            sizes.with_percent_sign += int(with_percent_sign.sum())
            sizes.count += int(bare.sum())
            sizes.losses += int((values[bare] < 0).sum())
            logs = np.log(np.abs(values[bare]))
            sizes.log_total += float(logs.sum())
            if table.layout.wide or table.kind == "factors":
                names = cells[table.first_of("name", "symbol") or "permno"]
                sizes._add_by_series(names.filter(bare), logs, values[bare] < 0)
        return sizes

    def _add_by_series(self, names: pa.Array, logs: Floats, losses: Mask) -> None:
        coded = names.dictionary_encode()
        sums = (np.bincount(coded.indices, weights).tolist() for weights in (None, losses, logs))
        for name, count, lost, total in zip(coded.dictionary.to_pylist(), *sums, strict=True):
            own = self.series.setdefault(name, _Sizes())
            own.count += count
            own.losses += int(lost)
            own.log_total += total

    @property
    def typical(self) -> float:
        """The geometric mean, which a few wild values hardly move."""
        return float(np.exp(self.log_total / self.count))

    def refuse_prices(self, table: Table) -> None:
        if self.count >= 12 and not self.losses and self.typical > 0.9:
            raise table.error(
                f"none of the {self.count:,} values is negative, so they look like prices and "
                "not returns. " + supply("Import them as prices", "prices")
            )

    def refuse_levels(self, table: Table, percent: bool) -> None:
        """Refuse a column that looks like counts, totals or prices."""
        for name, own in self.series.items():
            least = 100 if own.count < 3 else 30 if percent else 1
            if not own.losses and own.typical > least:
                raise _units_error(
                    table, name, f"is typically {own.typical:,.4g} and never negative"
                )

    def refuse_mixed_units(self, table: Table, monthly: bool) -> None:
        """Refuse a table with some columns in percent and others in fractions."""
        small = (_MONTHLY_SIZES if monthly else _DAILY_SIZES)[0] / 2
        moving = {name: s.typical for name, s in self.series.items() if s.losses and s.count > 2}
        low, high = (choose(moving, key=moving.__getitem__, default="") for choose in (min, max))
        if moving and moving[low] < small and moving[high] > max(0.6, 20 * moving[low]):
            sizes = f"is typically {moving[high]:.2g}, and {low} {moving[low]:.2g}"
            raise _units_error(
                table, high, sizes, give(", or pass {} if they do share one", "units")
            )

    def are_percent_at_delisting(self, table: Table) -> bool:
        """Delisting returns are few and extreme, so only a size above 2 shows percent."""
        if not self.count or self.typical > 2:
            return bool(self.count or self.with_percent_sign)
        remedy = give("pass {} if they are not", "units", "percent")
        table.warn("delisting returns were read as fractions; " + remedy)
        return False

    def are_percent(self, table: Table, monthly: bool) -> bool:
        if not self.count and not self.rates:
            return bool(self.with_percent_sign)
        small, large = _MONTHLY_SIZES if monthly else _DAILY_SIZES
        if self.count and not self.with_percent_sign:
            # A long run of gains of several percent is rather a cash yield, in percent.
            if self.typical < small and (self.losses or self.count < 12 or self.typical < 0.02):
                return False
            if self.typical > (large if self.count >= 12 else 1) and self.losses and self.count > 1:
                return True
        raise table.error(
            "the returns could be in percent or fractions. "
            + give("Pass {}", "units", "percent", "fraction")
            + supply("; if they are prices, import them as prices", "prices")
        )


def _units_error(table: Table, name: str, sizes: str, remedy: str = "") -> InvalidInput:
    return table.error(
        f"{name} {sizes}, so the columns are not all returns in one unit. "
        + give("Leave out those that differ with {}", "column", "ignore=NAME")
        + remedy
    )
