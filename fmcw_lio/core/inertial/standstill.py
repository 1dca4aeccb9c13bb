"""What the IMU's last half second says: how noisy it is, and whether the rig is at rest.

At rest the gyro shows its bias and the Doppler shows its own. The IMU alone cannot tell rest from a
steady creep or turn, so the filter must agree as well.
"""

from __future__ import annotations

import math

import numpy as np

from fmcw_lio.core.filter.kalman import Filter, Observation
from fmcw_lio.core.filter.state import DIMENSION, GYRO_BIAS, INSTANT, VELOCITY, part
from fmcw_lio.core.inertial.imu import FORCE, RATE, between, samples_until
from fmcw_lio.core.maths.arrays import Floats
from fmcw_lio.core.maths.jit import helper, kernel

WINDOW = 0.5  # s
FEWEST = 15  # samples in it
QUIET = 1.5  # times the noise
CREEP = 0.006  # m/s of estimated speed from which the rig is never taken to be at rest
SWAY = 1e-3  # m/s that a rig at rest may still have
PLAUSIBLE = 9.0  # squared Mahalanobis length
_SIXTH_DIFFERENCE = (1.0, -6.0, 15.0, -20.0, 15.0, -6.0, 1.0)  # the squares add up to 924


@helper
def _variances(imu: Floats, first: int, last: int, column: int) -> tuple[float, float]:
    """Of one reading about its mean, and of what is left when all smooth motion is taken out."""
    mean, spread, white = 0.0, 0.0, 0.0
    for i in range(first, last):
        mean += imu[i, column] / (last - first)
    for i in range(first, last):
        spread += (imu[i, column] - mean) ** 2
    for i in range(first, last - 6):
        difference = 0.0
        for k in range(7):
            difference += _SIXTH_DIFFERENCE[k] * imu[i + k, column]
        white += difference * difference
    return spread / (last - first), white / (924 * (last - first - 6))


@kernel
def listen(imu: Floats, now: float, stated: Floats, noise: Floats) -> bool:
    """Whether the IMU has been quiet. Raises the `noise` from the `stated` to what it shows."""
    first, last = samples_until(imu, now - WINDOW), samples_until(imu, now)
    if last - first < FEWEST:
        return False
    period, quiet = (imu[last - 1, 0] - imu[first, 0]) / (last - first - 1), True
    for sensor, column in enumerate((RATE, FORCE)):
        spread, white = 0.0, 0.0
        for axis in range(3):
            variances = _variances(imu, first, last, column + axis)
            spread, white = spread + variances[0] / 3, white + variances[1] / 3
        noise[sensor] = max(stated[sensor], math.sqrt(white * period))
        quiet = quiet and math.sqrt(spread * period) < QUIET * noise[sensor]
    return quiet


def hold_still(kalman: Filter, imu: Floats, gyro_noise: float, elapsed: float) -> None:
    """After `elapsed` quiet seconds, observe rest as far as that is plausible."""
    x, now, elapsed = kalman.x, kalman.x[INSTANT], min(elapsed, WINDOW)
    speed = math.hypot(*part(x, VELOCITY))
    if speed > 10 * CREEP or elapsed <= 0 or now - imu[0, 0] < WINDOW:
        return
    rate = between(imu, now - elapsed, now)[:, RATE:FORCE].mean(0)
    if not _observe(kalman, GYRO_BIAS, rate, gyro_noise**2 / elapsed):
        return
    if speed < CREEP:
        _observe(kalman, VELOCITY, np.zeros(3), SWAY**2)


def _observe(kalman: Filter, at: int, value: Floats, variance: float) -> bool:
    direct = Observation(np.eye(3, DIMENSION, at), value - part(kalman.x, at), variance * np.eye(3))
    plausible = kalman.surprise(direct) < PLAUSIBLE
    if plausible:
        kalman.update(direct)
    return plausible
