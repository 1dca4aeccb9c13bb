"""Scan-to-scan matching: the LiDAR's own motion, beside what the IMU read in the same time."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fmcw_lio.config import Config
from fmcw_lio.core.maths.arrays import Floats, Floats32
from fmcw_lio.core.maths.so3 import log
from fmcw_lio.core.maths.vectors import mat
from fmcw_lio.core.scan import Scan
from fmcw_lio.frontend.alignment.measure import doppler_velocity, lidar_motion

MOVING = 0.1  # m/s
TURNING = 0.15  # rad/s
_POINTS = 7000  # of a scan, roughly
_GOOD_FIT = 0.6  # share of the points
_WELL_OBSERVED = 0.05  # share of the information on the turn, below which an axis counts less
_SIGN_TRIALS = 40  # pairs that are matched with either sign of the Doppler
_SIGN_SHIFT = 0.07  # m; a shorter shift fits with either sign
_SIGN_PROOF = 0.25  # shares of the points that fit one sign better, summed over pairs
_NO_MOTION = np.append(np.eye(3), np.zeros(3))


class LidarMotion(NamedTuple):
    """From the middle of one scan to that of the next, in the LiDAR's axes."""

    turn: Floats  # rotation vector
    shift: Floats
    weight: Floats  # (3, 3): shrinks a turn about axes that the scene hardly shows
    by_doppler: bool = False  # the shift comes from the radial speeds


AT_REST = LidarMotion(np.zeros(3), np.zeros(3), np.eye(3))


class Pair(NamedTuple):
    """What both sensors measured between two successive scans."""

    start: float
    end: float
    rate: Floats  # the IMU's mean readings
    force: Floats
    lidar: LidarMotion


class _Thinned(NamedTuple):
    scan: Scan
    points: Floats32  # (5, n), without what is known to move
    velocity: Floats  # by the Doppler, or zero


class ScanMatcher:
    """Matches scans to each other without the IMU, and tests the Doppler's sign on the way."""

    def __init__(self, config: Config) -> None:
        self._use_doppler = config.doppler.enabled
        self._ranges = (float(config.lidar.min_range), float(config.lidar.max_range))
        self._scans: tuple[_Thinned, ...] = ()  # of the last pair
        self._guess = _NO_MOTION
        self._sign_evidence = 0.0  # for the sign as it is given
        self._sign_trials = 0

    @staticmethod
    def compile() -> None:
        points = np.zeros((5, 1), np.float32)
        doppler_velocity(points, np.zeros(3), 0.0, 1.0)
        lidar_motion(points, points, (1.0, 2.0), False, _NO_MOTION.copy(), np.empty((6, 6)))

    @property
    def doppler_sign(self) -> int:
        """1 or -1 once the geometry has shown it, else 0.

        On a vehicle, a flipped Doppler and a LiDAR that faces backward differ in nothing else.
        """
        return 0 if abs(self._sign_evidence) < _SIGN_PROOF else int(np.sign(self._sign_evidence))

    def match(self, earlier: Scan, later: Scan, interval: float) -> LidarMotion | None:
        """None if the scans do not fit each other. A shift by Doppler has the sign as given."""
        before = self._scans[1] if self._scans else None
        if before is None or before.scan is not earlier:
            before = self._thin(earlier, np.zeros(3), interval)
        after = self._thin(later, before.velocity, interval)
        self._scans = (before, after)

        velocity = (before.velocity + after.velocity) / 2
        by_doppler = math.hypot(*velocity) > MOVING  # else it may lack the sensor's own motion
        shift = velocity * interval
        held = (self.doppler_sign or 1) * shift if by_doppler else None
        fit, motion, information = self._register(before, after, held)
        untested = not self.doppler_sign and self._sign_trials < _SIGN_TRIALS
        if untested and math.hypot(*shift) > _SIGN_SHIFT:
            self._sign_trials += 1
            self._sign_evidence += fit - self._register(before, after, -shift)[0]
        if fit <= _GOOD_FIT:
            self._guess = _NO_MOTION
            return None
        self._guess = motion
        turn = np.array(log(mat(motion, 0)))
        shift = shift if by_doppler else motion[9:]
        return LidarMotion(turn, shift, _turn_weight(information), by_doppler)

    def shift_by_geometry(self) -> Floats:
        """The last pair's shift once it is free to leave the Doppler's. A weak scene keeps that."""
        before, after = self._scans
        return self._register(before, after, None)[1][9:]

    def _register(
        self, before: _Thinned, after: _Thinned, shift: Floats | None
    ) -> tuple[float, Floats, Floats]:
        """The share of points that fit, the motion and its information. A shift is held."""
        motion = self._guess.copy()
        information = np.empty((6, 6))
        held = shift is not None
        if held:
            motion[9:] = shift
        fit = lidar_motion(before.points, after.points, self._ranges, held, motion, information)
        return fit, motion, information

    def _thin(self, scan: Scan, guess: Floats, interval: float) -> _Thinned:
        stride = len(scan) // _POINTS | 1  # odd, so that it meets every beam
        points = scan.every(stride)
        velocity = guess.copy()
        if scan.has_doppler and self._use_doppler:
            doppler_velocity(points, velocity, (scan.start + scan.end) / 2, interval)
        return _Thinned(scan, points, velocity)


def _turn_weight(information: Floats) -> Floats:
    """From the information on the turn that is left when the shift is marginalised."""
    turn = information[:3, :3]
    coupling = information[:3, 3:]
    shift = information[3:, 3:]
    strengths, axes = np.linalg.eigh(turn - coupling @ np.linalg.solve(shift, coupling.T))
    shares = np.clip(strengths / (_WELL_OBSERVED * np.trace(turn)), 0, 1)
    weight: Floats = axes * np.sqrt(shares) @ axes.T
    return weight
