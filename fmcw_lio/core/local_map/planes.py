"""The default local map: planes cached in a voxel hash, at several scales.

A match is a look-up and no search. A point takes the largest voxel that is flat, which suits the
matching to the scene: a road gets metres, a doorway gets decimetres. Points go through in batches,
one scale at a time, so that the processor fetches many voxels from memory at once.
"""

from __future__ import annotations

import math

import numpy as np

from fmcw_lio.core.local_map import plane_record as record
from fmcw_lio.core.local_map.voxel_table import (
    KEY,
    MARKS,
    STAMP,
    claim,
    find,
    find_all,
    new_table,
)
from fmcw_lio.core.maths.arrays import Floats, Ints, Ints32, u64
from fmcw_lio.core.maths.jit import helper, lean_kernel, prefetch, yielding_kernel
from fmcw_lio.core.maths.so3 import exp
from fmcw_lio.core.maths.vectors import Vec, dot, vec

SIZES = (3.5, 1.5, 0.7)  # m, largest first
FINEST_REACH = 80.0  # m; farther points are too sparse to fill the smallest voxels
FLAT = 0.025  # m of standard deviation within which a plane needs no finer one
FEWEST_PARTS = 6  # of a voxel's 64
OLD = 100.0  # m of travel since a voxel was fed
AGREE = 0.75  # share of the points that must lie on the old planes they meet
# The grid is askew, because a floor or wall that lay along a voxel face would be cut in two.
_ASKEW = exp(Vec(0.41, -0.29, 0.53))
_BATCH = 256
# The rows of a batch: three for the points that are left, and the others for all its points.
_POINT, _KEY, _SLOT, _BEST, _KEYS = range(5)
_PARTS = _KEYS + len(SIZES)


class PlaneMap:
    """Planes that were last fed long ago are used only while the points lie on them.

    On a return after drift they would pull the pose two ways, so they give way to new ones.
    """

    _origin: list[float]  # of the last insertion
    _travelled: float

    def __init__(self, capacity: int) -> None:
        self._heads, self._slots, self._counters = new_table(capacity)
        self._voxels = record.new_records(capacity)
        self._batch = np.zeros((_PARTS + len(SIZES), _BATCH), np.int64)
        self.clear()

    def insert(self, points: Floats, origin: Floats) -> None:
        place = origin.tolist()
        self._travelled += math.dist(place, self._origin or place)
        self._origin = place
        table = self._heads, self._slots, self._counters, self._voxels, self._batch
        _insert(*table, points, origin, int(self._travelled), self._oldest())

    def match(self, points: Floats, planes: Floats) -> None:
        table = self._heads, self._slots, self._voxels, self._batch
        old = int(self._travelled - OLD)
        met, agreeing = _match(*table, points, planes, old, self._oldest())
        self._old_agreement += (agreeing - met * self._old_agreement) / (met + 100)

    def clear(self) -> None:
        self._heads.fill(-1)
        self._counters.fill(0)
        self._origin = []
        self._travelled = 1.0  # m, from one, since it is the voxels' stamp
        self._old_agreement = AGREE

    def _oldest(self) -> int:
        """The earliest stamp of a voxel that still counts."""
        return 0 if self._old_agreement > AGREE else int(self._travelled - OLD)


@helper
def _begin(batch: Ints, block: Floats) -> None:
    """Take up the next points. Finding all their keys at once vectorises."""
    for j in range(len(block)):
        batch[_POINT, j] = j
    for level in range(len(SIZES)):
        scale = 4 / SIZES[level]
        keys = batch[_KEYS + level]
        parts = batch[_PARTS + level]
        for j in range(len(block)):
            keys[j], parts[j] = _address(_ASKEW @ _point(block, j) * scale, level)


@helper
def _point(block: Floats, j: int) -> Vec:
    """Unlike a row, this has a stride that the compiler knows."""
    return vec(block.flat, 3 * j)


@helper
def _address(place: Vec, level: int) -> tuple[int, int]:
    """A voxel's key, and a bit for the one of its 4 x 4 x 4 parts that has the place.

    The key's 20 bits an axis wrap after 700 km, by when the old voxels are long gone.
    """
    x, y, z = math.floor(place.x), math.floor(place.y), math.floor(place.z)
    mask = 0xFFFFF
    key = level << 60 | (x >> 2 & mask) << 40 | (y >> 2 & mask) << 20 | z >> 2 & mask
    part = (x & 3) << 4 | (y & 3) << 2 | z & 3
    return key, int(np.int64(1) << part)  # the last one is the sign, also in plain Python


@helper
def _look_up(
    heads: Ints32, slots: Ints, voxels: Floats, batch: Ints, size: int, level: int
) -> None:
    for j in range(size):
        batch[_KEY, j] = batch[_KEYS + level, u64(batch[_POINT, j])]
    find_all(heads, slots, batch[_KEY, :size], batch[_SLOT, :size])
    for j in range(size):
        prefetch(voxels, batch[_SLOT, j] * record.SIZE)


@lean_kernel
def _match(
    heads: Ints32,
    slots: Ints,
    voxels: Floats,
    batch: Ints,
    points: Floats,
    planes: Floats,
    old: int,
    oldest: int,
) -> tuple[int, int]:
    """Returns how many points met a plane that is `old`, and how many lay on it."""
    met = agreeing = 0
    for first in range(0, len(points), _BATCH):
        block = points[first : first + _BATCH]
        found = planes[first : first + _BATCH]
        best = batch[_BEST]
        _begin(batch, block)
        left = len(block)
        for n in range(left):
            found[n, 4] = math.inf
            best[n] = 0
        for level in range(len(SIZES)):
            _look_up(heads, slots, voxels, batch, left, level)
            size = left
            left = 0
            for j in range(size):
                if batch[_SLOT, j] < 0:
                    continue
                n = u64(batch[_POINT, j])
                k = u64(batch[_SLOT, j])
                point = _point(block, batch[_POINT, j])
                variance = record.variance_at(voxels[k], point)
                if abs(slots[k, STAMP]) < old and variance > 0:
                    met += 1
                    agreeing += record.distance_to(voxels[k], point) ** 2 < 4 * variance
                    variance *= abs(slots[k, STAMP]) >= oldest
                variance = variance if variance > 0 else math.inf
                best[n] = k if variance <= found[n, 4] else u64(best[n])
                found[n, 4] = min(found[n, 4], variance)
                batch[_POINT, u64(left)] = n
                left += variance >= FLAT * FLAT
        for n in range(len(block)):
            found[n, 0], found[n, 1], found[n, 2], found[n, 3] = record.plane(voxels[u64(best[n])])
            found[n, 4] = found[n, 4] if found[n, 4] < math.inf else 0.0
    return met, agreeing


@yielding_kernel
def _insert(
    heads: Ints32,
    slots: Ints,
    counters: Ints,
    voxels: Floats,
    batch: Ints,
    points: Floats,
    origin: Floats,
    stamp: int,
    oldest: int,
) -> None:
    sensor = vec(origin, 0)
    for first in range(0, len(points), _BATCH):
        block = points[first : first + _BATCH]
        _begin(batch, block)
        left = len(block)
        for level in range(len(SIZES)):
            _look_up(heads, slots, voxels, batch, left, level)
            size = left
            left = 0
            for j in range(size):
                prefetch(voxels, batch[_SLOT, j] * record.SIZE + record.SIZE // 2)
            for j in range(size):
                n = batch[_POINT, j]
                key = batch[_KEY, j]
                k = batch[_SLOT, j]
                if k < 0 or slots[u64(k), KEY] != key:  # the batch may have made or evicted it
                    k = find(heads, slots, key)
                is_new = k < 0
                if is_new:
                    k = claim(heads, slots, counters, key)
                slot = slots[u64(k)]
                voxel = voxels[u64(k)]
                if is_new or abs(slot[STAMP]) < oldest:
                    record.forget(voxel)
                slot[STAMP] = stamp
                point = _point(block, n)
                served = _add(slot, voxel, batch[_PARTS + level, u64(n)], point, level, sensor)
                near = (level == 0) | (dot(point - sensor, point - sensor) < FINEST_REACH**2)
                batch[_POINT, u64(left)] = n
                left += near & (not served)


@helper
def _add(slot: Ints, voxel: Floats, part: int, point: Vec, level: int, sensor: Vec) -> bool:
    """Give a voxel a point. True if its plane serves the point so well that it needs no finer."""
    if not record.admits(voxel, point):
        return False
    count = record.accumulate(voxel, point)
    parts = slot[MARKS] = part | slot[MARKS] * (count > 1)
    if record.is_due(count) and _is_covered(parts):
        record.refit(voxel, SIZES[level], sensor)
    variance = record.variance_at(voxel, point)
    return (count > record.SETTLED) & (variance > 0) & (variance < FLAT * FLAT)


@helper
def _is_covered(parts: int) -> bool:
    """At rest the same rays come again and again, and any three of their spots lie on a plane."""
    for _ in range(FEWEST_PARTS - 1):
        parts &= parts - 1
    return parts != 0
