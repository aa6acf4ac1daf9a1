import csv
import gzip
import io
from datetime import date

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from allocator.errors import InvalidInput
from tests.ingest.formats.test_containers import PACKED
from tests.ingest.kinds.test_prices import LAYOUTS
from tests.ingest.kinds.test_reference import FUND
from tests.ingest.kinds.test_returns import CRSP, FACTORS

SEEDED = settings(
    derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
DAYS = [date(2023, 12, 29), date(2024, 1, 2), date(2024, 1, 3), date(2024, 2, 5)]
SYMBOLS = ["NA", "NULL", "TRUE", "0005", "BRK.B", "LOW", "PAGE"]
DATE_FORMATS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%Y%m%d", "%d%b%Y", "%B %d, %Y", "%d.%m.%Y %T"]
MARKS = [("", "."), (",", "."), ("'", "."), ("", ","), (".", ","), ("\xa0", ",")]


def one_of(*choices):
    return st.sampled_from(choices)


@st.composite
def respellings(draw):
    """Prices in cents by symbol and day, and a file that holds them."""
    symbols = draw(st.lists(st.sampled_from(SYMBOLS), min_size=1, max_size=4, unique=True))
    cents = {(s, day): draw(st.integers(100, 10**8)) for s in symbols for day in DAYS}
    date_format, (group, mark) = draw(one_of(*DATE_FORMATS)), draw(one_of(*MARKS))
    money, case = draw(one_of("{}", "${}", "{} €", " {} ")), draw(one_of(str, str.lower, str.upper))
    dot = draw(one_of(".", "-", "/"))

    def price(symbol, day):
        whole, part = divmod(cents[symbol, day], 100)
        return money.format(f"{whole:,}".replace(",", group) + f"{mark}{part:02}")

    if draw(st.booleans()):
        header = ["Date", *(s.replace(".", dot) for s in symbols)]
        rows = [[day.strftime(date_format), *(price(s, day) for s in symbols)] for day in DAYS]
    else:
        header = ["Date", "Ticker", "Adj Close"]
        rows = [[d.strftime(date_format), s.replace(".", dot), price(s, d)] for s, d in cents]
        order = draw(st.permutations(range(3)))
        header, *rows = ([row[n] for n in order] for row in [header, *rows])
    rows = draw(st.permutations(rows + [[]] * draw(st.integers(0, 2))))
    title = draw(one_of([], [["Prices, in full"], []], [["Exported", "2024-03-15"]]))
    footer = draw(one_of([], [[], ["Source: our own records"]], [["12 rows"]]))
    table = [*title, header, *rows, *footer]
    if draw(st.booleans()):
        table = [row + [""] * (len(header) - len(row)) for row in table]

    text = io.StringIO()
    csv.writer(
        text,
        delimiter=draw(one_of(*",;\t|")),
        lineterminator=draw(one_of("\n", "\r\n", "\r")),
        quoting=draw(one_of(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)),
    ).writerows([case(cell) for cell in row] for row in table)
    data = text.getvalue().encode(draw(one_of("utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252")))
    return cents, draw(one_of(bytes, gzip.compress))(data)


@settings(SEEDED, max_examples=250)
@given(respellings())
def test_any_respelling_reads_back_equal(load, respelling):
    cents, data = respelling
    expected = [(symbol, str(day), value / 100) for (symbol, day), value in cents.items()]
    assert sorted(load("prices", data).rows("symbol date price")) == sorted(expected)


SAMPLES = [
    *(("prices", data) for data in PACKED.values()),
    *((kind, text.encode()) for text in LAYOUTS.values() for kind in ("prices", "caps")),
    *((kind, CRSP.encode()) for kind in ("returns", "caps", "delistings", "symbols", "quotes")),
    *((kind, FUND.encode()) for kind in ("constituents", "caps", "sectors", "quotes")),
    *((kind, FACTORS.encode()) for kind in ("factors", "returns", "benchmarks")),
    ("rates", b"Date,USD,JPY,\n2024-04-03,1.1030,N/A,\n2024-04-02,1.1020,160.20,\n"),
    ("rates", b"date,from,to,rate\n2024-04-03,EUR,USD,1.1030\n2024-04-02,USD,JPY,150.2\n"),
    ("constituents", b"symbol,start,end\nA,2020-01-15,2021-01-15\n"),
    ("constituents", b'date,add,remove\n2020-01-15,"A,B",C\n'),
    ("positions", b"symbol,quantity,price,side\nA,5,1.5,long\nTotal,5,,\n"),
]


@st.composite
def damaged_files(draw):
    kind, data = draw(st.sampled_from(SAMPLES))
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(data)))
        patch = draw(st.binary(max_size=4) | st.text('019,;"\n-.e% ', max_size=4).map(str.encode))
        data = data[:start] + patch + data[start + draw(one_of(0, 1, len(patch), 12, 999)) :]
    return kind, data


@settings(SEEDED, max_examples=500)
@given(damaged_files() | st.tuples(st.sampled_from([kind for kind, _ in SAMPLES]), st.binary()))
def test_any_bytes_give_rows_or_a_message_that_names_the_file(load, file):
    try:
        outcome = load(*file).understood
    except InvalidInput as error:
        outcome = str(error)
    assert "data.csv" in outcome
