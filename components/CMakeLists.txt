cmake_minimum_required(VERSION 3.20)
project(fmcw_lio_components CXX C)

option(BUILD_RELAY "Build the stand-in for a driver that the tests load" OFF)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)  # as pybind11 asks
add_compile_options(-Wall -Wextra)

find_package(ament_cmake REQUIRED)
find_package(Python3 REQUIRED COMPONENTS Interpreter Development)
find_package(pybind11 CONFIG REQUIRED)
find_package(rclcpp REQUIRED)
find_package(rclcpp_components REQUIRED)
find_package(sensor_msgs REQUIRED)

function(add_component name source)
  add_library(${name} SHARED ${source})
  target_link_libraries(${name} PRIVATE
    rclcpp::rclcpp rclcpp_components::component sensor_msgs::sensor_msgs__rosidl_typesupport_cpp)
  install(TARGETS ${name} DESTINATION lib)
endfunction()

add_component(fmcw_lio_odometry src/odometry_component.cpp)
target_link_libraries(fmcw_lio_odometry PRIVATE pybind11::embed ${CMAKE_DL_LIBS})
target_compile_definitions(fmcw_lio_odometry PRIVATE PYTHON_EXECUTABLE="${Python3_EXECUTABLE}")
# The interpreter outlives the component, and keeps pointers into this library.
target_link_options(fmcw_lio_odometry PRIVATE LINKER:-z,nodelete)
rclcpp_components_register_nodes(fmcw_lio_odometry fmcw_lio::OdometryComponent)

if(BUILD_RELAY)
  add_component(fmcw_lio_relay test/relay.cpp)
  rclcpp_components_register_nodes(fmcw_lio_relay fmcw_lio::Relay)
endif()

install(DIRECTORY launch DESTINATION share/${PROJECT_NAME})
ament_package()
