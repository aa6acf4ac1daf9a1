"""Remedies in a backtest's own terms: its arguments, in place of commands and flags."""

from collections.abc import Iterator
from contextlib import contextmanager

from allocator.errors import InvalidInput, Remedy, reworded

_DATES = "Give dates by symbols: daily or monthly rows, with plain dates and no time of day"
# What to give, for each argument that is a table.
FORMS = {
    "prices": _DATES,
    "benchmark": _DATES,
    "rates": "Give daily rows, and a column for each pair, such as EURUSD",
    "members": "Give the columns symbol, start and end (the first day out)",
    "delistings": "Give the columns symbol, date and delisting_return, as a fraction",
    "caps": "Give the columns symbol, date and market_cap",
    "factors": "Give monthly returns as fractions, in columns such as MKT-RF, SMB, HML and RF",
}
# For each kind of data, what to call it and the argument that takes it.
_ARGUMENTS = {
    "prices": ("the missing prices", "prices"),
    "constituents": ("the index's history", "members"),
    "benchmarks": ("their levels", "benchmark"),
    "rates": ("exchange rates", "rates"),
    "delistings": ("any delistings", "delistings"),
}
_SENTENCES = {
    "accept": "See the result's `suspects`, and pass `accept=` if the return is true",
    "date-order": "Write any dates as YYYY-MM-DD",
    "exclude": "Add any that are halted to the constraint exclude",
    "header-row": "",
    "pair": "A lone currency names no pair: name the column as EURUSD for dollars for one euro",
    "set": "Pass it as a keyword of its own",
    "set-currency": "If a currency is wrong, give the right one in `currencies=`",
    "symbols": "If the ticker changed, give its whole history under one symbol",
    "where": "Drop any rows that do not belong",
    "window_years": "Or lower window_years or min_history_months",
}


def in_python(message: str, reading: str = "") -> str:
    """`reading` is the argument at fault, if the message is about how a table was read."""

    def word(remedy: Remedy) -> str:
        if (subject := remedy.option or remedy.kind) in _SENTENCES:
            return _SENTENCES[subject]
        if reading or remedy.option:
            return FORMS.get(reading, "")
        data, argument = _ARGUMENTS.get(remedy.kind, (f"the {remedy.kind}", remedy.kind))
        return f"Supply {data} as an argument, `{argument}=`"

    return reworded(message, word)


@contextmanager
def errors_in_python(reading: str = "") -> Iterator[None]:
    try:
        yield
    except InvalidInput as error:
        raise InvalidInput(in_python(str(error), reading)) from None
