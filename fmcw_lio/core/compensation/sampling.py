"""The few thousand points of a scan that the filter works on.

A point's chance grows with its range, which spreads the sample over space as a voxel filter would.
Unlike that filter it needs no hash, and does not favour the noise that strays into an empty voxel.
"""

from __future__ import annotations

import math

import numpy as np

from fmcw_lio.core.compensation.points import knot_before, knot_rate, point_of
from fmcw_lio.core.doppler.dynamic import STATIC
from fmcw_lio.core.maths.arrays import Bytes, Floats32, Ints, Ints32, f32, i32
from fmcw_lio.core.maths.jit import helper, kernel
from fmcw_lio.core.maths.spatial import dot
from fmcw_lio.core.scan import TIME, X, Y, Z

DRAWS = 1 << 15  # uniform numbers in the table that stands in for a generator
_BLOCK = 2048
_PROBES = 256
Span = tuple[float, float]  # of the points' times


def random_table() -> Floats32:
    return np.random.default_rng(0).random(DRAWS + _BLOCK, np.float32)


@helper
def table_offset(seed: int) -> int:
    return (seed * 40503 + (seed >> 3) * 7919) & (DRAWS - 1)


@helper
def _square(columns: Floats32, i: int) -> float:
    return dot(point_of(columns, i), point_of(columns, i))


@helper
def _certain_range(probes: Floats32, share: float) -> float:
    """The range r for which chances of min(1, range / r) draw this share of points like these."""
    low, high = 1e-3, 1e7
    for _ in range(14):
        middle = math.sqrt(low * high)
        inverse, expected = f32(1 / middle), f32(0)
        for k in range(_PROBES):
            expected += min(f32(1), probes[k] * inverse)
        low, high = (middle, high) if expected > share * _PROBES else (low, middle)
    return f32(low)


@helper
def _probe(k: int, count: int) -> int:
    """The golden ratio keeps the probes out of step with any scan pattern."""
    return (k * 40503 & 0xFFFF) * count >> 16


@helper
def _by_knot(times: Floats32, chosen: Ints32, count: int, span: Span, bounds: Ints) -> Ints32:
    """The chosen points sorted by the knot before them. `bounds` gets each knot's first."""
    rate, knots, order = knot_rate(*span), np.empty(count, np.uint8), np.empty(count, np.int32)
    bounds.fill(0)
    for i in range(count):
        knots[i] = knot_before(times[np.uint32(chosen[i])], span[0], rate)
        bounds[knots[i]] += 1
    for k in range(1, len(bounds)):
        bounds[k] += bounds[k - 1]
    for i in range(count - 1, -1, -1):
        bounds[knots[i]] -= 1
        order[np.uint64(bounds[knots[i]])] = chosen[i]
    return order


@helper
def _gather(columns: Floats32, chosen: Ints32, count: int, sample: Floats32) -> None:
    for row in range(len(columns)):
        for i in range(count):
            sample[row, i] = columns[row, np.uint32(chosen[i])]


@kernel
def draw(
    columns: Floats32,
    near: float,
    far: float,
    budget: int,
    random: Floats32,
    seed: int,
    chosen: Ints32,
    sample: Floats32,
    span: Span,
    bounds: Ints,
) -> int:
    """Copy about `budget` points into the sample, sorted by knot. Returns how many are in range."""
    count, probes = columns.shape[1], np.zeros(_PROBES, np.float32)
    nearest, farthest = f32(near * near), f32(far * far)
    for k in range(_PROBES if count else 0):
        square = _square(columns, _probe(k, count))
        probes[k] = math.sqrt(square) if nearest <= square <= farthest else 0.0
    certain = _certain_range(probes, budget / max(count, 1))

    taken, usable, wanted = 0, 0, np.empty(_BLOCK, np.uint8)
    for first in range(0, count, _BLOCK):
        size = min(_BLOCK, count - first)
        x, y, z = columns[X, first:], columns[Y, first:], columns[Z, first:]
        t = columns[TIME, first:]
        luck, in_block = random[table_offset(seed * 131 + first // _BLOCK) :], i32(0)
        for i in range(size):
            square, needed = x[i] * x[i] + y[i] * y[i] + z[i] * z[i], luck[i] * certain
            in_range = (square >= nearest) & (square <= farthest) & (abs(t[i]) < f32(np.inf))
            in_block = i32(in_block + in_range)
            wanted[i] = in_range & (square > needed * needed)
        usable += in_block
        for i in range(size if taken + size <= len(chosen) else 0):
            chosen[np.uint64(taken)] = first + i
            taken += wanted[i]
    _gather(columns, _by_knot(columns[TIME], chosen, taken, span, bounds), taken, sample)
    return usable


@kernel
def thin(
    sample: Floats32,
    bounds: Ints,
    labels: Bytes,
    budget: int,
    random: Floats32,
    seed: int,
    chosen: Ints32,
) -> None:
    """Draw about `budget` of the static points by range again, and move them to the front."""
    count, probes = bounds[-1], np.zeros(_PROBES, np.float32)
    for k in range(_PROBES if count else 0):
        i = _probe(k, count)
        probes[k] = math.sqrt(_square(sample, i)) if labels[i] == STATIC else 0.0
    certain, taken, luck = _certain_range(probes, budget / max(count, 1)), 0, table_offset(seed)
    for k in range(len(bounds) - 1):
        first, bounds[k] = bounds[k], taken
        for i in range(first, bounds[k + 1]):
            needed = random[(luck + i) & (DRAWS - 1)] * certain
            chosen[np.uint64(taken)] = i
            taken += (labels[i] == STATIC) & (_square(sample, i) > needed * needed)
    bounds[-1] = taken
    _gather(sample, chosen, taken, sample)
