"""The messages that are sent at the IMU's rate, written straight as CDR.

rclpy takes ten times as long to make their objects, check each field and serialise them.
"""

from __future__ import annotations

import functools
import struct

from fmcw_lio.core.maths.arrays import Floats
from fmcw_lio.core.maths.rotations import to_quaternion
from fmcw_lio.core.motion import Motion

_LITTLE_ENDIAN = b"\0\1\0\0"
_ONE_ELEMENT = struct.pack("<I", 1)
_STAMP = struct.Struct("<iI")
_POSE = struct.Struct("<7d")


def odometry(frame: str, child: str, motion: Motion) -> bytes:
    """A nav_msgs/Odometry."""
    arrays = (motion.pose_covariance, motion.twist, motion.twist_covariance)
    head = _stamped_pose(b"", motion.stamp_ns, frame, child, motion.pose)
    return b"".join([head, *(array.astype("<f8", copy=False).tobytes() for array in arrays)])


def transform(stamp_ns: int, frame: str, child: str, T: Floats) -> bytes:
    """A tf2_msgs/TFMessage of one link."""
    return _stamped_pose(_ONE_ELEMENT, stamp_ns, frame, child, T)


def _stamped_pose(before: bytes, stamp_ns: int, frame: str, child: str, T: Floats) -> bytes:
    head = before + _STAMP.pack(*divmod(stamp_ns, 10**9)) + _string(frame) + _string(child)
    pose = _POSE.pack(*T[:3, 3].tolist(), *to_quaternion(T[:3, :3]).tolist())
    return _LITTLE_ENDIAN + head + bytes(-len(head) % 8) + pose


@functools.lru_cache(16)
def _string(text: str) -> bytes:
    data = text.encode() + b"\0"
    return struct.pack("<I", len(data)) + data + bytes(-len(data) % 4)
