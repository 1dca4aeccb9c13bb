"""A few points from all over a cloud, by which it is judged."""

from __future__ import annotations

import math

import numpy as np

from fmcw_lio.core.maths.arrays import Floats
from fmcw_lio.core.maths.jit import brief_kernel
from fmcw_lio.core.packed import DOPPLER, TIME, Packed, X, Y, Z, number


@brief_kernel
def sample(points: Packed, ranges: tuple[float, float], times: Floats) -> tuple[int, int]:
    """Fill `times` with the time field of points in range, in rising order.

    Returns how many were found, which is all there are if `times` is not full, and how many of
    them have a radial speed other than zero or NaN.
    """
    data, count, step, fields, big_endian, _, _ = points
    stride = int(0.618 * count) + 1  # spreads evenly, and visits every point once if it is coprime
    while math.gcd(stride, count) > 1:
        stride += 1
    point = np.empty(5)
    found = speeds = 0
    for visit in range(count):
        at = visit * stride % count * step
        for row in range(5):
            offset, datatype, size = fields[row, 0], fields[row, 1], fields[row, 2]
            point[row] = number(data, at + offset, datatype, size, big_endian)
        distance = math.sqrt(point[X] * point[X] + point[Y] * point[Y] + point[Z] * point[Z])
        if ranges[0] <= distance <= ranges[1]:
            time = point[TIME] if abs(point[TIME]) < 1e30 else 0.0
            place = found
            while place and times[place - 1] > time:
                times[place] = times[place - 1]
                place -= 1
            times[place] = time
            found += 1
            speeds += abs(point[DOPPLER]) > 0
            if found == len(times):
                break
    return found, speeds
