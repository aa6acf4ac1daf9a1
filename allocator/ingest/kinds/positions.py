"""A broker's positions, and the prices at which orders are sized."""

import re
from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from allocator.errors import give, listing
from allocator.ingest.batches import Batch, Shape
from allocator.ingest.kinds import lots
from allocator.ingest.kinds.accounts import Accounts, find_account_column
from allocator.ingest.kinds.instruments import TYPE_COLUMNS, with_natures
from allocator.ingest.kinds.records import check_merged_rows
from allocator.ingest.kinds.sectors_and_caps import equities
from allocator.ingest.kinds.series import unadjusted
from allocator.ingest.spelling.numbers import MARKS, MISSING, Floats, matches, parse_numbers
from allocator.ingest.tables.as_of import date_statement
from allocator.ingest.tables.cells import Cells
from allocator.ingest.tables.columns import is_in_percent, is_named, normal, scale_of
from allocator.ingest.tables.currency import each, or_else, or_given, own_units, price_units
from allocator.ingest.tables.statements import OPTION_RIGHT
from allocator.ingest.tables.table import Table, Unread
from allocator.ingest.tally import CASH
from allocator.market.prices.currencies import currency_of, is_hundredth

_CASH = r"(?i)^(\$?cash\$?|cash .*|.* cash|usd|us dollars?|eur|gbp|\w+\*\*)$"
_SHORT = r"(?i)^(s|sell|short( (sale|sell|position|stock|equity))?)$"
_ISIN = r"^[A-Z]{2}[0-9A-Z]{9}\d$"
_LONG = r"(?i)^(l|long|buy)$"


def positions(table: Table) -> Iterator[Batch]:
    role = table.first_of("unadjusted", "close", "quote") or _find_prices(table)
    _recognise_by_values(table)
    find_account_column(table)
    table.survey("quantity", "short_quantity", "multiplier", "position_value", role)
    date_statement(table)
    if not any(table.chunks(surveying=True)):
        Accounts(table, None).note_cash([])
        return
    accounts = Accounts(table, cells := table.whole())
    cells = lots.without_summed_lots(table, accounts.rows(cells), role)
    cells = _securities_held(table, cells, role, accounts)
    lots.refuse_round_trips(table, cells)
    _warn_of_other_quantities(table)
    prices, units = cells.numbers(role), price_units(table, cells, role)
    cells.refuse(prices < 0, role, "is not a possible price. Correct it, or leave it empty.")
    prices = np.where(prices == 0, np.nan, prices)  # a broker's way to say that it has none
    quantities = _signed(cells)
    values, value_ratios = _values(table, cells, quantities * prices, units)
    if role not in table.roles and "position_value" in table.layout.column_overrides.values():
        prices = _implied_prices(cells, values, quantities)
        units = _units_of_values(table, cells, units)
    cells = with_natures(table, cells, value_ratios)
    if len(cells["statement_date"].unique()) > 1 and len(cells["symbol"].unique()) < len(cells):
        raise table.error(
            "it has rows of several dates for one symbol, which would be added up. "
            f"{lots.NOT_POSITIONS}, and of one day. If these are lots that are all still held, "
            f"name the column {table.heading('statement_date')!r} "
            + give("with {}", "column", "acquired=NAME")
        )
    if matches(cells["symbol"], _ISIN).all() and len(cells):
        table.warn(
            "it names its positions by ISIN and has no tickers; unless the market data does "
            "too, they are taken for other securities than the targets. "
            + give("If a column has the tickers, name it with {}", "column", "symbol=NAME")
        )
    is_contract = matches(cells["nature"], "contract")
    yield cells.batch(
        Shape.POSITIONS,
        symbol=cells["symbol"],
        quantity=quantities,
        price=np.where(is_contract, np.nan, prices),
        currency=_units_or_names(table, cells, units),
        value=np.where(is_contract, np.nan, values),
        nature=cells["nature"],
        account=cells["account"],
    )


def _find_prices(table: Table) -> str:
    """With no heading for them, prices are the column that times the quantity gives the value."""
    sample, places = table.sample.columns, table.layout.places("quantity", "position_value")
    is_mixed = any(len(sample[n].unique()) > 1 for n in table.layout.places("currency"))
    fits = {}
    for place, mark in product(table.unread_headings() if places[1:] else (), MARKS):
        quantity, value, price = (parse_numbers(sample[n], mark)[0] for n in (*places, place))
        is_product = np.isclose(quantity * price, value, rtol=1e-3) & (value != price)
        if 2 * is_product.sum() > np.isfinite(quantity).sum() and not is_mixed:
            fits[place] = is_product.sum()
    if fits:
        table.assume("close", max(fits, key=fits.__getitem__))
    return "close"


def _recognise_by_values(table: Table) -> None:
    """Assign roles by a column's values, since names such as Type vary between brokers."""
    for column in table.unread_columns():
        name = normal(column.name)
        if column.has(lots.SUMMARY) and column.has(lots.LOT):
            table.assume("detail", column.place)
        elif name in ("position", "type", "positiontype", "accounttype") and _holds_sides(column):
            table.assume("position_type", column.place)
        elif all(re.match(OPTION_RIGHT, value) for value in column.values):
            table.assume("right", column.place)
        else:
            lots.refuse_trades(table, column)
            _refuse_unnamed_sides(table, column)
        # Of two such columns, Security Type says more than Type.
        if re.fullmatch(TYPE_COLUMNS, name) and len(name) > len(table.heading("security_type")):
            table.assume("security_type", column.place)


def _refuse_unnamed_sides(table: Table, column: Unread) -> None:
    """Refuse an unread column that may mark shorts, unless it is a holding period for tax."""
    is_tax = re.search("term|period|gain|tax|duration", normal(column.name))
    if column.has("(?i)^(short|leerverkauf|売建|卖空)$") and not is_tax:
        raise table.error(
            f"the column {column.name!r} may mark short positions. "
            + give("If it does, pass {}", "column", f"side={column.name}")
            + give("; if not, pass {}", "column", f"ignore={column.name}")
        )


def _holds_sides(column: Unread) -> bool:
    """True if the column marks shorts. Among other types, a lone S may mean stock."""
    if any(len(value) > 1 and re.match(_SHORT, value) for value in column.values):
        return True
    are_sides = all(re.match(_SHORT, value) or re.match(_LONG, value) for value in column.values)
    return are_sides and (column.has(_LONG) or "position" in column.name.lower())


def _values(table: Table, cells: Cells, products: Floats, units: pa.Array) -> tuple[Floats, Floats]:
    """The file's values in whole units of currency, and their ratios to quantity × price.

    They serve only as a check, so one that is unreadable or in another currency is left out.
    """
    heading = table.heading("position_value")
    scale = np.nan if is_in_percent(heading) else scale_of(heading)
    values = parse_numbers(cells["position_value"], cells.decimal)[0] * scale
    ratios = np.abs(values / np.where(products == 0, np.nan, products))
    stated = own_units(table, cells, "position_value").to_pylist()
    for row, (own, unit) in enumerate(zip(stated, units.to_pylist(), strict=True)):
        # Beside a price in pence, a value of no stated unit may be in pence or in pounds.
        is_open = not own and is_hundredth(unit)
        if is_hundredth(own) or (is_open and ratios[row] > 0.1):
            values[row] /= 100
        is_converted = own and unit and currency_of(own) != currency_of(unit)
        if is_converted or (is_open and np.isnan(ratios[row])) or np.isinf(values[row]):
            values[row] = np.nan
    return values, ratios


def _implied_prices(cells: Cells, values: Floats, quantities: Floats) -> Floats:
    """Value ÷ quantity, over all of a symbol's lots, since each lot's value is rounded."""
    sizes = pd.DataFrame({"value": values, "quantity": np.where(values, quantities, np.nan)}).abs()
    sums = sizes.dropna().groupby(cells["symbol"].to_pandas()).transform("sum").reindex(sizes.index)
    return np.asarray((sums["value"] / sums["quantity"]).replace(np.inf, np.nan))


def _units_of_values(table: Table, cells: Cells, units: pa.Array) -> pa.Array:
    """Among securities in several currencies, a value may be in its own or in the account's."""
    stated = each(own_units(table, cells, "position_value"), currency_of)
    is_given = "currency" in table.layout.column_overrides.values()
    is_open = len(units.unique()) > 1 and not is_given
    if is_open and not matches(stated := or_given(table, stated), ".").all():
        own = f"currency={table.heading('currency')}"
        raise table.error(
            f"the values under {table.heading('position_value')!r} state no currency. "
            + give("Pass {} if all are in the account's", "currency")
            + give(", or {} if each is in its own", "column", own)
        )
    return or_else(stated, units)


def _units_or_names(table: Table, cells: Cells, units: pa.Array) -> pa.Array:
    """Each row's unit. Among several currencies, a name that is no code, such as Euro, is kept."""
    names = cells.text("currency", lambda cell: "" if re.match(MISSING, cell) else cell.upper())
    named = pc.if_else(pc.equal(units, ""), names, units)
    are_several = len({currency_of(name) for name in named.unique().to_pylist()} - {""}) > 1
    return or_given(table, named if are_several else units)


def _securities_held(table: Table, cells: Cells, price_role: str, accounts: Accounts) -> Cells:
    prices, quantities = cells.numbers(price_role), cells.numbers("quantity")
    values = parse_numbers(cells["position_value"], cells.decimal)[0]
    is_at_par = (prices == 1) | (np.isnan(prices) & (values == quantities))
    is_own_unit = np.asarray(pc.equal(cells["symbol"], cells["currency"]))
    # CASH and USD are tickers too, but then they have a price of their own.
    is_called_so = matches(cells["symbol"], _CASH) | (is_own_unit & ~cells.is_blank("symbol"))
    is_cash = is_called_so & (np.isnan(prices) | is_at_par)
    is_plain = is_at_par | np.isnan(quantities)
    for symbol in cells.where(is_cash & ~is_plain)["symbol"].to_pylist():
        table.warn(f"{symbol} was taken for cash and left out; if it is a security, give its price")
    is_cash |= matches(cells["symbol"], "^(-*|null)$") & (np.isnan(quantities) | (prices == 1))
    held = values[~is_cash].sum() if len(cells["currency"].unique()) < 2 else np.nan
    accounts.note_cash([table.line(n, CASH) for n in cells.lines[is_cash].tolist()], held)
    return table.leave_out(cells, is_cash, "of cash")


def _warn_of_other_quantities(table: Table) -> None:
    """A heading such as Quantity Available may be of one part of each position."""
    heading = table.heading("quantity")
    words = re.findall(r"\w+", heading.lower())
    nouns = [word for word in words if is_named(word, "quantity")]
    if words == nouns or "quantity" in table.layout.column_overrides.values():
        return
    columns = [c for c in table.unread_columns() if c.has(r"[0.,]*[1-9]")]
    if others := [repr(c.name) for c in columns if any(x in c.name.lower() for x in nouns)]:
        table.warn(
            f"quantities were read from {heading!r} alone; if the shares under {listing(others)} "
            "are held besides, add them to it; "
            + give("if not, pass {}", "column", f"quantity={heading}")
        )


def _signed(cells: Cells) -> Floats:
    """Quantities, made negative where a column of shorts or of sides says so."""
    quantities, shorts = cells.numbers("quantity"), -np.abs(cells.numbers("short_quantity"))
    problem = "is short beside another quantity. Give the net quantity alone, negative if short."
    is_both = (shorts < 0) & (np.abs(quantities) > 0) & (quantities != shorts)
    cells.refuse(is_both, "short_quantity", problem)
    quantities = np.where(shorts < 0, shorts, quantities)
    cells.refuse(np.isnan(quantities), "quantity", "is not a quantity. Fill it in.")
    short, long = matches(cells["side"], _SHORT), matches(cells["side"], _LONG)
    unknown = ~(short | long | cells.is_blank("side"))
    cells.refuse(unknown, "side", "is neither long nor short. Correct it.")
    short = short | matches(cells["position_type"], _SHORT)
    long = long | matches(cells["position_type"], _LONG)
    cells.refuse(short & long, "side", "contradicts the position's type. Correct one of them.")
    cells.refuse(long & (quantities < 0), "quantity", "is negative but marked long. Correct it.")
    return np.where(short, -np.abs(quantities), quantities)


def quotes(table: Table) -> Iterator[Batch]:
    role = table.first_of("unadjusted", "crsp_price", "close") or "quote"
    table.survey(role, trading_days=True)
    latest: list[pd.DataFrame] = []
    for chunk in table.chunks():
        cells = equities(table, chunk)
        cells = table.leave_out(cells, np.isnan(unadjusted(cells, role)), "with no price")
        days = table.past_dates(cells, required="date" in table.roles)
        prices = unadjusted(cells, role)
        units = _units_or_names(table, cells, price_units(table, cells, role))
        batch = cells.batch(
            Shape.QUOTES, symbol=cells.symbols(), date=days, price=prices, currency=units
        )
        check_merged_rows(table, batch)
        table.count_as_read(batch)
        frame = pd.concat([*latest, batch.frame], ignore_index=True)
        is_older = frame["date"] < frame.groupby("symbol")["date"].transform("max")
        latest = [frame[~is_older]]
    frame = latest[0].drop_duplicates(["symbol", "price", "currency"])
    yield Batch(Shape.QUOTES, table.name, frame.reset_index(drop=True))
