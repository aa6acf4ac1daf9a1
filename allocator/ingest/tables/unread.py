"""What the values of unread columns show: currencies, and rows that differ."""

import re
from collections import Counter

import numpy as np

from allocator.errors import give, listing
from allocator.ingest.batches import Batch, Shape
from allocator.ingest.tables.columns import is_named, normal, roles_of
from allocator.ingest.tables.currency import unit_of
from allocator.ingest.tables.layout import column_name
from allocator.ingest.tables.shapes import type_of
from allocator.ingest.tables.table import Table, Unread
from allocator.market.calendars.exchanges import EXCHANGES
from allocator.market.prices.currencies import currency_of

_KEYS = ("symbol", "permno", "name", "pair", "date", "start", "joins", "attribute")
_VALUES = ("price", "total_return", "level", "factor_return", "rate")


def find_currency(table: Table) -> None:
    """Read a column of currency codes as the unit of the prices. Of several, the one beside."""
    price = table.first_of("unadjusted", "close", "quote", "crsp_price", "adjusted") or ""
    is_given = "currency" in table.layout.column_overrides.values()
    if is_given or table.layout.wide or "currency" not in roles_of([table.kind]):
        return
    columns = [column for column in table.unread_text() if _holds_currencies(column)]
    named = [c for c in columns if price and normal(table.heading(price)) in normal(c.name)]
    after = [c for c in columns if c.place - 1 in table.layout.places(price)]
    # One code on every row may be the account's currency, so it gives way to any other sign.
    mixed = [c for c in columns if len({*map(unit_of, c.values)} - {""}) > 1]
    known = table.layout.places("currency")
    others = [] if known else mixed or ([] if table.options.currency else columns)
    places = [column.place for column in named or after or others] + known
    if places[1:] and len({tuple(map(unit_of, table.sample_of(place))) for place in places}) > 1:
        choices = (f"currency={column_name(table.layout.header, place)}" for place in places)
        remedy = give("Pass {}", "column", *choices)
        raise table.error("several columns may give the currency of its prices. " + remedy)
    if places and not known:
        table.assume("currency", places[0])


def _holds_currencies(column: Unread) -> bool:
    units = [currency_of(unit_of(value)) for value in column.values if type_of(value)]
    known = {exchange.currency for exchange in EXCHANGES.values()}
    return all(units) and 2 * sum(unit in known for unit in units) > len(units)


def warn_of_other_quantities(table: Table) -> None:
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


def check_merged_rows(table: Table, batch: Batch) -> None:
    """Refuse two prices, and warn of two securities, that only an unread column tells apart."""
    is_held = batch.shape is Shape.POSITIONS  # and lots differ in much else than their names
    unread = [
        c for c in table.unread_text() if not is_held or is_named(c.name, "identity", "stand_in")
    ]
    columns = [column.place for column in unread] + table.layout.places("currency") * (not is_held)
    if table.layout.wide or not columns:
        return
    frame = batch.frame[batch.frame["line"] <= table.sample.end]
    keys = [key for key in _KEYS if key in frame] + ["currency"] * (batch.shape is Shape.QUOTES)
    values = [value for value in _VALUES if value in frame and not is_held]
    frame = frame.drop_duplicates([*keys, *(values or ["line"])]) if keys else frame[:0]
    twins = frame[frame.duplicated(keys or None, keep=False)].head(1000)
    for _, rows in twins.groupby(keys, dropna=False) if len(twins) else ():
        first, last = np.searchsorted(table.sample.lines, rows["line"].iloc[[0, -1]])
        one, other = table.sample.row(first), table.sample.row(last)
        if not (places := [n for n in columns if one[n] != other[n]]):
            continue
        lines, name = rows["line"].tolist(), rows[keys[0]].iloc[0]
        problem = f"lines {lines[0]} and {lines[-1]} give {name}"
        if values:
            counts = {place: Counter(table.sample_of(place)) for place in places}
            place = min(places, key=lambda place: len(counts[place]))
            choices = sorted(
                (one[place], other[place]), key=counts[place].__getitem__, reverse=True
            )
            sorts = (f"{column_name(table.layout.header, place)}={value}" for value in choices)
            remedy = give("Keep one sort of row, with {}", "where", *sorts)
            raise table.error(f"{problem} two values for one day. " + remedy)
        place, heading = places[0], column_name(table.layout.header, places[0])
        table.warn(
            f"{problem} as {one[place]!r} and as {other[place]!r}, and were taken for one "
            "security; "
            + give("if they are two, tell them apart with {}", "column", "symbol=NAME")
            + give(", or leave one out with {}", "where", f"{heading}!={other[place]}")
        )
