"""State propagation: the state and its covariance carried along the IMU's samples."""

from __future__ import annotations

import math

import numpy as np

from fmcw_lio.core.filter import state
from fmcw_lio.core.filter.state import ATTITUDE, DIMENSION, POSITION, VELOCITY, Belief
from fmcw_lio.core.inertial.imu import next_stop, reading
from fmcw_lio.core.inertial.integration import increments
from fmcw_lio.core.maths.arrays import Floats
from fmcw_lio.core.maths.jit import brief_kernel, helper, large_helper, lean_helper
from fmcw_lio.core.maths.matrices import multiply, put_block, transposed
from fmcw_lio.core.maths.so3 import exp, log
from fmcw_lio.core.maths.vectors import (
    IDENTITY,
    Mat,
    Vec,
    cross,
    mat,
    put_mat,
    put_vec,
    row,
    skew,
    vec,
)

COVARIANCE_STEP = 0.025  # s


@helper
def corrected_input(x: Floats, imu: Floats, t: float) -> tuple[Vec, Vec]:
    """The body's rate and specific force at t: the readings less their errors."""
    rate = reading(imu, t)[0] - vec(x, state.GYRO_BIAS)
    force = reading(imu, t + x[state.ACCEL_DELAY])[1] - vec(x, state.ACCEL_BIAS)
    scales, couplings = _by_accel_scale(force)
    force_error = scales @ vec(x, state.ACCEL_SCALE) + couplings @ vec(x, state.ACCEL_SCALE + 3)
    return rate - mat(x, state.GYRO_SCALE).T @ rate, force - force_error


@helper
def _by_accel_scale(f: Vec) -> tuple[Mat, Mat]:
    """A symmetric matrix times f, against the matrix's diagonal and against its other entries."""
    return (
        Mat(Vec(f.x, 0.0, 0.0), Vec(0.0, f.y, 0.0), Vec(0.0, 0.0, f.z)),
        Mat(Vec(0.0, f.z, f.y), Vec(f.z, 0.0, f.x), Vec(f.y, f.x, 0.0)),
    )


@brief_kernel
def advance(x: Floats, imu: Floats, integrator: int, goal: float) -> Floats:
    """Eq. (3): the nominal state at the instant `goal`, by integrating Eq. (1) forward or back."""
    moved = x.copy()
    advance_in_place(moved, imu, integrator, goal)
    return moved


@lean_helper
def advance_in_place(x: Floats, imu: Floats, integrator: int, goal: float) -> None:
    t = x[state.INSTANT]
    R = mat(x, state.R_WB)
    p = vec(x, POSITION)
    v = vec(x, VELOCITY)
    g = vec(x, state.GRAVITY)
    rate, force = corrected_input(x, imu, t)
    while abs(goal - t) > 0:
        stop = next_stop(imu, t, goal)
        h = stop - t
        next_rate, next_force = corrected_input(x, imu, stop)
        phi, dv, dp = increments(integrator, rate, force, next_rate, next_force, h)
        p += R @ dp + v * h + g * (h * h / 2)
        v += R @ dv + g * h
        R = R @ exp(phi)
        t = stop
        rate, force = next_rate, next_force
    x[state.INSTANT] = goal
    put_mat(x, state.R_WB, R)
    for at, value in ((POSITION, p), (VELOCITY, v), (state.RATE, rate), (state.FORCE, force)):
        put_vec(x, at, value)


@helper
def transition(x0: Floats, x1: Floats) -> Floats:
    """F of Eq. (4) between two states a short while apart: its nine rows that have dynamics."""
    h = x1[state.INSTANT] - x0[state.INSTANT]
    R0 = mat(x0, state.R_WB)
    R1 = mat(x1, state.R_WB)
    g = vec(x0, state.GRAVITY)
    dv = vec(x1, VELOCITY) - vec(x0, VELOCITY) - g * h
    dp = vec(x1, POSITION) - vec(x0, POSITION) - vec(x0, VELOCITY) * h - g * (h * h / 2)
    F = np.zeros((9, DIMENSION))
    for at, column, block in (
        (ATTITUDE, ATTITUDE, R1.T @ R0),
        (POSITION, ATTITUDE, skew(dp) @ R0 * -1.0),
        (POSITION, POSITION, IDENTITY),
        (POSITION, VELOCITY, IDENTITY * h),
        (POSITION, state.GRAVITY, IDENTITY * (h * h / 2)),
        (VELOCITY, ATTITUDE, skew(dv) @ R0 * -1.0),
        (VELOCITY, VELOCITY, IDENTITY),
        (VELOCITY, state.GRAVITY, IDENTITY * h),
    ):
        put_block(F, at, column, block)

    # A scale error acts as a bias of the mean input times that error.
    mean_attitude = (R0 + R1) * 0.5
    turn = log(R0.T @ R1)
    scales, couplings = _by_accel_scale(mean_attitude.T @ dv)
    for at, by_gyro, by_accel in (
        (ATTITUDE, R1.T @ mean_attitude * -1.0, IDENTITY * 0.0),
        (POSITION, skew(dv) @ R0 * (h / 6), (R0 * 2.0 + R1) * (-h / 6)),
        (VELOCITY, skew(dv) @ R0 * 0.5, mean_attitude * -1.0),
    ):
        put_block(F, at, state.GYRO_BIAS, by_gyro * h)
        put_block(F, at, state.ACCEL_BIAS, by_accel * h)
        put_block(F, at, state.ACCEL_SCALE, by_accel @ scales)
        put_block(F, at, state.ACCEL_SCALE + 3, by_accel @ couplings)
        for axis in range(3):
            put_block(F, at, state.GYRO_SCALE + 3 * axis, by_gyro * turn[axis])

    # A delay acts as a bias of the force's rate of change.
    first_force = vec(x0, state.FORCE)
    velocity_by_delay = mean_attitude @ (vec(x1, state.FORCE) - first_force)
    position_by_delay = dv - mean_attitude @ first_force * h
    for k in range(3):
        F[POSITION + k, state.ACCEL_DELAY] = position_by_delay[k]
        F[VELOCITY + k, state.ACCEL_DELAY] = velocity_by_delay[k]
    return F


@large_helper
def chain(G: Floats, F: Floats) -> Floats:
    """G times a whole transition, of which F has the rows with dynamics."""
    J = G.copy()
    for i in range(len(G)):
        for k in range(len(F)):
            if G[i, k] != 0:
                J[i, k] -= G[i, k]
                for j in range(DIMENSION):
                    J[i, j] += G[i, k] * F[k, j]
    return J


@helper
def add_time_offset(F: Floats, x: Floats) -> None:
    """A larger time offset makes a LiDAR's stamp mean an earlier state."""
    accel = mat(x, state.R_WB) @ vec(x, state.FORCE) + vec(x, state.GRAVITY)
    for k in range(3):
        F[ATTITUDE + k, state.TIME_OFFSET] = -x[state.RATE + k]
        F[POSITION + k, state.TIME_OFFSET] = -x[VELOCITY + k]
        F[VELOCITY + k, state.TIME_OFFSET] = -accel[k]


@brief_kernel
def propagate(belief: Belief, imu: Floats, integrator: int, Q: Floats, goal: float) -> Belief:
    """Eqs. (3) and (4), up to the instant `goal`.

    `Q` is the diagonal of F_w Q F_wᵀ for one second. The IMU's noise is the same on every axis.
    """
    x = belief.x
    P = belief.P.copy()
    start = x[state.INSTANT]
    span = goal - start
    steps = math.ceil(min(abs(span) / COVARIANCE_STEP, 400)) if abs(span) > 0 else 0
    for left in range(steps, -1, -1):
        earlier = x
        x = advance(x, imu, integrator, goal - span * left / steps if left < steps else start)
        if left == steps:  # that only brought the state's input up to date
            continue
        F = transition(earlier, x)
        FP = multiply(F, P)
        FPF = multiply(F, transposed(FP))
        for i in range(len(F)):
            for j in range(DIMENSION):
                P[i, j] = P[j, i] = FPF[i, j] if j < len(F) else FP[i, j]
        for i in range(DIMENSION):
            P[i, i] += Q[i] * abs(span) / steps
    _move_pivot(P, vec(x, POSITION) - vec(belief.x, POSITION))
    return Belief(x, P)


@helper
def _move_pivot(P: Floats, travel: Vec) -> None:
    """An error in the map's turn becomes one in its shift as the body travels."""
    turn, shift = state.MAP_TURN, state.MAP_SHIFT
    for k in range(DIMENSION):
        put_vec(P[k], shift, row(P, k, shift) + cross(row(P, k, turn), travel))
    for k in range(DIMENSION):
        for i, more in enumerate(cross(Vec(P[turn, k], P[turn + 1, k], P[turn + 2, k]), travel)):
            P[shift + i, k] += more
