"""One step of strapdown integration, by any of five schemes.

A step of h seconds runs between the bias-free readings (ω0, f0) and (ω1, f1). A scheme returns the
rotation vector and the increments of velocity and position in the body's axes at the step's start.
"""

from __future__ import annotations

import numpy as np

from fmcw_lio.core.maths.jit import helper
from fmcw_lio.core.maths.spatial import (
    ZERO,
    Vec,
    add,
    along,
    apply,
    cross,
    exp,
    rotation_terms,
    scale,
    skew_series,
    sub,
)

Increments = tuple[Vec, Vec, Vec]

INTEGRATORS = ("rk2", "rk3", "rk4", "mechanization", "aci2")
_MECHANIZATION, _ACI2 = 3, 4

# Heun's, Kutta's and the classic tableau. Row k has the weights that the stages so far have in the
# next one; the last row has their weights in the result.
_TABLEAUX = np.array(
    [
        [[1, 0, 0, 0], [1 / 2, 1 / 2, 0, 0], [0, 0, 0, 0], [0, 0, 0, 0]],
        [[1 / 2, 0, 0, 0], [-1, 2, 0, 0], [1 / 6, 2 / 3, 1 / 6, 0], [0, 0, 0, 0]],
        [[1 / 2, 0, 0, 0], [0, 1 / 2, 0, 0], [0, 0, 1, 0], [1 / 6, 1 / 3, 1 / 3, 1 / 6]],
    ]
)


@helper
def increments(integrator: int, w0: Vec, f0: Vec, w1: Vec, f1: Vec, h: float) -> Increments:
    """The step by `INTEGRATORS[integrator]`."""
    if integrator == _MECHANIZATION:
        return _mechanization(w0, f0, w1, f1, h)
    if integrator == _ACI2:
        return _aci2(w0, f0, w1, f1, h)
    return _runge_kutta(integrator, w0, f0, w1, f1, h)


@helper
def _mechanization(w0: Vec, f0: Vec, w1: Vec, f1: Vec, h: float) -> Increments:
    """Mean increments, with the coning and sculling terms of linearly varying readings."""
    angle, speed = scale(h / 2, add(w0, w1)), scale(h / 2, add(f0, f1))
    sculling = add(cross(w0, f1), cross(f0, w1))
    dv = along(along(speed, 0.5, cross(angle, speed)), h * h / 12, sculling)
    return along(angle, h * h / 12, cross(w0, w1)), dv, scale(h / 2, dv)


@helper
def _aci2(w0: Vec, f0: Vec, w1: Vec, f1: Vec, h: float) -> Increments:
    """The mean readings held over the step, and integrated in closed form."""
    phi, speed = scale(h / 2, add(w0, w1)), scale(h / 2, add(f0, f1))
    _, c2, c3, c4 = rotation_terms(phi)
    once, twice = skew_series(phi, 1.0, c2, c3), skew_series(phi, 0.5, c3, c4)
    return phi, apply(once, speed), scale(h, apply(twice, speed))


@helper
def _runge_kutta(tableau: int, w0: Vec, f0: Vec, w1: Vec, f1: Vec, h: float) -> Increments:
    """Munthe-Kaas form: the stages work on the rotation vector, where sums are allowed."""
    phi, dv, dp, node = ZERO, ZERO, ZERO, 0.0
    none = (ZERO, ZERO, ZERO)
    slopes = (none, none, none, none)  # newest first
    for stage in range(tableau + 2):
        w, f = along(w0, node, sub(w1, w0)), along(f0, node, sub(f1, f0))
        twist = cross(phi, w)
        turning = along(along(w, 0.5, twist), 1 / 12, cross(phi, twist))
        slopes = ((turning, apply(exp(phi), f), dv), slopes[0], slopes[1], slopes[2])
        phi, dv, dp, node = ZERO, ZERO, ZERO, 0.0
        for k in range(stage + 1):
            weight, slope = _TABLEAUX[tableau, stage, k], slopes[stage - k]
            phi = along(phi, h * weight, slope[0])
            dv = along(dv, h * weight, slope[1])
            dp = along(dp, h * weight, slope[2])
            node += weight
    return phi, dv, dp
