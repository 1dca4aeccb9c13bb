"""What a static point reads apart from the LiDAR's motion: scale, bias and noise.

The scale and five smooth terms of bias are states. What they leave is a pattern over the view,
which is learnt from each scan's residuals. Left in, it would pass for a velocity that changes with
the part of the view that is static.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fmcw_lio.core.compensation.downsampling import Subset
from fmcw_lio.core.compensation.points import Readings
from fmcw_lio.core.doppler.dynamic import evaluate, smooth_terms
from fmcw_lio.core.filter import state
from fmcw_lio.core.maths.arrays import Flags, Floats, Floats32, f32, i32, u16
from fmcw_lio.core.maths.jit import brief_kernel, helper, lean_helper
from fmcw_lio.core.maths.vectors import column
from fmcw_lio.core.scan import DOPPLER, RESIDUAL

Indices = NDArray[np.uint16]

LINES = 1024  # bins of the ray's z, about 0.11° each, so that each scan line has its own
ROWS, COLUMNS = 64, 96  # bins of the ray's z and of its azimuth
BANDS = 16  # of range, 10 m each
INLIER = 3.0  # standard deviations
MEMORY = (100.0, 25_000.0)  # readings behind a bin's bias: at first, and at most


class DopplerModel(NamedTuple):
    pattern: Floats32  # m/s: a bias for each line, then a bias and its growth for each cell
    readings: Floats32  # how many are behind each; `learn` alone reads it, and changes it in place
    noise: Floats32  # standard deviations, for each band of range
    typical_noise: float

    @classmethod
    def unlearnt(cls) -> DopplerModel:
        pattern, readings = np.zeros((2, LINES + 2 * ROWS * COLUMNS), np.float32)
        return cls(pattern, readings, np.full(BANDS, 0.1, np.float32), 0.1)


class Sensor(NamedTuple):
    """All that it takes to read a scan's Doppler. It never changes, so a thread may keep it."""

    model: DopplerModel
    sign: float  # 1, or -1 for a flipped field, or NaN for none
    relative: bool  # the Doppler includes the LiDAR's own motion, as it should


@helper
def _bin(share: float, bins: int) -> int:
    """Safe for NaN too."""
    return i32(min(share * f32(bins), f32(bins - 1)) if share > 0 else f32(0))


@helper
def _bins(columns: Floats32, ranges: Floats32) -> tuple[Indices, Indices, Indices]:
    """For each point its line and its cell in the pattern, and its band."""
    bins = np.empty((3, len(ranges)), np.uint16)
    for i in range(len(ranges)):
        x, y, z = column(columns, i)
        height = f32(0.5) + f32(0.5) * z / ranges[i]
        azimuth = math.copysign(f32(1) - x / (abs(x) + abs(y)), y)  # from -2 to 2, with no atan2
        cell = _bin(height, ROWS) * COLUMNS + _bin(f32(0.5) + f32(0.25) * azimuth, COLUMNS)
        bins[0, i] = _bin(height, LINES)
        bins[1, i] = LINES + 2 * cell
        bins[2, i] = _bin(ranges[i] * f32(0.1 / BANDS), BANDS)
    return bins[0], bins[1], bins[2]


@helper
def _far(distance: float) -> float:
    """The feature by which a cell's bias grows with range. It is zero at a usual range."""
    return min(distance, f32(120)) * f32(1 / 30) - f32(0.7)


@helper
def read(sensor: Sensor, columns: Floats32, ranges: Floats32, x: Floats) -> Readings:
    """Each point's Doppler with the sensor's errors taken off, and its noise."""
    pattern, _, noises, _ = sensor.model
    lines, cells, bands = _bins(columns, ranges)
    doppler = np.empty(len(ranges), np.float32)
    noise = np.empty(len(ranges), np.float32)
    for i in range(len(ranges)):
        doppler[i] = (
            pattern[lines[i]] + pattern[cells[i]] + pattern[cells[i] + u16(1)] * _far(ranges[i])
        )
        noise[i] = noises[bands[i]]
    terms = smooth_terms(x[state.DOPPLER_BIAS :])
    gain = f32(sensor.sign / (1 + x[state.DOPPLER_SCALE]))
    for i in range(len(ranges)):
        bias = evaluate(terms, column(columns, i), ranges[i]) + doppler[i]
        doppler[i] = gain * (columns[DOPPLER, i] - bias)
    return Readings(ranges, doppler, noise, sensor.relative)


@lean_helper
def _average_in(model: DopplerModel, at: int, feature: float, residual: float) -> None:
    pattern, readings, _, _ = model
    readings[at] = min(readings[at] + feature * feature, f32(MEMORY[1]))
    pattern[at] += feature * residual / (readings[at] + f32(MEMORY[0]))


@brief_kernel
def learn(
    sensor: Sensor,
    raw: Subset,
    points: Floats32,
    used: Flags,
    explained: Floats,
    with_pattern: bool,
) -> DopplerModel:
    """The model after what the update left of the residuals of the `used` compensated points."""
    old = sensor.model
    model = DopplerModel(old.pattern.copy(), old.readings, old.noise.copy(), 0.0)
    noise = model.noise
    ranges = raw.ranges
    lines, cells, bands = _bins(raw.columns, ranges)
    terms = smooth_terms(explained)
    residuals = np.empty(len(used), np.float32)
    for i in range(len(used)):
        residual = points[RESIDUAL, i] - evaluate(terms, column(points, i), ranges[i])
        residuals[i] = f32(sensor.sign) * residual if used[i] else f32(np.inf)
    counts = np.zeros(BANDS)
    sizes = np.zeros(BANDS)
    for band in range(BANDS):  # a pass for each vectorises
        limit = f32(INLIER) * noise[band]
        inliers = size = f32(0)
        for i in range(len(used)):
            counted = (bands[i] == u16(band)) & (abs(residuals[i]) < limit)
            inliers += f32(counted)
            size += abs(residuals[i]) if counted else f32(0)
        counts[band] = inliers
        sizes[band] = size / (0.791 * noise[band])  # an inlier's mean size
    for i in range(1, len(used) * with_pattern, 2):  # half of them is plenty
        if abs(residuals[i]) < INLIER * noise[bands[i]]:
            _average_in(model, lines[i], f32(1), residuals[i])
            _average_in(model, cells[i], f32(1), residuals[i])
            _average_in(model, u16(cells[i] + 1), _far(ranges[i]), residuals[i])

    count = counts.sum() + 1e-9
    typical = 0.0
    for band in range(BANDS):  # a band with few points follows the others
        ratio = (sizes[band] + 50 * (sizes.sum() + 1e-9) / count) / (counts[band] + 50)
        adapted = noise[band] * ratio ** (0.5 * count / (count + 200))
        noise[band] = min(max(adapted, least_noise(len(residuals))), 0.3)
        typical += noise[band] * counts[band] / count
    return DopplerModel(model.pattern, model.readings, noise, typical)


@helper
def least_noise(count: int) -> float:
    """A few residuals cannot prove a small noise: a radar at rest reads exactly zero."""
    return 0.01 + 0.5 / math.sqrt(count + 1)
