"""Messages to bytes and back. A decoder returns a sound message or raises `MessageError`."""

from stream.wire.codec.batches import decode_for_node, encode_batch
from stream.wire.codec.documents import (
    decode_context,
    encode,
    encode_dead_letter,
)
from stream.wire.codec.fields import VERSION, Fields, document
from stream.wire.codec.frames import pack, unpack
from stream.wire.codec.reports import decode_for_aggregator

__all__ = [
    "VERSION",
    "Fields",
    "decode_context",
    "decode_for_aggregator",
    "decode_for_node",
    "document",
    "encode",
    "encode_batch",
    "encode_dead_letter",
    "pack",
    "unpack",
]
