"""The update that every observation shares: iterated, in information form, on the manifold."""

from __future__ import annotations

import numpy as np

from fmcw_lio.core.arrays import Floats
from fmcw_lio.core.jit import helper, kernel
from fmcw_lio.core.matrices import (
    add_block,
    add_scaled,
    identity,
    multiply,
    sandwich,
    solve,
    transposed,
)
from fmcw_lio.core.spatial import IDENTITY, right_jacobian, vec
from fmcw_lio.core.state import DIMENSION, ROTATIONS, boxminus, boxplus


@helper
def tangent_map(dx: Floats) -> Floats:
    """The paper's L and J: carries errors from the tangent space at x to that at x ⊞ dx."""
    L = identity(DIMENSION)
    for error, _ in ROTATIONS:
        add_block(L, error, error, -1.0, IDENTITY)
        add_block(L, error, error, 1.0, right_jacobian(vec(dx, error)))
    return L


@kernel
def correct(
    x: Floats, P: Floats, x_prior: Floats, P_prior: Floats, information: Floats, gradient: Floats
) -> Floats:
    """Step x and P towards the posterior, and return the step.

    `information` is Hᵀ R⁻¹ H and the column `gradient` is Hᵀ R⁻¹ r, both taken at x. The posterior
    is written (I + P Hᵀ R⁻¹ H)⁻¹ P, so that a state may be held fixed by a variance of zero.
    """
    travelled = boxminus(x, x_prior)
    prior = sandwich(tangent_map(travelled), P_prior)
    pull = multiply(prior, gradient)
    system, sides = identity(DIMENSION), np.zeros((DIMENSION, DIMENSION + 1))
    add_scaled(system, 1.0, transposed(multiply(information, prior)))
    add_scaled(sides, 1.0, prior)
    for i in range(DIMENSION):
        sides[i, DIMENSION] = pull[i, 0] - travelled[i]
    solution = solve(system, sides)
    dx = np.empty(DIMENSION)
    for i in range(DIMENSION):
        dx[i] = solution[i, DIMENSION]
        for j in range(DIMENSION):
            prior[i, j] = 0.5 * (solution[i, j] + solution[j, i])
            P[i, j] = 0.0
    boxplus(x, dx)
    add_scaled(P, 1.0, sandwich(tangent_map(dx), prior))
    return dx


@kernel
def observe(x: Floats, P: Floats, H: Floats, residual: Floats, R: Floats) -> None:
    """Update with a few readings, whose column of residuals is H δx plus noise of covariance R."""
    weighted = transposed(solve(R, H))
    correct(x, P, x, P, multiply(weighted, H), multiply(weighted, residual))


@kernel
def surprise(P: Floats, H: Floats, residual: Floats, R: Floats) -> float:
    """The squared Mahalanobis length of a column of residuals."""
    S = sandwich(H, P)
    add_scaled(S, 1.0, R)
    return float(multiply(transposed(residual), solve(S, residual))[0, 0])
