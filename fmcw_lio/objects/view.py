"""The scan as a range image, which tells an object's own edge from that of what hides it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fmcw_lio.core.maths.arrays import Flags, Floats, Floats32, f32
from fmcw_lio.core.maths.jit import helper
from fmcw_lio.core.maths.vectors import IDENTITY, ZERO, Vec, block, column, norm, single
from fmcw_lio.mapping.free_space import PIXEL, PIXELS, WIDTH, pixel_of, project

_ROUGH = 0.1  # m by which a surface may step from one line to the next
_DEEP = 1.5  # m from an edge to what is behind it
_SEARCH = 5  # pixels that may lie between two lines of the scan


class View(NamedTuple):
    T_wl: Floats
    nearest: Floats32  # return in each pixel
    last_pixel: int  # that has one; all above it lies outside the view
    mixed: Flags  # for each pixel: its returns lie on several surfaces


@helper
def render(columns: Floats32, T_wl: Floats) -> View:
    pixels, ranges = project(columns, columns.shape[1], IDENTITY, ZERO)
    image = np.empty(PIXELS, np.float32)
    image.fill(np.inf)
    last = 0
    for i in range(len(pixels)):
        at = np.uint32(pixels[i])
        image[at] = min(image[at], ranges[i])
        last = max(last, pixels[i])
    mixed = np.zeros(PIXELS, np.bool_)
    for i in range(len(pixels)):
        at = np.uint32(pixels[i])
        behind = ranges[i] > np.float32(1.01) * image[at] + np.float32(0.2)
        mixed[at if behind else np.uint32(0)] = True  # nothing asks for pixel 0
    return View(T_wl, image, last, mixed)


@helper
def resolution(distance: float) -> float:
    """Metres between two places that the image is sure to tell apart."""
    return max(0.2, 1.6 * PIXEL * distance)


@helper
def _look(view: View, place: Vec) -> tuple[int, float]:
    ray = block(view.T_wl, 0, 0).T @ (place - column(view.T_wl, 3))
    return pixel_of(single(ray), f32(norm(ray))), norm(ray)


@helper
def is_solid(view: View, place: Vec) -> bool:
    """Whether a point lies on an upright surface, and not in a cloud of them."""
    pixel, distance = _look(view, place)
    if pixel == 0:
        return False
    at_edge = max(view.nearest[pixel - 1], view.nearest[pixel + 1]) > distance + _DEEP
    if view.mixed[pixel] and not at_edge:
        return False
    for step in (WIDTH, -WIDTH):
        at = pixel + step
        while view.nearest[at] == np.inf and abs(at - pixel) < _SEARCH * WIDTH:
            at += step
        if abs(view.nearest[at] - distance) < _ROUGH + PIXEL * distance / 2:
            return True
    return False


@helper
def is_empty(view: View, place: Vec) -> bool:
    """Whether rays passed this place, or between the lines, just below it."""
    pixel, distance = _look(view, place)
    if pixel == 0:
        return False
    for _ in range(_SEARCH):
        if view.nearest[pixel] < np.inf:
            return bool(view.nearest[pixel] > distance)
        pixel -= WIDTH
    return False


@helper
def is_open(view: View, place: Vec) -> bool:
    """The same for a place above an object, where the rays may have gone on into the sky."""
    pixel, distance = _look(view, place)
    return bool(0 < pixel < view.last_pixel - 2 * WIDTH and view.nearest[pixel] > distance)
