"""Messages to bytes and back. A decoder returns a sound message or raises `MessageError`."""

from stream.wire.codec.batches import encode_batch
from stream.wire.codec.decoding import (
    decode_context,
    decode_for_aggregator,
    decode_for_node,
    decode_status,
)
from stream.wire.codec.documents import encode, encode_dead_letter
from stream.wire.codec.fields import VERSION, Fields, document
from stream.wire.codec.frames import pack, unpack

__all__ = [
    "VERSION",
    "Fields",
    "decode_context",
    "decode_for_aggregator",
    "decode_for_node",
    "decode_status",
    "document",
    "encode",
    "encode_batch",
    "encode_dead_letter",
    "pack",
    "unpack",
]
