"""The state on its manifold: the paper's 24 dimensions, a clock offset and a Doppler bias.

A state `x` is a flat array. A vector part has the same place in `x` as in the error state and the
covariance; the two rotation matrices and the state's instant come after them.
"""

from __future__ import annotations

import numpy as np

from fmcw_lio.core.maths.arrays import Floats
from fmcw_lio.core.maths.jit import helper
from fmcw_lio.core.maths.spatial import exp, log, mat, product, put_mat, put_vec, transpose, vec

ATTITUDE = 0  # R_wb = R̂_wb Exp(δθ)
POSITION = 3  # p_wb, m
VELOCITY = 6  # v_wb in the world, m/s
GYRO_BIAS = 9  # rad/s
ACCEL_BIAS = 12  # m/s²
GRAVITY = 15  # in the world, m/s²
MOUNTING = 18  # R_bl = R̂_bl Exp(δθ_bl)
LEVER = 21  # p_bl, m
CLOCK = 24  # s; LiDAR time = IMU time + this
DOPPLER_BIAS = 25  # m/s: along the ray's x, y and z, constant, and for every 100 m
DIMENSION = 30

R_WB, R_BL, INSTANT = 30, 39, 48  # the instant is in seconds on the IMU's clock
ROTATIONS = ((ATTITUDE, R_WB), (MOUNTING, R_BL))

STANDARD_GRAVITY = 9.80665


def new_state(T_bl: Floats) -> Floats:
    """At rest and level at the origin, with no biases."""
    x = np.zeros(INSTANT + 1)
    rotation(x, R_WB)[:], rotation(x, R_BL)[:] = np.eye(3), T_bl[:3, :3]
    part(x, LEVER)[:] = T_bl[:3, 3]
    x[GRAVITY + 2] = -STANDARD_GRAVITY
    return x


def part(x: Floats, at: int) -> Floats:
    """A view of one 3-vector."""
    return x[at : at + 3]


def rotation(x: Floats, at: int) -> Floats:
    """A view of one rotation matrix."""
    return x[at : at + 9].reshape(3, 3)


@helper
def boxplus(x: Floats, dx: Floats) -> None:
    """x ← x ⊞ dx"""
    for i in range(DIMENSION):
        x[i] += dx[i]
    for error, matrix in ROTATIONS:
        put_mat(x, matrix, product(mat(x, matrix), exp(vec(dx, error))))
        put_vec(x, error, (0.0, 0.0, 0.0))


@helper
def boxminus(x: Floats, origin: Floats) -> Floats:
    """x ⊟ origin"""
    dx = np.empty(DIMENSION)
    for i in range(DIMENSION):
        dx[i] = x[i] - origin[i]
    for error, matrix in ROTATIONS:
        put_vec(dx, error, log(product(transpose(mat(origin, matrix)), mat(x, matrix))))
    return dx
