"""3-vectors, 3x3 matrices and SO(3) for kernels. Tuples live in registers, so nothing allocates."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fmcw_lio.core.maths.jit import helper

Vec = tuple[float, float, float]
Mat = tuple[Vec, Vec, Vec]  # by rows

ZERO: Vec = (0.0, 0.0, 0.0)
IDENTITY: Mat = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


@helper
def vec(values: Any, at: int) -> Vec:
    """The three numbers of a flat array from index `at`."""
    return values[at], values[at + 1], values[at + 2]


@helper
def row_vec(table: Any, row: int, at: int) -> Vec:
    """The same from a table's row, without the reference counting that a view of it costs."""
    return table[row, at], table[row, at + 1], table[row, at + 2]


@helper
def mat(values: Any, at: int) -> Mat:
    """The nine numbers of a flat array from index `at`."""
    return vec(values, at), vec(values, at + 3), vec(values, at + 6)


@helper
def put_vec(values: Any, at: int, a: Vec) -> None:
    values[at], values[at + 1], values[at + 2] = a


@helper
def put_mat(values: Any, at: int, A: Mat) -> None:
    for row in range(3):
        put_vec(values, at + 3 * row, A[row])


@helper
def single(a: Any) -> Any:
    """The vector in float32, of which a register holds twice as many."""
    return np.float32(a[0]), np.float32(a[1]), np.float32(a[2])


@helper
def add(a: Vec, b: Vec) -> Vec:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@helper
def sub(a: Vec, b: Vec) -> Vec:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@helper
def scale(s: float, a: Vec) -> Vec:
    return s * a[0], s * a[1], s * a[2]


@helper
def along(a: Vec, s: float, b: Vec) -> Vec:
    """a + s b"""
    return a[0] + s * b[0], a[1] + s * b[1], a[2] + s * b[2]


@helper
def dot(a: Vec, b: Vec) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@helper
def norm(a: Vec) -> float:
    return math.sqrt(dot(a, a))


@helper
def cross(a: Vec, b: Vec) -> Vec:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@helper
def apply(A: Mat, a: Vec) -> Vec:
    """A a"""
    return dot(A[0], a), dot(A[1], a), dot(A[2], a)


@helper
def unapply(A: Mat, a: Vec) -> Vec:
    """Aᵀ a"""
    return along(along(scale(a[0], A[0]), a[1], A[1]), a[2], A[2])


@helper
def product(A: Mat, B: Mat) -> Mat:
    return unapply(B, A[0]), unapply(B, A[1]), unapply(B, A[2])


@helper
def transpose(A: Mat) -> Mat:
    return (A[0][0], A[1][0], A[2][0]), (A[0][1], A[1][1], A[2][1]), (A[0][2], A[1][2], A[2][2])


@helper
def cofactors(A: Mat) -> Mat:
    """det(A) A⁻ᵀ"""
    return cross(A[1], A[2]), cross(A[2], A[0]), cross(A[0], A[1])


@helper
def skew(a: Vec) -> Mat:
    return (0.0, -a[2], a[1]), (a[2], 0.0, -a[0]), (-a[1], a[0], 0.0)


@helper
def skew_series(phi: Vec, c0: float, c1: float, c2: float) -> Mat:
    """c0 I + c1 [φ] + c2 [φ]²"""
    x, y, z = phi
    diagonal = c0 - c2 * dot(phi, phi)
    return (
        (diagonal + c2 * x * x, c2 * x * y - c1 * z, c2 * x * z + c1 * y),
        (c2 * x * y + c1 * z, diagonal + c2 * y * y, c2 * y * z - c1 * x),
        (c2 * x * z - c1 * y, c2 * y * z + c1 * x, diagonal + c2 * z * z),
    )


@helper
def rotation_terms(phi: Vec) -> tuple[float, float, float, float]:
    """The sums Σ (-θ²)ⁿ / (2n + k)! for k = 1 to 4, from which Exp and its integrals are made."""
    t2 = dot(phi, phi)
    if t2 < 1e-2:
        c3 = (1 - t2 / 20 * (1 - t2 / 42 * (1 - t2 / 72))) / 6
        c4 = (1 - t2 / 30 * (1 - t2 / 56 * (1 - t2 / 90))) / 24
        return 1 - t2 * c3, 0.5 - t2 * c4, c3, c4
    t = math.sqrt(t2)
    c1, c2 = math.sin(t) / t, (1 - math.cos(t)) / t2
    return c1, c2, (1 - c1) / t2, (0.5 - c2) / t2


@helper
def exp(phi: Vec) -> Mat:
    """The rotation by the vector φ."""
    c1, c2, _, _ = rotation_terms(phi)
    return skew_series(phi, 1.0, c1, c2)


@helper
def right_jacobian(phi: Vec) -> Mat:
    """J with Exp(φ + δ) ≈ Exp(φ) Exp(J δ)."""
    _, c2, c3, _ = rotation_terms(phi)
    return skew_series(phi, 1.0, -c2, c3)


@helper
def log(R: Mat) -> Vec:
    """The rotation vector of R, for angles short of a half turn."""
    axis = (R[2][1] - R[1][2], R[0][2] - R[2][0], R[1][0] - R[0][1])
    size = norm(axis)
    angle = math.atan2(size, R[0][0] + R[1][1] + R[2][2] - 1)
    return scale(angle / size if size > 1e-12 else 0.5, axis)
