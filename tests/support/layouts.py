"""One made-up market, written in a layout that a seed picks."""

import random
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stream.market.bars import Bars
from stream.runtime.times import DAY, MINUTE

SHAPES = ("wide", "two rows", "joined", "own dates", "long", "a file an asset")
KNOWN = {
    "date": ["Date", "trade_date", "datadate", "Datum", "日期", "Дата"],
    "clock": ["Time", "Uhrzeit"],
    "symbol": ["Ticker", "ts_code", "#RIC", "股票代码"],
    "close": ["Close", "PX_LAST", "prccd", "Schlusskurs", "收盘", "Закрытие"],
    "open": ["Open", "PX_OPEN"],
    "high": ["High", "最高"],
    "low": ["Low", "Tief"],
    "volume": ["Volume", "PX_VOLUME"],
    "change": ["Change"],
    "currency": ["Currency"],
}
UNKNOWN = {
    "date": ["when", "päivä", "ημέρα"],
    "clock": ["hhmm", "kello"],
    "symbol": ["what", "osake", "μετοχή"],
    "close": ["fin", "päätös", "κλείσιμο"],
    "open": ["ini", "avaus"],
    "high": ["top", "ylin"],
    "low": ["bot", "alin"],
    "volume": ["shs", "όγκος"],
    "change": ["dlt", "muutos"],
    "currency": ["ccy"],
}
EXTRAS = (
    (),
    ("volume",),
    ("open", "high", "low"),
    ("open", "high", "low", "volume"),
    ("high", "low", "volume", "change"),
    ("change",),
)


@dataclass
class Written:
    """`tables` are by file name, and `columns` is what describes them."""

    bars: Bars
    tables: dict
    columns: str
    shape: str

    def save(self, folder, **style):
        for name, table in self.tables.items():
            if table.columns.nlevels == 1:
                table.to_csv(folder / f"{name}.csv", index=False, **style)
            else:
                rows = [*zip(*table.columns, strict=True), *table.to_numpy().tolist()]
                pd.DataFrame(rows).to_csv(
                    folder / f"{name}.csv", index=False, header=False, **style
                )
        return folder


def fields(times, names, seed=0):
    """A frame for each field of a market's bars, with a column for each asset."""
    rng, shape = np.random.default_rng(seed), (len(times) + 1, len(names))
    steps = 0.01 * (rng.normal(size=(shape[0], 1)) + rng.normal(size=shape))
    path = rng.uniform(20, 200, len(names)) * np.exp(steps.cumsum(axis=0))
    close, reach = path[1:], 1 + 0.005 * rng.random((3, *path[1:].shape))
    open_ = path[:-1] * (reach[2] - 0.0025)
    made = {
        "close": close,
        "open": open_,
        "high": np.maximum(open_, close) * reach[0],
        "low": np.minimum(open_, close) / reach[1],
        "change": close - path[:-1],
        "volume": rng.lognormal(10, 0.5, close.shape).astype(int),
    }
    return {name: pd.DataFrame(values, times, names).round(3) for name, values in made.items()}


def written(seed):
    pick = random.Random(seed)
    shape, is_daily = pick.choice(SHAPES), pick.random() < 0.6
    count, step = pick.choice([60, 150]), DAY if is_daily else 30 * MINUTE
    times = pd.date_range("2023-03-13", periods=count, freq=f"{step}ms")
    names = [f"Z{letter}" for letter in "ABCDEFG"[: pick.randint(2, 7)]]
    if shape == "long" and pick.random() < 0.3:
        names = [str(70_001 + 13 * i) for i in range(len(names))]
    market = fields(times, names, seed)
    share_unknown = pick.choice([0, 0.5, 1])
    said = {
        role: pick.choice((UNKNOWN if pick.random() < share_unknown else KNOWN)[role])
        for role in KNOWN
    }
    roles = ["close", *pick.choice(EXTRAS[shape == "joined" :])]
    pick.shuffle(roles)
    date_form = pick.choice(["%Y-%m-%d", "%Y%m%d", "%d.%m.%Y"])
    when = {said["date"]: times.strftime(date_form + ("" if is_daily else " %H:%M"))}
    if not is_daily and shape != "own dates" and pick.random() < 0.6:
        clock = times.strftime(pick.choice(["%H:%M", "%H:%M:%S", "%H%M%S"]))
        when = {said["date"]: times.strftime(date_form), said["clock"]: clock}
    columns = (
        f"time={'+'.join(when)},close={'*' if shape in ('wide', 'own dates') else said['close']}"
    )

    def one(name, **more):
        return pd.DataFrame(when | more | {said[r]: market[r][name].to_numpy() for r in roles})

    if shape == "own dates":
        close = market["close"]
        for name in names[1:]:
            close.loc[pick.sample(list(times[1:-1]), 5), name] = np.nan
        pairs = [
            pd.DataFrame(when | {name: close[name].to_numpy()}).dropna().reset_index(drop=True)
            for name in names
        ]
        tables = {"table": pd.concat(pairs, axis=1)}
    elif shape in ("long", "a file an asset"):
        more = {said["currency"]: "USD"} if pick.random() < 0.3 else {}
        tables = {name: one(name, **more) for name in names}
        if shape == "long":
            table = pd.concat([t.assign(**{said["symbol"]: n}) for n, t in tables.items()])
            tables = {"table": table.sort_index(kind="stable") if pick.random() < 0.5 else table}
            columns += f",symbol={said['symbol']}"
        order = pick.sample(list(table := next(iter(tables.values()))), table.shape[1])
        tables = {name: table[order] for name, table in tables.items()}
    else:
        both = [
            (name, role) for name in names for role in (["close"] if shape == "wide" else roles)
        ]
        pick.shuffle(both)
        pattern = pick.choice(["{0}_{1}", "{1} {0}", "{0}.{1}"]) if shape == "joined" else "{0}"
        label = (lambda *pair: pair) if shape == "two rows" else pattern.format
        start = {("", k) if shape == "two rows" else k: v for k, v in when.items()}
        cells = {label(name, said[role]): market[role][name].to_numpy() for name, role in both}
        tables = {"table": pd.DataFrame(start | cells)}
    if shape != "own dates" and pick.random() < 0.3:
        tables = {name: table[::-1] for name, table in tables.items()}
    bars = Bars(tuple(names), times[0].value // 10**6, step, market["close"].to_numpy())
    return Written(bars, tables, columns, shape)
