"""The likely cause of a Doppler that does not fit the geometry and the IMU."""

from __future__ import annotations

import math

import numpy as np

from fmcw_lio.core.estimate import Estimate
from fmcw_lio.core.scan import DOPPLER, Scan
from fmcw_lio.frontend.alignment.measure import doppler_velocity
from fmcw_lio.frontend.frames import Rig

_COARSE = 0.1  # m/s between the values that occur
_MOVING = 0.5  # m/s, below which no scale shows
_SCALED = 0.1  # share by which the speeds differ
_SAMPLE = 2000  # points


def likely_cause(scan: Scan, estimate: Estimate, rig: Rig) -> str:
    """A sentence, from one scan in which the Doppler was unfit."""
    points = scan.every(len(scan) // _SAMPLE | 1)
    values = np.unique(points[DOPPLER][np.isfinite(points[DOPPLER])])
    if 1 < len(values) < len(points[DOPPLER]) / 4 and np.diff(values).min() > _COARSE:
        return f"They come in steps of {np.diff(values).min():.2g} m/s, which is too coarse."

    velocity = np.zeros(3)
    doppler_velocity(points, velocity, (scan.start + scan.end) / 2, 1.0)
    speed = math.hypot(*estimate.motion.of(estimate.calibration.T_bl).twist[:3])
    ratio = math.hypot(*velocity) / speed if speed > _MOVING else 1.0
    if abs(ratio - 1) > _SCALED:
        return (
            f"They show {ratio:.2g} times the rig's speed: they or the points may be in another"
            " unit, or the field may hold something else."
        )
    frame = rig.lidar_frame
    if frame == rig.imu_frame or "base" in frame.lower():
        return (
            f"The points seem to have been moved into `{frame}`, so the rays no longer start at the"
            " frame's origin."
        )
    return "The points may have been moved or deskewed, or most of the view may be moving."
