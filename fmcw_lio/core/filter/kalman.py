"""The update of the on-manifold error-state Kalman filter, which every observation shares."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fmcw_lio.core.filter import state
from fmcw_lio.core.filter.state import DIMENSION, Belief, boxminus, boxplus
from fmcw_lio.core.maths.arrays import Floats
from fmcw_lio.core.maths.jit import brief_kernel, helper
from fmcw_lio.core.maths.matrices import accumulate, inverse, multiply, sandwich, solve, transposed
from fmcw_lio.core.maths.so3 import right_jacobian
from fmcw_lio.core.maths.vectors import Vec, row, vec


class Observation(NamedTuple):
    """A few measurements, whose residual is H δx plus noise of covariance R."""

    H: Floats
    residual: Floats
    R: Floats


def update(prior: Belief, observation: Observation) -> tuple[Belief, Floats]:
    """Eq. (13), which is the first iteration of Eq. (15). Returns H δx as well."""
    return iterate(prior, observation, prior.x)


@brief_kernel
def iterate(prior: Belief, observation: Observation, x: Floats) -> tuple[Belief, Floats]:
    """Eqs. (15) and (16), for an observation that was linearised at x. Returns H δx as well.

    The gain has its usual form, which equals that of Eq. (15) and needs no inverse of P.
    """
    H, residual, R = observation
    offset = boxminus(x, prior.x)
    P = prior.P.copy()
    _project(P, offset)  # J P Jᵀ
    HP = multiply(H, P)
    S = multiply(H, transposed(HP))
    accumulate(S, 1.0, R)
    K = transposed(solve(S, HP))

    dx = np.zeros(DIMENSION)
    innovation = multiply(H, offset.reshape(-1, 1))
    accumulate(innovation, 1.0, residual.reshape(-1, 1))
    correction = multiply(K, innovation)
    reduction = multiply(K, HP)
    for i in range(state.MAP_SHIFT):  # the rest are Schmidt's consider states, with no gain
        dx[i] = correction[i, 0] - offset[i]
        for j in range(i, DIMENSION):
            P[i, j] = P[j, i] = P[i, j] - reduction[i, j]
    _project(P, dx)  # L P Lᵀ
    return Belief(boxplus(x, dx), P), multiply(H, dx.reshape(-1, 1)).ravel()


@helper
def _project(P: Floats, dx: Floats) -> None:
    """Carry P from the tangent space at some x to that at x ⊞ dx."""
    for at in (state.ATTITUDE, state.EXTRINSIC):
        L = right_jacobian(vec(dx, at))
        for k in range(DIMENSION):
            P[at, k], P[at + 1, k], P[at + 2, k] = L @ Vec(P[at, k], P[at + 1, k], P[at + 2, k])
        for k in range(DIMENSION):
            P[k, at], P[k, at + 1], P[k, at + 2] = L @ row(P, k, at)


@brief_kernel
def nis(P: Floats, observation: Observation) -> float:
    """The normalised innovation squared, whose mean is the number of measurements."""
    S = sandwich(observation.H, P)
    accumulate(S, 1.0, observation.R)
    return float(sandwich(observation.residual.reshape(1, -1), inverse(S))[0, 0])


def inflated(belief: Belief, at: int, variance: float) -> Belief:
    """With one 3-vector of the state less certain."""
    P = belief.P.copy()
    P[at : at + 3, at : at + 3] += variance * np.eye(3)
    return Belief(belief.x, P)
