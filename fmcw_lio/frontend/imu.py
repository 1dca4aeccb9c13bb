"""From the driver's IMU samples to SI units in right-handed axes."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from fmcw_lio.config.sensors import ImuConfig, parse_axes
from fmcw_lio.core.maths.arrays import Floats
from fmcw_lio.frontend.gravity import ACCEL_UNITS, GravityCheck
from fmcw_lio.frontend.imu_health import jitter
from fmcw_lio.frontend.messages import ImuMessage, Reading
from fmcw_lio.frontend.problems import Warnings

Sample = tuple[int, Reading, Reading]  # stamp, rad/s, m/s²

_GYRO_UNITS = {"rad/s": 1.0, "deg/s": math.pi / 180}
_FULL_SCALE = 35.0  # rad/s; the 2000°/s at which common gyros end
_MOST_RATE = 100.0  # rad/s; more is a corrupt sample
_MOST_FORCE = 2000.0  # m/s², the same


def imu_axes(config: ImuConfig) -> tuple[Floats, Floats]:
    """The matrices that the settings apply to the gyro's readings and to the accelerometer's."""
    accel = np.array(parse_axes(config.axes), float)
    if config.gyro_axes:
        return np.array(parse_axes(config.gyro_axes), float), accel
    return round(np.linalg.det(accel)) * accel, accel  # a turn changes its sense in a mirror


class ImuUnits:
    """Finds the units of the samples, and converts them."""

    def __init__(self, config: ImuConfig, warnings: Warnings) -> None:
        self._config = config
        self._warnings = warnings
        self._axes = imu_axes(config) if config.axes or config.gyro_axes else None
        self._most_force = 1e5  # until the unit is known
        self._too_fast = 0  # samples in a row
        self.gravity = GravityCheck(config.accel_unit)
        self.gyro_unit: str = "rad/s" if config.gyro_unit == "auto" else config.gyro_unit
        self.degrees_found = False

    @property
    def accel_unit(self) -> str:
        """Empty until the first samples have been judged."""
        return self.gravity.unit

    @property
    def may_be_degrees(self) -> bool:
        return self._config.gyro_unit == "auto" and self.gyro_unit == "rad/s"

    def judge(self, opening: Sequence[ImuMessage]) -> None:
        """Tell the units from the first quarter of a second. A quiet gyro shows its unit later."""
        gyro, accel = np.array([(s.gyro, s.accel) for s in opening], float).swapaxes(0, 1)
        self.gravity.start(accel)
        self._most_force = _MOST_FORCE / ACCEL_UNITS[self.accel_unit]
        if not self.may_be_degrees:
            return
        rate = float(np.median(np.linalg.norm(gyro, axis=1)))
        if rate > _FULL_SCALE:
            self.found_degrees(f"It reads {rate:.0f}, which no rig turns in rad/s")
        elif len(opening) >= 12:
            # In SI, noise and vibration are several times larger in the accelerometer.
            noise = jitter(gyro).min()
            if noise > max(0.02, 1.5 * ACCEL_UNITS[self.accel_unit] * jitter(accel).max()):
                self.found_degrees(f"Its noise of {noise:.2g} is too much for rad/s")

    def found_degrees(self, evidence: str) -> None:
        """Warn, and change the unit unless the settings fix it."""
        outcome = "It is converted" if self.may_be_degrees else "imu.gyro_unit says otherwise"
        self._warnings.add("gyro_in_degrees", f"The gyro is in deg/s. {evidence}. {outcome}.")
        self.degrees_found = True
        if self.may_be_degrees:
            self.gyro_unit = "deg/s"

    def off_scale(self, samples: Sequence[ImuMessage]) -> bool:
        """Whether most of these rates are beyond any gyro if they are in rad/s."""
        return 2 * len([s for s in samples if math.hypot(*s.gyro) > _FULL_SCALE]) > len(samples) + 1

    def admits(self, sample: ImuMessage) -> bool:
        """Whether a sample is possible in the units that may be in use. Warns if it is not."""
        force = math.hypot(*sample.accel)
        rate = math.hypot(*sample.gyro)
        in_range = rate * _GYRO_UNITS[self.gyro_unit] < _MOST_RATE
        self._too_fast = 0 if in_range else self._too_fast + 1
        # One rate beyond the limit is corrupt, but many in a row may be in degrees.
        excused = self.may_be_degrees and (self._too_fast > 3 or not self.accel_unit)
        possible = in_range or (excused and rate < math.degrees(_MOST_RATE))
        if possible and 0 < force < self._most_force:  # drivers send zeros while they have no data
            return True
        self._warnings.add(
            "imu_invalid",
            f"The IMU sample at {sample.stamp_ns * 1e-9:.3f} s is NaN, zero or beyond any sensor's"
            " range, and is left out.",
        )
        return False

    def reorient(self, sample: ImuMessage) -> ImuMessage:
        """With the axes that the settings state."""
        if self._axes is None:
            return sample
        gyro = (self._axes[0] @ sample.gyro).tolist()
        accel = (self._axes[1] @ sample.accel).tolist()
        return sample._replace(gyro=tuple(gyro), accel=tuple(accel))

    def convert(self, samples: Iterable[ImuMessage]) -> list[Sample]:
        g = _GYRO_UNITS[self.gyro_unit]
        a = ACCEL_UNITS[self.accel_unit]
        return [
            (stamp_ns, (g * p, g * q, g * r), (a * x, a * y, a * z))
            for stamp_ns, _, (p, q, r), (x, y, z) in samples
        ]

    def findings(self) -> dict[str, str]:
        return {"IMU units": f"{self.accel_unit} and {self.gyro_unit}"} if self.accel_unit else {}
