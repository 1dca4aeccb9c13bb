"""Small dense matrices for kernels, where numba's own would need SciPy and its BLAS threads."""

from __future__ import annotations

import math

import numpy as np

from fmcw_lio.core.maths.arrays import Floats, Floats32, f32
from fmcw_lio.core.maths.jit import helper, large_helper
from fmcw_lio.core.maths.vectors import Mat


@helper
def put_block(M: Floats, row: int, column: int, block: Mat) -> None:
    for i in range(3):
        for j in range(3):
            M[row + i, column + j] = block[i][j]


@large_helper
def accumulate(M: Floats, factor: float, A: Floats) -> None:
    """M += factor A, where A may be smaller than M."""
    for i in range(A.shape[0]):
        for j in range(A.shape[1]):
            M[i, j] += factor * A[i, j]


@large_helper
def identity(size: int) -> Floats:
    M = np.zeros((size, size))
    for i in range(size):
        M[i, i] = 1.0
    return M


@large_helper
def transposed(A: Floats) -> Floats:
    M = np.empty((A.shape[1], A.shape[0]))
    for i in range(A.shape[0]):
        for j in range(A.shape[1]):
            M[j, i] = A[i, j]
    return M


@large_helper
def multiply(A: Floats, B: Floats) -> Floats:
    """A B, skipping the zeros of A."""
    M = np.zeros((A.shape[0], B.shape[1]))
    for i in range(A.shape[0]):
        for k in range(A.shape[1]):
            a = A[i, k]
            if a != 0:
                for j in range(B.shape[1]):
                    M[i, j] += a * B[k, j]
    return M


@large_helper
def sandwich(A: Floats, S: Floats) -> Floats:
    """A S Aᵀ for a symmetric S."""
    return multiply(A, transposed(multiply(A, S)))


@helper
def weighted_dot(weights: Floats32, a: Floats32, b: Floats32) -> float:
    total = f32(0)
    for i in range(len(weights)):
        total += weights[i] * a[i] * b[i]
    return np.float64(total)


@helper
def gram(weights: Floats32, rows: Floats32) -> Floats:
    """The weighted products of the rows with each other: A W Aᵀ."""
    G = np.empty((len(rows), len(rows)))
    for a in range(len(rows)):
        for b in range(a + 1):
            G[a, b] = G[b, a] = weighted_dot(weights, rows[a], rows[b])
    return G


@large_helper
def inverse(S: Floats) -> Floats:
    """Of a positive definite matrix, by Gauss-Jordan elimination. Singular gives NaN."""
    M = S.copy()
    for k in range(len(M)):
        reciprocal = 1 / M[k, k]
        M[k, k] = 1.0
        for j in range(len(M)):
            M[k, j] *= reciprocal
        for i in range(len(M)):
            if i != k:
                factor = M[i, k]
                M[i, k] = 0.0
                for j in range(len(M)):
                    M[i, j] -= factor * M[k, j]
    return M


@helper
def solve(S: Floats, B: Floats) -> Floats:
    """S⁻¹ B for a positive definite S."""
    return multiply(inverse(S), B)


@large_helper
def eigen(S: Floats) -> tuple[Floats, Floats]:
    """A symmetric matrix made diagonal, and its eigenvectors as rows, by Jacobi's rotations."""
    n = len(S)
    A = S.copy()
    V = identity(n)
    for _ in range(12):
        converged = True
        for p in range(n):
            for q in range(p + 1, n):
                if A[p, q] ** 2 <= 1e-20 * abs(A[p, p] * A[q, q]):
                    continue
                converged = False
                ratio = (A[q, q] - A[p, p]) / (2 * A[p, q])
                t = math.copysign(1.0, ratio) / (abs(ratio) + math.sqrt(ratio * ratio + 1))
                c = 1 / math.sqrt(t * t + 1)
                s = t * c
                for k in range(n):
                    A[p, k], A[q, k] = c * A[p, k] - s * A[q, k], s * A[p, k] + c * A[q, k]
                    V[p, k], V[q, k] = c * V[p, k] - s * V[q, k], s * V[p, k] + c * V[q, k]
                for k in range(n):
                    A[k, p], A[k, q] = c * A[k, p] - s * A[k, q], s * A[k, p] + c * A[k, q]
        if converged:
            break
    return A, V
