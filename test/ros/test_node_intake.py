"""The node's own thread for the sensors, and the messages that it writes as bytes."""

import sys
import time
from contextlib import closing

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message
from ros_bench import matrix, pose_of, stamp_of, xyz
from tf2_msgs.msg import TFMessage

from fmcw_lio.core.maths.rotations import from_quaternion, pose
from fmcw_lio.core.motion import Motion
from fmcw_lio.frontend.messages import CloudMessage, ImuMessage
from fmcw_lio.ros import cdr
from fmcw_lio.ros.embedded import EmbeddedNode


@pytest.mark.parametrize("child", ["", "i", "imu", "base", "base_link", "roue_arrière"])
def test_ros_reads_the_bytes_whatever_the_frames_lengths(child):
    T = pose(from_quaternion([1, -2, 3, 4]), [5.0, -6.0, 7.0])
    joint = np.arange(144.0).reshape(12, 12)
    motion = Motion(1_700_000_000_123_456_789, T, np.arange(6.0), joint[:6, :6], joint[6:, 6:])

    odometry = deserialize_message(cdr.odometry("odom", child, motion), Odometry)
    assert (odometry.header.frame_id, odometry.child_frame_id) == ("odom", child)
    assert stamp_of(odometry) == motion.stamp_ns
    assert pose_of(odometry) == pytest.approx(T)
    twist = odometry.twist.twist
    assert [*xyz(twist.linear), *xyz(twist.angular)] == list(motion.twist)
    assert list(odometry.pose.covariance) == list(motion.pose_covariance.flat)
    assert list(odometry.twist.covariance) == list(motion.twist_covariance.flat)

    data = cdr.transform(motion.stamp_ns, "odom", child, T)
    (link,) = deserialize_message(data, TFMessage).transforms
    assert (link.header, link.child_frame_id) == (odometry.header, child)
    assert matrix(link.transform.translation, link.transform.rotation) == pytest.approx(T)


def test_a_late_listener_gets_a_prediction_for_each_sample(bench, drive):
    bench.start_node()
    player = bench.player()
    bench.follow(player, [*drive.links, *drive.between(0, 2)])
    bench.listen("odometry_imu_rate")
    predicted = bench.heard["odometry_imu_rate"]
    later = iter(drive.between(2, 5))
    while not predicted:  # until the node has found its listener
        player.publish(next(later))
        time.sleep(0.02)
    bench.status()

    before = len(predicted)
    samples = 0
    while samples < 100:
        message = next(later)
        player.publish(message)
        if isinstance(message, ImuMessage):
            samples += 1
            bench.until(lambda count=before + samples: len(predicted) >= count)
            assert stamp_of(predicted[-1]) == pytest.approx(message.stamp_ns, abs=2e6)
    assert drive.error(predicted) < 0.05


def test_a_scan_gets_its_pose_from_the_samples_alone_while_the_executor_is_held(bench, drive):
    node = bench.add_node()
    bench.executor.remove_node(node)
    player = bench.player()
    bench.follow(player, [*drive.links, *drive.between(0, 2)])
    rest = drive.between(2, 2.3)
    cloud = next(message for message in rest if isinstance(message, CloudMessage))
    samples = [message for message in rest if isinstance(message, ImuMessage)]
    for message in (cloud, *samples):
        player.publish(message)
        time.sleep(0.005)
    odometry = bench.heard["odometry"]
    bench.until(lambda: stamp_of(odometry[-1]) > cloud.stamp_ns + 50_000_000)
    assert drive.error(odometry) < 0.05


def test_the_components_node_joins_lent_clouds_to_the_samples_from_dds(bench, drive, monkeypatch):
    monkeypatch.setenv("ROS_DOMAIN_ID", str(bench.context.get_domain_id()))
    bench.listen("odometry", "/diagnostics")
    player = bench.player()
    with closing(EmbeddedNode([], {})) as embedded:
        bench.status()
        bench.until(player.imu.get_subscription_count)
        for message in [*drive.links, *drive.between(0, 2)]:
            if isinstance(message, CloudMessage):
                embedded.put_cloud(**vars(message))
            else:
                player.publish(message)
            time.sleep(0.005)
        bench.until(lambda: len(bench.heard["odometry"]) >= 19)
    assert drive.error(bench.heard["odometry"]) < 0.05


@pytest.mark.parametrize(
    "ending", ["", "rclpy.shutdown()", "rclpy.shutdown(); node.destroy_node()"]
)
def test_a_program_ends_cleanly_however_it_leaves_the_node(bench, ending):
    program = f"""
import rclpy
from fmcw_lio.ros.node import OdometryNode

rclpy.init()
node = OdometryNode()
rclpy.spin_once(node, timeout_sec=0.35)
{ending}
"""
    process = bench.start(sys.executable, "-c", program)
    assert process.wait() == 0
    assert "Ready" in process.log
    assert "rror" not in process.log
