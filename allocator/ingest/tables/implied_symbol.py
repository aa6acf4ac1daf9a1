"""The symbol of a file that holds one security and does not say which."""

import re

from allocator.errors import give, listing
from allocator.ingest.spelling.dates import is_date
from allocator.ingest.tables.columns import is_named, normal
from allocator.ingest.tables.table import Table
from allocator.market.securities.symbols import canonical

_NAME_IT, _CORRECT_IT = give("Pass {}", "symbol"), give("pass {} if that is wrong", "symbol")
_EXTENSIONS = re.compile(r"(\.(csv|tsv|txt|dat|xls[xmb]?|ods|parquet|pq|gz|bz2|xz|zip))+$", re.I)
_FILLER = re.compile(
    r"(19|20)\d\d|\d{6,}|\d\d?|1(d|mo)|adj|adjusted|all|api|bars|close|com|copy|csv|daily|data"
    r"|day|download|eod|export|file|full|hist|historical|history|index|input|max|monthly|new|ohlcv?"
    r"|out|output|prices?|quotes?|returns?|sample|sheet\d*|stocks?|table|test|us|usd|wiki"
    r"|alphavantage|investing|nasdaq|quandl|stooq|tiingo|yahoo|yfinance"
    r"|akshare|eodhd|polygon|nyse|amex|arca|bats|xnas|xnys|arcx|xase",
    re.IGNORECASE,
)
_TICKER = r"\^?[A-Z0-9]{1,6}([.-][A-Z]{1,2}){0,2}"
_IN_TITLE = r"(?:^|: |\()(?!USD|EUR|GBP)([A-Z]{1,6}(?:[.-][A-Z]{1,2}){0,2})(?:$|\))"
_LISTED = r"(?:STOCK|FUND|INDEX)_([A-Z]{2})_(?:\w{4}_)?([A-Z0-9.]+)$"  # country, exchange, ticker
_DERIVED = re.compile(
    r"((^|[\W_])(log|excess|cum|cumulative|gross)|^ln)[\W_]*(ret|price|close)"
    r"|(ret|returns?|price|close)[\W_]+log\b",
    re.IGNORECASE,
)


def assign_symbol(table: Table) -> None:
    """If the rows name no security, take it from --symbol, the header or the file's name."""
    _refuse_derived_values(table)
    given, records = table.options.symbol, table.layout.records
    is_in_header = table.layout.wide and len(records) == 1 and "symbol" in table.roles
    if table.first_of("symbol", "permno") and not is_in_header and not _is_renamed(table):
        if given:
            raise table.error("it names its own securities. " + give("Leave out {}", "symbol"))
        _warn_of_words_as_tickers(table)
        return
    if given:
        symbol, origin = given, "--symbol"
    elif is_in_header:
        symbol, origin = _symbol_from_header(table), "the header"
    else:
        if "symbol" not in table.roles:
            _refuse_unread_symbols(table)
        symbol, origin = _symbol_from_names(table)
        if any(symbol in name.split() for name in table.unread_headings().values()):
            raise table.error(f"{origin} suggests {symbol}, as does an unread heading. " + _NAME_IT)
    table.assume("symbol", symbol)
    table.say(f"symbol {symbol}, from {origin}")


def _is_renamed(table: Table) -> bool:
    """Whether the rows all bear one ISIN or number, and --symbol or a name gives its ticker."""
    given, place = table.options.symbol, table.layout.records[0].get("symbol")
    if not isinstance(place, int) or table.layout.wide or "permno" in table.roles:
        return False
    is_stand_in = (
        is_named(table.heading("symbol"), "stand_in") and place not in table.layout.column_overrides
    )
    if not (given or (is_stand_in and (_guess(table.name)[1] or table.grid.sheet.isupper()))):
        return False
    codes: set[str] = set()
    for block in table.blocks():
        codes.update(block.columns[place].unique().to_pylist())
        if len(codes) > 1:
            return False
    return all(re.search(r"\d", c) or canonical(c) == canonical(given or "") for c in codes)


def _warn_of_words_as_tickers(table: Table) -> None:
    """Warn of headings spelled as words, which are more likely unknown fields than tickers."""
    names = (str(record.get("symbol")) for record in table.layout.records)
    word = r"[a-z][a-z_]{5,}" + r"|[A-Z][a-z]{3,}" * (table.kind == "prices")
    if words := [name for name in names if re.fullmatch(word, name)]:
        table.warn(
            f"{listing(words)} were taken for tickers; "
            + give("if they are fields, name the one to read, as in {}", "column", "close=NAME")
        )


def _refuse_derived_values(table: Table) -> None:
    """Refuse a column such as log_return, which would pass for the return of a ticker LOG."""
    for heading in filter(_DERIVED.search, table.layout.header if table.layout.wide else []):
        raise table.error(
            f"the column {heading!r} holds neither prices nor simple total returns. Convert it, "
            "and name it adj_close or return"
        )


def _symbol_from_header(table: Table) -> str:
    """The symbol in a heading such as AAPL_close. The file's name guards against net_return."""
    symbol = str(table.layout.records[0]["symbol"])
    named, is_clear = _guess(table.name.removesuffix(f" [{table.grid.sheet}]"))
    spellings = {normal(canonical(name)) for name in (symbol, named)}
    if len(spellings) == 1:
        return symbol
    differs = is_clear and not _FILLER.fullmatch(named)
    is_part = any(
        cell != symbol and symbol in re.split(r"[._ ]", cell) for cell in table.layout.header
    )
    is_word = symbol != symbol.upper() and (is_part or symbol.islower() or table.kind == "prices")
    if differs and (is_part or is_word):
        raise table.error(
            f"its header suggests the symbol {canonical(symbol)}, and its name {named}. " + _NAME_IT
        )
    if differs or is_word:
        table.warn(f"{canonical(symbol)} was taken from the header; " + _CORRECT_IT)
    return symbol


def _symbol_from_names(table: Table) -> tuple[str, str]:
    symbol, is_clear = _guess(table.grid.sheet, legacy := table.options.venues.legacy)
    if is_clear and table.grid.sheet.isupper():
        return symbol, "the sheet's name"
    name, first = table.name.removesuffix(f" [{table.grid.sheet}]"), table.layout.header_line
    (symbol, is_clear), origin = _guess(name, legacy), "the file's name"
    titles = [cell for line, cells in table.grid.head if line < first for cell in cells]
    named = {found for cell in titles for found in re.findall(_IN_TITLE, cell)}
    if len(named) == 1 and not is_clear and (len(symbol) > 5 or _FILLER.fullmatch(symbol)):
        symbol, origin = canonical(named.pop().replace("-", ".")), "the title"
    elif not is_clear and any(symbol in cell.split() for cell in titles):
        is_clear = True
    if not symbol:
        raise table.error("it names no symbol. " + _NAME_IT)
    if not is_clear:
        table.warn(f"{symbol} was taken from {origin}; " + _CORRECT_IT)
    return symbol, origin


def _refuse_unread_symbols(table: Table) -> None:
    """Refuse an unread column that may hold symbols, whose rows would merge into one history."""
    for column in table.unread_text():
        name, values = column.name, column.values
        are_words = all(value[0].isalpha() and not is_date(value) for value in values)
        are_names = "name" in name.lower() or all(value.isupper() for value in values)
        if are_words and are_names and len(values) > 1:
            heading = table.column_name(column.place)
            raise table.error(
                f"the column {name!r} may tell securities apart. "
                + give("Name it with {}", "column", f"symbol={heading}")
                + give(", or pass {} if all the rows are of one", "symbol")
            )


def _guess(name: str, legacy: frozenset[str] = frozenset()) -> tuple[str, bool]:
    """The likeliest symbol in a file's or a sheet's name, and whether it is unambiguous."""
    stem = re.sub(r" ?\(\d+\)$", "", _EXTENSIONS.sub("", re.split(r"[/\\]", name)[-1])).strip()
    whole = canonical(re.sub(r"(?i)^([a-z]+)_([a-z])$", r"\1.\2", stem), legacy)
    if re.fullmatch(_TICKER, whole) and (stem.isupper() or not _FILLER.fullmatch(stem)):
        return whole, stem.isupper() or len(whole.partition(".")[0]) <= 4
    if stooq := re.search(r"(?i)([a-z0-9]+(-[a-z])?)[._]us_[dm]$", stem):
        return canonical(stooq[1]), True
    if listed := re.search(_LISTED, stem):
        return canonical(listed[2]), listed[1] == "US"
    joined = re.sub(r"(?<=[A-Z])_([A-C])(?![^\W_])", r".\1", stem)
    words = re.split(r"[_\s,]+|[-.](?![A-Za-z]{1,2}(?![^\W_]))", joined)
    tickers = [w for w in words if re.fullmatch(_TICKER, w, re.I) and not _FILLER.fullmatch(w)]
    capitals = [word for word in tickers if word.isupper()]
    if len(capitals) == 1:  # Asian tickers are numbers
        return canonical(capitals[0]), not any(re.fullmatch(r"\d{4,}", word) for word in tickers)
    if len(tickers) == 1:
        return canonical(tickers[0]), False
    return canonical(re.sub(r"[^A-Za-z0-9.-]+", "_", stem).strip("_.-")[:40]), False
