"""The few thousand points of a scan that matter to the tracker."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fmcw_lio.core.maths.arrays import Bytes, Flags, Floats, Floats32, Ints32
from fmcw_lio.core.maths.jit import helper
from fmcw_lio.core.maths.random import uniform
from fmcw_lio.core.maths.records import Records
from fmcw_lio.core.maths.vectors import (
    Vec,
    block,
    column,
    dot,
    norm,
    put_vec,
    single_matrix,
    vec,
)
from fmcw_lio.core.scan import LONGEST_SCAN, MOVING, NOISE, RESIDUAL, UNUSABLE
from fmcw_lio.objects.claims import AROUND, reach
from fmcw_lio.objects.grid import BUCKETS, bucket
from fmcw_lio.objects.records import CENTRE, NONE, POINT, VELOCITY, at_scan_end

MOST_POINTS = 8192

_COARSE = 0.4  # m: the voxels that vote
_FINE = 0.1  # m: each of these keeps one point, and is twice as tall
_MOST_MARKED = 20_000  # coarse voxels around one box
_SLOW = 1.0  # m/s along the ray, under which a track's points may pass for static
_GUST = 3.0  # m/s, under which a tentative track may be leaves


class Seen(NamedTuple):
    """A labelled scan."""

    T_wl: Floats
    velocity: Floats  # of the LiDAR, in its own frame
    columns: Floats32  # of the compensated scan
    labels: Bytes
    ages: Floats32


@helper
def select(scan: Seen, tracks: Records) -> Records:
    """The moving points and the static ones around slow tracks, thinned out."""
    chosen, moving = _choose(scan.columns, scan.labels, scan.T_wl, tracks)
    return _describe(scan, chosen, moving)


@helper
def _mark_slow(tracks: Records, origin: Vec) -> Flags:
    """The coarse voxels in which static points matter."""
    marked = np.zeros(BUCKETS, np.bool_)
    for track in tracks:
        centre = vec(track.x, CENTRE) - origin
        radial = dot(vec(track.x, VELOCITY), centre) / norm(centre)
        half = reach(track, Vec(AROUND, AROUND, AROUND))
        counts = half * (2 / _COARSE) + Vec(2.0, 2.0, 2.0)
        slow = abs(radial) < (_SLOW if track.id else _GUST)
        if slow and counts.x * counts.y * counts.z < _MOST_MARKED:
            for i in range(int(counts.x)):
                for j in range(int(counts.y)):
                    for k in range(int(counts.z)):
                        place = centre - half + Vec(float(i), float(j), float(k)) * _COARSE
                        marked[bucket(place, _COARSE, _COARSE)] = True
    return marked


@helper
def _choose(
    columns: Floats32, labels: Bytes, T_wl: Floats, tracks: Records
) -> tuple[Ints32, Flags]:
    """A moving point among many static ones is noise in the Doppler, and counts as static."""
    R = single_matrix(block(T_wl, 0, 0))
    coarse = np.empty(len(labels), np.uint16)
    fine = np.empty(len(labels), np.uint16)
    for i in range(len(labels)):
        ray = R @ column(columns, i)
        coarse[i] = bucket(ray, _COARSE, _COARSE)
        fine[i] = bucket(ray, _FINE, 2 * _FINE)
    votes = np.zeros(BUCKETS, np.int32)
    for i in range(len(labels)):
        votes[coarse[i]] += 3 if labels[i] == MOVING else -1

    marked = _mark_slow(tracks, column(T_wl, 3))
    taken = np.zeros(BUCKETS, np.bool_)
    chosen = np.empty(len(labels), np.int32)
    moving = np.empty(len(labels), np.bool_)
    count = 0
    for i in range(len(labels)):
        moves = (labels[i] == MOVING) & (votes[coarse[i]] > 0)
        if (moves | marked[coarse[i]]) and labels[i] != UNUSABLE and not taken[fine[i]]:
            taken[fine[i]] = True
            chosen[count] = i
            moving[count] = moves
            count += 1

    kept = 0
    for k in range(count):
        if kept < MOST_POINTS and uniform(0, k) * count < MOST_POINTS:
            chosen[kept] = chosen[k]
            moving[kept] = moving[k]
            kept += 1
    return chosen[:kept], moving[:kept]


@helper
def _describe(scan: Seen, chosen: Ints32, moving: Flags) -> Records:
    """Each point gets the ray that measured it: the scan has it as seen from the scan's end."""
    T_wl, velocity, columns, _, ages = scan
    points = np.empty(len(chosen), POINT)
    R_wl = block(T_wl, 0, 0)
    for k, i in enumerate(chosen):
        point = points[k]
        point.age = ages[i] if 0 < ages[i] < LONGEST_SCAN else 0.0
        now = R_wl @ column(columns, i)
        then = now + (R_wl @ vec(velocity, 0)) * point.age
        point.range = norm(now)
        point.speed = columns[RESIDUAL, i] * point.range / norm(then)
        point.noise = columns[NOISE, i]
        point.moving = moving[k]
        point.owner = NONE
        put_vec(point.ray, 0, then * (1 / norm(then)))
        put_vec(point.place, 0, column(T_wl, 3) + now)
        put_vec(point.carried, 0, at_scan_end(point, vec(point.ray, 0) * point.speed))
    return points
