"""The IMU's recent samples, read as a piecewise linear function of time."""

from __future__ import annotations

import math

import numpy as np

from fmcw_lio.core.maths.arrays import Floats
from fmcw_lio.core.maths.jit import helper
from fmcw_lio.core.maths.spatial import Vec, along, row_vec, sub

RATE, FORCE = 1, 4  # columns of a sample, after its time in seconds
CAPACITY = 1 << 17  # when full the older half goes, which leaves a minute at 1 kHz


class ImuBuffer:
    def __init__(self) -> None:
        self._rows = np.empty((CAPACITY, 7))
        self._count = 0

    def append(self, sample: tuple[float, ...]) -> None:
        if self._count == CAPACITY:
            self._count = CAPACITY // 2
            self._rows[: self._count] = self._rows[self._count :]
        self._rows[self._count] = sample
        self._count += 1

    @property
    def samples(self) -> Floats:
        return self._rows[: self._count]


def between(imu: Floats, start: float, end: float) -> Floats:
    """The samples from `start` to `end`, or the nearest one if there are none."""
    first, last = np.searchsorted(imu[:, 0], (start, end))
    first = min(first, len(imu) - 1)
    return imu[first : max(last, first + 1)]


@helper
def samples_until(imu: Floats, t: float) -> int:
    """How many samples are no later than t."""
    low, high = 0, len(imu)
    while low < high:
        middle = (low + high) // 2
        if imu[middle, 0] <= t:
            low = middle + 1
        else:
            high = middle
    return low


@helper
def reading(imu: Floats, t: float) -> tuple[Vec, Vec, float]:
    """Rate and specific force at t, and the length of the interval that they are guessed across."""
    count = samples_until(imu, t)
    before, after = max(count - 1, 0), min(count, len(imu) - 1)
    span, since = imu[after, 0] - imu[before, 0], t - imu[before, 0]
    share = since / span if span > 0 else 0.0
    rate, force = row_vec(imu, before, RATE), row_vec(imu, before, FORCE)
    rate = along(rate, share, sub(row_vec(imu, after, RATE), rate))
    force = along(force, share, sub(row_vec(imu, after, FORCE), force))
    return rate, force, span if span > 0 else 2 * abs(since)


@helper
def next_stop(imu: Floats, t: float, goal: float) -> float:
    """The first sample's time on the way from t to `goal`, forward or back, or else `goal`."""
    if goal > t:
        count = samples_until(imu, t)
        return min(goal, imu[count, 0] if count < len(imu) else math.inf)
    count = samples_until(imu, t - 1e-9)
    return max(goal, imu[count - 1, 0] if count > 0 else -math.inf)
