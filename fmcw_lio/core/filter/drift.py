"""The local map's frame in the world. The filter works in the first, and reports in the second.

A LiDAR's systematic errors bend the map a little with every metre, and no match can show that.
Gravity does, in time. So the map's turn is a state, and what is learnt of it steers the way ahead.
"""

from __future__ import annotations

import math

import numpy as np

from fmcw_lio.core.filter import state
from fmcw_lio.core.filter.state import Belief, lidar_pose, part
from fmcw_lio.core.maths.arrays import Floats
from fmcw_lio.core.maths.jit import brief_kernel, helper
from fmcw_lio.core.maths.matrices import put_block
from fmcw_lio.core.maths.so3 import exp
from fmcw_lio.core.maths.vectors import block, column, mat, norm, outer, put_mat, put_vec, vec

SIGHT = 200.0  # m from its start within which a map closes on itself, and is best left as it is
TILT_DRIFT = 1.5e-4  # rad for each √m beyond
# Drift that nothing observes, for each √m: it changes no estimate, only the pose's covariance.
HEADING_DRIFT, POSITION_DRIFT = 5e-5, 2e-3  # rad, m
SETTLING = 1.0  # s in which a new map takes its shape from scans that the Doppler has placed
STEP = 3e-4  # rad: the most that one scan turns the frame


class MapFrame:
    def __init__(self, start: Belief) -> None:
        self._start = part(start.x, state.POSITION).tolist()
        self._first = start.x
        self._drifts = False
        self.T_wm = np.eye(4)

    def noise(self) -> tuple[float, float, float]:
        """The variances that each metre adds to the map's tilt, heading and position."""
        return TILT_DRIFT**2 * self._drifts, HEADING_DRIFT**2, POSITION_DRIFT**2

    def correct(self, belief: Belief) -> Belief:
        """Move the estimated turn into `T_wm`. It is about the body, so no position jumps."""
        position = part(belief.x, state.POSITION).tolist()
        self._drifts = self._drifts or math.dist(position, self._start) > SIGHT
        x, self.T_wm = _turn_frame(belief.x, self.T_wm, STEP * self._drifts)
        return Belief(x, belief.P)

    def in_world(self, belief: Belief) -> Belief:
        """The turn is too small to matter to the covariance."""
        return _in_world(belief, self.T_wm, self._first)


@brief_kernel
def _turn_frame(x: Floats, T_wm: Floats, most: float) -> tuple[Floats, Floats]:
    """Both anew, with at `most` so many rad of the turn moved from the first to the second."""
    turn = vec(x, state.MAP_TURN)
    step = turn * min(most / (norm(turn) + 1e-12), 1.0)
    x = x.copy()
    put_vec(x, state.MAP_TURN, turn - step)
    body = vec(x, state.POSITION)
    R_wm = block(T_wm, 0, 0)
    T = T_wm.copy()
    put_block(T, 0, 0, R_wm @ exp(step))
    T[0, 3], T[1, 3], T[2, 3] = column(T_wm, 3) + R_wm @ (body - exp(step) @ body)
    return x, T


@brief_kernel
def _in_world(belief: Belief, T_wm: Floats, first: Floats) -> Belief:
    return Belief(_transformed(belief.x, T_wm), _with_settling_error(belief, first))


@helper
def _transformed(x: Floats, T_wm: Floats) -> Floats:
    R_wm = block(T_wm, 0, 0)
    x = x.copy()
    put_mat(x, state.R_WB, R_wm @ mat(x, state.R_WB))
    put_vec(x, state.POSITION, R_wm @ vec(x, state.POSITION) + column(T_wm, 3))
    put_vec(x, state.VELOCITY, R_wm @ vec(x, state.VELOCITY))
    put_vec(x, state.GRAVITY, R_wm @ vec(x, state.GRAVITY))
    return x


@helper
def _with_settling_error(belief: Belief, first: Floats) -> Floats:
    """P with the shift that the Doppler's bias gave the map, from its `first` state on.

    The bias passed for velocity until it was learnt. The map keeps the shift, so no match shows it.
    """
    learnt = vec(belief.x, state.DOPPLER_BIAS) - vec(first, state.DOPPLER_BIAS)
    shift = lidar_pose(first)[0] @ learnt * SETTLING
    P = belief.P.copy()
    at = state.MAP_SHIFT
    put_block(P, at, at, block(P, at, at) + outer(shift, shift))
    return P
