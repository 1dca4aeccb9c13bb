"""Dynamic point removal: a point moves if its Doppler is not that of a static world."""

from __future__ import annotations

import numpy as np

from fmcw_lio.core.maths.arrays import Flags, Floats, Floats32, f32, i32, u16
from fmcw_lio.core.maths.jit import brief_kernel, helper
from fmcw_lio.core.maths.vectors import Vec, column, dot, norm, single
from fmcw_lio.core.scan import NOISE, RESIDUAL

GATE = 3.5  # standard deviations of the Doppler noise
PUBLISHED_THRESHOLD = 0.8  # m/s
BUCKETS = 1 << 13


@helper
def is_moving(residual: float, noise: float, cosine: float, published: bool) -> bool:
    """Eq. (17) if `published`, though never narrower than the noise, which alone is our gate."""
    threshold = f32(PUBLISHED_THRESHOLD * published) * abs(cosine)
    return abs(residual) > max(f32(GATE) * noise, threshold)


@helper
def cosine_to_motion(ray: Vec, velocity: Vec) -> float:
    """Eq. (11), or 1 near rest, where the motion has no direction."""
    speed = norm(velocity)
    return abs(dot(ray, velocity)) / speed if speed > f32(0.1) else f32(1)


@helper
def bucket(point: Vec, side: float) -> int:
    """A hash of a point's voxel. The rare collisions do no harm to what is counted in it."""
    x, y, z = point * f32(1 / side)
    mixed = i32(np.floor(x)) * 73856093 + i32(np.floor(y)) * 19349669 + i32(np.floor(z)) * 83492791
    return u16(mixed & (BUCKETS - 1))


@helper
def smooth_terms(coefficients: Floats) -> tuple[Vec, float, float]:
    """Five coefficients in float32: along the ray, constant, and for each metre of range."""
    return single(coefficients), f32(coefficients[3]), f32(coefficients[4] / 100)


@helper
def evaluate(terms: tuple[Vec, float, float], point: Vec, distance: float) -> float:
    return dot(terms[0], point) / distance + terms[1] + terms[2] * distance


@brief_kernel
def find_static(
    points: Floats32, explained: Floats, velocity: Floats, published: bool
) -> tuple[Flags, int]:
    """Which compensated points are static, and how many fail the gate.

    `explained` has the five coefficients of the residuals that the velocity update accounts for.
    A foot on the ground passes any gate, so unless `published` a mover's neighbours go with it.
    """
    count = points.shape[1]
    terms = smooth_terms(explained)
    v_l = single(velocity)
    static = np.empty(count, np.bool_)
    moving = 0
    for i in range(count):
        distance = norm(column(points, i))
        ray = column(points, i) * (f32(1) / distance)
        residual = points[RESIDUAL, i] - evaluate(terms, column(points, i), distance)
        static[i] = not is_moving(residual, points[NOISE, i], cosine_to_motion(ray, v_l), published)
        moving += not static[i]
    if published:
        return static, moving

    voxels = np.empty(count, np.uint16)
    for i in range(count):
        voxels[i] = bucket(column(points, i), 0.5)
    votes = np.zeros(BUCKETS, np.int32)
    for i in range(count):
        votes[voxels[i]] += 1 if static[i] else -5
    kept = np.empty(count, np.bool_)  # in place, this loop is ten times slower
    for i in range(count):
        kept[i] = static[i] & (votes[voxels[i]] >= 0)
    return kept, moving
