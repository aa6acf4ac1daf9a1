"""Returns as fractions, whether the file has fractions or percent."""

from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from allocator.ingest.spelling.numbers import Floats, matches
from allocator.ingest.tables.cells import Cells
from allocator.ingest.tables.columns import normal, says_percent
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
    coded: bool  # as CRSP's are, with letters for missing values

    @classmethod
    def of(cls, table: Table, role: str, monthly: bool = True) -> "ReturnColumn":
        heading = table.heading(role)
        is_crsp = normal(heading) in _CRSP_COLUMNS or (
            normal(heading) == "ret" and bool(table.first_of("permno", "crsp_price"))
        )
        coded = is_crsp or normal(heading) == "ret"
        if (units := table.options.units) or says_percent(heading) or is_crsp:
            percent = units == "percent" if units else says_percent(heading)
            if role == "value":
                _Sizes.of(table, role, coded).refuse_prices(table)
        elif role == "delisting_return" or table.kind == "delistings":
            percent = _Sizes.of(table, role, coded).are_percent_at_delisting(table)
        else:
            percent = _Sizes.of(table, role, coded).are_percent(table, monthly)
        table.say(f"{heading or 'values'} read as {'percent' if percent else 'fractions'}")
        return cls(role, percent, coded)

    def read(self, cells: Cells) -> Floats:
        values = _numbers(cells, self.role, self.coded)
        if self.percent:
            values = np.where(matches(cells[self.role], "%"), values, values / 100)
        elif self.coded:
            values = np.where(np.isin(values, _CRSP_CODES), np.nan, values)
        cells.refuse(
            values < -1,
            self.role,
            "is a loss of more than 100%. Correct it"
            + ("." if self.percent else ", or pass --units percent."),
        )
        return values


def _numbers(cells: Cells, role: str, coded: bool) -> Floats:
    if coded:
        letters = matches(cells[role], r"^\.?[A-Za-z]$")
        cells = cells.having(role, pc.if_else(letters, "", cells[role]))
    values = cells.numbers(role)
    return np.where(np.isin(values, _FRENCH_CODES), np.nan, values)


@dataclass
class _Sizes:
    """The values that carry no percent sign and are not zero."""

    count: int = 0
    losses: int = 0
    log_total: float = 0.0
    signed: int = 0  # values that do carry one
    rates: int = 0  # risk-free rates, which are too small to tell by

    @classmethod
    def of(cls, table: Table, role: str, coded: bool) -> "_Sizes":
        sizes = cls()
        for cells in table.chunks(surveying=True):
            values = _numbers(cells, role, coded)
            signed = np.asarray(pc.match_substring(cells[role], "%"))
            bare = (np.abs(values) > 0) & ~signed & ~(coded & np.isin(values, _CRSP_CODES))
            if table.kind == "factors":
                is_rate = matches(cells[table.first_of("name") or "symbol"], "(?i)^rf$")
                sizes.rates += int((bare & is_rate).sum())
                bare &= ~is_rate
            sizes.signed += int(signed.sum())
            sizes.count += int(bare.sum())
            sizes.losses += int((values[bare] < 0).sum())
            sizes.log_total += float(np.log(np.abs(values[bare])).sum())
        return sizes

    @property
    def typical(self) -> float:
        """The geometric mean, which a few wild values hardly move."""
        return float(np.exp(self.log_total / self.count))

    def refuse_prices(self, table: Table) -> None:
        if self.count >= 12 and not self.losses and self.typical > 0.9:
            raise table.error(
                f"none of the {self.count:,} values is negative, so they look like prices and "
                "not returns. Import them as prices"
            )

    def are_percent_at_delisting(self, table: Table) -> bool:
        """These are few and wild, so their size tells little unless no fraction could have it."""
        if not self.count or self.typical > 2:
            return bool(self.count or self.signed)
        table.warn("delisting returns were read as fractions; pass --units percent if they are not")
        return False

    def are_percent(self, table: Table, monthly: bool) -> bool:
        if not self.count and not self.rates:
            return bool(self.signed)
        self.refuse_prices(table)
        small, large = _MONTHLY_SIZES if monthly else _DAILY_SIZES
        if self.count and not self.signed:
            # A long run of gains of several percent is rather a cash yield, in percent.
            if self.typical < small and (self.losses or self.count < 12 or self.typical < 0.02):
                return False
            if self.typical > (large if self.count >= 12 else 1) and self.losses and self.count > 1:
                return True
        raise table.error(
            "the returns could be in percent or fractions. Pass --units percent or --units "
            "fraction; if they are prices, import them as prices"
        )
