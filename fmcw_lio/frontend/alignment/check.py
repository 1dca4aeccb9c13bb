"""Holds the LiDAR's own motion against the IMU's, during the first seconds of motion."""

from __future__ import annotations

import math
import time
from collections import deque

import numpy as np

from fmcw_lio.config import Config
from fmcw_lio.core.inertial.imu import ImuBuffer
from fmcw_lio.core.maths.arrays import Floats
from fmcw_lio.frontend import cures
from fmcw_lio.frontend.alignment import sizes
from fmcw_lio.frontend.alignment.axes import Verdict, judge_axes
from fmcw_lio.frontend.alignment.clock import find_clock_error, fits_better, has_gap
from fmcw_lio.frontend.alignment.gyro_unit import GyroUnitCheck
from fmcw_lio.frontend.alignment.matching import AT_REST, MOVING, TURNING, Pair, ScanMatcher
from fmcw_lio.frontend.alignment.measure import mean_reading
from fmcw_lio.frontend.alignment.residuals import SPAN, Axes, Motions
from fmcw_lio.frontend.cloud_checks import is_world_frame, world_frame_refusal
from fmcw_lio.frontend.frames import Rig
from fmcw_lio.frontend.imu import ImuUnits
from fmcw_lio.frontend.problems import InputError, Warnings
from fmcw_lio.frontend.sync import Measurement

_ROUND = 30  # pairs of scans between two verdicts
_MOVING_PAIRS = 2 * _ROUND  # after so many, only turns are looked at
_TURNING_PAIRS = _ROUND  # and after so many of those, the check is over
_MOST_PAIRS = 10 * _ROUND  # in search of the cure for a fault
_LONGEST_INTERVAL = 0.6  # s between two scans that are matched
_UNFELT_SHIFTS = 10  # pairs of scans
_LENGTH_STRIDE = 5  # pairs of scans
_TOO_LONG = 2.0  # factor
_CALM_SCANS = 5  # without a turn, after which the gyro's unit does not matter


class AlignmentCheck:
    """Finds wrong units, axes and clocks. It owes nothing to the filter."""

    def __init__(
        self, config: Config, rig: Rig, units: ImuUnits, warnings: Warnings, live: bool
    ) -> None:
        self._config = config
        self._rig = rig
        self._units = units
        self._warnings = warnings
        self._live = live
        self._R_lb = rig.extrinsic[:3, :3].T
        self._matcher = ScanMatcher(config)
        self._gyro = GyroUnitCheck(self._R_lb.T)
        self._imu = ImuBuffer()
        self._previous: Measurement | None = None
        self._rest: deque[Pair] = deque(maxlen=2 * SPAN)  # a change of speed begins at rest
        self._pairs: list[Pair] = []
        self._matched = 0
        self._turns = 0
        self._unfelt_shifts = 0
        self._lengths: deque[float] = deque(maxlen=6)  # shifts by geometry over those by Doppler
        self._calm_scans = _CALM_SCANS - 1  # so that the first scan waits for the second
        self._confirmed = False
        self.misaligned = False  # the axes or the gyro's scale are refuted
        self.done = False

    @staticmethod
    def compile() -> None:
        ScanMatcher.compile()
        has_gap(np.zeros((1, 7)), 0.0, 1.0)
        mean_reading(np.zeros((1, 7)), 0.0, 1.0)

    @staticmethod
    def compile_verdicts() -> None:
        rate, force = np.zeros((2, 3))
        Motions([Pair(0.0, 1.0, rate, force, AT_REST)], 1).refine(Axes(np.eye(3), np.eye(3)))

    @property
    def doubts_gyro_unit(self) -> bool:
        """Whether the gyro has just reported a turn that may be in degrees.

        Live, where doubt delays the poses, that takes a turn which the LiDAR has not seen.
        """
        unproven = self._units.may_be_degrees and not (self._gyro.agrees or self.done)
        suspect = self._gyro.contradicted or not self._live
        return unproven and suspect and self._calm_scans < _CALM_SCANS

    @property
    def moved_without_doppler(self) -> bool:
        """Whether the geometry has shown motion that the radial speeds have not."""
        return self._unfelt_shifts >= _UNFELT_SHIFTS

    @property
    def doppler_sign(self) -> int:
        """1 if the geometry has confirmed the sign in the settings, -1 if refuted, else 0."""
        return self._matcher.doppler_sign * (-1 if self._config.doppler.flip else 1)

    def add(self, measurement: Measurement, speed: float) -> None:
        """`speed` is the latest estimate. At rest, no scans need to be matched."""
        if self.done:
            return
        began = time.perf_counter()
        offset_ns = round(self._config.imu.time_offset * 1e9)
        seconds = self._imu.seconds
        samples = self._units.convert(measurement.samples)
        self._imu.extend([(seconds(ns + offset_ns), *gyro, *accel) for ns, gyro, accel in samples])
        earlier = self._previous
        self._previous = measurement
        if earlier:
            self._compare(earlier, measurement, speed)
        self._judge_gyro_unit(measurement)
        measurement.seconds += time.perf_counter() - began

    def conclude(self) -> None:
        """No more will come, so say what is known."""
        if not self.done:
            self._judge(final=True)

    def supports_rotation(self, R_bl: Floats) -> bool:
        """Whether the motion fits this extrinsic better than the one in use."""
        if not self._pairs:
            return False
        both = np.array([R_bl.T, self._R_lb])
        turned, given = self._motions().costs(Axes(both, both))
        return bool(turned < 0.9 * given)

    def supports_shift(self, shift: float) -> bool:
        """The same for seconds that are added to the IMU's stamps."""
        return fits_better(self._pairs, self._imu.samples, self._R_lb, shift)

    def findings(self) -> dict[str, str]:
        if self.misaligned:
            return {"axes": "refuted by the motion"}
        return {"axes": f"{'' if self._confirmed else 'not yet '}confirmed by the motion"}

    def _compare(self, earlier: Measurement, later: Measurement, speed: float) -> None:
        start = self._middle(earlier)
        end = self._middle(later)
        imu = self._imu.samples
        if not 0 < end - start < _LONGEST_INTERVAL or has_gap(imu, start, end):
            return
        rate, force = np.array(mean_reading(imu, start, end))
        turning = math.hypot(*rate) > TURNING
        self._calm_scans = 0 if turning else self._calm_scans + 1
        if not turning and speed <= MOVING:
            self._rest.append(Pair(start, end, rate, force, AT_REST))
            return
        if not (turning or self.misaligned or self._matched < _MOVING_PAIRS):
            return

        if motion := self._matcher.match(earlier.scan, later.scan, end - start):
            self._pairs += [*self._rest, Pair(start, end, rate, force, motion)]
            self._gyro.add(self._pairs[-1])
            fast = math.hypot(*motion.shift) > 3 * MOVING * (end - start)
            self._unfelt_shifts += fast and not motion.by_doppler
            if fast and motion.by_doppler and self._matched % _LENGTH_STRIDE == 0:
                self._compare_lengths(motion.shift, speed * (end - start))
        self._rest.clear()
        self._matched += 1
        self._turns += turning
        if self._matched % _ROUND == 0:
            seen_enough = self._matched >= _MOVING_PAIRS and self._turns >= _TURNING_PAIRS
            self._judge(self._matched >= _MOST_PAIRS or (seen_enough and not self.misaligned))

    def _compare_lengths(self, by_doppler: Floats, by_filter: float) -> None:
        """If the IMU confirms the Doppler, scans that move much farther are not in metres."""
        length = math.hypot(*by_doppler)
        if not 0.8 * length < by_filter < 1.25 * length:
            return
        self._lengths.append(float(self._matcher.shift_by_geometry() @ by_doppler) / length**2)
        if len(self._lengths) == self._lengths.maxlen and min(self._lengths) > _TOO_LONG:
            raise InputError(
                f"The scans move about {np.median(self._lengths):.2g} times as far as the Doppler"
                f" and the IMU show, so their points are not in {self._config.lidar.unit}. Correct"
                " lidar.unit; a metre is 3.3 ft."
            )

    def _judge_gyro_unit(self, measurement: Measurement) -> None:
        units = self._units
        if units.gyro_unit == "rad/s" and not units.degrees_found:
            if self._gyro.too_fast and is_world_frame(self._rig.lidar_frame):
                evidence = "The gyro turns, but the scans do not"
                raise world_frame_refusal(self._rig.lidar_frame, evidence)
            if self._gyro.too_fast:
                units.found_degrees("It reports turns far larger than the LiDAR sees")
            elif units.off_scale(measurement.samples):
                units.found_degrees("It reads more than any rig turns in rad/s")
        if self._gyro.too_slow:
            self.done = True
            self.misaligned = True
            cure = " Set imu.gyro_unit=rad/s" * (units.gyro_unit == "deg/s")
            found = f"The LiDAR sees turns that the gyro, read in {units.gyro_unit}, hardly shows."
            self._warnings.add("imu_invalid", found + cure)

    def _judge(self, final: bool) -> None:
        self.done = final
        if not self._pairs:
            return
        motions = self._motions()
        verdict = judge_axes(motions, self._R_lb.T)
        if self._find_clock_error(verdict) or self._find_wrong_size(motions):
            self.done = True
            return
        news = verdict.refuted and not self.misaligned
        self.misaligned = verdict.refuted
        self._confirmed = verdict.verified and not verdict.refuted
        self.done = final or (verdict.verified and (verdict.refuted or self._matched > _ROUND))
        due = self.done or (news and self._live)
        if verdict.refuted and due and "clock_offset" not in self._warnings:
            self._warnings.add(*cures.for_axes(self._config, self._rig.extrinsic, verdict))

    def _find_clock_error(self, verdict: Verdict) -> bool:
        rival = verdict.axes.gyro if verdict.refuted else self._R_lb
        error = find_clock_error(self._pairs, self._imu.samples, self._R_lb, rival)
        if not (error and self._previous):
            return False
        self.misaligned = False
        if "clock_offset" not in self._warnings:  # a clock that drifts has no one offset
            self._warnings.add("clock_offset", cures.for_clock(self._config, error, self._previous))
        return True

    def _find_wrong_size(self, motions: Motions) -> bool:
        axes = Axes(self._R_lb, self._R_lb)
        if scale := sizes.gyro_scale(motions, axes):
            self.misaligned = True
            self._warnings.add(
                "imu_invalid",
                f"The gyro reads about {scale:.2g} times the turns that the LiDAR sees. Its driver"
                " may assume another measuring range than the one that is set.",
            )
            return True
        if sizes.gravity_stands_still(motions, axes):
            raise InputError(
                "The gravity in the IMU's acceleration does not turn when the rig tilts, so that is"
                " given in level axes, or is made up. Use the driver's raw topic (imu.topic)."
            )
        return False

    def _motions(self) -> Motions:
        return Motions(self._pairs, self._matcher.doppler_sign)

    def _middle(self, measurement: Measurement) -> float:
        scan = measurement.scan
        return self._imu.seconds(scan.stamp_ns) + (scan.start + scan.end) / 2
