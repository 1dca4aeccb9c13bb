"""What the launch files share: their arguments, and the node's settings and topics from them."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_path
from launch.action import Action
from launch.actions import DeclareLaunchArgument, OpaqueFunction, SetEnvironmentVariable
from launch.conditions import IfCondition
from launch.launch_context import LaunchContext
from launch.launch_description import LaunchDescription
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

_PROFILE = "FASTRTPS_DEFAULT_PROFILES_FILE"
_ARGUMENTS = (
    ("preset", "", "Presets, separated by commas; `fmcw-lio config` lists them."),
    ("params_file", "", "A ROS parameter file, which goes on top of the presets."),
    ("points", "", "The point cloud topic. Empty is the settings' lidar.topic, or else `points`."),
    ("imu", "", "The IMU topic. Empty is the settings' imu.topic, or else `imu`."),
    ("rviz", "false", "Open RViz."),
)
SAVING_TIME = "60"  # s from Ctrl-C to SIGTERM, for a large map to be saved

Arguments = dict[str, str]


def describe(
    start: Callable[[Arguments], list[Action]], *arguments: DeclareLaunchArgument, sim_time: bool
) -> LaunchDescription:
    """The common arguments, the DDS profile, RViz, and what `start` makes of the arguments."""
    share = get_package_share_path("fmcw_lio")

    def started(context: LaunchContext) -> list[Action]:
        return start(context.launch_configurations)

    common = (*_ARGUMENTS, ("use_sim_time", str(sim_time).lower(), "Follow /clock."))
    rviz = Node(
        package="rviz2",
        executable="rviz2",
        arguments=["-d", str(share / "rviz" / "fmcw_lio.rviz")],
        parameters=[{"use_sim_time": LaunchConfiguration("use_sim_time")}],
        condition=IfCondition(LaunchConfiguration("rviz")),
    )
    return LaunchDescription(
        [
            *arguments,
            *(DeclareLaunchArgument(n, default_value=v, description=d) for n, v, d in common),
            SetEnvironmentVariable(
                _PROFILE, os.environ.get(_PROFILE) or str(share / "config" / "fastdds.xml")
            ),
            OpaqueFunction(function=started),
            rviz,
        ]
    )


def node_options(given: Arguments) -> dict[str, Any]:
    """The name, parameters and remappings of the node or the component."""
    parameters: list[Any] = [parameter_file(given)] if given["params_file"] else []
    if given["use_sim_time"].lower() in ("true", "1"):
        parameters.append({"use_sim_time": True})
    if given["preset"]:
        parameters.append({"preset": ParameterValue(given["preset"], value_type=str)})
    remappings = [(name, given[name]) for name in ("points", "imu") if given[name]]
    return {"name": "fmcw_lio", "parameters": parameters, "remappings": remappings}


def odometry_node(given: Arguments, **more: Any) -> Node:
    return Node(
        package="fmcw_lio",
        executable="odometry_node",
        output="screen",
        sigterm_timeout=SAVING_TIME,
        **node_options(given),
        **more,
    )


def parameter_file(given: Arguments) -> str:
    """launch_ros would only warn of a missing file, and run on the defaults."""
    path = Path(given["params_file"]).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"params_file:={path} does not exist")
    return str(path)
