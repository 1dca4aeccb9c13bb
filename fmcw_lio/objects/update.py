"""Corrects each track by its points."""

from __future__ import annotations

from typing import Any

import numpy as np

from fmcw_lio.core.maths.arrays import Ints32
from fmcw_lio.core.maths.jit import helper
from fmcw_lio.core.maths.records import Records
from fmcw_lio.core.maths.vectors import ZERO, column, vec
from fmcw_lio.objects import box, doppler, evidence
from fmcw_lio.objects.grouping import RUNNING, alike
from fmcw_lio.objects.records import CENTRE, SIZE, absolute, box_axes
from fmcw_lio.objects.view import View, is_solid

_MOVING = 0.25  # of an object's points, if it moves
_UNLABELLED = 1.0  # s for which the labels may miss that
_SAMPLE = 100  # points
_OVERLAP = 0.8  # m; a vehicle that is lost so near to one like it was a part of that


@helper
def update(
    points: Records, pieces: Records, members: Ints32, tracks: Records, view: View, dt: float
) -> None:
    origin = column(view.T_wl, 3)
    room = np.empty(len(members), np.int32)
    for t, track in enumerate(tracks):
        group = _gather(pieces, members, t, room)
        moving = 0
        total = ZERO
        for i in group:
            moving += points[i].moving
            total += vec(points[i].carried, 0)
        if moving > _MOVING * len(group):
            track.unmoved = 0.0
        if len(group) == 0 or (track.unmoved > _UNLABELLED and not evidence.stands(track)):
            continue

        reading = doppler.read(points, group)
        if track.scans == 0:
            box.start(track, points, group, reading, origin)
        else:
            doppler.apply(track, reading, origin)
            box.steer(track)
        aligned = box.align(track, points, group)
        box.fit(track, points, group, view)
        if not aligned:
            box.steer(track)
        evidence.weigh(
            track, reading, total * (1 / len(group)), _solid_share(points, group, view), dt
        )
        track.scans += 1
        track.points += len(group)
        track.unseen = 0.0

    for track in tracks:
        if track.id > 0 and track.unseen > 0 and track.fastest > RUNNING:
            for other in tracks:
                track.merged |= other.unseen == 0 and _lies_in(track, other) and alike(track, other)


@helper
def _solid_share(points: Records, group: Ints32, view: View) -> float:
    sample = range(0, len(group), 1 + len(group) // _SAMPLE)
    solid = 0
    for k in sample:
        solid += is_solid(view, vec(points[group[k]].place, 0))
    return solid / len(sample)


@helper
def _lies_in(track: Any, other: Any) -> bool:
    offset = box_axes(other.yaw) @ (vec(track.x, CENTRE) - vec(other.x, CENTRE))
    out = absolute(offset) - vec(other.x, SIZE) * 0.5
    return max(out.x, out.y, out.z) < _OVERLAP


@helper
def _gather(pieces: Records, members: Ints32, t: int, room: Ints32) -> Ints32:
    count = 0
    for piece in pieces:
        if piece.track == t:
            for k in range(piece.first, piece.stop):
                room[count] = members[k]
                count += 1
    return room[:count]
