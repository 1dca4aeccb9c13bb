"""Arrays of records for the maps, which grow as the route does."""

from __future__ import annotations

from typing import Any

from numpy.typing import NDArray

Records = NDArray[Any]


def reserve(array: Records, rows: int) -> None:
    """Extend an array with zeros, in place: the system remaps a large one and makes no copy.

    No view of it may be alive.
    """
    if rows > len(array):
        array.resize((rows + min(rows, 1 << 16), *array.shape[1:]), refcheck=False)
