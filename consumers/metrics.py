"""The Prometheus metrics: their names, and their values from estimates and events."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from consumers.role_metrics import ROLE_HELP, role_samples
from consumers.role_metrics import Sample as Sample
from stream.runtime.settings import Model
from stream.runtime.telemetry import Telemetry
from stream.runtime.times import SECOND, parse_time
from stream.signals.declaration import Key, declared

PREFIX = "spikewatch_"

DOUBTFUL = 0.25
"""A venue whose trust is below this is diverging. The alert and the dashboard say the same."""

_LEVELS = {"over": 0, "warning": 1, "critical": 2}
_FAR = 10.0
_TELLING_ROWS = 10

EPISODES = {"selloff": "sell-off", "slide": "slide"}
"""The types of event that open and are over, each with its name in words."""
_EPISODE_HELP = {
    "_level": "0 with no {} open, 1 at warning, 2 at critical.",
    "_fall": "The latest {} event's drawdown, as a positive fraction.",
    "_breadth": "Share of assets that fell, at the latest {} event.",
    "_venues": "Venues that saw the latest {} event.",
    "_venues_trading": "Venues that were trading at the latest {} event.",
    "_worst_return": "Return of an asset that fell most, at the latest {} event.",
    "_event_timestamp_seconds": "Event time of the latest {} event.",
    "_peak_timestamp_seconds": "Event time of the peak that the latest {} fell from.",
    "s_total": "How many {} episodes have opened.",
}

_KEYS = (
    Key("noise", "Variance of an asset that the spikes do not explain.", metric="noise_variance"),
    Key("absorption_ratio", "Share of total variance in the top k eigenvalues."),
    Key("assets", "Assets present in the latest round."),
    *(key for signal in declared() for key in signal.keys),
)
_GAUGES = {key.metric or key.name: key for key in _KEYS if key.metric != ""}
_TOTALS = [total for signal in declared() for total in signal.totals]

HELP = {
    # A name that ends in `_total` is a counter; the others are gauges.
    "spike": "Smoothed estimate of each spike, in units of the scaled returns' variance.",
    "spike_lower": "Lower end of the spike's 95% interval.",
    "spike_upper": "Upper end of the spike's 95% interval.",
    "spike_instant": "The latest round's fused spike, before smoothing.",
    "spike_detected": "1 if the spike stands out from noise.",
    "stress_threshold": "Stress above this raises the alarm.",
    "horizon_seconds": "How far ahead the value at risk looks.",
    "venues": "Venues that took part in the latest round.",
    "venue_spike": "A venue's own debiased spike in the latest round.",
    "venue_weight": "A venue's weight in the latest fusion.",
    "venue_trust": "From 1 for a venue that agrees with the others, to 0 for one that does not.",
    "venue_rows": "Rows that a venue had in the latest round.",
    "round_end_timestamp_seconds": "Event time at which the latest round ended.",
    "round_length_seconds": "Length of a round.",
    "rounds_total": "Estimates published.",
    **{name: key.help for name, key in _GAUGES.items()},
    **{f"{total.name}_total": total.help for total in _TOTALS},
    **{
        kind + suffix: text.format(word)
        for kind, word in EPISODES.items()
        for suffix, text in _EPISODE_HELP.items()
    },
    **ROLE_HELP,
}

_PER_SPIKE = {
    "spikes": "spike",
    "lower": "spike_lower",
    "upper": "spike_upper",
    "instant": "spike_instant",
    "detected": "spike_detected",
}
_OF_MARKETS = (
    *(*EPISODES, "horizon"),
    *(total.name for signal in declared() if signal.market_only for total in signal.totals),
)
"""Metrics that begin so would stand at 0 for levels, where they mean nothing."""


def estimate_samples(record: Mapping[str, Any]) -> Iterator[Sample]:
    """One line of `estimates.jsonl` as samples. A value that is not known yet has none."""
    yield Sample("round_end_timestamp_seconds", {}, parse_time(record["time"]) / SECOND)
    for key, name in _PER_SPIKE.items():
        yield from _ranked(name, {}, record[key])
    for name, gauge in _GAUGES.items():
        value = record.get(gauge.name)
        if isinstance(value, dict):
            yield from (Sample(name, {gauge.label: part}, x) for part, x in value.items())
        elif value is not None:
            yield Sample(name, {}, float(value))
    yield Sample("venues", {}, len(record["venues"]))
    for venue, trust in venue_trust(record).items():
        part = record["venues"][venue]
        yield Sample("venue_trust", {"venue": venue}, trust)
        yield Sample("venue_rows", {"venue": venue}, part["n"])
        yield from _ranked("venue_spike", {"venue": venue}, part["spikes"])
        yield from _ranked("venue_weight", {"venue": venue}, part["weights"])


def venue_trust(record: Mapping[str, Any]) -> dict[str, float]:
    """Each venue's weight in the first spike over its fair weight, at most 1.

    The fair weight is its share of the rows or an equal share, whichever is less, so that no
    weighting makes a sound venue look doubtful merely for being small or large. The paper's
    method need not cut a faulty venue's weight, so one that is far from most others gets 0.
    """
    venues = record["venues"]
    rows = sum([part["n"] for part in venues.values()])
    trust = {
        name: min(1.0, part["weights"][0] * max(rows / part["n"], len(venues)))
        for name, part in venues.items()
    }
    levels = {
        name: max(part["spikes"][0], 0.0) + record["noise"]
        for name, part in venues.items()
        if part["n"] >= _TELLING_ROWS and trust[name] >= DOUBTFUL
    }
    ranked = sorted(levels.values())
    for name, level in levels.items():
        near = bisect_right(ranked, level * _FAR) - bisect_left(ranked, level / _FAR)
        if 2 * (near - 1) < len(ranked) - 1:
            trust[name] = 0.0
    return trust


def episode_samples(kind: str, event: Mapping[str, Any] | None) -> Iterator[Sample]:
    """The latest event of a type as samples. Before the first, there is only a level."""
    yield Sample(f"{kind}_level", {}, _LEVELS[event["level"]] if event else 0)
    if not event:
        return
    yield Sample(f"{kind}_fall", {}, float(event["fall"]))
    yield Sample(f"{kind}_breadth", {}, float(event["breadth"]))
    yield Sample(f"{kind}_venues", {}, len(event["venues"]))
    yield Sample(f"{kind}_venues_trading", {}, event["of"])
    yield Sample(f"{kind}_event_timestamp_seconds", {}, parse_time(event["time"]) / SECOND)
    yield Sample(f"{kind}_peak_timestamp_seconds", {}, parse_time(event["since"]) / SECOND)
    for asset, change in event["worst"].items():
        yield Sample(f"{kind}_worst_return", {"asset": asset}, float(change))


def setting_samples(round_length: int, threshold: float, horizon: int = 0) -> Iterator[Sample]:
    yield Sample("round_length_seconds", {}, round_length / SECOND)
    yield Sample("stress_threshold", {}, threshold)
    if horizon:
        yield Sample("horizon_seconds", {}, horizon / SECOND)


def process_samples(model: Model, roles: Sequence[Telemetry]) -> list[Sample]:
    """All that a process with these roles serves."""
    samples = [sample for telemetry in roles for sample in role_samples(telemetry)]
    for telemetry in (telemetry for telemetry in roles if telemetry.role == "aggregator"):
        horizon = model.horizon_rounds * model.round
        samples += setting_samples(model.round, model.alarm_above, horizon)
        if latest := telemetry.latest:
            samples += estimate_samples(latest)
        for kind in EPISODES if telemetry.leading else ():
            samples += episode_samples(kind, telemetry.events.get(kind))
    return [s for s in samples if model.is_market or not s.name.startswith(_OF_MARKETS)]


def _ranked(name: str, labels: Mapping[str, str], values: Iterable[float]) -> Iterator[Sample]:
    for rank, value in enumerate(values, 1):
        yield Sample(name, {**labels, "rank": str(rank)}, float(value))
