"""The labels and the exported map, given true poses."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from map_cases import board_points, new_map, scan_of, share_near, view
from scipy.spatial import cKDTree

from fmcw_lio.core.scan import (
    DOPPLER,
    MOVING,
    NOISE,
    RESIDUAL,
    STATIC,
    TIME,
    UNUSABLE,
    CompensatedScan,
)
from fmcw_lio.mapping.keys import NONE, KeyTable
from fmcw_lio.sim import Rig, simulate

# Simulated scenes


def compensated(simulation, scan):
    """A scan carried to its end along the true motion."""
    knots = np.linspace(scan.start, scan.end, 12)
    truths = [simulation.lidar_truth(scan.stamp_ns + round(t * 1e9)) for t in knots]
    table = np.array([[*T[:3].ravel(), *velocity] for T, velocity in truths])
    rows = np.column_stack([np.interp(scan.columns[TIME], knots, column) for column in table.T])
    T, velocities = rows[:, :12].reshape(-1, 3, 4), rows[:, 12:]
    rays = np.einsum("nij,jn->ni", T[:, :, :3], scan.columns[:3])
    T_wl, velocity = truths[-1]
    columns = np.empty((6, len(scan)), np.float32)
    columns[:3] = ((rays + T[:, :, 3] - T_wl[:3, 3]) @ T_wl[:3, :3]).T
    columns[DOPPLER] = scan.columns[DOPPLER]
    own = np.einsum("ni,ni->n", rays, velocities) / np.linalg.norm(rays, axis=1)
    columns[RESIDUAL] = scan.columns[DOPPLER] + own
    columns[NOISE] = simulation.rig.doppler_noise
    return CompensatedScan(scan.end_ns, T_wl, velocity @ T_wl[:3, :3], columns)


def thinned(points):
    cubes = np.floor(points / 0.2).astype(np.int64) @ [1 << 42, 1 << 21, 1]
    return points[np.unique(cubes, return_index=True)[1]]


@functools.cache
def recording(scene, rough=False, spinning=False):
    """Scans, their true labels, the static surfaces, and the space that only movers crossed."""
    rig = functools.partial(Rig.rough, 1) if rough else Rig
    simulation = simulate(scene, 1, 8.0, rig(rays=24_000, spinning=spinning))
    scans, truths, static, moving = [], [], [], []
    for made in simulation.scans():
        scans.append(compensated(simulation, made.scan))
        truths.append(np.where(made.spurious, UNUSABLE, np.where(made.moving, MOVING, STATIC)))
        near = np.linalg.norm(made.scan.columns[:3], axis=0) < 30
        static.append(thinned(made.world[near & (truths[-1] == STATIC)]))
        moving.append(thinned(made.world[near & made.moving]))
    static, moving = thinned(np.vstack(static)), thinned(np.vstack(moving))
    crossed = moving[np.isinf(cKDTree(static).query(moving, distance_upper_bound=0.5)[0])]
    return scans, np.concatenate(truths), static, crossed


def score(built, scans, truth, static, crossed):
    labels = np.concatenate([built.add(scan) for scan in scans])
    result = {
        "caught": np.mean(labels[truth == MOVING] == MOVING),
        "wronged": np.mean(labels[truth == STATIC] == MOVING),
        "ghosts": share_near(crossed, built.points(), 0.2),
        "kept": share_near(static, built.points(), 0.3),
    }
    print("caught {caught:.1%}, wronged {wronged:.1%}".format_map(result))  # for the manual
    return result


def without_doppler(scan):
    columns = scan.columns.copy()
    columns[RESIDUAL], columns[NOISE] = 0, np.inf
    return replace(scan, columns=columns)


@pytest.mark.parametrize(
    ("scene", "rough", "spinning"),
    [("street", True, False), ("campus", False, False), ("campus", True, True)],
)
def test_movers_are_labelled_and_leave_no_ghosts(scene, rough, spinning):
    result = score(new_map(), *recording(scene, rough, spinning))
    assert result["caught"] > 0.95
    assert result["wronged"] < 0.02
    assert result["ghosts"] < 0.03
    assert result["kept"] > 0.98


def test_objects_catch_what_the_gate_misses():
    gate = score(new_map(dynamic_method="gate"), *recording("street", True, False))
    objects = score(new_map(), *recording("street", True, False))
    assert 0.3 < gate["caught"] < objects["caught"] - 0.05
    assert gate["ghosts"] > 5 * objects["ghosts"]


def test_free_space_alone_clears_most_ghosts():
    scans, *truth = recording("campus", False, False)
    result = score(new_map(), map(without_doppler, scans), *truth)
    assert result["caught"] > 0.3
    assert result["ghosts"] < 0.4
    assert result["kept"] > 0.98


def test_disabled_removal_labels_nothing_and_keeps_everything():
    result = score(new_map(dynamic_enabled=False), *recording("campus", False, False))
    assert result["caught"] == result["wronged"] == 0
    assert result["ghosts"] > 0.95


def test_asking_for_the_map_or_not_keeping_one_changes_nothing():
    plain, asked, unkept = new_map(), new_map(), new_map(map_export=False)
    for scan in recording("campus", False, False)[0][:25]:
        labels = plain.add(scan)
        assert np.array_equal(labels, asked.add(scan))
        assert np.array_equal(labels, unkept.add(scan))
        asked.points()
    assert plain.points().tobytes() == asked.points().tobytes()
    assert unkept.points().shape == (0, 3)


# A wall 10 m ahead of a LiDAR at rest, and a board of 1 m² that may stand halfway


def test_one_scan_is_a_map():
    built, (points, _) = new_map(), view(board_at=0)
    assert (built.add(scan_of(0, points)) == STATIC).all()
    assert share_near(points, built.points(), 0.35) == 1
    assert share_near(built.points(), points, 0.002) == 1


def test_motion_across_the_rays_is_caught_with_no_doppler_at_all():
    built = new_map()
    for index in range(10):
        built.add(scan_of(index, view()[0]))
    for index in range(10, 30):
        points, on_board = view(board_at=0.15 * (index - 20))
        labels = built.add(scan_of(index, points))
        assert np.mean(labels[on_board] == MOVING) > 0.9
        assert (labels[~on_board] == STATIC).all()
    assert board_points(built) == 0


def test_what_is_parked_joins_the_map_and_goes_when_it_leaves():
    built, counts = new_map(), []
    for phase, board_at in enumerate([None, 0.0, None]):
        points, _ = view(board_at)
        for index in range(40):
            labels = built.add(scan_of(40 * phase + index, points))
        assert (labels == STATIC).all()
        counts.append(board_points(built))
    assert counts[0] == counts[2] == 0
    assert counts[1] >= 25


def test_what_is_hidden_or_out_of_view_stays():
    built = new_map()
    built.add(scan_of(0, view()[0]))
    wall = built.points()
    for index in range(1, 30):
        points, on_board = view(board_at=0)
        built.add(scan_of(index, points[on_board], residuals=1.0))
    assert np.array_equal(built.points(), wall)


@pytest.mark.parametrize("resolution", [0.05, 0.2, 0.3, 1.0])
def test_resolution_sets_the_spacing_but_not_the_labels(resolution):
    built, (points, on_board) = new_map(map_resolution=resolution), view(0, step=0.002)
    built.add(scan_of(0, points))
    for index in range(1, 4):
        assert (built.add(scan_of(index, view(step=0.002)[0])) == STATIC).all()
    assert board_points(built) == 0
    assert 0.9 < len(built.points()) / (10.1 * 4.04 / resolution**2) < 1.8
    assert share_near(points[~on_board], built.points(), 1.5 * resolution) == 1


@pytest.mark.parametrize("method", ["objects", "gate"])
def test_unusable_points_and_empty_scans_are_passed_over(method):
    built = new_map(dynamic_method=method)
    assert built.add(scan_of(0, np.zeros((0, 3)))).shape == (0,)
    assert built.points().shape == (0, 3)
    points = [[0, 0, 0], [np.nan, 1, 1], [np.inf, 0, 0], [1e30, 0, 0], [0, 0, 3], [-4, 0, 0]]
    for index in range(1, 8):
        labels = built.add(scan_of(index, points, residuals=[0, 0, 0, 0, 0, 2]))
        assert labels.tolist() == [UNUSABLE] * 4 + [STATIC, MOVING]
    np.testing.assert_allclose(built.points(), [[0, 0, 3]], atol=0.002)


@pytest.mark.parametrize("export", [False, True])
def test_labels_and_points_stay_exact_at_any_distance(export):
    built = new_map(map_export=export)
    points, on_board = view(board_at=0)
    far = np.array([9e6, -4e5, 3e3])
    built.add(scan_of(0, points))
    built.add(scan_of(1, view()[0], position=far))
    labels = built.add(scan_of(2, points, position=far))
    assert np.mean((labels == MOVING) == on_board) > 0.99
    if export:
        drawn = np.vstack([tile.points for tile in built.map.snapshot().tiles()])
        assert share_near(drawn[drawn[:, 0] > 100] - far, view()[0], 0.04) == 1


def test_a_pose_that_is_not_finite_is_refused():
    with pytest.raises(ValueError, match="not finite"):
        new_map().add(scan_of(1, view()[0], position=(np.nan, 0, 0)))


def test_keys_keep_their_numbers_while_the_table_grows():
    rng, table, numbers = np.random.default_rng(0), KeyTable(), {NONE: NONE}
    for size in [0, 5000, *rng.integers(0, 300, 300), 60_000]:
        keys = rng.integers(NONE, 50_000, size)
        expected = [numbers.setdefault(key, len(numbers) - 1) for key in keys.tolist()]
        assert table.add(keys).tolist() == expected
