"""Daily prices, a row for each security and month, moved in PostgreSQL's binary form for speed."""

import struct
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from allocator.market.calendars.months import Month
from allocator.market.prices.days import QUOTE, Chain, Closes, Dates, Floats, Quotes, months_of
from allocator.store.market.conditions import IS_USABLE, KNOWN
from allocator.store.postgres.session import Session

_EPOCH = np.datetime64("2000-01-01")  # day 0 of PostgreSQL's binary dates
_MONTH = np.dtype([("month", ">i4"), ("count", ">i4"), ("currency", "S3")])
_RETURN = np.dtype([("day", ">i4"), ("value", ">f8"), ("usable", "?"), ("resumption", ">f8")])
_PRICE = np.dtype([("day", ">i4"), ("value", ">f8")])
_SMALL, _FLOAT = (np.dtype([("size", ">i4"), ("value", kind)]) for kind in (">i2", ">f8"))
_TYPE_IDS = {_SMALL: 21, _FLOAT: 701}
_BATCH_SIZE = 200  # securities
_OWN = f"security_id = wanted.id AND {KNOWN}".replace(":version", "%(version)s")  # for psycopg
# For a month `r` that follows no close: its last price over the last price before the gap.
_RESUMPTION = f"""
    SELECT (SELECT adjusted_close FROM prices WHERE {_OWN} AND day = r.day)
        / (SELECT adjusted_close FROM prices WHERE {_OWN} AND day = old.day)
    FROM (SELECT * FROM returns WHERE {_OWN} AND month < r.month ORDER BY month DESC LIMIT 1) old
    WHERE {IS_USABLE} AND NOT (is_close AND month + interval '1 month' = r.month)"""
# Each table is packed apart and joined in memory: the planner's join is quadratic in the months.
# An array is sent as a header of 20 bytes, then a size and a value for each element.
_READ = f"""
    SELECT wanted.id, days.*,
        (SELECT string_agg(
            date_send(day) || float8send(coalesce(total_return, 'NaN'::float8))
            || boolsend({IS_USABLE})
            || float8send(coalesce(CASE WHEN total_return IS NULL THEN ({_RESUMPTION}) END, 'NaN')),
            '' ORDER BY month)
         FROM returns r WHERE {_OWN} AND month <= wanted.last AND month >= coalesce(
            (SELECT max(month) FROM returns WHERE {_OWN} AND month < wanted.first), wanted.first)),
        (SELECT string_agg(date_send(day) || float8send(adjusted_close), '' ORDER BY day)
         FROM prices WHERE %(whole)s AND {_OWN} AND day BETWEEN wanted.first AND wanted.last + 31)
    FROM unnest(%(ids)s::integer[], %(firsts)s::date[], %(lasts)s::date[]) wanted (id, first, last),
    LATERAL (
        SELECT
            string_agg(date_send(month) || int4send(cardinality(days))
                       || convert_to(coalesce(currency, '   '), 'UTF8'), ''),
            string_agg(substr(array_send(days), 21), ''),
            string_agg(substr(array_send(adjusted), 21), ''),
            string_agg(substr(array_send(
                coalesce(raw, array_fill('NaN'::float8, ARRAY[cardinality(days)]))), 21), '')
                FILTER (WHERE %(whole)s)
        FROM (SELECT * FROM daily_prices
              WHERE {_OWN} AND month BETWEEN wanted.first AND wanted.last ORDER BY month) months
    ) days"""


class _Packed(NamedTuple):
    """One security's rows, as `_READ` sends them."""

    months: bytes
    numbers: bytes
    prices: bytes
    raw: bytes
    returns: bytes
    edges: bytes

    def unpacked(self) -> tuple[np.ndarray, Dates, np.ndarray, np.ndarray]:
        """The months, their days, the monthly returns, and each month's row among those."""
        months, returns = np.frombuffer(self.months, _MONTH), np.frombuffer(self.returns, _RETURN)
        days = unpacked_dates(months["month"]).repeat(months["count"])
        days += np.frombuffer(self.numbers, _SMALL)["value"] - 1
        return months, days, returns, np.searchsorted(returns["day"], months["month"])


def read_quotes(
    session: Session, spans: Mapping[int, tuple[Month, Month]], version: int
) -> Iterator[tuple[int, Quotes]]:
    """Every stored day, each month on the scale of its newest imported close."""
    for security, packed in _read(session, spans, version, whole=True):
        months, days, returns, rows = packed.unpacked()
        edges = dict(np.frombuffer(packed.edges, _PRICE).tolist())
        closes = np.array([edges.get(day, np.nan) for day in returns["day"][rows].tolist()])
        prices, counts = _floats(packed.prices), months["count"].astype(int)
        scales = np.nan_to_num(closes / prices[counts.cumsum() - 1], nan=1.0)
        quotes = np.empty(len(days), QUOTE)
        quotes["day"], quotes["value"] = days, prices * scales.repeat(counts)
        quotes["raw"] = _floats(packed.raw)
        quotes["currency"] = np.char.strip(months["currency"]).repeat(counts)
        yield security, quotes


def read_chains(
    session: Session, securities: Iterable[int], first: Month, last: Month, version: int
) -> Iterator[tuple[int, Chain]]:
    """Each security's daily prices, in the months whose return is usable."""
    spans = dict.fromkeys(securities, (first, last))
    for security, packed in _read(session, spans, version, whole=False):
        months, days, returns, rows = packed.unpacked()
        usable = returns["usable"][rows]
        kept, rows = usable.repeat(months["count"]), rows[usable]
        eves = np.append(np.datetime64("NaT", "D"), unpacked_dates(returns["day"]))[rows]
        if len(rows):
            prices = _floats(packed.prices)[kept]
            yield security, Chain.of(days[kept], prices, 1 + returns["value"][rows], eves)


def read_unbroken_chains(
    session: Session, securities: Iterable[int], first: Month, last: Month, version: int
) -> Iterator[tuple[int, Chain]]:
    """Each security's prices as `Chain.unbroken` joins them, even if it has only month ends."""
    spans = dict.fromkeys(securities, (first, last))
    for security, packed in _read(session, spans, version, whole=False, needed="returns"):
        months, days, returns, rows = packed.unpacked()
        kept = returns["usable"][rows].repeat(months["count"])
        fields = (returns[name] for name in ("value", "usable", "resumption"))
        closes = Closes(unpacked_dates(returns["day"]), *fields)
        yield security, Chain.unbroken(days[kept], _floats(packed.prices)[kept], closes)


def _read(
    session: Session,
    spans: Mapping[int, tuple[Month, Month]],
    version: int,
    whole: bool,
    needed: str = "months",
) -> Iterator[tuple[int, _Packed]]:
    """The securities that have any rows in the `needed` field."""
    securities = list(spans)
    for start in range(0, len(securities), _BATCH_SIZE):
        ids = securities[start : start + _BATCH_SIZE]
        firsts, lasts = ([spans[security][end].first_day for security in ids] for end in (0, 1))
        asked = {"ids": ids, "firsts": firsts, "lasts": lasts, "version": version, "whole": whole}
        with session.transaction(), session.driver.cursor(binary=True) as cursor:
            rows = cursor.execute(_READ, asked, prepare=False).fetchall()
        for security, *parts in rows:
            if getattr(packed := _Packed(*(part or b"" for part in parts)), needed):
                yield security, packed


def add_days(session: Session, months: list[tuple[int, Month, Quotes]], version: int) -> None:
    """Insert a row for each security and month. All days are packed at once, for speed."""
    quotes = np.frombuffer(b"".join([own.tobytes() for *_, own in months]), QUOTE)
    numbers = (quotes["day"] - months_of(quotes["day"])).astype(np.int64) + 1
    days, prices = _arrays(numbers, _SMALL), _arrays(quotes["value"], _FLOAT)
    closes, quoted = _arrays(quotes["raw"], _FLOAT), np.cumsum(~np.isnan(quotes["raw"])).tolist()
    statement = """COPY daily_prices (security_id, month, days, adjusted, raw, currency, added_in)
                   FROM STDIN (FORMAT binary)"""
    with session.driver.cursor() as cursor, cursor.copy(statement) as copy:
        copy.set_types(["integer", "date", "bytea", "bytea", "bytea", "bytea", "integer"])
        end = 0
        for security, month, own in months:
            rows = start, end = end, end + len(own)
            has_closes = quoted[end - 1] > (quoted[start - 1] if start else 0)
            raw = (closes(*rows), unit_of(own) or None) if has_closes else (None, None)
            copy.write_row((security, month.first_day, days(*rows), prices(*rows), *raw, version))


def unit_of(quotes: Quotes) -> bytes:
    """The unit of the newest quote that has any; empty if none has."""
    units = quotes["currency"]
    return bytes(units[units != b""][-1:].tobytes())


def _arrays(values: np.ndarray, element: np.dtype) -> Callable[[int, int], bytes]:
    """A function that gives a slice of the values as a binary PostgreSQL array."""
    body, size, kind = np.empty(len(values), element), element.itemsize, _TYPE_IDS[element]
    body["size"], body["value"] = size - 4, values
    packed = body.tobytes()
    return lambda start, end: (
        struct.pack(">5i", 1, 0, kind, end - start, 1) + packed[start * size : end * size]
    )


def unpacked_dates(numbers: np.ndarray) -> Dates:
    return np.asarray(_EPOCH + numbers.astype("m8[D]"))


def _floats(packed: bytes) -> Floats:
    return np.frombuffer(packed, _FLOAT)["value"].astype(float)
