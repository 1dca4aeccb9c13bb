"""Odometry and /tf: the outputs that a controller waits for."""

from __future__ import annotations

from typing import Any

from nav_msgs.msg import Odometry
from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from fmcw_lio.config.node import NodeConfig
from fmcw_lio.core.estimate import Estimate
from fmcw_lio.core.motion import Motion
from fmcw_lio.pipeline.pipeline import Pipeline
from fmcw_lio.ros import cdr


class PosePublisher:
    """Publishes the base frame's motion, given the IMU's."""

    def __init__(self, node: Node, config: NodeConfig, pipeline: Pipeline) -> None:
        self._config = config
        self._pipeline = pipeline
        self._log = node.get_logger()
        self._per_scan = node.create_publisher(Odometry, "~/odometry", 100)
        self._per_sample = node.create_publisher(Odometry, "~/odometry_imu_rate", 100)
        self._tf = None if config.tf == "none" else node.create_publisher(TFMessage, "/tf", 100)
        self._timeout_ns = round(config.prediction_timeout * 1e9)
        self._predicted_ns = -1
        self._measured_ns = -1  # of the last scan with points
        self.timed_out = False  # whether the IMU alone has carried the pose for too long
        self.predicts = config.tf == "imu"  # whether anyone wants a pose for each IMU sample

    def refresh(self) -> None:
        """Call this often, since listeners come and go."""
        self.predicts = self._config.tf == "imu" or bool(self._per_sample.get_subscription_count())

    def publish_scan(self, estimate: Estimate) -> None:
        if estimate.usable or self._measured_ns < 0:
            self._measured_ns = estimate.stamp_ns
        self.timed_out = estimate.stamp_ns - self._measured_ns > self._timeout_ns
        self._publish(self._per_scan, estimate.motion, with_tf=self._config.tf == "scan")

    def publish_prediction(self) -> None:
        """The motion at the newest IMU sample, if anyone wants it and it is fit to steer by."""
        odometry = self._pipeline.odometry
        motion = odometry.predict() if odometry and self.predicts and not self.timed_out else None
        if motion and motion.stamp_ns > self._predicted_ns:
            self.timed_out = motion.stamp_ns - self._measured_ns > self._timeout_ns
            if not self.timed_out:
                self._predicted_ns = motion.stamp_ns
                self._publish(self._per_sample, motion, with_tf=self._config.tf == "imu")

    def restart(self) -> None:
        self._predicted_ns = -1
        self._measured_ns = -1
        self.timed_out = False

    def _publish(self, publisher: Any, motion: Motion, with_tf: bool) -> None:
        pipeline = self._pipeline
        odom = self._config.odom_frame
        base = motion if pipeline.base_frame == pipeline.imu_frame else motion.of(pipeline.T_b_base)
        child = pipeline.base_frame or "imu"  # some drivers name no frame
        publisher.publish(cdr.odometry(odom, child, base))
        if self._tf is None or not with_tf:
            return
        if pipeline.frames.lookup(child, odom) is not None:
            message = f"/tf_static fixes `{child}` in `{odom}`, so nothing is sent on /tf."
            self._log.warning(f"{message} Remove that link, or change node.odom_frame.", once=True)
            return
        # A frame has one parent, so odom takes the whole rig by the root of its static tree.
        root, T_base_root = pipeline.frames.root(child)
        self._tf.publish(cdr.transform(motion.stamp_ns, odom, root, base.pose @ T_base_root))
