"""Which points are the static world? The paper's cosine-weighted 3-point RANSAC.

A majority of points is no evidence, since a near bus or a crowd can win it. So the votes go to
occupied voxels, and a candidate must be one that the IMU's prediction allows.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fmcw_lio.core.doppler.dynamic import BUCKETS, bucket, cosine_to_motion
from fmcw_lio.core.doppler.model import INLIER
from fmcw_lio.core.maths.arrays import Floats, Floats32, f32, u16, u64
from fmcw_lio.core.maths.jit import brief_kernel, helper, lean_helper
from fmcw_lio.core.maths.random import uniform
from fmcw_lio.core.maths.vectors import ZERO, Mat, Vec, cofactors, column, dot, norm, single, vec
from fmcw_lio.core.scan import NOISE, RESIDUAL

VOTERS = 512
NEAR = 15.0  # m of range that are worth another vote: what hides the scene is nearer than it


class Consensus(NamedTuple):
    change: Vec  # from the predicted velocity
    votes: float
    share: float  # of all votes


class _Voters(NamedTuple):
    rays: Floats32  # (3, room for n)
    residuals: Floats32
    tolerances: Floats32
    votes: Floats32  # (n,)


@helper
def _choose_voters(points: Floats32, by_voxel: bool) -> _Voters:
    """About VOTERS points, spread evenly over the occupied voxels, whose votes they share."""
    count = points.shape[1]
    voxels = np.empty(count, np.uint16)
    for i in range(count):
        voxels[i] = bucket(column(points, i), 2.0) if by_voxel else u16(i & (BUCKETS - 1))
    members = np.zeros(BUCKETS, np.int32)
    occupied = 0
    for i in range(count):
        measured = points[NOISE, i] < math.inf
        occupied += measured & (members[voxels[i]] == 0)
        members[voxels[i]] += measured
    per_voxel = VOTERS / max(occupied, 1)
    table = np.empty((6, 2 * VOTERS), np.float32)
    drawn = np.empty(count + 1, np.uint32)
    size = 0
    for i in range(count):
        drawn[u64(size)] = i
        size += (uniform(0, i) * members[voxels[i]] < per_voxel) & (points[NOISE, i] < math.inf)
    size = min(size, 2 * VOTERS)
    for k in range(size):
        at = drawn[k]
        distance = norm(column(points, at))
        table[0, k], table[1, k], table[2, k] = column(points, at) * (1 / distance)
        table[3, k] = points[RESIDUAL, at]
        table[4, k] = INLIER * points[NOISE, at]
        table[5, k] = (1 + by_voxel * distance / NEAR) / min(members[voxels[at]], per_voxel)
    return _Voters(table[:3], table[3], table[4], table[5][:size])


@lean_helper
def _count_votes(voters: _Voters, change: Vec) -> float:
    """The votes for a change of velocity; a close fit counts for more."""
    rays, residuals, tolerances, votes = voters
    change = single(change)
    total = f32(0)
    for k in range(len(votes)):
        error = (residuals[k] + dot(column(rays, k), change)) / tolerances[k]
        total += votes[k] * max(f32(1) - error * error, f32(0))
    return np.float64(total)


@lean_helper
def _draw(voters: _Voters, velocity: Vec, seed: int) -> tuple[Vec, float]:
    """A ray and its residual, with a chance of Eq. (11), but no less than 0.2."""
    for attempt in range(50):
        k = int(uniform(seed, 2 * attempt) * len(voters.votes))
        ray = column(voters.rays, k) * 1.0
        if uniform(seed, 2 * attempt + 1) < max(cosine_to_motion(ray, velocity), 0.2):
            break
    return ray, voters.residuals[k]


@brief_kernel
def find_consensus(
    points: Floats32, predicted: Floats, reach: float, iterations: int, by_voxel: bool, seed: int
) -> Consensus:
    """The best solution of Eq. (10) on three points, within `reach` of the predicted velocity."""
    voters = _choose_voters(points, by_voxel)
    best = ZERO
    most = _count_votes(voters, ZERO)
    for iteration in range(iterations if len(voters.votes) >= 3 else 0):
        key = 3 * (seed * iterations + iteration)
        a, residual_a = _draw(voters, vec(predicted, 0), key)
        b, residual_b = _draw(voters, vec(predicted, 0), key + 1)
        c, residual_c = _draw(voters, vec(predicted, 0), key + 2)
        C = cofactors(Mat(a, b, c))
        change = (C.x * residual_a + C.y * residual_b + C.z * residual_c) * (-1 / dot(a, C.x))
        votes = _count_votes(voters, change) if norm(change) <= reach else 0.0
        if votes > most:
            best = change
            most = votes
    return Consensus(best, most, most / (voters.votes.sum() + 1e-9))
