"""What columns are called, and which of them each kind of file needs."""

import re
from dataclasses import dataclass
from functools import lru_cache

# For each role, its names in order of preference, as `normal` spells them.
_NAMES = {
    "symbol": "symbol ticker tickersymbol stocksymbol stockticker tic tsymbol symbols sym ric"
    " holdingticker instrument financialinstrument code stock asset securityid",
    "permno": "permno lpermno",
    "date": "date mthcaldt dlycaldt caldt tradedate tradingdate pricedate datadate asofdate asof"
    " effectivedate changedate snapshotdate observationdate dateff dates datetime timestamp datum"
    " fecha monthend yyyymmdd yyyymm yearmonth day month period time dt",
    "adjusted": "adjclose adjustedclose closeadj closeadjusted adjustedclosingprice adjcloseprice"
    " adjustedcloseprice adjprice adjustedprice adjusted totreturnindexgrossdvds"
    " totreturnindexnetdvds totalreturnindex",
    "close": "close closelast closeprice closingprice pxlast lastprice last price currentprice"
    " marketprice markprice schlusskurs kurs clôture cierre level indexlevel"
    " splitadjustedclose splitadjclose splitadjustedprice",
    "unadjusted": "closeunadj unadjclose unadjustedclose rawclose unadjustedprice",
    "quote": "shareprice ltp lasttradedprice lasttradeprice latestprice mktprice pricepershare"
    " mark",
    "position_value": "marketvalue mktval mktvalue mktvalmarketvalue currentvalue curval"
    " currentmarketvalue positionvalue totalvalue endingvalue holdingvalue valuation value",
    "acquired": "dateacquired acquired acquisitiondate acquireddate opendate opendatetime"
    " purchasedate datepurchased lotdate",
    "crsp_price": "prc mthprc dlyprc",
    "value": "value",
    "return": "mthret dlyret ret totalreturn totalreturns totret monthlyreturn dailyreturn"
    " totalret simplereturn simplereturns simpleret monthlyret dailyret return returns",
    "delisting_date": "dlstdt delistingdt delistingdate delistdate delisteddate delisted",
    "delisting_return": "dlret delret delistingreturn delistreturn",
    "delisting_code": "dlstcd",
    "reason": "reason delistingreason delreasontype",
    "start": "start startdate from fromdate datefrom validfrom mbrstartdt namedt secinfostartdt"
    " begin begindate begdt entry entrydate firstdate effectivefrom membersince",
    "since": "dateadded datefirstadded addeddate adddate added joined since",
    "end": "end enddate to todate dateto validto until exit exitdate effectiveto dateremoved"
    " removeddate removaldate removed left stop stopdate datedeleted deletiondate deleted",
    "last_day": "ending mbrenddt nameendt nameenddt secinfoenddt thru through thrudate lastdate",
    "added": "add added adds additions addition addedticker addedtickers addedsymbol tickeradded"
    " tickersadded symboladded",
    "removed": "remove removed removes removals deletions deleted dropped removedticker"
    " removedtickers removedsymbol tickerremoved tickersremoved symbolremoved removal deletion"
    " deletedticker deletedtickers deletedsymbol tickerdeleted tickersdeleted symboldeleted",
    "action": "action event changetype change",
    "members": "tickers symbols members constituents components",
    "is_member": "ismember inindex member iscurrent currentmember current isactive active",
    "index": "indexname indno gvkeyx indexid indexcode indexticker indexsymbol index",
    "old": "old oldsymbol oldticker previoussymbol previousticker fromsymbol fromticker from",
    "new": "new newsymbol newticker tosymbol toticker to",
    "company": "permaticker securityid companyid permid id figi isin cusip gvkey cik company",
    "sector": "gicssector sector sectorname gsector icbindustry industry",
    "cap": "marketcap marketcapitalization marketcapitalisation mktcap mcap cap",
    "crsp_cap": "mthcap dlycap",
    "shrout": "shrout",
    "weight": "weight indexweight weighting portfolioweight",
    "market_value": "marketvalue",
    "asset_class": "assetclass",
    "name": "factor benchmark name series indexname index",
    "quantity": "quantity qty qtyquantity shares sharesheld netquantity longquantity longqty"
    " units position",
    "short_quantity": "shortquantity shortqty quantityshort qtyshort shortshares sharesshort"
    " shortposition short",
    "currency": "currency ccy currencyprimary pricecurrency currencycode curr",
    "multiplier": "multiplier mult contractmultiplier contractsize",
    "statement_date": "asofdate asof positiondate reportdate statementdate date",
    "side": "longshort side ls direction",
    "split": "stocksplits splitfactor splitratio splitcoefficient splits split stocksplit",
    "other_field": "open high low volume vol adjopen adjhigh adjlow adjvolume dividends"
    " dividendamount capitalgains"
    " pxopen pxhigh pxlow pxvolume",
}
NAMES = {role: names.split() for role, names in _NAMES.items()}
FIELD_ROLES = ("adjusted", "close", "unadjusted", "return", "cap")  # what a wide table can stack
DATE_ROLES = {"date", "delisting_date", "start", "since", "end", "last_day"}
NUMBER_ROLES = {
    *FIELD_ROLES,
    *("crsp_price", "value", "delisting_return", "crsp_cap", "shrout", "weight", "market_value"),
    *("quantity", "short_quantity", "multiplier", "quote", "position_value"),
}

_PERCENT = re.compile(r"%|(?<=[a-z_ (])(pct|percent(age)?)\b", re.IGNORECASE)
_CURRENCIES = "usd|eur|gbp|gbx|pence|zar|zac|ils|ila|chf|jpy|cad|aud|hkd"
_UNIT = re.compile(
    rf"[(\[](in )?({_CURRENCIES}|us|p)?[ $€£%]*(k|m|mm|mn|b|bn|thousands|millions|billions)?[)\]]"
    r"|(?<=close) ?(adjusted )?close price adjusted for.*"  # Yahoo's page explains its columns
    rf"|[ _](in )?({_CURRENCIES}|thousands|millions|billions)$"
)
_SCALES = {1e3: "k|thousands", 1e6: "m|mm|mn|millions", 1e9: "b|bn|billions"}


@dataclass(frozen=True)
class Form:
    """A layout with one record a row. `a|b` needs either role."""

    needs: str
    may_have: str = ""
    wide: bool = False  # also found with a column for each symbol, or a file for each

    def match(self, header: list[str]) -> dict[str, int] | None:
        """The column of each role, if the header has all that are needed."""
        positions = {normal(cell): n for n, cell in reversed(list(enumerate(header)))}
        found: dict[str, int] = {}
        for need in self.needs.split():
            if not _claim(need.split("|"), positions, found):
                return None
        _claim(self.may_have.split(), positions, found)
        return found


def _claim(roles: list[str], free: dict[str, int], found: dict[str, int]) -> bool:
    for role in roles:
        if name := next((name for name in NAMES[role] if name in free), None):
            found[role] = free.pop(name)
    return any(role in found for role in roles)


_SECURITY_SERIES = Form(
    "date adjusted|close|unadjusted|crsp_price|return|value",
    "symbol permno delisting_return delisting_code currency split",
    wide=True,
)
FORMS = {
    "prices": [_SECURITY_SERIES],
    "returns": [_SECURITY_SERIES],
    "constituents": [
        Form("symbol|permno start|since end|last_day", "index"),
        Form("symbol|permno start", "index"),
        Form("date added|removed", "index"),
        Form("date symbol|permno action", "index"),
        Form("date members", "index"),
        Form("symbol|permno|members", "date since asset_class is_member index"),
    ],
    "symbols": [
        Form("old new date"),
        Form("symbol permno|company", "start end last_day"),
    ],
    "delistings": [
        Form("symbol|permno delisting_date|date", "delisting_return return delisting_code reason")
    ],
    "sectors": [Form("symbol|permno sector", "date start asset_class")],
    "caps": [
        Form("symbol|permno cap|crsp_cap", "date asset_class", wide=True),
        Form("symbol|permno crsp_price shrout date"),
        Form("symbol|permno weight|market_value", "date asset_class"),
    ],
    "factors": [Form("date name|symbol return|value", wide=True)],
    "benchmarks": [Form("date adjusted|close|value", "symbol name", wide=True)],
    "positions": [
        Form(
            "symbol quantity",
            "unadjusted close quote position_value side statement_date acquired short_quantity"
            " currency multiplier",
        )
    ],
    "quotes": [Form("symbol unadjusted|close|crsp_price|quote", "date asset_class currency")],
}


@lru_cache(maxsize=2**16)
def normal(name: str) -> str:
    """A column's name without case, punctuation or unit: `Adj. Close (USD)` is adjclose."""
    return re.sub(r"[\W_]", "", _UNIT.sub("", _PERCENT.sub("", name.lower())))


def is_named(cell: str, *roles: str) -> bool:
    return any(normal(cell) in NAMES[role] for role in roles)


def unit_in(name: str) -> str:
    """GBp, for `Price (GBp)`; empty if the name has no currency."""
    stated = re.search(rf"(?i)(?<![a-z])({_CURRENCIES}|(?<=[(\[])p(?=[)\]]))(?![a-z])|[£€]", name)
    return stated[0] if stated else ""


def says_percent(name: str) -> bool:
    return bool(_PERCENT.search(name))


def scale_of(name: str) -> float:
    """1e6 for `Market cap ($m)`."""
    words = (scale for scale, w in _SCALES.items() if re.search(rf"[\W_]({w})\b", name.lower()))
    return next(words, 1.0)
