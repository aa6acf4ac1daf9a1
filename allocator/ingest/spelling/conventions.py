"""Inferring a file's date order and decimal mark, or asking for them if they are ambiguous."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from allocator.errors import InvalidInput, give
from allocator.ingest.batches import Options
from allocator.ingest.spelling.dates import DateStyle, Days, Order
from allocator.ingest.spelling.numbers import Decimal, decimal_evidence, matches
from allocator.market.calendars.calendar import Calendar

_UNREAD_CELLS = 500
_ORDERS: dict[Order, str] = {"dmy": "day first", "mdy": "month first"}


def settle_date_order(
    name: str, spellings: Iterable[str], options: Options, calendars: list[Calendar]
) -> tuple[Order, str]:
    """The date order, and a note on why if it matters. Pass `calendars` if dates are sessions."""
    if options.date_order:
        return options.date_order, f"dates {_ORDERS[options.date_order]} as given"
    texts = pa.array(list(spellings), pa.string())
    texts = texts.filter(matches(texts, r"^\D*\d\d?\D+\d\d?\D"))
    if calendars:
        _refuse_year_first(name, texts, options, calendars)
    days = {order: DateStyle.of(options, order).days(texts) for order in _ORDERS}
    valid = {order: ~np.isnat(days[order]) for order in _ORDERS}
    either = valid["dmy"] | valid["mdy"]
    differ = either & (days["dmy"] != days["mdy"])
    if not differ.any():
        return "mdy", ""

    fitting = [order for order in _ORDERS if valid[order][either].all()]
    if not fitting:
        day_first, month_first = (texts.filter(either & ~valid[o])[0] for o in ("mdy", "dmy"))
        raise InvalidInput(
            f"{name} has dates both day first ({day_first}) and month first ({month_first}). "
            "Write them all as YYYY-MM-DD."
        )
    if len(fitting) == 1:
        return fitting[0], f"dates {_ORDERS[fitting[0]]}"
    example = texts.filter(differ)[0].as_py()
    if matches(texts, r"^\d+\.").all():
        return "dmy", "dates day first, as dots imply"
    fitting = [order for order in _ORDERS if _fits_calendar(days[order][either], calendars)]
    if calendars and len(fitting) == 1:
        return fitting[0], f"dates {_ORDERS[fitting[0]]}, which alone fits the trading calendar"
    raise InvalidInput(
        f"{name}: dates such as {example} could be day first or month first. "
        + give("Pass {}.", "date-order", *_ORDERS)
    )


def _refuse_year_first(
    name: str, texts: pa.Array, options: Options, calendars: list[Calendar]
) -> None:
    """24/01/15 would pass for a day in 2015, but only one reading falls on trading days."""
    if not (len(texts) and matches(texts, r"^\d\d\D\d\d\D\d\d$").all()):
        return
    styles = [DateStyle.of(options, order) for order in _ORDERS]
    year_first = styles[0].days(pc.replace_substring_regex(texts, "^", "20", max_replacements=1))
    usual = any(_fits_calendar(style.days(texts), calendars) for style in styles)
    if not usual and _fits_calendar(year_first, calendars):
        raise InvalidInput(
            f"{name}: dates such as {texts[0]} may begin with the year. Write years in full"
            + give(", or pass {} if the year is last.", "date-order")
        )


def _fits_calendar(days: Days, calendars: list[Calendar]) -> bool:
    dates = days.tolist()
    if None in dates:
        return False
    are_sessions = all(any(calendar.is_open(day) for calendar in calendars) for day in dates)
    return are_sessions or all(day.day == 1 for day in dates)


class DecimalSurvey:
    """Finds the decimal mark. One unambiguous cell settles it; parsing refuses any that differ."""

    def __init__(self, given: Decimal | None) -> None:
        self._proven: set[Decimal] = {given} if given else set()
        self._ambiguous: set[str] = set()
        self._conflicts = False

    def add(self, texts: pa.Array) -> None:
        for some in (texts[:50], texts):  # the first few cells nearly always settle it
            if not self._proven:
                self._proven, example = decimal_evidence(some.unique())
                self._ambiguous.update([example] if example else [])

    @property
    def is_ambiguous(self) -> bool:
        return bool(self._ambiguous) and not self._proven

    def add_unread(self, columns: list[pa.Array], are_typed: bool) -> None:
        """Let the other cells decide, if they agree. A workbook's own numbers show nothing."""
        texts = pa.concat_arrays([column.unique()[:_UNREAD_CELLS] for column in columns])
        marks = decimal_evidence(pc.replace_substring_regex(texts, r"(\d) ?[KMB]$", r"\1"))[0]
        marks -= {"point"} if are_typed else set()
        self._proven, self._conflicts = marks if len(marks) == 1 else set(), len(marks) > 1

    def settle(self, name: str, separator: str, kind: str) -> Decimal:
        if self._proven:
            return "point" if "point" in self._proven else "comma"
        for example in sorted(self._ambiguous):
            if "," in example:
                usual = separator == "," and kind in ("positions", "caps")
            else:
                usual = separator != ";"
            if self._conflicts or not usual:
                raise InvalidInput(
                    f"{name}: the mark in numbers such as {example} could be a decimal mark or "
                    "a thousands separator. " + give("Pass {}.", "decimal", "point", "comma")
                )
        return "point"
