"""Downsampling: the few thousand points of a scan that the filter works on.

A point's chance grows with its range, which spreads the points over space as a voxel filter would.
Unlike that filter it needs no hash, and does not favour the noise that strays into an empty voxel.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fmcw_lio.core.compensation.backward import KNOTS
from fmcw_lio.core.compensation.points import Span, knots_before
from fmcw_lio.core.maths.arrays import Bytes, Floats32, Ints, Ints32, f32, i32
from fmcw_lio.core.maths.jit import brief_kernel, helper
from fmcw_lio.core.maths.random import uniform
from fmcw_lio.core.maths.vectors import column, norm
from fmcw_lio.core.packed import TIME, Packed, take

Limits = tuple[float, float]  # the least and the greatest usable range


class Subset(NamedTuple):
    """Some points of a scan, sorted by the knot before them."""

    columns: Floats32  # as in a Scan
    span: Span
    bounds: Ints  # each knot's first point
    ranges: Floats32


def downsample(
    points: Packed, ranges: Floats32, span: Span, limits: Limits, budget: int, seed: int
) -> tuple[Subset, int]:
    """About `budget` of the usable points, which alone are decoded, and how many are usable."""
    chosen, usable = draw(ranges, limits, budget, seed)
    return _by_knot(take(points, chosen, TIME + 1), span), usable


@helper
def is_usable(distance: float, limits: Limits) -> bool:
    return (distance >= f32(limits[0])) & (distance <= f32(limits[1]))


@brief_kernel
def draw(ranges: Floats32, limits: Limits, budget: int, seed: int) -> tuple[Ints32, int]:
    """The indices of about `budget` usable points, and how many are usable."""
    certain = _certain_range(ranges, limits, budget)
    wanted = np.zeros((len(ranges) // 64 + 1) * 64, np.uint8)
    usable = i32(0)
    for i in range(len(ranges)):
        within = is_usable(ranges[i], limits)
        wanted[i] = within & (ranges[i] > uniform(seed, i) * certain)
        usable = i32(usable + within)
    return _indices_of(wanted), usable


@helper
def _indices_of(flags: Bytes) -> Ints32:
    """Of the few that are 1, among a multiple of 64. They are packed into bits first."""
    u = np.uint64
    words = flags.view(u)
    indices = np.empty(len(flags), np.int32)
    count = 0
    for first in range(0, len(words), 8):
        bits = u(0)
        for k in range(8):
            bits |= words[u(first + k)] * u(0x0102040810204080) >> u(56) << u(8 * k)
        while bits:
            rest = bits & (bits - u(1))
            exponent = np.float64(bits ^ rest).view(np.int64) >> 52  # of the lowest bit
            indices[u(count)] = 8 * first + exponent - 1023
            count += 1
            bits = rest
    return indices[:count]


@helper
def _certain_range(ranges: Floats32, limits: Limits, budget: int) -> float:
    """The r for which chances of min(1, range / r) draw the budget, by bisection on a probe."""
    probe = np.zeros(min(len(ranges), 256), np.float32)
    for k in range(len(probe)):
        distance = ranges[(k * 40503 & 0xFFFF) * len(ranges) >> 16]  # by the golden ratio
        probe[k] = distance if is_usable(distance, limits) else f32(0)
    low, high = 1e-3, 1e7
    for _ in range(14):
        middle = math.sqrt(low * high)
        expected = f32(0)
        for k in range(len(probe)):
            expected += min(f32(1), probe[k] * f32(1 / middle))
        if expected * len(ranges) > budget * len(probe):
            low = middle
        else:
            high = middle
    return f32(low)


@brief_kernel
def _by_knot(columns: Floats32, span: Span) -> Subset:
    """A counting sort."""
    count = columns.shape[1]
    knots = knots_before(columns[TIME], span)
    bounds = np.zeros(KNOTS, np.int64)
    for i in range(count):
        bounds[knots[i]] += 1
    for k in range(1, KNOTS):
        bounds[k] += bounds[k - 1]
    order = np.empty(count, np.int32)
    for i in range(count - 1, -1, -1):
        bounds[knots[i]] -= 1
        order[np.uint64(bounds[knots[i]])] = i
    return _gathered(columns, order, span, bounds)


@helper
def thinned(points: Subset, chosen: Ints32) -> Subset:
    """The points with these indices, which rise."""
    bounds = np.empty(KNOTS, np.int64)
    count = 0
    for k in range(KNOTS):
        while count < len(chosen) and chosen[count] < points.bounds[k]:
            count += 1
        bounds[k] = count
    return _gathered(points.columns, chosen, points.span, bounds)


@helper
def _gathered(columns: Floats32, indices: Ints32, span: Span, bounds: Ints) -> Subset:
    taken = np.empty((len(columns), len(indices)), np.float32)
    for row in range(len(columns)):
        for i in range(len(indices)):
            taken[row, i] = columns[row, np.uint32(indices[i])]
    ranges = np.empty(len(indices), np.float32)
    for i in range(len(ranges)):
        ranges[i] = norm(column(taken, i))
    return Subset(taken, span, bounds, ranges)
