"""A JSON header followed by raw arrays: the form of bar batches and of checkpoints.

    "SPKW" | header length, 4 bytes little-endian | header | each array's bytes

The header is `{"body": ..., "arrays": [[path, dtype, shape], ...]}`. Each array is cut out of
the body, leaving null at its path, and stored little-endian in C order.
"""

import math
from typing import Any

import numpy as np
import orjson

from stream.arrays import State
from stream.runtime.errors import MessageError

MAGIC = b"SPKW"
_DTYPES = ("<f8", "<i8", "<f4", "<i4", "|b1", "|u1")
_NESTED = frozenset([np.ndarray, dict, list])
_Path = tuple[str | int, ...]


def pack(body: State) -> bytes:
    arrays: dict[_Path, np.ndarray] = {}
    body = _cut(body, (), arrays)
    index = [[path, array.dtype.str, array.shape] for path, array in arrays.items()]
    header = orjson.dumps({"body": body, "arrays": index}, option=orjson.OPT_SERIALIZE_NUMPY)
    contents = (array.data for array in arrays.values())
    return b"".join([MAGIC, len(header).to_bytes(4, "little"), header, *contents])


def _cut(node: Any, path: _Path, arrays: dict[_Path, np.ndarray]) -> Any:
    """`node` with each of its arrays moved to `arrays`."""
    if isinstance(node, np.ndarray):
        arrays[path] = np.asarray(node, node.dtype.newbyteorder("<"), order="C")
        return None
    if isinstance(node, dict):
        return {key: _cut(value, (*path, key), arrays) for key, value in node.items()}
    if isinstance(node, list) and not _NESTED.isdisjoint(map(type, node)):
        return [_cut(value, (*path, place), arrays) for place, value in enumerate(node)]
    return node


def unpack(raw: bytes) -> State:
    """The inverse of `pack`. The arrays are copies, aligned and writable."""
    offset = 8 + int.from_bytes(raw[4:8], "little")
    try:
        layout = orjson.loads(raw[8:offset])
        body = layout["body"]
        if raw[:4] != MAGIC or not isinstance(body, dict):
            raise ValueError
        for path, dtype, shape in layout["arrays"]:
            if dtype not in _DTYPES or any(type(side) is not int or side < 0 for side in shape):
                raise ValueError
            array = np.frombuffer(raw, dtype, math.prod(shape), offset).reshape(shape)
            offset += array.nbytes
            parent = body
            for key in path[:-1]:
                parent = parent[key]
            parent[path[-1]] = array.copy()
    except (ValueError, TypeError, LookupError, OverflowError):
        raise MessageError("the binary frame is cut short or damaged") from None
    if offset != len(raw):
        raise MessageError("the binary frame is longer than its header says")
    return body
