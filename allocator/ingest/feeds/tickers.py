"""How each price service spells our tickers, which have a dot before a class or an exchange."""

import re

from allocator.market.calendars.exchanges import ALSO_CLASSES, exchange_by_suffix

_PREFERRED = re.compile(r"([A-Z]+)[.-]P(?:R?[.-]|R)?([A-Z])")  # BAC.PL, BAC.PR.L or BAC-P-L
_CLASS = re.compile(r"[A-Z]+\.([^FLT]|WS|WT|UN|RT|WI)")  # .F, .L and .T are exchanges
_CHINESE = re.compile(r"(\d{6})\.S[SZ]")


def on_yahoo(symbol: str) -> list[str]:
    """Yahoo's spellings, likeliest first. To Yahoo a dot starts an exchange: BRK-B, but BT-A.L.

    MKC.V is a class and NFG.V a venture listing; AIR.PA is in Paris and BAC.PA a preferred share.
    """
    if preferred := _PREFERRED.fullmatch(symbol):
        dashed = f"{preferred[1]}-P{preferred[2]}"
        return [symbol, dashed] if symbol.endswith(ALSO_CLASSES) else [dashed]
    if _CLASS.fullmatch(symbol):
        return [symbol.replace(".", "-"), *([symbol] if symbol.endswith(ALSO_CLASSES) else [])]
    return [re.sub(r"\.(?=.*\.)|\.(?=[A-CU]$)", "-", symbol)]


def on_tiingo(symbol: str) -> list[str]:
    """Tiingo uses no dots, and writes a preferred share as BAC-P-L."""
    if chinese := _CHINESE.fullmatch(symbol):
        return [chinese[1]]
    preferred = _PREFERRED.fullmatch(symbol)
    documented = [f"{preferred[1]}-P-{preferred[2]}"] if preferred else []
    return list(dict.fromkeys([*documented, symbol.replace(".", "-")]))


def exchange_of(spelling: str) -> str:
    """The exchange of a service's ticker: NYSE if plain; empty for an index, currency or ISIN."""
    if re.fullmatch(r"[A-Z]+(-[A-Z]{1,2}){0,2}", spelling):
        return "NYSE"
    return "XSHG" if re.fullmatch(r"\d{6}", spelling) else exchange_by_suffix(spelling)
