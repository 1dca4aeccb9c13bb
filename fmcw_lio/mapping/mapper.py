"""The whole scan's labels and the static map, on a second thread.

Nothing flows back to the filter and the scans keep their order, so timing changes no pose.
"""

from __future__ import annotations

import functools
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from fmcw_lio.config import Config
from fmcw_lio.core.estimate import LabelledCloud
from fmcw_lio.core.maths.arrays import Bytes
from fmcw_lio.core.maths.records import Records
from fmcw_lio.core.scan import DOPPLER, MOVING, UNUSABLE, CompensatedScan
from fmcw_lio.mapping.drawing import Merger, Snapshot
from fmcw_lio.mapping.gate import gate
from fmcw_lio.mapping.keys import keys_of_rays
from fmcw_lio.mapping.overview import Overview
from fmcw_lio.mapping.static_map import Listeners, StaticMap, Tracking
from fmcw_lio.mapping.store import SubmapStore
from fmcw_lio.mapping.voxels import Voxels

BACKLOG = 16  # scans that the thread may fall behind

Compensate = Callable[[], CompensatedScan]
# From a scan, its labels and whether the odometry was lost before it, to its objects.
Track = Callable[[CompensatedScan, Bytes, bool], Records]


class Labelled(NamedTuple):
    scan: CompensatedScan
    labels: Bytes
    objects: Any = None  # as `Track` gave them


class Pending(NamedTuple):
    """The calls that wait for a scan's results. One that was not tracked has no objects."""

    cloud: Callable[[], LabelledCloud]
    objects: Callable[[], Records] | None = None


class Mapper:
    """Finished submaps go to `store`, or else stay in memory.

    With a full backlog `add` waits, and it raises the thread's errors. A live mapper, which is
    one with `on_error`, does neither: it leaves the scan out of the map, and reports them there.
    """

    def __init__(
        self,
        config: Config,
        store: SubmapStore | None = None,
        on_error: Callable[[BaseException], None] | None = None,
        listeners: Listeners | None = None,
        backlog: int = BACKLOG,
    ) -> None:
        self._most_behind = backlog
        self._config = config
        self._on_error = on_error
        self._map = StaticMap(config, store, listeners)
        self._thread = ThreadPoolExecutor(1, "fmcw_lio_mapper")
        self._backlog: deque[Future[Labelled]] = deque()
        self._lost = False  # since the last scan that the thread got
        self._kernels: Future[None] | None = None
        self.skipped = 0  # scans

    @staticmethod
    def compile() -> None:
        """Compile or load the kernels that only a long route or a listener would call."""
        Voxels().keep_within(1.0, np.zeros(3))
        columns = np.zeros((6, 1), np.float32)
        scan = CompensatedScan(0, np.eye(4), np.zeros(3), columns)
        keys_of_rays(columns, gate(scan, Config().dynamic) == MOVING, np.zeros(3), 1.0)
        Overview(1, 1.0).sample(Merger(1.0).merge([]))

    def wait_for(self, kernels: Future[None]) -> None:
        """Label no scan until the kernels are loaded. A live mapper leaves those scans out."""
        self._kernels = kernels

    @property
    def store_fault(self) -> str:
        """Why the last submap could not be stored, if so."""
        return self._map.store_fault

    def add(
        self, compensate: Compensate, tracking: Tracking, track: Track | None = None
    ) -> Pending:
        """With no map to build and nothing to track, the labels wait until they are asked for."""
        if self._on_error and self._kernels and not self._kernels.done():
            return Pending(functools.partial(self._gated, compensate))
        if not (self._config.map.export or track):
            work = functools.partial(self._label, compensate, tracking)
            return Pending(functools.cache(lambda: _cloud(self._thread.submit(work).result())))
        self._lost |= tracking.lost
        while self._backlog and (self._backlog[0].done() or self._must_wait()):
            self._retire_oldest()
        if len(self._backlog) == self._most_behind:
            self.skipped += 1
            return Pending(functools.partial(self._gated, compensate))
        tracking = tracking._replace(lost=self._lost)
        job = self._thread.submit(self._label, compensate, tracking, track)
        self._backlog.append(job)
        self._lost = False
        objects = (lambda: job.result().objects) if track else None
        return Pending(lambda: _cloud(job.result()), objects)

    def between_scans(self, work: Callable[[], object]) -> None:
        """Tell a listener something after the scans so far, however far the thread has come."""
        self._thread.submit(work)

    def snapshot(self) -> Snapshot:
        """The map with every scan so far. The caller's thread draws it."""
        return self._thread.submit(self._map.snapshot).result()

    def finish(self) -> Snapshot:
        """The same, once the open submap has been stored too."""
        return self._thread.submit(self._map.finish).result()

    def close(self) -> None:
        """Wait for the backlog, unless live. The thread still answers, and ends with the Mapper."""
        while self._backlog and not self._on_error:
            self._retire_oldest()

    def _must_wait(self) -> bool:
        return len(self._backlog) == self._most_behind and not self._on_error

    def _retire_oldest(self) -> None:
        if error := self._backlog.popleft().exception():
            if not self._on_error:
                raise error
            self._on_error(error)

    def _label(
        self, compensate: Compensate, tracking: Tracking, track: Track | None = None
    ) -> Labelled:
        if self._kernels:
            self._kernels.result()
        scan = compensate()
        labels = self._map.add(scan, tracking)
        return Labelled(scan, labels, track(scan, labels, tracking.lost) if track else None)

    def _gated(self, compensate: Compensate) -> LabelledCloud:
        scan = compensate()
        return _cloud(Labelled(scan, gate(scan, self._config.dynamic)))


def _cloud(labelled: Labelled) -> LabelledCloud:
    scan, labels, _ = labelled
    usable = labels != UNUSABLE
    columns = scan.columns[: DOPPLER + 1].compress(usable, axis=1)
    T_wl = scan.T_wl.astype(np.float32)
    points = np.einsum("ij,jn->in", T_wl[:3, :3], columns[:3]) + T_wl[:3, 3:]
    return LabelledCloud(np.ascontiguousarray(points.T), columns[DOPPLER], labels[usable] == MOVING)
