<?xml version="1.0"?>
<package format="3">
  <name>fmcw_lio_components</name>
  <version>0.1.0</version>
  <description>fmcw_lio as an rclcpp component, which takes clouds without a copy.</description>
  <maintainer email="fmcw_lio@example.org">The fmcw_lio contributors</maintainer>
  <license>MIT</license>

  <buildtool_depend>ament_cmake</buildtool_depend>
  <build_depend>pybind11-dev</build_depend>
  <build_depend>python3-dev</build_depend>
  <depend>rclcpp</depend>
  <depend>rclcpp_components</depend>
  <depend>sensor_msgs</depend>
  <exec_depend>fmcw_lio</exec_depend>

  <export>
    <build_type>ament_cmake</build_type>
  </export>
</package>
