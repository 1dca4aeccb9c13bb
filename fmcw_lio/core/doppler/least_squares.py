"""Eq. (10) by least squares, on a scan's Doppler residuals, with its covariance R_v.

There are five coefficients: along the ray's x, y and z (a change of velocity, negated), constant,
and for every 100 m of range. The filter decides how much of them is motion and how much is bias.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fmcw_lio.core.doppler.model import INLIER, least_noise
from fmcw_lio.core.maths.arrays import Flags, Floats, Floats32, f32
from fmcw_lio.core.maths.jit import brief_kernel, helper
from fmcw_lio.core.maths.matrices import accumulate, gram, inverse
from fmcw_lio.core.maths.vectors import column, norm
from fmcw_lio.core.scan import NOISE, RESIDUAL

COEFFICIENTS = 5
WEIGHTINGS = ("least_squares", "ransac", "weighted", "huber", "cauchy")


class VelocityFit(NamedTuple):
    coefficients: Floats
    covariance: Floats
    used: Flags  # the points that had weight
    inliers: int
    converged: bool  # the step was too small to change the weights


@helper
def _weight(weighting: int, residual: float, noise: float) -> float:
    """By `WEIGHTINGS[weighting]`."""
    z = abs(residual) / noise
    if weighting < 2:
        return f32(noise < math.inf and (weighting == 0 or z < INLIER))
    if weighting == 2:
        return f32(z < INLIER) / (noise * noise)
    loss = max(f32(1), z) if weighting == 3 else f32(1) + z * z * f32(0.25)
    return f32(1) / (loss * noise * noise)


@brief_kernel
def fit_velocity(points: Floats32, static: Flags, weighting: int, start: Floats) -> VelocityFit:
    """One step of iteratively reweighted least squares from the coefficients `start`."""
    count = points.shape[1]
    table = np.empty((COEFFICIENTS + 1, count), np.float32)  # the design matrix, and the residuals
    for i in range(count):
        table[4, i] = norm(column(points, i)) + f32(1e-9)
    for axis in range(3):
        for i in range(count):
            table[axis, i] = points[axis, i] / table[4, i]
    for i in range(count):
        table[3, i] = 1.0
        table[4, i] *= f32(0.01)
        table[5, i] = points[RESIDUAL, i]
    for k in range(COEFFICIENTS):
        for i in range(count):
            table[5, i] -= f32(start[k]) * table[k, i]
    residuals = table[COEFFICIENTS]
    weights = np.empty(count, np.float32)
    used = np.empty(count, np.bool_)
    inliers = 0
    for i in range(count):
        weights[i] = _weight(weighting, residuals[i], points[NOISE, i]) if static[i] else f32(0)
        used[i] = weights[i] > 0
        inliers += used[i]

    products = gram(weights, table)
    normal = products[:COEFFICIENTS, :COEFFICIENTS].copy()
    for k in range(COEFFICIENTS):
        normal[k, k] += 1e-6 * normal[k, k] + 1e-3  # for a coefficient that this view cannot show
    cofactor = inverse(normal)
    step = np.zeros(COEFFICIENTS)
    explained = 0.0
    for a in range(COEFFICIENTS):
        for b in range(COEFFICIENTS):
            step[a] += cofactor[a, b] * products[COEFFICIENTS, b]
        explained += step[a] * products[COEFFICIENTS, a]

    squares = products[COEFFICIENTS, COEFFICIENTS]
    least = least_noise(count) ** 2 if weighting < 2 else 1.0
    covariance = np.zeros_like(cofactor)
    accumulate(
        covariance, max((squares - explained) / max(inliers - COEFFICIENTS, 1), least), cofactor
    )
    for k in range(COEFFICIENTS):
        step[k] += start[k]
    return VelocityFit(step, covariance, used, inliers, explained <= 0.03 * squares)
