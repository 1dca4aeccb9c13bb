"""Starts that the IMU gives by itself."""

from __future__ import annotations

import numpy as np

from fmcw_lio.core.doppler.convention import DopplerUse
from fmcw_lio.core.filter import state
from fmcw_lio.core.inertial.imu import FORCE, RATE, between
from fmcw_lio.core.inertial.propagation import advance
from fmcw_lio.core.initialization.guess import Guess
from fmcw_lio.core.maths.arrays import Floats

LARGEST_GYRO_BIAS = 0.05  # rad/s
QUIET_RATE, QUIET_FORCE = 0.01, 0.1  # rad/s, m/s², as standard deviations


def looks_still(imu: Floats, start: float, end: float) -> bool:
    """As a steady drive does too."""
    samples = between(imu, start, end)
    rate, force = samples[:, RATE:FORCE], samples[:, FORCE:]
    return bool(
        len(samples) >= 10
        and np.linalg.norm(rate.mean(0)) < LARGEST_GYRO_BIAS
        and rate.std(0).max() < QUIET_RATE
        and force.std(0).max() < QUIET_FORCE
        and abs(np.linalg.norm(force.mean(0)) - state.STANDARD_GRAVITY) < 0.5
    )


def at_rest(imu: Floats, start: float, end: float, use: DopplerUse) -> Guess:
    """The mean rate is the gyro's bias, and the mean force opposes gravity."""
    mean = between(imu, start, end).mean(0)
    up = _direction(mean[FORCE:])
    accel_bias = mean[FORCE:] - state.STANDARD_GRAVITY * up
    return Guess(up, 0.05, np.zeros(3), 0.05, mean[RATE:FORCE], accel_bias, use)


def unaccelerated(imu: Floats, start: float, end: float, integrator: int, use: DopplerUse) -> Guess:
    """In motion at an unknown speed: gravity is guessed from the mean force, turned by the gyro."""
    x = weightless(start)
    advance(x, imu, integrator, max(end, start + 0.01))
    zero = np.zeros(3)
    return Guess(_direction(state.part(x, state.VELOCITY)), 0.15, zero, 1.0, zero, zero, use)


def weightless(instant: float) -> Floats:
    """A state whose velocity, once advanced, is the integral of the force in the first axes."""
    x = state.new_state(np.eye(4))
    x[state.INSTANT], x[state.GRAVITY + 2] = instant, 0.0
    return x


def _direction(force: Floats) -> Floats:
    size = np.linalg.norm(force)
    return force / size if size > 1e-6 else np.array([0.0, 0.0, 1.0])
