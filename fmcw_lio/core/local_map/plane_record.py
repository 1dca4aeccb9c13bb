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
    row,
    smallest_eigenvector,
    trace,
)

FEWEST, SETTLED, MOST = 8, 60, 1001  # points: for a plane, for a sure one, and for a final one
THINNEST, THICKEST = 0.005, 0.07  # m, as standard deviations
CORRELATION = 20.0  # a plane's own error does not average out over the points that match it

# Two cache lines, of which a match reads the first.
_NORMAL, _MEAN, _VARIANCE, _LEVERAGE, _COUNT, _OUTLIERS, _SCATTER, SIZE = 0, 3, 6, 7, 8, 9, 10, 16


def new_records(count: int) -> Floats:
    return aligned_zeros(count, SIZE, np.float64)


@helper
def forget(voxels: Floats, k: int) -> None:
    for j in range(SIZE):
        voxels[k, j] = 0.0


@helper
def plane(voxels: Floats, k: int) -> tuple[float, float, float, float]:
    n = row(voxels, k, _NORMAL)
    return n[0], n[1], n[2], -dot(n, row(voxels, k, _MEAN))


@helper
def distance_to(voxels: Floats, k: int, point: Vec) -> float:
    return dot(point - row(voxels, k, _MEAN), row(voxels, k, _NORMAL))


@helper
def variance_at(voxels: Floats, k: int, point: Vec) -> float:
    """Of a point's distance from the plane, which is less sure away from its centre. 0 if none."""
    arm = point - row(voxels, k, _MEAN)
    return float(voxels[k, _VARIANCE] + voxels[k, _LEVERAGE] * dot(arm, arm))


@helper
def admits(voxels: Floats, k: int, point: Vec) -> bool:
    """A plane turns outliers away, until they are so many that the voxel starts again."""
    if voxels[k, _VARIANCE] == 0:
        if voxels[k, _COUNT] >= MOST:
            forget(voxels, k)
        return True
    distance = distance_to(voxels, k, point)
    if distance * distance < 16 * variance_at(voxels, k, point) + THICKEST**2:
        voxels[k, _OUTLIERS] = max(voxels[k, _OUTLIERS] - 0.25, 0.0)
        return True
    voxels[k, _OUTLIERS] += 1
    if voxels[k, _OUTLIERS] < 0.25 * voxels[k, _COUNT]:
        return False
    forget(voxels, k)
    return True


@helper
def accumulate(voxels: Floats, k: int, point: Vec) -> int:
    """Welford's update of the mean and the scatter. Returns the count."""
    if voxels[k, _COUNT] < MOST:
        voxels[k, _COUNT] += 1
        mean = row(voxels, k, _MEAN)
        share = 1 / voxels[k, _COUNT]
        x, y, z = offset = point - mean
        voxels[k, _MEAN], voxels[k, _MEAN + 1], voxels[k, _MEAN + 2] = mean + offset * share
        products = (x * x, x * y, x * z, y * y, y * z, z * z)
        for j in range(6):
            voxels[k, _SCATTER + j] += (1 - share) * products[j]
    return int(voxels[k, _COUNT])


@helper
def is_due(count: int) -> bool:
    """For a refit: four times in each doubling, at 8, 10, 12, 14, 16, 20, 24 and so on."""
    return count >= FEWEST and (count & -count) * 8 > count


@helper
def refit(voxels: Floats, k: int, size: float, sensor: Vec) -> None:
    """Keep a plane only if the points are flat and well spread."""
    count = voxels[k, _COUNT]
    xx, xy, xz = row(voxels, k, _SCATTER)
    yy, yz, zz = row(voxels, k, _SCATTER + 3)
    C = Mat(Vec(xx, xy, xz), Vec(xy, yy, yz), Vec(xz, yz, zz)) * (1 / count)
    normal = smallest_eigenvector(C)
    thickness = dot(normal, C @ normal)
    # The other two eigenvalues follow from their sum and their product.
    total = trace(C) - thickness
    area = trace(cofactors(C)) - thickness * total
    width = (total - math.sqrt(max(total * total - 4 * area, 0.0))) / 2
    sight = row(voxels, k, _MEAN) - sensor
    voxels[k, _VARIANCE] = voxels[k, _LEVERAGE] = 0.0
    if (
        thickness < THICKEST * THICKEST
        and width > max(9 * thickness, (0.08 * size) ** 2)
        and abs(dot(normal, sight)) > 0.01 * norm(sight)  # any one scan line is flat, seen edge-on
    ):
        thickness = thickness * count / (count - 3) + THINNEST * THINNEST
        voxels[k, _NORMAL], voxels[k, _NORMAL + 1], voxels[k, _NORMAL + 2] = normal
        voxels[k, _VARIANCE] = thickness * (1 + CORRELATION / count)
        voxels[k, _LEVERAGE] = thickness * CORRELATION / (count * width)
