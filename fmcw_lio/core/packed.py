"""Points in the buffer that they came in, and kernels that read only those that are needed.

The layout is data, so none needs a new compilation. Numbers are put together from bytes. That
suits any alignment, stays under numba's bounds checks, and compiles to single loads.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from fmcw_lio.core.maths.arrays import Bytes, Floats, Floats32, Ints, Ints32
from fmcw_lio.core.maths.jit import helper, lean_kernel, prefetch, yielding_kernel

X, Y, Z, DOPPLER, TIME, INTENSITY = range(6)  # rows of a table of fields, and of what is read
INT8, INT16, INT32, UINT32, FLOAT32, FLOAT64 = 1, 3, 5, 6, 7, 8  # as in sensor_msgs/PointField
_BLOCK = 256  # points that are read at a time, so that they stay in the first-level cache

Scratch = tuple[Ints, Floats, Floats32]  # room for a block


class Packed(NamedTuple):
    """Whoever makes one makes sure that all its points lie inside the buffer."""

    data: Bytes  # read-only, so that every buffer has one type
    size: int  # points
    step: int  # bytes from one to the next
    fields: Ints  # for each row: its offset, datatype and size in bytes, or zeros if it is absent
    big_endian: bool = False
    origin: float = 0.0  # a point's time is (its value - origin) * unit
    unit: float = 1.0


class Survey(NamedTuple):
    ranges: Floats32  # of all points
    start: float  # the earliest time
    end: float  # the latest; one of the two is NaN if any time is


@helper
def new_scratch() -> Scratch:
    return np.empty(_BLOCK, np.int64), np.empty(_BLOCK), np.empty(_BLOCK, np.float32)


@helper
def _word(data: Bytes, at: int) -> Any:
    """Four little-endian bytes. Unsigned indices spare the test for negative ones."""
    u = np.uint64
    i = u(at)
    low = u(data[i]) | u(data[i + u(1)]) << u(8)
    return np.uint32(low | u(data[i + u(2)]) << u(16) | u(data[i + u(3)]) << u(24))


@helper
def _float32(data: Bytes, at: int) -> Any:
    return np.uint32(_word(data, at)).view(np.float32)


@helper
def number(data: Bytes, at: int, datatype: int, size: int, big_endian: bool) -> float:
    """A value of any type and byte order; 0 for an absent field."""
    bits = 0
    for k in range(size):
        bits = bits << 8 | int(data[at + (k if big_endian else size - 1 - k)])
    if datatype == FLOAT32:
        return float(np.uint32(bits).view(np.float32))
    if datatype == FLOAT64:
        return float(np.int64(bits).view(np.float64))
    if datatype in (INT8, INT16, INT32):
        bits -= (bits >> (8 * size - 1)) << (8 * size)
    return float(bits)


@helper
def _read(points: Packed, row: int, start: int, places: Ints, room: Floats, out: Floats32) -> None:
    """One field of the points that lie at `places` after a `start`. The usual types are faster."""
    data, _, _, fields, big_endian, origin, unit = points
    at = start + fields[row, 0]
    datatype = fields[row, 1]
    usual = 0 if big_endian else datatype
    if row != TIME:
        origin, unit = 0.0, 1.0
    words = out.view(np.uint32)
    if usual in (FLOAT32, INT32, UINT32):
        for k in range(len(out)):
            words[k] = _word(data, at + places[k])
    if usual == FLOAT32 and row != TIME:
        return

    if usual == FLOAT32:  # a time needs all its digits until the origin is taken off
        for k in range(len(out)):
            room[k] = out[k]
    elif usual in (INT32, UINT32):
        for k in range(len(out)):
            room[k] = float(np.int32(words[k])) if usual == INT32 else float(words[k])
    elif usual == FLOAT64:
        for k in range(len(out)):
            low, high = _word(data, at + places[k]), _word(data, at + places[k] + 4)
            room[k] = np.int64(np.int64(high) << 32 | np.int64(low)).view(np.float64)
    else:
        size = fields[row, 2]
        for k in range(len(out)):
            room[k] = number(data, at + places[k], datatype, size, big_endian)
    for k in range(len(out)):
        out[k] = (room[k] - origin) * unit


def take(points: Packed, indices: Ints32, rows: int) -> Floats32:
    """The first `rows` of these points, as columns."""
    columns = np.empty((rows, len(indices)), np.float32)
    take_into(points, indices, new_scratch(), columns)
    return columns


@lean_kernel
def take_into(points: Packed, indices: Ints32, scratch: Scratch, columns: Floats32) -> None:
    places, room, _ = scratch
    for first in range(0, len(indices), _BLOCK):
        chosen = indices[first : first + _BLOCK]
        for k in range(len(chosen)):
            places[k] = chosen[k] * points.step
        for index in indices[first + _BLOCK : first + 2 * _BLOCK]:
            prefetch(points.data, index * points.step)
        for row in range(len(columns)):
            _read(points, row, 0, places, room, columns[row][first : first + _BLOCK])


def survey(points: Packed) -> Survey:
    """One pass over the buffer."""
    ranges = np.empty(points.size, np.float32)
    return Survey(ranges, *_survey(points, new_scratch(), ranges))


@yielding_kernel
def _survey(points: Packed, scratch: Scratch, ranges: Floats32) -> tuple[Any, Any]:
    places, room, values = scratch
    data, size, step, fields, big_endian, _, _ = points
    usual = not big_endian and fields[X, 1] == fields[Y, 1] == fields[Z, 1] == FLOAT32
    for k in range(_BLOCK):
        places[k] = k * step
    low, high = np.int32(2**31 - 1), np.int32(-(2**31))
    for first in range(0, size, _BLOCK):
        start = first * step
        squares = ranges[first : first + _BLOCK]
        block = values[: len(squares)]
        if usual:
            xs = data[start + fields[X, 0] :]
            ys = data[start + fields[Y, 0] :]
            zs = data[start + fields[Z, 0] :]
            for k in range(len(squares)):
                x, y, z = _float32(xs, places[k]), _float32(ys, places[k]), _float32(zs, places[k])
                squares[k] = x * x + y * y + z * z
        else:
            for k in range(len(squares)):
                squares[k] = _squared_range(points, start + places[k])
        for k in range(len(squares)):
            squares[k] = np.sqrt(squares[k])
        _read(points, TIME, start, places, room, block)
        earliest, latest = _extremes(block)
        low, high = min(low, earliest), max(high, latest)
    return np.int32(_ordered(low)).view(np.float32), np.int32(_ordered(high)).view(np.float32)


@helper
def _squared_range(points: Packed, at: int) -> float:
    data, _, _, fields, big_endian, _, _ = points
    total = 0.0
    for row in range(Z + 1):
        total += number(data, at + fields[row, 0], fields[row, 1], fields[row, 2], big_endian) ** 2
    return total


@helper
def _extremes(values: Floats32) -> tuple[Any, Any]:
    """The least and the greatest value, both `_ordered`. Only integers' extremes vectorise."""
    low, high = np.int32(2**31 - 1), np.int32(-(2**31))
    for k in range(len(values)):
        key = _ordered(np.float32(values[k]).view(np.int32))
        low, high = min(low, key), max(high, key)
    return low, high


@helper
def _ordered(bits: Any) -> Any:
    """Turns the bits of a float32 into an integer that sorts as the float does, and back."""
    return np.int32(bits ^ (bits >> 31 & 0x7FFFFFFF))
