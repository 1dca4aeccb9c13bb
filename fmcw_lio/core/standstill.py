"""Updates at rest, where the gyro shows its bias and the Doppler shows its own.

The IMU alone cannot tell rest from a steady creep or turn, so the filter must agree as well.
"""

from __future__ import annotations

import math

import numpy as np

from fmcw_lio.core.arrays import Floats
from fmcw_lio.core.imu import FORCE, RATE, samples_until
from fmcw_lio.core.jit import helper, kernel
from fmcw_lio.core.kalman import observe, surprise
from fmcw_lio.core.spatial import ZERO, Vec, along, dot, norm, sub, vec
from fmcw_lio.core.state import DIMENSION, GYRO_BIAS, INSTANT, VELOCITY

WINDOW = 0.5  # s for which the IMU must have been quiet
QUIET = 1.5  # times its stated noise
SLOWEST = 0.01  # m/s; the filter must be able to rule out a faster creep
SWAY = 1e-3  # m/s that a rig at rest may still have
PLAUSIBLE = 9.0  # squared Mahalanobis length


@helper
def _statistics(imu: Floats, first: int, last: int, column: int) -> tuple[Vec, float]:
    """The mean of a reading, and its standard deviation on one axis."""
    mean, variance = ZERO, 0.0
    for i in range(first, last):
        mean = along(mean, 1 / (last - first), vec(imu[i], column))
    for i in range(first, last):
        offset = sub(vec(imu[i], column), mean)
        variance += dot(offset, offset) / (3 * (last - first))
    return mean, math.sqrt(variance)


@helper
def _hold(x: Floats, P: Floats, at: int, value: Vec, sigma: float) -> bool:
    """Observe three states directly, unless that would be implausible."""
    H, residual, R = np.zeros((3, DIMENSION)), np.zeros((3, 1)), np.zeros((3, 3))
    for k in range(3):
        H[k, at + k], residual[k, 0], R[k, k] = 1.0, value[k] - x[at + k], sigma * sigma
    if not surprise(P, H, residual, R) < PLAUSIBLE:
        return False
    observe(x, P, H, residual, R)
    return True


@kernel
def hold_still(x: Floats, P: Floats, imu: Floats, noise: Floats, elapsed: float) -> bool:
    """Use the last `elapsed` seconds if they were spent at rest, and say whether they were."""
    now = x[INSTANT]
    first, last = samples_until(imu, now - WINDOW), samples_until(imu, now)
    recent = samples_until(imu, now - min(elapsed, WINDOW))
    if first == 0 or last - first < 20 or last == recent:
        return False
    hertz = (last - first) / WINDOW
    usual, shaking = _statistics(imu, first, last, RATE)
    gyro, accel = noise[0] * math.sqrt(hertz), noise[1] * math.sqrt(hertz)
    if shaking > QUIET * gyro or _statistics(imu, first, last, FORCE)[1] > QUIET * accel:
        return False
    rate, sigma = _statistics(imu, recent, last, RATE)[0], gyro / math.sqrt(last - recent)
    if norm(sub(rate, usual)) > 3 * sigma or norm(vec(x, VELOCITY)) > 5 * SLOWEST:
        return False
    if not _hold(x, P, GYRO_BIAS, rate, sigma):
        return False
    doubt = max(P[VELOCITY, VELOCITY], P[VELOCITY + 1, VELOCITY + 1], P[VELOCITY + 2, VELOCITY + 2])
    slow = doubt < SLOWEST**2 and norm(vec(x, VELOCITY)) < SLOWEST / 2
    return slow and _hold(x, P, VELOCITY, ZERO, SWAY)
