"""Finds the parts of moving objects that the Doppler gate misses, by region growing.

Sets of voxels are bitmaps with a word for each vertical column, so that a neighbourhood is nine
words. They repeat every 51 m across and 13 m up, and a chance overlap costs one label.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fmcw_lio.core.maths.arrays import Bytes, Flags, Floats, Floats32, Ints, Ints32
from fmcw_lio.core.maths.jit import helper
from fmcw_lio.core.maths.matrices import accumulate
from fmcw_lio.core.scan import X, Y, Z
from fmcw_lio.mapping.free_space import FREE_SPACE_RANGE, PIXELS, FreeSpace, mark_free
from fmcw_lio.mapping.keys import unpack
from fmcw_lio.mapping.voxels import ATTACHED, INTRUDING, SETTLED, UNDECIDED, Hits

Bitmap = NDArray[np.uint64]

_KEYFRAMES = 3  # earlier scans whose free space is asked
_KEYFRAME_PERIOD_NS = 450_000_000
_KEYFRAME_LIFE_NS = 2_000_000_000
_NEVER_NS = -(2**62)
_SPAN = 256  # columns along x and along y
_SEED_SIZE = 3  # moving voxels in a seed's neighbourhood
_SEED_SHARE = 0.3  # their least share of the unsettled ones there
_BELOW = 3  # voxels that a seed reaches down, as feet stand still under a body; 1 in other ways


class Segmenter(NamedTuple):
    """Its keyframes, and room for its work."""

    stamps_ns: Ints
    T_wl: Floats
    ranges: Floats32
    bitmaps: Bitmap

    @classmethod
    def new(cls) -> Segmenter:
        return cls(
            np.full(_KEYFRAMES, _NEVER_NS),
            np.zeros((_KEYFRAMES, 4, 4)),
            np.zeros((_KEYFRAMES, PIXELS), np.float32),
            np.zeros((3, _SPAN * _SPAN), np.uint64),
        )


@helper
def mark_moving(segmenter: Segmenter, hits: Hits, space: FreeSpace, stamp_ns: int) -> None:
    """Change the states of the undecided hits that belong to something moving.

    Regions are seeded where Doppler or lately free space shows motion, and then grown.
    """
    stamps_ns, T_wl, ranges, bitmaps = segmenter
    unsettled, rays = _unsettled(hits.states, hits.rays)
    free = np.zeros(len(unsettled), np.bool_)
    oldest = 0
    is_keyframe = True
    for k in range(_KEYFRAMES):
        age_ns = abs(stamp_ns - stamps_ns[k])
        if age_ns < _KEYFRAME_LIFE_NS:
            mark_free(FreeSpace(T_wl[k], ranges[k]), rays, hits.origin, free)
        is_keyframe &= age_ns >= _KEYFRAME_PERIOD_NS
        oldest = k if stamps_ns[k] < stamps_ns[oldest] else oldest
    if is_keyframe:
        stamps_ns[oldest] = stamp_ns
        T_wl[oldest].fill(0.0)
        accumulate(T_wl[oldest], 1.0, space.T_wl)
        for i in range(PIXELS):
            ranges[oldest, i] = space.ranges[i]
    _grow(hits.keys, hits.states, unsettled, free, bitmaps)


@helper
def _unsettled(states: Bytes, rays: Floats32) -> tuple[Ints32, Floats32]:
    """The indices of the unsettled hits within the range of free space, and their rays."""
    chosen = np.empty(len(states), np.int32)
    theirs = np.empty((3, len(states)), np.float32)
    count = 0
    for k in range(len(states)):
        x, y, z = rays[X, k], rays[Y, k], rays[Z, k]
        chosen[count] = k
        theirs[X, count], theirs[Y, count], theirs[Z, count] = x, y, z
        count += (states[k] != SETTLED) & (x * x + y * y + z * z < FREE_SPACE_RANGE**2)
    return chosen[:count], theirs


@helper
def _column(x: int, y: int) -> int:
    return (x & (_SPAN - 1)) * _SPAN + (y & (_SPAN - 1))


@helper
def _bits(low: int, high: int) -> np.uint64:
    """A word with the bits of these heights and of those between them."""
    run = np.uint64((2 << (high - low)) - 1)
    return run << np.uint64(low & 63) | run >> np.uint64(-low & 63)


@helper
def _count_around(bitmap: Bitmap, x: int, y: int, z: int) -> int:
    count = 0
    for i in range(x - 1, x + 2):
        for j in range(y - 1, y + 2):
            for k in range(z - 1, z + 2):
                count += bitmap[_column(i, j)] & _bits(k, k) != 0
    return count


@helper
def _grow(keys: Ints, states: Bytes, chosen: Ints32, free: Flags, bitmaps: Bitmap) -> None:
    """Settled voxels are not among the chosen, so growth stops at them."""
    bitmaps.fill(0)
    unsettled, moving, reached = bitmaps[0], bitmaps[1], bitmaps[2]
    for i, k in enumerate(chosen):
        if free[i] and states[k] == UNDECIDED:
            states[k] = INTRUDING
        x, y, z = unpack(keys[k])
        unsettled[_column(x, y)] |= _bits(z, z)
        if states[k] >= INTRUDING:
            moving[_column(x, y)] |= _bits(z, z)

    for k in chosen:
        if states[k] < INTRUDING:
            continue
        x, y, z = unpack(keys[k])
        needed = max(_SEED_SIZE, _SEED_SHARE * _count_around(unsettled, x, y, z))
        if _count_around(moving, x, y, z) >= needed:
            for i in range(x - 1, x + 2):
                for j in range(y - 1, y + 2):
                    reached[_column(i, j)] |= _bits(z - _BELOW, z + 1)
        elif states[k] == INTRUDING:
            states[k] = UNDECIDED  # alone, it is a leaf or a wire that earlier rays went past

    for k in chosen:
        x, y, z = unpack(keys[k])
        if states[k] == UNDECIDED and reached[_column(x, y)] & _bits(z, z):
            states[k] = ATTACHED
