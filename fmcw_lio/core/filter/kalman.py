"""The on-manifold error-state filter's update, which every observation shares."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fmcw_lio.core.filter.state import DIMENSION, ROTATIONS, boxminus, boxplus
from fmcw_lio.core.maths.arrays import Floats
from fmcw_lio.core.maths.jit import helper, kernel
from fmcw_lio.core.maths.matrices import add_scaled, multiply, solve, transposed
from fmcw_lio.core.maths.spatial import apply, right_jacobian, vec


class Observation(NamedTuple):
    """A few readings, whose residual is H δx plus noise of covariance R."""

    H: Floats
    residual: Floats
    R: Floats

    @classmethod
    def empty(cls, size: int) -> Observation:
        return cls(np.zeros((size, DIMENSION)), np.zeros(size), np.zeros((size, size)))


class Filter:
    """The state and its covariance."""

    def __init__(self, x: Floats, P: Floats) -> None:
        self.x, self.P = x.copy(), P.copy()

    def surprise(self, observation: Observation) -> float:
        """The squared Mahalanobis length of the residual."""
        return _surprise(self.P, *observation)

    def update(self, observation: Observation, prior: Filter | None = None) -> Floats:
        """Returns the change in the predicted readings. An iteration names the `prior`."""
        prior = prior or self
        return _update(self.x, self.P, prior.x, prior.P, *observation)

    def widen(self, at: int, variance: float) -> None:
        """Admit that one 3-vector of the state is less certain than was thought."""
        self.P[at : at + 3, at : at + 3] += variance * np.eye(3)


class NoiseScale:
    """A factor on an observation's noise that grows while its residuals are larger than it says.

    A real sensor has errors that no model here knows, and this keeps them out of the calibration.
    """

    def __init__(self) -> None:
        self.variance = 1.0

    def adapt(self, surprise: float, readings: int) -> None:
        excess = min(surprise / readings, 6.0) - 1
        self.variance = min(max(self.variance * (1 + 0.1 * excess), 1.0), 1e4)


@helper
def carry(P: Floats, dx: Floats) -> None:
    """P ← L P Lᵀ, where the paper's L leads from the tangent space at x to that at x ⊞ dx."""
    for at, _ in ROTATIONS:
        L = right_jacobian(vec(dx, at))
        for k in range(DIMENSION):
            P[at, k], P[at + 1, k], P[at + 2, k] = apply(L, (P[at, k], P[at + 1, k], P[at + 2, k]))
        for k in range(DIMENSION):
            P[k, at], P[k, at + 1], P[k, at + 2] = apply(L, (P[k, at], P[k, at + 1], P[k, at + 2]))


@kernel
def _surprise(P: Floats, H: Floats, residual: Floats, R: Floats) -> float:
    S, column = multiply(H, transposed(multiply(H, P))), residual.reshape(-1, 1)
    add_scaled(S, 1.0, R)
    return float(multiply(transposed(column), solve(S, column))[0, 0])


@kernel
def _update(
    x: Floats,
    P: Floats,
    x_prior: Floats,
    P_prior: Floats,
    H: Floats,
    residual: Floats,
    R: Floats,
) -> Floats:
    travelled, prior = boxminus(x, x_prior), P_prior.copy()
    carry(prior, travelled)
    HP = multiply(H, prior)
    S = multiply(H, transposed(HP))
    add_scaled(S, 1.0, R)
    gain = solve(S, HP)  # Kᵀ
    reduction = multiply(transposed(gain), HP)

    dx, change = np.zeros(DIMENSION), np.zeros(len(H))
    for k in range(len(H)):
        innovation = residual[k]
        for i in range(DIMENSION):
            innovation += H[k, i] * travelled[i]
        for i in range(DIMENSION):
            dx[i] += gain[k, i] * innovation
    for i in range(DIMENSION):
        dx[i] -= travelled[i]
        for j in range(i + 1):
            P[i, j] = P[j, i] = prior[i, j] - reduction[i, j]
        for k in range(len(H)):
            change[k] += H[k, i] * dx[i]
    boxplus(x, dx)
    carry(P, dx)
    return change
