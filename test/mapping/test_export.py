"""`fmcw-lio export` and `view`, on whole results and on what a crash leaves."""

import json
import os
import pty
import shutil
import subprocess
import sys
import time
from pathlib import Path

import laspy
import numpy as np
import open3d
import pytest
from command_line import cli
from map_cases import share_near
from numpy.lib.recfunctions import append_fields

from fmcw_lio.io.cloud_readers import CloudPiece
from fmcw_lio.io.las import IntensityRange, write_las
from fmcw_lio.io.results import read_map
from fmcw_lio.pipeline.run import run
from fmcw_lio.sim import Rig, bag, simulate


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """200 m of a street, where what lies higher than the LiDAR is brighter."""
    plain = bag.cloud_records

    def with_intensity(scan):
        records = plain(scan)
        return append_fields(
            records, "intensity", np.where(records["z"] > 0, 90, 10), "f4", usemask=False
        )

    simulation = simulate(
        "street", 1, 20, Rig(rays=4000), platform="wheeled", speed=12, flying=True
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(bag, "cloud_records", with_intensity)
        return simulation.write_bag(tmp_path_factory.mktemp("street"))


@pytest.fixture(scope="module")
def result(recording):
    run(recording, recording.parent / "result")
    return recording.parent / "result"


@pytest.mark.parametrize("name", ["cloud.pcd", "cloud.PLY"])
def test_an_export_is_the_runs_map_with_intensity(name, result, tmp_path):
    cli("export", result, tmp_path / name)
    cloud = open3d.t.io.read_point_cloud(str(tmp_path / name), name[-3:].lower()).point
    points = cloud.positions.numpy()
    intensity = cloud.intensity.numpy().ravel()
    np.testing.assert_allclose(points, read_map(result / "map.pcd"), atol=1e-3)
    assert np.median(intensity[points[:, 2] > 2]) == 90
    assert np.median(intensity[points[:, 2] < -0.5]) == 10


@pytest.mark.parametrize("name", ["cloud.las", "cloud.LAZ"])
def test_laspy_reads_the_same_cloud(name, result, tmp_path):
    cli("export", result, tmp_path / name)
    cloud = laspy.read(tmp_path / name)
    np.testing.assert_allclose(cloud.xyz, read_map(result / "map.pcd"), atol=1e-3)
    np.testing.assert_allclose(cloud.header.maxs, cloud.xyz.max(axis=0))
    assert cloud.header.are_points_compressed == name.endswith("Z")
    assert cloud.header.parse_crs() is None
    assert np.median(cloud.intensity[cloud.xyz[:, 2] > 2]) == 90
    assert np.median(cloud.intensity[cloud.xyz[:, 2] < -0.5]) == 10


@pytest.mark.parametrize("values", [(-60, -50, -20), (0, 0.25, 1), (0, 1e6, 4e6)])
def test_an_intensity_that_las_cannot_hold_is_stretched_and_kept(values, tmp_path):
    piece = CloudPiece(np.eye(3), np.float32(values))
    write_las(tmp_path / "cloud.laz", [piece], IntensityRange(values[0], values[-1]))
    cloud = laspy.read(tmp_path / "cloud.laz")
    assert cloud.intensity.tolist() == [0, 16384, 65535]
    assert tuple(cloud.sensor_intensity) == values


@pytest.mark.parametrize("with_submaps", [True, False])
def test_a_coarser_cloud_covers_the_same_surfaces(with_submaps, result, tmp_path):
    unwanted = shutil.ignore_patterns("map.pcd" if with_submaps else "submaps")
    folder = shutil.copytree(result, tmp_path / "result", ignore=unwanted)
    cli("export", folder, tmp_path / "coarse.pcd", "--resolution", 1)
    coarse = read_map(tmp_path / "coarse.pcd")
    fine = read_map(result / "map.pcd")
    assert len(coarse) == pytest.approx(len(np.unique(np.floor(fine), axis=0)), rel=0.2)
    assert share_near(fine, coarse, 3**0.5) == 1
    assert share_near(coarse, fine, 0.35) == 1


def test_a_terminal_gets_a_progress_bar(result, tmp_path):
    screen, line = pty.openpty()
    command = [sys.executable, "-m", "fmcw_lio", "export", result, tmp_path / "map.laz"]
    subprocess.run(command, stderr=line, env=os.environ | {"TERM": "xterm"}, check=True)
    assert b"tiles" in os.read(screen, 1 << 16)
    os.close(screen)
    os.close(line)


def test_a_killed_run_leaves_all_submaps_but_the_newest(recording, result, tmp_path):
    command = [sys.executable, "-m", "fmcw_lio", "run", recording, "--out", tmp_path]
    with subprocess.Popen(command) as process:
        while process.poll() is None and not (tmp_path / "submaps/000001.npz").exists():
            time.sleep(0.002)
        process.kill()
    (tmp_path / "map.pcd").unlink(missing_ok=True)  # on a busy machine the kill may come too late
    cli("export", tmp_path, tmp_path / "found.pcd")
    whole = read_map(result / "map.pcd")
    passed = whole[np.linalg.norm(whole, axis=1) < 35]
    assert share_near(passed, read_map(tmp_path / "found.pcd"), 0.3) > 0.98

    cli("view", tmp_path, "--ply", tmp_path / "view.ply")
    assert len(open3d.io.read_point_cloud(str(tmp_path / "view.ply")).points) > len(passed)


def test_a_damaged_submap_is_left_out_with_a_warning(result, tmp_path):
    submaps = shutil.copytree(result / "submaps", tmp_path / "copy")
    file = submaps / "000003.npz"
    file.write_bytes(file.read_bytes()[:-5000])
    assert "000003.npz" in cli("export", submaps, tmp_path / "rest.pcd")
    assert 0.7 < len(read_map(tmp_path / "rest.pcd")) / len(read_map(result / "map.pcd")) < 1

    (submaps / "format.json").write_text(json.dumps({"format": 2}))
    assert "Update fmcw_lio" in cli("export", submaps, tmp_path / "none.pcd", status=2)


def test_a_result_without_submaps_gives_its_map(tmp_path):
    released = Path(__file__).parents[1] / "released/stored/result"
    assert "no intensity" in cli("export", released, tmp_path / "map.ply")
    points = open3d.io.read_point_cloud(str(tmp_path / "map.ply")).points
    np.testing.assert_array_equal(points, read_map(released / "map.pcd"))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("{result} {out}/map.obj", "must end in .pcd or .ply"),
        ("{result} {out}/map.laz --resolution 0.1", "smaller map.resolution"),
        ("{result} {out}/map.laz --resolution nan", "from 0.2 m"),
        ("{result} {out}/map.pcd --max-height 1", "a grid's options"),
        ("{result} {result}/config.yaml --overwrite", "its settings"),
        ("{result} {result}/map.pcd", "--overwrite"),
        ("{result} {out}/gone/map.pcd", "no folder"),
        ("{out}/gone {out}/map.pcd", "no folder"),
        ("{out} {out}/map.pcd", "holds no map"),
        ("{result.parent} {out}/map.pcd", "Name one of them"),
    ],
)
def test_a_mistake_is_refused_with_its_cause(words, cause, result, tmp_path):
    assert cause in cli("export", *words.format(result=result, out=tmp_path).split(), status=2)
    assert not any(tmp_path.iterdir())
