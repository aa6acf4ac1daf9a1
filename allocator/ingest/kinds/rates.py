"""Exchange rates. Their direction comes from a stated pair or a known layout, never from size."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from allocator.errors import Message, give, listing
from allocator.ingest.batches import Batch, Shape
from allocator.ingest.spelling.numbers import MISSING, matches
from allocator.ingest.spelling.pairs import FOR_MANY_UNITS, pair_in
from allocator.ingest.tables.cadence import Cadence
from allocator.ingest.tables.cells import Cells
from allocator.ingest.tables.columns import IGNORE, is_named
from allocator.ingest.tables.currency import each
from allocator.ingest.tables.shapes import cell_at, filled
from allocator.ingest.tables.table import Table
from allocator.market.prices.currencies import is_currency

_SIDES = {"base_currency", "quote_currency"}
_MOST_FLAGS = 10
_ONE = r"^1([.,]0*)?$"


def rates(table: Table) -> Iterator[Batch]:
    role = table.first_of("rate", "close", "adjusted", "value")
    is_long = any(is_named(heading, "pair", *_SIDES) for heading in table.layout.header[1:])
    if role is None or (table.layout.wide and is_long):
        remedy = give("Name it with {}", "column", "rate=NAME")
        raise table.error("no column of rates was recognised. " + remedy)
    if not table.layout.wide and len(table.sample.lines):
        _check_other_columns(table)
    table.survey(role, trading_days=True)
    cadence, pairs = _cadence(table), _pairs(table, role)
    trivial = [label for label, pair in pairs.items() if pair[:3] == pair[3:]]
    for chunk in table.chunks():
        cells = table.leave_out(chunk, matches(chunk[role], MISSING), "with no rate")
        is_own = np.asarray(pc.is_in(_labels(table, cells), pa.array(trivial, pa.string())))
        cells.refuse(is_own & ~matches(cells[role], _ONE), role, "is not 1. Correct its pair.")
        cells, days = cadence.dated(table.leave_out(cells, is_own, "of a currency in itself"))
        values, names = cells.numbers(role), each(_labels(table, cells), pairs.__getitem__)
        cells.refuse(~(values > 0), role, "is not a possible rate. Correct it, or leave it empty.")
        yield cells.batch(Shape.RATES, pair=names, date=days, rate=values)


def _check_other_columns(table: Table) -> None:
    """Find pairs under any heading, and refuse columns that may change what a rate means."""
    if re.search(FOR_MANY_UNITS, heading := table.heading("rate").upper()):
        raise table.error(f"{heading!r} suggests rates for more than one unit. Divide them by it")
    for column in table.unread_columns():
        if "pair" not in table.roles and all(map(pair_in, column.values)):
            table.assume("pair", column.place)
        are_lots = all(re.fullmatch("10*", value) for value in column.values) and column.has("10")
        if are_lots and not is_named(column.name, "other_field"):
            raise table.error(
                f"{column.name!r} suggests rates for more than one unit. Divide them by it"
                + give(", or pass {} if each is for one", "column", f"ignore={column.name}")
            )
    roles = table.layout.column_overrides
    row = {n: cell for n, cell in enumerate(table.sample.row(0)) if roles.get(n) != IGNORE}
    sides = [table.column_name(n) for n in row if is_currency(row[n].upper())]
    if sides[1:] and not (table.roles >= _SIDES or any(map(pair_in, row.values()))):
        problem = "its rates could be either way up. "
        for opening, (one, other) in ("Pass", sides[:2]), (", or", sides[1::-1]):
            problem += give(opening + " {} ", "column", f"base={one}")
            problem += give("{} ", "column", f"quote={other}")
            problem += f"if a rate is the price of one unit of {one!r}"
        raise table.error(problem)


def _cadence(table: Table) -> Cadence:
    given = table.options.frequency
    if len(table.spellings) == 1:  # banks fix rates on days when exchanges are closed
        table.options = replace(table.options, frequency=given or "daily")
    if (cadence := Cadence(table, of_returns=False)).monthly and not given:
        raise table.error(
            "its rates are dated by month. Averages will not do. "
            + give("Pass {} if each is its month's last", "frequency", "monthly")
            + give(", or {} if each is of the day that it names", "frequency", "daily")
        )
    return cadence


def _labels(table: Table, cells: Cells) -> pa.Array:
    """What each row says of its pair, if anything."""
    if table.roles >= _SIDES:
        return pc.binary_join_element_wise(cells["base_currency"], cells["quote_currency"], "/")
    return cells[table.first_of("pair", "symbol", "quote_currency", "base_currency") or "pair"]


def _pairs(table: Table, role: str) -> dict[str, str]:
    """The pair of each label that has a rate."""
    varies: dict[str, bool] = {}  # whether any of its rates is not 1
    for cells in table.chunks(surveying=True):
        priced = cells.where(~matches(cells[role], MISSING))
        labels = _labels(table, priced)
        varying = set(labels.filter(~matches(priced[role], _ONE)).unique().to_pylist())
        varies |= {x: x in varying or varies.get(x, False) for x in labels.unique().to_pylist()}
    given = table.options.pair
    if varies and all(is_currency(label.upper()) for label in varies):
        return _against_one_currency(table, varies)
    pairs = {label: pair_in(label) if label else _pair_in_names(table) for label in varies}
    if len(pairs) == 1 and not any(pairs.values()):
        if not given:
            remedy = give("Name the pair, as in {} for dollars per euro", "pair", "EURUSD")
            raise table.error("it does not say which rate it holds. " + remedy)
        return dict.fromkeys(pairs, given)
    if table.layout.wide and not any(pairs.values()):
        dates = table.column_name(table.layout.places("date")[0])
        raise table.error(
            "its columns name no pairs. "
            + give("Read one at a time, with {} ", "column", f"date={dates}")
            + give("and {}", "column", *(f"rate={label}" for label in [*pairs][:3]))
        )
    if unknown := [label for label in pairs if not pairs[label]]:
        problem = f"{listing(map(repr, unknown))} name(s) no pair, such as EURUSD. Pass"
        raise table.error(Message(problem, *(_without(table, x) for x in unknown[:_MOST_FLAGS])))
    if given and pairs and given not in pairs.values():
        raise table.error(
            f"it says that it holds {listing(pairs.values())}, and not {given}. If it is wrong, "
            "correct the pair in it or in its name. " + give("Otherwise leave out {}", "pair")
        )
    return pairs


def _against_one_currency(table: Table, varies: dict[str, bool]) -> dict[str, str]:
    """Bare codes are all quoted as one of them is, which --pair or the ECB's layout shows."""
    codes = [label.upper() for label in varies if varies[label]]
    given = table.options.pair or ("" if codes[1:] else _pair_in_names(table))
    if _is_from_the_ecb(table) and "EUR" in (given or "EUR"):
        if given and not given.startswith("EUR"):
            raise table.error("the ECB gives units for one euro. " + give("Leave out {}", "pair"))
        table.say("the ECB's layout, which gives units for one euro")
        return {label: f"EUR{label.upper()}" for label in varies}
    one, other = given[:3], given[3:]
    if (one in codes) != (other in codes):
        return {x: one + x.upper() if other in codes else x.upper() + other for x in varies}
    code, likely = next(iter(codes), "USD"), [*map(str.upper, varies), "USD", "EUR", "CHF"]
    common = next((own for own in likely if own not in codes), "XXX")
    raise table.error(
        f"it does not say what {listing(codes, 4)} are quoted against, or which way up. "
        + give(f"Pass {{}} if {code} holds {code} for one {common}", "pair", common + code)
        + give(f", or {{}} if it holds {common} for one {code}", "pair", code + common)
        + give(f". Put the right currency in place of {common}", "pair")
        + give(". The others are then read likewise", "pair")
    )


def _is_from_the_ecb(table: Table) -> bool:
    """Its header begins with the dollar and the yen, lacks the euro, and ends with a comma."""
    header = dict(table.grid.head).get(table.layout.header_line, [])
    is_alike = header[:3] == ["Date", "USD", "JPY"] and header[-1] == ""
    return "EUR" not in header and (is_alike or "eurofxref" in table.name.lower())


def _pair_in_names(table: Table) -> str:
    """The pair that the file's name, its sheet and its titles agree on."""
    own = table.layout.places("rate", "close", "adjusted", "value")[0]
    rows = (cells for n, cells in table.grid.head if n < table.layout.header_line)
    # A title with a cell for each column may speak of other series.
    titles = (cell_at(row, own) if filled(row)[2:] else " ".join(row) for row in rows)
    pairs = set(map(pair_in, [re.split(r"[/\\]", table.name)[-1], *titles])) - {""}
    return pairs.pop() if len(pairs) == 1 else ""


def _without(table: Table, label: str) -> str:
    """The flag that leaves out a label's rates."""
    if table.layout.wide:
        return give(" {}", "column", f"ignore={label}")
    role = table.first_of("pair", "quote_currency", "base_currency") or ""
    if table.roles >= _SIDES:
        base, _, quote = label.partition("/")
        is_base_known = is_currency(base.upper())
        role, label = ("quote_currency", quote) if is_base_known else ("base_currency", base)
    name = table.column_name(table.layout.places(role)[0])
    return give(" {}", "where", f"{name}!={label}")
