"""The LiDAR velocity observation model: h_v, and its Jacobian H_v of Eq. (12)."""

from __future__ import annotations

import numpy as np

from fmcw_lio.core.compensation.backward import KNOTS, SLICES
from fmcw_lio.core.doppler.least_squares import COEFFICIENTS
from fmcw_lio.core.filter import state
from fmcw_lio.core.filter.state import DIMENSION, lidar_pose
from fmcw_lio.core.inertial.propagation import chain
from fmcw_lio.core.maths.arrays import Floats
from fmcw_lio.core.maths.jit import brief_kernel, helper
from fmcw_lio.core.maths.matrices import put_block
from fmcw_lio.core.maths.vectors import Vec, column, cross, mat, put_vec, skew, vec


@helper
def h_v(x: Floats) -> Vec:
    """The LiDAR's velocity in its own frame."""
    v_b = mat(x, state.R_WB).T @ vec(x, state.VELOCITY)
    return mat(x, state.R_BL).T @ (v_b + cross(vec(x, state.RATE), vec(x, state.LEVER_ARM)))


@helper
def H_v(x: Floats) -> Floats:
    """h_v against δx."""
    R_bw = mat(x, state.R_WB).T
    R_lb = mat(x, state.R_BL).T
    by_gyro = R_lb @ skew(vec(x, state.LEVER_ARM))
    H = np.zeros((3, DIMENSION))
    put_block(H, 0, state.ATTITUDE, R_lb @ skew(R_bw @ vec(x, state.VELOCITY)))
    put_block(H, 0, state.VELOCITY, R_lb @ R_bw)
    put_block(H, 0, state.GYRO_BIAS, by_gyro)
    put_block(H, 0, state.EXTRINSIC, skew(h_v(x)))
    put_block(H, 0, state.LEVER_ARM, R_lb @ skew(vec(x, state.RATE)))
    for axis in range(3):
        put_block(H, 0, state.GYRO_SCALE + 3 * axis, by_gyro * x[state.RATE + axis])
    return H


@brief_kernel
def lidar_velocity(x: Floats) -> Floats:
    """h_v as an array."""
    velocity = np.empty(3)
    put_vec(velocity, 0, h_v(x))
    return velocity


@helper
def coefficients_jacobian(
    knots: Floats, transitions: Floats, sign: float, relative: bool
) -> Floats:
    """The five fitted coefficients against δx: H_v averaged over the scan, and the sensor's errors.

    The points were measured all through the scan, so the fit shows the mean error of that time.
    """
    H = np.zeros((COEFFICIENTS, DIMENSION))
    for k in range(COEFFICIENTS):
        H[k, state.DOPPLER_BIAS + k] = sign
    R_end = lidar_pose(knots[KNOTS - 1])[0]
    for k in range(SLICES * relative):
        x = knots[2 * k + 1]
        J = chain(H_v(x), transitions[k])
        step = max(knots[2 * k + 2, state.INSTANT] - knots[2 * k, state.INSTANT], 1e-3)
        angular_accel = (vec(knots[2 * k + 2], state.RATE) - vec(knots[2 * k], state.RATE)) * (
            1 / step
        )
        lever_accel = mat(x, state.R_BL).T @ cross(angular_accel, vec(x, state.LEVER_ARM))
        for i in range(3):
            J[i, state.TIME_OFFSET] -= lever_accel[i]
            J[i, state.DOPPLER_SCALE] = h_v(x)[i]
        to_end = R_end.T @ lidar_pose(x)[0]
        for j in range(DIMENSION):
            for i, value in enumerate(to_end @ column(J, j)):
                H[i, j] -= value / SLICES
    return H
