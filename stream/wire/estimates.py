"""An estimate: one line of `estimates.jsonl`, or one record of its topic. See docs/messages.md."""

from typing import Any, NotRequired, TypedDict, cast, get_type_hints

from msgspec import DecodeError
from msgspec.json import Decoder

from stream.runtime.errors import MessageError
from stream.signals.declaration import declared
from stream.wire.codec.fields import reason


class VenuePart(TypedDict):
    n: int
    spikes: list[float]
    weights: list[float]


class EstimateRecord(TypedDict):
    """The keys that every run has. Each declared signal adds its own."""

    time: str
    date: NotRequired[str]
    spikes: list[float]
    lower: list[float]
    upper: list[float]
    detected: list[bool]
    instant: list[float]
    noise: float
    absorption_ratio: float
    stress: float | None
    alarm: bool | None
    assets: int
    venues: dict[str, VenuePart]
    version: int


def _with_signals() -> Any:
    keys = {key.name: NotRequired[key.kind | None] for one in declared() for key in one.keys}
    keys |= get_type_hints(EstimateRecord, include_extras=True)
    return cast(Any, TypedDict)("Estimate", keys)


_DECODER = Decoder(_with_signals())


def decode_estimate(line: bytes) -> EstimateRecord:
    """Keys that this release does not know are left out."""
    try:
        return cast(EstimateRecord, _DECODER.decode(line))
    except (DecodeError, UnicodeDecodeError) as error:
        raise MessageError(reason(error)) from None
