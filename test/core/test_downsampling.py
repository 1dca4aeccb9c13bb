"""The two ways to choose a scan's points."""

import numba
import numpy as np
import pytest

from fmcw_lio import Scan
from fmcw_lio.core.compensation.downsampling import _indices_of, downsample
from fmcw_lio.core.compensation.voxel_filter import voxel_filter
from fmcw_lio.core.scan import DOPPLER

LIMITS = (0.5, 100.0)


def test_a_points_chance_grows_with_its_range():
    points = np.zeros((100_000, 3))
    points[:, 0] = np.tile([0, 5, 10, 20, 200], 20_000)
    scan = Scan.from_points(0, points, doppler=np.arange(len(points)))
    drawn = [downsample(scan.packed, scan.ranges, (0.0, 0.0), LIMITS, 3500, k) for k in (1, 2)]
    chosen = [subset.columns[DOPPLER].astype(int) for subset, _ in drawn]
    assert np.bincount(chosen[0] % 5) == pytest.approx([0, 500, 1000, 2000], rel=0.15)
    assert len(np.intersect1d(*chosen)) < 400
    assert [usable for _, usable in drawn] == [60_000, 60_000]


def test_the_voxel_filter_keeps_one_usable_point_in_each_voxel():
    points = np.random.default_rng(0).uniform(2, 4, (20_000, 3))
    points[::5] = np.nan
    subset, usable = voxel_filter(Scan.from_points(0, points), LIMITS, 1)
    kept = subset.columns[:3].T
    assert len(kept) == len(np.unique(np.floor(kept / 0.5), axis=0)) == 4**3
    assert usable == 16_000


@pytest.mark.parametrize("share", [0, 0.05, 0.5, 1])
def test_packing_flags_into_bits_loses_none(share):
    flags = np.random.default_rng(0).random(640) < share
    indices = numba.njit(lambda bytes_: _indices_of(bytes_))(flags.view(np.uint8))
    np.testing.assert_array_equal(indices, np.flatnonzero(flags))
