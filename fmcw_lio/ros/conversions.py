"""Our values as ROS messages."""

from __future__ import annotations

import array
import math
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Pose, PoseStamped, Quaternion, TransformStamped
from numpy.typing import ArrayLike
from sensor_msgs.msg import Imu, NavSatFix, PointCloud2, PointField
from std_msgs.msg import Header

from fmcw_lio.core.maths.arrays import Floats, Floats32
from fmcw_lio.core.maths.rotations import to_quaternion
from fmcw_lio.frontend.messages import CloudMessage, FixMessage, ImuMessage
from fmcw_lio.ros.compat import create_cloud


def to_time(stamp_ns: int) -> Time:
    sec, nanosec = divmod(int(stamp_ns), 10**9)
    return Time(sec=sec, nanosec=nanosec)


def to_header(stamp_ns: int, frame: str) -> Header:
    return Header(stamp=to_time(stamp_ns), frame_id=frame)


def to_pose(header: Header, T: Floats) -> PoseStamped:
    message = PoseStamped(header=header)
    _set_pose(message.pose.position, message.pose.orientation, T)
    return message


def to_level_pose(x: float, y: float, z: float, yaw: float) -> Pose:
    turn = Quaternion(z=math.sin(yaw / 2), w=math.cos(yaw / 2))
    return Pose(position=Point(x=x, y=y, z=z), orientation=turn)


def to_transform(header: Header, child: str, T: Floats) -> TransformStamped:
    message = TransformStamped(header=header, child_frame_id=child)
    _set_pose(message.transform.translation, message.transform.rotation, T)
    return message


def to_points(header: Header, points: Floats32, doppler: Floats32 | None = None) -> PointCloud2:
    """A cloud of float32 x, y, z, and `doppler` if that is given."""
    table = points if doppler is None else np.column_stack((points, doppler))
    names = ("x", "y", "z", "doppler")[: table.shape[1]]
    fields = [
        PointField(name=name, offset=4 * column, datatype=PointField.FLOAT32, count=1)
        for column, name in enumerate(names)
    ]
    records = np.ascontiguousarray(table, np.float32).view([(name, "f4") for name in names])
    return create_cloud(header, fields, records.reshape(-1))


def to_cloud(cloud: CloudMessage) -> PointCloud2:
    """A recorded cloud as its driver sent it."""
    message = PointCloud2(
        header=to_header(cloud.stamp_ns, cloud.frame),
        fields=[PointField(**field._asdict()) for field in cloud.fields],
        width=cloud.width,
        height=cloud.height,
        point_step=cloud.point_step,
        row_step=cloud.row_step,
        is_bigendian=cloud.big_endian,
    )
    message.data = array.array("B")
    message.data.frombytes(cloud.data.data)
    return message


def to_imu(sample: ImuMessage) -> Imu:
    message = Imu(header=to_header(sample.stamp_ns, sample.frame))
    message.orientation_covariance[0] = -1.0  # ROS's sign for "no orientation"
    _set_vector(message.angular_velocity, sample.gyro)
    _set_vector(message.linear_acceleration, sample.accel)
    return message


def to_fix(fix: FixMessage) -> NavSatFix:
    message = NavSatFix(header=to_header(fix.stamp_ns, fix.frame))
    message.status.status = fix.status
    message.status.service = fix.service
    message.latitude, message.longitude, message.altitude = fix.place
    message.position_covariance = np.array(fix.covariance)
    message.position_covariance_type = fix.covariance_type
    return message


def _set_pose(position: Any, orientation: Any, T: Floats) -> None:
    _set_vector(position, T[:3, 3])
    orientation.x, orientation.y, orientation.z, orientation.w = to_quaternion(T[:3, :3]).tolist()


def _set_vector(vector: Any, values: ArrayLike) -> None:
    vector.x, vector.y, vector.z = np.asarray(values, float).tolist()
