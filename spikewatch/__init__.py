"""Spikewatch: a real-time monitor of systemic risk across trading venues.

The public Python API is what this module exports, and nothing else. Names load on first use,
so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from spikewatch.system import refuse_shadowed_packages, refuse_windows
from spikewatch.version import __version__ as __version__

if TYPE_CHECKING:
    from producers.files import read_bars
    from spikewatch.api.backtest import backtest
    from spikewatch.api.replay import replay
    from spikewatch.api.run import Run, read_run
    from spikewatch.api.scorecard import Scorecard
    from spikewatch.monitor import Monitor
    from stream.market.bars import Bars
    from stream.runtime.errors import DataError, SettingsError, SpikewatchError
    from stream.spectral import Estimate

refuse_shadowed_packages()

__all__ = [
    "Bars",
    "DataError",
    "Estimate",
    "Monitor",
    "Run",
    "Scorecard",
    "SettingsError",
    "SpikewatchError",
    "backtest",
    "read_bars",
    "read_run",
    "replay",
]

_HOMES = {
    "Bars": "stream.market.bars",
    "DataError": "stream.runtime.errors",
    "Estimate": "stream.spectral",
    "Monitor": "spikewatch.monitor",
    "Run": "spikewatch.api.run",
    "Scorecard": "spikewatch.api.scorecard",
    "SettingsError": "stream.runtime.errors",
    "SpikewatchError": "stream.runtime.errors",
    "backtest": "spikewatch.api.backtest",
    "read_bars": "producers.files",
    "read_run": "spikewatch.api.run",
    "replay": "spikewatch.api.replay",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'spikewatch' has no attribute {name!r}")
    if _HOMES[name].startswith("spikewatch.api."):
        refuse_windows(f"spikewatch.{name}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
