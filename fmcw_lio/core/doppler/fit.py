"""Least squares on a scan's Doppler residuals, and what is learnt from those that remain.

The unknowns are five terms: along the ray's x, y and z (a change of velocity, negated), constant,
and for every 100 m of range. The filter decides how much of them is motion and how much is bias.
"""

from __future__ import annotations

import math

import numpy as np

from fmcw_lio.core.compensation.points import point_of
from fmcw_lio.core.doppler.dynamic import STATIC
from fmcw_lio.core.doppler.model import (
    BANDS,
    LINES,
    MOST_NOISE,
    DopplerModel,
    band_of,
    least_noise,
    line_of,
)
from fmcw_lio.core.maths.arrays import Bytes, Floats, Floats32, f32
from fmcw_lio.core.maths.jit import helper, kernel
from fmcw_lio.core.maths.matrices import identity, solve, weighted_dot
from fmcw_lio.core.maths.spatial import norm
from fmcw_lio.core.scan import NOISE, RESIDUAL, X, Y, Z

TERMS = 5
WEIGHINGS = ("least_squares", "ransac", "weighted", "huber", "cauchy")
_ALL, _INLIERS, _INVERSE_VARIANCE, _HUBER, _CAUCHY = range(5)
_BAND = 3.0  # standard deviations
_SETTLED = 0.03  # share of the squared misses that a step may remove and leave the weights good
_MISS, _WEIGHT, WORK_ROWS = TERMS, TERMS + 1, TERMS + 2
_LINE_MEMORY = (200.0, 50_000.0)  # readings behind a line's bias: at first, and at most


@helper
def _fill_design(points: Floats32, count: int, work: Floats32) -> None:
    for i in range(count):
        x, y, z = points[X, i], points[Y, i], points[Z, i]
        work[4, i] = np.sqrt(x * x + y * y + z * z) + f32(1e-9)
    for axis in range(3):
        for i in range(count):
            work[axis, i] = points[axis, i] / work[4, i]
    for i in range(count):
        work[3, i], work[4, i] = 1.0, work[4, i] * f32(0.01)


@helper
def _fill_misses(points: Floats32, count: int, terms: Floats, work: Floats32) -> None:
    for i in range(count):
        work[_MISS, i] = points[RESIDUAL, i]
    for k in range(TERMS):
        term = f32(terms[k])
        for i in range(count):
            work[_MISS, i] -= term * work[k, i]


@helper
def _weight(weighing: int, miss: float, noise: float) -> float:
    one, z = f32(1), abs(miss) / noise
    if weighing == _HUBER:
        return min(one, one / z) / (noise * noise)
    if weighing == _CAUCHY:
        return one / ((one + z * z * f32(0.25)) * noise * noise)
    if weighing == _INVERSE_VARIANCE:
        return f32(z < _BAND) / (noise * noise)
    return f32(noise < math.inf and (weighing == _ALL or z < _BAND))


@kernel
def fit(
    points: Floats32,
    count: int,
    labels: Bytes,
    weighing: int,
    work: Floats32,
    terms: Floats,
    covariance: Floats,
) -> tuple[int, bool]:
    """Refine the `terms` on the static points. Returns how many had weight, and if it settled."""
    _fill_design(points, count, work)
    _fill_misses(points, count, terms, work)
    used = 0
    for i in range(count):
        weight = _weight(weighing, work[_MISS, i], points[NOISE, i])
        work[_WEIGHT, i] = weight if labels[i] == STATIC else f32(0)
        used += work[_WEIGHT, i] > 0
    normal, pull = np.zeros((TERMS, TERMS)), np.zeros(TERMS)
    for a in range(TERMS):
        for b in range(a + 1):
            normal[a, b] = normal[b, a] = weighted_dot(work, 0, count, _WEIGHT, a, b)
        normal[a, a] += 1e-6 * normal[a, a] + 1e-3  # for a term that this view cannot show
        pull[a] = weighted_dot(work, 0, count, _WEIGHT, a, _MISS)
    inverse, explained = solve(normal, identity(TERMS)), 0.0
    for a in range(TERMS):
        for b in range(TERMS):
            terms[a] += inverse[a, b] * pull[b]
            explained += pull[a] * inverse[a, b] * pull[b]

    squares = weighted_dot(work, 0, count, _WEIGHT, _MISS, _MISS)
    floor = least_noise(count) ** 2 if weighing <= _INLIERS else 1.0
    variance = max((squares - explained) / max(used - TERMS, 1), floor)
    for a in range(TERMS):
        for b in range(TERMS):
            covariance[a, b] = variance * inverse[a, b]
    _fill_misses(points, count, terms, work)
    return used, explained <= _SETTLED * squares


@kernel
def learn(
    raw: Floats32,
    points: Floats32,
    count: int,
    work: Floats32,
    model: DopplerModel,
    line_readings: Floats,
) -> float:
    """Move the noise and the line biases towards what `fit` left. Returns the typical noise."""
    bands, lines = np.zeros((BANDS, 2)), np.zeros((LINES, 2))
    for i in range(count):
        miss, noise = work[_MISS, i], points[NOISE, i]
        if work[_WEIGHT, i] > 0 and abs(miss) < _BAND * noise:
            distance = norm(point_of(raw, i))
            band, line = band_of(distance), line_of(raw[Z, i] / distance)
            bands[band, 0] += 1
            bands[band, 1] += abs(miss) / noise
            lines[line, 0] += 1
            lines[line, 1] += model.sign * miss

    mean_size = 0.791  # of a standard normal number within the band
    seen, sizes, typical = 1e-9, 1e-9 * mean_size, 0.0
    for band in range(BANDS):
        seen, sizes = seen + bands[band, 0], sizes + bands[band, 1]
    for band in range(BANDS):
        ratio = (bands[band, 1] + 50 * sizes / seen) / (bands[band, 0] + 50) / mean_size
        noise = model.noise[band] * ratio ** (0.5 * seen / (seen + 200))
        model.noise[band] = min(max(noise, least_noise(count)), MOST_NOISE)
        typical += model.noise[band] * bands[band, 0] / seen

    for line in range(len(line_readings)):
        line_readings[line] = min(line_readings[line] + lines[line, 0], _LINE_MEMORY[1])
        model.line_bias[line] += lines[line, 1] / (line_readings[line] + _LINE_MEMORY[0])
    return typical
