"""The few ROS messages that we read, from CDR or ROS 1 bytes, with no message packages."""

from __future__ import annotations

import functools
import struct
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from fmcw_lio.core.maths.rotations import from_quaternion, pose
from fmcw_lio.frontend.messages import (
    CloudMessage,
    Field,
    FixMessage,
    ImuMessage,
    StaticTransform,
    cloud_from_livox,
)
from fmcw_lio.io.recordings.source import FIX, IMU, LIVOX, POINT_CLOUD

_LIVOX_POINT = {
    "names": ["offset_time", "x", "y", "z", "reflectivity", "tag"],
    "formats": ["u4", "f4", "f4", "f4", "u1", "u1"],
    "offsets": [0, 4, 8, 12, 16, 17],
}
# CDR's encapsulations, less the bit for little-endian. RTPS and XTypes number XCDR2 differently.
_XCDR1 = (0x00,)
_XCDR2 = (0x06, 0x10)
_PLAIN = (None, *_XCDR1, *_XCDR2)
_struct = functools.cache(struct.Struct)


class UnknownEncapsulation(ValueError):
    """CDR of appendable or mutable types, which ROS 2's middlewares do not write."""


class Wire:
    """A cursor over one serialised message. CDR aligns each number to its size; ROS 1 packs."""

    __slots__ = ("data", "max_alignment", "offset", "order", "ros1", "xcdr2")

    def __init__(self, data: memoryview, ros1: bool) -> None:
        encapsulation = None if ros1 else data[1] & ~1
        if encapsulation not in _PLAIN:
            raise UnknownEncapsulation(f"its CDR encapsulation, {data[1]:#04x}, is not a plain one")
        self.ros1 = ros1
        self.xcdr2 = encapsulation in _XCDR2
        self.data = data if ros1 else data[4:]
        self.order = "<" if ros1 or data[1] & 1 else ">"
        self.max_alignment = 1 if ros1 else 4 if self.xcdr2 else 8
        self.offset = 0

    def take(self, layout: str, alignment: int = 4) -> tuple[Any, ...]:
        """The numbers of a `struct` layout whose first has this size."""
        numbers = _struct(self.order + layout)
        start = self.offset + (-self.offset & (alignment - 1) & (self.max_alignment - 1))
        self.offset = start + numbers.size
        return numbers.unpack_from(self.data, start)

    def raw(self, size: int) -> memoryview:
        start = self.offset
        self.offset += size
        return self.data[start : self.offset]

    def byte_sequence(self) -> memoryview:
        return self.raw(*self.take("I"))

    def struct_count(self) -> int:
        """The length of a sequence of structs. XCDR2 puts its size in bytes, a DHEADER, first."""
        (count,) = self.take("4xI" if self.xcdr2 else "I")
        return int(count)

    def string(self) -> str:
        return str(self.byte_sequence(), "utf-8", "replace").rstrip("\0")

    def header(self) -> tuple[int, str]:
        seconds, nanoseconds = self.take("4xII" if self.ros1 else "iI")
        return seconds * 10**9 + nanoseconds, self.string()


def imu(wire: Wire) -> ImuMessage:
    stamp_ns, frame = wire.header()
    values = wire.take("104x3d72x3d", 8)  # passes over the orientation and the covariances
    return ImuMessage(stamp_ns, frame, values[:3], values[3:])


def fix(wire: Wire) -> FixMessage:
    stamp_ns, frame = wire.header()
    (status,) = wire.take("b", 1)
    (service,) = wire.take("H", 2)
    values = wire.take("12dB", 8)
    return FixMessage(stamp_ns, frame, status, service, values[:3], values[3:12], values[12])


def cloud(wire: Wire) -> CloudMessage:
    stamp_ns, frame = wire.header()
    height, width = wire.take("II")
    count = wire.struct_count()
    fields = tuple(Field(wire.string(), *wire.take("IB"), *wire.take("I")) for _ in range(count))
    (big_endian,) = wire.take("?", 1)
    point_step, row_step = wire.take("II")
    data = np.frombuffer(wire.byte_sequence(), np.uint8)
    return CloudMessage(
        stamp_ns, frame, fields, data, width, height, point_step, row_step, big_endian
    )


def livox(wire: Wire) -> CloudMessage:
    stamp_ns, frame = wire.header()
    (timebase,) = wire.take("Q8x", 8)
    step = 19 if wire.ros1 else 20
    layout: Any = {**_LIVOX_POINT, "itemsize": step}
    size = step * wire.struct_count()
    data = b"".join((wire.raw(size), b"\0"))  # CDR may leave out the last point's padding
    points = np.frombuffer(data, np.dtype(layout).newbyteorder(wire.order), len(data) // step)
    header = SimpleNamespace(stamp=SimpleNamespace(sec=0, nanosec=stamp_ns), frame_id=frame)
    return cloud_from_livox(SimpleNamespace(header=header, timebase=timebase, points=points))


def transforms(wire: Wire) -> list[StaticTransform]:
    links = []
    for _ in range(wire.struct_count()):
        _, parent = wire.header()
        child = wire.string()
        values = wire.take("7d", 8)
        with np.errstate(all="ignore"):
            T_parent_child = pose(from_quaternion(values[3:]), values[:3])
        links.append(StaticTransform(parent, child, T_parent_child))
    return links


def stamped_pose(wire: Wire) -> tuple[int, tuple[float, ...]]:
    """The stamp, position and quaternion of a geometry_msgs/PoseStamped."""
    stamp_ns, _ = wire.header()
    return stamp_ns, wire.take("7d", 8)


DECODERS: dict[str, Callable[[Wire], Any]] = {IMU: imu, POINT_CLOUD: cloud, FIX: fix}
DECODERS |= dict.fromkeys(LIVOX, livox)
