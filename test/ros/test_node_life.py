"""Starting, starting again, and ending."""

import signal
import sys

import numpy as np
import pytest
from rclpy.qos import ReliabilityPolicy
from ros_bench import pose_of, stamp_of

from fmcw_lio.io.results import read_map


def test_a_best_effort_bag_that_loops_restarts_the_node_and_ctrl_c_saves_the_map(bench, drive):
    node = bench.start_node("node.save_on_exit:=true")
    player = bench.play(drive.bag, "--best-effort", "--loop", "--rate", "1.5")
    odometry = bench.heard["odometry"]

    def second_round():
        (jumps,) = np.nonzero(np.diff([stamp_of(message) for message in odometry]) < 0)
        return odometry[jumps[0] + 1 :] if len(jumps) else []

    bench.until(lambda: len(second_round()) > 25)
    again = second_round()[:25]
    assert np.linalg.norm(pose_of(again[0])[:3, 3]) < 0.1
    assert drive.error(again) < 0.05
    assert "[restarted]" in node.log
    assert bench.status(lambda s: s["restarts"] != "0")
    for topic in ("/points", "/imu"):
        (subscription,) = bench.probe.get_subscriptions_info_by_topic(topic)
        assert subscription.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT

    bench.until(lambda: 10 < (stamp_of(odometry[-1]) - drive.simulation.start_ns) / 1e8 < 25)
    assert player.interrupt() == 0
    node.send(signal.SIGINT)
    assert node.interrupt() == 0  # `ros2 launch` passes Ctrl-C on a second time
    assert "Traceback" not in node.log + player.log
    assert len(read_map(bench.folder / "map.pcd")) > 1000


def test_reset_starts_again_at_the_origin_and_sigterm_ends_cleanly(bench, drive):
    node, player, odometry = bench.start_node(), bench.player(), bench.heard["odometry"]
    refused = bench.call("save_map")
    assert not refused.success
    assert "no map" in refused.message

    half = len(drive.data) * 2 // 3
    bench.feed(player, drive.links + drive.data[:half])
    bench.until(lambda: odometry and stamp_of(odometry[-1]) > drive.data[half].stamp_ns - 0.25e9)
    assert np.linalg.norm(pose_of(odometry[-1])[:3, 3]) > 1
    assert bench.call("reset").success
    bench.feed(player, drive.data[half + 25 :])

    def after():
        return [message for message in odometry if stamp_of(message) > drive.data[half].stamp_ns]

    bench.until(lambda: len(after()) >= 12)
    assert np.linalg.norm(pose_of(after()[0])[:3, 3]) < 0.6  # it is under way from the scan's start
    assert drive.error(after()) < 0.1
    assert node.interrupt(signal.SIGTERM) == 0
    assert not list(bench.folder.glob("*.pcd"))


@pytest.mark.parametrize(
    ("parameters", "told"),
    [
        (["dopler.enabled:=false"], "the nearest is doppler.enabled"),
        (["map.type:=octree"], "planes, ivox or ikdtree"),
        (["node.save_on_exit:=true", "node.map_file:=/dev/null/map.pcd"], "node.map_file"),
    ],
)
def test_bad_settings_are_refused_at_once(bench, parameters, told):
    pairs = [word for parameter in parameters for word in ("-p", parameter)]
    node = bench.start(sys.executable, "-m", "fmcw_lio.ros", "--ros-args", *pairs)
    assert node.wait() == 2
    assert told in node.log
    assert "Traceback" not in node.log
