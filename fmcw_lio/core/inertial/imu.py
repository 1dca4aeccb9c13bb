"""The IMU's recent samples, read as a piecewise linear function of time."""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Sequence

import numpy as np

from fmcw_lio.core.maths.arrays import Floats
from fmcw_lio.core.maths.jit import helper
from fmcw_lio.core.maths.vectors import Vec, row

GYRO, ACCEL = 1, 4  # columns of a sample, after its time in seconds
CAPACITY = 1 << 17  # when full the older half goes, which leaves a minute at 1 kHz


class ImuBuffer:
    """Also the filter's clock, whose seconds count from the first stamp that it is shown."""

    def __init__(self) -> None:
        self._rows = np.empty((CAPACITY, 7))
        self._count = 0
        self._epoch_ns: int | None = None
        self._clipped: tuple[list[float], list[float]] = ([], [])  # the times, for each sensor

    def seconds(self, stamp_ns: int) -> float:
        if self._epoch_ns is None:
            self._epoch_ns = stamp_ns
        return (stamp_ns - self._epoch_ns) * 1e-9

    def stamp_ns(self, seconds: float) -> int:
        return (self._epoch_ns or 0) + round(seconds * 1e9)

    def append(
        self, sample: tuple[float, ...], clipped: tuple[bool, bool] = (False, False)
    ) -> None:
        if self._count == CAPACITY:
            self._drop_older_half()
        self._rows[self._count] = sample
        self._count += 1
        if True in clipped:
            for times in itertools.compress(self._clipped, clipped):
                times.append(sample[0])

    def extend(self, samples: Sequence[tuple[float, ...]]) -> None:
        """Faster than one by one. None of them is clipped."""
        newest = samples[-CAPACITY // 2 :]
        if self._count + len(newest) > CAPACITY:
            self._drop_older_half()
        if newest:
            self._rows[self._count : self._count + len(newest)] = newest
            self._count += len(newest)

    def clipped(self, start: float, end: float) -> list[int]:
        """How many of the gyro's and of the accelerometer's readings in this time are clipped."""
        if not any(self._clipped):
            return [0, 0]
        return [bisect.bisect(times, end) - bisect.bisect(times, start) for times in self._clipped]

    @property
    def samples(self) -> Floats:
        return self._rows[: self._count]

    def _drop_older_half(self) -> None:
        self._rows[: CAPACITY // 2] = self._rows[self._count - CAPACITY // 2 : self._count]
        self._count = CAPACITY // 2
        for times in self._clipped:
            del times[: -self._count]


def between(imu: Floats, start: float, end: float) -> Floats:
    """The samples from `start` to `end`, or the nearest one if there are none."""
    first = min(samples_until(imu, start), len(imu) - 1)
    return imu[first : max(samples_until(imu, end), first + 1)]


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
    before = max(count - 1, 0)
    after = min(count, len(imu) - 1)
    interval = imu[after, 0] - imu[before, 0]
    since = t - imu[before, 0]
    share = since / interval if interval > 0 else 0.0
    rate = row(imu, before, GYRO) * (1 - share) + row(imu, after, GYRO) * share
    force = row(imu, before, ACCEL) * (1 - share) + row(imu, after, ACCEL) * share
    return rate, force, interval if interval > 0 else 2 * abs(since)


@helper
def next_stop(imu: Floats, t: float, goal: float) -> float:
    """The first sample's time on the way from t to `goal`, forward or back, or else `goal`."""
    count = samples_until(imu, t)
    if goal > t:
        return min(goal, imu[count, 0] if count < len(imu) else math.inf)
    while count > 0 and imu[count - 1, 0] == t:
        count -= 1
    return max(goal, imu[count - 1, 0] if count > 0 else -math.inf)
