"""Votes against the voxels that a scan sees through.

A bounded share of the grid is tested at each scan, and again the voxels that last failed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fmcw_lio.core.maths.arrays import Ints, Ints32
from fmcw_lio.core.maths.jit import helper
from fmcw_lio.mapping.free_space import FREE_SPACE_RANGE, FreeSpace, mark_free
from fmcw_lio.mapping.voxels import Grid, occupied_near, vote_against

# Each round goes through so many of the newest voxels, so many at a scan. Most ghosts are young.
_ROUNDS = ((1 << 15, 4096), (1 << 18, 8192), (1 << 31, 16384))
_MOST_DUE = sum(share for _, share in _ROUNDS)


class Progress(NamedTuple):
    cursors: Ints  # of the rounds
    seen_through: Ints32  # the voxels that last failed

    @classmethod
    def none(cls) -> Progress:
        return cls(np.zeros(len(_ROUNDS), np.int64), np.zeros(0, np.int32))


@helper
def carve(grid: Grid, count: int, space: FreeSpace, progress: Progress) -> Progress:
    """`count` is the number of voxels in the grid."""
    origin = space.T_wl[:3, 3].copy()
    numbers, rays = occupied_near(grid, _due(progress, count), origin, FREE_SPACE_RANGE)
    free = np.zeros(len(numbers), np.bool_)
    mark_free(space, rays, origin, free)
    return Progress(progress.cursors, vote_against(grid, numbers, free))


@helper
def _due(progress: Progress, count: int) -> Ints32:
    """The voxels to test. The cursors move on."""
    cursors, seen_through = progress
    due = np.empty(len(seen_through) + _MOST_DUE, np.int32)
    size = len(seen_through)
    for i in range(size):
        due[i] = seen_through[i]
    for k, (newest, share) in enumerate(_ROUNDS):
        start = max(cursors[k], count - newest)
        stop = min(start + share, count)
        cursors[k] = stop if stop < count else 0
        for number in range(start, stop):
            due[size] = number
            size += 1
        if newest >= count:
            break
    return due[:size]
