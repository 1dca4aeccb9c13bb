"""One cloud from many submaps. It comes tile by tile, so that any map fits in memory."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from fmcw_lio.core.maths.arrays import Bytes, Floats, Floats32, Ints, Ints32
from fmcw_lio.core.maths.jit import kernel
from fmcw_lio.core.maths.records import reserve
from fmcw_lio.core.scan import X, Y
from fmcw_lio.mapping.keys import KeyTable, keys_of_points
from fmcw_lio.mapping.store import SubmapStore
from fmcw_lio.mapping.submap import Cloud, Submap, transformed
from fmcw_lio.mapping.voxels import SIDE

_TILE = 128.0  # m, rounded to whole cubes
_MOST_KEPT = 1_500_000  # points, 44 MB


class Footprint(NamedTuple):
    """What stays in memory of a stored submap."""

    number: int
    tiles: frozenset[int]
    has_intensity: bool
    revision: int = 0  # how often points have been removed from it

    @classmethod
    def of(cls, submap: Submap, resolution: float) -> Footprint:
        return cls(submap.number, tiles_of(submap.cloud().points, resolution), submap.has_intensity)


@dataclass(frozen=True)
class Snapshot:
    """The static map at one moment. Any thread may draw it while the mapping goes on."""

    store: SubmapStore
    resolution: float
    finished: list[Footprint]
    open: Submap | None = None
    cleared: KeyTable = field(default_factory=KeyTable)  # voxels that the open submap voted out
    unsaved: int = 0  # submaps that the store did not take
    store_fault: str = ""  # the latest cause of that
    unread: dict[int, str] = field(default_factory=dict)  # the cause, by the submap's number
    move: Callable[[Submap], Submap] | None = None  # from the odometry's world, as it is loaded

    @property
    def has_intensity(self) -> bool:
        submaps: list[Footprint | Submap] = [*self.finished, *filter(None, [self.open])]
        return any(submap.has_intensity for submap in submaps)

    def moved(self, move: Callable[[Submap], Submap]) -> Snapshot:
        """The map with each submap corrected. It reads them all, to see where they now lie."""
        moved = replace(self, move=move, finished=[])
        for footprint in self.finished:
            if submap := moved.load(footprint.number):
                moved.finished.append(Footprint.of(submap, self.resolution))
        return moved

    def gaps(self) -> str:
        """What the map lacks and why, if anything. Ask after drawing it."""
        count = self.unsaved + len(self.unread)
        cause = next(iter(self.unread.values()), self.store_fault)
        return f"The map lacks {count} of its submaps: {cause}." if count else ""

    def points(self, T_ow: Floats | None = None) -> Floats32:
        """All of `tiles` as one (n, 3) array."""
        tiles = [tile.points.astype(np.float32) for tile in self.tiles(T_ow)]
        return np.concatenate([np.zeros((0, 3), np.float32), *tiles])

    def tiles(self, T_ow: Floats | None = None) -> Iterator[Cloud]:
        """The map in the world, or in the frame `o`, with one point in each cube."""
        footprints = list(self.finished)
        if self.open and (newest := self.load(self.open.number)):
            footprints.append(Footprint.of(newest, self.resolution))
        holders = defaultdict(list)
        for footprint in footprints:
            for tile in footprint.tiles:
                holders[tile].append(footprint)
        merger = Merger(self.resolution)
        T_ow = np.eye(4) if T_ow is None else T_ow
        cutter = _Cutter(self)
        for tile in sorted(holders):
            points, intensity, hits = merger.merge(cutter.parts(tile, holders[tile]))
            yield Cloud(transformed(T_ow, points), intensity.copy(), hits.copy())

    def load(self, number: int) -> Submap | None:
        submap = self._load(number)
        if not (submap and self.move):
            return submap
        if self.cleared.count:
            submap = submap.without(self.cleared.holds(keys_of_points(submap.cloud().points, SIDE)))
        return self.move(submap)

    def _load(self, number: int) -> Submap | None:
        if self.open and number == self.open.number:
            return self.open
        try:
            return self.store.load(number)
        except OSError as error:
            self.unread[number] = str(error)
            return None

    def without_cleared(self, cloud: Cloud) -> Cloud:
        if self.move or not self.cleared.count:
            return cloud
        return cloud.select(~self.cleared.holds(keys_of_points(cloud.points, SIDE)))


class _Cutter:
    """Cuts submaps into tiles. Within a budget, it keeps the parts whose tiles are yet to come."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self._kept: dict[tuple[int, int], Cloud] = {}
        self._room = _MOST_KEPT

    def parts(self, tile: int, footprints: list[Footprint]) -> Iterator[Cloud]:
        """Ask for the tiles in rising order."""
        for footprint in footprints:
            if part := self._kept.pop((footprint.number, tile), None):
                self._room += len(part.points)
            elif submap := self._snapshot.load(footprint.number):
                part = self._cut(submap.cloud(), footprint, tile)
            if part:
                yield self._snapshot.without_cleared(part)

    def _cut(self, cloud: Cloud, footprint: Footprint, tile: int) -> Cloud:
        tiles = _tiles(cloud.points, self._snapshot.resolution)
        for later in sorted(each for each in footprint.tiles if each > tile):
            inside = tiles == later
            count = int(np.count_nonzero(inside))
            if count <= self._room and (footprint.number, later) not in self._kept:
                self._kept[footprint.number, later] = cloud.select(inside)
                self._room -= count
        return cloud.select(tiles == tile)


def tiles_of(points: Floats, resolution: float) -> frozenset[int]:
    table = KeyTable.of(_tiles(points, resolution))
    return frozenset(table.keys[: table.count].tolist())


class Merger:
    """Keeps its memory from one merge to the next."""

    def __init__(self, side: float) -> None:
        capacity = 1 << 21  # only what is used takes memory
        self._side = side
        self._table = KeyTable(capacity)
        self._best = Cloud(
            np.zeros((capacity, 3)), np.zeros(capacity, np.float32), np.zeros(capacity, np.uint8)
        )

    def merge(self, clouds: Iterable[Cloud]) -> Cloud:
        """In each cube the point with the most hits, and of those the latest.

        The result is valid until the next merge.
        """
        best = self._best
        best.hits[: self._table.count] = 0
        self._table.keep_first(0)
        for cloud in clouds:
            cubes = self._table.add(keys_of_points(cloud.points, self._side))
            for array in best:
                reserve(array, self._table.count)
            _keep_best(cubes, *cloud, *best)
        count = self._table.count
        return Cloud(best.points[:count], best.intensity[:count], best.hits[:count])


@kernel
def _tiles(points: Floats, side: float) -> Ints:
    """A number for the tile of each point. No cube lies in two tiles."""
    cubes = round(_TILE / side)
    tiles = np.empty(len(points), np.int64)
    for i in range(len(points)):
        x = math.floor((math.floor(points[i, X] / side) + 0.5) / cubes)
        y = math.floor((math.floor(points[i, Y] / side) + 0.5) / cubes)
        tiles[i] = (x + (1 << 29) << 30) + y + (1 << 29)
    return tiles


@kernel
def _keep_best(
    cubes: Ints32,
    points: Floats,
    intensity: Floats32,
    hits: Bytes,
    best_points: Floats,
    best_intensity: Floats32,
    best_hits: Bytes,
) -> None:
    for i, cube in enumerate(cubes):
        if hits[i] >= best_hits[cube]:
            best_hits[cube] = hits[i]
            best_intensity[cube] = intensity[i]
            for axis in range(3):
                best_points[cube, axis] = points[i, axis]
