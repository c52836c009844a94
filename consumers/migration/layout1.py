"""From layout 1, of release 0.1.0, to layout 2."""

from typing import Any

import numpy as np

from stream.arrays import Floats, State


def upgraded(saved: State) -> State:
    if "maker" in saved:
        return {"next_offset": saved["seen"], "machine": _node(saved), "service": {}}
    service = {
        "leader": saved["leader"],
        "context_offset": saved["context"],
        "earliest_offset": saved["offset"],
        "earliest_pending": saved["offset"],
    }
    return {"next_offset": saved["seen"], "machine": _aggregator(saved), "service": service}


def _node(old: State) -> State:
    return {
        "next_offset": old["seen"],
        "intake": {"opened": old["opened"], "sequencer": {"cursor": old["cursor"]}},
        "maker": _row_maker(old["maker"]),
        "reported": old["reported"],
        "batch": old["batch"] and _rows(*old["batch"]),
        "symbols": old["symbols"],
        "tracker": old["tracker"] and _tracker(old["tracker"]),
    }


def _row_maker(old: State) -> State:
    assets = old["assets"]
    prices = {key: assets[key] for key in ("price", "linked", "quiet")}
    new = {
        "notes": old["notes"],
        "prices": prices,
        "scales": {key: assets[key] for key in ("squares", "weight", "listed")},
    }
    if old["open"]:
        bars = dict(zip(("symbols", "start", "interval", "close"), old["open"], strict=True))
        new |= {"open": bars, "calendar": {"last": bars["start"] - bars["interval"]}}
    return new


def _rows(end: int, symbols: list[str], market: Floats, values: Floats) -> State:
    """The rows' times were not kept. Only their round matters, so any time within it serves."""
    times = {"start": end - 1, "end": end, "times": np.full(len(market), end - 1)}
    return {"symbols": symbols, **times, "market": market, "values": values}


def _aggregator(old: State) -> State:
    venues = {name: _venue(*row) for name, row in old["rounds"]["venues"].items()}
    return {
        "next_offset": old["seen"],
        "totals": old["totals"],
        "rounds": {"closed": old["rounds"]["closed"], "venues": venues},
        "fusion": _fusion(old["fusion"]),
        "stress": old["signals"],
    }


def _venue(cursor: int | None, *rest: Any) -> State:
    keys = "first", "epoch", "ended_epoch", "ended_at", "replay", "source"
    return {"sequencer": {"cursor": cursor}, **dict(zip(keys, rest, strict=True))}


def _tracker(old: State) -> State:
    subspace = _renamed(old["subspace"], triangle="matrix")
    if "batches" in old:  # the paper's
        return old | {"subspace": subspace}
    known, dispersion = old["known"], old["dispersion"]
    block = {"n": dispersion["pending"], **{key: dispersion[key] for key in ("sums", "squares")}}
    correction = {"factor": known["gains"], "undetected": known["hidden"]}
    return {
        "subspace": subspace,
        "dispersion": {"values": dispersion["values"], "rows": dispersion["rows"], "block": block},
        "rows": known["rows"],
        "precision": known["damping"][:-1],
        "out_of_sample": _spectrum(known["fresh"]),
        "out_of_sample_weight_squares": known["fresh_weight_squares"],
        "aspect_ratio": known["aspect_ratio"],
        "correction": correction if known["gains"] else None,
        "noise_ceiling": known["ceiling"],
        "since_iteration": known["since_turn"],
        "since_ceiling": known["since_ceiling"],
    }


def _fusion(old: State) -> State:
    k = len(old["spikes"] if "spikes" in old else old["contrast"])
    venues = {name: {"metric": row[:k], "spikes": row[k:]} for name, *row in old["fluctuations"]}
    if "spikes" in old:  # the paper's
        return old | {"fluctuations": {"venues": venues}}
    return {
        "fluctuations": {"venues": venues},
        "health": _health(old["health"]),
        "smoother": _smoother(old["smoother"]) if old["smoother"]["values"] else None,
        "detection": {
            "contrast": old["contrast"],
            "variance": old["contrast_variance"],
            "rows": old["rows"],
        },
        "assets": old["assets"],
    }


def _health(old: list[list[Any]]) -> State:
    """Each row was a venue's name, then three numbers for each of three measures."""
    table = np.array([row[1:] for row in old]).reshape(-1, 3, 3).transpose(2, 0, 1)
    arrays = dict(zip(("mean_gap", "mean_variance", "penalty"), table, strict=True))
    return {"venues": {"names": [row[0] for row in old], "arrays": arrays}}


def _smoother(old: State) -> State:
    level, slope, level_variance, covariance, slope_variance, score = old["bank"][:6]
    variance, surprise, forecast, forecast_variance, total = np.array(old["series"]).T
    return {
        "estimate": _spectrum(old["values"]),
        "variance": _spectrum(old["variances"]),
        "filters": {
            "level": level,
            "slope": slope,
            "level_variance": level_variance,
            "covariance": covariance,
            "slope_variance": slope_variance,
            "log_weight": score - np.log(total)[:, None],
        },
        "forecast": _spectrum(forecast),
        "forecast_variance": forecast_variance,
        "usual_variance": variance,
        "usual_surprise": surprise,
    }


def _spectrum(old: Any) -> State:
    return {"spikes": old[:-1], "noise": old[-1]}


def _renamed(old: State, **names: str) -> State:
    return {names.get(key, key): value for key, value in old.items()}
