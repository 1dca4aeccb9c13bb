"""The node on a robot.

ros2 launch fmcw_lio live.launch.py points:=/aeva/points imu:=/aeva/imu rviz:=true
"""

from fmcw_lio.ros.launching import describe, odometry_node
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return describe(lambda given: [odometry_node(given)], sim_time=False)
