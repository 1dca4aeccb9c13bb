"""The default local map: planes cached in a voxel hash, at several scales.

A voxel keeps the running moments of its points and a plane that is refitted as they grow, so a
match is a look-up and no search. A point takes the largest voxel that is flat, which suits the
matching to the scene: a road gets metres, a doorway gets decimetres.
"""

from __future__ import annotations

import math

import numpy as np

from fmcw_lio.core.arrays import Floats, Ints, Ints32
from fmcw_lio.core.jit import helper, kernel
from fmcw_lio.core.maps.voxel_table import MARKS, USED, claim, find, new_table
from fmcw_lio.core.spatial import (
    Mat,
    Vec,
    along,
    apply,
    cofactors,
    dot,
    exp,
    norm,
    row_vec,
    scale,
    sub,
)

SIZES = (3.5, 1.5, 0.7)  # m, largest first
REACH = (1e9, 1e9, 80.0)  # m; farther points are too sparse to fill a voxel of that size
FEWEST, MOST = 8, 1000  # points: for a plane, and after which a voxel stays as it is
FEWEST_PARTS = 6
THICKEST = 0.05  # m, as a standard deviation
THINNEST = 0.005
DOUBT = 10.0  # a plane's own error does not average out over the points that match it
FLAT = 0.025
# The grid is askew, because a floor or wall that lay along a voxel face would be cut in two.
_ASKEW = exp((0.41, -0.29, 0.53))

# A voxel's record. Its first cache line is all that a match reads.
_NORMAL, _CENTRE, _VARIANCE, _LEVERAGE = 0, 3, 6, 7
_COUNT, _FITTED, _STRAYS, _MEAN, _SCATTER, _RECORD = 8, 9, 10, 11, 14, 20


class PlaneMap:
    def __init__(self, capacity: int) -> None:
        self._heads, self._slots, self._counters = new_table(capacity)
        self._voxels = np.zeros((capacity, _RECORD))

    def insert(self, points: Floats, origin: Floats) -> None:
        _insert(self._heads, self._slots, self._counters, self._voxels, points, origin)

    def match(self, points: Floats, planes: Floats) -> None:
        _match(self._heads, self._slots, self._voxels, points, planes)

    def clear(self) -> None:
        self._heads.fill(-1)
        self._counters.fill(0)


@helper
def _key(askew: Vec, level: int) -> int:
    """20 bits for each axis. They wrap after 500 km, by when the old voxels are long gone."""
    x, y, z = scale(1 / SIZES[level], askew)
    mask = (1 << 20) - 1
    return (
        level << 60
        | (math.floor(x) & mask) << 40
        | (math.floor(y) & mask) << 20
        | math.floor(z) & mask
    )


@helper
def _part(askew: Vec, level: int) -> int:
    """One bit for each of a voxel's 4 x 4 x 4 parts."""
    x, y, z = scale(4 / SIZES[level], askew)
    return 1 << ((math.floor(x) & 3) << 4 | (math.floor(y) & 3) << 2 | math.floor(z) & 3)


@helper
def _is_covered(parts: int) -> bool:
    """At rest the same rays come again and again, and any three of their spots lie on a plane."""
    for _ in range(FEWEST_PARTS - 1):
        parts &= parts - 1
    return parts != 0


@kernel
def _match(heads: Ints32, slots: Ints, voxels: Floats, points: Floats, planes: Floats) -> None:
    for i in range(len(points)):
        point = row_vec(points, i, 0)
        askew, best, least = apply(_ASKEW, point), -1, math.inf
        for level in range(len(SIZES)):
            k = find(heads, slots, _key(askew, level))
            if k < 0:
                break
            if voxels[k, _VARIANCE] > 0:
                arm = sub(point, row_vec(voxels, k, _CENTRE))
                variance = voxels[k, _VARIANCE] + voxels[k, _LEVERAGE] * dot(arm, arm)
                if variance < least:
                    best, least = k, variance
                if least < FLAT * FLAT:
                    break
        planes[i, 4] = 0.0
        if best >= 0:
            normal = row_vec(voxels, best, _NORMAL)
            planes[i, 0], planes[i, 1], planes[i, 2] = normal
            planes[i, 3], planes[i, 4] = -dot(normal, row_vec(voxels, best, _CENTRE)), least


@kernel
def _insert(
    heads: Ints32, slots: Ints, counters: Ints, voxels: Floats, points: Floats, origin: Floats
) -> None:
    eye = (origin[0], origin[1], origin[2])
    for i in range(len(points)):
        point = row_vec(points, i, 0)
        askew, distance = apply(_ASKEW, point), norm(sub(point, eye))
        for level in range(len(SIZES)):
            if not distance < REACH[level]:
                break
            key = _key(askew, level)
            k = find(heads, slots, key)
            if k < 0:
                k = claim(heads, slots, counters, key)
                _forget(slots, voxels, k)
            slots[k, USED] = 1
            if _admits(slots, voxels, k, point):
                _accumulate(voxels, k, point)
                slots[k, MARKS] |= _part(askew, level)
                due = voxels[k, _COUNT] >= max(FEWEST, 1.2 * voxels[k, _FITTED])
                if due and _is_covered(slots[k, MARKS]):
                    _refit(voxels, k, SIZES[level], eye)


@helper
def _forget(slots: Ints, voxels: Floats, k: int) -> None:
    slots[k, MARKS] = 0
    for j in range(_RECORD):
        voxels[k, j] = 0.0


@helper
def _admits(slots: Ints, voxels: Floats, k: int, point: Vec) -> bool:
    """A settled plane turns strays away, until they are so many that the voxel starts again."""
    if voxels[k, _VARIANCE] == 0:
        if voxels[k, _COUNT] >= MOST:
            _forget(slots, voxels, k)
        return True
    arm = sub(point, row_vec(voxels, k, _CENTRE))
    variance = voxels[k, _VARIANCE] + voxels[k, _LEVERAGE] * dot(arm, arm)
    if dot(arm, row_vec(voxels, k, _NORMAL)) ** 2 < 16 * variance + 0.05**2:
        voxels[k, _STRAYS] = max(voxels[k, _STRAYS] - 0.25, 0.0)
        return bool(voxels[k, _COUNT] < MOST)
    voxels[k, _STRAYS] += 1
    if voxels[k, _STRAYS] < 0.25 * voxels[k, _COUNT]:
        return False
    _forget(slots, voxels, k)
    return True


@helper
def _accumulate(voxels: Floats, k: int, point: Vec) -> None:
    """Welford's update of the mean and the scatter."""
    count = voxels[k, _COUNT] = voxels[k, _COUNT] + 1
    mean = row_vec(voxels, k, _MEAN)
    x, y, z = offset = sub(point, mean)
    share = 1 / count
    voxels[k, _MEAN], voxels[k, _MEAN + 1], voxels[k, _MEAN + 2] = along(mean, share, offset)
    products = (x * x, x * y, x * z, y * y, y * z, z * z)
    for j in range(6):
        voxels[k, _SCATTER + j] += (1 - share) * products[j]


@helper
def _thinnest_axis(C: Mat) -> Vec:
    """The eigenvector of the smallest eigenvalue, by inverse iteration."""
    A = cofactors(C)
    axis = A[0] if A[0][0] >= max(A[1][1], A[2][2]) else A[1] if A[1][1] >= A[2][2] else A[2]
    axis = apply(A, apply(A, apply(A, axis)))
    return scale(1 / norm(axis), axis)


@helper
def _refit(voxels: Floats, k: int, size: float, eye: Vec) -> None:
    count = voxels[k, _FITTED] = voxels[k, _COUNT]
    xx, xy, xz = scale(1 / count, row_vec(voxels, k, _SCATTER))
    yy, yz, zz = scale(1 / count, row_vec(voxels, k, _SCATTER + 3))
    C = ((xx, xy, xz), (xy, yy, yz), (xz, yz, zz))
    normal, centre = _thinnest_axis(C), row_vec(voxels, k, _MEAN)
    thickness = dot(normal, apply(C, normal))
    # The other two eigenvalues follow from their sum and their product.
    total = xx + yy + zz - thickness
    area = xx * yy + yy * zz + xx * zz - xy * xy - yz * yz - xz * xz - thickness * total
    width = (total - math.sqrt(max(total * total - 4 * area, 0.0))) / 2
    sight = sub(centre, eye)  # one scan line lies in a plane through the sensor, whatever it hits
    voxels[k, _VARIANCE] = 0.0
    if (
        thickness < THICKEST * THICKEST
        and width > max(9 * thickness, (0.08 * size) ** 2)
        and abs(dot(normal, sight)) > 0.01 * norm(sight)
    ):
        thickness = thickness * count / (count - 3) + THINNEST * THINNEST
        voxels[k, _NORMAL], voxels[k, _NORMAL + 1], voxels[k, _NORMAL + 2] = normal
        voxels[k, _CENTRE], voxels[k, _CENTRE + 1], voxels[k, _CENTRE + 2] = centre
        voxels[k, _VARIANCE] = thickness * (1 + DOUBT / count)
        voxels[k, _LEVERAGE] = thickness * DOUBT / (count * width)
