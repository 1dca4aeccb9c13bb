"""Arrays of records for the maps, which grow as the route does."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Records = NDArray[Any]

_CACHE_LINE = 64  # bytes


def aligned_zeros(rows: int, columns: int, dtype: DTypeLike) -> Records:
    """A table that begins with a cache line, so that its rows lie across as few as they can."""
    size = rows * columns * np.dtype(dtype).itemsize
    room = np.zeros(size + _CACHE_LINE, np.uint8)
    first = -room.ctypes.data % _CACHE_LINE
    return room[first : first + size].view(dtype).reshape(rows, columns)


def reserve(array: Records, rows: int) -> None:
    """Extend an array with zeros, in place: the system remaps a large one and makes no copy.

    No view of it may be alive.
    """
    if rows > len(array):
        array.resize((rows + min(rows, 1 << 16), *array.shape[1:]), refcheck=False)
