"""Tying the covariance to the map's frame.

The map is built with the LiDAR's estimated pose, so in the map's frame that pose has no error at
first. Errors of mounting and clock must lie in the body's pose and in gravity, where later scans
can find them. Otherwise the map, which was built with those errors, would confirm them.
"""

from __future__ import annotations

import numpy as np

from fmcw_lio.core.arrays import Floats
from fmcw_lio.core.rotations import hat
from fmcw_lio.core.state import (
    ATTITUDE,
    DIMENSION,
    GRAVITY,
    POSITION,
    R_WB,
    VELOCITY,
    part,
    rotation,
)
from fmcw_lio.core.sweep import SLICES, Sweep


def anchored(x: Floats, P: Floats, sweep: Sweep, with_velocity: bool = False) -> Floats:
    """P in the world where the LiDAR's pose, and its velocity if asked, have no error."""
    freedom = np.zeros((DIMENSION, 9))  # δx for a turn of the world, a shift, and a velocity
    freedom[ATTITUDE : ATTITUDE + 3, :3] = rotation(x, R_WB).T
    freedom[POSITION : VELOCITY + 3, 3:] = np.eye(6)
    for at, pivot in ((POSITION, sweep.origin), (VELOCITY, 0.0), (GRAVITY, 0.0)):
        freedom[at : at + 3, :3] = -hat(part(x, at) - pivot)
    count = 9 if with_velocity else 6
    held = np.vstack([sweep.pose_jacobians[SLICES // 2], sweep.velocity_jacobian])[:count]
    freedom = freedom[:, :count]
    change = np.eye(DIMENSION) - freedom @ np.linalg.solve(held @ freedom, held)
    return np.asarray(change @ P @ change.T)
