"""One voxel of the plane map: the running moments of its points, and the plane fitted to them."""

from __future__ import annotations

import math

import numpy as np

from fmcw_lio.core.maths.arrays import Floats
from fmcw_lio.core.maths.jit import helper
from fmcw_lio.core.maths.records import aligned_zeros
from fmcw_lio.core.maths.vectors import (
    Mat,
    Vec,
    cofactors,
    dot,
    norm,
    smallest_eigenvector,
    trace,
    vec,
)

FEWEST, SETTLED, MOST = 8, 60, 1001  # points: for a plane, for a sure one, and for a final one
THINNEST, THICKEST = 0.005, 0.07  # m, as standard deviations
CORRELATION = 20.0  # a plane's own error does not average out over the points that match it

# Two cache lines, of which a match reads the first.
_NORMAL, _MEAN, _VARIANCE, _LEVERAGE, _COUNT, _OUTLIERS, _SCATTER, SIZE = 0, 3, 6, 7, 8, 9, 10, 16


def new_records(count: int) -> Floats:
    return aligned_zeros(count, SIZE, np.float64)


@helper
def forget(voxel: Floats) -> None:
    for j in range(SIZE):
        voxel[j] = 0.0


@helper
def plane(voxel: Floats) -> tuple[float, float, float, float]:
    n = vec(voxel, _NORMAL)
    return n[0], n[1], n[2], -dot(n, vec(voxel, _MEAN))


@helper
def distance_to(voxel: Floats, point: Vec) -> float:
    return dot(point - vec(voxel, _MEAN), vec(voxel, _NORMAL))


@helper
def variance_at(voxel: Floats, point: Vec) -> float:
    """Of a point's distance from the plane, which is less sure away from its centre. 0 if none."""
    arm = point - vec(voxel, _MEAN)
    return float(voxel[_VARIANCE] + voxel[_LEVERAGE] * dot(arm, arm))


@helper
def admits(voxel: Floats, point: Vec) -> bool:
    """A plane turns outliers away, until they are so many that the voxel starts again."""
    if voxel[_VARIANCE] == 0:
        if voxel[_COUNT] >= MOST:
            forget(voxel)
        return True
    distance = distance_to(voxel, point)
    if distance * distance < 16 * variance_at(voxel, point) + THICKEST**2:
        voxel[_OUTLIERS] = max(voxel[_OUTLIERS] - 0.25, 0.0)
        return True
    voxel[_OUTLIERS] += 1
    if voxel[_OUTLIERS] < 0.25 * voxel[_COUNT]:
        return False
    forget(voxel)
    return True


@helper
def accumulate(voxel: Floats, point: Vec) -> int:
    """Welford's update of the mean and the scatter. Returns the count."""
    if voxel[_COUNT] < MOST:
        voxel[_COUNT] += 1
        mean = vec(voxel, _MEAN)
        share = 1 / voxel[_COUNT]
        x, y, z = offset = point - mean
        voxel[_MEAN], voxel[_MEAN + 1], voxel[_MEAN + 2] = mean + offset * share
        products = (x * x, x * y, x * z, y * y, y * z, z * z)
        for j in range(6):
            voxel[_SCATTER + j] += (1 - share) * products[j]
    return int(voxel[_COUNT])


@helper
def is_due(count: int) -> bool:
    """For a refit: four times in each doubling, at 8, 10, 12, 14, 16, 20, 24 and so on."""
    return (count >= FEWEST) & ((count & -count) * 8 > count)


@helper
def refit(voxel: Floats, size: float, sensor: Vec) -> None:
    """Keep a plane only if the points are flat and well spread."""
    count = voxel[_COUNT]
    xx, xy, xz = vec(voxel, _SCATTER)
    yy, yz, zz = vec(voxel, _SCATTER + 3)
    C = Mat(Vec(xx, xy, xz), Vec(xy, yy, yz), Vec(xz, yz, zz)) * (1 / count)
    normal = smallest_eigenvector(C)
    thickness = dot(normal, C @ normal)
    # The other two eigenvalues follow from their sum and their product.
    total = trace(C) - thickness
    area = trace(cofactors(C)) - thickness * total
    width = (total - math.sqrt(max(total * total - 4 * area, 0.0))) / 2
    sight = vec(voxel, _MEAN) - sensor
    voxel[_VARIANCE] = voxel[_LEVERAGE] = 0.0
    if (
        thickness < THICKEST * THICKEST
        and width > max(9 * thickness, (0.08 * size) ** 2)
        and abs(dot(normal, sight)) > 0.01 * norm(sight)  # any one scan line is flat, seen edge-on
    ):
        thickness = thickness * count / (count - 3) + THINNEST * THINNEST
        voxel[_NORMAL], voxel[_NORMAL + 1], voxel[_NORMAL + 2] = normal
        voxel[_VARIANCE] = thickness * (1 + CORRELATION / count)
        voxel[_LEVERAGE] = thickness * CORRELATION / (count * width)
