"""All of a scan's points compensated, where the filter takes only a few."""

from __future__ import annotations

import numpy as np

from fmcw_lio.config import Config
from fmcw_lio.core.compensation.downsampling import Limits, is_usable
from fmcw_lio.core.compensation.points import Span, compensate
from fmcw_lio.core.doppler.model import Sensor, read
from fmcw_lio.core.doppler.observation import lidar_velocity
from fmcw_lio.core.filter import state
from fmcw_lio.core.maths.arrays import Floats, Floats32, f32
from fmcw_lio.core.maths.jit import helper, kernel
from fmcw_lio.core.maths.vectors import column, norm
from fmcw_lio.core.packed import INTENSITY, TIME, Packed, new_scratch, take_into
from fmcw_lio.core.scan import CompensatedScan, Scan

_BLOCK = 4096  # points at a time, so that all steps work in the processor's cache


def compensate_whole(
    config: Config, scan: Scan, sensor: Sensor, knots: Floats, T_wm: Floats
) -> CompensatedScan:
    """With the sensor's model and the knots that the filter had for this scan."""
    x = knots[-1]
    limits = (config.lidar.min_range, config.lidar.max_range)
    span = (scan.start, scan.end)
    columns, ages, intensity = _compensate_all(
        scan.packed, span, limits, sensor, knots, config.doppler.compensate
    )
    T_wl = T_wm @ state.lidar_transform(x)
    strengths = intensity if scan.packed.fields[INTENSITY, 1] else scan.intensity
    return CompensatedScan(scan.end_ns, T_wl, lidar_velocity(x), columns, strengths, ages)


@kernel
def _compensate_all(
    points: Packed, span: Span, limits: Limits, sensor: Sensor, knots: Floats, with_doppler: bool
) -> tuple[Floats32, Floats32, Floats32]:
    """The columns, the ages and the intensity."""
    columns = np.empty((6, points.size), np.float32)
    ages = np.empty(points.size, np.float32)
    intensity = np.empty(points.size, np.float32)
    scratch = new_scratch()
    for first in range(0, points.size, _BLOCK):
        indices = np.arange(first, min(first + _BLOCK, points.size), dtype=np.int32)
        raw = np.empty((INTENSITY + 1, len(indices)), np.float32)
        take_into(points, indices, scratch, raw)
        ranges = np.empty(len(indices), np.float32)
        their_ages = ages[first:]
        for i in range(len(ranges)):
            distance = norm(column(raw, i))
            timed = abs(raw[TIME, i]) < f32(np.inf)
            ranges[i] = distance if is_usable(distance, limits) & timed else f32(0)
            their_ages[i] = f32(span[1]) - raw[TIME, i]
        block = compensate(raw, span, read(sensor, raw, ranges, knots[-1]), knots, with_doppler)
        for row in range(len(columns)):
            _copy(block[row], columns[row][first:])
        _copy(raw[INTENSITY], intensity[first:])
    return columns, ages, intensity


@helper
def _copy(values: Floats32, out: Floats32) -> None:
    for i in range(len(values)):
        out[i] = values[i]
