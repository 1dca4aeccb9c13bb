"""The few thousand points of a scan that the filter works on.

A point's chance grows with its range, which spreads the sample over space as a voxel filter would.
Unlike that filter it needs no hash, and does not favour the noise that strays into an empty voxel.
"""

from __future__ import annotations

import math

import numpy as np

from fmcw_lio.core.arrays import Floats32, Ints32
from fmcw_lio.core.jit import helper, kernel
from fmcw_lio.core.scan import X, Y, Z

_BLOCK = 2048
_PROBES = 256
DRAWS = 1 << 15  # uniform numbers in the table that stands in for a generator


def random_table() -> Floats32:
    return np.random.default_rng(0).random(DRAWS + _BLOCK, np.float32)


@helper
def table_offset(seed: int) -> int:
    return (seed * 40503 + (seed >> 3) * 7919) % DRAWS


@helper
def _certain_range(columns: Floats32, count: int, near: float, far: float, budget: int) -> float:
    """The range r for which chances of min(1, range / r) draw about `budget` points."""
    ranges = np.zeros(_PROBES)
    for probe in range(_PROBES):
        i = int(probe * 0.6180339887 % 1.0 * count)
        distance = math.sqrt(columns[X, i] ** 2 + columns[Y, i] ** 2 + columns[Z, i] ** 2)
        ranges[probe] = distance if near <= distance <= far else 0.0
    low, high = 1e-3, 1e7
    for _ in range(14):
        middle, expected = math.sqrt(low * high), 0.0
        for distance in ranges:
            expected += min(1.0, distance / middle)
        low, high = (middle, high) if expected * count / _PROBES > budget else (low, middle)
    return low


@kernel
def draw(
    columns: Floats32,
    count: int,
    near: float,
    far: float,
    budget: int,
    random: Floats32,
    seed: int,
    chosen: Ints32,
    sample: Floats32,
) -> tuple[int, int]:
    """Copy about `budget` of the first `count` points. Returns how many, and how many are in range."""
    if count == 0:
        return 0, 0
    certain = np.float32(_certain_range(columns, count, near, far, budget))
    nearest, farthest = np.float32(near * near), np.float32(far * far)
    taken, usable, room = 0, 0, sample.shape[1] - 1
    wanted = np.empty(_BLOCK, np.uint8)
    for first in range(0, count, _BLOCK):
        size = min(_BLOCK, count - first)
        x, y, z = columns[X, first:], columns[Y, first:], columns[Z, first:]
        luck = random[table_offset(seed * 131 + first // _BLOCK) :]
        for i in range(size):
            square, needed = x[i] * x[i] + y[i] * y[i] + z[i] * z[i], luck[i] * certain
            in_range = (square >= nearest) & (square <= farthest)
            usable += in_range
            wanted[i] = in_range & (square > needed * needed)
        for i in range(size):
            chosen[np.uint64(taken)] = first + i
            taken = min(taken + wanted[i], room)
    for row in range(len(columns)):
        for i in range(taken):
            sample[row, i] = columns[row, np.uint32(chosen[i])]
    return taken, usable
