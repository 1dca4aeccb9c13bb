"""The level velocity without Doppler, from how upright things shift between scans seen from above.

A correlation tries every velocity at once, where matching planes needs a guess within a metre.
"""

from __future__ import annotations

import numpy as np

from fmcw_lio.core.arrays import Floats

CELL, CELLS = 0.4, 256  # m, and along a side
UPRIGHT = 0.4  # m of height within a cell
SPEEDS = np.arange(-45, 45.1, 0.5)  # m/s, tried along each axis


def footprint(points: Floats) -> Floats:
    """The spectrum of the cells that hold something upright. The (3, n) points are level."""
    cells = np.floor(points[:2] / CELL).astype(int) + CELLS // 2
    inside = ((cells >= 0) & (cells < CELLS)).all(axis=0)
    index, heights = cells[0, inside] * CELLS + cells[1, inside], points[2, inside]
    top, bottom = np.full(CELLS**2, -np.inf), np.full(CELLS**2, np.inf)
    np.maximum.at(top, index, heights)
    np.minimum.at(bottom, index, heights)
    return np.asarray(np.fft.rfft2((top - bottom > UPRIGHT).reshape(CELLS, CELLS)))


def level_velocity(footprints: list[Floats], times: list[float]) -> tuple[Floats, float]:
    """The velocity at which the footprints overlap best, and how many times better than at rest."""
    overlap = np.zeros((len(SPEEDS), len(SPEEDS)))
    for later, t in zip(footprints[1:], times[1:], strict=True):
        shifted = np.fft.irfft2(footprints[0] * later.conj())
        for axis in range(2):
            cells, share = np.divmod(SPEEDS * (t - times[0]) / CELL, 1)
            near, far = (shifted.take(cells.astype(int) + k, axis, mode="wrap") for k in (0, 1))
            shifted = near + np.expand_dims(share, 1 - axis) * (far - near)
        overlap += shifted
    x, y = np.unravel_index(overlap.argmax(), overlap.shape)
    at_rest = overlap[len(SPEEDS) // 2, len(SPEEDS) // 2]
    return np.array([SPEEDS[x], SPEEDS[y], 0.0]), float(overlap[x, y] / (at_rest + 10))
