"""Which account each line of a statement belongs to, and the cash that it shows."""

import re
from bisect import bisect
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from allocator.errors import give, listing
from allocator.ingest.spelling.dates import is_date
from allocator.ingest.spelling.numbers import parse_numbers
from allocator.ingest.tables.cells import Cells
from allocator.ingest.tables.columns import is_in_percent, is_named, scale_of, unit_in
from allocator.ingest.tables.currency import unit_in_heading, unit_of
from allocator.ingest.tables.shapes import cell_at, filled, type_of
from allocator.ingest.tables.table import Table
from allocator.ingest.tally import CASH, HEADER, NOTE, REPEAT, TITLE, TOTAL, Line
from allocator.market.prices.currencies import currency_of, is_currency, unit_named

_MASK = r"(?:\.{2,}|…|[Xx*•]{2,}|(?i:ending ?(?:in)?))"
_LONG_CODE = r"(?=(.*\d){4})(?!\d+000$)\w[\w*-]{6,}"
_CODE = r"(?<![\w.,/-])(?=(?:[A-Z-]*\d){5})[\dA-Z-]+(?![.,/]?\w)"  # not an amount or a date
_NUMBER = re.compile(rf"{_MASK}[ -]?\d{{3,}}|{_CODE}")
_CASH_TOTAL = r"(?i)(total )?cash( balance| total)?( \(\w+\))?:?"


def is_same_account(one: str, other: str) -> bool:
    """Case, spaces and dashes do not count, and a masked number matches by its end."""
    first, second = (re.sub(r"[\s#-]", "", number.upper()) for number in (one, other))
    ends = [re.split(_MASK, number)[-1] for number in (first, second)]
    pairs = (first, ends[0], ends[1]), (second, ends[1], ends[0])
    return first == second or any(own != end and end and to.endswith(end) for own, end, to in pairs)


class Accounts:
    """A column names each row's account. Without one, the nearest number above the row does."""

    def __init__(self, table: Table, cells: Cells | None) -> None:
        self._table, self._wanted = table, table.options.account
        rows = cells.lines.tolist() if cells else []
        self._cash = [line for line in table.asides if line.fate == CASH]
        self._starts = self._in_column(cells) if cells else {}
        self._is_by_column = bool(self._starts)
        self._starts = self._starts or self._in_titles(rows)
        self._lines = sorted(self._starts)
        lines = sorted(rows + [line.number for line in self._cash]) or self._lines[:1]
        self._shown = list(dict.fromkeys(map(self.of, lines)))
        self._read = self._chosen()
        table.reading.statement_account = "" if self._read[1:] else "".join(self._read)

    def of(self, line: int) -> str:
        place = bisect(self._lines, line)
        return self._starts[self._lines[place - 1]] if place else ""

    def rows(self, cells: Cells) -> Cells:
        """The rows to read, each with its account."""
        names = list(map(self.of, cells.lines.tolist()))
        parts = self._table.grid.parts
        if self._read[1:]:
            self._table.warn(f"the accounts {self._listed()} were added up; " + self._remedy())
        elif parts and not self._shown[1:] and not (self._is_by_column and self._read[0]):
            remedy = "if they are separate accounts, choose one, as with {}"
            self._table.warn(
                f"the {len(parts)} tables of positions on lines {listing(map(str, parts))} were "
                "added up; " + give(remedy, "header-row", str(parts[-1]))
            )
        cells = cells.having("account", pa.array(names, pa.string()))
        return self._table.leave_out(cells, ~np.isin(names, self._read), "of other accounts")

    def note_cash(self, rows: list[Line], held: float = 0.0) -> None:
        """Note the cash by currency, if each account read has one line for each of its own.

        `held` is the sum of the positions' values, or NaN if they cannot be added up.
        """
        lines = self._cash + rows
        titles = [line for line in self._table.asides if line.fate in (TITLE, NOTE)]
        totals = [x for x in titles if re.fullmatch(_CASH_TOTAL, "".join(filled(x.cells)[:-1]))]
        found: dict[tuple[str, str], list[float]] = defaultdict(list)
        for line in lines or ([] if self._shown[1:] else totals):
            if (account := self.of(line.number)) in self._read or line in totals:
                unit, amount = _balance(self._table, line)
                found[account, unit].append(float(amount))
        balances: dict[str, float] = defaultdict(float)
        for (_, unit), amounts in found.items():
            balances[unit] += sum(amounts) if np.count_nonzero(amounts) < 2 else np.nan
        is_whole = len({account for account, _ in found}) == len(self._read)
        is_mixed = "" in balances and len(balances) > 1
        # Cash that names no account, below the last of several, may be that of them all.
        is_unnamed = self._is_by_column and any(x.number not in self._starts for x in lines)
        is_shared = is_unnamed and {self.of(x.number) for x in lines} != {*self._shown}
        is_clear = (
            is_whole and not (is_mixed or is_shared) and np.isfinite([*balances.values()]).all()
        )
        if is_clear and self._is_all(sum(balances.values()), held, lines):
            self._table.reading.statement_balances = dict(balances)

    def _is_all(self, cash: float, held: float, lines: list[Line]) -> bool:
        """False if another amount, such as a loan's, or the total shows that there is more."""

        def amounts(fate: str, after: int) -> list[float]:
            own = (x for x in self._table.asides if x.fate == fate and x.number > after)
            places = self._table.layout.places("position_value")
            texts = [
                cell_at(x.cells, n) for x in own if self.of(x.number) in self._read for n in places
            ]
            found = parse_numbers(pa.array(texts, pa.string()), self._table.decimal)[0]
            return [amount for amount in found.tolist() if abs(amount) > 0]

        def is_total(expected: float) -> bool:
            return any(abs(total - expected) <= 1 + abs(expected) / 1000 for total in totals)

        totals = amounts(TOTAL, max((line.number for line in lines), default=0))
        if not lines or is_total(held + cash):
            return True
        is_checked = totals and np.isfinite(held) and not self._shown[1:]
        return not (amounts(NOTE, 0) or (is_checked and not (is_total(held) or is_total(cash))))

    def _chosen(self) -> list[str]:
        wanted, shown = self._wanted, self._shown
        if not wanted or not (shown[1:] or re.search(r"\d{3}", "".join(shown))):
            return shown
        if "" in shown:
            problem = f"it shows the accounts {self._listed()}, and rows that are under none; "
            raise self._table.error(problem + self._remedy())
        if len(own := [name for name in shown if is_same_account(name, wanted)]) != 1:
            raise self._table.error(
                f"it is of {self._listed()}, and {'several match' if own else 'not of'} the "
                f"account {wanted}. Give that account's statement, or correct its number"
            )
        return own

    def _listed(self) -> str:
        return listing(filter(None, self._shown), 5)

    def _remedy(self) -> str:
        table, clause = self._table, "to read one, pass {}"
        if self._is_by_column:
            name = table.column_name(table.layout.places("account")[0])
            return give(clause, "where", f"{name}={next(filter(None, self._shown))}")
        if table.grid.parts:
            return give(clause, "header-row", *map(str, table.grid.parts[:3]))
        return "export the one that you trade"

    def _in_column(self, cells: Cells) -> dict[int, str]:
        """A line with an empty cell, such as a lot's, belongs to the account above it."""
        places = self._table.layout.places("account")
        named = dict(zip(cells.lines.tolist(), cells["account"].to_pylist(), strict=True))
        named = {line: name for line, name in named.items() if type_of(name)}
        cash = {x.number: x.cells[n] for x in self._cash for n in places if type_of(x.cells[n])}
        is_telling = len({*named.values()}) > 1 or re.search(r"\d{3}", "".join(named.values()))
        return named | cash if is_telling else {}

    def _in_titles(self, rows: list[int]) -> dict[int, str]:
        """Numbers with no header or row between them are of one account, as is its cash's."""
        table = self._table
        breaks = sorted(rows + [x.number for x in table.asides if x.fate in (HEADER, REPEAT, CASH)])
        groups: dict[int, list[tuple[int, str]]] = defaultdict(list)
        for line in sorted(x for x in table.asides if x.fate in (TITLE, NOTE)):
            place = bisect(breaks, line.number)
            for number in _numbers_in(line, is_footer=place == len(breaks)):
                groups[place].append((line.number, number))
        starts = {
            own[0][0]: next((x for _, x in own if is_same_account(x, self._wanted)), own[0][1])
            for own in groups.values()
        }
        return {0: min(starts.values())} if len({*starts.values()}) == 1 else starts


def find_account_column(table: Table) -> None:
    """Account numbers are called so, or are long codes of one length that securities share."""
    symbols, ranks = table.sample_of(table.layout.places("symbol")[0]), {}
    for column in table.unread_columns() if "account" not in table.roles else ():
        values = [value for value in column.values if type_of(value) not in ("", "date")]
        pairs = set(zip(table.sample_of(column.place), symbols, strict=True))
        are_shared = len([pair for pair in pairs if pair[0] in values]) > len(values) > 1
        are_codes = all(re.fullmatch(_LONG_CODE, x) and len(x) == len(values[0]) for x in values)
        # A lone digit or letter tells the type of an account, such as cash or margin.
        is_called_so = is_named(column.name, "account_name") and all(x[1:] for x in values)
        if values and (is_called_so or (are_codes and are_shared)):
            ranks[column.place] = is_called_so, all(re.search(r"\d{3}", x) for x in values)
    if ranks:
        table.assume("account", max(ranks, key=ranks.__getitem__))


def _numbers_in(line: Line, is_footer: bool) -> Iterator[str]:
    """A number is an account's if it is masked or called so, or is a long code in a heading."""
    for match in _NUMBER.finditer(line.text):
        number, words = match[0], re.findall(r"[^\W\d]+", line.text[: match.start()])
        is_called_so = any(is_named("".join(words[-n:]), "account_name") for n in (1, 2, 3))
        is_heading = len(filled(line.cells)) == 1 and re.fullmatch(r"[\d-]{7,12}[A-Z]*", number)
        is_code = is_heading or re.fullmatch(r"[A-Z]\d{7,9}", number)
        is_plain = is_code and not is_footer and not is_date(number)
        if is_called_so or is_plain or (re.match(_MASK, number) and not is_footer):
            yield number


def _balance(table: Table, line: Line) -> tuple[str, float]:
    """A line's currency, if it states one, and its cash; NaN if that is not plain."""
    if line.fate != CASH:
        *_, text = filled(line.cells)
        unit = unit_of(text) or unit_named(unit_in(line.text))
        return unit, parse_numbers(pa.array([text]), table.decimal)[0][0]
    price_role = table.first_of("unadjusted", "close", "quote") or "close"
    symbol, held, text, quantity, each = (
        "".join(cell_at(line.cells, n) for n in table.layout.places(role))
        for role in ("symbol", "currency", "position_value", "quantity", price_role)
    )
    heading, held = table.heading("position_value"), unit_of(held)
    value, count, price = parse_numbers(pa.array([text, quantity, each]), table.decimal)[0]
    value = count if price == 1 and not heading else value
    if is_currency(symbol) and np.isfinite(count):
        return symbol, count
    held = symbol if is_currency(symbol) else held
    unit = unit_of(text) or unit_in_heading(table, "position_value") or held
    is_other = is_in_percent(heading) or re.search("(?i)pending", line.text)
    is_converted = unit != currency_of(held or unit)
    return unit, np.nan if is_other or is_converted else value * scale_of(heading)
