"""Free-Init: a start in any motion, from Doppler and the IMU, with no map and no compensation.

A point-wise Doppler-inertial velocimeter gives the body's velocity at every instant. What the
accelerometer does not explain of its change is then gravity and the accelerometer's bias.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from fmcw_lio.core.filter import state
from fmcw_lio.core.inertial.imu import RATE
from fmcw_lio.core.inertial.propagation import advance
from fmcw_lio.core.initialization.guess import ACCEL_BIAS_SIGMA, Guess
from fmcw_lio.core.initialization.stationary import weightless
from fmcw_lio.core.maths.arrays import Floats
from fmcw_lio.core.maths.jit import helper, kernel
from fmcw_lio.core.maths.spatial import Vec, apply, cross, dot, exp, put_vec, scale, vec

DOPPLER_NOISE, GYRO_NOISE = 0.08, 0.01  # m/s, rad/s, of one reading
VELOCITY_WALK, RATE_WALK = 0.5, 10.0  # for each √s
GYRO_PERIOD = 0.002  # s; between sparser samples the rays would pull the rate astray
GATE = 3.0  # standard deviations
VELOCITY_ERROR = 0.05  # m/s, of the velocimeter's output
STEPS = 40  # instants at which it is compared with the accelerometer


@helper
def _observe(
    z: Floats, P: Floats, of_velocity: Vec, of_rate: Vec, value: float, noise: float, gate: float
) -> None:
    """One scalar Kalman update of z, the body's velocity and rate."""
    h, gain = of_velocity + of_rate, np.zeros(6)
    residual, variance = value, noise * noise
    for i in range(6):
        for j in range(6):
            gain[i] += P[i, j] * h[j]
        residual, variance = residual - h[i] * z[i], variance + h[i] * gain[i]
    if residual * residual < gate * gate * variance:
        for i in range(6):
            z[i] += gain[i] * residual / variance
            for j in range(6):
                P[i, j] -= gain[i] * gain[j] / variance


@kernel
def velocimeter(rays: Floats, gyro: Floats, lever: Floats, velocity: Floats) -> Floats:
    """The body's velocity in its own axes after each ray, starting from `velocity`.

    A row of `rays` is a time, a unit ray in the body's axes and its Doppler, in time order.
    """
    z, P, found = np.zeros(6), np.zeros((6, 6)), np.zeros((len(rays), 3))
    put_vec(z, 0, vec(velocity, 0))
    for k in range(3):
        P[k, k], P[3 + k, 3 + k] = 0.1**2, 100.0
    now, sample, zero = rays[0, 0], 0, (0.0, 0.0, 0.0)
    for i in range(len(rays)):
        h, now = rays[i, 0] - now, rays[i, 0]
        put_vec(z, 0, apply(exp(scale(-h, vec(z, 3))), vec(z, 0)))
        for k in range(3):
            P[k, k] += VELOCITY_WALK**2 * h
            P[3 + k, 3 + k] += RATE_WALK**2 * h
        while sample < len(gyro) and (sample == 0 or gyro[sample, 0] <= now):
            for axis in ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)):
                _observe(z, P, zero, axis, dot(axis, vec(gyro[sample], RATE)), GYRO_NOISE, math.inf)
            sample += 1
        ray = vec(rays[i], 1)
        _observe(z, P, scale(-1.0, ray), cross(ray, vec(lever, 0)), rays[i, 4], DOPPLER_NOISE, GATE)
        put_vec(found[i], 0, vec(z, 0))
    return found


def free_init(
    rough: Guess, rays: Floats, imu: Floats, start: float, lever: Floats, integrator: int
) -> Guess:
    """Improve a guess whose velocity is roughly right. Times are on the IMU's clock."""
    times = np.arange(start, rays[-1, 0] + GYRO_PERIOD, GYRO_PERIOD)
    rates = [np.interp(times, imu[:, 0], imu[:, RATE + k]) for k in range(3)]
    velocities = velocimeter(rays, np.column_stack([times, *rates]), lever, rough.velocity)

    # R v_b - ∫ R f = v0 + g t - (∫ R) b_a is linear in the unknowns (v0, g, b_a).
    x, turned, rows, sides = weightless(start), np.zeros((3, 3)), [], []
    R = state.rotation(x, state.R_WB)
    for i in np.linspace(0, len(rays) - 1, STEPS + 1).astype(int)[1:]:
        t, step = rays[i, 0], rays[i, 0] - x[state.INSTANT]
        advance(x, imu, integrator, t)
        turned = turned + step * R
        rows.append(np.hstack([np.eye(3), (t - start) * np.eye(3), -turned]) / VELOCITY_ERROR)
        sides.append((R @ velocities[i] - state.part(x, state.VELOCITY)) / VELOCITY_ERROR)
    rows.append(np.eye(3, 9, 6) / ACCEL_BIAS_SIGMA)
    sides.append(np.zeros(3))
    rows.append(np.eye(3, 9, 3) / 3.0)  # a weak prior, for when there is one scan to go by
    sides.append(-state.STANDARD_GRAVITY * rough.up / 3.0)

    up = rough.up
    for _ in range(4):  # Gauss-Newton on the size of gravity
        size = 1e3 * np.r_[np.zeros(3), -up, np.zeros(3)]
        A, b = np.vstack([*rows, size]), np.r_[np.concatenate(sides), 1e3 * state.STANDARD_GRAVITY]
        velocity, gravity, accel_bias = np.linalg.solve(A.T @ A, A.T @ b).reshape(3, 3)
        up = -gravity / np.linalg.norm(gravity)
    return replace(
        rough, up=up, tilt_sigma=0.05, velocity=velocity, velocity_sigma=0.2, accel_bias=accel_bias
    )
