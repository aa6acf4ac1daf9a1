"""`backtest` takes frames as they come, and says what is wrong with those that it cannot."""

import re
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from allocator import AllocatorError, InvalidInput, backtest
from tests.markets import daily_table

DAYS = daily_table("2022-01", "2023-06", names=4).set_axis(["DAY", "brk-b", "LOW", "SYM"], axis=1)
DAYS.iloc[:30, 2] = np.nan
MONTHS = DAYS.groupby(DAYS.index.to_period("M")).tail(1)
SHORT = {"window_years": 1, "radius": "mean"}


def long(wide, names=("date", "symbol", "adj_close")):
    return wide.stack().dropna().rename_axis(names[:2]).rename(names[2]).reset_index()


def fields(wide):
    levels = {"Adj Close": wide, "Close": wide + 7, "Volume": wide.notna().astype(int)}
    return pd.concat(levels, axis=1, names=["Price", "Ticker"])


def with_a_failed_ticker(wide):
    failed = pd.DataFrame(np.nan, wide.index, pd.MultiIndex.from_tuples([("Adj Close", "GONE")]))
    return pd.concat([pd.concat({"Close": wide, "High": wide + 1}, axis=1), failed], axis=1)


def redated(change):
    return lambda wide: wide.set_axis(change(wide.index))


FORMS = {
    "zoned": lambda w: w.tz_localize("America/New_York"),
    "midnight in Tokyo": lambda w: w.tz_localize("Asia/Tokyo"),
    "midnight in Frankfurt, in UTC": lambda w: w.tz_localize("Europe/Berlin").tz_convert("UTC"),
    "closes in UTC": redated(
        lambda i: (i + pd.Timedelta(hours=16)).tz_localize("America/New_York").tz_convert("UTC")
    ),
    "days as periods": lambda w: w.to_period("D"),
    "dates": redated(lambda i: i.date),
    "text": redated(lambda i: i.strftime("%d/%m/%Y")),
    "integers": redated(lambda i: i.strftime("%Y%m%d").astype(int)),
    "shuffled": lambda w: w.sample(frac=1, random_state=0).iloc[:, ::-1],
    "repeated rows": lambda w: pd.concat([w, w.iloc[5:9]]),
    "nullable": lambda w: w.astype("Float64"),
    "Arrow types": lambda w: w.reset_index().convert_dtypes(dtype_backend="pyarrow"),
    "Arrow dates": redated(lambda i: pd.Index(i.date, dtype="date32[pyarrow]")),
    "single precision": lambda w: w.astype("float32"),
    "nullable single precision": lambda w: w.astype("Float32"),
    "decimals": lambda w: w.map(lambda x: None if np.isnan(x) else Decimal(str(x))),
    "a column of dates": lambda w: w.rename_axis("Date").reset_index(),
    "series by symbol": lambda w: {name: w[name].dropna() for name in w},
    "yfinance": fields,
    "yfinance by ticker": lambda w: fields(w).swaplevel(axis=1).sort_index(axis=1),
    "yfinance with a failure": with_a_failed_ticker,
    "long": lambda w: long(w).sample(frac=1, random_state=0),
    "long, with more": lambda w: long(w, ("Date", "Ticker", "Adj Close")).assign(Close=1, Name="x"),
    "long, unknown names": lambda w: long(w, ("when", "what", "px")),
    "long, categories": lambda w: long(w).astype({"symbol": "category", "date": str}),
    "long, indexed": lambda w: long(w).set_index(["symbol", "date"]),
    "stacked": lambda w: w.stack(),
    "Polars": lambda w: pl.from_pandas(w.rename_axis("date").reset_index()),
    "Polars, long and lazy": lambda w: pl.from_pandas(long(w)).cast({"date": pl.Date}).lazy(),
    "Arrow table": lambda w: pa.Table.from_pandas(long(w)),
}


@pytest.fixture(scope="module")
def by_day():
    return backtest(DAYS, preset="daily", **SHORT)


@pytest.fixture(scope="module")
def by_month():
    return backtest(DAYS, **SHORT)


def assert_same(result, expected):
    columns = list(expected.weights.columns)
    np.testing.assert_array_equal(result.weights[columns], expected.weights)
    pd.testing.assert_series_equal(result.returns, expected.returns)


@pytest.mark.parametrize("form", FORMS)
def test_daily_prices_in_any_form_give_one_result(form, by_day):
    assert_same(backtest(FORMS[form](DAYS), preset="daily", **SHORT), by_day)


@pytest.mark.parametrize(
    "dated",
    [
        lambda i: i,
        lambda i: i.to_period("M"),
        lambda i: i.to_period("M").astype(str),
        lambda i: i.to_period("M").to_timestamp(),  # Yahoo's monthly bars
        lambda i: i.to_period("M").to_timestamp().tz_localize("America/New_York"),
        lambda i: i.to_period("M").to_timestamp(how="end"),
    ],
)
def test_monthly_prices_are_those_of_their_months_end(dated, by_month):
    assert_same(backtest(MONTHS.set_axis(dated(MONTHS.index)), **SHORT), by_month)


@pytest.mark.parametrize(
    "labels",
    [[10, 11, 12, 13], [*zip("abcd", "wxyz", strict=True)], ["a gold bar", "b 债券", "c <b>", "d"]],
)
def test_labels_of_any_kind_come_back_and_can_be_limited(labels):
    limits = {"max_weight": pd.Series({labels[0]: 0.05}), "exclude": {labels[3]}}
    weights = backtest(
        DAYS.set_axis(pd.Index(labels, tupleize_cols=False), axis=1), constraints=limits, **SHORT
    ).weights
    assert list(weights.columns) == labels
    assert weights.max().iloc[[0, 3]].tolist() == pytest.approx([0.05, 0])


def test_the_frame_is_left_as_it_was():
    frame = long(DAYS).iloc[::-1]
    before = frame.copy()
    backtest(frame, **SHORT)
    pd.testing.assert_frame_equal(frame, before)


def changed(value):
    frame = DAYS.astype(type(value) if isinstance(value, float) else object)
    frame.loc["2022-06-15", "LOW"] = value
    return frame


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (DAYS.pct_change(), r"looks like returns.*cumprod"),
        (MONTHS.pct_change() * 100, "looks like returns"),
        (1 + DAYS.pct_change().sample(frac=1, random_state=0), "returns with 1 added"),
        (long(DAYS, ("date", "symbol", "ret")), "no adjusted closes among ret"),
        (changed(0.0), "has 0 for LOW on 2022-06-15"),
        (changed(np.inf), "has inf for LOW on 2022-06-15"),
        (changed("n.a."), "'LOW' of prices must hold numbers"),
        (pd.concat([DAYS, DAYS.iloc[[40]] * 2]), "has both .* for DAY on 2022-03-02"),
        (DAYS.assign(**{"BRK.B": 1.0}), "'brk-b' and 'BRK.B' in prices are both"),
        (DAYS.set_axis([*"AABC"], axis=1), "'A' and 'A' in prices are both"),
        (DAYS.reset_index(drop=True), "has no dates"),
        (DAYS.T, "has no dates"),
        (DAYS.set_axis([pd.NaT, *DAYS.index[1:]]), "with no date"),
        (DAYS.to_numpy(), "must be a DataFrame"),
        ("prices.csv", "must be a DataFrame"),
        (DAYS * np.nan, "has no values"),
        (DAYS.iloc[:0], "has no (dates|values)"),
        (DAYS.set_axis(["Open", "High", "Low", "Close"], axis=1), "fields, such as Close"),
        (pd.concat({"US": DAYS}, axis=1), "2 levels of columns"),
        (long(DAYS).replace({"symbol": {"LOW": None}}), "no symbol.*keep_default_na"),
        (DAYS.resample("W-MON", label="left").last(), r"weekly bars[^-]*$"),
        (DAYS.resample("QE").last(), "no two month ends in a row"),
        (DAYS.iloc[:200], "needs 12 monthly returns.*the first that can is 2023-02"),
    ],
)
def test_what_cannot_be_read_is_named_with_a_remedy(frame, message):
    with pytest.raises(InvalidInput, match=message):
        backtest(frame, **SHORT)


def test_prices_that_start_from_1_are_no_returns(by_month):
    result = backtest(DAYS / DAYS.bfill().iloc[0], **SHORT)
    np.testing.assert_allclose(result.weights, by_month.weights, atol=1e-9)


def test_the_daily_preset_needs_days():
    with pytest.raises(InvalidInput, match="Give daily prices"):
        backtest(MONTHS, preset="daily")


def test_a_month_that_has_not_ended_earns_nothing():
    now = pd.Timestamp.now("America/New_York").tz_localize(None).to_period("M")
    ahead = pd.period_range(end=now + 1, periods=len(MONTHS), freq="M")
    with pytest.warns(UserWarning, match="left out"):
        result = backtest(MONTHS.set_axis(ahead), **SHORT)
    assert result.returns.index[-1] == now - 1


@pytest.mark.parametrize("ratio", [2, 1.5, 2.5])
def test_a_close_that_splits_overnight_is_suspect_unless_it_is_adjusted(ratio):
    split = DAYS.copy()
    split.loc["2023-04-12":, "SYM"] /= ratio
    assert backtest(split, **SHORT).suspects.empty
    with pytest.warns(UserWarning, match="SYM in 2023-04"):
        result = backtest(long(split, ("date", "symbol", "close")), **SHORT)
    assert "looks like a split" in result.suspects["reason"].item()


SPELLS = pd.DataFrame(
    [
        ("DAY", "2022-01-03", "2023-04-03"),
        ("BRK.B", "2022-01-03", None),
        ("SYM", "2022-01-03", None),
        ("low", "2023-04-03", None),
    ],
    columns=["symbol", "start", "end"],
)
FLAGS = pd.DataFrame(
    [[True, True, False, True], [False, True, True, True]],
    pd.to_datetime(["2022-01-03", "2023-04-03"]),
    DAYS.columns,
)


@pytest.mark.parametrize(
    "members",
    [
        SPELLS,
        SPELLS.set_index("symbol").astype("datetime64[ns]"),
        SPELLS.iloc[::-1].set_axis(["ticker", "start_date", "end_date"], axis=1),
        SPELLS.assign(start=pd.to_datetime(SPELLS["start"]).dt.tz_localize("UTC")),
        pl.from_pandas(SPELLS),
        FLAGS,
        long(FLAGS.where(FLAGS))[["date", "symbol"]],
    ],
)
def test_members_in_any_form(members):
    held = backtest(DAYS, "2023-03", "2023-04", members=members, **SHORT).weights != 0
    assert held.to_numpy().tolist() == FLAGS.to_numpy().tolist()


@pytest.mark.parametrize(
    ("argument", "table", "message"),
    [
        ("members", ["DAY", "LOW"], "must be a DataFrame. Give the columns symbol, start and end"),
        ("members", SPELLS[["symbol"]], "members has no dates"),
        ("members", SPELLS.assign(end="2021-01-04"), r"members, row 0 \(DAY\).*before the start"),
        ("members", SPELLS.assign(symbol=[*"ABCD"]), "none of the members"),
        ("members", SPELLS.iloc[:0], "members has no rows"),
        ("factors", DAYS.pct_change(), "daily. Give monthly returns"),
        ("factors", MONTHS, "look like prices and not returns. Give monthly returns"),
        ("benchmark", MONTHS["DAY"].pct_change(), "benchmark looks like returns"),
        ("delistings", SPELLS[["start"]], r"delistings.*Give the columns symbol, date[^-]*$"),
    ],
)
def test_other_tables_are_checked(argument, table, message):
    with pytest.raises(InvalidInput, match=message):
        backtest(DAYS, **{argument: table}, **SHORT)


TRAITS = pd.DataFrame({"Asset Class": [*"BBEE"], "ESG": [10, 20, 80, 90]}, DAYS.columns)
LIMITS = {"groups": {"asset_class": {"B": (0.6, 0.6)}}, "scores": {"esg": (47, np.inf)}}


@pytest.mark.parametrize(
    "attributes",
    [
        TRAITS,
        TRAITS.to_dict(),
        TRAITS.rename(str.upper).rename_axis("Ticker").reset_index().convert_dtypes(),
        pd.concat(
            {pd.Timestamp("2020-01-01"): TRAITS, pd.Timestamp("2023-06-02"): TRAITS.assign(ESG=0)}
        ),
        pl.from_pandas(TRAITS.rename_axis("symbol").reset_index()),
    ],
)
def test_attributes_in_any_form(attributes):
    weights = backtest(DAYS, "2023-04", attributes=attributes, constraints=LIMITS, **SHORT).weights
    np.testing.assert_allclose(weights.iloc[:, :2].sum(axis=1), 0.6)
    np.testing.assert_allclose(weights @ TRAITS["ESG"], 47)


def test_an_attribute_of_a_month_is_known_from_its_end_whatever_the_labels():
    names = {"DAY": "Gold (€)"}
    traits = TRAITS.rename(names)
    dated = pd.concat({pd.Period("2022-12"): traits, pd.Period("2023-05"): traits.assign(ESG=50)})
    prices = DAYS.rename(columns=names)
    weights = backtest(prices, "2023-05", attributes=dated, constraints=LIMITS, **SHORT).weights
    assert np.isclose(weights @ traits["ESG"], 47).tolist() == [True, False]


CODES = pd.Series([10, 10, 45, None], DAYS.columns)


@pytest.mark.parametrize(
    "sectors", [CODES, CODES.to_dict(), CODES.rename("GICS Sector").to_frame().assign(Name="x")]
)
def test_sectors_in_any_form(sectors):
    limits = {"sectors": {10: (0.7, 0.7)}}
    weights = backtest(DAYS, "2023-04", sectors=sectors, constraints=limits, **SHORT).weights
    np.testing.assert_allclose(weights.iloc[:, :2].sum(axis=1), 0.7)


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        (None, "need each symbol's asset_class: pass attributes"),
        (TRAITS[["Asset Class"]], "pass attributes with a column esg"),
        (TRAITS.T, "none of the symbols"),
        (pd.concat([TRAITS, TRAITS.assign(ESG=1)]), "gives DAY both 10 and 1"),
        (TRAITS.assign(date="01/02/2020"), "day first or month first. Write any dates as"),
        ([1, 2, 3, 4], "must be a Series"),
    ],
)
def test_attributes_are_checked(attributes, message):
    with pytest.raises(InvalidInput, match=message):
        backtest(DAYS, attributes=attributes, constraints=LIMITS, **SHORT)


RATES = pd.DataFrame({"EURUSD": np.linspace(1, 1.3, len(DAYS)), "EURGBP": 0.9}, DAYS.index)
IN_EUROS = {"base_currency": "EUR", "rates": RATES, **SHORT}


def with_currencies(heading="Currency"):
    rows = long(DAYS).sample(frac=1, random_state=0)
    return rows.assign(**{heading: rows["symbol"].map({"DAY": "eur", "LOW": "GBp"})})


def test_a_currency_column_gives_the_currencies_unless_the_argument_does():
    def expected(**currencies):
        return backtest(DAYS, currencies=currencies, **IN_EUROS)

    assert_same(backtest(with_currencies(), **IN_EUROS), both := expected(DAY="EUR", LOW="GBP"))
    overridden = backtest(with_currencies("ccy"), currencies={"DAY": "USD"}, **IN_EUROS)
    assert_same(overridden, expected(LOW="GBP"))
    assert not overridden.returns.equals(both.returns)


def test_a_benchmark_has_its_own_currency_column():
    levels = DAYS[["DAY"]].set_axis(["^SX5E"], axis=1)
    result = backtest(DAYS, benchmark=levels.assign(currency="EUR"), **IN_EUROS)
    wealth = levels.iloc[-1, 0] / levels.loc["2023-01"].iloc[-1, 0]
    assert result.summary().loc["SX5E", "final_wealth"] == pytest.approx(wealth)


def test_of_a_symbols_currencies_the_newest_counts_with_a_warning():
    rows = with_currencies()
    rows.loc[(rows["symbol"] == "DAY") & (rows["date"] < "2023-06"), "Currency"] = "USD"
    with pytest.warns(UserWarning, match="currency of DAY changes"):
        assert_same(backtest(rows, **IN_EUROS), backtest(with_currencies(), **IN_EUROS))


@pytest.mark.parametrize(
    "rates",
    [
        RATES.rename(columns={"EURUSD": "eur/usd", "EURGBP": "EURGBP=X"}),
        long(RATES, ("day", "pair", "rate")),
        long(RATES, ("date", "currency", "px")),
        fields(RATES),
        pl.from_pandas(RATES.rename_axis("date").reset_index()),
        RATES.groupby(RATES.index.to_period("M")).last(),
    ],
)
def test_rates_in_any_form(rates):
    assert_same(backtest(DAYS, **IN_EUROS | {"rates": rates}), backtest(DAYS, **IN_EUROS))


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        (RATES.assign(EURGBP=0.0), "rates has 0 for EURGBP on 2022-01-03"),
        (RATES.assign(gold=2.0), r"'gold' name\(s\) no pair[^-]*$"),
        (RATES.set_axis(["USD", "GBP"], axis=1), "which way up. A lone currency[^-]*euro.$"),
        (pd.concat([RATES, RATES.iloc[:1] * 2]), "has both 0.9 and 1.8 for EURGBP on 2022-01-03"),
    ],
)
def test_rates_are_checked(rates, message):
    with pytest.raises(InvalidInput, match=message):
        backtest(DAYS, **IN_EUROS | {"rates": rates})


def test_a_cell_of_members_may_be_a_list():
    lists = [list(FLAGS.columns[row]) for row in FLAGS.to_numpy()]
    members = pl.DataFrame({"date": FLAGS.index.date.tolist(), "tickers": lists})
    held = backtest(DAYS, "2023-03", "2023-04", members=members, **SHORT).weights != 0
    assert held.to_numpy().tolist() == FLAGS.to_numpy().tolist()


CRASHED = DAYS.assign(SYM=DAYS["SYM"].where(DAYS.index < "2023-03", DAYS["SYM"] / 20))


@pytest.mark.parametrize(
    ("prices", "keywords", "advice"),
    [
        (DAYS, IN_EUROS | {"rates": RATES.loc[:"2023-02"]}, "no rate for.*`rates=`.*`currencies=`"),
        (DAYS, {"members": SPELLS.assign(start="2024-01-02", end=None)}, "no members.*`members=`"),
        (DAYS, {"model": "goldfarb_iyengar"}, "`benchmark=`"),
        (DAYS, {"constraints": {"window_years": 1}}, "keyword of its own"),
        (
            CRASHED,
            {"constraints": {"min_weight": {"SYM": 0.1}}, "on_infeasible": "block"},
            "SYM has a suspect return.*`accept=`.*Or else remove that bound",
        ),
    ],
)
def test_errors_advise_arguments_and_no_command(prices, keywords, advice):
    with pytest.raises(AllocatorError, match=advice) as caught:
        backtest(prices, **SHORT | keywords)
    assert not re.search("allocator |--|[Ii]mport", str(caught.value))


def test_notes_advise_arguments_and_no_command():
    with pytest.warns(UserWarning, match="Suspect"):
        result = backtest(CRASHED, model="black_litterman", **IN_EUROS)
    notes = " ".join(result.notes["message"])
    assert all(f"`{argument}=`" in notes for argument in ("accept", "caps", "currencies"))
    assert not re.search("allocator |--|[Ii]mport", notes)
