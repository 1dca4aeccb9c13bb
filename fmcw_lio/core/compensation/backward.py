"""Backward propagation: the states during one scan, and how they depend on the filter's.

A scan's time is cut into slices, whose points share a Jacobian. The states are kept at the knots,
which are the slices' edges and middles.
"""

from __future__ import annotations

import numpy as np

from fmcw_lio.core.filter import state
from fmcw_lio.core.inertial.propagation import add_time_offset, advance_in_place, transition
from fmcw_lio.core.maths.arrays import Floats
from fmcw_lio.core.maths.jit import brief_kernel, helper, lean_helper
from fmcw_lio.core.maths.matrices import accumulate
from fmcw_lio.core.maths.vectors import ZERO, mat, norm, put_vec, vec

SLICES = 12
KNOTS = 2 * SLICES + 1


@brief_kernel
def propagate_backward(imu: Floats, integrator: int, start: float, end: float, x: Floats) -> Floats:
    """The state at each knot of a scan that lasts from `start` to `end` on the LiDAR's clock."""
    knots = np.empty((KNOTS, len(x)))
    _fill_knots(imu, integrator, start, end, x, knots)
    return knots


@lean_helper
def _fill_knots(
    imu: Floats, integrator: int, start: float, end: float, x: Floats, knots: Floats
) -> None:
    for k in range(KNOTS - 1, -1, -1):
        for i in range(len(x)):
            knots[k, i] = x[i]
        x = knots[k]
        instant = start + (end - start) * k / (KNOTS - 1) - x[state.TIME_OFFSET]
        advance_in_place(x, imu, integrator, instant)


@helper
def without_noise(knots: Floats) -> Floats:
    """The knots at which to linearise while the IMU is quiet: no turn, no acceleration, no tremor.

    Noise in a Jacobian passes for excitation, and would make the calibration wander at rest.
    """
    steady = knots.copy()
    velocity = vec(knots[KNOTS - 1], state.VELOCITY)
    for x in steady:
        put_vec(x, state.VELOCITY, velocity if norm(velocity) > 0.05 else ZERO)
        put_vec(x, state.RATE, ZERO)
        put_vec(x, state.FORCE, mat(x, state.R_WB).T @ vec(x, state.GRAVITY) * -1.0)
    return steady


@helper
def slice_transitions(knots: Floats) -> Floats:
    """For each slice, the error of its attitude, position and velocity against δx."""
    transitions = np.zeros((SLICES, 9, state.DIMENSION))
    for k in range(SLICES):
        accumulate(transitions[k], 1.0, transition(knots[KNOTS - 1], knots[2 * k + 1]))
        add_time_offset(transitions[k], knots[2 * k + 1])
    return transitions
