"""The published downsampling: every fourth point, and then one in each voxel."""

from __future__ import annotations

import numpy as np

from fmcw_lio.core.compensation.downsampling import Limits, Subset, downsample
from fmcw_lio.core.scan import Scan

STRIDE = 4
VOXEL = 0.5  # m
_ALL = 2**31  # a budget that takes every point


def voxel_filter(scan: Scan, limits: Limits, seed: int) -> tuple[Subset, int]:
    """As `downsample`. A sparse scan gets no stride."""
    columns = scan.columns
    usable = np.flatnonzero((scan.ranges >= limits[0]) & (scan.ranges <= limits[1]))
    count = len(usable)
    usable = np.random.default_rng(seed).permutation(usable)[: max(len(usable) // STRIDE, 1000)]
    cells = np.floor(columns[:3, usable] / VOXEL).astype(np.int64)
    keys = (cells[0] << 42) + (cells[1] << 21) + cells[2]
    firsts = usable[np.unique(keys, return_index=True)[1]]
    kept = Scan(scan.stamp_ns, columns[:, firsts], scan.start, scan.end, scan.has_doppler)
    subset, _ = downsample(kept.packed, kept.ranges, (scan.start, scan.end), limits, _ALL, seed)
    return subset, count
