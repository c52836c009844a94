"""How a signal is declared. docs/development.md has a recipe.

A module of this package that sets `SIGNAL = Signal(...)` is found by `declared`. The reports on
the wire, the estimates' keys, the metrics, the page's charts and the scorecard follow from it.

    rows → Reader, in each node → readings → Fusion, in the aggregator → keys of the estimate
"""

import pkgutil
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from statistics import fmean, median
from typing import Annotated, Any, Literal, NamedTuple, Protocol, TypeAlias

from msgspec import Meta

import stream.signals
from stream.arrays import Floats
from stream.market.rows import Rows
from stream.runtime.settings import Model
from stream.spectral import Estimate, LocalEstimate
from stream.spectral.local import LARGEST

Finite: TypeAlias = Annotated[float, Meta(ge=-LARGEST, le=LARGEST)]
Unsigned: TypeAlias = Annotated[float, Meta(ge=0, le=LARGEST)]
Share: TypeAlias = Annotated[float, Meta(ge=0, le=1)]

Readings: TypeAlias = dict[str, Any]
"""What a venue tells of one round, by name. What is not known yet is left out."""

Topic: TypeAlias = Literal["breaking", "fragility", "loss", "book", "spikes"]


@dataclass(slots=True)
class ClosedRound:
    """What the aggregator knows of the round that ends at `end`. Venues are in order of name."""

    end: int
    estimate: Estimate
    estimates: Mapping[str, LocalEstimate]
    readings: Mapping[str, Readings]
    disjoint: bool = False
    """Whether the venues hold disjoint rows of one source, and not views of the same market."""
    retired: Collection[str] = ()
    events: list[dict[str, Any]] = field(default_factory=list)
    """A fusion may add events here. They are published with the round's time."""

    def known(self, reading: str) -> dict[str, Any]:
        """The reading of each venue that has one."""
        return {
            venue: value
            for venue, readings in self.readings.items()
            if (value := readings.get(reading)) is not None
        }

    def typical(self, reading: str) -> float | None:
        """The median, which no one venue of three can sway. Disjoint rows are pooled instead."""
        if not (values := self.known(reading)):
            return None
        if self.disjoint:
            return fmean(values.values(), [self.estimates[venue].n for venue in values])
        return float(median(values.values()))


class Reader(Protocol):
    """A signal's part in a node. What it annotates is saved in checkpoints."""

    def update(self, rows: Rows, directions: Floats) -> Readings:
        """Take one round's rows, and the k × p directions that the tracker had before them."""


class Fusion(Protocol):
    """A signal's part in the aggregator. A change of settings builds it anew, with its state."""

    def update(self, closed: ClosedRound) -> Mapping[str, Any]:
        """The keys that it adds to the round's estimate."""


class Key(NamedTuple):
    """A key of the estimate, which is null until it is known, and the gauge that shows it."""

    name: str
    help: str
    kind: Any = float
    metric: str | None = None
    """The gauge's name if that is not the key's, or "" for no gauge."""
    label: str = ""
    """For a dict of numbers: the gauge's label that holds the dict's keys."""


class Total(NamedTuple):
    """Counts the rounds in which `key` has one of `values`."""

    name: str
    help: str
    key: str
    values: tuple[bool, ...] = (True,)


class Line(NamedTuple):
    label: str
    colour: str
    """A variable of the page's style sheet, less its dashes."""
    source: str | Callable[[Mapping[str, Floats]], Floats]
    """A key, or a function of all keys' columns."""
    dots: bool = False

    def values(self, columns: Mapping[str, Floats]) -> Floats:
        return columns[self.source] if isinstance(self.source, str) else self.source(columns)


class Chart(NamedTuple):
    name: str
    title: str
    about: str
    """`{horizon}` in it stands for the run's horizon."""
    topic: Topic
    lines: tuple[Line, ...]
    unit: Literal["", "×", "%", "σ"] = ""
    """Under "%", the lines hold fractions."""
    height: int = 130
    wide: bool = False
    log: bool = False
    peaks: bool = False
    """Keep each peak when zoomed out."""
    rule: float | str | None = None
    """A level to draw across, or the name of the setting that holds it."""
    marks: str = ""
    """The rule's caption."""


@dataclass(frozen=True, slots=True)
class Signal:
    name: str
    """Its state has this name in checkpoints."""
    keys: tuple[Key, ...]
    readings: Mapping[str, Any] = field(default_factory=dict)
    """Each reading's type on the wire, with its bounds. None may grow with the number of assets."""
    reader: Callable[[Model], Reader] | None = None
    fusion: Callable[[Model], Fusion] | None = None
    """Without one, each key is the `typical` reading of its name."""
    totals: tuple[Total, ...] = ()
    charts: tuple[Chart, ...] = ()
    scored: Mapping[str, float | None] = field(default_factory=dict)
    """The keys that `backtest` scores as warnings, each with the level above which it warns.
    None is the top quarter of its own past."""
    market_only: bool = False
    """It means nothing under `--values levels`."""
    confidential: bool = False
    """A `--private` venue does not send its readings."""
    optional: bool = False
    """A run may lack it altogether, so its totals begin only when its keys appear."""
    order: int = 100
    """Its place among the estimate's keys, the charts and the scores."""

    def applies_to(self, model: Model) -> bool:
        return model.is_market or not self.market_only


@cache
def declared() -> tuple[Signal, ...]:
    """Every signal. No module of this package may call this while it is being imported."""
    names = [module.name for module in pkgutil.iter_modules(stream.signals.__path__)]
    modules = [import_module(f"stream.signals.{name}") for name in names]
    signals = [module.SIGNAL for module in modules if hasattr(module, "SIGNAL")]
    return tuple(sorted(signals, key=lambda signal: (signal.order, signal.name)))


def numeric_keys() -> list[str]:
    return [key.name for signal in declared() for key in signal.keys if key.kind in (float, bool)]


@cache
def _totals() -> list[Total]:
    return [total for signal in declared() for total in signal.totals]


def count(totals: dict[str, int], estimate: Mapping[str, Any]) -> None:
    """Add an estimate to the totals of the keys that it has."""
    for name, _, key, values in _totals():
        if key in estimate:
            totals[name] = totals.get(name, 0) + (estimate[key] in values)
