"""Voxel coordinates packed into integers, and a table that numbers them in order of arrival."""

from __future__ import annotations

import math

import numpy as np

from fmcw_lio.core.maths.arrays import Flags, Floats, Floats32, Ints, Ints32
from fmcw_lio.core.maths.jit import helper, kernel
from fmcw_lio.core.maths.records import reserve
from fmcw_lio.core.maths.vectors import vec
from fmcw_lio.core.scan import X, Y, Z

NONE = -1  # in place of a key or of its number
FARTHEST = 2048.0  # m; no ray is longer

# A key has 22 bits each for x and y and 19 for z.
_X_STEP = 1 << 41
_Y_STEP = 1 << 19
_REACH = (1 << 21, 1 << 21, 1 << 18)  # voxels either side of the origin
_ORIGIN = _REACH[X] * _X_STEP + _REACH[Y] * _Y_STEP + _REACH[Z]

_HASH_FACTOR = np.uint64(0x9E3779B97F4A7C15)
_LOAD_FACTOR = 0.5


def reach(side: float) -> Floats:
    """How far along each axis a LiDAR may go before its points have no key of their own."""
    return np.array([side * voxels - FARTHEST - 1 for voxels in _REACH])


@kernel
def keys_of_rays(rays: Floats32, wanted: Flags, origin: Floats, side: float) -> Ints:
    """The keys of the voxels in which (3, n) rays end, or `NONE` for those not wanted.

    The origin's whole voxels are split off, so that single precision does for the rest.
    """
    keys = np.empty(len(wanted), np.int64)
    scale = np.float32(1 / side)
    start = vec(origin, 0) * (1 / side)
    x, y, z = math.floor(start.x), math.floor(start.y), math.floor(start.z)
    a, b, c = np.float32(start.x - x), np.float32(start.y - y), np.float32(start.z - z)
    base = _ORIGIN + x * _X_STEP + y * _Y_STEP + z
    for i in range(len(keys)):
        u = np.int32(np.floor(a + scale * rays[X, i]))
        v = np.int32(np.floor(b + scale * rays[Y, i]))
        w = np.int32(np.floor(c + scale * rays[Z, i]))
        keys[i] = base + u * _X_STEP + v * _Y_STEP + w if wanted[i] else NONE
    return keys


@kernel
def keys_of_points(points: Floats, side: float) -> Ints:
    """The keys of the voxels of (n, 3) points. Beyond their reach, the keys repeat."""
    keys = np.empty(len(points), np.int64)
    for i in range(len(points)):
        u = (math.floor(points[i, X] / side) + _REACH[X]) & (2 * _REACH[X] - 1)
        v = (math.floor(points[i, Y] / side) + _REACH[Y]) & (2 * _REACH[Y] - 1)
        w = (math.floor(points[i, Z] / side) + _REACH[Z]) & (2 * _REACH[Z] - 1)
        keys[i] = u * _X_STEP + v * _Y_STEP + w
    return keys


@helper
def unpack(key: int) -> tuple[int, int, int]:
    x, y, z = key >> 41, (key >> 19) & (2 * _REACH[Y] - 1), key & (_Y_STEP - 1)
    return x - _REACH[X], y - _REACH[Y], z - _REACH[Z]


class KeyTable:
    """Gives each distinct key the next number from 0, so that its data can lie in plain arrays."""

    def __init__(self, capacity: int = 1) -> None:
        """It grows beyond `capacity`, too. Growing a large one often fragments the heap."""
        self.count = 0
        self.keys: Ints = np.zeros(capacity, np.int64)  # by number
        self.slots: Ints32 = np.zeros(1024, np.int32)  # open addressing: 1 + number, or 0

    @classmethod
    def of(cls, keys: Ints) -> KeyTable:
        table = cls()
        table.add(keys)
        return table

    def add(self, keys: Ints) -> Ints32:
        """The number of each key. `NONE` gets `NONE`."""
        self.make_room(self.count + len(keys))
        numbers = np.empty(len(keys), np.int32)
        self.count = look_up(self.slots, self.keys, self.count, keys, True, numbers)
        return numbers

    def holds(self, keys: Ints) -> Flags:
        numbers = np.empty(len(keys), np.int32)
        look_up(self.slots, self.keys, self.count, keys, False, numbers)
        found: Flags = numbers != NONE
        return found

    def keep_first(self, count: int) -> None:
        """Forget the later keys, and take the first ones as they now stand in `keys`."""
        self.slots[:] = 0
        numbers = np.empty(count, np.int32)
        self.count = look_up(self.slots, self.keys, 0, self.keys[:count], True, numbers)

    def make_room(self, count: int) -> None:
        """For so many keys in all."""
        reserve(self.keys, count)
        if count > _LOAD_FACTOR * len(self.slots):
            self.slots = np.zeros(1 << int(count / _LOAD_FACTOR).bit_length(), np.int32)
            self.keep_first(self.count)


@helper
def hashed(key: int, size: int) -> np.uint64:
    """A hash below `size`, a power of two."""
    mixed = np.uint64(key ^ (key >> 29)) * _HASH_FACTOR
    return mixed >> np.uint64(32) & np.uint64(size - 1)


@kernel
def look_up(
    slots: Ints32, known: Ints, count: int, keys: Ints, insert: bool, numbers: Ints32
) -> int:
    """Fill `numbers` from a table with room for the keys. Returns its new count."""
    # The first two loops have no branch to mispredict, so their cache misses overlap.
    for i in range(len(keys)):
        numbers[i] = slots[hashed(keys[i], len(slots))] - 1
    for i in range(len(keys)):
        numbers[i] |= -np.int32(known[max(numbers[i], 0)] != keys[i])
    for i in range(len(keys)):
        if numbers[i] == NONE and keys[i] != NONE:
            at = np.int64(hashed(keys[i], len(slots)))
            while slots[at] != 0 and known[slots[at] - 1] != keys[i]:
                at = (at + 1) & (len(slots) - 1)
            if insert and slots[at] == 0:
                known[count] = keys[i]
                count += 1
                slots[at] = count
            numbers[i] = slots[at] - 1
    return count
