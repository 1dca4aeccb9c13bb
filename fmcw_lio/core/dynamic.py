"""Dynamic point removal: a point moves if its Doppler is not that of a static world."""

from __future__ import annotations

import math

import numpy as np

from fmcw_lio.core.arrays import Bytes, Floats, Floats32
from fmcw_lio.core.compensation import point_of
from fmcw_lio.core.jit import helper, kernel
from fmcw_lio.core.scan import NOISE, RESIDUAL
from fmcw_lio.core.spatial import Vec, dot, norm, vec

GATE = 3.5  # standard deviations of the Doppler noise
PUBLISHED_THRESHOLD = 0.8  # m/s
STATIC, SUSPECT, MOVING = 0, 1, 2
BUCKETS = 1 << 13
_CELL = 0.5  # m
_TAINTED = 0.2  # share of moving points above which the rest of a cell is suspect


@helper
def is_moving(residual: float, noise: float, cosine: float, published: bool) -> bool:
    """The gate. As published it shrinks with the cosine between ray and motion, to a floor."""
    return abs(residual) > max(GATE * noise, PUBLISHED_THRESHOLD * abs(cosine) * published)


@helper
def bucket(point: Vec, cell: float) -> int:
    """A hash of the point's grid cell. The rare collisions do no harm to what is counted in it."""
    i, j = math.floor(point[0] / cell), math.floor(point[1] / cell)
    return (i * 73856093 + j * 19349669 + math.floor(point[2] / cell) * 83492791) & (BUCKETS - 1)


@kernel
def label(points: Floats32, count: int, velocity: Floats, published: bool, labels: Bytes) -> int:
    """Label compensated points, and return how many move.

    Slow parts of a mover, such as a foot on the ground, pass the gate: their neighbours betray them.
    """
    v = vec(velocity, 0)
    speed, moving = norm(v), 0
    for i in range(count):
        cosine = 1.0
        if published and speed > 0.1:
            point = point_of(points, i)
            cosine = dot(point, v) / (speed * norm(point))
        moves = is_moving(points[RESIDUAL, i], points[NOISE, i], cosine, published)
        labels[i] = MOVING * moves
        moving += moves
    if published or moving == 0:
        return moving

    excess, cells = np.zeros(BUCKETS, np.float32), np.empty(count, np.uint16)
    for i in range(count):
        cells[i] = bucket(point_of(points, i), _CELL)
        excess[cells[i]] += labels[i] / MOVING - _TAINTED
    for i in range(count):
        labels[i] = max(labels[i], SUSPECT * (excess[cells[i]] > 0))
    return moving


@kernel
def keep_static(raw: Floats32, count: int, labels: Bytes) -> int:
    """Move the static points to the front, and return how many there are."""
    kept = 0
    for row in range(len(raw)):
        kept = 0
        for i in range(count):
            raw[row, np.uint64(kept)] = raw[row, i]
            kept += labels[i] == STATIC
    return kept
