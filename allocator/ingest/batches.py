"""The options that reading a file takes, and the batches that it gives."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from enum import Enum
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from allocator.ingest.tally import Tally
from allocator.market.calendars.calendar import Calendar, trading_calendar
from allocator.market.calendars.months import Month
from allocator.market.calendars.venues import Venues

if TYPE_CHECKING:
    import pandas as pd

_ALL_CLOSED = 18  # the local hour by which every exchange has closed
_ACTIONS = "split", "dividend", "dividend_unit"


class Shape(Enum):
    """The columns of a batch. Every frame also has `line`, the row's place in its file.

    Text columns hold "" where there is nothing, numbers NaN, and dates (datetime64[s]) NaT.
    Symbols are canonical. A row has a `symbol`, a `permno` (as text) or both.
    `currency` is the unit of the unadjusted price, such as GBP or GBX, or else of the price.
    `split` is the ratio of new shares to old, and `dividend` the cash for one share, on their
    ex-dates. `dividend_unit` is empty unless the dividend states a unit of its own.
    """

    PRICES = ("symbol", "permno", "date", "price", "raw_close", "currency", *_ACTIONS)
    RETURNS = ("symbol", "permno", "date", "total_return", "raw_close", "currency", *_ACTIONS)
    ACTIONS = ("symbol", "permno", "date", "split", "dividend", "currency")
    DELISTINGS = ("symbol", "permno", "date", "delisting_return", "reason")
    MEMBER_SPELLS = ("symbol", "permno", "start", "end")  # `end` is the first day out
    MEMBER_CHANGES = ("symbol", "permno", "date", "joins")
    MEMBER_LISTS = ("symbol", "permno", "date", "since")  # the whole index on each date
    RENAMES = ("old", "new", "date")  # `date` is the first day under the new symbol
    LISTINGS = ("symbol", "permno", "company", "start", "end")  # who had a ticker, and when
    SECTORS = ("symbol", "permno", "date", "sector")  # a row with no date holds for all time
    ATTRIBUTES = ("symbol", "permno", "date", "attribute", "value")  # `value` is text
    CAPS = ("symbol", "permno", "date", "cap", "is_weight", "currency")
    FACTORS = ("name", "date", "factor_return")
    BENCHMARKS = ("name", "date", "level", "currency")
    RATES = ("pair", "date", "rate")  # EURUSD is dollars for one euro
    # `value` is the file's own, never in hundredths. `nature`: bond, contract or "".
    POSITIONS = ("symbol", "quantity", "price", "currency", "value", "nature", "account")
    QUOTES = ("symbol", "date", "price", "currency")  # no date where the file has none


@dataclass(frozen=True, kw_only=True)
class Options:
    """How to read files, from the user's flags. What is None is inferred, or asked for."""

    today: date
    calendar: str = ""  # --calendar; without it, each security is on its own exchange
    symbol: str | None = None  # --symbol
    date_order: Literal["dmy", "mdy"] | None = None  # --date-order
    units: Literal["percent", "fraction"] | None = None  # --units
    decimal: Literal["point", "comma"] | None = None  # --decimal
    frequency: Literal["daily", "monthly"] | None = None  # --frequency
    encoding: str | None = None  # --encoding
    sheet: str | None = None  # --sheet
    as_of: date | None = None  # --as-of, for a file that carries no date
    currency: str | None = None  # --currency, the unit of prices or caps that state none
    column: Sequence[str] | None = None  # each --column, as ROLE=NAME
    adjusted: bool = False  # --adjusted
    where: Sequence[str] | None = None  # each --where, as COLUMN=VALUE or COLUMN!=VALUE
    header_row: int | None = None  # --header-row, from 1
    pair: str | None = None  # --pair, such as EURUSD
    account: str = ""  # the number of the one account whose positions are wanted
    # These are not flags, and do not affect whether a file counts as imported before.
    venues: Venues = field(default_factory=Venues)
    now: datetime | None = None
    as_of_is_arrival: bool = False  # in a feed's folder; any date that the file shows comes first

    def calendar_of(self, symbol: str = "") -> Calendar:
        return trading_calendar(self.calendar) if self.calendar else self.venues.calendar(symbol)

    def today_at(self, calendar: Calendar) -> date:
        return calendar.date_at(self.now) if self.now else self.today

    def is_during_last_session(self, calendar: Calendar, day: date) -> bool:
        """True if `day` is today and its month's last session, and trading may not have ended."""
        if not self.now or self.now.astimezone(calendar.zone).hour >= _ALL_CLOSED:
            return False
        return day == self.today_at(calendar) == calendar.last_session(Month.of(day))


@dataclass(frozen=True)
class Batch:
    shape: Shape
    source: str  # the file, as an error message should name it
    frame: "pd.DataFrame"
    # Each row stands for its whole month, and is dated on the month's last trading day.
    monthly_bars: bool = False
    adjusted: bool = True  # False for prices that may still have splits in them

    def records(self) -> list[dict[str, Any]]:
        """The rows, with Python's dates, and None for what is missing."""
        dated = self.frame.select_dtypes("datetime")
        frame = self.frame.assign(**{str(name): days.dt.date for name, days in dated.items()})
        rows = frame.astype(object).where(self.frame.notna(), None).to_numpy().tolist()
        return [dict(zip(map(str, frame), row, strict=True)) for row in rows]


@dataclass
class Reading:
    """Checked batches, read lazily. The other fields are complete once the batches are used up."""

    batches: Iterator[Batch]
    understood: list[str] = field(default_factory=list)  # notes on how each file was read
    warnings: list[str] = field(default_factory=list)
    tallies: list[Tally] = field(default_factory=list)  # one for each file or sheet
    dated_today: bool = False  # rows with no date were given `Options.today`
    undated: bool = False  # rows with no date were given `Options.as_of` or `Options.today`
    contents: dict[Path, str] = field(default_factory=dict)  # a digest of what each file says
    statement_day: date | None = None  # the date on a broker's statement, if any
    date_warning: str = ""  # if that date is ambiguous
    # Flags that fit nothing in an account's file. They may be meant for its other file.
    unused_flags: set[str] = field(default_factory=set)
    statement_account: str = ""  # its number as the file shows it, if one account was read
    # The cash of the accounts read, by currency ("" if it states none). Empty unless it is clear.
    statement_balances: dict[str, float] = field(default_factory=dict)
