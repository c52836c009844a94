"""One name for a pair, however a venue or a file spells it."""

import re
import unicodedata
from collections.abc import Iterable

_DOLLARS = ("USDT", "USD", "USDC", "FDUSD", "BUSD", "TUSD", "USDP", "USD1", "DAI")
"""Quotes that stand for one another, the most traded first."""

_FIAT = frozenset(
    {"USD", "EUR", "GBP", "JPY", "AUD", "CAD", "CHF", "TRY", "BRL", "RUB", "UAH", "ZAR", "NGN"}
    | {"ARS", "PLN", "MXN", "KRW", "AED", "SGD", "IDR", "CZK", "COP", "HKD", "INR", "NZD"}
)
_PEGGED = frozenset(
    {*_DOLLARS, "PAX", "UST", "SUSD", "GUSD", "HUSD", "LUSD", "PYUSD", "RLUSD", "XUSD", "BFUSD"}
    | {"AUSD", "CRVUSD", "GHO", "AEUR", "EURI", "EURC", "EURT", "EURS", "EURR", "EURQ", "EUROP"}
    | {"EURCV", "GYEN", "TGBP", "BIDR", "IDRT", "BKRW", "BVND", "VAI", "XSGD", "BRZ"}
)
# Only these were ever the stem of an UP or DOWN token. A rule by suffix would catch JUP and SYRUP.
_STEMS = "1INCH|AAVE|ADA|BCH|BNB|BTC|DOT|EOS|ETH|FIL|LINK|LTC|SUSHI|SXP|TRX|UNI|XLM|XRP|XTZ|YFI"
_LEVERAGED = re.compile(rf"({_STEMS})(UP|DOWN|BULL|BEAR)|BULL|BEAR|[A-Z0-9]*[A-Z][2-5][LS]")

_COMMODITIES = frozenset({"PAXG", "XAUT", "XAUM", "KAU", "KAG", "XAU", "XAG", "XPT", "XPD"})
_COPIES = frozenset(
    {"WBTC", "CBBTC", "TBTC", "BTCB", "LBTC", "WETH", "WBETH", "BETH", "STETH", "WSTETH", "CBETH"}
    | {"RETH", "METH", "CMETH", "WEETH", "LSETH", "BNSOL", "MSOL", "JITOSOL", "BBSOL", "OKSOL"}
)
# By stem again: BNB, ARB and SHIB end in B, and AVAX and TRX in X.
_SHARES = "AAPL|AMZN|COIN|CRCL|GOOGL|HOOD|INTC|MSFT|MSTR|NVDA|PLTR|QQQ|SOXL|SPY|TSLA"
_TOKENISED = re.compile(rf"({_SHARES})(B|X|ON)|META(B|X|ON)")
_DERIVED = re.compile(rf"{_SHARES}|BTCDOM")
"""Perpetuals on shares and an index. Against USD or bare, a share is a user's own data."""

_QUOTES = (*_DOLLARS, *sorted(_FIAT - {"USD"}), "BIDR", "IDRT", "BTC", "XBT", "ETH", "BNB")
_ALIASES = {"XBT": "BTC", "XDG": "DOGE"}

# Kraken's oldest pairs put X before a coin and Z before a currency.
_KRAKEN_COINS = "XBT|ETH|ETC|LTC|MLN|REP|XDG|XLM|XMR|XRP|ZEC"
_KRAKEN_FIAT = "USD|EUR|GBP|JPY|CAD"
_KRAKEN = re.compile(
    rf"(?:X({_KRAKEN_COINS})|Z({_KRAKEN_FIAT})|(USDT))(?:X(XBT|ETH)|Z({_KRAKEN_FIAT}))"
)
_SEPARATED = re.compile(
    r"(?P<base>[^\W_]+)[/_-](?P<quote>[A-Z][A-Z0-9]{1,5})(?:[:_](?:(?P=base)|(?P=quote))|-SWAP)?"
)
# TradingView puts the exchange first, and a perpetual has the name of its spot pair.
_DECORATION = re.compile(r"^[A-Z]+:|(?:_PERP|-PERP|\.P)$")

# DOTUSD could be DO against TUSD, and ARBUSD could be AR against BUSD. These are the coins whose
# last letter would be taken for the first of the quote. The canonical name is the same either way.
_WHOLE_BASES = frozenset(
    {"XBT", "USDT", "DOT", "BAT", "GRT", "OXT", "APT", "FET", "QNT", "MNT", "GMT", "LPT", "BNT"}
    | {"ANT", "BTT", "VET", "HNT", "UST", "NOT", "ACT", "PNUT", "POPCAT", "DRIFT", "JST", "TWT"}
    | {"BNB", "ARB", "SHIB", "TRB", "CKB", "DGB", "OKB", "EURT", "XAUT"}
)

_LOT = re.compile(r"^(?:10{3,}|1M(?=BABY))(?=[A-Z])")


def without_lot(name: str) -> str:
    """A cheap coin trades in lots of a thousand or more, and is the same asset.

    >>> without_lot("1000PEPEUSDT"), without_lot("1INCH")
    ('PEPEUSDT', '1INCH')
    """
    return _LOT.sub("", name)


def split_pair(name: str) -> tuple[str, str | None]:
    """The base and the quote. A name that is not a pair comes back whole, with no quote.

    >>> split_pair("btc/usdt"), split_pair("XXBTZUSD"), split_pair("AAPL")
    (('BTC', 'USDT'), ('BTC', 'USD'), ('AAPL', None))
    """
    text = unicodedata.normalize("NFKC", name).strip()
    upper = text.upper()
    pair = _DECORATION.sub("", upper)
    if found := _KRAKEN.fullmatch(pair):
        base, quote = (part for part in found.groups() if part)
    elif (found := _SEPARATED.fullmatch(pair)) and ("/" in pair or found["quote"] in _QUOTES):
        base, quote = found["base"], found["quote"]
    elif pair.isalnum() and (quote := _quote_of(pair)):
        base = pair.removesuffix(quote)
    elif text.isascii() and text.isalnum():
        return _ALIASES.get(upper, upper), None
    else:
        return text, None
    return _ALIASES.get(base, base), _ALIASES.get(quote, quote)


def canonical(name: str) -> str:
    """The name that a pair has everywhere in Spikewatch.

    >>> [canonical(name) for name in ("BTC/USDT:USDT", "XBTUSD", "<script>")]
    ['BTCUSDT', 'BTCUSD', '<script>']
    """
    base, quote = split_pair(name)
    return base + (quote or "")


def match(wanted: Iterable[str], available: Iterable[str]) -> dict[str, str]:
    """For each wanted name that has one, its counterpart among those available.

    That is the same pair, or failing that the same base against another dollar.

    >>> match(["BTCUSDT", "eth", "SOLUSDT"], ["XBTUSD", "ETH/USDC", "SOL/EUR"])
    {'BTCUSDT': 'XBTUSD', 'eth': 'ETH/USDC'}
    """
    offered: dict[str, str] = {}
    for name in available:
        offered.setdefault(canonical(name), name)
    found = {}
    for name in wanted:
        if hit := next((offered[s] for s in spellings(name) if s in offered), None):
            found[name] = hit
    return found


def spellings(name: str) -> list[str]:
    """The canonical names that `name` may stand for, the likeliest first."""
    base, quote = split_pair(name)
    names = [base + (quote or "")]
    if quote is None or quote in _DOLLARS:
        names += [*(base + dollar for dollar in _DOLLARS), base]
    # WBTC or STETH may look like a pair and be a bare coin.
    return names + [names[0] + dollar for dollar in _DOLLARS]


def why_not_risk_asset(name: str) -> str | None:
    """What a pair is known to be, if that is not a coin with a price of its own.

    >>> [why_not_risk_asset(name) for name in ("WBTCUSDT", "SPYBUSDT", "ARBUSDT")]
    ['a wrapped or staked coin', 'a share, fund or index', None]
    """
    base, quote = split_pair(name)
    if base in _FIAT or base in _PEGGED or re.fullmatch(r"USD[A-Z0-9]{1,2}", base):
        return "a stablecoin or currency"
    if base == "U" and quote in _DOLLARS:
        return "a stablecoin or currency"
    if _LEVERAGED.fullmatch(base):
        return "a leveraged token"
    if base in _COMMODITIES or (base == "CL" and quote in ("USDT", "USDC")):
        return "a commodity"
    if base in _COPIES:
        return "a wrapped or staked coin"
    if _TOKENISED.fullmatch(base) or (quote in ("USDT", "USDC") and _DERIVED.fullmatch(base)):
        return "a share, fund or index"
    return None


def _quote_of(pair: str) -> str | None:
    if pair in _PEGGED:
        return None
    fitting = [q for q in _QUOTES if pair.endswith(q) and len(pair) > len(q)]
    return max(fitting, key=lambda q: (pair.removesuffix(q) in _WHOLE_BASES, len(q)), default=None)
