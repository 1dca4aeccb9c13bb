"""Subscriptions that follow their publishers' message type and QoS.

They take the serialised bytes and decode them as bags are decoded. rclpy would copy each cloud
twice more, and make an object of every point of a Livox scan.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any

from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import NavSatFix
from tf2_msgs.msg import TFMessage

from fmcw_lio.frontend.messages import FixMessage, Message
from fmcw_lio.io.recordings.bags import wire
from fmcw_lio.io.recordings.source import CLOUDS, IMU
from fmcw_lio.ros.compat import SubscriptionEventCallbacks

Receiver = Callable[[Message], None]

CLOUD_QUEUE = 20  # messages that DDS holds while the process is held up
IMU_QUEUE = 4000
_MATCH_PERIOD = 1.0  # s, while the number of publishers stays: their details are slow to get
# rclpy's own event handlers would warn of the very mismatch that `match` is about to mend.
_RAW = {"raw": True, "event_callbacks": SubscriptionEventCallbacks(use_default_callbacks=False)}


class IntakeGroup(MutuallyExclusiveCallbackGroup):
    """Marks the subscriptions that the node's intake drains, and that no executor is shown."""


class RawSubscription:
    """Passes the bytes of each message to `receive`, when it is drained."""

    def __init__(
        self, node: Node, topic: str, kind: Any, qos: QoSProfile, receive: Callable[[bytes], None]
    ) -> None:
        self._node = node
        self._topic = topic
        self._receive = receive
        self._subscribe(kind, qos)

    def drain(self) -> None:
        """Receive all that DDS holds now."""
        while taken := self.handle.take_message(self._subscription.msg_type, True):
            self._receive(taken[0])

    def _subscribe(self, kind: Any, qos: QoSProfile) -> None:
        self._subscription = self._node.create_subscription(
            kind, self._topic, self._receive, qos, callback_group=IntakeGroup(), **_RAW
        )
        self.handle = self._subscription.handle


class MatchedSubscription(RawSubscription):
    """Reliable while every publisher is, since best effort loses clouds; else best effort.

    It starts with the first of `types`.
    """

    def __init__(
        self, node: Node, topic: str, types: Sequence[str], depth: int, receive: Receiver
    ) -> None:
        self._types = types
        self._depth = depth
        self._terms = types[0], True
        self._publishers = 0  # as of the last match
        self._matched = time.monotonic()
        self._fault = ""

        def decode(data: bytes) -> None:
            receive(wire.DECODERS[self._terms[0]](_wire(data)))

        super().__init__(node, topic, _message_class(types[0]), self._qos(True), decode)

    def match(self) -> str:
        """Subscribe anew if the publishers call for it. Returns why that cannot be done, if so."""
        topic = self._subscription.topic_name
        publishers = self._node.count_publishers(topic)
        if publishers != self._publishers or time.monotonic() > self._matched + _MATCH_PERIOD:
            self._publishers = publishers
            self._matched = time.monotonic()
            self._fault = self._match(topic)
        return self._fault

    def _match(self, topic: str) -> str:
        offers = [
            (info.topic_type.replace("/msg/", "/"), info.qos_profile.reliability)
            for info in self._node.get_publishers_info_by_topic(topic)
        ]
        kind = next((kind for kind, _ in offers if kind in self._types), None)
        if kind is None:
            return f"{topic} carries {offers[0][0]}, not {self._types[0]}." if offers else ""
        reliable = (kind, ReliabilityPolicy.BEST_EFFORT) not in offers
        if (kind, reliable) != self._terms:
            try:
                _message_class(kind)
            except (ImportError, AttributeError):  # or only its source folder is in reach
                return (
                    f"{topic} carries {kind}, whose package is not installed here. Source the"
                    " driver's workspace, or make the driver publish PointCloud2."
                )
            self._node.destroy_subscription(self._subscription)
            self._subscribe(_message_class(kind), self._qos(reliable))
            self._terms = kind, reliable
            quality = "reliable" if reliable else "best effort"
            self._node.get_logger().info(f"{topic} carries {kind}, {quality}")
        return ""

    def _qos(self, reliable: bool) -> QoSProfile:
        reliability = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        return QoSProfile(depth=self._depth, reliability=reliability)


def subscribe_to_clouds(node: Node, topic: str, receive: Receiver) -> MatchedSubscription:
    return MatchedSubscription(node, topic, CLOUDS, CLOUD_QUEUE, receive)


def subscribe_to_imu(node: Node, topic: str, receive: Receiver) -> MatchedSubscription:
    return MatchedSubscription(node, topic, [IMU], IMU_QUEUE, receive)


def subscribe_to_fixes(node: Node, topic: str, receive: Callable[[FixMessage], None]) -> None:
    """Best effort suits every publisher, and a lost fix costs nothing."""
    qos = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
    node.create_subscription(
        NavSatFix, topic, lambda data: receive(wire.fix(_wire(data))), qos, **_RAW
    )


def subscribe_to_static_transforms(node: Node, receive: Receiver) -> RawSubscription:
    """A tf2_ros listener would also make Python read all of /tf, which is of no use to us."""

    def on_links(data: bytes) -> None:
        for link in wire.transforms(_wire(data)):
            receive(link)

    latched = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    return RawSubscription(node, "/tf_static", TFMessage, latched, on_links)


def _wire(data: bytes) -> wire.Wire:
    return wire.Wire(memoryview(data), ros1=False)


def _message_class(kind: str) -> Any:
    package, name = kind.split("/")
    return getattr(import_module(f"{package}.msg"), name)
