"""The spikes: arrays in, frozen dataclasses out, no I/O and no clock.

A `Tracker` turns one venue's rows into a `LocalEstimate` of O(k) numbers. A `Fusion` turns a
round's local estimates into an `Estimate`.
"""

from stream.runtime.settings import METHODS, WEIGHTINGS
from stream.spectral.estimate import Estimate, VenueShare
from stream.spectral.local import LocalEstimate
from stream.spectral.methods import Fusion, Tracker, make_fusion, make_tracker

__all__ = [
    "METHODS",
    "WEIGHTINGS",
    "Estimate",
    "Fusion",
    "LocalEstimate",
    "Tracker",
    "VenueShare",
    "make_fusion",
    "make_tracker",
]
