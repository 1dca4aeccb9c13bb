"""Small dense matrices for kernels, where numba's own would need SciPy and its BLAS threads."""

from __future__ import annotations

import math

import numpy as np

from fmcw_lio.core.maths.arrays import Floats, Floats32, f32
from fmcw_lio.core.maths.jit import helper
from fmcw_lio.core.maths.spatial import Mat


@helper
def add_block(M: Floats, row: int, column: int, factor: float, block: Mat) -> None:
    for i in range(3):
        for j in range(3):
            M[row + i, column + j] += factor * block[i][j]


@helper
def add_scaled(M: Floats, factor: float, A: Floats) -> None:
    """M += factor A, where A may be smaller than M."""
    for i in range(A.shape[0]):
        for j in range(A.shape[1]):
            M[i, j] += factor * A[i, j]


@helper
def identity(size: int) -> Floats:
    M = np.zeros((size, size))
    for i in range(size):
        M[i, i] = 1.0
    return M


@helper
def transposed(A: Floats) -> Floats:
    M = np.empty((A.shape[1], A.shape[0]))
    for i in range(A.shape[0]):
        for j in range(A.shape[1]):
            M[j, i] = A[i, j]
    return M


@helper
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


@helper
def sandwich(A: Floats, S: Floats) -> Floats:
    """A S Aᵀ for a symmetric S."""
    return multiply(A, transposed(multiply(A, S)))


@helper
def weighted_dot(table: Floats32, first: int, stop: int, weights: int, a: int, b: int) -> float:
    """The sum of the products of three rows, over a range of columns."""
    total = f32(0)
    for i in range(np.uint64(first), np.uint64(stop)):
        total += table[weights, i] * table[a, i] * table[b, i]
    return np.float64(total)


@helper
def solve(A: Floats, B: Floats) -> Floats:
    """A⁻¹ B by Gauss-Jordan elimination with pivoting. A singular A gives NaN or infinity."""
    n, width = B.shape
    M = np.empty((n, n + width))
    for i in range(n):
        for j in range(n + width):
            M[i, j] = A[i, j] if j < n else B[i, j - n]
    lead = np.empty(n + width)
    for k in range(n):
        pivot = k
        for i in range(k + 1, n):
            if abs(M[i, k]) > abs(M[pivot, k]):
                pivot = i
        inverse = 1 / M[pivot, k]
        for j in range(n + width):
            lead[j] = M[pivot, j] * inverse
            M[pivot, j] = M[k, j]
            M[k, j] = lead[j]
        for i in range(n):
            factor = M[i, k]
            if i != k and factor != 0:
                for j in range(n + width):
                    M[i, j] -= factor * lead[j]
    X = np.empty((n, width))
    for i in range(n):
        for j in range(width):
            X[i, j] = M[i, n + j]
    return X


@helper
def eigen(S: Floats) -> tuple[Floats, Floats]:
    """Eigenvalues of a symmetric matrix, and its eigenvectors as rows, by Jacobi's rotations."""
    n = len(S)
    A, V = transposed(S), identity(n)
    for _ in range(12):
        settled = True
        for p in range(n):
            for q in range(p + 1, n):
                if A[p, q] ** 2 <= 1e-20 * abs(A[p, p] * A[q, q]):
                    continue
                settled = False
                ratio = (A[q, q] - A[p, p]) / (2 * A[p, q])
                t = math.copysign(1.0, ratio) / (abs(ratio) + math.sqrt(ratio * ratio + 1))
                c = 1 / math.sqrt(t * t + 1)
                s = t * c
                for k in range(n):
                    A[p, k], A[q, k] = c * A[p, k] - s * A[q, k], s * A[p, k] + c * A[q, k]
                    V[p, k], V[q, k] = c * V[p, k] - s * V[q, k], s * V[p, k] + c * V[q, k]
                for k in range(n):
                    A[k, p], A[k, q] = c * A[k, p] - s * A[k, q], s * A[k, p] + c * A[k, q]
        if settled:
            break
    values = np.empty(n)
    for i in range(n):
        values[i] = A[i, i]
    return values, V
