"""The working grid: voxels around the LiDAR, each with a point and votes on whether it stays."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from fmcw_lio.core.maths.arrays import Bytes, Flags, Floats, Floats32, Ints, Ints32
from fmcw_lio.core.maths.jit import helper, kernel, lean_helper, prefetch
from fmcw_lio.core.maths.records import Records, reserve
from fmcw_lio.core.scan import X, Y, Z
from fmcw_lio.mapping.groups import Groups
from fmcw_lio.mapping.keys import NONE, KeyTable, look_up, unpack

SIDE = 0.2  # m
OLDEST_HOLDER = 7  # this bit of a voxel's holders stands for all earlier submaps too

# What a scan makes of a voxel that it hit.
SETTLED = 0  # occupied for long enough to be structure
UNDECIDED = 1  # too new to tell
ATTACHED = 2  # undecided, and part of an object that moves
INTRUDING = 3  # undecided, and in space that was free a moment ago
GATED = 4  # most of its points fail the Doppler gate

_VOXEL = np.dtype(
    [
        ("x", "u1"),  # the mean of the open submap's static hits, in 256ths of the voxel
        ("y", "u1"),
        ("z", "u1"),
        ("score", "i1"),  # the votes; above 0, the voxel is occupied
        ("streak", "u1"),  # scans that hit it since the last vote against it
        ("since", "u1"),  # the tick of the first of these
        ("balance", "i1"),  # during a scan: its points that fail the gate, less those that pass
        ("state", "u1"),  # during a scan: 1 + the state above
        ("intensity", "f4"),  # their mean, too
        ("hits", "u1"),  # how many the means hold
        ("holders", "u1"),  # bit k: the k-th finished submap before the open one has the voxel
        ("scan", "u2"),  # of the last of them, counted in the open submap
    ]
)

_TICK_NS = 100_000_000
_SETTLING_TICKS = 10
_SETTLING_HITS = 3
_HIGHEST_SCORE = 16
_LOWEST_SCORE = -6
_MISS = 2  # the weight of a vote against, where a hit counts 1
_LOOKAHEAD = 24  # voxels


class Hits(NamedTuple):
    """The voxels that one scan hit."""

    numbers: Ints32
    keys: Ints
    samples: Ints32  # a point of the scan in each
    rays: Floats32  # (3, n): that point, from `origin`
    states: Bytes
    origin: Floats
    tick: int
    of_groups: Ints32  # the voxel of each group


class Grid(NamedTuple):
    """`Voxels` as kernels see them."""

    slots: Ints32
    keys: Ints
    records: Records


class Voxels:
    """Numbered in order of creation. Each takes 24 bytes, and 8 to 16 more for its look-up."""

    def __init__(self, capacity: int = 1) -> None:
        self._table = KeyTable(capacity)
        self._records: Records = np.zeros(capacity, _VOXEL)

    def __len__(self) -> int:
        return self._table.count

    def __getitem__(self, field: str) -> Records:
        """A field of every voxel. The view must be gone before the next scan."""
        return self._records[field][: len(self)]

    def with_room(self, more: int) -> Grid:
        """For a kernel that adds at most so many. `grow_to` must follow."""
        self._table.make_room(len(self) + more)
        reserve(self._records, len(self) + more)
        return Grid(self._table.slots, self._table.keys, self._records)

    def grow_to(self, count: int) -> None:
        self._table.count = count

    def points(self, numbers: Ints) -> Floats:
        """(n, 3)"""
        return _points(self._records, self._table.keys, numbers)

    def observed(self) -> Flags:
        """The occupied voxels that the open submap's scans hit."""
        flags: Flags = (self["score"] > 0) & (self["hits"] > 0)
        return flags

    def cleared(self) -> Flags:
        """The voxels that a finished submap has, but that have been voted out since."""
        flags: Flags = (self["score"] <= 0) & (self["holders"] > 0)
        return flags

    def begin_submap(self) -> None:
        holders = self["holders"] * ~self.cleared()
        self["holders"][:] = holders << 1 | holders & 1 << OLDEST_HOLDER | self.observed()
        self["hits"][:] = 0

    def keep_nearest(self, count: int, position: Floats) -> None:
        """Keep about so many, in their order."""
        sample = self.points(np.arange(0, len(self), 1 + len(self) // 10_000))
        radius = np.quantile(np.linalg.norm(sample - position, axis=1), count / len(self))
        self.keep_within(float(radius), position)

    def keep_within(self, radius: float, position: Floats) -> None:
        kept = _keep_within(self._records, self._table.keys, len(self), position, radius)
        self._records.view(np.uint8)[kept * _VOXEL.itemsize : len(self) * _VOXEL.itemsize] = 0
        self._table.keep_first(kept)


@helper
def hit(
    grid: Grid, count: int, groups: Groups, rays: Floats32, origin: Floats, stamp_ns: int
) -> tuple[Hits, int]:
    """Find or make the voxels of a scan's points, and count the grid's anew. `vote` must follow."""
    of_groups = np.empty(len(groups.keys), np.int32)
    count = look_up(grid.slots, grid.keys, count, groups.keys, True, of_groups)
    tick = stamp_ns // _TICK_NS % 256
    firsts = _sum_balances(grid.records, of_groups, groups.balances)
    found = _classify(grid.records, firsts, of_groups, groups.keys, groups.samples, rays, tick)
    return Hits(*found, origin, tick, of_groups), count


@lean_helper
def _prefetch_ahead(records: Records, numbers: Ints32, i: int) -> None:
    prefetch(records, numbers[np.uint32(min(i + _LOOKAHEAD, len(numbers) - 1))])


@helper
def _sum_balances(records: Records, numbers: Ints32, balances: Ints32) -> Ints32:
    """Sum the groups' balances by voxel. Returns the first group of each."""
    firsts = np.empty(len(numbers), np.int32)
    count = 0
    for i in range(len(numbers)):
        _prefetch_ahead(records, numbers, i)
        if numbers[i] != NONE:
            voxel = records[np.uint32(numbers[i])]
            firsts[count] = i
            count += voxel.state == 0
            voxel.state = 1
            voxel.balance = min(max(voxel.balance + balances[i], -127), 127)
    return firsts[:count]


@helper
def _classify(
    records: Records,
    firsts: Ints32,
    of_groups: Ints32,
    group_keys: Ints,
    group_samples: Ints32,
    all_rays: Floats32,
    tick: int,
) -> tuple[Ints32, Ints, Ints32, Floats32, Bytes]:
    numbers = np.empty(len(firsts), np.int32)
    keys = np.empty(len(firsts), np.int64)
    samples = np.empty(len(firsts), np.int32)
    rays = np.empty((3, len(firsts)), np.float32)
    states = np.empty(len(firsts), np.uint8)
    for k in range(len(firsts)):
        group = np.uint32(firsts[k])
        numbers[k] = of_groups[group]
        keys[k] = group_keys[group]
        samples[k] = group_samples[group]
        for axis in range(3):
            rays[axis, k] = all_rays[axis, np.uint32(samples[k])]
        voxel = records[np.uint32(numbers[k])]
        lasting = (voxel.streak >= _SETTLING_HITS) & ((tick - voxel.since) & 255 >= _SETTLING_TICKS)
        settled = lasting | (voxel.score > _SETTLING_TICKS)
        states[k] = GATED if voxel.balance > 0 else SETTLED if settled else UNDECIDED
    return numbers, keys, samples, rays, states


@helper
def _blend(old: int, position: float, weight: float) -> int:
    return int(old + weight * (min(max(256 * position, 0.0), 255.0) - old) + 0.5 * (1 - weight))


@helper
def _miss(voxel: Any) -> None:
    voxel.score = max(voxel.score - _MISS, _LOWEST_SCORE)
    voxel.streak = 0


@helper
def vote(grid: Grid, hits: Hits, intensity: Floats32, scan: int, dense_range: float) -> Flags:
    """Count the states of the hits. Returns whether each group lies in a moving voxel.

    Within `dense_range` metres, a single point is not enough to make a new voxel occupied.
    """
    records = grid.records
    numbers, keys, samples, rays, states, origin, tick, of_groups = hits
    for k in range(len(numbers)):
        _prefetch_ahead(records, numbers, k)
        voxel = records[np.uint32(numbers[k])]
        alone = (voxel.balance == -1) & (voxel.streak == 0) & (voxel.score <= 0)
        voxel.state = 1 + states[k]
        voxel.balance = 0
        if states[k] >= INTRUDING:
            _miss(voxel)
            continue
        if voxel.streak == 0:
            voxel.since = tick
        voxel.streak = min(voxel.streak + 1, 255)
        x, y, z = rays[X, k], rays[Y, k], rays[Z, k]
        outlier = alone & (x * x + y * y + z * z < dense_range * dense_range)
        if (states[k] == ATTACHED) | outlier:
            continue
        voxel.hits = min(voxel.hits, max(voxel.score, 0))  # what was voted out is forgotten
        voxel.score = min(voxel.score + 1, _HIGHEST_SCORE)
        voxel.scan = scan
        if voxel.hits < _HIGHEST_SCORE:
            voxel.hits += 1
            weight = 1 / voxel.hits
            u, v, w = unpack(keys[k])
            voxel.x = _blend(voxel.x, (origin[X] + x) / SIDE - u, weight)
            voxel.y = _blend(voxel.y, (origin[Y] + y) / SIDE - v, weight)
            voxel.z = _blend(voxel.z, (origin[Z] + z) / SIDE - w, weight)
            strength = intensity[np.uint32(samples[k])]
            if np.isfinite(strength):
                voxel.intensity = (1 - weight) * voxel.intensity + weight * strength

    moving = np.empty(len(of_groups), np.bool_)
    for k in range(len(moving)):
        number = of_groups[k]
        moving[k] = number != NONE and records[np.uint32(number)].state > ATTACHED
    for k in range(len(numbers)):
        records[np.uint32(numbers[k])].state = 0
    return moving


@helper
def vote_against(grid: Grid, numbers: Ints32, chosen: Flags) -> Ints32:
    """Once for each of the chosen voxels, however often it is named. Returns those."""
    records = grid.records
    missed = np.empty(len(numbers), np.int32)
    count = 0
    for i, number in enumerate(numbers):
        if chosen[i] and records[number].state == 0:
            records[number].state = 1
            _miss(records[number])
            missed[count] = number
            count += 1
    for number in missed[:count]:
        records[number].state = 0
    return missed[:count]


@helper
def _point(voxel: Any, key: int) -> tuple[float, float, float]:
    i, j, k = unpack(key)
    x = (i + (voxel.x + 0.5) / 256) * SIDE
    y = (j + (voxel.y + 0.5) / 256) * SIDE
    z = (k + (voxel.z + 0.5) / 256) * SIDE
    return x, y, z


@helper
def occupied_near(
    grid: Grid, numbers: Ints32, origin: Floats, reach: float
) -> tuple[Ints32, Floats32]:
    """The occupied ones among these voxels within reach, and their points from `origin`.

    The points are the first columns of a (3, n) array.
    """
    _, keys, records = grid
    chosen = np.empty_like(numbers)
    rays = np.empty((3, len(numbers)), np.float32)
    count = 0
    for number in numbers:
        voxel = records[np.uint32(number)]
        x, y, z = _point(voxel, keys[np.uint32(number)])
        x, y, z = x - origin[X], y - origin[Y], z - origin[Z]
        chosen[count] = number
        rays[X, count], rays[Y, count], rays[Z, count] = x, y, z
        count += (voxel.score > 0) & (x * x + y * y + z * z < reach * reach)
    return chosen[:count], rays


@kernel
def _points(records: Records, keys: Ints, numbers: Ints) -> Floats:
    points = np.empty((len(numbers), 3))
    for i, number in enumerate(numbers):
        points[i, X], points[i, Y], points[i, Z] = _point(records[number], keys[number])
    return points


@kernel
def _keep_within(records: Records, keys: Ints, count: int, position: Floats, radius: float) -> int:
    kept = 0
    for i in range(count):
        x, y, z = _point(records[i], keys[i])
        if (x - position[X]) ** 2 + (y - position[Y]) ** 2 + (z - position[Z]) ** 2 < radius**2:
            records[kept] = records[i]
            keys[kept] = keys[i]
            kept += 1
    return kept
