"""Result files, and what a run writes when its recording is not one clean stretch."""

import json

import numpy as np
import pytest
from bag_writing import ROS2
from command_line import cli

from fmcw_lio.frontend.problems import InputError
from fmcw_lio.io.atomic import write_atomically
from fmcw_lio.io.evaluation import evaluate
from fmcw_lio.io.results import read_map, write_map
from fmcw_lio.io.settings import load_config
from fmcw_lio.io.stored_map import StoredMap
from fmcw_lio.io.trajectory import Trajectory
from fmcw_lio.io.truth import read_trajectory
from fmcw_lio.pipeline.run import run
from fmcw_lio.sim import Rig, simulate
from fmcw_lio.sim.bag import cloud_records

T_B_BASE = np.array([[0, -1, 0, 1], [1, 0, 0, 0], [0, 0, 1, -0.5], [0, 0, 0, 1.0]])


def walk(seconds):
    return simulate("room", seconds=seconds, rig=Rig(rays=3000), rest=0.5)


def entries(simulation, delay_ns=0, felt=lambda seconds, accel: accel):
    start = simulation.start_ns
    found = [
        (start, "/tf_static", ROS2.tf(("imu", "lidar", simulation.T_bl), ("imu", "base", T_B_BASE)))
    ]
    found += [
        (t, "/imu", ROS2.imu(t, w, felt((t - start) / 1e9, a))) for t, w, a in simulation.imu()
    ]
    scans = (item.scan for item in simulation.scans())
    found += [(s.end_ns, "/points", ROS2.cloud(s.stamp_ns, cloud_records(s))) for s in scans]
    return [(t + delay_ns, *rest) for t, *rest in sorted(found, key=lambda entry: entry[0])]


def truth_at(simulation, stamps):
    return Trajectory(stamps, np.array([simulation.truth(t)[0] for t in stamps.tolist()]))


@pytest.mark.parametrize("count", [0, 1, 1000])
def test_a_map_is_read_back_exactly(count, tmp_path):
    points = np.random.default_rng(0).normal(size=(3, count)).astype(np.float32).T
    write_map(tmp_path / "map.pcd", points)
    np.testing.assert_array_equal(read_map(tmp_path / "map.pcd"), points)


def test_half_a_map_is_refused(tmp_path):
    write_map(path := tmp_path / "map.pcd", np.ones((100, 3)))
    path.write_bytes(path.read_bytes()[:-120])
    with pytest.raises(InputError, match="not a whole"):
        read_map(path)


def test_a_write_that_fails_leaves_the_old_file_and_no_other(tmp_path):
    (path := tmp_path / "map.pcd").write_text("old")
    with pytest.raises(TypeError):
        write_atomically(path, b"half", None)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_the_base_frame_is_reported_if_one_is_set(tmp_path):
    bag = ROS2.write(tmp_path / "bag", entries(walk(3)))
    run(bag, tmp_path / "imu")
    summary = run(bag, tmp_path / "base", load_config(overrides=["base.frame=base"]))
    imu, base = (read_trajectory(tmp_path / name / "trajectory.tum") for name in ("imu", "base"))
    assert summary["frame"] == "base"
    np.testing.assert_allclose(base.poses, imu.poses @ T_B_BASE, atol=1e-5)


def test_each_part_of_a_recording_whose_clock_jumps_back_gets_its_own_files(tmp_path):
    short, long, out = walk(4), walk(5), tmp_path / "out"
    bag = ROS2.write(tmp_path / "bag", entries(short) + entries(long, 41 * 10**8))
    summary = run(bag, out)
    assert "restarted" in [warning["code"] for warning in summary["warnings"]]
    assert summary["other_parts"] == [{"file": "trajectory.part2.tum", "poses": 40}]
    for name, simulation in (("trajectory.tum", long), ("trajectory.part2.tum", short)):
        found = read_trajectory(out / name)
        assert len(found) == 10 * simulation.seconds
        assert evaluate(found, truth_at(simulation, found.stamps_ns))["rmse"] < 0.02
    assert len(read_map(out / "map.part2.pcd")) > 1000
    for name, simulation in (("submaps", long), ("submaps.part2", short)):
        assert len(StoredMap.read(out / name).path) == 10 * simulation.seconds
    run(ROS2.write(tmp_path / "once", entries(short)), out, overwrite=True)
    assert not list(out.glob("*part2*"))


def test_a_run_with_poses_for_under_half_of_its_scans_is_not_ok(tmp_path):
    recorded = entries(walk(5))
    late_ns = recorded[0][0] + 3 * 10**9
    kept = [entry for entry in recorded if "imu" not in entry[1] or entry[0] > late_ns]
    summary = run(ROS2.write(tmp_path / "bag", kept), tmp_path / "out")
    assert 0 < summary["poses"] < summary["scans"] / 2
    assert (summary["status"], summary["lost_at"]) == ("lost", [])


def test_lost_tracking_shows_in_the_status_and_the_exit_status(tmp_path):
    shocked = entries(walk(8), felt=lambda seconds, accel: accel + 60 * (3 < seconds < 5))
    cli("run", ROS2.write(tmp_path / "bag", shocked), "--out", tmp_path, status=3)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["status"] == "lost"
    assert 3 < summary["lost_at"][0] - shocked[0][0] / 1e9 < 7
    assert len(read_trajectory(tmp_path / "trajectory.tum")) == summary["poses"]


def test_a_recording_that_gives_no_pose_is_refused_with_the_reason(tmp_path):
    blind = ROS2.cloud(10**9, np.zeros(5, [("a", "f4")]))
    found = [(1, "/imu", ROS2.imu(10**9, (0, 0, 0), (0, 0, 9.8))), (2, "/points", blind)]
    with pytest.raises(InputError, match=r"no pose.*x, y or z"):
        run(ROS2.write(tmp_path / "bag", found), tmp_path / "out")
    assert not (tmp_path / "out").exists()
