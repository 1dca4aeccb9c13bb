"""Which pieces make one object.

Each track, the oldest first, starts from the largest piece that it claims, and takes on what
belongs with that. The pieces that are left start new tracks in the same way.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from fmcw_lio.core.maths.arrays import Ints32
from fmcw_lio.core.maths.jit import helper
from fmcw_lio.core.maths.records import Records
from fmcw_lio.core.maths.vectors import Mat, Vec, column, dot, norm, vec
from fmcw_lio.objects import box, doppler, motion
from fmcw_lio.objects.pieces import link
from fmcw_lio.objects.records import NONE, SIZE, VELOCITY, box_axes, highest, lowest
from fmcw_lio.objects.view import View, is_empty, resolution

RUNNING = 3.0  # m/s; what was ever faster has wheels

_LEAST_POINTS = 3  # that move, in a piece that starts a track
_CYCLING = 8.0  # m/s; what was ever faster has a motor
_HEADWAY = 0.25  # s; road users leave more than that between them
_NARROW = 1.0  # m: a gap that any speed may bridge
_STRIDE = 0.5  # m from under a body to its feet
_SLACK = 0.1  # m/s between the parts of one body

# The greatest length and width, in m, up to which gaps between pieces are bridged.
_WALKER = (0.0, 0.0)
_CYCLIST = (2.2, 1.0)
_CAR = (6.0, 3.2)
_BUS = (13.0, 3.2)


class _Body(NamedTuple):
    """What a track's main piece says, against which the others are held."""

    axes: Mat
    velocity: Vec  # as predicted
    reading: doppler.Reading
    measured: Vec  # the velocity that explains the reading
    doubt: float  # m/s, of that across the line of sight
    radius: float
    bridge: float  # m: the longest gap between two of its pieces


class _Extent(NamedTuple):
    """Along a body's axes."""

    low: Vec
    high: Vec


@helper
def assign(
    points: Records, pieces: Records, members: Ints32, tracks: Records, count: int, view: View
) -> int:
    """Give each piece its track. New ones follow the first `count`; returns how many there are."""
    mains = np.empty(len(tracks), np.int32)
    mains.fill(NONE)
    for p in range(len(pieces) - 1, -1, -1):
        if pieces[p].owner != NONE:
            mains[pieces[p].owner] = p
    p = 0
    for t in range(len(tracks)):
        if t == count:
            while p < len(pieces) and not _may_start(points, pieces[p], members):
                p += 1
            if p == len(pieces):
                break
            mains[t] = p
            count += 1
        if mains[t] != NONE and pieces[mains[t]].track == NONE:
            _grow(points, pieces, members, tracks, t, mains, view)
    return count


@helper
def _may_start(points: Records, piece: Any, members: Ints32) -> bool:
    moving = 0
    for k in range(piece.first, piece.stop if piece.track == NONE else 0):
        moving += points[members[k]].moving
    return moving >= _LEAST_POINTS


@helper
def _grow(
    points: Records,
    pieces: Records,
    members: Ints32,
    tracks: Records,
    t: int,
    mains: Ints32,
    view: View,
) -> None:
    track = tracks[t]
    main = pieces[mains[t]]
    main.track = t
    group = members[main.first : main.stop]
    reading = doppler.read(points, group)
    if track.scans == 0:
        box.start(track, points, group, reading, column(view.T_wl, 3))
    body = _body(track, reading, main.radius, points[group[0]].range)
    ours = _Extent(*box.bounds(points, group, body.axes, body.velocity))
    growing = True
    while growing:
        growing = False
        limits = _limits(track, body, ours)
        middle = body.axes.T @ ((ours.low + ours.high) * 0.5)
        around = norm(ours.high - ours.low) / 2 + min(body.bridge, limits[0]) + _NARROW
        for p, piece in enumerate(pieces):
            apart = vec(piece.centre, 0) - middle
            far = apart.x**2 + apart.y**2 > (around + piece.radius) ** 2
            taken = piece.track == t or (piece.track != NONE and tracks[piece.track].id > 0)
            if taken or (far and piece.owner != t):
                continue
            group = members[piece.first : piece.stop]
            point = points[group[0]]
            its = _Extent(*box.bounds(points, group, body.axes, body.velocity))
            misfit = _misfit(body, doppler.read(points, group))
            foreign = piece.owner not in (NONE, t)
            rival = foreign and tracks[piece.owner].id > 0
            if misfit < norm(body.velocity) and _is_limb(ours, its, point.range):
                joins = not (rival and piece.radius > _NARROW)
            else:
                joins = piece.track == NONE and misfit <= 0
                joins = joins and (not rival or alike(track, tracks[piece.owner]))
                joins = joins and _is_part(
                    body, ours, its, limits, piece.owner == t, rival, point, view
                )
            if joins:
                if foreign and mains[piece.owner] == p:
                    tracks[piece.owner].merged = True
                piece.track = t
                ours = _Extent(lowest(ours.low, its.low), highest(ours.high, its.high))
                growing = True


@helper
def _body(track: Any, reading: doppler.Reading, radius: float, distance: float) -> _Body:
    axes = box_axes(track.yaw)
    velocity = measured = vec(track.x, VELOCITY)
    speed = norm(velocity)
    doubt = math.sqrt(motion.variance(track, VELOCITY, reading.left)) + 0.3 + 0.1 * speed
    if reading.across_sigma < doubt:
        doubt = reading.across_sigma
        measured += reading.left * (reading.across - dot(reading.left, measured))
    if reading.along_sigma < np.inf:
        measured += reading.sight * (reading.along - dot(reading.sight, measured))
    grazing = resolution(distance) / 2 / (abs(dot(reading.sight, axes.y)) + 1e-3)  # between rays
    bridge = max(_NARROW, _HEADWAY * speed, grazing)
    return _Body(axes, velocity, reading, measured, doubt, radius, bridge)


@helper
def _limits(track: Any, body: _Body, ours: _Extent) -> tuple[float, float]:
    size = highest(ours.high - ours.low, vec(track.x, SIZE))
    fastest = max(abs(body.reading.along), track.fastest)
    bulky = size.x > _CYCLIST[0] + 0.3 or size.y > _CYCLIST[1] + 0.3
    if fastest > _CYCLING or (fastest > RUNNING and bulky) or body.radius > 1.5:
        return _BUS if size.z > 2.2 else _CAR
    return _CYCLIST if fastest > RUNNING else _WALKER


@helper
def _misfit(body: _Body, reading: doppler.Reading) -> float:
    """By how many m/s a piece's Doppler is further from the body's than noise allows."""
    aside = body.doubt * dot(reading.sight, body.reading.left)
    sigma = math.sqrt(reading.along_sigma**2 + body.reading.along_sigma**2 + aside**2)
    return abs(reading.along - dot(reading.sight, body.measured)) - _SLACK - 3 * sigma


@helper
def _is_limb(ours: _Extent, its: _Extent, distance: float) -> bool:
    """Legs and wheels are under the body. They go from rest to twice its speed."""
    out = highest(its.high - ours.high, ours.low - its.low)
    height = ours.high.z - min(ours.low.z, its.low.z)
    under = ours.low.z - 3 * link(distance) < its.high.z < ours.high.z - 0.35 * height
    return under and max(out.x, out.y) < _STRIDE


@helper
def alike(a: Any, b: Any) -> bool:
    difference = vec(a.x, VELOCITY) - vec(b.x, VELOCITY)
    direction = difference * (1 / (norm(difference) + 1e-9))
    doubt = motion.variance(a, VELOCITY, direction) + motion.variance(b, VELOCITY, direction)
    return norm(difference) < 0.5 + 3 * math.sqrt(doubt)


@helper
def _is_part(
    body: _Body,
    ours: _Extent,
    its: _Extent,
    limits: tuple[float, float],
    claimed: bool,
    rival: bool,
    point: Any,
    view: View,
) -> bool:
    """Whether a piece touches the body, or lies beyond a gap through which no ray passed."""
    longest, widest = limits
    gap = highest(its.low - ours.high, ours.low - its.high)
    whole = highest(ours.high, its.high) - lowest(ours.low, its.low)
    touching = link(point.range)
    if gap.z > 3 * touching + _NARROW * (longest > 0):
        return False
    if max(gap.x, gap.y) < touching and not rival:
        return whole.x < max(longest, _NARROW) or max(gap.x, gap.y) < touching / 2
    near = claimed or (gap.x < body.bridge and gap.y < _NARROW)
    if not (near and whole.x < longest and whole.y < widest):
        return False
    between = (highest(ours.low, its.low) + lowest(ours.high, its.high)) * 0.5
    if its.low.z > between.z - 0.1:  # a roof: rays pass over it
        between = Vec(between.x, between.y, (between.z + min(ours.low.z, its.low.z)) / 2)
    return not is_empty(view, body.axes.T @ between - body.velocity * point.age)
