"""A scan as a range image, which tells what space it saw to be empty."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fmcw_lio.core.maths.arrays import Flags, Floats, Floats32, Ints32, i32
from fmcw_lio.core.maths.jit import helper
from fmcw_lio.core.maths.vectors import (
    IDENTITY,
    ZERO,
    Mat,
    Vec,
    block,
    column,
    norm,
    single,
    single_matrix,
    vec,
)

FREE_SPACE_RANGE = 50.0  # m; farther out, too much fits between the rays

_COLUMNS = 640  # pixels of about half a degree
_ROWS = 224
PIXEL = 2 / _ROWS  # rad, near the horizon
_WIDEST_GAP = 5  # pixels from a point to the rays around it
_BORDER = _WIDEST_GAP + 1  # of empty pixels, so that no search leaves the image
WIDTH = _COLUMNS + 2 * _BORDER
PIXELS = WIDTH * (_ROWS + 2 * _BORDER)
_GAP = 0.5  # m, likewise; a larger thing cannot hide between those rays
_MARGIN = 0.2  # m by which a ray must pass a point
_MARGIN_PER_METRE = 0.01
_EMPTY = np.float32(np.inf)
_f = np.float32  # keeps the arithmetic in single precision, which doubles the vector lanes


class FreeSpace(NamedTuple):
    """The space between a LiDAR at `T_wl` and the surfaces that it saw."""

    T_wl: Floats
    ranges: Floats32


@helper
def pixel_of(ray: Vec, distance: float) -> int:
    """Columns follow the diamond angle and rows the elevation's sine: no trigonometry is needed."""
    x, y, z = ray
    turn = _f(1) - x / (abs(x) + abs(y) + _f(1e-9))
    azimuth = np.int32((_f(2) + (turn if y > 0 else -turn)) * _f(_COLUMNS / 4))
    elevation = np.int32((_f(1) + z / distance) * _f(_ROWS / 2))
    pixel = i32((elevation + _BORDER) * WIDTH + azimuth + _BORDER)
    return pixel if (distance > _f(1e-6)) & (distance < _f(1e6)) else i32(0)


@helper
def project(points: Floats32, count: int, R: Mat, shift: Vec) -> tuple[Ints32, Floats32]:
    """The pixels and ranges of (3, n) points. Those without a direction land in pixel 0."""
    pixels = np.empty(count, np.int32)
    ranges = np.empty(count, np.float32)
    rotation = single_matrix(R)
    translation = single(shift)
    for i in range(len(pixels)):
        ray = rotation @ column(points, i) + translation
        ranges[i] = distance = norm(ray)
        pixels[i] = pixel_of(ray, distance)
    return pixels, ranges


@helper
def range_image(points: Floats32) -> Floats32:
    """The nearest return in each pixel."""
    pixels, ranges = project(points, points.shape[1], IDENTITY, ZERO)
    image = np.empty(PIXELS, np.float32)
    image.fill(_EMPTY)
    for i in range(len(pixels)):
        at = np.uint32(pixels[i])
        image[at] = min(image[at], ranges[i])
    image[0] = 0
    return image


@helper
def _next_range(image: Floats32, pixel: int, step: int, sideways: int, steps: int) -> float:
    """The nearest range in the first strip of three pixels that has a return, or 0 for none."""
    nearest = _EMPTY
    while nearest == _EMPTY and steps > 0:
        pixel += step
        steps -= 1
        nearest = min(image[pixel - sideways], image[pixel], image[pixel + sideways])
    return 0.0 if nearest == _EMPTY else float(nearest)


@helper
def mark_free(space: FreeSpace, points: Floats32, origin: Floats, free: Flags) -> None:
    """Set `free` for those of (3, n) points, from `origin`, that rays passed on all sides.

    One ray alone may skim a surface or miss an edge. A ray with no return proves nothing.
    """
    T_wl, image = space
    R_lw = block(T_wl, 0, 0).T
    shift = vec(origin, 0) - column(T_wl, 3)
    pixels, ranges = project(points, len(free), R_lw, R_lw @ shift)
    for i in range(len(pixels)):
        pixel = pixels[i]
        beyond = ranges[i] * (1 + _MARGIN_PER_METRE) + _MARGIN
        if (ranges[i] < FREE_SPACE_RANGE) & (image[np.uint32(pixel)] > beyond) & (not free[i]):
            steps = int(min(_WIDEST_GAP, 1 + _GAP / (PIXEL * ranges[i])))
            free[i] = True
            for step, sideways in ((-WIDTH, 1), (WIDTH, 1), (-1, WIDTH), (1, WIDTH)):
                if _next_range(image, pixel, step, sideways, steps) <= beyond:
                    free[i] = False
                    break
