"""Groups a scan's points by voxel, so that the large grid is asked once for each group."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fmcw_lio.core.maths.arrays import Bytes, Flags, Ints, Ints32
from fmcw_lio.core.maths.jit import helper
from fmcw_lio.core.scan import MOVING
from fmcw_lio.mapping.keys import NONE, hashed

_RECENT = 4096  # groups remembered: few enough for the fastest cache, so a voxel may get several


class Groups(NamedTuple):
    keys: Ints
    balances: Ints32  # points that fail the Doppler gate, less those that pass
    samples: Ints32  # the index of one point in each
    of_points: Ints32  # the group of each point


@helper
def group(keys: Ints, labels: Bytes) -> Groups:
    """Every point writes the next group, and only a new one keeps it: a branch would be slower."""
    unique = np.empty(len(keys) + 1, np.int64)
    samples = np.empty(len(keys) + 1, np.int32)
    of_points = np.empty(len(keys), np.int32)
    recent = np.zeros(_RECENT, np.int32)
    unique[0] = NONE
    count = 1
    for i in range(len(keys)):
        at = hashed(keys[i], _RECENT)
        unique[np.uint32(count)] = keys[i]
        samples[np.uint32(count)] = i
        new = unique[np.uint32(recent[at])] != keys[i]
        recent[at] += new * (count - recent[at])
        of_points[i] = recent[at]
        count += new
    balances = np.zeros(count, np.int32)
    for i in range(len(keys)):
        balances[np.uint32(of_points[i])] += 1 if labels[i] == MOVING else -1
    return Groups(unique[:count], balances, samples[:count], of_points)


@helper
def label_moving(groups: Groups, moving: Flags, labels: Bytes) -> None:
    """Label the points of the moving groups."""
    of_points = groups.of_points
    for i in range(len(labels)):
        labels[i] = max(labels[i], MOVING * moving[np.uint32(of_points[i])])
