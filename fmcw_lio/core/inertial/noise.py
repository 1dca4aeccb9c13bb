"""The process noise, and what the IMU's spectrum says: how noisy it is, and whether it is quiet.

Vibration fills a few lines of the spectrum and integrates to nothing. So the white noise is read
from the spectrum's floor, and motion from its lowest lines.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fmcw_lio.config import Config
from fmcw_lio.core.filter import state
from fmcw_lio.core.inertial.imu import ACCEL, GYRO, ImuBuffer, between, reading, samples_until
from fmcw_lio.core.maths.arrays import Floats
from fmcw_lio.core.maths.jit import brief_kernel, helper
from fmcw_lio.core.maths.vectors import ZERO, column, dot, norm, row, vec

WINDOW = 0.5  # s
LINES = 24  # of the spectrum, 1 / WINDOW apart
QUIET = 2.0  # times the noise, in the lowest lines
HEAVY_VIBRATION = 0.6  # m/s²/√Hz, from which all of it counts as noise: it aliases and rectifies
UNSEEN_RATE, UNSEEN_FORCE = 0.45, 2.7  # rad/s, m/s²: what a long gap between samples may hide
RATE_NOISE = 2e-4  # √s: what the gyro's model leaves, as noise that grows with the rate
CLOCK_WALK, DOPPLER_WALK = 5e-5, 1e-5  # s and m/s, for each √s


class ImuNoise(NamedTuple):
    gyro: float  # rad/s/√Hz
    accel: float  # m/s²/√Hz
    quiet: bool  # it shows no motion above that noise, as at rest or in a steady drive
    unseen_rate: float  # rad/s that it may have missed, between samples or beyond its range
    unseen_force: float  # m/s², the same
    unseen_time: float  # s for which such an error lasts


class _Densities(NamedTuple):
    """Of one sensor's spectrum."""

    low: float  # in its lowest lines
    floor: float
    high: float  # over the lines from 10 Hz up


def imu_noise(config: Config, imu: ImuBuffer, start: float, end: float) -> ImuNoise:
    """For the time from `start` to `end`. The noise is the stated one, or more if it shows."""
    noise = _from_spectrum(imu.samples, start, end, config.imu.gyro_noise, config.imu.accel_noise)
    clipped = imu.clipped(start, end)
    if not any(clipped):
        return noise
    readings = between(imu.samples, start, end)
    rate, force = (  # a clipped reading may lack a third of what it says
        np.abs(readings[:, at : at + 3]).max() / 3 * count / len(readings)
        for at, count in zip((GYRO, ACCEL), clipped, strict=True)
    )
    return noise._replace(
        unseen_rate=noise.unseen_rate + float(rate),
        unseen_force=noise.unseen_force + float(force),
        unseen_time=max(noise.unseen_time, min(float(end - start), 2.0)),
    )


def random_walks(config: Config) -> Floats:
    """The biases' part of the process noise."""
    Q = np.zeros(state.DIMENSION)
    state.part(Q, state.GYRO_BIAS)[:] = config.imu.gyro_walk**2
    state.part(Q, state.ACCEL_BIAS)[:] = config.imu.accel_walk**2
    Q[state.TIME_OFFSET] = CLOCK_WALK**2 * config.calibration.time_offset
    Q[state.DOPPLER_BIAS : state.DOPPLER_SCALE] = DOPPLER_WALK**2 * config.calibration.doppler
    return Q


@brief_kernel
def process_noise(noise: ImuNoise, x: Floats, walks: Floats, adapted: Floats) -> Floats:
    """The diagonal of F_w Q F_wᵀ in Eq. (4), for one second."""
    gyro = noise.gyro**2 + (RATE_NOISE * norm(vec(x, state.RATE))) ** 2
    Q = walks.copy()
    for k in range(3):
        Q[state.ATTITUDE + k] = gyro + noise.unseen_rate**2 * noise.unseen_time
        Q[state.VELOCITY + k] = noise.accel**2 + noise.unseen_force**2 * noise.unseen_time
    for i in range(len(Q)):
        Q[i] += adapted[i]
    return Q


@brief_kernel
def _from_spectrum(imu: Floats, start: float, end: float, gyro: float, accel: float) -> ImuNoise:
    """`gyro` and `accel` are the stated densities."""
    rates, forces, interval = _spectrum(imu, start, end)
    aliased = min(forces.high / HEAVY_VIBRATION, 1.0) ** 6
    gyro = max(gyro, rates.floor, aliased * rates.high)
    accel = max(accel, forces.floor, aliased * forces.high)
    quiet = rates.low < QUIET * gyro and forces.low < QUIET * accel
    unseen = interval**2 / (interval**2 + 0.3**2)  # between samples
    duration = min(interval, 2.0)
    return ImuNoise(gyro, accel, quiet, UNSEEN_RATE * unseen, UNSEEN_FORCE * unseen, duration)


@helper
def _spectrum(imu: Floats, start: float, end: float) -> tuple[_Densities, _Densities, float]:
    """That of the gyro and of the accelerometer, and the longest interval since `start`."""
    interval = reading(imu, end)[2]
    for i in range(max(samples_until(imu, start), 1), samples_until(imu, end)):
        interval = max(interval, imu[i, 0] - imu[i - 1, 0])
    window = imu[samples_until(imu, end - WINDOW) : samples_until(imu, end)]
    if len(window) < 15:
        return _Densities(math.inf, 0.0, 0.0), _Densities(math.inf, 0.0, 0.0), interval
    return _densities(window, GYRO), _densities(window, ACCEL), interval


@helper
def _densities(window: Floats, at: int) -> _Densities:
    count = len(window)
    mean = ZERO
    for i in range(count):
        mean += row(window, i, at) * (1 / count)
    lines = min(LINES, count // 2)
    factors = np.empty(lines)
    for line in range(lines):
        factors[line] = 2 * math.cos(2 * math.pi * (line + 1) / count)
    last = np.zeros((3, lines))
    before = np.zeros((3, lines))
    for i in range(count):  # Goertzel's recurrence, for all lines side by side
        hann = math.sin(math.pi * (i + 0.5) / count) ** 2
        for axis, value in enumerate((row(window, i, at) - mean) * hann):
            for line in range(lines):
                following = value + factors[line] * last[axis, line] - before[axis, line]
                before[axis, line] = last[axis, line]
                last[axis, line] = following
    powers = np.empty(lines)
    for line in range(lines):
        a = column(last, line)
        b = column(before, line)
        power = dot(a, a) + dot(b, b) - factors[line] * dot(a, b)
        powers[line] = abs(power) * WINDOW / (3 * 0.375 * count**2)  # 0.375 is the mean of hann²

    floor = high = 0.0
    for line, power in enumerate(powers):
        weaker = 0
        for other in powers:
            weaker += int(other < power)
        if 3 * weaker <= len(powers):
            floor = max(floor, power / 0.68)  # white noise has a third of its lines below 0.68
        if line >= 4:
            high += power / (len(powers) - 4)
    return _Densities(math.sqrt(max(powers[0], powers[1])), math.sqrt(floor), math.sqrt(high))
