"""Separating options, futures and bonds from the shares in a statement."""

import re
import shlex

import numpy as np
import pyarrow as pa

from allocator.errors import give
from allocator.ingest.spelling.numbers import Floats, Mask, matches
from allocator.ingest.tables.cells import Cells
from allocator.ingest.tables.table import Table

TYPE_COLUMNS = r"(security|sec|asset|instrument|product|investment|holding)?(type|class|category)"

_OPTION = (
    r"\d{6} ?[CP] ?[\d.]+$"  # as the OCC and Fidelity name one
    r"|\d.* \$?[\d.]+ ?[CP]$"  # Schwab and Interactive Brokers
    r"|(?i:\d.*\b(call|put)s?\b|\b(call|put)s? .*\d)"
)
_OPTION_TYPE = r"(?i)^((equity|index|stock|and) )*(options?|opt|fop|calls?|puts?)$"
_FUTURE_TYPE = r"(?i)^(futures?|fut)$"
_BOND_TYPE = r"(?i)\b(bonds?|fixed.income|treasur\w+|bills?|gilts?|cds?|debt|govt|munis?)\b"
_FUND_TYPE = r"(?i)\b(etfs?|funds?)\b"
# A CUSIP with a letter in its issue number, alone or in an ISIN; or a coupon and a maturity.
_BOND = r"^(US)?\d{3}[0-9A-Z]{3}([A-Z][0-9A-Z]|\d[A-Z])\d\d?$|\d%|\d \d\d?/\d\d?/\d\d"
IDENTIFIER = r"^([0-9A-Z]{8}\d|[A-Z]{2}[0-9A-Z]{9}\d)$"


def with_natures(table: Table, cells: Cells, value_ratios: Floats) -> Cells:
    """Give each row a `nature`: bond, contract, or none for a share.

    Contracts get names of their own: an option on T must not be added to, priced as or traded as
    the share. `value_ratios` are value ÷ (quantity × price).
    """
    contracts = _contracts(cells)
    is_bond = _are_bonds(cells, value_ratios)
    cells.where(~is_bond & (contracts == "")).symbols()  # refused as written, with a --where
    written = cells["symbol"].to_pylist()
    for row in np.flatnonzero(is_bond | (contracts != "")).tolist():  # not spelled like tickers
        plain = re.sub(r"[^A-Za-z0-9 ./$-]", "", written[row]).strip(" /")[:40]
        written[row] = plain if re.match(r"[-.$]?\w", plain) else f"LINE {cells.lines[row]}"
    names = cells.having("symbol", pa.array(written, pa.string())).symbols().to_pylist()
    natures = ["bond" if bond else "" for bond in is_bond]
    for row in np.flatnonzero(contracts != "").tolist():
        symbol, natures[row] = names[row], "contract"
        names[row] = f"{symbol}:{contracts[row]}"
        table.warn(
            f"{symbol} on line {cells.lines[row]} is no share, so it is listed as {names[row]} "
            "with no price; it is left alone"
            + give(f", as with --keep={shlex.quote(names[row])}", "keep", names[row])
        )
    cells = cells.having("symbol", pa.array(names, pa.string()))
    return cells.having("nature", pa.array(natures, pa.string()))


def _contracts(cells: Cells) -> np.ndarray:
    """The suffix for each option's or future's name, such as X100; empty for other rows."""
    types, multipliers = cells["security_type"], np.nan_to_num(cells.numbers("multiplier"))
    is_option = matches(cells["symbol"], _OPTION) | matches(types, _OPTION_TYPE)
    is_option |= ~cells.is_blank("right")
    is_future = matches(cells["symbol"], r"^/\w") | matches(types, _FUTURE_TYPE)
    multipliers[(multipliers == 0) & is_option] = 100
    is_multiplied = (multipliers != 0) & ((multipliers != 1) | is_option | is_future)
    marks = [f"X{multiplier:g}" for multiplier in multipliers]
    return np.where(is_multiplied, marks, np.where(is_future, "FUT", ""))


def _are_bonds(cells: Cells, value_ratios: Floats) -> Mask:
    """Which rows are bonds. A bond fund has the same asset class, but is valued per share."""
    types = cells["security_type"]
    is_typed = matches(types, _BOND_TYPE) & ~matches(types, _FUND_TYPE)
    is_identifier = matches(cells["symbol"], IDENTIFIER)
    is_per_share, is_per_100 = np.abs(value_ratios - 1) < 0.1, np.abs(100 * value_ratios - 1) < 0.1
    is_nameless = matches(cells["symbol"], "^-*$")
    return np.asarray(
        matches(cells["symbol"], _BOND)
        | (is_typed & (is_identifier | ~is_per_share))
        | (is_per_100 & (is_identifier | is_nameless))
    )
