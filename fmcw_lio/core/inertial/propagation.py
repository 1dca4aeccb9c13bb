"""The state and its covariance carried along the IMU's samples: the paper's state propagation."""

from __future__ import annotations

import math

import numpy as np

from fmcw_lio.core.filter.state import (
    ACCEL_BIAS,
    ATTITUDE,
    CLOCK,
    DIMENSION,
    DOPPLER_BIAS,
    GRAVITY,
    GYRO_BIAS,
    INSTANT,
    LEVER,
    MOUNTING,
    POSITION,
    R_WB,
    VELOCITY,
)
from fmcw_lio.core.inertial.imu import next_stop, reading
from fmcw_lio.core.inertial.integration import increments
from fmcw_lio.core.maths.arrays import Floats
from fmcw_lio.core.maths.jit import helper, kernel
from fmcw_lio.core.maths.matrices import add_block, multiply, transposed
from fmcw_lio.core.maths.spatial import (
    IDENTITY,
    Vec,
    add,
    along,
    apply,
    dot,
    exp,
    mat,
    norm,
    product,
    put_mat,
    put_vec,
    skew,
    sub,
    transpose,
    vec,
)

MOVING = 9  # attitude, position and velocity: the part of the error state that has dynamics
LONGEST_STEP = 0.05  # s
SCAN_SPREAD = 0.03  # s: the standard deviation of the times in a scan of 0.1 s
GYRO_GAIN_NOISE = 5e-4  # √s: scale and axis errors, as noise that grows with the rate
ACCEL_GAIN_NOISE = 5e-4
UNSEEN_RATE, UNSEEN_FORCE = 0.45, 2.7  # rad/s, m/s²: what a long gap between samples may hide
# How fast the calibration may change, for each √s.
CALIBRATION_WALK = (
    (MOUNTING, 3, 1e-6),
    (LEVER, 3, 1e-6),
    (CLOCK, 1, 1e-5),
    (DOPPLER_BIAS, 5, 1e-5),
)


@helper
def unbiased(x: Floats, imu: Floats, t: float) -> tuple[Vec, Vec]:
    """The body's rate and specific force at t."""
    rate, force, _ = reading(imu, t)
    return sub(rate, vec(x, GYRO_BIAS)), sub(force, vec(x, ACCEL_BIAS))


@helper
def unseen(imu: Floats, t: float) -> float:
    """From 0 to 1, how much of the motion at t falls between the samples."""
    span = reading(imu, t)[2]
    return span * span / (span * span + 0.3 * 0.3)


@kernel
def advance(x: Floats, imu: Floats, integrator: int, goal: float) -> None:
    """Integrate the nominal state to the instant `goal`, forward or back."""
    t, R, p, v, g = x[INSTANT], mat(x, R_WB), vec(x, POSITION), vec(x, VELOCITY), vec(x, GRAVITY)
    w0, f0 = unbiased(x, imu, t)
    while abs(goal - t) > 0:
        stop = next_stop(imu, t, goal)
        h = stop - t
        w1, f1 = unbiased(x, imu, stop)
        phi, dv, dp = increments(integrator, w0, f0, w1, f1, h)
        p = along(along(add(p, apply(R, dp)), h, v), h * h / 2, g)
        v = along(add(v, apply(R, dv)), h, g)
        R = product(R, exp(phi))
        t, w0, f0 = stop, w1, f1
    put_mat(x, R_WB, R)
    put_vec(x, POSITION, p)
    put_vec(x, VELOCITY, v)
    x[INSTANT] = goal


@helper
def transition(x0: Floats, x1: Floats) -> Floats:
    """The moving rows of F, with δx1 = F δx0, between two states a short while apart."""
    h, R0, R1, g = x1[INSTANT] - x0[INSTANT], mat(x0, R_WB), mat(x1, R_WB), vec(x0, GRAVITY)
    v0 = vec(x0, VELOCITY)
    dv = along(sub(vec(x1, VELOCITY), v0), -h, g)
    dp = along(along(sub(vec(x1, POSITION), vec(x0, POSITION)), -h, v0), -h * h / 2, g)
    turn, swing = product(transpose(R1), R0), product(skew(dv), R0)
    F = np.zeros((MOVING, DIMENSION))
    for row, column, factor, block in (
        (ATTITUDE, ATTITUDE, 1.0, turn),
        (ATTITUDE, GYRO_BIAS, -h / 2, turn),
        (ATTITUDE, GYRO_BIAS, -h / 2, IDENTITY),
        (POSITION, ATTITUDE, -1.0, product(skew(dp), R0)),
        (POSITION, POSITION, 1.0, IDENTITY),
        (POSITION, VELOCITY, h, IDENTITY),
        (POSITION, GYRO_BIAS, h * h / 6, swing),
        (POSITION, ACCEL_BIAS, -h * h / 3, R0),
        (POSITION, ACCEL_BIAS, -h * h / 6, R1),
        (POSITION, GRAVITY, h * h / 2, IDENTITY),
        (VELOCITY, ATTITUDE, -1.0, swing),
        (VELOCITY, VELOCITY, 1.0, IDENTITY),
        (VELOCITY, GYRO_BIAS, h / 2, swing),
        (VELOCITY, ACCEL_BIAS, -h / 2, R0),
        (VELOCITY, ACCEL_BIAS, -h / 2, R1),
        (VELOCITY, GRAVITY, h, IDENTITY),
    ):
        add_block(F, row, column, factor, block)
    return F


@kernel
def propagate(
    x: Floats, P: Floats, imu: Floats, integrator: int, noise: Floats, goal: float
) -> None:
    """Advance the state and its covariance, sample by sample.

    `noise` has the densities of the gyro, the accelerometer and their two biases.
    """
    while abs(goal - x[INSTANT]) > 0:
        before, t = x.copy(), x[INSTANT]
        longest = max(LONGEST_STEP, abs(goal - t) / 100)
        stop = min(max(next_stop(imu, t, goal), t - longest), t + longest)
        advance(x, imu, integrator, stop)
        F = transition(before, x)
        rows = multiply(F, P)
        corner = multiply(F, transposed(rows))
        for i in range(MOVING):
            for j in range(DIMENSION):
                P[i, j] = P[j, i] = corner[i, j] if j < MOVING else rows[i, j]
        _add_noise(x, P, imu, noise, (t + stop) / 2, abs(stop - t))


@helper
def _add_noise(x: Floats, P: Floats, imu: Floats, noise: Floats, t: float, h: float) -> None:
    rate, force = unbiased(x, imu, t)
    accel = add(apply(mat(x, R_WB), force), vec(x, GRAVITY))
    hidden = unseen(imu, t) ** 2 * min(reading(imu, t)[2], 2.0)
    gyro = noise[0] ** 2 + GYRO_GAIN_NOISE**2 * dot(rate, rate) + UNSEEN_RATE**2 * hidden
    linear = noise[1] ** 2 + ACCEL_GAIN_NOISE**2 * dot(accel, accel) + UNSEEN_FORCE**2 * hidden
    for at, count, density in (
        (ATTITUDE, 3, math.sqrt(gyro)),
        (POSITION, 3, math.sqrt(linear / 3) * h),
        (VELOCITY, 3, math.sqrt(linear)),
        (GYRO_BIAS, 3, noise[2]),
        (ACCEL_BIAS, 3, noise[3]),
    ):
        for i in range(at, at + count):
            P[i, i] += density * density * h
    for at, count, density in CALIBRATION_WALK:
        for i in range(at, at + count):
            if P[i, i] > 0:  # one that is held fixed stays so
                P[i, i] += density * density * h


@kernel
def blur(x: Floats, imu: Floats, timed_points: bool) -> tuple[float, float, float]:
    """What compensation leaves, in rad, m and m/s, if IMU samples or point times are missing."""
    hidden, speed = unseen(imu, x[INSTANT]), norm(vec(x, VELOCITY))
    turn, shift = SCAN_SPREAD * UNSEEN_RATE * hidden, 0.0
    if not timed_points:
        turn += SCAN_SPREAD * norm(unbiased(x, imu, x[INSTANT])[0])
        shift = SCAN_SPREAD * speed
    return turn, shift, turn * speed + SCAN_SPREAD * UNSEEN_FORCE * hidden
