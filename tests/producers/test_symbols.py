import pytest
from hypothesis import given
from hypothesis import strategies as st

from producers.symbols import canonical, match, split_pair, why_not_risk_asset


@pytest.mark.parametrize(
    "name",
    [
        *("BTCUSDT", "btcusdt", " BTC/USDT ", "BTC_USDT", "BTC-USDT", "XBTUSDT", "BTC/USDT:USDT"),
        *("BTC_USDT_USDT", "BTC-USDT-SWAP", "BTCUSDT.P", "BTCUSDT_PERP", "ＢＴＣＵＳＤＴ"),
        "BINANCE:BTCUSDT",
    ],
)
def test_every_spelling_of_a_pair_has_one_name(name):
    assert canonical(name) == "BTCUSDT"


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("XXBTZUSD", ("BTC", "USD")),
        ("XETHXXBT", ("ETH", "BTC")),
        ("XDGUSD", ("DOGE", "USD")),
        ("DOTUSD", ("DOT", "USD")),
        ("ARBUSD", ("ARB", "USD")),
        ("ETHBUSD", ("ETH", "BUSD")),
        ("BTCFDUSD", ("BTC", "FDUSD")),
        ("1000SHIBUSDT", ("1000SHIB", "USDT")),
        ("币安人生USDT", ("币安人生", "USDT")),
        ("BUSD", ("BUSD", None)),
        ("aapl", ("AAPL", None)),
        ("BRK-B", ("BRK-B", None)),
        ("Gold (spot)", ("Gold (spot)", None)),
    ],
)
def test_a_name_splits_into_base_and_quote(name, parts):
    assert split_pair(name) == parts


def test_the_same_pair_is_matched_before_another_dollar_and_never_another_currency():
    offered = ["BTC/USD", "BTC/USDC", "ETH/USD", "SOL/EUR", "WBTC/USDT"]
    assert match(["BTCUSDC", "ETHUSDT", "SOLUSDT", "wbtc"], offered) == {
        "BTCUSDC": "BTC/USDC",
        "ETHUSDT": "ETH/USD",
        "wbtc": "WBTC/USDT",
    }


@pytest.mark.parametrize("name", ["USDCUSDT", "FDUSD/USDT", "EURUSDT", "BTCUPUSDT", "ETH3L-USDT"])
def test_pegged_and_leveraged_tokens_are_not_risk_assets(name):
    assert why_not_risk_asset(name)


@pytest.mark.parametrize(
    "name",
    [
        "BTCUSDT",
        "JUPUSDT",
        "SYRUPUSDT",
        "API3USDT",
        "BNBUSDT",
        "ARBUSDT",
        "SHIBUSDT",
        "AAPL",
        "TSLA/USD",
        "U",
    ],
)
def test_their_look_alikes_are(name):
    assert not why_not_risk_asset(name)


@given(st.text(min_size=1, max_size=12))
def test_any_name_matches_itself(name):
    assert match([name], [name]) == {name: name}


@pytest.mark.parametrize("coin", ["PAXG", "XAU", "CL", "SPYB", "TSLA", "WBETH", "U", "BTCDOM"])
def test_gold_shares_copies_and_new_stablecoins_are_not(coin):
    assert why_not_risk_asset(f"{coin}USDT")
