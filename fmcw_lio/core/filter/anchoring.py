"""Tying the covariance to the map's frame.

The map is built with the LiDAR's estimated pose, so in the map's frame that pose has no error at
first. Errors of mounting and clock must lie in the body's pose and in gravity, where later scans
can find them. Otherwise the map, which was built with those errors, would confirm them.
The same holds, little by little, for the pose's errors as the map grows along the way.
"""

from __future__ import annotations

import numpy as np

from fmcw_lio.core.compensation.sweep import SLICES, Sweep
from fmcw_lio.core.filter.kalman import Filter
from fmcw_lio.core.filter.state import (
    ATTITUDE,
    DIMENSION,
    DOPPLER_BIAS,
    GRAVITY,
    GYRO_BIAS,
    MOUNTING,
    POSITION,
    R_WB,
    VELOCITY,
    part,
)
from fmcw_lio.core.maths.arrays import Floats
from fmcw_lio.core.maths.jit import kernel
from fmcw_lio.core.maths.matrices import add_block
from fmcw_lio.core.maths.spatial import IDENTITY, mat, skew, sub, transpose, vec

RENEWAL = 20.0  # m of travel in which the planes that hold the pose are replaced by new ones
KNOWN_GYRO_BIAS = 4e-4  # rad/s; with a worse one, even patchy planes hold the heading better
GLIMPSES = 2.0  # scans in which a surface must be seen on that way


@kernel
def _freedom(x: Floats, pivot: Floats) -> Floats:
    """δx for a turn of the world about the pivot, a shift of it, and a change of velocity."""
    N = np.zeros((DIMENSION, 9))
    for row, column, factor, block in (
        (ATTITUDE, 0, 1.0, transpose(mat(x, R_WB))),
        (POSITION, 0, -1.0, skew(sub(vec(x, POSITION), vec(pivot, 0)))),
        (VELOCITY, 0, -1.0, skew(vec(x, VELOCITY))),
        (GRAVITY, 0, -1.0, skew(vec(x, GRAVITY))),
        (POSITION, 3, 1.0, IDENTITY),
        (VELOCITY, 6, 1.0, IDENTITY),
    ):
        add_block(N, row, column, factor, block)
    return N


class Anchor:
    """Keeps a filter's covariance in the frame of its map, from the first scan on."""

    def __init__(self, kalman: Filter) -> None:
        self._kalman, self._first, self._unwatched = kalman, True, 0.0
        # Rest shows nothing of mounting and clock, so their uncertainty waits for the first motion.
        rig, self.withheld = np.s_[MOUNTING:DOPPLER_BIAS], np.zeros_like(kalman.P)
        self.withheld[rig, rig], kalman.P[rig, rig] = kalman.P[rig, rig], 0.0
        self._waiting = True

    def can_match(self, sweep: Sweep, distance: float, static_share: float) -> bool:
        """False if the scene flies by in glimpses between movers, too few to give sound planes.

        The map that grows meanwhile takes on the pose's errors, and is accounted for afterwards.
        """
        x, P = self._kalman.x, self._kalman.P
        gyro_holds = max(part(P.diagonal(), GYRO_BIAS).tolist()) < KNOWN_GYRO_BIAS**2
        if gyro_holds and static_share * RENEWAL < GLIMPSES * min(distance, RENEWAL / 4):
            self._unwatched += distance
            return False
        if self._unwatched:
            P[:] = _renewed(x, P, sweep, sweep.pose_jacobians[SLICES // 2], self._unwatched)
            self._unwatched = 0.0
        return True

    def follow(self, sweep: Sweep, held: Floats, distance: float, moving: bool) -> None:
        """Account for a scan that joins the map.

        `held` maps δx to the error of the LiDAR's turn and shift, as far as the map holds them.
        """
        x, P = self._kalman.x, self._kalman.P
        P[:] = anchored(x, P, sweep) if self._first else _renewed(x, P, sweep, held, distance)
        self._first = False
        if moving and self._waiting:
            P += anchored(x, self.withheld, sweep, with_velocity=True)
            self.withheld[:], self._waiting = 0.0, False


def anchored(x: Floats, P: Floats, sweep: Sweep, with_velocity: bool = False) -> Floats:
    """P in the world where the LiDAR's pose, and its velocity if asked, have no error."""
    count = 9 if with_velocity else 6
    held = np.vstack([sweep.pose_jacobians[SLICES // 2], sweep.velocity_jacobian])[:count]
    freedom = _freedom(x, sweep.origin)[:, :count]
    return _without(P, freedom @ np.linalg.solve(held @ freedom, held))


def _renewed(x: Floats, P: Floats, sweep: Sweep, held: Floats, distance: float) -> Floats:
    """P after the map has grown for some distance, and taken on that share of the pose's error."""
    return _without(P, min(distance / RENEWAL, 1.0) * _freedom(x, sweep.origin)[:, :6] @ held)


def _without(P: Floats, A: Floats) -> Floats:
    """The covariance of δx - A δx."""
    rows = P - A @ P
    return rows - rows @ A.T
