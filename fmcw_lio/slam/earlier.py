"""The earlier submaps as a reference for the matcher. Few of them are in memory at a time."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from fmcw_lio.core.maths.arrays import Floats, Floats32
from fmcw_lio.core.maths.rotations import inverse
from fmcw_lio.mapping.keys import KeyTable, keys_of_points
from fmcw_lio.mapping.store import SubmapStore
from fmcw_lio.mapping.submap import Submap, transformed
from fmcw_lio.slam.matching.surfels import Surfels, thinned, within
from fmcw_lio.slam.matching.view import View, near_rays

_CELL = 3.0  # m, by which overlap is judged
_SAMPLE = 20_000  # points from which a submap's cells are found
_CACHED = 12  # submaps
_AS_GOOD = 0.8  # of the best overlap: then the earlier submap is taken, which has drifted less


class _Sketch(NamedTuple):
    """Enough of a submap for a search, in its keyframe's axes."""

    outline: Floats32
    floors: Floats32


class EarlierSubmaps:
    """By their nodes in the pose graph. All is kept about each one's keyframe."""

    def __init__(self, store: SubmapStore) -> None:
        self._store = store
        self._numbers: list[int] = []
        self._T_kw: list[Floats] = []
        self._cells: list[Floats32] = []
        self._sketches: dict[int, _Sketch] = {}
        self.surfels = functools.lru_cache(_CACHED)(self._surfels)

    def add(self, submap: Submap, T_wk: Floats) -> None:
        rows = np.arange(0, len(submap.points), 1 + len(submap.points) // _SAMPLE)
        points = transformed(inverse(T_wk) @ submap.T_ws, submap.points[near_rays(submap, rows)])
        self._numbers.append(submap.number)
        self._T_kw.append(inverse(T_wk))
        self._cells.append(thinned(points, _CELL / 2).astype(np.float32))

    def cells(self, node: int) -> Floats32:
        """A few points that show where it is. A submap that has been deleted has none."""
        return self._cells[node]

    def sketch(self, node: int) -> _Sketch:
        if node not in self._sketches:
            parts = self.surfels(node).sketch()
            self._sketches[node] = _Sketch(*(part.astype(np.float32) for part in parts))
        return self._sketches[node]

    def _surfels(self, node: int) -> Surfels:
        with suppress(OSError):  # whoever draws the map is told
            if submap := self._store.load(self._numbers[node]):
                return View.of(submap).surfels.moved(self._T_kw[node])
        self._cells[node] = np.zeros((0, 3), np.float32)
        return Surfels.joined([])


class Candidates:
    """Some earlier submaps at their poses in the map: the matcher's `Reference`."""

    def __init__(self, submaps: EarlierSubmaps, poses: Mapping[int, Floats]) -> None:
        self._submaps = submaps
        self._poses = poses
        self._placed: dict[int, Surfels] = {}
        self._cubes: dict[int, KeyTable] = {}
        self._boxes: dict[int, Floats] = {}
        for node, T in poses.items():
            if len(cells := transformed(T, submaps.cells(node))):
                self._cubes[node] = KeyTable.of(keys_of_points(cells, _CELL))
                self._boxes[node] = np.array(
                    [cells.min(axis=0) - _CELL, cells.max(axis=0) + _CELL]
                )[:, :2]

    def without(self, node: int) -> Candidates:
        """It shares what has been worked out of the others."""
        rest = copy.copy(self)
        rest._boxes = {k: box for k, box in self._boxes.items() if k != node}
        return rest

    def overlaps(self, points: Floats) -> dict[int, float]:
        """The share of the points that each submap near them covers."""
        keys = keys_of_points(points, _CELL)
        return {
            node: float(self._cubes[node].holds(keys).mean())
            for node in self._between(points.min(axis=0)[:2], points.max(axis=0)[:2])
        }

    def bounds(self) -> Floats:
        corners = np.concatenate([np.zeros((0, 2)), *self._boxes.values()])
        return np.array([corners.min(axis=0, initial=np.inf), corners.max(axis=0, initial=-np.inf)])

    def outline(self, low: Floats, high: Floats) -> Floats:
        return self._gather(low, high, lambda sketch: sketch.outline)

    def floors(self, low: Floats, high: Floats) -> Floats:
        return self._gather(low, high, lambda sketch: sketch.floors)

    def surfels(self, points: Floats) -> tuple[Surfels, int]:
        overlaps = self.overlaps(points)
        while overlaps and (best := max(overlaps.values())):
            node = min(node for node, share in overlaps.items() if share >= _AS_GOOD * best)
            if node not in self._placed:
                self._placed[node] = self._submaps.surfels(node).moved(self._poses[node])
            if len(self._placed[node]):
                return self._placed[node], node
            del overlaps[node]
        return Surfels.joined([]), -1

    def _between(self, low: Floats, high: Floats) -> list[int]:
        return [k for k, box in self._boxes.items() if (box[0] < high).all() & (box[1] > low).all()]

    def _gather(self, low: Floats, high: Floats, part: Callable[[_Sketch], Floats32]) -> Floats:
        clouds = [
            transformed(self._poses[node], part(self._submaps.sketch(node)))
            for node in self._between(low, high)
        ]
        return within(np.concatenate([np.zeros((0, 3)), *clouds]), low, high)
