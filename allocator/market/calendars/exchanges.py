"""What is known of each exchange without building its calendar."""

from typing import NamedTuple

# The code of exchange_calendars, the time zone, the currency, and the suffixes of its tickers at
# Yahoo, which mostly follows Reuters. An exchange with no calendar goes with its neighbour.
_TABLE = """
    AIXK Asia/Almaty KZT
    ASEX Europe/Athens EUR AT
    BVMF America/Sao_Paulo BRL SA
    CMES America/Chicago USD
    IEPA America/New_York USD
    XAMS Europe/Amsterdam EUR AS
    XASX Australia/Sydney AUD AX XA
    XBDA Atlantic/Bermuda BMD
    XBEL Europe/Belgrade RSD
    XBKK Asia/Bangkok THB BK
    XBOG America/New_York COP CL
    XBOM Asia/Kolkata INR BO NS
    XBRA Europe/Bratislava EUR
    XBRU Europe/Brussels EUR BR
    XBSE Europe/Bucharest RON RO
    XBUD Europe/Budapest HUF BD
    XBUE America/Argentina/Buenos_Aires ARS BA
    XCBF America/Chicago USD
    XCSE Europe/Copenhagen DKK CO
    XCYS Asia/Nicosia EUR
    XDFM Asia/Dubai AED AE
    XDUB Europe/Dublin EUR IR
    XDUS Europe/Brussels EUR DU
    XEEE Europe/Berlin EUR
    XETR Europe/Berlin EUR DE
    XEUR Europe/Berlin EUR
    XFRA Europe/Berlin EUR F BE MU
    XHAM Europe/Brussels EUR HM HA
    XHEL Europe/Helsinki EUR HE
    XHKG Asia/Hong_Kong HKD HK
    XICE Atlantic/Reykjavik ISK IC
    XIDX Asia/Jakarta IDR JK
    XIST Europe/Istanbul TRY IS
    XJSE Africa/Johannesburg ZAR JO
    XKAR Asia/Karachi PKR KA
    XKLS Asia/Kuala_Lumpur MYR KL
    XKRX Asia/Seoul KRW KS KQ
    XLIM America/Lima PEN LM
    XLIS Europe/Lisbon EUR LS
    XLIT Europe/Vilnius EUR VS
    XLJU Europe/Ljubljana EUR
    XLON Europe/London GBP L IL AQ XC
    XLUX Europe/Luxembourg EUR LU
    XMAD Europe/Madrid EUR MC
    XMEX America/Mexico_City MXN MX
    XMIL Europe/Rome EUR MI
    XMOS Europe/Moscow RUB ME
    XNYS America/New_York USD
    XNZE Pacific/Auckland NZD NZ
    XOSL Europe/Oslo NOK OL
    XPAR Europe/Paris EUR PA
    XPHS Asia/Manila PHP PS
    XPRA Europe/Prague CZK PR
    XRIS Europe/Riga EUR RG
    XSAU Asia/Riyadh SAR SR
    XSES Asia/Singapore SGD SI
    XSGO America/Santiago CLP SN
    XSHG Asia/Shanghai CNY SS SZ
    XSTO Europe/Stockholm SEK ST
    XSTU Europe/Berlin EUR SG
    XSWX Europe/Zurich CHF SW
    XTAE Asia/Tel_Aviv ILS TA
    XTAI Asia/Taipei TWD TW TWO
    XTAL Europe/Tallinn EUR TL
    XTKS Asia/Tokyo JPY T
    XTSE America/Toronto CAD TO V CN NE
    XWAR Europe/Warsaw PLN WA
    XWBO Europe/Vienna EUR VI
    XZAG Europe/Zagreb EUR
"""
# Other vendors' codes, each with Yahoo's suffix for the same exchange. They are kept apart, since
# AT is Sydney to Bloomberg and Athens to Yahoo. Bloomberg's follow a space, as in `BHP AT`.
_BLOOMBERG = """
    UA: UF: UN: UP: UQ: UR: UV: UW: CN:TO CT:TO CV:V CF:CN MM:MX MF:MX
    AR:BA BZ:SA BS:SA CB:CL CX:CL CI:SN CC:SN
    LN:L LI:IL ID:IR FP:PA NA:AS BB:BR LX:LU PL:LS SM:MC SQ:MC IM:MI SW:SW SE:SW VX:SW AV:VI
    GR:DE GY:DE GF:F GD:DU GH:HM GI:HA GM:MU GS:SG SS:ST DC:CO NO:OL FH:HE IR:IC
    ET:TL LR:RG LH:VS PW:WA CP:PR CK:PR HB:BD RE:RO RM:ME RX:ME GA:AT TI:IS
    IT:TA AB:SR DB:AE QD:QA KK:KW EY:CA SJ:JO
    JP:T JT:T HK:HK CG:SS C1:SS CS:SZ C2:SZ KP:KS TT:TW IN:NS IS:NS IB:BO
    SP:SI MK:KL IJ:JK TB:BK PM:PS AU:AX AT:AX
"""
BLOOMBERG_CODES = dict(pair.split(":") for pair in _BLOOMBERG.split())
# These also follow a dot, where they mean nothing else: Bloomberg's, then Stooq's and others'.
_BLOOMBERG_AFTER_A_DOT = """
    AU AV BB BZ CT DC FH FP GA GR GY HB IB ID IJ IM IN JP JT LN MK MM NA NO SE SJ SM SP TB TT VX
    UA UF UP UQ UR UV UW
"""
_OTHER_SUFFIXES = {code: BLOOMBERG_CODES[code] for code in _BLOOMBERG_AFTER_A_DOT.split()}
_OTHER_SUFFIXES |= {"UK": "L", "HU": "BD", "LON": "L", "LSE": "L", "JSE": "JO", "SH": "SS"}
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
_OTHER_SUFFIXES |= {exchange.code: exchange.suffixes[0] for exchange in _ALL if exchange.suffixes}
_BY_SUFFIX = {
    end: exchange.name for exchange in _ALL for end in (exchange.code, *exchange.suffixes)
}


def split_suffix(symbol: str) -> tuple[str, str]:
    """A ticker's root, and its suffix as Yahoo writes it: VOD and L for VOD.LN. Empty if none."""
    root, _, suffix = symbol.replace(":", ".").rpartition(".")
    if not root or root.endswith((".PR", "-PR", ".P", "-P")):  # BAC.PR.L is not in London
        return symbol, ""
    if suffix == "SS" and not root.isdigit():  # Bloomberg's Stockholm
        return root, "ST"
    if suffix in _OTHER_SUFFIXES or suffix in _BY_SUFFIX:
        return root, _OTHER_SUFFIXES.get(suffix, suffix)
    return symbol, ""


def exchange_by_suffix(symbol: str) -> str:
    """XETR for SAP.DE; empty if the ticker names no exchange."""
    return _BY_SUFFIX.get(split_suffix(symbol)[1], "")
