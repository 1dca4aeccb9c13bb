"""One bag, played by `fmcw-lio play` to the node in its own process, and all that comes of it."""

from contextlib import closing

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from rcl_interfaces.msg import Parameter, ParameterType, ParameterValue
from rcl_interfaces.srv import DescribeParameters, GetParameters, SetParameters
from ros_bench import Bench, matrix, pose_of, stamp_of, table_of, xyz

from fmcw_lio.config import SETTINGS
from fmcw_lio.io.results import read_map

MOST_MAP_POINTS = 3000


@pytest.fixture(scope="module")
def played(tmp_path_factory, drive):
    with closing(Bench(tmp_path_factory.mktemp("played"))) as bench:
        bench.listen("odometry_imu_rate", "cloud_static", "cloud_dynamic", "path", "/tf", "/clock")
        bench.node = bench.start_node(
            "use_sim_time:=true", f"node.map_points:={MOST_MAP_POINTS}", "lidar.max_range:=150"
        )
        assert bench.play(drive.bag).wait() == 0
        bench.final = bench.status(
            lambda s: int(s["odometry_count"]) + int(s["dropped_scans"]) == drive.scans
        )
        bench.until(lambda: len(bench.heard["odometry"]) == int(bench.final["odometry_count"]))
        yield bench


def test_every_scan_gets_a_pose_that_follows_the_truth(played, drive):
    odometry = played.heard["odometry"]
    assert len(odometry) == drive.scans
    assert {(m.header.frame_id, m.child_frame_id) for m in odometry} == {("odom", "imu")}
    assert np.linalg.norm(pose_of(odometry[-1])[:3, 3]) > 3
    assert drive.error(odometry) < 0.05


def test_the_twist_is_in_the_child_frame(played, drive):
    for message in played.heard["odometry"]:
        T, velocity = drive.simulation.truth(stamp_of(message))
        assert xyz(message.twist.twist.linear) == pytest.approx(T[:3, :3].T @ velocity, abs=0.1)


def test_both_covariances_are_real(played):
    last = played.heard["odometry"][-1]
    for flat in (last.pose.covariance, last.twist.covariance):
        covariance = np.reshape(flat, (6, 6))
        assert covariance == pytest.approx(covariance.T)
        assert 0 < np.linalg.eigvalsh(covariance).min() < np.trace(covariance) < 1


def test_poses_come_between_the_scans_too(played, drive):
    predicted = played.heard["odometry_imu_rate"]
    assert len(predicted) > 2 * drive.scans
    assert (np.diff([stamp_of(message) for message in predicted]) > 0).all()
    assert drive.error(predicted) < 0.05


def test_tf_says_what_the_odometry_says(played):
    odometry, sent = played.heard["odometry"], played.heard["/tf"]
    played.until(lambda: len(sent) == len(odometry))
    for message, tf in zip(odometry, sent, strict=True):
        (link,) = tf.transforms
        assert (link.header, link.child_frame_id) == (message.header, "imu")
        T = matrix(link.transform.translation, link.transform.rotation)
        assert pytest.approx(pose_of(message)) == T


def test_the_clouds_part_what_moves_from_what_stands(played, drive):
    last = list(drive.simulation.scans())[-1]
    T = drive.alignment(played.heard["odometry"][0])
    for topic, moving in (("cloud_static", False), ("cloud_dynamic", True)):
        clouds = played.heard[topic]
        played.until(lambda c=clouds: c and abs(stamp_of(c[-1]) - last.scan.end_ns) < 1e6)
        assert clouds[-1].header.frame_id == "odom"
        assert [field.name for field in clouds[-1].fields] == ["x", "y", "z", "doppler"]
        table = np.random.default_rng(0).permutation(table_of(clouds[-1]))[:200]
        world = table[:, :3] @ T[:3, :3].T + T[:3, 3]
        distances = np.linalg.norm(world[:, None] - last.world, axis=2)
        assert np.median(distances.min(axis=1)) < 0.2
        assert np.mean(last.moving[distances.argmin(axis=1)] == moving) > 0.7
        assert np.abs(table[:, 3]).mean() > 0.3


def test_the_path_runs_from_the_first_pose_to_the_last(played):
    odometry, paths = played.heard["odometry"], played.heard["path"]
    played.until(lambda: paths and paths[-1].poses[-1].header == odometry[-1].header)
    poses = paths[-1].poses
    assert 10 < len(poses) < len(odometry)  # none are kept for standing still
    assert (poses[0].pose, poses[-1].pose) == (odometry[0].pose.pose, odometry[-1].pose.pose)


def test_a_late_listener_gets_the_saved_map_thinned_to_its_bound(played):
    saved = played.call("save_map")
    assert saved.success
    whole = {tuple(point) for point in read_map(saved.message)}
    played.listen("map")
    shown = table_of(played.until(lambda: played.heard["map"])[-1])
    assert MOST_MAP_POINTS / 2 <= len(shown) <= MOST_MAP_POINTS < len(whole)
    assert {tuple(point) for point in shown} <= whole


def test_saving_never_overwrites(played):
    taken = played.folder / "yesterday.pcd"
    taken.write_text("precious")
    value = ParameterValue(type=ParameterType.PARAMETER_STRING, string_value=str(taken))
    change = Parameter(name="node.map_file", value=value)
    assert played.call("set_parameters", SetParameters, parameters=[change]).results[0].successful
    assert played.call("save_map").message == str(played.folder / "yesterday-2.pcd")
    assert taken.read_text() == "precious"


def test_diagnostics_tell_of_a_clean_run(played, drive):
    final = played.final
    assert (final["level"], final["message"]) == (DiagnosticStatus.OK, "Tracking")
    assert int(final["cloud_count"]) == drive.scans
    assert (final["dropped_scans"], final["restarts"], final["lost"]) == ("0", "0", "False")
    assert 0 < float(final["latency_median_ms"]) <= float(final["latency_p99_ms"])
    assert 0 < float(final["moving_share"]) < 1
    assert final["weak_geometry"] == "False"
    assert not [key for key in final if key.startswith("warning.")]


def test_no_imu_sample_is_lost(played, drive):
    assert played.status(lambda s: int(s["imu_count"]) == len(drive.data) - drive.scans)


def test_the_node_follows_the_clock_of_the_player(played, drive):
    ticks = [tick.clock.sec * 10**9 + tick.clock.nanosec for tick in played.heard["/clock"]]
    assert ticks == sorted(ticks)
    assert ticks[-1] - drive.simulation.start_ns == pytest.approx(5e9, abs=0.6e9)
    assert ticks[0] < stamp_of(played.heard["/diagnostics"][-1]) <= ticks[-1]


def test_every_setting_is_a_parameter_with_a_description(played):
    described = played.call("describe_parameters", DescribeParameters, names=list(SETTINGS))
    for entry, descriptor in zip(SETTINGS.values(), described.descriptors, strict=True):
        assert descriptor.description.startswith(entry.help)
    (value,) = played.call("get_parameters", GetParameters, names=["lidar.max_range"]).values
    assert value.double_value == 150.0  # it was given as an integer
