"""The one decoder: bytes in, and a sound message or a `MessageError` out."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar, get_args

from msgspec import DecodeError, convert, json

from stream.runtime.errors import MessageError
from stream.wire.codec import schema
from stream.wire.codec.batches import WireBars, WireRows, blank_impossible
from stream.wire.codec.fields import BOM, Fields, check_size, reason
from stream.wire.codec.frames import MAGIC, unpack
from stream.wire.messages import Context, ForAggregator, ForNode, Status

T = TypeVar("T")


class _Topic(Generic[T]):
    """Reads the types of message that one topic carries."""

    def __init__(self, kinds: Any, *, frames: bool = False) -> None:
        self._kinds, self._decoder, self._frames = kinds, json.Decoder(kinds), frames
        self._tags = [kind.__struct_config__.tag for kind in get_args(kinds) or [kinds]]

    def decode(self, raw: bytes, finish: Callable[[Any], T] = lambda wire: wire.message()) -> T:
        check_size(raw)
        frame = unpack(raw) if self._frames and raw.startswith(MAGIC) else None
        try:
            if frame is None:
                return finish(self._decoder.decode(raw.removeprefix(BOM)))
            return finish(convert(frame, self._kinds))
        except (DecodeError, ValueError, OverflowError, RecursionError) as error:
            # Another version or type of message explains more than the first key that is amiss.
            (Fields.parse(raw) if frame is None else Fields(frame)).expect(*self._tags)
            raise MessageError(reason(error)) from None


_BARS = _Topic[ForNode](WireBars | WireRows | schema.WirePassedOn, frames=True)
_FUSION = _Topic[ForAggregator](schema.WireReport | schema.WirePassedOn | schema.WireStatus)
_CONTEXT = _Topic[Context](schema.WireContext)
_STATUS = _Topic[Status](schema.WireStatus)


def decode_for_node(
    raw: bytes, values: str = "prices", on_blanked: Callable[[list[str]], None] | None = None
) -> ForNode:
    """`values` says what the numbers in a batch of bars are.

    A number that cannot be one, such as a price of 0, is taken for no trade, and `on_blanked` is
    given its symbol.
    """

    def finish(wire: WireBars | WireRows | schema.WirePassedOn) -> ForNode:
        if isinstance(wire, WireBars):
            return blank_impossible(wire.message(values), values, on_blanked)
        return wire.message()

    return _BARS.decode(raw, finish)


def decode_for_aggregator(raw: bytes, k: int) -> ForAggregator:
    return _FUSION.decode(
        raw, lambda wire: wire.message(k) if type(wire) is schema.WireReport else wire.message()
    )


def decode_context(raw: bytes) -> Context:
    Fields.parse(raw)  # it is stored as it came, so keys that are passed over must be sound too
    return _CONTEXT.decode(raw)


def decode_status(raw: bytes) -> Status:
    return _STATUS.decode(raw)
