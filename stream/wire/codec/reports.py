"""A short cut for reports as nodes write them, which are nearly all that an aggregator reads.

msgspec checks types and ranges while it parses, in under half the time of going field by field.
What it does not take goes to `documents.py`, which knows rarer spellings and words the refusals.
"""

from typing import Annotated, Literal, TypeAlias

from msgspec import UNSET, DecodeError, Meta, Struct, UnsetType
from msgspec.json import Decoder

from stream.runtime.limits import MAX_ASSETS, MAX_MESSAGE_BYTES
from stream.runtime.times import FIRST_TIME
from stream.spectral.local import (
    LARGEST,
    LEAST_SYNCHRONY,
    MOST_DISPERSION,
    MOST_ROWS,
    SMALLEST,
    Evidence,
    LocalEstimate,
)
from stream.wire.codec import documents
from stream.wire.codec.fields import LAST_TIME
from stream.wire.messages import ForAggregator, Report
from stream.wire.topics import check_venue

_Time: TypeAlias = Annotated[int, Meta(ge=FIRST_TIME, le=LAST_TIME)]
_Signed: TypeAlias = Annotated[float, Meta(ge=-LARGEST, le=LARGEST)]
_Unsigned: TypeAlias = Annotated[float, Meta(ge=0, le=LARGEST)]
_Ratio: TypeAlias = Annotated[float, Meta(ge=0, le=MOST_DISPERSION)]


class _Object(Struct, forbid_unknown_fields=True, gc=False):
    pass


class _Evidence(_Object):
    levels: tuple[Annotated[float, Meta(ge=SMALLEST, le=LARGEST)], ...]
    dispersion: tuple[_Ratio, ...]
    batch_dispersion: tuple[_Ratio, ...]
    contrast: tuple[_Ratio, ...]
    hidden: tuple[_Ratio, ...]

    def checked(self, k: int) -> Evidence:
        usual, batch = self.dispersion, self.batch_dispersion
        if not (
            len(self.levels) == len(self.contrast) == len(self.hidden) == k
            and len(usual) == len(batch) == k + 1
        ):
            raise ValueError("it is for another k")
        return Evidence(
            self.levels, usual[:k], usual[k], batch[:k], batch[k], self.contrast, self.hidden
        )


class _Estimate(_Object):
    n: Annotated[int, Meta(ge=1, le=MOST_ROWS)]
    assets: Annotated[int, Meta(le=MAX_ASSETS)]
    spikes: tuple[_Unsigned, ...]
    noise: Annotated[float, Meta(ge=SMALLEST, le=LARGEST)]
    aspect_ratio: Annotated[float, Meta(ge=0, le=MAX_ASSETS)]
    evidence: _Evidence | UnsetType = UNSET
    synchrony: Annotated[float, Meta(ge=LEAST_SYNCHRONY, le=1)] = 1.0

    def checked(self, k: int) -> LocalEstimate:
        if not len(self.spikes) == k < self.assets:
            raise ValueError("it is for another k")
        for spike in self.spikes:
            if 0 < spike < SMALLEST:
                raise ValueError("a spike is too small")
        evidence = None if self.evidence is UNSET else self.evidence.checked(k)
        return LocalEstimate(
            self.n,
            self.assets,
            self.spikes,
            self.noise,
            self.aspect_ratio,
            evidence,
            self.synchrony,
        )


class _Report(_Object):
    version: Literal[1]
    type: Literal["report"]
    venue: str
    start: _Time
    end: _Time
    estimate: _Estimate | None
    readings: documents.READINGS | UnsetType = UNSET
    due: _Time | None = None

    def checked(self, k: int) -> Report:
        if self.start >= self.end:
            raise ValueError("it covers no time")
        estimate = None if self.estimate is None else self.estimate.checked(k)
        readings = None if self.readings is UNSET else self.readings
        return Report(check_venue(self.venue), self.start, self.end, estimate, readings, self.due)


_DECODER = Decoder(_Report)


def decode_for_aggregator(raw: bytes, k: int) -> ForAggregator:
    return usual_report(raw, k) or documents.decode_for_aggregator(raw, k)


def usual_report(raw: bytes, k: int) -> Report | None:
    """None if `raw` is anything but a sound report in the usual spelling."""
    try:
        return _DECODER.decode(raw).checked(k) if len(raw) <= MAX_MESSAGE_BYTES else None
    except (DecodeError, ValueError):
        return None
