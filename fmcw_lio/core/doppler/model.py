"""What a static point reads apart from the LiDAR's motion: bias and noise, learnt while running."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fmcw_lio.core.maths.arrays import Floats, f32, u16
from fmcw_lio.core.maths.jit import helper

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
def _bin(place: float, bins: int) -> int:
    """Safe for NaN too."""
    return u16(min(place, f32(bins - 1)) if place > 0 else f32(0))


@helper
def line_of(ray_z: float) -> int:
    return _bin((ray_z + f32(1)) * f32(LINES / 2), LINES)


@helper
def band_of(distance: float) -> int:
    return _bin(distance * f32(1 / BAND_WIDTH), BANDS)


@helper
def least_noise(count: int) -> float:
    """A few residuals cannot prove a small noise: a radar at rest reads exactly zero."""
    return 0.01 + 0.5 / math.sqrt(count + 1)
