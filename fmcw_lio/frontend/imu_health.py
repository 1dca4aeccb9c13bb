"""IMU readings that are clipped, shaken or stuck."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from fmcw_lio.core.maths.arrays import Floats
from fmcw_lio.frontend.messages import Reading
from fmcw_lio.frontend.problems import Warnings


class _Sensor(NamedTuple):
    name: str
    unit: str
    watched: float  # from this size on; no common sensor's range ends below 125°/s or 2 g


_GYRO = _Sensor("gyro", "rad/s", 2.05)
_ACCEL = _Sensor("accelerometer", "m/s²", 17.6)
_AT_PEAK = 0.9995  # share of the peak; a driver's calibration makes the limit waver
_NEAR_PEAK = 0.98
_CLIPPED_READINGS = 3
_FIRST_SAMPLES = 20  # in which a steady reading cannot be told from a clipped one

_HEAVY_ACCEL = 2.5  # m/s² RMS
_HEAVY_GYRO = 0.2  # rad/s RMS
_SHAKEN_LOOKS = 4  # in a row
_FEWEST_SAMPLES = 8


class _Peak:
    """The largest reading of one axis in one direction. Clipped readings pile up at it."""

    def __init__(self) -> None:
        self._size = 0.0
        self._at = 0
        self._near = 0

    def is_clipped(self, size: float) -> bool:
        if size * _AT_PEAK > self._size:
            self._near = self._near + self._at if self._size > size * _NEAR_PEAK else 0
            self._size = size
            self._at = 0
        if size < self._size * _AT_PEAK:
            self._near += size > self._size * _NEAR_PEAK
            return False
        self._at += 1
        return self._at >= _CLIPPED_READINGS and self._at > self._near


class Saturation:
    """Finds the ends of the gyro's and the accelerometer's ranges from the readings alone."""

    def __init__(self, warnings: Warnings) -> None:
        self._warnings = warnings
        self._peaks: dict[tuple[_Sensor, int, bool], _Peak] = defaultdict(_Peak)
        self._samples = 0

    def flags(self, stamp_ns: int, gyro: Reading, accel: Reading) -> tuple[bool, bool]:
        """Whether each reading is clipped. Give it each sample once, in SI units."""
        self._samples += 1
        return (
            math.hypot(*gyro) > _GYRO.watched and self._is_clipped(_GYRO, stamp_ns, gyro),
            math.hypot(*accel) > _ACCEL.watched and self._is_clipped(_ACCEL, stamp_ns, accel),
        )

    def _is_clipped(self, sensor: _Sensor, stamp_ns: int, reading: Reading) -> bool:
        limit = 0.0
        for axis, value in enumerate(reading):
            if self._peaks[sensor, axis, value > 0].is_clipped(abs(value)):
                limit = max(limit, abs(value))
        if limit * _NEAR_PEAK < sensor.watched or self._samples <= _FIRST_SAMPLES:
            return False
        self._warnings.add(
            "imu_saturated",
            f"The {sensor.name} is clipped at {limit:.3g} {sensor.unit} at {stamp_ns * 1e-9:.3f} s."
            " The LiDAR carries the pose through that.",
        )
        return True


class VibrationCheck:
    """Give it the readings of a scan now and then: rows of rate and force, in SI units."""

    def __init__(self, warnings: Warnings) -> None:
        self._warnings = warnings
        self._shaken = 0

    def add(self, stamp_ns: int, readings: Floats) -> None:
        if len(readings) < _FEWEST_SAMPLES:
            return
        noise = jitter(readings)
        gyro = noise[:3].max()
        accel = noise[3:].max()
        self._shaken = self._shaken + 1 if gyro > _HEAVY_GYRO or accel > _HEAVY_ACCEL else 0
        if self._shaken >= _SHAKEN_LOOKS:
            self._warnings.add(
                "imu_vibration",
                f"The IMU vibrates by {accel:.1f} m/s² and {gyro:.2f} rad/s around"
                f" {stamp_ns * 1e-9:.3f} s. It is trusted less, so the poses are less exact.",
            )


def jitter(values: Floats) -> Floats:
    """The white noise of each column, from second differences, which motion hardly enters."""
    sizes = np.sort(np.abs(values[2:] - 2 * values[1:-1] + values[:-2]), axis=0)
    median = (sizes[len(sizes) // 2] + sizes[(len(sizes) - 1) // 2]) / 2  # np.median is much slower
    noise: Floats = median / 1.65
    return noise
