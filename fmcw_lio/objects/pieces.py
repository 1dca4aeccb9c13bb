"""Splits the points into pieces: connected ones that have one owner, or else one Doppler."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fmcw_lio.core.maths.arrays import Ints32
from fmcw_lio.core.maths.jit import helper
from fmcw_lio.core.maths.records import Records
from fmcw_lio.core.maths.vectors import Vec, put_vec, vec
from fmcw_lio.objects import grid
from fmcw_lio.objects.records import NONE, PIECE

_DOPPLER_STEP = 0.5  # m/s between neighbours
_LEAST_POINTS = 2  # one alone may be a false return
_MOST_PIECES = 2048
_VOXEL = 0.16  # m, and thrice as tall


@helper
def split(points: Records) -> tuple[Records, Ints32]:
    """The pieces, largest first, and the indices of the points in them."""
    pieces = np.zeros(min(len(points), _MOST_PIECES), PIECE)
    members = np.empty(len(points), np.int32)
    return pieces[: _fill(points, _connect(points), pieces, members)], members


@helper
def link(distance: float) -> float:
    """Metres, seen from above, within which two points at this range touch. Upward it is thrice."""
    return min(max(0.25, 0.01 * distance), 1.0)


@helper
def _touch(a: Any, b: Any, reach: float) -> bool:
    step = vec(a.carried, 0) - vec(b.carried, 0)
    near = step.x**2 + step.y**2 + (step.z / 3) ** 2 < reach**2
    alike = (a.owner != NONE) | (abs(a.speed - b.speed) < _DOPPLER_STEP)
    return bool(near & alike & (a.owner == b.owner))


@helper
def _root(parents: Ints32, i: int) -> int:
    while parents[i] != i:
        parents[i] = parents[parents[i]]
        i = parents[i]
    return i


@helper
def _connect(points: Records) -> Ints32:
    """Union-find. A point that touches the first of its voxel joins that, and needs no search."""
    cells = grid.new_grid(len(points))
    firsts = np.zeros(grid.BUCKETS, np.uint16)
    parents = np.empty(len(points), np.int32)
    found = np.empty(len(points), np.int32)
    for i, point in enumerate(points):
        parents[i] = NONE
        if point.owner == NONE and not point.moving:
            continue
        place = vec(point.carried, 0)
        reach = link(point.range)
        voxel = grid.bucket(place, _VOXEL, 3 * _VOXEL)
        first = firsts[voxel]
        if first < i and parents[first] != NONE and _touch(point, points[first], _VOXEL):
            parents[i] = first
            continue
        root = parents[i] = firsts[voxel] = i
        for k in range(grid.find(cells, place, Vec(reach, reach, 0.0), found)):
            if parents[found[k]] != root and _touch(point, points[found[k]], reach):
                other = _root(parents, found[k])
                parents[root] = other
                root = parents[found[k]] = other
        grid.insert(cells, place, i)
    for i in range(len(points)):
        if parents[i] != NONE:
            parents[i] = _root(parents, i)
    return parents


@helper
def _ranks(counts: Ints32) -> Ints32:
    """The place of each count among all, from the largest: a counting sort."""
    larger = np.zeros(len(counts) + 2, np.int32)
    for count in counts:
        larger[count] += 1
    total = 0
    for size in range(len(larger) - 1, -1, -1):
        total += larger[size]
        larger[size] = total - larger[size]
    ranks = np.empty(len(counts), np.int32)
    for i, count in enumerate(counts):
        ranks[i] = larger[count]
        larger[count] += 1
    return ranks


@helper
def _fill(points: Records, roots: Ints32, pieces: Records, members: Ints32) -> int:
    """Returns the number of pieces."""
    counts = np.zeros(len(points), np.int32)
    for root in roots:
        counts[max(root, 0)] += root != NONE
    piece_of = _ranks(counts)
    start = used = 0
    for i, count in enumerate(counts):
        if count < _LEAST_POINTS or piece_of[i] >= len(pieces):
            piece_of[i] = NONE
            continue
        piece = pieces[piece_of[i]]
        piece.owner = points[i].owner
        piece.track = NONE
        piece.first = piece.stop = start
        start += int(count)
        used += 1
    for i, root in enumerate(roots):
        if root != NONE and piece_of[root] != NONE:
            piece = pieces[piece_of[root]]
            members[piece.stop] = i
            piece.stop += 1
            share = vec(points[i].carried, 0) * (1 / counts[root])
            put_vec(piece.centre, 0, vec(piece.centre, 0) + share)
    for piece in pieces[:used]:
        for k in range(piece.first, piece.stop):
            offset = vec(points[members[k]].carried, 0) - vec(piece.centre, 0)
            piece.radius = max(piece.radius, math.sqrt(offset.x**2 + offset.y**2))
    return used
