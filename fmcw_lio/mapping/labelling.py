"""Labels every point of a scan as static or moving, and gathers the static ones in voxels."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fmcw_lio.config import Config
from fmcw_lio.core.maths.arrays import Bytes, Flags, Floats, Floats32, Ints32
from fmcw_lio.core.maths.jit import helper, kernel
from fmcw_lio.core.scan import NOISE, STATIC, CompensatedScan
from fmcw_lio.mapping.carving import Progress, carve
from fmcw_lio.mapping.detail import Detail
from fmcw_lio.mapping.free_space import FREE_SPACE_RANGE, FreeSpace, range_image
from fmcw_lio.mapping.gate import Gate, apply_gate, gate
from fmcw_lio.mapping.groups import group, label_moving
from fmcw_lio.mapping.keys import FARTHEST, keys_of_rays, reach
from fmcw_lio.mapping.segmentation import Segmenter, mark_moving
from fmcw_lio.mapping.submap import Cleared, Cloud
from fmcw_lio.mapping.voxels import SIDE, Grid, Voxels, hit, vote

MOST_VOXELS = 1_500_000  # between two submaps, a larger grid is cut down to its nearer half
_DENSE_RANGE = 0.06  # m, times the root of a scan's size: nearer, a voxel gets several points
# Far points cost the most and add little, so they count only after so much time or travel.
_FAR_PERIOD_NS = 350_000_000
_FAR_DISTANCE = 1.0  # m


class _Scan(NamedTuple):
    """A compensated scan in the working grid."""

    stamp_ns: int
    index: int  # type: ignore[assignment]  # in the open submap
    T_wl: Floats
    velocity: Floats
    columns: Floats32
    intensity: Floats32


class _Labelled(NamedTuple):
    labels: Bytes
    voting: Flags  # the points that had a vote
    rays: Floats32  # (3, n), in the world's axes
    groups: Ints32  # of each point
    voxels: Ints32  # of each group


class Labeller:
    """Its working grid is aligned with the world's, and has its origin near `position`."""

    def __init__(self, config: Config, position: Floats) -> None:
        self._config = config
        self._segments = config.dynamic.enabled and config.dynamic.method == "objects"
        self._origin = np.round(position)  # whole metres are whole voxels
        self._voxels = Voxels(2 * MOST_VOXELS)  # only what is used takes memory
        self._segmenter = Segmenter.new()
        self._carving = Progress.none()
        self._detail = self._new_detail()
        self._reach = reach(min(config.map.resolution, SIDE))
        self._far_stamp_ns = 0
        self._far_position = np.full(3, np.inf)

    def __len__(self) -> int:
        """How many voxels and finer points it holds."""
        return len(self._voxels) + len(self._detail or ())

    def reaches(self, position: Floats) -> bool:
        return bool((np.abs(position - self._origin) < self._reach).all())

    def label(self, scan: CompensatedScan, index: int) -> Bytes:
        """`UNUSABLE`, `STATIC` or `MOVING` for each point of the open submap's scan `index`."""
        if not (self._config.map.export or self._segments):
            return gate(scan, self._config.dynamic)

        T_wl = scan.T_wl.copy()
        T_wl[:3, 3] -= self._origin
        size = scan.columns.shape[1]
        intensity = np.zeros(size, np.float32) if scan.intensity is None else scan.intensity
        labelled, count, self._carving = _label(
            _Scan(scan.stamp_ns, index, T_wl, scan.velocity, scan.columns, intensity),
            Gate.of(self._config.dynamic, self._voting_range(scan)),
            self._voxels.with_room(size),
            len(self._voxels),
            self._segments,
            self._segmenter,
            self._carving,
        )
        self._voxels.grow_to(count)
        if self._detail is not None:
            static = labelled.voting & (labelled.labels == STATIC)
            voxels = labelled.voxels[labelled.groups]
            self._detail.add(labelled.rays, T_wl[:3, 3].copy(), static, intensity, voxels, index)
        return labelled.labels

    def observed(self) -> tuple[Cloud, NDArray[np.uint16]]:
        """The open submap's static points, and for each the index of a scan that hit it."""
        voxels = self._voxels
        if self._detail is None:
            numbers = np.flatnonzero(voxels.observed())
            points = voxels.points(numbers) + self._origin
            cloud = Cloud(points, voxels["intensity"][numbers], voxels["hits"][numbers])
            return cloud, voxels["scan"][numbers]
        fine = self._detail.within(voxels.observed())
        points = fine["position"] + self._origin
        cloud = Cloud(points, fine["intensity"].copy(), np.ones(len(fine), np.uint8))
        return cloud, fine["scan"].copy()

    def cleared(self) -> Cleared:
        numbers = np.flatnonzero(self._voxels.cleared())
        points = self._voxels.points(numbers) + self._origin
        return Cleared(points, self._voxels["holders"][numbers])

    def begin_submap(self, position: Floats) -> None:
        self._voxels.begin_submap()
        self._detail = self._new_detail()
        if len(self._voxels) > MOST_VOXELS:
            self._voxels.keep_nearest(MOST_VOXELS // 2, position - self._origin)
            self._carving = Progress.none()

    def _new_detail(self) -> Detail | None:
        config = self._config.map
        return Detail(config.resolution) if config.export and config.resolution < SIDE else None

    def _voting_range(self, scan: CompensatedScan) -> float:
        position = scan.T_wl[:3, 3]
        soon = scan.stamp_ns - self._far_stamp_ns < _FAR_PERIOD_NS
        if self._segments and soon and math.dist(position, self._far_position) < _FAR_DISTANCE:
            return FREE_SPACE_RANGE
        self._far_stamp_ns = scan.stamp_ns
        self._far_position = position
        return FARTHEST


@kernel
def _label(
    scan: _Scan,
    rule: Gate,
    grid: Grid,
    count: int,
    segments: bool,
    segmenter: Segmenter,
    carving: Progress,
) -> tuple[_Labelled, int, Progress]:
    """Also returns the new count of voxels. As one kernel, it runs beside the odometry's Python."""
    origin = scan.T_wl[:3, 3].copy()
    labels, voting, rays = apply_gate(rule, scan.columns, scan.T_wl, scan.velocity)
    groups = group(keys_of_rays(rays, voting, origin, SIDE), labels)
    hits, count = hit(grid, count, groups, rays, origin, scan.stamp_ns)
    if segments:
        space = FreeSpace(scan.T_wl, range_image(scan.columns))
        mark_moving(segmenter, hits, space, scan.stamp_ns)
        moving = vote(grid, hits, scan.intensity, scan.index, _dense_range(scan.columns))
        label_moving(groups, moving, labels)
        carving = carve(grid, count, space, carving)
    else:
        vote(grid, hits, scan.intensity, scan.index, 0.0)
    return _Labelled(labels, voting, rays, groups.of_points, hits.of_groups), count, carving


@helper
def _dense_range(columns: Floats32) -> float:
    """False returns fail the gate. Without Doppler, only their being alone gives them away."""
    count = columns.shape[1]
    for i in range(0, count, 1 + count // 256):
        if math.isfinite(columns[NOISE, i]):
            return 0.0
    return _DENSE_RANGE * math.sqrt(count)
