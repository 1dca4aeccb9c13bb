"""The few numbers that a run keeps of each estimate, to write its files at the end."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from fmcw_lio.core.estimate import Estimate
from fmcw_lio.core.maths.arrays import Floats
from fmcw_lio.core.maths.rotations import inverse
from fmcw_lio.frontend.messages import FixMessage
from fmcw_lio.io.results import Part
from fmcw_lio.io.trajectory import Trajectory
from fmcw_lio.pipeline.gnss import Gnss
from fmcw_lio.pipeline.mappers import Mappers
from fmcw_lio.pipeline.objects import ObjectRecord
from fmcw_lio.pipeline.pipeline import Pipeline, Segment


class RunRecord:
    def __init__(
        self,
        pipeline: Pipeline,
        mappers: Mappers,
        new_gnss: Callable[[], Gnss],
        objects: ObjectRecord | None = None,
    ) -> None:
        self._objects = objects
        self._pipeline = pipeline
        self._mappers = mappers
        self._gnss: dict[int, Gnss] = defaultdict(new_gnss)  # by the number of the segment
        self._stamps_ns: list[int] = []
        self._T_wl: list[Floats] = []
        self._first_cpu = 0.0  # s, at the first estimate
        self.seconds: list[float] = []
        self.lost_ns: list[int] = []
        self.weak_scans = 0
        self.last: Estimate

    def __len__(self) -> int:
        return len(self._stamps_ns)

    def cpu_seconds(self) -> float:
        """Of all the process's threads, since the first estimate."""
        return time.process_time() - self._first_cpu

    def add(self, estimate: Estimate) -> None:
        self._first_cpu = self._first_cpu or time.process_time()
        ended = sum(segment.until <= len(self) for segment in self._pipeline.segments)
        self._gnss[ended].add_estimate(estimate)
        self._stamps_ns.append(estimate.stamp_ns)
        self._T_wl.append(estimate.T_wl)
        self.seconds.append(estimate.seconds)
        self.lost_ns += [estimate.stamp_ns] * bool(estimate.lost)
        self.weak_scans += bool(estimate.weak_geometry)
        self.last = estimate
        if self._objects:
            self._objects.add(estimate)

    def add_fix(self, message: FixMessage) -> None:
        gnss = self._gnss[len(self._pipeline.segments)]
        if self._pipeline.odometry and (fix := gnss.add_message(message, self._pipeline.rig)):
            self._mappers.hint(fix)

    def in_hindsight(self) -> list[Part]:
        """By the final gravity, extrinsic and graph: a part for each start, longest first."""
        segments = list(self._pipeline.segments)
        if odometry := self._pipeline.odometry:
            segments.append(
                Segment(len(self._T_wl), *odometry.hindsight(), odometry.mapper.finish())
            )
        starts = [0, *(segment.until for segment in segments)]
        parts = [
            self._placed(self._part(start, segment, self._gnss[number]), start, segment)
            for number, (start, segment) in enumerate(zip(starts, segments, strict=False))
            if start < min(segment.until, len(self._T_wl))
        ]
        return sorted(parts, key=lambda part: (part.is_unplaced, -len(part.trajectory)))

    def _placed(self, part: Part, start: int, segment: Segment) -> Part:
        """With its objects, and without the scans that have no place in a saved map."""
        whole = part.trajectory
        kept = (
            part.corrections.places(whole.stamps_ns)
            if part.corrections
            else np.ones(len(whole), np.bool_)
        )
        lidar = whole.of(inverse(segment.T_lb @ self._pipeline.T_b_base))
        objects = self._objects.table(start, lidar, kept) if self._objects else None
        return part._replace(trajectory=whole[kept], objects=objects)

    def _part(self, start: int, segment: Segment, gnss: Gnss) -> Part:
        rows = slice(start, segment.until)
        stamps_ns = np.array(self._stamps_ns[rows], np.int64)
        T_wl = np.array(self._T_wl[rows])
        T_l_base = segment.T_lb @ self._pipeline.T_b_base
        odometry = Trajectory(stamps_ns, segment.T_ow @ T_wl @ T_l_base)
        backend = self._mappers.backends[segment.map.store]
        corrections = backend.finish()
        localization = backend.localization
        fusion = None
        if not localization:
            fusion = gnss.fuse(backend.graph)
            gnss.review(fusion)
            corrections = fusion.corrections if fusion else corrections
        if corrections is None:
            return Part(odometry, segment.map, segment.T_ow, odometry, localization=localization)
        trajectory = Trajectory(stamps_ns, corrections.apply(stamps_ns, T_wl) @ T_l_base)
        corrected = segment.map.moved(corrections.move)
        return Part(
            trajectory,
            corrected,
            np.eye(4),
            odometry,
            corrections,
            backend.loops,
            fusion,
            localization,
        )
