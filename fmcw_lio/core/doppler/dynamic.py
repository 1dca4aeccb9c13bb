"""Dynamic point removal: a point moves if its Doppler is not that of a static world."""

from __future__ import annotations

import numpy as np

from fmcw_lio.core.maths.arrays import Bytes, Floats, Floats32, f32, i32, u16
from fmcw_lio.core.maths.jit import helper, kernel
from fmcw_lio.core.maths.spatial import norm, scale, vec
from fmcw_lio.core.scan import NOISE, RESIDUAL, X, Y, Z

GATE = 3.5  # standard deviations of the Doppler noise
PUBLISHED_THRESHOLD = 0.8  # m/s
STATIC, SUSPECT, MOVING = 0, 1, 2
BUCKETS = 1 << 13
_CELL = 0.5  # m
_TAINTED = 5  # static points of a cell that one moving point makes suspect


@helper
def is_moving(residual: float, noise: float, cosine: float, published: bool) -> bool:
    """The gate. As published it shrinks with the cosine between ray and motion, to a floor."""
    across = f32(PUBLISHED_THRESHOLD * published) * abs(cosine)
    return abs(residual) > max(f32(GATE) * noise, across)


@helper
def bucket(points: Floats32, i: int, cell: float) -> int:
    """A hash of a point's grid cell. The rare collisions do no harm to what is counted in it."""
    inverse = f32(1 / cell)
    x = i32(np.floor(points[X, i] * inverse))
    y = i32(np.floor(points[Y, i] * inverse))
    z = i32(np.floor(points[Z, i] * inverse))
    return u16((x * 73856093 + y * 19349669 + z * 83492791) & (BUCKETS - 1))


@kernel
def label(
    points: Floats32, count: int, terms: Floats, velocity: Floats, published: bool, labels: Bytes
) -> int:
    """Label compensated points by their residuals less the fitted terms. Returns how many move.

    Slow parts of a mover, such as a foot on the ground, pass the gate, but have moving neighbours.
    """
    speed = norm(vec(velocity, 0))
    heading = scale(1 / speed if speed > 0.1 else 0.0, vec(velocity, 0))
    hx, hy, hz = f32(heading[0]), f32(heading[1]), f32(heading[2])
    tx, ty, tz = f32(terms[0]), f32(terms[1]), f32(terms[2])
    constant, growth = f32(terms[3]), f32(0.01 * terms[4])
    at_rest, moving = f32(speed <= 0.1), 0
    for i in range(count):
        x, y, z = points[X, i], points[Y, i], points[Z, i]
        distance = np.sqrt(x * x + y * y + z * z)
        explained = (tx * x + ty * y + tz * z) / distance + constant + growth * distance
        cosine = (hx * x + hy * y + hz * z) / distance + at_rest
        labels[i] = MOVING * is_moving(
            points[RESIDUAL, i] - explained, points[NOISE, i], cosine, published
        )
    for i in range(count):
        moving += labels[i] == MOVING
    if published:
        return moving

    excess, cells = np.zeros(BUCKETS, np.int32), np.empty(count, np.uint16)
    for i in range(count):
        cells[i] = bucket(points, i, _CELL)
    for i in range(count):
        excess[cells[i]] += (labels[i] >> 1) * (_TAINTED + 1) - 1
    for i in range(count):
        labels[i] = max(labels[i], SUSPECT * (excess[cells[i]] > 0))
    return moving
