"""What is known of each exchange without building its calendar."""

from typing import NamedTuple

# The code of exchange_calendars, the time zone, the currency, and the suffixes of its tickers at
# Yahoo, Reuters, Bloomberg and Stooq. An exchange with no calendar goes with its neighbour.
_TABLE = """
    AIXK Asia/Almaty KZT
    ASEX Europe/Athens EUR AT GA
    BVMF America/Sao_Paulo BRL SA BZ
    CMES America/Chicago USD
    IEPA America/New_York USD
    XAMS Europe/Amsterdam EUR AS NA
    XASX Australia/Sydney AUD AX AU
    XBDA Atlantic/Bermuda BMD
    XBEL Europe/Belgrade RSD
    XBKK Asia/Bangkok THB BK TB
    XBOG America/New_York COP
    XBOM Asia/Kolkata INR BO NS IN IB
    XBRA Europe/Bratislava EUR
    XBRU Europe/Brussels EUR BR BB
    XBSE Europe/Bucharest RON RO
    XBUD Europe/Budapest HUF BD HB HU
    XBUE America/Argentina/Buenos_Aires ARS BA
    XCBF America/Chicago USD
    XCSE Europe/Copenhagen DKK CO DC
    XCYS Asia/Nicosia EUR
    XDFM Asia/Dubai AED AE
    XDUB Europe/Dublin EUR IR ID
    XDUS Europe/Brussels EUR DU
    XEEE Europe/Berlin EUR
    XETR Europe/Berlin EUR DE GY GR
    XEUR Europe/Berlin EUR
    XFRA Europe/Berlin EUR F BE MU
    XHAM Europe/Brussels EUR HM HA
    XHEL Europe/Helsinki EUR HE FH
    XHKG Asia/Hong_Kong HKD HK
    XICE Atlantic/Reykjavik ISK IC
    XIDX Asia/Jakarta IDR JK IJ
    XIST Europe/Istanbul TRY IS
    XJSE Africa/Johannesburg ZAR JO SJ JSE
    XKAR Asia/Karachi PKR KA
    XKLS Asia/Kuala_Lumpur MYR KL MK
    XKRX Asia/Seoul KRW KS KQ
    XLIM America/Lima PEN LM
    XLIS Europe/Lisbon EUR LS
    XLIT Europe/Vilnius EUR VS
    XLJU Europe/Ljubljana EUR
    XLON Europe/London GBP L IL LN LON LSE UK
    XLUX Europe/Luxembourg EUR LU
    XMAD Europe/Madrid EUR MC SM
    XMEX America/Mexico_City MXN MX MM
    XMIL Europe/Rome EUR MI IM
    XMOS Europe/Moscow RUB ME
    XNYS America/New_York USD
    XNZE Pacific/Auckland NZD NZ
    XOSL Europe/Oslo NOK OL NO
    XPAR Europe/Paris EUR PA FP
    XPHS Asia/Manila PHP PS
    XPRA Europe/Prague CZK PR
    XRIS Europe/Riga EUR RG
    XSAU Asia/Riyadh SAR SR
    XSES Asia/Singapore SGD SI SP
    XSGO America/Santiago CLP SN
    XSHG Asia/Shanghai CNY SS SZ SH
    XSTO Europe/Stockholm SEK ST
    XSTU Europe/Berlin EUR SG
    XSWX Europe/Zurich CHF SW SE VX
    XTAE Asia/Tel_Aviv ILS TA
    XTAI Asia/Taipei TWD TW TWO TT
    XTAL Europe/Tallinn EUR TL
    XTKS Asia/Tokyo JPY T JP JT
    XTSE America/Toronto CAD TO V CN NE CT
    XWAR Europe/Warsaw PLN WA
    XWBO Europe/Vienna EUR VI AV
    XZAG Europe/Zagreb EUR
"""
USUAL_NAMES = {
    "XNYS": "NYSE",
    "XASX": "ASX",
    "XHKG": "HKEX",
    "XTKS": "JPX",
    "XLON": "LSE",
    "XSWX": "SIX",
    "XTSE": "TSX",
    "XETR": "XETR",
}
# Exchange suffixes that in the United States mark a voting class or a preferred series.
ALSO_CLASSES = (".V", ".PA", ".PR", ".PS")


class Exchange(NamedTuple):
    name: str  # the usual one, or else the code
    code: str
    zone: str
    currency: str = ""
    suffixes: tuple[str, ...] = ()


_ALL = [
    Exchange(USUAL_NAMES.get(code, code), code, zone, currency, tuple(suffixes))
    for code, zone, currency, *suffixes in map(str.split, _TABLE.strip().splitlines())
]
EXCHANGES = {name: exchange for exchange in _ALL for name in (exchange.name, exchange.code)}
EXCHANGES |= dict.fromkeys(("NSE", "XNSE"), EXCHANGES["XBOM"]) | {"XSHE": EXCHANGES["XSHG"]}
ZONES = sorted({exchange.zone for exchange in _ALL})
_BY_SUFFIX = {
    end: exchange.name for exchange in _ALL for end in (exchange.code, *exchange.suffixes)
}


def exchange_by_suffix(symbol: str) -> str:
    """XETR for SAP.DE; empty if the ticker names no exchange."""
    root, _, suffix = symbol.replace(":", ".").rpartition(".")
    if suffix == "SS" and root and not root.isdigit():  # Bloomberg's Stockholm
        return "XSTO"
    is_series = root.endswith((".PR", "-PR", ".P", "-P"))  # BAC.PR.L is not in London
    return _BY_SUFFIX.get(suffix, "") if root and not is_series else ""
