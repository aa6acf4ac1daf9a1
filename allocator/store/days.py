"""Daily prices, a row for each security and month, moved in PostgreSQL's binary form for speed."""

import struct
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from allocator.market.days import QUOTE, Chain, Dates, Floats, Quotes, months_of
from allocator.market.months import Month
from allocator.store.session import Session

_EPOCH = np.datetime64("2000-01-01")
_MONTH = np.dtype(
    {
        "names": ["month", "count", "return", "close", "eve", "currency"],
        "formats": [">i4", ">i4", ">f8", ">f8", ">i4", "S3"],
    }
)
_NO_DAY = 2**31 - 1  # how PostgreSQL sends the date 'infinity'
_SMALL, _FLOAT = (np.dtype([("size", ">i4"), ("value", kind)]) for kind in (">i2", ">f8"))
_TYPE_IDS = {_SMALL: 21, _FLOAT: 701}
_AT_ONCE = 200  # securities


def _known(table: str) -> str:
    return (
        f"{table}.added_in <= %(version)s "
        f"AND ({table}.retired_in IS NULL OR {table}.retired_in > %(version)s)"
    )


# An array is sent as a header of 20 bytes, then a size and a value for each element.
_READ = f"""
    SELECT wanted.id, packed.*
    FROM unnest(%(ids)s::integer[], %(firsts)s::date[], %(lasts)s::date[]) wanted (id, first, last),
    LATERAL (
        SELECT
            string_agg(date_send(month) || int4send(cardinality(days)) || float8send(total_return)
                       || float8send(close) || date_send(eve) || convert_to(currency, 'UTF8'), ''),
            string_agg(substr(array_send(days), 21), ''),
            string_agg(substr(array_send(adjusted), 21), ''),
            string_agg(substr(array_send(raw), 21), '') FILTER (WHERE %(raw)s)
        FROM (
            SELECT d.month, d.days, d.adjusted, coalesce(d.currency, '   ') AS currency,
                coalesce(d.raw, array_fill('NaN'::float8, ARRAY[cardinality(d.days)])) AS raw,
                coalesce(r.total_return::float8, 'NaN') AS total_return,
                coalesce(r.eve, 'infinity') AS eve,
                coalesce((SELECT adjusted_close::float8 FROM prices p WHERE %(raw)s
                          AND p.security_id = wanted.id AND p.day = r.day AND {_known("p")}),
                         'NaN') AS close
            FROM daily_prices d
            JOIN (SELECT month, day, total_return, status, lag(day) OVER (ORDER BY month) AS eve
                  FROM returns r WHERE security_id = wanted.id AND {_known("r")}
                      AND month BETWEEN (wanted.first - interval '1 month')::date AND wanted.last
            ) r USING (month)
            WHERE d.security_id = wanted.id AND d.month BETWEEN wanted.first AND wanted.last
                AND {_known("d")} AND (%(raw)s OR r.status IN ('ok', 'accepted'))
            ORDER BY d.month
        ) months
    ) packed"""


class _Packed(NamedTuple):
    months: np.ndarray
    days: Dates
    prices: Floats
    raw: Floats | None


def read_quotes(
    session: Session, spans: Mapping[int, tuple[Month, Month]], version: int
) -> Iterator[tuple[int, Quotes]]:
    """Every stored day, each month on the scale of its newest imported close."""
    for security, (months, days, prices, raw) in _read(session, spans, version, whole=True):
        counts = months["count"].astype(int)
        scales = np.nan_to_num(months["close"] / prices[counts.cumsum() - 1], nan=1.0)
        quotes = np.empty(len(days), QUOTE)
        quotes["day"], quotes["value"], quotes["raw"] = days, prices * scales.repeat(counts), raw
        quotes["currency"] = np.char.strip(months["currency"]).repeat(counts)
        yield security, quotes


def read_chains(
    session: Session, securities: Iterable[int], first: Month, last: Month, version: int
) -> Iterator[tuple[int, Chain]]:
    """The days of the months that are believed."""
    spans = dict.fromkeys(securities, (first, last))
    for security, (months, days, prices, _) in _read(session, spans, version, whole=False):
        eves = np.where(months["eve"] == _NO_DAY, np.datetime64("NaT", "D"), _dates(months["eve"]))
        yield security, Chain.of(days, prices, 1 + months["return"], eves)


def _read(
    session: Session, spans: Mapping[int, tuple[Month, Month]], version: int, whole: bool
) -> Iterator[tuple[int, _Packed]]:
    securities = list(spans)
    for start in range(0, len(securities), _AT_ONCE):
        ids = securities[start : start + _AT_ONCE]
        firsts, lasts = ([spans[security][end].first_day for security in ids] for end in (0, 1))
        asked = {"ids": ids, "firsts": firsts, "lasts": lasts, "version": version, "raw": whole}
        with session.transaction(), session.driver.cursor(binary=True) as cursor:
            rows = cursor.execute(_READ, asked, prepare=False).fetchall()
        for security, header, numbers, prices, raw in rows:
            if header:
                months = np.frombuffer(header, _MONTH)
                days = _dates(months["month"]).repeat(months["count"])
                days += np.frombuffer(numbers, _SMALL)["value"] - 1
                yield (
                    security,
                    _Packed(months, days, _floats(prices), _floats(raw) if raw else None),
                )


def add_days(session: Session, months: list[tuple[int, Month, Quotes]], version: int) -> None:
    """All the days are packed at once, and each row takes its slices."""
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
            raw = (closes(*rows), currency_of(own) or None) if has_closes else (None, None)
            copy.write_row((security, month.first_day, days(*rows), prices(*rows), *raw, version))


def currency_of(quotes: Quotes) -> bytes:
    """A month has one unit, which is its newest."""
    return next(filter(None, quotes["currency"][::-1].tolist()), b"")


def _arrays(values: np.ndarray, element: np.dtype) -> Callable[[int, int], bytes]:
    """Gives any run of the values as a PostgreSQL array."""
    body, size, kind = np.empty(len(values), element), element.itemsize, _TYPE_IDS[element]
    body["size"], body["value"] = size - 4, values
    packed = body.tobytes()
    return lambda start, end: (
        struct.pack(">5i", 1, 0, kind, end - start, 1) + packed[start * size : end * size]
    )


def _dates(numbers: np.ndarray) -> Dates:
    return np.asarray(_EPOCH + numbers.astype("m8[D]"))


def _floats(packed: bytes) -> Floats:
    return np.frombuffer(packed, _FLOAT)["value"].astype(float)
