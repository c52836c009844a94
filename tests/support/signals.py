"""Feeding a signal's fusion without an aggregator."""

from types import SimpleNamespace

from stream.signals.declaration import ClosedRound


def stress_of(stress, end, estimate):
    """What `Stress` makes of one round's fused spikes, with its keys as attributes."""
    return SimpleNamespace(**stress.update(ClosedRound(end, estimate, {}, {})))
