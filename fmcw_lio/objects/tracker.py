"""One scan's way through the tracker."""

from __future__ import annotations

import numpy as np

from fmcw_lio.core.maths.arrays import Bytes
from fmcw_lio.core.maths.jit import kernel
from fmcw_lio.core.maths.records import Records
from fmcw_lio.core.scan import CompensatedScan
from fmcw_lio.objects import motion
from fmcw_lio.objects.claims import claim
from fmcw_lio.objects.grouping import assign
from fmcw_lio.objects.pieces import split
from fmcw_lio.objects.points import Seen, select
from fmcw_lio.objects.records import OBJECT, TRACK
from fmcw_lio.objects.roster import LONGEST_HIDDEN, review
from fmcw_lio.objects.update import update
from fmcw_lio.objects.view import render

MOST_TRACKS = 1024

_LONGEST_STEP = 0.2  # s for which one scan is evidence


class Tracker:
    """Follows what moves. Give it labelled scans in their order, from one thread."""

    def __init__(self) -> None:
        # Each scan copies the tracks that live on into the other table. Unused rows are zero.
        self._table, self._spare = np.zeros((2, MOST_TRACKS), TRACK)
        self._count = 0
        self._last_id = 0
        self._stamp_ns = 0

    @staticmethod
    def compile() -> None:
        scan = CompensatedScan(0, np.eye(4), np.zeros(3), np.ones((6, 1), np.float32))
        Tracker().add(scan, np.zeros(1, np.uint8), False)

    def add(self, scan: CompensatedScan, labels: Bytes, lost: bool) -> Records:
        """The objects that this scan saw. After a `lost` odometry, all tracks start afresh."""
        dt = (scan.stamp_ns - self._stamp_ns) / 1e9
        self._stamp_ns = scan.stamp_ns
        if lost or dt > LONGEST_HIDDEN:
            _clear(self._table[: self._count])
            self._count = 0
        ages = np.zeros(len(labels), np.float32) if scan.ages is None else scan.ages
        seen = Seen(scan.T_wl, scan.velocity, scan.columns, labels, ages)
        objects, used, self._count, self._last_id = _track(
            seen, dt, self._table, self._count, self._last_id, self._spare
        )
        _clear(self._table[:used])
        self._table, self._spare = self._spare, self._table
        return objects


@kernel
def _track(
    scan: Seen, dt: float, table: Records, count: int, last_id: int, kept: Records
) -> tuple[Records, int, int, int]:
    """Returns the objects, the rows in use of `table` and of `kept`, and the last id."""
    tracks = table[:count]
    motion.predict(tracks, dt)

    view = render(scan.columns, scan.T_wl)
    points = select(scan, tracks)
    claim(points, tracks)
    pieces, members = split(points)
    tracks = table[: assign(points, pieces, members, table, count, view)]
    update(points, pieces, members, tracks, view, min(dt, _LONGEST_STEP))

    objects = np.empty(len(tracks), OBJECT)
    count, reported, last_id = review(tracks, last_id, kept, objects)
    return objects[:reported], len(tracks), count, last_id


def _clear(tracks: Records) -> None:
    tracks.view(np.uint8).fill(0)
