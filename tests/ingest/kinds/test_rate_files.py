"""Exchange rates, and which way up they are."""

import re

import pytest

from allocator.errors import InvalidInput
from allocator.ingest.spelling.pairs import pair_in
from tests.ingest.reading import advised, as_options, read_all
from tests.support import ROOT

FIELD = ROOT / "tests/field/rates"
ECB_DAYS = "2024-03-27", "2024-03-28", "2024-04-02", "2024-04-03"
DAYS = "2024-03-27", "2024-03-28", "2024-03-29", "2024-04-01"
CANADIAN_DAYS = "2024-03-27", "2024-03-28", "2024-04-01"
EXPECTED = {
    "DEXUSEU.csv": {"EURUSD": (("2024-05-23", "2024-05-24", "2024-05-28"), (1.1, 1.101, 1.102))},
    "EURUSD=X.csv": {"EURUSD": (DAYS, (1.1, 1.101, 1.1015, 1.102))},
    "FX_RATES_DAILY-sd-2024-03-27.csv": {
        "EURCAD": (CANADIAN_DAYS, (1.485, 1.487, 1.489)),
        "JPYCAD": (CANADIAN_DAYS, (0.00928, 0.00929, 0.0093)),
        "USDCAD": (CANADIAN_DAYS, (1.35, 1.351, 1.352)),
    },
    "eurofxref-hist.csv": {
        "EURUSD": (ECB_DAYS, (1.1, 1.101, 1.102, 1.103)),
        "EURJPY": (ECB_DAYS, (160, 160.1, 160.2, 160.3)),
        "EURGBP": (ECB_DAYS, (0.85, 0.851, 0.852, 0.853)),
        "EURCHF": (ECB_DAYS, (0.97, 0.971, 0.972, 0.973)),
        "EURISK": (ECB_DAYS[2:], (150.2, 150.3)),
    },
}
H10 = (
    "USAL:AUDUSD USEU:EURUSD USNZ:NZDUSD USUK:GBPUSD BZUS:USDBRL CAUS:USDCAD CHUS:USDCNY "
    "DNUS:USDDKK HKUS:USDHKD INUS:USDINR JPUS:USDJPY KOUS:USDKRW MAUS:USDMYR MXUS:USDMXN "
    "NOUS:USDNOK SDUS:USDSEK SFUS:USDZAR SIUS:USDSGD SLUS:USDLKR SZUS:USDCHF TAUS:USDTWD "
    "THUS:USDTHB VZUS:USDVES"
)
DAY = "2024-06-13"


def refusal(load, text, name="data.csv", **options):
    with pytest.raises(InvalidInput) as raised:
        load("rates", text, name, **options)
    return str(raised.value)


@pytest.mark.parametrize("name", EXPECTED)
def test_real_layouts(name):
    result = read_all("rates", FIELD / name)
    rows = [(pair, *row) for pair, own in EXPECTED[name].items() for row in zip(*own, strict=True)]
    assert result.rows("pair date rate") == sorted(rows)
    assert not result.warnings


def test_every_code_of_h10():
    for entry in H10.split():
        assert pair_in(f"DEX{entry[:4]}") == entry[5:]


@pytest.mark.parametrize(
    ("text", "pair"),
    [
        *((text, "EURUSD") for text in ("eur/usd", "EUR-USD", "EURUSD Curncy", "USD per EUR")),
        *((text, "EURUSD") for text in ("EUR to USD", "ecb_eur_usd.csv", "EUR_USD=X", "FXEURUSD")),
        ("JPY=X", "USDJPY"),
        *((text, "") for text in ("EUR=", "EUR_USD_GBP", "100 JPY/CHF", "GBXUSD", "DEXUSXX")),
    ],
)
def test_spellings(text, pair):
    assert pair_in(text) == pair


@pytest.mark.parametrize(
    "text",
    [
        f"date,pair,rate\n{DAY},EUR/USD,1.08\n{DAY},USDJPY,157\n",
        f"date,series,value\n{DAY},DEXUSEU,1.08\n{DAY},DEXJPUS,157\n{DAY},DEXCAUS,\n",
        f"date,symbol,close,currency\n{DAY},EURUSD=X,1.08,USD\n{DAY},JPY=X,157,JPY\n",
        f"date,from,to,rate\n{DAY},EUR,USD,1.08\n{DAY},usd,jpy,157\n{DAY},USD,USD,1\n",
        f"Date,Quote,Base,Rate\n{DAY},USD,EUR,1.08\n{DAY},JPY,USD,157\n",
        f"date,EURUSD,USD/JPY\n{DAY},1.08,157\n",
        "Datum;EUR/USD;JPY per USD\n13.06.2024;1,08;157\n",
        f"Price,Close,Close\nTicker,EURUSD=X,JPY=X\nDate,,\n{DAY} 00:00:00+01:00,1.08,157\n",
    ],
)
def test_plain_tables(load, text):
    assert load("rates", text).rows("pair date rate") == [
        ("EURUSD", DAY, 1.08),
        ("USDJPY", DAY, 157),
    ]


def test_the_ecbs_file_of_one_day_even_on_a_holiday_in_new_york(load):
    text = "Date, USD, JPY, BGN, \n01 January 2024, 1.0495, 161.64, 1.9558, \n"
    assert load("rates", text).rows("pair date rate")[-1] == ("EURUSD", "2024-01-01", 1.0495)
    assert "Leave out --pair" in refusal(load, text, pair="USDEUR")


def test_one_series_takes_its_pair_from_its_name_or_the_flag(load):
    text = f"Date,Open,Close\n{DAY},156,157\n"
    assert load("rates", text, "JPY=X.csv").rows("pair rate") == [("USDJPY", 157)]
    assert load("rates", text, pair="USDJPY").rows("pair rate") == [("USDJPY", 157)]
    assert "--pair EURUSD" in refusal(load, text)
    assert "holds USDJPY, and not JPYUSD" in refusal(load, text, "JPY=X.csv", pair="JPYUSD")


@pytest.mark.parametrize(
    ("text", "common"),
    [
        (f"Date,USD,JPY\n{DAY},1.08,170\n", "EUR"),
        (f"date,GBP,USD,JPY\n{DAY},1,1.08,170\n", "GBP"),
        (f"date,currency,rate\n{DAY},USD,1.08\n{DAY},JPY,170\n", "EUR"),
    ],
)
def test_bare_codes_are_asked_about_and_the_advice_works(load, text, common):
    one, other = re.findall(r"--pair (\w+)", refusal(load, text))
    rows = [load("rates", text, pair=pair).rows("pair rate") for pair in (one, other)]
    assert rows[0] == [(f"{common}JPY", 170), (f"{common}USD", 1.08)]
    assert rows[1] == [(f"JPY{common}", 170), (f"USD{common}", 1.08)]
    assert "which way up" in refusal(load, text, pair="USDJPY")


@pytest.mark.parametrize(
    "text",
    [
        f"date,base,currency,rate\n{DAY},EUR,USD,1.08\n",
        f"date,ccy1,ccy2,rate\n{DAY},EUR,USD,1.08\n",
        f"date,EURUSD,Gold price\n{DAY},1.08,2300\n",
        f"date,pair,rate\n{DAY},EURUSD,1.08\n{DAY},SPX,5400\n",
        f"date,from,to,rate\n{DAY},EUR,USD,1.08\n{DAY},BTC,USD,66000\n",
        f"date,pair,unit,rate\n{DAY},EURUSD,100,1.08\n",
    ],
)
def test_other_questions_come_with_flags_that_work(load, text):
    flags = advised(refusal(load, text).partition(", or --column")[0])
    assert load("rates", text, **as_options(flags)).rows("pair rate") == [("EURUSD", 1.08)]


def test_rates_dated_by_month_are_asked_about(load):
    text = "date,EURUSD\n2024-03-01,1.08\n2024-04-01,1.07\n"
    assert "Averages will not do" in refusal(load, text)
    assert load("rates", text, frequency="monthly").rows("date") == [
        ("2024-03-28",),
        ("2024-04-30",),
    ]
    assert load("rates", text, frequency="daily").rows("date") == [("2024-03-01",), ("2024-04-01",)]


def test_londons_midnights_in_utc(load):
    text = "date,EURUSD\n2024-06-09T23:00:00Z,1.08\n2024-06-10T23:00:00Z,1.07\n"
    assert load("rates", text).rows("date") == [("2024-06-10",), ("2024-06-11",)]


@pytest.mark.parametrize("row", [f"{DAY},0", f"{DAY},-1.1", f"{DAY},x1", "2031-01-02,1.1"])
def test_impossible_rows_are_named(load, row):
    assert "line 3" in refusal(load, f"date,EURUSD\n2024-06-12,1.08\n{row}\n")


def test_a_long_table_whose_rates_have_an_unknown_heading(load):
    text = f"date,pair,bid,ask\n{DAY},EURUSD,1.08,1.09\n"
    assert "--column rate=NAME" in refusal(load, text)
    assert load("rates", text, column=["rate=bid"]).rows("pair rate") == [("EURUSD", 1.08)]
