"""What a static point reads apart from the LiDAR's motion: bias and noise, learnt while running."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fmcw_lio.core.arrays import Floats
from fmcw_lio.core.jit import helper
from fmcw_lio.core.spatial import Vec

LINES = 1024  # bins of the ray's z, about 0.11° each, so that each scan line has its own
BANDS, BAND_WIDTH = 16, 10.0  # bins of range, m
FIRST_NOISE, MOST_NOISE = 0.1, 0.3  # m/s


class DopplerModel(NamedTuple):
    sign: float  # 1, or -1 for a flipped field, or 0 for none
    own: float  # 1, or 0 if the sensor has taken its own motion out
    compensate: bool
    min_range: float
    max_range: float
    bias: tuple[float, float, float, float, float]  # as in the state
    line_bias: Floats  # (LINES,): what those five terms leave
    noise: Floats  # (BANDS,): standard deviations


def fresh_tables() -> tuple[Floats, Floats]:
    return np.zeros(LINES), np.full(BANDS, FIRST_NOISE)


@helper
def line_of(ray_z: float) -> int:
    return min(max(int((ray_z + 1) * (LINES / 2)), 0), LINES - 1)


@helper
def band_of(distance: float) -> int:
    return min(int(distance * (1 / BAND_WIDTH)), BANDS - 1)


@helper
def expected_bias(model: DopplerModel, ray: Vec, distance: float) -> float:
    x, y, z, constant, growth = model.bias
    smooth = x * ray[0] + y * ray[1] + z * ray[2] + constant + growth * distance * 0.01
    return float(smooth + model.line_bias[line_of(ray[2])])


@helper
def noise_at(model: DopplerModel, distance: float) -> float:
    return float(model.noise[band_of(distance)])


@helper
def least_noise(count: int) -> float:
    """A few residuals cannot prove a small noise: a radar at rest reads exactly zero."""
    return 0.01 + 0.5 / math.sqrt(count + 1)
