"""The headings that vendors give to each field. Any other is named with `--columns`."""

import re
import unicodedata
from functools import lru_cache

# Within a field, in order of preference.
_HEADINGS = {
    "time": """
        open_time unix unix_timestamp timestamp datetime time date dates day trade_time trade_date
        trading_date trading_day traddt datadate dlycaldt mthcaldt caldt observation_date
        datum data fecha tarih дата 时间 日期 交易日期 交易时间 時間 日時 日付 날짜 일자
        clock time_of_day zeit uhrzeit heure hora ora czas saat время 時刻 시간""",
    "year": "year yr jahr année año ano rok год 年",
    "month": "month mon monat mois mes месяц 月",
    "adjusted": """
        adj_close adjusted_close close_adj close_adjusted adj_close_price adjusted adj_price
        adjusted_price 調整後終値 수정종가""",
    "close": """
        close close_price closing_price close_last price_close tr.priceclose tr.closeprice px_last
        last_price trdprc_1 prc dlyprc mthprc prccd prccm clspric clsprc s_dq_close
        schluss schlusskurs clôture fermeture cierre fechamento chiusura slot slotkoers zamknięcie
        kapanış закрытие цена_закрытия 收盘 收盘价 收盤 收盤價 終値 종가""",
    "price": """
        last price settle settlement px_settle zuletzt dernier último ostatnio kurs cours precio
        preço prezzo цена""",
    "value": "value",
    "return": """
        return returns ret dlyret mthret pct_change change_pct pct_chg chg_pct pct_chg_1d
        chg_pct_1d daily_return total_return tr.totalreturn trt1m dretwd retx rendite rendement
        доходность 涨跌幅 收益率 騰落率 등락률""",
    "level": "level reading measurement",
    "symbol": """
        permno symbol ticker tic pair instrument inst_id ric tckrsymb ts_code stock_code stkcd secid
        股票代码 证券代码 代码 證券代號 銘柄コード コード 종목코드 тикер símbolo asset coin stock
        security code isin gvkey cusip market name sensor sensor_id device device_id series_id
        variable""",
    "series": "series id key",
    "volume": """
        volume vol base_volume volume_from px_volume acvol_uns dlyvol cshtrd tottrdqty ttl_trd_qnty
        ttltradgvol volumen wolumen объем 成交量 出来高 거래량""",
    "turnover": "quote_volume quote_asset_volume turnover volume_to tottrdval 成交额 成交金额",
    "open": """
        open open_price px_open open_prc prcod opnpric eröffnung erster ouverture ouv. apertura
        abertura otwarcie открытие откр. 开盘 开盘价 開盤價 始値 시가""",
    "high": """
        high high_price px_high high_1 prchd hghpric askhi hoch plus_haut máximo máxima massimo
        najwyższy макс. 最高 最高价 最高價 高値 고가""",
    "low": """
        low low_price px_low low_1 prcld lwpric bidlo tief plus_bas mínimo mínima minimo najniższy
        мин. 最低 最低价 最低價 安値 저가""",
    "other": """
        prev_close previous_close pre_close preclose close_time bid ask mid px_bid px_ask vwap vw n
        oi open_int open_interest size qty amount count trades transactions change chg pct spread
        tickvol market_cap cap shrout dividend dividends split splits stock_splits weight index""",
}
_LETTERS = {"o": "open", "h": "high", "l": "low", "c": "close", "v": "volume", "s": "symbol"}
_SEPARATORS = re.compile(r"[\W_]+")


@lru_cache(maxsize=4096)
def key_of(heading: str) -> str:
    """A heading in lower case, without punctuation, accents or a unit in brackets.

    >>> key_of("Adj. Close (USD)"), key_of("Clôture"), key_of("Change %")
    ('adjclose', 'cloture', 'changepct')
    """
    text = unicodedata.normalize("NFKD", heading.casefold()).replace("%", "pct")
    return _SEPARATORS.sub("", re.sub(r"(?<=\w) ?[(\[].*", "", text))


_KNOWN = {
    key_of(heading): (field, rank)
    for field, headings in _HEADINGS.items()
    for rank, heading in enumerate(headings.split())
}


def field_of(heading: str, letters: bool = False) -> str:
    """Such as "close" for `PX_LAST`, or "" if unknown. With `letters`, C is a close too."""
    key = key_of(heading)
    return _KNOWN.get(key, (_LETTERS.get(key, "") if letters else "",))[0]


def rank_of(heading: str) -> int:
    return _KNOWN.get(key_of(heading), ("", len(_KNOWN)))[1]


def field_in(heading: str) -> str:
    """The longest known field with which a longer heading ends or begins, as it is written.

    >>> field_in("BTC_adj_close"), field_in("Close (AAPL)"), field_in("AAPL")
    ('adj_close', 'Close', '')
    """
    words = list(re.finditer(r"[^\W_]+", heading))
    for count in range(min(3, len(words) - 1), 0, -1):
        for some in (words[-count:], words[:count]):
            if field_of("_".join(word[0] for word in some)):
                return heading[some[0].start() : some[-1].end()]
    return ""
