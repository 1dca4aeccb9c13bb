"""The gauge: the covariance is kept in the local map's frame, and that frame's drift beside it.

A scan joins the map at the estimated pose, so the map takes on that pose's error, and no later
match can observe it. Left in the pose, it would let the map confirm a wrong calibration.
docs/method.md has the derivation.
"""

from __future__ import annotations

import math

import numpy as np

from fmcw_lio.core.filter import state
from fmcw_lio.core.filter.state import DIMENSION, Belief, lidar_pose
from fmcw_lio.core.maths.arrays import Floats
from fmcw_lio.core.maths.jit import brief_kernel, helper
from fmcw_lio.core.maths.matrices import accumulate, multiply, put_block, transposed
from fmcw_lio.core.maths.rotations import hat
from fmcw_lio.core.maths.vectors import IDENTITY, mat, skew, vec

RENEWAL = 10.0  # m of travel, and at least a second, in which the planes in use are replaced
Drift = tuple[float, float, float]  # variances for each metre, of tilt, heading and position


class Gauge:
    """Follows one local map from its first scan on."""

    def __init__(self) -> None:
        self._last: Floats | None = None  # the state in which the last scan joined the map
        self.deferred: Floats | None = None

    def defer_extrinsic(self, belief: Belief) -> Belief:
        """Rest shows nothing of the extrinsic and the clock, so their prior waits for motion."""
        rig = np.s_[state.EXTRINSIC : state.DOPPLER_BIAS]
        self.deferred = np.zeros_like(belief.P)
        self.deferred[rig, rig] = belief.P[rig, rig]
        return Belief(belief.x, belief.P - self.deferred)

    def add_scan(self, belief: Belief, J: Floats, drift: Drift) -> Belief:
        """The belief once its scan is in the map. J δx is that scan's turn and shift."""
        x = belief.x
        if self._last is None:
            P = _fix_gauge(belief, J)
        else:
            here = state.part(x, state.POSITION).tolist()
            distance = math.dist(here, state.part(self._last, state.POSITION).tolist())
            elapsed = abs(x[state.INSTANT] - self._last[state.INSTANT])
            share = min(distance / RENEWAL, elapsed, 1.0)
            P = _hand_to_map(belief, J, share, drift, distance)
        self._last = x
        return Belief(x, P)

    def release(self, belief: Belief, J: Floats) -> Belief:
        """With the deferred prior, once the rig moves."""
        if self.deferred is None or not _is_moving(belief):
            return belief
        P = belief.P + _fix_gauge(Belief(belief.x, self.deferred), J)
        self.deferred = None
        return Belief(belief.x, P)


def _is_moving(belief: Belief) -> bool:
    """By 5 cm/s beyond what is unsure, or by 0.05 rad/s."""
    speed = (
        np.abs(state.part(belief.x, state.VELOCITY)) - 2 * belief.variances(state.VELOCITY) ** 0.5
    )
    return bool(max(*speed, *np.abs(state.part(belief.x, state.RATE))) > 0.05)


@helper
def _nullspace(x: Floats) -> Floats:
    """δx for a turn about the LiDAR and a shift of everything but the map, which none can see."""
    pivot = lidar_pose(x)[1]
    N = np.zeros((DIMENSION, 6))
    put_block(N, state.ATTITUDE, 0, mat(x, state.R_WB).T)
    put_block(N, state.POSITION, 0, skew(pivot - vec(x, state.POSITION)))
    put_block(N, state.POSITION, 3, IDENTITY)
    put_block(N, state.VELOCITY, 0, skew(vec(x, state.VELOCITY) * -1.0))
    put_block(N, state.GRAVITY, 0, skew(vec(x, state.GRAVITY) * -1.0))
    put_block(N, state.MAP_TURN, 0, IDENTITY * -1.0)
    put_block(N, state.MAP_SHIFT, 0, skew(vec(x, state.POSITION) - pivot))
    put_block(N, state.MAP_SHIFT, 3, IDENTITY * -1.0)
    return N


@brief_kernel
def _hand_to_map(belief: Belief, J: Floats, share: float, drift: Drift, distance: float) -> Floats:
    """P after the map has taken on a share of J δx, and has drifted for a distance.

    The error state becomes δx - share N J δx, which leaves the pose's error in the world as it was.
    """
    tilt, heading, position = drift
    N = _nullspace(belief.x)
    JP = multiply(J, belief.P)
    middle = multiply(J, transposed(JP))
    for i in range(6):
        for j in range(6):
            middle[i, j] *= share * share / 2
        middle[i, i] += tilt * distance / 2 * (i < 2)
    rows = multiply(middle, transposed(N))
    accumulate(rows, -share, JP)
    half = multiply(N, rows)  # of the change, which is symmetric
    P = belief.P.copy()
    for i in range(DIMENSION):
        for j in range(DIMENSION):
            P[i, j] += half[i, j] + half[j, i]
    P[state.MAP_TURN + 2, state.MAP_TURN + 2] += heading * distance
    for i in range(state.MAP_SHIFT, DIMENSION):
        P[i, i] += position * distance
    return P


def _fix_gauge(belief: Belief, J: Floats) -> Floats:
    """P in a frame that this scan defines: the LiDAR's pose has no error, and adds no drift.

    Errors of the extrinsic and the clock then lie in the body's pose and in gravity.
    """
    P = _hand_to_map(belief, J, 1.0, (0.0, 0.0, 0.0), 0.0)
    P[state.MAP_TURN :] = belief.P[state.MAP_TURN :]
    P[:, state.MAP_TURN :] = belief.P[:, state.MAP_TURN :]
    return P


def drift_of_new_map(last: Belief, position: Floats, turn: Floats, shift: Floats) -> Floats:
    """The covariance of the turn and shift of a map that begins at `position`.

    It has all the error of the `last` pose, and a further `turn` and `shift`, as covariances.
    """
    G = np.eye(6, DIMENSION, state.MAP_TURN)
    G[:3, state.ATTITUDE : state.POSITION] = state.rotation(last.x, state.R_WB)
    G[3:, state.POSITION : state.VELOCITY] = np.eye(3)
    G[3:] -= hat(position - state.part(last.x, state.POSITION)) @ G[:3]
    covariance: Floats = G @ last.P @ G.T
    covariance[:3, :3] += turn
    covariance[3:, 3:] += shift
    return covariance
