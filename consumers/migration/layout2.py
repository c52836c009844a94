"""From layout 2, of release 0.2.0, to layout 3."""

import numpy as np

from stream.arrays import Floats, State
from stream.market.closures import SHORTEST_BREAK, SHORTEST_NIGHT, WEEK, Closures
from stream.market.seasonality import OPENING, SLOT
from stream.runtime.times import DAY
from stream.state import save


def upgraded(saved: State) -> State:
    machine = saved["machine"]
    if "maker" in machine:
        return saved | {"machine": _node(machine)}
    return saved | {"machine": _aggregator(machine)} if "stress" in machine else saved


def _node(old: State) -> State:
    new = _without(old, "maker", "detector")
    market = new["market"] = {"maker": _row_maker(old["maker"]), "unread": old["maker"].get("open")}
    if (detector := old.get("detector")) and detector["market"]["tail"]:
        market["falls"] = _falls(detector)
    if "out_of_sample" in (tracker := old["tracker"] or {}):
        new["tracker"] = tracker | {"out_of_sample": _spectrum(tracker["out_of_sample"])}
    return new


def _row_maker(old: State) -> State:
    if not (bars := old.get("open")):
        return {"reader": {"notes": old["notes"]}}
    price, quiet = old["prices"]["price"], old.get("levels", {}).get("quiet", ())
    quiet = quiet if len(quiet) else old["prices"]["quiet"]
    calendar = _calendar(old["calendar"], old.get("seasonality"), bars["interval"])
    reader = {
        "notes": old["notes"],
        "symbols": bars["symbols"],
        "interval": bars["interval"],
        "end": bars["start"] + len(bars["close"]) * bars["interval"],
        "index": old.get("index", {}),
        "calendar": calendar,
        "median": {"anchors": 0 * price},
        "prices": {"latest": price, "counted": price, "quiet": quiet},
        "deferred": np.zeros(len(price)),
    }
    return {
        "reader": reader,
        "symbols": bars["symbols"],
        "made": bars["start"],
        "closures": [[bars["start"] - 1, calendar.get("closures", {}).get("known", [])]],
        "scales": _without(old["scales"], "empty") | {"ended": bars["start"]},
        **{key: old[key] for key in ("levels", "seasonality") if key in old},
    }


def _calendar(old: State, seasonality: State | None, interval: int) -> State:
    if interval >= DAY:
        days = {key: old[key] for key in ("opened", "counts", "rests", "weekend") if key in old}
        return {"last": old["last"], "days": days | {"regular_gaps": old.get("habit", 0)}}
    closures = Closures(shift=old.get("shift", 0))
    if seasonality and old["habit"] >= 3:
        used = (seasonality["earlier"] + seasonality["today"])[1, :OPENING]
        _relive(closures, used, old["opened"], old["last"], interval)
    return {"last": old["last"], "opened": old.get("opened"), "closures": save(closures)}


def _relive(closures: Closures, used: Floats, opened: int, last: int, interval: int) -> None:
    """The closing times were not kept. They follow from the times of day that had rows."""
    times = (np.flatnonzero(used) * SLOT + closures.shift).tolist()
    step = max(interval, SLOT)
    # The bar that ends a closure was counted apart, so each gap ends a bar before it seems to.
    gaps = [
        (closes + step, opens - (interval if interval >= SLOT else 0))
        for closes, opens in zip(times, [*times[1:], *(t + DAY for t in times[:1])], strict=True)
    ]
    gaps = [(closes, opens) for closes, opens in gaps if opens - closes >= SHORTEST_BREAK]
    if not any(opens - closes >= SHORTEST_NIGHT for closes, opens in gaps):
        for opens in range(opened - 2 * WEEK, opened + 1, WEEK) if times else ():
            closures.reopen(opens - 2 * DAY, opens, interval)  # it closes for the weekend alone
    for day in range(last - last % DAY - 5 * DAY, last + 1, DAY):
        for closes, opens in gaps:
            if day + opens <= last:
                closures.reopen(day + closes, day + opens, interval)


def _falls(old: State) -> State:
    """The slide's window begins with the hour that the sell-off's had kept."""
    tail = old["market"]["tail"]
    levels = tail["level"]
    window = {key: tail[key] for key in ("symbols", "times", "prices")}
    return {
        "usual": old["usual"] | {"levels": levels},
        "window": window | {"levels": levels, "until": np.arange(1 - len(levels), 1)},
        "selloff": {"level": old["level"], "fell": -old["quiet"], "deepest": old["deepest"]},
    }


def _aggregator(old: State) -> State:
    signals = {"stress": old["stress"]}
    if market := old.get("market"):
        signals["loss"] = {"outlook": _outlook(market["outlook"])}
        signals["fragility"] = {key: market[key] for key in ("fragility", "shift")}
    fusion = old["fusion"]
    if smoother := fusion.get("smoother"):
        fusion = fusion | {"smoother": _smoother(smoother)}
    return _without(old, "stress", "market") | {"signals": signals, "fusion": fusion}


def _smoother(old: State) -> State:
    columns = _without(old, "filters")
    columns |= {key: _spectrum(old[key]) for key in ("estimate", "variance", "forecast")}
    rows, filters = zip(*columns.values(), strict=True), old["filters"]
    moments = "level", "slope", "level_variance", "covariance", "slope_variance"
    return {
        "series": [dict(zip(columns, row, strict=True)) for row in rows],
        "filters": _without(filters, *moments) | {"moments": [filters[key] for key in moments]},
    }


def _spectrum(old: State) -> list[float]:
    return [*old["spikes"], old["noise"]]


def _outlook(old: State) -> State:
    means = {key: np.array(old[key], float)[:, None] for key in ("sums", "weights")}
    return {
        "bars": old["bars"],
        "time": {"night": {key: old["nights"][key] for key in ("ratios", "weight")}},
        "volatility": means,
        "loss": _without(old, "bars", "nights", *means),
    }


def _without(state: State, *keys: str) -> State:
    return {key: value for key, value in state.items() if key not in keys}
