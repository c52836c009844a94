"""Made-up bars under vendors' own headings, from a file and from pandas' frame of it."""

import io

import numpy as np
import pandas as pd
import pytest

from producers.files import open_history, read_bars
from spikewatch.api.frames import as_frame
from stream.runtime.errors import DataError
from tests.support.barfiles import save
from tests.support.layouts import fields

DAYS = pd.bdate_range("2023-03-13", periods=60)
NAMES = ["10001", "10002", "10003"]
MARKET = fields(DAYS, NAMES)

# The header, a row, and the encoding. {s} is the symbol; a table without one is a file an asset.
EXPORTS = {
    "CRSP": ("PERMNO,date,TICKER,BIDLO,ASKHI,PRC,VOL,RET", "{s},{t:%Y%m%d},,{l},{h},-{c},{v},C"),
    "CRSP 2": ("PERMNO,DlyCalDt,DlyPrc,DlyRet,DlyVol", "{s},{t:%F},{c},0.01,{v}"),
    "CRSP by SAS": ("PERMNO,DATE,PRC", "{s},{t:%d%b%Y},{c}"),
    "Compustat": (
        "gvkey,iid,datadate,tic,conm,ajexdi,cshtrd,prccd,prchd,prcld",
        "1{s},01,{t:%Y%m%d},{s},ACME INC,1,{v},{c},{h},{l}",
    ),
    "Bloomberg": ("Dates,PX_OPEN,PX_LAST,PX_VOLUME", "{t:%m/%d/%Y},{o},{c},{v}"),
    "Refinitiv Eikon": ("Instrument,Date,Price Close,Volume", "{s},{t:%F}T00:00:00Z,{c},{v}"),
    "Refinitiv Workspace": ("Date,TRDPRC_1,HIGH_1,LOW_1,ACVOL_UNS", "{t:%F},{c},{h},{l},{v}"),
    "Refinitiv Tick History": (
        "#RIC,Date[G],Time[G],GMT Offset,Type,Open,High,Low,Last,Volume",
        "{s},{t:%d-%b-%Y},00:00:00.000,-5,End Of Day,{o},{h},{l},{c},{v}",
    ),
    "Stooq": ("Data,Otwarcie,Najwyzszy,Najnizszy,Zamkniecie,Wolumen", "{t:%F},{o},{h},{l},{c},{v}"),
    "Tushare": (
        "ts_code,trade_date,open,high,low,close,pre_close,change,pct_chg,vol,amount",
        "{s},{t:%Y%m%d},{o},{h},{l},{c},{o},0.1,0.5,{v},1712345678.5",
    ),
    "NetEase": (
        "日期,股票代码,名称,收盘价,最高价,最低价,开盘价,前收盘,涨跌幅,成交量,总市值",
        "{t:%F},{s},某银行,{c},{h},{l},{o},{o},None,{v},3372554037.0",
        "gbk",
    ),
    "NSE": (
        "SYMBOL,SERIES,OPEN,HIGH,LOW,CLOSE,LAST,PREVCLOSE,TOTTRDQTY,TIMESTAMP,ISIN,",
        "{s},EQ,{o},{h},{l},{c},{o},{o},{v},{t:%d-%b-%Y},INE000000001,",
    ),
    "NSE 2024": (
        "TradDt,BizDt,Sgmt,ISIN,TckrSymb,XpryDt,OpnPric,ClsPric,LastPric,TtlTradgVol",
        "{t:%F},{t:%F},CM,INE000000001,{s},,{o},{c},{o},{v}",
    ),
    "NSE website": (
        '"Date ","series ","OPEN ","PREV. CLOSE ","ltp ","close ","VOLUME "',
        '"{t:%d-%b-%Y}","EQ","{o}","{o}","{o}","{c}","12,34,567"',
    ),
    "futures": ("Expiry,Date,Settle,Open Interest", "2023-12-15,{t:%F},{c},{v}"),
    "Finam": (
        "<TICKER>;<PER>;<DATE>;<TIME>;<OPEN>;<HIGH>;<LOW>;<CLOSE>;<VOL>",
        "{s};D;{t:%d/%m/%y};000000;{o};{h};{l};{c};{v}",
    ),
    "German": ("Datum;Eröffnung;Hoch;Tief;Schlusskurs", "{t:%d.%m.%Y};{o};{h};{l};{c}", "cp1252"),
    "French": ("Date;Dernier;Ouv.;Plus Haut;Vol.", "{t:%d/%m/%Y};{c};{o};{h};1,5M", "cp1252"),
    "Russian": ("Дата;Откр.;Макс.;Мин.;Цена", "{t:%d.%m.%Y};{o};{h};{l};{c}", "cp1251"),
    "Japanese": (
        "日付,始値,高値,安値,終値,出来高",
        "{t:%Y年%m月%d日},{o},{h},{l},{c},{v}",
        "cp932",
    ),
    "Korean": ("날짜,시가,고가,저가,종가,거래량", "{t:%Y.%m.%d},{o},{h},{l},{c},{v}", "cp949"),
    "Taiwanese": ("日期,開盤價,最高價,最低價,收盤價", "{t:%Y/%m/%d},{o},{h},{l},{c}", "big5"),
    "dates as floats": ("date,close", "{t:%Y%m%d}.0,{c}"),
    "parts of a date": ("year,month,day,close", "{t:%Y},{t.month},{t.day},{c}"),
}


def export(header, row, names):
    lines = [header]
    for name in names:
        for day in DAYS:
            numbers = {field[0]: table.at[day, name] for field, table in MARKET.items()}
            numbers["c"] = MARKET["close"].at[day, name]
            if ";" in header and not header.startswith("<"):
                numbers = {key: str(value).replace(".", ",") for key, value in numbers.items()}
            lines.append(row.format(s=name, t=day, **numbers))
    return "\n".join(lines)


def closes(sources):
    (bars,) = open_history(sources).blocks()
    assert bars.start == DAYS[0].value // 10**6
    return bars.symbols, bars.close[~np.isnan(bars.close).all(axis=1)].tolist()


@pytest.mark.parametrize("vendor", EXPORTS)
def test_a_vendors_export_needs_no_flags(tmp_path, vendor):
    header, row, encoding = (*EXPORTS[vendor], "utf-8")[:3]
    files = {"all": NAMES} if "{s}" in row else {name: [name] for name in NAMES}
    frames = []
    for file, names in files.items():
        text = export(header, row, names)
        save(tmp_path / f"{file}.csv", text.encode(encoding))
        frame = pd.read_csv(io.StringIO(text), sep=";" if ";" in header else ",")
        frames.append(frame if "{s}" in row else frame.assign(ticker=file))
    expected = tuple(NAMES), MARKET["close"].to_numpy().tolist()
    assert closes([tmp_path]) == expected
    assert closes([as_frame(pd.concat(frames), "the frame")]) == expected


def blocks(upper, lower, row):
    """A terminal's export, with some columns for each asset, of which the second lists late."""
    lines = [",".join(part.format(s=name) for name in NAMES) for part in (upper, lower) if part]
    for at in range(len(DAYS)):
        cells = []
        for late, name in zip((0, 5, 0), NAMES, strict=True):
            if at + late >= len(DAYS):
                cells.append("," * row.count(","))
                continue
            day = DAYS[at + late]
            cells.append(row.format(t=day, c=MARKET["close"].at[day, name], v=1000 + at))
        lines.append(",".join(cells))
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("upper", "lower", "row"),
    [
        ("Date,{s}", "", "{t:%F},{c}"),
        ("{s},Date", "", "{c},{t:%F}"),
        ("{s},", "", "{t:%m/%d/%Y},{c}"),
        ("{s} date,{s} close", "", "{t:%Y%m%d},{c}"),
        ("{s},,", "Date,PX_LAST,", "{t:%F},{c},"),
        (",{s},", "Date,PX_LAST,", "{t:%F},{c},"),
        ("{s},,,", "Dates,PX_VOLUME,PX_LAST,", "{t:%d/%m/%Y},{v},{c},"),
        ("{s},", "Zeitpunkt,Wert", "{t:%F},{c}"),
    ],
)
def test_each_asset_may_have_dates_of_its_own(tmp_path, upper, lower, row):
    path = save(tmp_path / "terminal.csv", blocks(upper, lower, row))
    expected = MARKET["close"].copy()
    expected.iloc[:5, 1] = np.nan
    header = [0, 1] if lower else 0
    frames = [pd.read_csv(path, header=header), pd.read_csv(path, header=header, index_col=0)]
    for source in (path, *(as_frame(f, "the frame") for f in frames[: 1 + row.startswith("{t")])):
        symbols, numbers = closes([source])
        assert symbols == tuple(NAMES)
        np.testing.assert_array_equal(numbers, expected)


@pytest.mark.parametrize(
    "names",
    [
        ["ZZA", "Close Brothers", "LOW", "OPEN"],
        ["CLOSE", "LOW", "OPEN", "ZZA", "ZZB", "ZZC"],
        ["PRC", "RET", "VOL", "ZZA", "ZZB", "ZZC"],
        ["T Rowe Price", "AAPL", "Open Text"],
        ["Russell 1000 Value", "Russell 1000 Growth", "Russell 2000 Value", "Russell 2000 Growth"],
        ["200011", "200012", "600519"],
        ["CODE", "TIME", "DAY", "NAME", "ID"],
    ],
)
def test_shares_may_be_called_anything(tmp_path, names):
    fields(DAYS, names)["close"].rename_axis("Date").to_csv(tmp_path / "closes.csv")
    assert read_bars(tmp_path).symbols == tuple(sorted(names))


@pytest.mark.parametrize(
    "header", ["Date,Close", "日期,收盘", "when,fin", "Price,Close,Volume\nTicker,B,B\nDate,,"]
)
def test_a_file_of_only_a_header_is_passed_over(tmp_path, header):
    save(tmp_path / "A.csv", export("Date,Close", "{t:%F},{c}", NAMES[:1]))
    save(tmp_path / "B.csv", header + "\n")
    assert open_history([tmp_path]).notes == {"empty files passed over": 1}


@pytest.mark.parametrize(
    ("header", "row", "cause", "line"),
    [
        ("pvm,a,b,c,d", "{t:%F},{o},{c},{h},{l}", "move together", "time=pvm,close=b"),
        ("Date,kpl,hinta", "{t:%F},{v},{c}", "'kpl' looks like another field", "close=hinta"),
        ("Date,Open,High,Low,Fix", "{t:%F},{o},{h},{l},{c}", "fields of a bar", "close=Fix"),
        ("seen,known,close", "{t:%F},2020-01-{t:%d},{c}", "different times", "time=seen"),
    ],
)
def test_a_doubtful_table_is_refused_with_a_line_to_paste(tmp_path, header, row, cause, line):
    save(tmp_path / "A.csv", export(header, row, NAMES[:1]))
    with pytest.raises(DataError, match=f"{cause}.*--columns .*{line}") as caught:
        read_bars(tmp_path)
    bars = read_bars(tmp_path, columns=str(caught.value).rpartition("--columns ")[2])
    assert bars.close[bars.close > 0].tolist() == MARKET["close"][NAMES[0]].tolist()


def test_dates_that_may_be_some_assets_own_are_not_passed_over(tmp_path):
    closes = MARKET["close"].rename_axis("Date")
    closes.insert(0, "Date 2", DAYS.shift(5))
    closes.to_csv(tmp_path / "closes.csv")
    with pytest.raises(DataError, match="'Date' and 'Date 2' give different times"):
        read_bars(tmp_path)


def test_a_heading_may_be_wrapped_and_an_asset_without_a_close_is_named(tmp_path):
    header = ',A,A,B,B,C\nDate,"Last\nPrice",Volume,"Last\nPrice",Volume,Volume'
    path = save(tmp_path / "a.csv", export(header, "{t:%F},{c},{v},{o},{v},{v}", NAMES[:1]))
    history = open_history([path])
    assert (history.symbols, history.left_out) == (("A", "B"), {"no close": ["C"]})
