"""The basket file for Interactive Brokers."""

import random
from datetime import date
from decimal import Decimal

import pytest

from allocator.accounts.basket import BasketOrder, basket
from allocator.errors import InvalidInput
from allocator.store.market.quotes import broker_symbols


def order(symbol="IBM", side="buy", price="100", currency="", broker_symbol="", quantity="100"):
    return BasketOrder(symbol, side, Decimal(quantity), Decimal(price), currency, broker_symbol)


def fields(one, **options):
    header, row = basket([one], **{"tag": "t", "number": "U1"} | options).splitlines()
    return dict(zip(header.split(","), row.split(","), strict=True))


def test_the_file_has_the_brokers_layout():
    orders = [order(price="183.4"), order("BP.L", "sell", "4.315", "GBP", quantity="2.50")]
    assert basket(orders, tag="côre 2026-12", number="U1234567") == (
        "Action,Quantity,Symbol,SecType,Exchange,Currency,TimeInForce,OrderType,LmtPrice,"
        "BasketTag,Account\n"
        "BUY,100,IBM,STK,SMART,USD,DAY,LMT,187,core202612,U1234567\n"
        "SELL,2.5,BP.,STK,SMART/LSE,GBP,DAY,LMT,423,core202612,U1234567\n"
    )


@pytest.mark.parametrize(
    ("symbol", "currency", "given", "expected"),
    [
        ("BRK.B", "", "", "BRK B,SMART,USD,102"),
        ("DEMO:007", "", "", "DEMO:007,SMART,USD,102"),
        ("MKC.V", "USD", "", "MKC V,SMART,USD,102"),
        ("BT-A.L", "", "", "BT.A,SMART/LSE,GBP,10200"),
        ("VOD.LN", "GBP", "", "VOD,SMART/LSE,GBP,10200"),
        ("VOD", "GBP", "", "VOD,SMART/LSE,GBP,10200"),
        ("CSPX.L", "USD", "", "CSPX,SMART/LSE,USD,102"),
        ("VUSA.L", "GBP", "VUSA@LSEETF", "VUSA,SMART/LSEETF,GBP,102"),
        ("SAP.DE", "", "", "SAP,SMART/IBIS,EUR,102"),
        ("AIR.PA", "", "", "AIR,SMART/SBF,EUR,102"),
        ("SAN.PA", "EUR", "SAN1", "SAN1,SMART/SBF,EUR,102"),
        ("ASML.AS", "", "", "ASML,SMART/AEB,EUR,102"),
        ("NESN.SW", "", "", "NESN,SMART/EBS,CHF,102"),
        ("BHP.AX", "", "", "BHP,SMART/ASX,AUD,102"),
        ("REI-UN.TO", "", "", "REI.UN,SMART/TSE,CAD,102"),
        ("7203.T", "", "", "7203,SMART/TSEJ,JPY,102"),
        ("0700.HK", "", "", "700,SMART/SEHK,HKD,102"),
        ("BAC.PA", "USD", "BAC PRA", "BAC PRA,SMART,USD,102"),
        ("CDR.WA", "", "CDR@WSE", "CDR,SMART/WSE,PLN,102"),
    ],
)
def test_a_listing_is_named_as_the_broker_names_it(symbol, currency, given, expected):
    row = fields(order(symbol, currency=currency, broker_symbol=given))
    assert ",".join(row[x] for x in ("Symbol", "Exchange", "Currency", "LmtPrice")) == expected


def test_the_assumed_currency_yields_to_the_orders_and_the_exchanges():
    orders = order("7203"), order("IBM", currency="USD"), order("SAP.DE")
    assert [fields(x, currency="JPY")["Currency"] for x in orders] == ["JPY", "USD", "EUR"]


def test_every_listing_that_cannot_be_named_is_refused_at_once():
    unknown = [
        *map(order, ["CDR.WA", "BAC.PR.L", "US0378331005", "NFG.V", "VOLV-B.ST", "XYZ.WS"]),
        order("SAN", currency="EUR"),
        order("BAC.PA", currency="USD"),
    ]
    with pytest.raises(InvalidInput, match=r"broker_symbol.*import attributes") as refusal:
        basket([order(), *unknown], tag="t", number="")
    assert all(repr(x.symbol) in str(refusal.value) for x in unknown)
    assert "IBM" not in str(refusal.value)
    with pytest.raises(InvalidInput, match="hundredths"):
        fields(order("TEVA.TA", broker_symbol="TEVA@TASE"))


@pytest.mark.parametrize(
    "text", ["=A1", "+A", "-A", "@A", "A,B", 'A"B', "A\n", "A\rB", " A", "A;B"]
)
def test_text_that_would_run_or_split_a_row_is_refused(text):
    for bad in order(text), order(broker_symbol=text), order(broker_symbol=f"A@{text}"):
        with pytest.raises(InvalidInput, match="broker_symbol"):
            fields(bad)
    with pytest.raises(InvalidInput, match="account number"):
        fields(order(), number=text)
    assert fields(order(), tag=text)["BasketTag"].isalnum()


@pytest.mark.parametrize(
    ("symbol", "price", "limit", "buy", "sell"),
    [
        ("A", "99.5", "0.02", "101", "97.6"),
        ("A", "712345", "0.02", "726000", "699000"),
        ("A", "0.99", "0.02", "1", "0.971"),
        ("A", "0.0123", "0.02", "0.0125", "0.0121"),
        ("A", "187.23", "0.001", "187.41", "187.05"),
        ("A", "187.23", "0", "187.23", "187.23"),
        ("A.TO", "0.62", "0.02", "0.63", "0.61"),
        ("A.AX", "0.105", "0.02", "0.105", "0.105"),
        ("1.T", "87", "0.02", "88", "86"),
        ("1.HK", "412.2", "0.001", "412.2", "412"),
    ],
)
def test_a_limit_is_on_a_price_step(symbol, price, limit, buy, sell):
    rows = (fields(order(symbol, side, price), limit=Decimal(limit)) for side in ("buy", "sell"))
    assert [row["LmtPrice"] for row in rows] == [buy, sell]


def test_a_limit_lies_between_the_reference_and_its_bound():
    draw = random.Random(1)
    for _ in range(2000):
        price = Decimal(f"{10 ** draw.uniform(-5, 6):.{draw.randint(1, 9)}g}")
        limit = Decimal(draw.choice(["0", "0.0001", "0.02", "0.5", "0.999"]))
        side, sign = draw.choice([("buy", 1), ("sell", -1)])
        symbol, units = draw.choice([("A", 1), ("A.L", 100), ("1.T", 1), ("A.DE", 1)])
        written = fields(order(symbol, side, price), limit=limit)["LmtPrice"]
        assert written.replace(".", "").isdigit()
        assert 0 <= sign * (Decimal(written) / units - price) <= limit * price


@pytest.mark.parametrize("bad", ["-0.01", "NaN", "Infinity"])
def test_impossible_numbers_are_refused(bad):
    for limit in bad, "2":
        with pytest.raises(InvalidInput, match="--limit"):
            fields(order(), limit=Decimal(limit))
    for one in order(price=bad), order(price="0"), order(quantity=bad):
        with pytest.raises(InvalidInput, match="IBM needs a positive"):
            fields(one)


def test_a_broker_symbol_is_stored_as_written_and_holds_from_its_date(app):
    written = {"A": "0700", "B": "1E5", "C": "7203.10", "D": "BAC PRl", "E": "BP.", "F": "CDR@WSE"}
    rows = "".join(f"{symbol},2025-01-02,{text}\n" for symbol, text in written.items())
    returns = "".join(f"{symbol},2024-12,0.01\n" for symbol in written)
    app.load("returns", f"symbol,date,return\n{returns}")
    out = app.load("attributes", f"symbol,date,Broker Symbol\n{rows}A,2025-03-03,700\n")
    assert "warning" not in (out.out + out.err).lower()
    assert broker_symbols(app.session, [*written, "Z"], date(2025, 3, 2)) == written
    assert broker_symbols(app.session, ["A"], date(2025, 3, 3)) == {"A": "700"}
