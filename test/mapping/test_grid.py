"""The grid of sites that are made by hand, and its files as Nav2 loads them."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from command_line import cli
from PIL import Image

from fmcw_lio.config.grid import GridConfig
from fmcw_lio.core.maths.rotations import from_quaternion, pose
from fmcw_lio.io.nav2 import write_grid
from fmcw_lio.io.results import write_map
from fmcw_lio.io.submaps import SubmapFolder
from fmcw_lio.io.trajectory import Trajectory
from fmcw_lio.mapping.drawing import Footprint, Snapshot
from fmcw_lio.mapping.grid import drawing, patch, terrain
from fmcw_lio.mapping.grid.drawing import (
    FREE,
    OCCUPIED,
    UNKNOWN,
    Grid,
    compile_grid,
    draw_grid,
    extent,
)
from fmcw_lio.mapping.grid.surveys import PatchCache
from fmcw_lio.mapping.store import MemoryStore
from fmcw_lio.mapping.submap import Submap
from fmcw_lio.slam.corrections import Corrections

SENSOR = 0.8  # m above the ground
IDENTITY = Corrections(np.array([0]), np.zeros((1, 3)), np.array([0]), np.eye(4)[None])


def box(x, y, z):
    """Points 0.2 m apart. Each of x, y and z is a number or a range."""
    axes = [np.arange(a[0], a[1] + 0.01, 0.2) if np.ndim(a) else [a] for a in (x, y, z)]
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3).astype(float)


def hall(*more, floor=((0, 20), (-4, 4))):
    """With two walls, and a roof at 2.4 m."""
    walls = [box((0, 20), y, (0, 2.4)) for y in (-4, 4)]
    return np.vstack([box(*floor, 0), box((0, 20), (-4, 4), 2.4), *walls, *more])


def submap_of(points, number=0, rise=lambda x: 0 * x, T_ws=None, hits=16):
    """Along the x axis, with each point seen from 5 m before it."""
    route = box((0, 20), 0, SENSOR)
    points, route = (p + np.outer(rise(p[:, 0]), [0, 0, 1]) for p in (points, route))
    return Submap(
        number=number,
        T_ws=np.eye(4) if T_ws is None else T_ws,
        after_loss=False,
        has_intensity=False,
        stamps_ns=(np.arange(len(route)) + 200 * number) * 10**8,
        T_sl=np.array([pose(np.eye(3), place) for place in route]),
        covariances=np.zeros((len(route), 6, 6)),
        points=points.astype(np.float32),
        intensity=np.zeros(len(points), np.float32),
        hits=np.broadcast_to(hits, len(points)).astype(np.uint8),
        seen_from=np.clip((points[:, 0] - 5) / 0.2, 0, len(route) - 1).astype(np.uint16),
    )


def load_as_nav2(path):
    """By the rules of `loadMapYaml` and `loadMapFromFile` in nav2_map_server's map_io.cpp."""
    keys = yaml.safe_load(path.read_text())
    assert keys.get("mode", "trinary") == "trinary"
    x, y, yaw = keys["origin"]
    assert yaw == 0
    shade = np.asarray(Image.open(path.parent / keys["image"])) / 255
    darkness = shade if keys["negate"] else 1 - shade
    kinds = [darkness > keys["occupied_thresh"], darkness < keys["free_thresh"]]
    cells = np.select(kinds, [100, 0], -1)[::-1]
    return Grid(cells, np.array([x, y]), keys["resolution"], [])


def kinds(grid, x, y):
    """Of the cells in a rectangle. Beyond the grid, all is unknown."""
    places = box(x, y, 0)[:, :2] + 0.01
    columns, rows = np.floor((places - grid.origin) / grid.resolution).astype(int).T + 100
    return set(np.pad(grid.cells, 100, constant_values=UNKNOWN)[rows, columns].tolist())


@pytest.fixture
def export(tmp_path):
    """Stores submaps, and loads what the command makes of them. It keeps the output in `said`."""

    def call(submaps, *options, status=0):
        store = SubmapFolder(lambda: tmp_path / "submaps", 0.2)
        for submap in submaps:
            store.save(submap)
            store.save_corrections(IDENTITY)
        words = ["export", tmp_path, tmp_path / "site.yaml", "--overwrite", *options]
        call.said = cli(*words, status=status)
        return None if status else load_as_nav2(tmp_path / "site.yaml")

    return call


def test_nav2_loads_the_same_three_kinds_of_cell_in_the_same_places(tmp_path):
    cells = np.random.default_rng(1).choice(np.int8([UNKNOWN, FREE, OCCUPIED]), (7, 12))
    write_grid(tmp_path / "1: größe.yaml", Grid(cells, np.array([492000.1, -3.0]), 0.05, []))
    loaded = load_as_nav2(tmp_path / "1: größe.yaml")
    np.testing.assert_array_equal(loaded.cells, cells)
    assert loaded.origin.tolist() == [492000.1, -3]
    assert loaded.resolution == 0.05


@pytest.mark.parametrize("slope", [0, 0.25, -0.25])
@pytest.mark.parametrize("resolution", [0.05, 0.2])
def test_a_ramp_under_a_roof_is_free_and_what_stands_on_it_is_not(slope, resolution, export):
    crate = box((12, 13), (2, 3), 0.45)
    pole = box(8, -2, (0.2, 2.2))
    submap = submap_of(hall(crate, pole), rise=lambda x: slope * np.clip(x - 5, 0, 10))
    grid = export([submap], "--resolution", resolution)
    assert grid.resolution == resolution
    assert kinds(grid, (0.4, 19.6), (-1.4, 1.4)) == {FREE}
    for obstacle in (((12, 13), (2, 3)), (8, -2), ((0, 20), 4), ((0, 20), -4)):
        assert kinds(grid, *obstacle) == {OCCUPIED}
    assert kinds(grid, (0, 20), (4.4, 6)) == {UNKNOWN}
    assert "floors" not in export.said


def test_a_turned_submap_has_walls_without_holes(export):
    T_ws = pose(from_quaternion([0, 0, 0.3, 1]), [492_000, 5_238_000, 460])
    grid = export([submap_of(hall(), T_ws=T_ws)], "--resolution", 0.05)
    for y, kind in ((4, OCCUPIED), (3.5, FREE), (4.5, UNKNOWN)):
        line = np.linspace([1, y, 0, 1], [19, y, 0, 1], 1000) @ T_ws.T
        columns, rows = ((line[:, :2] - grid.origin) / 0.05).astype(int).T
        assert set(grid.cells[rows, columns]) == {kind}


def test_the_band_of_heights_chooses_the_obstacles(export):
    submaps = [submap_of(hall(box((5, 6), (2, 3), 0.4), box((12, 13), (2, 3), 1.4)))]
    for options, low, high in (
        (["--max-height", 1.2], OCCUPIED, FREE),
        (["--min-height", 0.6], FREE, OCCUPIED),
    ):
        grid = export(submaps, *options)
        assert kinds(grid, (5, 6), (2, 3)) == {low}
        assert kinds(grid, (12, 13), (2, 3)) == {high}


@pytest.mark.parametrize("up", [1, -1])
def test_stairs_block_the_way_although_they_were_walked(up, export):
    stairs = submap_of(hall(), rise=lambda x: up * 0.17 * np.clip((x - 8) // 0.29, 0, 14))
    grid = export([stairs])
    assert all(OCCUPIED in kinds(grid, (8, 12), y) for y in np.arange(-3.8, 3.9, 0.1))
    assert kinds(grid, (1, 6.6), (-3, 3)) == kinds(grid, (13.4, 19), (-3, 3)) == {FREE}
    assert kinds(export([stairs], "--max-slope", 45, "--min-height", 0.4), (1, 19), 0) == {FREE}


def test_what_was_not_seen_is_unknown_and_so_is_a_drop(export):
    points = hall(box((0, 20), (-3.8, -2.2), -1.2), floor=((0, 20), (-2, 1)))
    grid = export([submap_of(points)])
    assert kinds(grid, (1, 19), (-1.6, 0.8)) == {FREE}
    assert kinds(grid, (1, 19), (2.6, 3.6)) == {UNKNOWN}
    assert kinds(grid, (6, 18), (-3.6, -2.4)) == {UNKNOWN}


def test_lone_points_are_no_obstacles_unless_they_were_hit_often(export):
    points = hall([(5, 2, 0.3), (5.2, 2, 0.3), (10, 2, 1)])
    hits = np.full(len(points), 16)
    hits[-3:-1] = 1
    grid = export([submap_of(points, hits=hits)])
    assert kinds(grid, (4, 6), 2) == {FREE}
    assert kinds(grid, 10, 2) == {OCCUPIED}


def test_what_only_one_of_many_passes_saw_is_outvoted(export):
    passes = [submap_of(hall(box(10, 2, (0.2, 1.6))))] + [submap_of(hall(), k) for k in range(1, 5)]
    assert kinds(export(passes[:4]), 10, 2) == {OCCUPIED}
    assert kinds(export(passes), 10, 2) == {FREE}


def test_of_two_floors_one_is_shown_and_the_other_named(export):
    upstairs = pose(np.eye(3), [0, 0, 3])
    floors = [
        submap_of(hall(box(x, 2, (0.2, 2))), k, T_ws=T)
        for k, (x, T) in enumerate([(5, None), (15, upstairs)])
    ]
    grid = export(floors)
    assert "several floors" in export.said
    assert "--floor one of these: 3.0" in export.said
    assert (kinds(grid, 5, 2), kinds(grid, 15, 2)) == ({OCCUPIED}, {FREE})
    grid = export(floors, "--floor", 3)
    assert (kinds(grid, 5, 2), kinds(grid, 15, 2)) == ({FREE}, {OCCUPIED})


def test_a_bridge_does_not_block_the_road_below_and_the_rest_of_it_is_shown(export):
    across = pose(from_quaternion([0, 0, 1, 1]), [10, -10, 5])
    higher_road = pose(across[:3, :3], [10, -24, 5])
    bridge = [submap_of(hall(), 1, T_ws=higher_road), submap_of(hall(), 2, T_ws=across)]
    grid = export([submap_of(hall()), *bridge])
    assert kinds(grid, (1, 19), (-3, 3)) == kinds(grid, (8, 12), (-22, -6)) == {FREE}
    assert "several floors" in export.said


def test_a_result_with_only_its_cloud_gives_a_grid_and_says_what_it_lacks(export, tmp_path):
    submap = submap_of(hall(box(8, -2, (0.2, 2.2))), rise=lambda x: 0.1 * x)
    write_map(tmp_path / "map.pcd", submap.points)
    export([], status=2)
    assert "needs the route" in export.said
    Trajectory(submap.stamps_ns, submap.T_wl).write_tum(tmp_path / "trajectory.tum")
    grid = export([])
    assert "no rays" in export.said
    assert kinds(grid, (1, 19), (-1.4, 3.4)) == {FREE}
    assert kinds(grid, 8, -2) == kinds(grid, (0, 20), 4) == {OCCUPIED}


def test_a_released_result_gives_a_grid(tmp_path):
    released = Path(__file__).parents[1] / "released/stored/result"
    assert "no rays" in cli("export", released, tmp_path / "site.yaml")
    assert set(load_as_nav2(tmp_path / "site.yaml").cells.ravel()) == {UNKNOWN, FREE, OCCUPIED}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--min-height", 2], "less than grid.max_height"),
        (["--resolution", 0], "from 0.01 to 5"),
        (["--floor", "nan"], "a height in m"),
        (["--resolution", 0.01], "--resolution of at least 0.06"),
    ],
)
def test_a_mistake_is_refused_with_its_cure(options, cause, export, tmp_path):
    far = pose(np.eye(3), [1000, 1000, 0])
    export([submap_of(hall()), submap_of(hall(), 1, T_ws=far)], *options, status=2)
    assert cause in export.said
    assert not list(tmp_path.glob("site.*"))


def test_a_submap_with_no_point_one_pose_or_a_jump_does_no_harm(export):
    whole = submap_of(hall())
    carried = whole.T_sl.copy()
    carried[50:, :2, 3] += 300
    short = {name: getattr(whole, name)[:1] for name in ("stamps_ns", "T_sl", "covariances")}
    odd = [
        submap_of(np.zeros((0, 3)), 1),
        replace(whole, number=2, seen_from=0 * whole.seen_from, **short),
        replace(whole, number=3, T_sl=carried),
    ]
    grid = export([whole, *odd], "--resolution", 0.2)
    assert kinds(grid, (1, 19), (-3, 3)) == {FREE}
    assert kinds(grid, (150, 170), (150, 170)) == {UNKNOWN}


def test_a_map_with_no_ground_is_refused(export):
    export([submap_of(box((0, 20), (-4, 4), 2.4))], status=2)
    assert "no ground" in export.said


def test_compiling_leaves_nothing_to_compile_for_the_first_listener():
    compile_grid()
    submap = submap_of(hall())
    patches = PatchCache(GridConfig()).placed(Snapshot(MemoryStore(), 0.2, [], submap))
    draw_grid(patches, extent(patches), 0.1, 0.0)
    kernels = patch.stamp, patch._beside, patch._trace, terrain._grow, drawing._resample
    assert [len(kernel.signatures) for kernel in kernels] == [1] * 5


def test_a_live_grid_follows_a_correction_without_loading_anything_again():
    store = MemoryStore()
    submap = submap_of(hall())
    store.save(submap)
    cache = PatchCache(GridConfig())
    finished = [Footprint.of(submap, 0.2)]
    cache.placed(Snapshot(store, 0.2, finished))
    store.delete(0)

    def move(stored):
        return submap_of(stored.points, T_ws=pose(np.eye(3), [0, 2, 0]))

    patches = cache.placed(Snapshot(store, 0.2, finished, move=move))
    grid = draw_grid(patches, extent(patches), 0.1, 0.0)
    assert kinds(grid, (0, 20), 6) == {OCCUPIED}
    assert kinds(grid, (1, 19), 4) == {FREE}
