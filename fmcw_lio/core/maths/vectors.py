"""3-vectors and 3x3 matrices for kernels, with NumPy's operators.

They are tuples, which live in registers, so a formula in a loop allocates nothing.
"""

from __future__ import annotations

import math
import operator
from typing import Any, NamedTuple, overload

import numpy as np

from fmcw_lio.core.maths.jit import helper
from fmcw_lio.core.maths.operators import operation, property_of


class Vec(NamedTuple):
    x: float
    y: float
    z: float

    def __add__(self, other: Vec) -> Vec:  # type: ignore[override]
        return Vec(self.x + other.x, self.y + other.y, self.z + other.z)

    def __sub__(self, other: Vec) -> Vec:
        return Vec(self.x - other.x, self.y - other.y, self.z - other.z)

    def __mul__(self, factor: float) -> Vec:  # type: ignore[override]
        return Vec(self.x * factor, self.y * factor, self.z * factor)


class Mat(NamedTuple):
    """By rows."""

    x: Vec
    y: Vec
    z: Vec

    def __add__(self, other: Mat) -> Mat:  # type: ignore[override]
        return Mat(self.x + other.x, self.y + other.y, self.z + other.z)

    def __mul__(self, factor: float) -> Mat:  # type: ignore[override]
        return Mat(self.x * factor, self.y * factor, self.z * factor)

    @overload
    def __matmul__(self, other: Vec) -> Vec: ...

    @overload
    def __matmul__(self, other: Mat) -> Mat: ...

    def __matmul__(self, other: Any) -> Any:
        return _times_matrix(self, other) if isinstance(other, Mat) else _times_vector(self, other)

    @property
    def T(self) -> Mat:
        return _transpose(self)


def _times_vector(A: Mat, a: Vec) -> Vec:
    return Vec(dot(A.x, a), dot(A.y, a), dot(A.z, a))


def _times_matrix(A: Mat, B: Mat) -> Mat:
    return Mat(B.T @ A.x, B.T @ A.y, B.T @ A.z)


def _transpose(A: Mat) -> Mat:
    return Mat(Vec(A.x.x, A.y.x, A.z.x), Vec(A.x.y, A.y.y, A.z.y), Vec(A.x.z, A.y.z, A.z.z))


operation(operator.add, (Vec, Vec, Vec.__add__), (Mat, Mat, Mat.__add__))
operation(operator.iadd, (Vec, Vec, Vec.__add__), (Mat, Mat, Mat.__add__))
operation(operator.sub, (Vec, Vec, Vec.__sub__))
operation(operator.mul, (Vec, None, Vec.__mul__), (Mat, None, Mat.__mul__))
operation(operator.matmul, (Mat, Vec, _times_vector), (Mat, Mat, _times_matrix))
property_of(Mat, "T", _transpose)

ZERO = Vec(0.0, 0.0, 0.0)
IDENTITY = Mat(Vec(1.0, 0.0, 0.0), Vec(0.0, 1.0, 0.0), Vec(0.0, 0.0, 1.0))


@helper
def vec(values: Any, at: int) -> Vec:
    """The three numbers of a flat array from index `at`."""
    return Vec(values[at], values[at + 1], values[at + 2])


@helper
def row(table: Any, i: int, at: int) -> Vec:
    """The same from row i of a table, without the reference counting that a view costs."""
    return Vec(table[i, at], table[i, at + 1], table[i, at + 2])


@helper
def column(table: Any, i: int) -> Vec:
    """The first three numbers of column i."""
    return Vec(table[0, i], table[1, i], table[2, i])


@helper
def mat(values: Any, at: int) -> Mat:
    """The nine numbers of a flat array from index `at`."""
    return Mat(vec(values, at), vec(values, at + 3), vec(values, at + 6))


@helper
def block(table: Any, i: int, at: int) -> Mat:
    """The 3x3 block of a table whose corner is at row i and column `at`."""
    return Mat(row(table, i, at), row(table, i + 1, at), row(table, i + 2, at))


@helper
def put_vec(values: Any, at: int, a: Vec) -> None:
    values[at], values[at + 1], values[at + 2] = a


@helper
def put_mat(values: Any, at: int, A: Mat) -> None:
    for i in range(3):
        put_vec(values, at + 3 * i, A[i])


@helper
def single(a: Any) -> Any:
    """The vector in float32, of which a register holds twice as many."""
    return Vec(np.float32(a[0]), np.float32(a[1]), np.float32(a[2]))  # type: ignore[arg-type]


@helper
def single_matrix(A: Mat) -> Mat:
    return Mat(single(A.x), single(A.y), single(A.z))


@helper
def dot(a: Vec, b: Vec) -> float:
    return a.x * b.x + a.y * b.y + a.z * b.z


@helper
def norm(a: Vec) -> float:
    return math.sqrt(dot(a, a))


@helper
def cross(a: Vec, b: Vec) -> Vec:
    return Vec(a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x)


@helper
def outer(a: Vec, b: Vec) -> Mat:
    return Mat(b * a.x, b * a.y, b * a.z)


@helper
def skew(a: Vec) -> Mat:
    """[a]×"""
    return Mat(Vec(0.0, -a.z, a.y), Vec(a.z, 0.0, -a.x), Vec(-a.y, a.x, 0.0))


@helper
def trace(A: Mat) -> float:
    return A.x.x + A.y.y + A.z.z


@helper
def cofactors(A: Mat) -> Mat:
    """det(A) A⁻ᵀ"""
    return Mat(cross(A.y, A.z), cross(A.z, A.x), cross(A.x, A.y))


@helper
def smallest_eigenvector(C: Mat) -> Vec:
    """Of a covariance, by inverse iteration. It is NaN if the points lie on a line."""
    A = cofactors(C)
    axis = A.x if A.x.x >= max(A.y.y, A.z.z) else A.y if A.y.y >= A.z.z else A.z
    for _ in range(4):
        axis = A @ axis
    return axis * (1 / norm(axis))
