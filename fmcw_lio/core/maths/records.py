"""Arrays of records for the maps, which grow as the route does."""

from __future__ import annotations

import mmap
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Records = NDArray[Any]


def aligned_zeros(rows: int, columns: int, dtype: DTypeLike) -> Records:
    """A table that begins with a page, so that its rows lie across as few cache lines as they can.

    NumPy would ask for huge pages, and the first touch of each can hold up a scan for milliseconds.
    """
    size = rows * columns * np.dtype(dtype).itemsize
    pages = mmap.mmap(-1, size, access=mmap.ACCESS_COPY)
    return np.frombuffer(pages, dtype).reshape(rows, columns)


def reserve(array: Records, rows: int) -> None:
    """Extend an array with zeros, in place: the system remaps a large one and makes no copy.

    No view of it may be alive.
    """
    if rows > len(array):
        array.resize((rows + min(rows, 1 << 16), *array.shape[1:]), refcheck=False)
