"""The date of a whole table, which a title, a footer or a constant column shows."""

import re
from collections.abc import Iterator
from datetime import date, timedelta
from typing import NamedTuple

import pyarrow as pa

from allocator.errors import give, listing
from allocator.ingest.batches import Options
from allocator.ingest.spelling.dates import DateStyle, Order, is_date, is_month
from allocator.ingest.tables.table import Table
from allocator.ingest.tally import HEADER, TITLE, Line

_MONTH = r"(?:de )?[^\W\d]{3,10}\.?"
_DATE = re.compile(
    r"(?<![0-9A-Za-z])(?<!\d[./:-])(?=(\d{1,4}[./-]\d\d?[./-]\d{1,4}|\d{4}年\d\d?月\d\d?日|20\d{6}"
    rf"|\d\d?\w{{0,2}}?[ ./-]*{_MONTH}[ ,/-]*(?:de )?\d\d(?:\d\d)?"
    rf"|{_MONTH}[ /-]*\d\d?\w{{0,2}}[ ,/-]+\d\d(?:\d\d)?"
    rf"|(?:\d{{4}}-?\d\d|{_MONTH} \d{{4}})$)(?!\d))"
)
_CLOCK = r" \d\d?:\d\d(:\d\d)?( [A-Z]{2,4}\b)*"  # it may stand between the day and the year
# What stands before a date, strongest first. These only choose among dates; any date will do.
_CUES = (
    r"\bas[ -](of|at)\b.{0,40}$",
    r"(\b(stand|stichtag|zum|vom|per|am|au|en date du|al|a fecha de|a día|a|em|op|peildatum)"
    r"|^(date|datum|fecha|data)|截至|截止|基準日|日期)[ :：]*$",
    r"\d\d\W+(\w+ )?$",  # another date, so this one ends a period
)
_OTHER_DAYS = (
    r"(?i)incep|launch|auflag|aufleg|aufgelegt|création|lancement|lanzamiento|lançamento|lancio"
    r"|oprichting|opened|eröffnet|introductie|成立|設定"
)
_FOOTER, _BARE = 3, 6  # ranks: cues in a title come first, then cues in a footer, then no cue
_WEEK = timedelta(7)
_LONGEST_FOOTER = 150  # the dates in a longer one are those of its small print


class _Shown(NamedTuple):
    rank: int
    text: str
    place: str
    days: set[date]  # two, if the day or the month may come first

    def is_stale(self, today: date) -> bool:
        """True for an old date that nothing marks as the file's. It may be a fund's first day."""
        return self.rank == _BARE and today - max(self.days) > timedelta(5 * 365)

    def __str__(self) -> str:
        return f"{self.text!r} {self.place}"


def date_undated_rows(table: Table, or_today: bool = True) -> None:
    """With no date column, use the file's as-of line, --as-of, a date that it shows, or today."""
    if "date" in table.roles:
        return
    options = table.options
    shown = _shown(table) or (_in_name(table) if or_today and not options.as_of else [])
    is_one = bool(shown and set.intersection(*(own.days for own in shown)))
    is_given = options.as_of and not options.as_of_is_arrival
    if shown and (not is_given or (is_one and shown[0].rank < _FOOTER - 1)):
        if not is_one and options.as_of_is_arrival:  # nobody is there to ask
            shown.sort(key=lambda own: max(own.days), reverse=True)
        elif not is_one and shown[0].rank == _BARE:
            days = sorted({str(day) for own in shown for day in own.days}, reverse=True)
            remedy = give("Say which is its own, with {}", "as-of", *days[:3])
            raise table.error(f"it shows the dates {listing(map(str, shown))}. " + remedy)
        if not is_one or shown[0].is_stale(options.today):
            remedy = give("if it is not, pass {}", "as-of")
            table.warn(f"it is taken to be as of {shown[0]}; " + remedy)
        table.assume("date", shown[0].text)
        table.say(f"taken to be as of {shown[0].text}, {shown[0].place}")
    elif options.as_of or or_today:
        table.reading.undated, table.reading.dated_today = True, not options.as_of
        table.assume("date", day := str(options.as_of or options.today))
        table.say(f"taken to be as of {day}")


def date_statement(table: Table) -> None:
    """Take the latest past day that a statement shows."""
    options, reading = table.options, table.reading
    column = {text for at in table.layout.places("statement_date") for text in table.sample_of(at)}
    own = [_Shown(0, text, "in its rows", _days(text, options)) for text in sorted(column)]
    own = [one for one in own if one.days]
    shown = own if len(own) == 1 else _shown(table, of_statement=True)
    if all(one.place.startswith("under") for one in shown):  # a column may be of purchases
        shown += _in_name(table)
    days = {day for one in shown for day in one.days if day <= options.today}
    agreed = days.intersection(*(one.days for one in shown))
    day = reading.statement_day = max(agreed or days, default=reading.statement_day)
    is_recent = day and options.today - day < _WEEK
    is_sure = agreed and (len(agreed) == 1 or is_recent) and not shown[0].is_stale(options.today)
    if (shown or own) and not is_sure:
        reading.date_warning = (
            f"{table.name} shows {listing(map(str, shown or own), 3)}, and is taken to be of "
            f"{day or 'today'}. " + give("If it is of another day, pass {}.", "as-of")
        )


def _shown(table: Table, of_statement: bool = False) -> list[_Shown]:
    """The dates of the best rank that the file shows outside its rows, or in all of them."""
    options = table.options
    found = [own for line in table.asides if line.fate != HEADER for own in _in_line(line, table)]
    for column in table.unread_columns():
        is_whole = column.is_constant or (of_statement and not column.has_blanks)
        texts = column.values if is_whole else []
        if texts and all(is_date(text) and not is_month(text) for text in texts):
            # Days within a week of each other may be those of a statement's prices.
            days = [_days(text, options) or {date.min} for text in texts]
            if len(table.sample.lines) > 1 and max(map(max, days)) - min(map(max, days)) < _WEEK:
                found += [_Shown(_BARE, texts[0], f"under {column.name!r}", set().union(*days))]
    found = [own for own in found if own.days and not re.search(_OTHER_DAYS, own.place)]
    past = [own for own in found if own.rank < _BARE or min(own.days) <= options.today]
    found = past or (found if of_statement else [])
    return [own for own in found if own.rank == min(other.rank for other in found)]


def _in_name(table: Table) -> list[_Shown]:
    """The last plain date in the file's name, which is likelier to be its own than today is."""
    name = Line(0, TITLE, [re.split(r"[/\\]", table.name)[-1].replace("_", " ")])
    shown = [own._replace(rank=_BARE, place="in its name") for own in _in_line(name, table)]
    plain = [own for own in shown if len(own.days) == 1 and re.search(r"\d{4}", own.text)]
    return [own for own in plain[-1:] if min(own.days) <= table.options.today]


def _in_line(line: Line, table: Table) -> Iterator[_Shown]:
    text, is_footer = re.sub(_CLOCK, "", line.text), line.number > table.layout.header_line
    if re.search(_OTHER_DAYS, text) or (is_footer and len(text) > _LONGEST_FOOTER):
        return
    end = 0
    for match in _DATE.finditer(text):
        if match.start() < end or not is_date(match[1]):
            continue
        cues = [bool(re.search(cue, text[: match.start()], re.IGNORECASE)) for cue in _CUES]
        cues[1] |= bool(re.match(" ?(現在|時点)", text[match.end(1) :]))
        is_period = re.search(r"(?i)\bperiod\W*$", text[: match.start()])  # of one day
        cues[2] = (cues[2] and end > 0) or bool(is_period and match.end(1) == len(text))
        end = match.end(1)
        rank = cues.index(True) + _FOOTER * is_footer if any(cues) else _BARE
        if cues[0] or not is_month(match[1]):
            yield _Shown(rank, match[1], f"on line {line.number}", _days(match[1], table.options))


def _days(text: str, options: Options) -> set[date]:
    orders: list[Order] = [options.date_order] if options.date_order else ["dmy", "mdy"]
    days = [DateStyle.of(options, order).days(pa.array([text]))[0].item() for order in orders]
    return set(filter(None, days[:1] if re.match(r"\d+\.", text) and days[0] else days))
