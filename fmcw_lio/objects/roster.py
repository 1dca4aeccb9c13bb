"""After each scan: which tracks get an id, which end, and which are reported."""

from __future__ import annotations

import math
from typing import Any

from fmcw_lio.core.maths.jit import helper
from fmcw_lio.core.maths.records import Records
from fmcw_lio.core.maths.vectors import Vec, vec
from fmcw_lio.objects.evidence import CONFIRMED, MOST, REFUTED
from fmcw_lio.objects.records import CENTRE, SIZE, STATES, VELOCITY, highest

LONGEST_HIDDEN = 3.0  # s that a track with the most evidence lasts unseen

_SHORTEST_HIDDEN = 0.25  # s, for one with little
_LEAST_POINTS = 12  # behind an id
_THINNEST = 0.1  # m, of a box that is reported


@helper
def review(tracks: Records, last_id: int, kept: Records, objects: Records) -> tuple[int, int, int]:
    """Fill `kept`, those with an id first, and `objects`. Returns their sizes and the last id."""
    count = reported = 0
    for named in (True, False):
        for t, track in enumerate(tracks):
            if not _lives(track):
                continue
            if track.id == 0 and track.evidence >= CONFIRMED and track.points >= _LEAST_POINTS:
                last_id += 1
                track.id = last_id
            if (track.id > 0) == named:
                kept[count] = tracks[t]
                count += 1
                if named and track.unseen == 0:
                    _report(track, objects[reported])
                    reported += 1
    return count, reported, last_id


@helper
def _lives(track: Any) -> bool:
    trust = max(track.evidence - CONFIRMED, 0.0) / (MOST - CONFIRMED)
    lasting = _SHORTEST_HIDDEN + trust * (LONGEST_HIDDEN - _SHORTEST_HIDDEN)
    refuted = track.id > 0 and track.evidence < REFUTED
    sound = track.scans > 0 and not (track.merged or refuted)
    for i in range(STATES):
        sound &= math.isfinite(track.P[i, i])
    return bool(sound and track.unseen < lasting)


@helper
def _report(track: Any, row: Any) -> None:
    row.id = track.id
    row.x, row.y, row.z = vec(track.x, CENTRE)
    row.vx, row.vy, row.vz = vec(track.x, VELOCITY)
    row.length, row.width, row.height = highest(
        vec(track.x, SIZE), Vec(_THINNEST, _THINNEST, _THINNEST)
    )
    row.yaw = math.atan2(math.sin(track.yaw), math.cos(track.yaw))
    for i in range(SIZE):
        for j in range(SIZE):
            row.covariance[i, j] = track.P[i, j]
