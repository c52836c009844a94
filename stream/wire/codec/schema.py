"""Each JSON message's type on the wire, with its ranges. See docs/messages.md.

msgspec checks the annotations as it parses. `message` checks what they cannot say, raising
`ValueError`, and gives what the roles work with. A key that is not known is passed over, so that
a newer release may add some.
"""

from typing import Annotated, Any, Literal, TypeAlias, TypedDict, cast

from msgspec import Meta, Struct
from msgspec.structs import asdict

from stream.market.outliers import Outlier
from stream.runtime.limits import MAX_ASSETS, MAX_VENUES
from stream.signals.dates import Date
from stream.signals.declaration import Finite, Readings, Share, Unsigned, declared
from stream.signals.drawdown import LEVELS, SELLOFF, SLIDE, WORST, Notice
from stream.spectral.local import (
    LEAST_SYNCHRONY,
    MOST_DISPERSION,
    MOST_ROWS,
    SMALLEST,
    Evidence,
    LocalEstimate,
)
from stream.wire.codec.fields import check_time, checked
from stream.wire.messages import STATUSES, Context, End, Open, Report, Status
from stream.wire.topics import check_venue

Time: TypeAlias = int | str
_Leg: TypeAlias = Annotated[int, Meta(gt=0, lt=2**31)]
_Ratios: TypeAlias = tuple[Annotated[float, Meta(ge=0, le=MOST_DISPERSION)], ...]
_Loss: TypeAlias = Annotated[float, Meta(ge=-1, le=0)]


def _declared_readings() -> Any:
    kinds = {name: kind | None for one in declared() for name, kind in one.readings.items()}
    return cast(Any, TypedDict)("Readings", kinds, total=False)


_Readings: Any = _declared_readings()


class Document(Struct, tag_field="type", gc=False):
    version: Literal[1]

    def time_at(self, key: str) -> int:
        return checked(key, check_time, getattr(self, key))


class _OfVenue(Document):
    venue: str

    def __post_init__(self) -> None:
        checked("venue", check_venue, self.venue)


class _Evidence(Struct, gc=False):
    levels: tuple[Unsigned, ...]
    dispersion: _Ratios
    batch_dispersion: _Ratios
    contrast: _Ratios
    hidden: _Ratios

    def message(self, k: int) -> Evidence:
        usual, batch = self.dispersion, self.batch_dispersion
        if not (
            len(self.levels) == len(self.contrast) == len(self.hidden) == k
            and len(usual) == len(batch) == k + 1
        ):
            raise ValueError(f"`evidence` must be for {k} spikes; is k the same everywhere?")
        return Evidence(self.levels, usual, batch, self.contrast, self.hidden)


class _Estimate(Struct, gc=False):
    n: Annotated[int, Meta(ge=1, le=MOST_ROWS)]
    assets: Annotated[int, Meta(le=MAX_ASSETS)]
    spikes: tuple[Unsigned, ...]
    noise: Unsigned
    aspect_ratio: Annotated[float, Meta(ge=0, le=MAX_ASSETS)]
    evidence: _Evidence | None = None
    synchrony: Share = 1.0

    def message(self, k: int) -> LocalEstimate:
        if not len(self.spikes) == k < self.assets:
            raise ValueError(f"expected {k} `spikes` and more `assets`; is k the same everywhere?")
        evidence = self.evidence.message(k) if self.evidence else None
        for variance in (*self.spikes, self.noise, *(evidence.eigenvalues if evidence else ())):
            if 0 < variance < SMALLEST:
                raise ValueError(f"`spikes`, `noise` and `levels` must be 0, or from {SMALLEST:g}")
        synchrony = max(self.synchrony, LEAST_SYNCHRONY)
        return LocalEstimate(
            self.n, self.assets, self.spikes, self.noise, self.aspect_ratio, evidence, synchrony
        )


class WireReport(_OfVenue, tag="report"):
    start: Time
    end: Time
    estimate: _Estimate | None = None
    readings: _Readings | None = None
    due: Time | None = None

    def message(self, k: int) -> Report:
        start, end = self.time_at("start"), self.time_at("end")
        if start >= end:
            raise ValueError("`start` must come before `end`")
        estimate = self.estimate.message(k) if self.estimate else None
        due = None if self.due is None else self.time_at("due")
        return Report(self.venue, start, end, estimate, cast(Readings | None, self.readings), due)


class WireOpen(_OfVenue, tag="open"):
    start: Time
    leg: _Leg
    replay: bool
    peers: Annotated[tuple[str, ...], Meta(max_length=MAX_VENUES)]
    source: str | None = None

    def message(self) -> Open:
        for peer in self.peers:
            checked("peers", check_venue, peer)
        if self.source is not None:
            checked("source", check_venue, self.source)
        start = self.time_at("start")
        return Open(self.venue, start, self.leg, self.replay, self.peers, self.source)


class WireEnd(_OfVenue, tag="end"):
    time: Time
    leg: _Leg
    failed: bool | None = None

    def message(self) -> End:
        return End(self.venue, self.time_at("time"), self.leg, bool(self.failed))


class WireStatus(_OfVenue, tag="status"):
    status: str

    def message(self) -> Status:
        if self.status not in STATUSES:
            raise ValueError(f"`status` must be one of {', '.join(STATUSES)}")
        return Status(self.venue, self.status)


class WireNotice(_OfVenue, tag="notice"):
    time: Time
    level: str
    fall: Share
    since: Time
    breadth: Share
    worst: Annotated[dict[str, _Loss], Meta(max_length=WORST)]
    date: Date | None = None
    book_return: Finite | None = None

    def message(self) -> Notice:
        if self.level not in LEVELS:
            raise ValueError(f"`level` must be one of {', '.join(LEVELS)}")
        fields = asdict(self)
        fields |= {"time": self.time_at("time"), "since": self.time_at("since")}
        del fields["version"]
        return Notice(**fields, kind=SLIDE if isinstance(self, WireSlide) else SELLOFF)


class WireSlide(WireNotice, tag="slide"):
    pass


class WireOutlier(_OfVenue, tag="outlier"):
    time: Time
    move: Finite
    symbol: str | None = None
    date: Date | None = None

    def message(self) -> Outlier:
        return Outlier(self.venue, self.time_at("time"), self.symbol, self.move, self.date)


class WireContext(_OfVenue, tag="context"):
    rounds: list[tuple[Time, float, dict[str, float]]]
    centrality: list[tuple[Time, dict[str, float]]] | None = None

    def message(self) -> Context:
        return Context(
            self.venue,
            [(check_time(time), move, loadings) for time, move, loadings in self.rounds],
            [(check_time(time), scores) for time, scores in self.centrality or []],
        )


WirePassedOn: TypeAlias = WireOpen | WireEnd | WireNotice | WireSlide | WireOutlier
"""What a node takes from a producer and passes on to the aggregator."""
