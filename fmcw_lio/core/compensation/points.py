"""Deskewing: each point's position and Doppler carried to the scan's end.

Points are taken in runs that lie between the same two knots, so that the inner loops are plain
float32 arithmetic on columns, which becomes vector instructions.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fmcw_lio.core.compensation.backward import KNOTS
from fmcw_lio.core.filter import state
from fmcw_lio.core.filter.state import lidar_pose
from fmcw_lio.core.maths.arrays import Bytes, Floats, Floats32, Ints, f32, u8, u64
from fmcw_lio.core.maths.jit import brief_kernel, helper, lean_helper
from fmcw_lio.core.maths.vectors import (
    Mat,
    Vec,
    column,
    cross,
    dot,
    mat,
    norm,
    single,
    single_matrix,
    vec,
)
from fmcw_lio.core.scan import DOPPLER, NOISE, RESIDUAL, TIME, X, Y, Z

Span = tuple[float, float]  # the earliest and the latest point time
_STRIDE = 64  # points


class Knot(NamedTuple):
    """The LiDAR at one instant, in float32."""

    R: Mat  # with p, its pose in the LiDAR's frame at the scan's end
    p: Vec
    velocity: Vec  # in its own frame


class Readings(NamedTuple):
    """For each point, what the sensor's model makes of it."""

    ranges: Floats32  # 0 for an unusable point
    doppler: Floats32  # with the sensor's errors taken off; NaN if there is none
    noise: Floats32  # its standard deviation
    relative: bool  # the Doppler includes the LiDAR's own motion, as it should


@helper
def knot_place(t: float, span: Span) -> float:
    """A point's time, counted in knots."""
    return (t - f32(span[0])) * f32((KNOTS - 1) / max(span[1] - span[0], 1e-6))


@helper
def knots_before(times: Floats32, span: Span) -> Bytes:
    before = np.empty(len(times), np.uint8)
    for i in range(len(times)):
        place = knot_place(times[i], span)
        before[i] = u8(min(place, f32(KNOTS - 2)) if place > 0 else f32(0))
    return before


@helper
def _knot(knots: Floats, k: int) -> Knot:
    x = knots[k]
    R_wl, p_wl = lidar_pose(x)
    R_end, p_end = lidar_pose(knots[KNOTS - 1])
    R = single_matrix(R_end.T @ R_wl)
    lever_velocity = cross(vec(x, state.RATE), vec(x, state.LEVER_ARM))
    v_wl = vec(x, state.VELOCITY) + mat(x, state.R_WB) @ lever_velocity  # Eq. (9)
    return Knot(R, single(R_end.T @ (p_wl - p_end)), single(R_wl.T @ v_wl))


@helper
def _deskew(before: Knot, after: Knot, share: float, point: Vec) -> Vec:
    """Eq. (5), interpolated between two knots."""
    early = before.R @ point + before.p
    return early + (after.R @ point + after.p - early) * share


@lean_helper
def _end_of_run(values: Bytes, first: int) -> int:
    """The next index with another value. Long runs are passed a vector at a time."""
    stop = first + 1
    while stop + _STRIDE <= len(values) and values[u64(stop + _STRIDE - 1)] == values[first]:
        others = u8(0)
        for i in range(_STRIDE):
            others = u8(others | values[u64(stop + i)] ^ values[first])
        if others:
            break
        stop += _STRIDE
    while stop < len(values) and values[u64(stop)] == values[first]:
        stop += 1
    return stop


@helper
def compensate(
    raw: Floats32, span: Span, readings: Readings, knots: Floats, with_doppler: bool
) -> Floats32:
    """The columns of a CompensatedScan from those of a Scan: Eqs. (5) to (8).

    Eq. (8) says that range times Doppler residual stays the same, and is computed in that form.
    """
    ranges, doppler, noise, relative = readings
    count = raw.shape[1]
    out = np.empty((6, count), np.float32)
    segments = knots_before(raw[TIME], span)
    lidar = [_knot(knots, k) for k in range(KNOTS)]
    own_motion = f32(relative)
    v_end = lidar[-1].velocity * own_motion
    stop = 0
    while stop < count:
        first = stop
        k = segments[first]
        stop = _end_of_run(segments, first)
        before, after = lidar[k], lidar[k + 1]
        for i in range(np.uint64(first), np.uint64(stop)):
            share = knot_place(raw[TIME, i], span) - f32(k)
            point = _deskew(before, after, share, column(raw, i))
            inverse_range = f32(1) / norm(point)
            usable = (ranges[i] > 0) & (inverse_range < f32(np.inf))
            out[X, i], out[Y, i], out[Z, i] = point if usable else single((0, 0, 0))

            v_then = (before.velocity + (after.velocity - before.velocity) * share) * own_motion
            static_then = -dot(column(raw, i), v_then) / ranges[i]  # Eq. (6)
            static_now = -dot(point, v_end) * inverse_range  # Eq. (7)
            ratio = ranges[i] * inverse_range if with_doppler else f32(1)
            residual = ratio * (doppler[i] - (static_then if with_doppler else static_now))
            measured = usable & (abs(residual) < f32(1e3))
            out[RESIDUAL, i] = residual = residual if measured else f32(0)
            out[DOPPLER, i] = static_now + residual if usable else f32(0)  # Eq. (8)
            out[NOISE, i] = ratio * noise[i] if measured else f32(np.inf)
    return out


@brief_kernel
def to_world(raw: Floats32, span: Span, bounds: Ints, knots: Floats) -> Floats:
    """The (n, 3) places of raw points that are sorted by knot. `bounds` has each knot's first."""
    world = np.empty((raw.shape[1], 3))
    R_wl, p_wl = lidar_pose(knots[KNOTS - 1])
    after = _knot(knots, 0)
    for k in range(KNOTS - 1):
        before, after = after, _knot(knots, k + 1)
        for i in range(np.uint64(bounds[k]), np.uint64(bounds[k + 1])):
            share = knot_place(raw[TIME, i], span) - f32(k)
            point = _deskew(before, after, share, column(raw, i))
            world[i, 0], world[i, 1], world[i, 2] = R_wl @ point + p_wl
    return world
