"""A LiDAR scan before and after motion compensation."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from fmcw_lio.core.maths.arrays import Floats, Floats32
from fmcw_lio.core.packed import FLOAT32, INTENSITY, Packed, Survey, survey, take

X, Y, Z, DOPPLER, TIME = range(5)  # rows of Scan.columns, as of what is packed
RESIDUAL, NOISE = 4, 5  # further rows of CompensatedScan.columns
UNUSABLE, STATIC, MOVING = range(3)  # a point's label
LONGEST_SCAN = 2.0  # s


@dataclass(frozen=True)
class Scan:
    """One sweep of the LiDAR. Make it with `Scan.from_points`.

    Points that are not finite or out of range keep their place, and are passed over.
    """

    stamp_ns: int
    columns: Floats32  # (5, n), C order: x, y, z in m, Doppler in m/s, seconds after the stamp
    start: float  # the earliest point time
    end: float  # the latest
    has_doppler: bool
    intensity: Floats32 | None = None  # (n,), in the sensor's own unit; only the map uses it

    @classmethod
    def from_points(
        cls,
        stamp_ns: int,
        points: ArrayLike,
        offsets: ArrayLike | None = None,
        doppler: ArrayLike | None = None,
        intensity: ArrayLike | None = None,
    ) -> Scan:
        """From (n, 3) points, their seconds after the stamp, and radial speeds (+ is receding)."""
        xyz = np.asarray(points)
        if xyz.ndim != 2 or xyz.shape[1] != 3:
            raise ValueError(f"points must have the shape (n, 3), not {xyz.shape}")
        columns = np.zeros((5, len(xyz)), np.float32)
        columns[:3] = xyz.T
        for name, values in (("offsets", offsets), ("doppler", doppler), ("intensity", intensity)):
            if values is not None and np.shape(values) != (len(xyz),):
                raise ValueError(f"{name} must have one value for each of {len(xyz)} points")
        if offsets is not None:
            columns[TIME] = offsets
        if doppler is not None:
            columns[DOPPLER] = doppler
        timed = np.isfinite(columns[TIME])
        columns[X, ~timed] = np.nan
        times = columns[TIME][timed]
        start, end = (float(times.min()), float(times.max())) if len(times) else (0.0, 0.0)
        if max(-start, end) > LONGEST_SCAN:
            raise ValueError(f"offsets run from {start:g} to {end:g}: give seconds after the stamp")
        strengths = None if intensity is None else np.array(intensity, np.float32)
        return cls(int(stamp_ns), columns, start, end, doppler is not None, strengths)

    @property
    def end_ns(self) -> int:
        """The instant that the scan's pose describes."""
        return self.stamp_ns + round(self.end * 1e9)

    def __len__(self) -> int:
        return int(self.columns.shape[1])

    @cached_property
    def packed(self) -> Packed:
        """The columns as the filter reads them."""
        count = len(self)
        data = np.ascontiguousarray(self.columns, np.float32).reshape(-1).view(np.uint8)
        data.flags.writeable = False
        fields = [(4 * count * row, FLOAT32, 4) for row in range(INTENSITY)]
        return Packed(data, count, 4, np.array([*fields, (0, 0, 0)], np.int64))

    @cached_property
    def ranges(self) -> Floats32:
        return survey(self.packed).ranges

    def every(self, stride: int) -> Floats32:
        """The columns of one point in `stride`."""
        return take(self.packed, np.arange(0, len(self), stride, dtype=np.int32), INTENSITY)


class PackedScan(Scan):
    """A scan that stays in its message's buffer. Only the points that are asked for are decoded."""

    def __init__(self, stamp_ns: int, points: Packed, found: Survey, has_doppler: bool) -> None:
        ranges, start, end = found
        vars(self).update(stamp_ns=stamp_ns, start=start, end=end, has_doppler=has_doppler)
        vars(self).update(packed=points, ranges=ranges)

    def __len__(self) -> int:
        return self.packed.size

    @cached_property
    def columns(self) -> Floats32:
        return self.every(1)

    @cached_property
    def intensity(self) -> Floats32 | None:
        if not self.packed.fields[INTENSITY, 1]:
            return None
        rows = take(self.packed, np.arange(len(self), dtype=np.int32), INTENSITY + 1)
        intensity: Floats32 = rows[INTENSITY].copy()
        return intensity


@dataclass(frozen=True)
class CompensatedScan:
    """A whole scan as the LiDAR would have seen it at its end, with the points in their order.

    The rows of `columns` are x, y, z in the LiDAR frame, the Doppler, its residual against a static
    world, and that residual's standard deviation. An unusable point has x = y = z = 0. A point with
    no usable Doppler has residual 0 and infinite noise.
    """

    stamp_ns: int
    T_wl: Floats
    velocity: Floats  # of the LiDAR, in its own frame
    columns: Floats32  # (6, n), C order
    intensity: Floats32 | None = None
    ages: Floats32 | None = None  # s from each point's time to the scan's end
