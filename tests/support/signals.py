"""Short cuts past the aggregator: feeding one signal's fusion, and crossing the wire."""

from types import SimpleNamespace

from stream.signals.declaration import ClosedRound
from stream.wire.codec import decode_for_aggregator, encode
from stream.wire.messages import Report


def stress_of(stress, end, estimate):
    """What `Stress` makes of one round's fused spikes, with its keys as attributes."""
    return SimpleNamespace(**stress.update(ClosedRound(end, estimate, {}, {})))


def over_the_wire(estimate):
    """A node's estimate as the aggregator reads it."""
    raw = encode(Report("v", 0, 1000, estimate))
    return decode_for_aggregator(raw, len(estimate.spikes)).estimate
