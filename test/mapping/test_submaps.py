"""The static map as a chain of submaps, in memory and in a folder."""

import errno
import os
import subprocess
import sys
import threading

import numpy as np
import pytest
from map_cases import TRACKING, board_points, new_map, scan_of, share_near, view

from fmcw_lio.config import Config
from fmcw_lio.io.stored_map import StoredMap
from fmcw_lio.io.submaps import SubmapFolder
from fmcw_lio.mapping import drawing, labelling
from fmcw_lio.mapping.mapper import BACKLOG, Mapper
from fmcw_lio.mapping.overview import Overview
from fmcw_lio.mapping.store import MemoryStore

SUBMAP = 300  # scans' worth of time, after which a submap ends


def corridor(left=3.1, drift=0.0):
    """Two walls and a floor as seen from x = 0, in a LiDAR's frame."""
    x, across = np.mgrid[-15:15:0.15, 0:3:0.15].reshape(2, -1)
    walls = [np.column_stack([x, np.full_like(x, y), across - 0.9]) for y in (left, -3.1)]
    return np.vstack([*walls, np.column_stack([x, 2 * across - 3, np.full_like(x, -1.1)])]) + drift


def drive(built, stations, first=0, y=0.0, **shape):
    """A scan each half second. Returns the next scan's index."""
    points = corridor(**shape)
    for step, x in enumerate(stations):
        built.add(scan_of(first + 5 * step, points, position=(x, y, 0)))
    return first + 5 * len(stations)


def submaps_of(built):
    snapshot = built.map.finish()
    return [snapshot.load(footprint.number) for footprint in snapshot.finished]


@pytest.mark.parametrize("resolution", [0.1, 0.2, 0.5])
def test_overlapping_submaps_draw_one_point_in_each_cube_across_tiles(resolution):
    built = new_map(map_resolution=resolution)
    drive(built, range(-30, 150, 4))
    points = np.vstack([tile.points for tile in built.map.snapshot().tiles()])
    assert len(np.unique(np.floor(points / resolution), axis=0)) == len(points)
    seen = np.vstack([corridor() + np.array([x, 0, 0]) for x in range(-30, 150, 20)])
    assert share_near(seen, points, 1.8 * resolution) == 1
    assert len(submaps_of(built)) == 9


def test_the_map_is_the_same_however_few_parts_may_wait_for_their_tiles(monkeypatch):
    built = new_map()
    drive(built, range(-30, 150, 4))
    snapshot = built.map.snapshot()
    whole = snapshot.points()
    for points in (0, len(whole) // 20):
        monkeypatch.setattr(drawing, "_MOST_KEPT", points)
        np.testing.assert_array_equal(snapshot.points(), whole)


@pytest.mark.parametrize("resolution", [0.1, 0.2])
def test_a_submap_has_its_scans_and_points_in_a_levelled_frame(resolution, tmp_path):
    built = new_map(SubmapFolder(lambda: tmp_path, resolution), map_resolution=resolution)
    gravity = np.array([0.3, -0.2, -9.8])
    points = corridor()
    intensity = np.where(points[:, 1] > 3, 80, 20).astype(np.float32)
    intensity[::50] = np.nan
    for step in range(12):
        scan = scan_of(5 * step, points, position=(100 + 2 * step, 0, 0), intensity=intensity)
        built.add(scan, gravity=gravity, covariance=step * np.eye(6))
    first, second = submaps_of(built)
    assert second.stamps_ns.tolist() == [5 * 10**9, 55 * 10**8]
    np.testing.assert_allclose(second.T_wl[:, 0, 3], [120, 122])
    np.testing.assert_allclose(second.T_sl[0, :3, 3], 0, atol=1e-9)
    np.testing.assert_allclose((gravity @ second.T_ws[:3, :3])[:2], 0, atol=1e-9)
    assert second.covariances[:, 0, 0].tolist() == [10, 11]

    cloud = first.cloud()
    on_left = cloud.points[:, 1] > 3
    assert np.isfinite(cloud.intensity).all()
    assert np.mean(np.isclose(cloud.intensity, np.where(on_left, 80, 20))) > 0.9
    rays = cloud.points - first.T_wl[first.seen_from, :3, 3]
    assert share_near(rays, points, 0.25) == 1
    assert second.cloud().points[:, 0].min() > 104  # only what its own scans saw


@pytest.mark.parametrize("resolution", [0.05, 0.2])
def test_what_leaves_is_removed_from_the_submaps_on_the_disk(resolution, tmp_path):
    folder = SubmapFolder(lambda: tmp_path, resolution)
    built = new_map(folder, map_resolution=resolution)
    for phase, boards in enumerate([(-1.2, 1.2), (1.2,), ()]):
        points = np.minimum.reduce(np.abs([view(at)[0] for at in (None, *boards)]))
        points *= np.sign(view()[0])
        for index in range(20):
            built.add(scan_of(SUBMAP * phase + index, points))
        sides = set(np.sign(built.points()[built.points()[:, 0] < 9, 1]))
        assert sides == set(np.sign(boards))
    built.map.finish()
    assert board_points(built) == 0
    stored = StoredMap.read(folder.path).snapshot.points()
    np.testing.assert_array_equal(stored, built.points())


def test_what_leaves_after_many_submaps_is_removed_from_the_first():
    built = new_map()
    for index in range(12):
        built.add(scan_of(SUBMAP * index, view(board_at=0)[0]))
    for index in range(10):
        built.add(scan_of(SUBMAP * 12 + index, view()[0]))
    assert submaps_of(built)[0].number == 0
    assert board_points(built) == 0


def test_after_a_loss_of_track_misplaced_scans_do_not_carve_the_earlier_submaps():
    built = new_map()
    built.add(scan_of(0, view()[0]))
    wall = built.points()
    for index in range(1, 12):
        built.add(scan_of(index, view()[0], position=(3, 0, 0)), lost=index == 1)
    assert share_near(wall, built.points(), 0.001) == 1
    assert [submap.after_loss for submap in submaps_of(built)] == [False, True]


def test_a_patrol_keeps_its_first_and_its_latest_pass(tmp_path):
    folder = SubmapFolder(lambda: tmp_path, 0.2)
    built = new_map(folder)
    random = np.random.default_rng(0)
    index = 0
    sizes = []
    for _ in range(12):
        stations = np.r_[0:50:2.0, 50:0:-2.0] + random.uniform(-1, 1)
        index = drive(built, stations, index, drift=random.uniform(-0.1, 0.1, 3))
        sizes.append(len(list(folder.path.glob("*[0-9].npz"))))
    assert max(sizes) <= 6
    assert max(sizes[6:]) <= max(sizes[:6])
    assert folder.numbers >= {0, 1}
    assert max(folder.numbers) > 20


def test_a_robot_that_is_parked_keeps_two_submaps():
    built = new_map()
    for index in range(10):
        built.add(scan_of(SUBMAP * index, view()[0]))
    assert [submap.number for submap in submaps_of(built)] == [0, 9]


def test_an_aisle_beside_the_patrol_is_kept():
    built = new_map(dynamic_enabled=False)
    index = drive(built, range(0, 20, 2))
    index = drive(built, range(0, 20, 2), index + SUBMAP, y=1.5)
    aisle = built.points()
    for _ in range(3):
        index = drive(built, range(0, 20, 2), index + SUBMAP)
    built.map.finish()
    assert share_near(aisle, built.points(), 0.2) == 1


def test_a_robot_that_creeps_leaves_no_gap():
    built = new_map()
    for index in range(60):
        built.add(scan_of(SUBMAP * index, corridor(), position=(0.3 * index, 0, 0)))
    assert share_near(corridor(), built.points(), 0.3) == 1
    starts = [submap.T_ws[0, 3] for submap in submaps_of(built)]
    assert np.diff(starts).max() < 2.5


@pytest.mark.parametrize("export", [False, True])
def test_the_working_grid_stays_bounded_and_keeps_what_is_near(export, monkeypatch):
    monkeypatch.setattr(labelling, "MOST_VOXELS", 30_000)
    built = new_map(map_export=export)
    index = drive(built, range(0, 400, 4))
    assert len(built.map._labeller) < 45_000
    assert share_near(corridor(), built.points(), 0.3) == export

    board = view(board_at=0)[0] * [1, 0.3, 1]
    for step in range(20):
        points = board if step < 10 else view()[0] * [1, 0.3, 1]
        built.add(scan_of(index + SUBMAP * step, points, position=(396 + 0.1 * (step > 9), 0, 0)))
    x, y, z = built.points().T
    assert not ((np.abs(x - 401.1) < 0.2) & (np.abs(y) < 0.2) & (np.abs(z) < 0.3)).any()


class FailingStore(MemoryStore):
    full = False

    def save(self, submap):
        if self.full:
            raise OSError(errno.ENOSPC, "No space left on device")
        super().save(submap)


def test_a_full_disk_costs_its_submaps_and_says_so():
    store = FailingStore()
    built = new_map(store)
    index = drive(built, range(0, 44, 4))
    store.full = True
    index = drive(built, range(44, 104, 4), index)
    assert "No space" in built.map.store_fault
    store.full = False
    drive(built, range(104, 144, 4), index)
    assert built.map.store_fault == ""
    store.full = True
    last = built.map.finish()
    assert "lacks 3 of its submaps: No space" in last.gaps()
    assert last.points()[:, 0].max() > 154  # the open submap is drawn all the same


def test_an_overview_is_bounded_covers_the_way_and_loads_each_submap_once():
    loads = []

    class CountingStore(MemoryStore):
        def load(self, number):
            loads.append(number)
            return super().load(number)

    built = new_map(CountingStore())
    overview = Overview(5000, 0.2)
    index = 0
    for start in range(0, 600, 100):
        index = drive(built, range(start, start + 100, 4), index)
        loads.clear()
        points = overview.draw(built.map.snapshot())
        assert len(loads) <= 5
        assert 2000 < len(points) <= 5000
    assert np.histogram(points[:, 0], 12, (0, 600))[0].min() > len(points) / 12 * 0.6
    np.testing.assert_array_equal(
        np.sort(Overview(10**7, 0.2).draw(built.map.snapshot()), axis=0),
        np.sort(built.points(), axis=0),
    )


def test_a_live_mapper_never_waits_for_a_disk_that_hangs_and_reports_its_errors():
    answer = threading.Event()

    class HangingStore(MemoryStore):
        def save(self, submap):
            assert answer.wait(60)
            super().save(submap)

    errors = []
    mapper = Mapper(Config(), HangingStore(), errors.append)
    points, on_board = view(board_at=0, step=0.02)
    for index in range(BACKLOG + 10):
        scan = scan_of(SUBMAP * index, points, residuals=2.0 * on_board)
        labelled = mapper.add(lambda scan=scan: scan, TRACKING).cloud
    assert mapper.skipped >= 9
    np.testing.assert_array_equal(labelled().moving, on_board)
    answer.set()

    assert len(mapper.snapshot().points()) > 500
    mapper.add(lambda: 1 / 0, TRACKING)
    mapper.snapshot()
    mapper.add(lambda: scan, TRACKING)
    assert [type(error) for error in errors] == [ZeroDivisionError]


def test_no_kernel_is_left_to_compile_while_a_robot_drives(tmp_path):
    """A compilation would hold the interpreter, and with it the odometry, for seconds."""
    code = f"""
from pathlib import Path
from numba.core.dispatcher import Dispatcher
from fmcw_lio import Odometry
from test_submaps import *

Odometry.compile()
Dispatcher.compile = None
labelling.MOST_VOXELS = 10_000
built = new_map(SubmapFolder(lambda: Path({str(tmp_path)!r}), 0.1), map_resolution=0.1)
drive(built, [*range(0, 48, 4), *range(48, 0, -4)] * 2)
Overview(1000, 0.1).draw(built.map.snapshot())
built.points()
"""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, "-c", code], check=True, env=environment)
