"""Names for the kinds of array and of saved state, and memory for temporary arrays."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]

State: TypeAlias = dict[str, Any]
"""A snapshot: nested dicts and lists of strings, finite numbers, None and NumPy arrays."""


def reuse_freed_memory() -> None:
    """Have glibc keep freed arrays' pages, and not ask the system for fresh ones for every batch.

    It keeps blocks up to the size of the largest that has been freed so far.
    """
    np.empty(1 << 24, np.uint8)
