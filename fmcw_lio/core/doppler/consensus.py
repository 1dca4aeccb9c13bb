"""Which points are the static world? The paper's cosine-weighted 3-point RANSAC.

A majority of points is no evidence, since a near bus or a crowd can win it. So the votes go to
occupied cells of space, and a candidate must be one that the IMU's prediction allows.
"""

from __future__ import annotations

import math

import numpy as np

from fmcw_lio.core.compensation.points import point_of
from fmcw_lio.core.compensation.sampling import DRAWS, table_offset
from fmcw_lio.core.doppler.dynamic import BUCKETS, bucket
from fmcw_lio.core.maths.arrays import Floats, Floats32, f32, u16
from fmcw_lio.core.maths.jit import helper, kernel
from fmcw_lio.core.maths.spatial import (
    ZERO,
    Vec,
    cofactors,
    dot,
    norm,
    put_vec,
    scale,
    unapply,
    vec,
)
from fmcw_lio.core.scan import NOISE, RESIDUAL

VOTERS = 512
_CELL = 2.0  # m
_NEAR = 15.0  # m of range that are worth another vote: what hides the scene is nearer than it
_BAND = 3.0  # standard deviations
_LEAST_CHANCE = 0.2  # of a ray across the motion to be drawn; the cosine alone would give none
_RAY, _RESIDUAL, _SHARPNESS, _VOTE = 0, 3, 4, 5


@helper
def _voters(points: Floats32, count: int, by_space: bool) -> tuple[Floats32, int]:
    """About VOTERS points, spread evenly over the occupied cells, whose votes they share."""
    crowd, cells, occupied = np.zeros(BUCKETS, np.int32), np.empty(count, np.uint16), 0
    for i in range(count):
        cells[i] = bucket(points, i, _CELL) if by_space else u16(i & (BUCKETS - 1))
    for i in range(count):
        heard = points[NOISE, i] < math.inf
        occupied += heard & (crowd[cells[i]] == 0)
        crowd[cells[i]] += heard
    voters, size, seats = np.empty((6, 2 * VOTERS), np.float32), 0, VOTERS / max(occupied, 1)
    for i in range(count):
        members = crowd[cells[i]]
        drawn = (i * 40503 & 0xFFFF) * members < seats * 0x10000  # by the golden ratio
        if drawn and points[NOISE, i] < math.inf and size < 2 * VOTERS:
            distance = norm(point_of(points, i))
            ray = scale(1 / distance, point_of(points, i))
            voters[_RAY, size], voters[_RAY + 1, size], voters[_RAY + 2, size] = ray
            voters[_RESIDUAL, size] = points[RESIDUAL, i]
            voters[_SHARPNESS, size] = 1 / (_BAND * points[NOISE, i])
            voters[_VOTE, size] = (1 + by_space * distance / _NEAR) / min(members, seats)
            size += 1
    return voters, size


@helper
def _support(voters: Floats32, size: int, change: Vec) -> float:
    """The votes for a change of velocity; a close fit counts for more."""
    x, y, z = f32(change[0]), f32(change[1]), f32(change[2])
    zero, one = f32(0), f32(1)
    agreed = zero
    for k in range(size):
        miss = voters[_RESIDUAL, k] + voters[0, k] * x + voters[1, k] * y + voters[2, k] * z
        miss *= voters[_SHARPNESS, k]
        agreed += voters[_VOTE, k] * max(one - miss * miss, zero)
    return float(agreed)


@kernel
def vote(
    points: Floats32,
    count: int,
    velocity: Floats,
    reach: float,
    draws: int,
    by_space: bool,
    random: Floats32,
    seed: int,
    change: Floats,
) -> tuple[float, float]:
    """Find the best `change` within `reach` of the predicted `velocity`.

    Returns its votes, and all that were cast.
    """
    (voters, size), v = _voters(points, count, by_space), vec(velocity, 0)
    speed = norm(v)
    best, most = ZERO, _support(voters, size, ZERO)
    trio, drawn, luck = np.zeros((3, 4)), 0, table_offset(seed)
    for _ in range(40 * draws if size >= 3 else 0):
        luck = (luck + 2) % DRAWS
        k = min(int(random[luck] * size), size - 1)
        ray = scale(1.0, point_of(voters, k))
        chance = max(abs(dot(ray, v)) / speed, _LEAST_CHANCE) if speed > 0.1 else 1.0
        if random[luck + 1] >= chance:
            continue
        put_vec(trio[drawn % 3], 0, ray)
        trio[drawn % 3, 3] = -voters[_RESIDUAL, k]
        drawn += 1
        if drawn % 3:
            continue
        rays = (vec(trio[0], 0), vec(trio[1], 0), vec(trio[2], 0))
        adjugate = cofactors(rays)
        speeds = (trio[0, 3], trio[1, 3], trio[2, 3])
        candidate = scale(1 / dot(rays[0], adjugate[0]), unapply(adjugate, speeds))
        if norm(candidate) <= reach:  # false too for three rays in a plane
            support = _support(voters, size, candidate)
            if support > most:
                best, most = candidate, support
        if drawn == 3 * draws:
            break
    put_vec(change, 0, best)
    cast = 1e-9
    for k in range(size):
        cast += voters[_VOTE, k]
    return most, cast
