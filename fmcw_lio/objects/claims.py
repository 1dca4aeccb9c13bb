"""Gives each point to the track that explains its place and its Doppler best.

Where a box stands free of static things, the static points in it are the object's too. That is how
a track outlasts a stop, and gets the parts that the labels miss.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fmcw_lio.core.doppler.dynamic import GATE
from fmcw_lio.core.maths.arrays import Ints32
from fmcw_lio.core.maths.jit import helper
from fmcw_lio.core.maths.records import Records
from fmcw_lio.core.maths.vectors import Mat, Vec, dot, norm, put_vec, vec
from fmcw_lio.objects import grid
from fmcw_lio.objects.evidence import ESTABLISHED, stands
from fmcw_lio.objects.motion import BRISK, variance
from fmcw_lio.objects.records import (
    CENTRE,
    SIZE,
    VELOCITY,
    absolute,
    at_scan_end,
    box_axes,
    highest,
)

AROUND = 0.55  # m from a box, within which static points are clutter

_MARGIN = 0.2  # m around a box whose place is sure
_WIDEST_MARGIN = 2.0  # m
_HEADROOM = 0.5  # m
_FREE = 0.1  # the most static points beside a box that stands free, for each one in it
_SLIM = 0.75  # m: half the size of what a pole may pass for
_TENTATIVE = 4.0  # the cost of having no id
_FEET = -0.4  # half heights from the centre; static points below may be the ground
_WAIST = -0.2  # the same, above which the surroundings count
_SWAYING = 1.0  # m/s, under which a point may be part of something rooted
_SURPRISE = 0.2  # m/s by which the Doppler may change from scan to scan
_AGILITY = 0.08  # more of it, as a share of the speed


@helper
def claim(points: Records, tracks: Records) -> None:
    cells = grid.new_grid(len(points))
    costs = np.empty(len(points))
    found = np.empty(len(points), np.int32)
    oldest = 0.0
    for i, point in enumerate(points):
        grid.insert(cells, vec(point.place, 0), i)
        costs[i] = np.inf
        oldest = max(oldest, point.age)
    for t, track in enumerate(tracks):
        axes = box_axes(track.yaw)
        velocity = vec(track.x, VELOCITY)
        margin = Vec(_margin(track, axes.x), _margin(track, axes.y), _HEADROOM)
        smear = velocity * (oldest / 2)
        wide = reach(track, highest(margin, Vec(AROUND, AROUND, 0.0))) + absolute(smear)
        near = found[: grid.find(cells, vec(track.x, CENTRE) - smear, wide, found)]
        track.clutter, free = _surroundings(track, axes, points, near)
        handicap = 2 * math.log(margin.x * margin.y) + _TENTATIVE * (track.id == 0)
        for i in near:
            cost = _cost(track, axes, margin, free, points[i]) + handicap
            if cost < costs[i]:
                costs[i] = cost
                points[i].owner = t
                put_vec(points[i].carried, 0, at_scan_end(points[i], velocity))


@helper
def reach(track: Any, margin: Vec) -> Vec:
    """Half the size, along the world's axes, of a track's box with a margin."""
    half = vec(track.x, SIZE) * 0.5 + margin
    cos = abs(math.cos(track.yaw))
    sin = abs(math.sin(track.yaw))
    return Vec(cos * half.x + sin * half.y, sin * half.x + cos * half.y, half.z)


@helper
def _margin(track: Any, axis: Vec) -> float:
    return min(_MARGIN + 2 * math.sqrt(variance(track, CENTRE, axis)), _WIDEST_MARGIN)


@helper
def _offset(track: Any, axes: Mat, point: Any) -> Vec:
    return axes @ (at_scan_end(point, vec(track.x, VELOCITY)) - vec(track.x, CENTRE))


@helper
def _doppler_fit(track: Any, point: Any) -> tuple[float, float]:
    """By how many m/s a point's Doppler differs from the track's, and by how many it may."""
    ray = vec(point.ray, 0)
    velocity = vec(track.x, VELOCITY)
    sigma = math.sqrt(point.noise**2 + variance(track, VELOCITY, ray))
    tolerance = _SURPRISE + _AGILITY * min(norm(velocity), BRISK) + 3 * sigma
    return abs(float(point.speed) - dot(ray, velocity)), tolerance


@helper
def _surroundings(track: Any, axes: Mat, points: Records, near: Ints32) -> tuple[float, bool]:
    """The clutter, and whether the box stands free, by the static points beside its upper half.

    The fullest of the four sides is no clutter, since people walk along walls. What goes on above
    a slim, well-known box is a pole, and what sways otherwise within a box is foliage.
    """
    half = vec(track.x, SIZE) * 0.5
    slim = track.evidence >= ESTABLISHED and max(half.x, half.y) < _SLIM
    sides = np.zeros(4)
    inside = 1
    above = swaying = 0
    for i in near:
        offset = _offset(track, axes, points[i])
        out = absolute(offset) - half
        if offset.z > 0 and _MARGIN < out.z < AROUND and max(out.x, out.y) < _MARGIN / 2:
            above += slim & (not points[i].moving)
        elif offset.z > _WAIST * half.z and out.z < 1.5 * _MARGIN:
            if max(out.x, out.y) < _MARGIN:
                inside += 1
                misfit, tolerance = _doppler_fit(track, points[i])
                slow = abs(points[i].speed) < _SWAYING
                swaying += slow & (misfit > tolerance) & (offset.z > 0) & (max(out.x, out.y) < 0)
            elif not points[i].moving and min(out.x, out.y) < _MARGIN < max(out.x, out.y) < AROUND:
                sides[int(offset.x > 0) if out.x > out.y else 2 + int(offset.y > 0)] += 1
    around = 2 * float(sides.sum() - sides.max() + above + swaying)
    free = sides.sum() + above < _FREE * inside / max(1.0, half.x, half.y)
    return around / (around + inside), free


@helper
def _cost(track: Any, axes: Mat, margin: Vec, free: bool, point: Any) -> float:
    """Twice a negative log-likelihood, roughly. Infinite if the point cannot be the track's."""
    half = vec(track.x, SIZE) * 0.5
    offset = _offset(track, axes, point)
    out = absolute(offset) - half
    outside = max(out.x / margin.x, out.y / margin.y, out.z / margin.z)
    on_ground = offset.z < _FEET * half.z
    if outside > 1 or (not point.moving and (on_ground or max(out.x, out.y) > _MARGIN)):
        return np.inf
    surely_moves = point.moving and not abs(point.speed) < GATE * point.noise < np.inf
    waits = stands(track) and track.clutter < 2 * _FREE and max(out.x, out.y) < _MARGIN / 3
    if not (free or surely_moves or waits):
        return np.inf

    misfit, tolerance = _doppler_fit(track, point)
    speed = norm(vec(track.x, VELOCITY))
    if offset.z < 0 and misfit < tolerance + speed:  # legs and wheels: from rest to twice the speed
        misfit = min(misfit, 0.7 * tolerance)
    if misfit > tolerance:
        return np.inf
    return (3 * misfit / tolerance) ** 2 + (2 * max(outside + 0.5, 0.0)) ** 2
