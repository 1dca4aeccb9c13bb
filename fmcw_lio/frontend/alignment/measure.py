"""The motion from one scan to the next, as the LiDAR alone and the IMU alone see it.

These rough measurements owe nothing to the extrinsic or the filter, so they can test both.
"""

from __future__ import annotations

import math

import numpy as np

from fmcw_lio.core.inertial.imu import next_stop, reading
from fmcw_lio.core.maths.arrays import Floats, Floats32, u64
from fmcw_lio.core.maths.jit import brief_kernel, helper
from fmcw_lio.core.maths.matrices import solve
from fmcw_lio.core.maths.so3 import exp
from fmcw_lio.core.maths.vectors import (
    IDENTITY,
    ZERO,
    Mat,
    Vec,
    cofactors,
    column,
    cross,
    dot,
    mat,
    norm,
    outer,
    put_mat,
    put_vec,
    row,
    trace,
    vec,
)
from fmcw_lio.core.scan import DOPPLER, TIME

_MATCHED = 500  # points of a scan that are matched to planes
_FITTED = 400  # points of a scan to whose Doppler the velocity is fitted
_SPEEDS = (10.0, 3.0, 1.0, 0.4, 0.2, 0.1)  # m/s of tolerance in each iteration
_MOVER = 0.35  # m/s off the static world
_ANGLES = (0.1, 0.06, 0.03, 0.015, 0.008, 0.004, 0.003)  # rad of tolerance in each iteration
_NOISE = 0.03  # m


@helper
def _cell(p: Vec, side: int) -> int:
    """Where the ray to a finite, nonzero point meets a cube with side x side cells a face."""
    u, v, depth, face = p[1], p[2], p[0], 0
    if abs(p[1]) > abs(depth):
        u, v, depth, face = p[0], p[2], p[1], 2
    if abs(p[2]) > abs(depth):
        u, v, depth, face = p[0], p[1], p[2], 4
    half = 0.4999 * side
    i = int(half * (1 + u / depth))
    j = int(half * (1 + v / depth))
    return ((face + (depth < 0)) * side + i) * side + j


@helper
def _point(points: Floats32, i: int) -> Vec:
    p = column(points, i)
    return Vec(np.float64(p.x), np.float64(p.y), np.float64(p.z))


@helper
def _side(points: Floats32, near: float, far: float) -> int:
    """As many cells as the points can fill, but none so small that noise hides its plane."""
    total = 0.0
    count = 1e-9
    for i in range(0, points.shape[1], points.shape[1] // 64 | 1):
        distance = norm(_point(points, i))
        if near <= distance <= far:
            total += math.log(distance)
            count += 1
    return max(4, int(min(math.sqrt(points.shape[1] / 12), 6 * math.exp(total / count))))


@helper
def _planes(points: Floats32, near: float, far: float, side: int) -> Floats:
    """A row for each cell that begins with its plane's normal and offset, or zeros."""
    cells = np.zeros((6 * side * side, 10))  # the sums of the terms below
    for i in range(points.shape[1]):
        x, y, z = p = _point(points, i)
        if near * near <= dot(p, p) <= far * far:
            at = u64(_cell(p, side))
            for j, term in enumerate((1.0, x, y, z, x * x, x * y, x * z, y * y, y * z, z * z)):
                cells[at, j] += term
    for k in range(len(cells)):
        cell = cells[k]
        normal = mean = ZERO
        if cell[0] >= 6:
            share = 1 / cell[0]
            mean = vec(cell, 1) * share
            xx, xy, xz = vec(cell, 4)
            yy, yz, zz = vec(cell, 7)
            moments = Mat(Vec(xx, xy, xz), Vec(xy, yy, yz), Vec(xz, yz, zz))
            covariance = moments * share + outer(mean, mean) * -1.0
            normal = _normal(covariance, mean * (1 / norm(mean)))
        put_vec(cell, 0, normal)
        cell[3] = -dot(normal, mean)
    return cells


@helper
def _normal(C: Mat, ray: Vec) -> Vec:
    """Of points with the covariance C, or zero unless they form a plane that faces the ray."""
    A = cofactors(C)
    normal = A @ (A @ (A @ ray))  # inverse iteration
    normal = normal * (1 / norm(normal))
    length = trace(C)
    breadth = trace(A) / length
    flat = dot(normal, C @ normal) < 0.1 * breadth and breadth > 0.002 * length
    return normal if flat and abs(dot(normal, ray)) > 0.03 else ZERO


@brief_kernel
def doppler_velocity(points: Floats32, velocity: Floats, middle: float, interval: float) -> None:
    """Fit the LiDAR's velocity at `middle` to a scan's columns, and make what moves NaN.

    `velocity` goes in as that of `interval` seconds before, or as zero if that is not known. The
    change since then is allowed for: in a scan from top to bottom it would pass for a climb.
    """
    v = before = vec(velocity, 0)
    known = dot(v, v) > 0
    for tolerance in _SPEEDS:
        if tolerance > 0.5 and known:
            continue
        H = IDENTITY * 1e-3
        gradient = ZERO
        accel = (v - before) * (known / interval)
        for i in range(0, points.shape[1], points.shape[1] // _FITTED | 1):
            distance = norm(_point(points, i))
            ray = _point(points, i) * (1 / distance)
            error = points[DOPPLER, i] + dot(ray, v + accel * (points[TIME, i] - middle))
            if abs(error) < 1e3:
                weighted = ray * (min(distance, 20.0) / (1 + (error / tolerance) ** 2) ** 2)
                H += outer(weighted, ray)
                gradient += weighted * error
        A = cofactors(H)
        v = v - A @ gradient * (1 / dot(H.x, A.x))
    put_vec(velocity, 0, v)
    limit = _MOVER + 0.03 * norm(v)
    for i in range(points.shape[1]):
        p = _point(points, i)
        if (points[DOPPLER, i] * norm(p) + dot(p, v)) ** 2 > limit * limit * dot(p, p):
            points[0, i] = math.nan


@brief_kernel
def lidar_motion(
    before: Floats32,
    after: Floats32,
    ranges: tuple[float, float],
    hold_shift: bool,
    motion: Floats,
    information: Floats,
) -> float:
    """Match the points `after` to planes through `before`, and return the share that fit.

    `motion` is the later LiDAR frame in the earlier, as R by rows and then p. It goes in as a
    guess, whose p may be held. `information` (6, 6) receives that of the turn and the shift.
    """
    near, far = ranges
    side = _side(before, near, far)
    planes = _planes(before, near, far, side)
    R = mat(motion, 0)
    t = vec(motion, 9)
    gradient = np.empty((6, 1))
    tried = fitting = 0
    for angle in _ANGLES:
        information.fill(0.0)
        gradient.fill(0.0)
        tried = fitting = 0
        for i in range(0, after.shape[1], after.shape[1] // _MATCHED | 1):
            p = _point(after, i)
            q = R @ p + t
            if not (near <= norm(p) <= far and 0 < norm(q) < math.inf):
                continue
            k = _cell(q, side)
            normal = row(planes, k, 0)
            if dot(normal, normal) == 0:
                continue
            error = dot(normal, q) + planes[k, 3]
            tolerance = _NOISE + angle * norm(p)
            tried += 1
            fitting += abs(error) < 2 * tolerance
            weight = (tolerance / (tolerance * tolerance + error * error / 2)) ** 2
            lever = cross(q, normal)
            J = (lever[0], lever[1], lever[2], normal[0], normal[1], normal[2])
            for a in range(6):
                gradient[a, 0] -= weight * J[a] * error
                for b in range(6):
                    information[a, b] += weight * J[a] * J[b]
        for a in range(3):  # damping holds what the scene leaves free
            information[a, a] += 400.0
            information[3 + a, 3 + a] += 1e7 if hold_shift else 10.0
        step = solve(information, gradient).ravel()
        turn = exp(vec(step, 0))
        R = turn @ R
        t = turn @ t + vec(step, 3)
    put_mat(motion, 0, R)
    put_vec(motion, 9, t)
    return fitting / tried if tried >= 30 else 0.0


@brief_kernel
def mean_reading(imu: Floats, start: float, end: float) -> tuple[Vec, Vec]:
    """The IMU's mean angular rate and specific force from `start` to `end`."""
    mean_rate = mean_force = ZERO
    t = start
    while t < end:
        stop = next_stop(imu, t, end)
        rate, force, _ = reading(imu, (t + stop) / 2)
        share = (stop - t) / (end - start)
        mean_rate += rate * share
        mean_force += force * share
        t = stop
    return mean_rate, mean_force
