"""Livox's own message type, from a package that is built here as the driver's would be."""

import shutil
import sys
from pathlib import Path

from diagnostic_msgs.msg import DiagnosticStatus
from ros_bench import ROOT, colcon_build

PACKAGE = "livox_ros_driver2"
MESSAGES = {
    "CustomPoint": "uint32 offset_time; float32 x; float32 y; float32 z; uint8 reflectivity;"
    " uint8 tag; uint8 line",
    "CustomMsg": "std_msgs/Header header; uint64 timebase; uint32 point_num; uint8 lidar_id;"
    " uint8[3] rsvd; CustomPoint[] points",
}


def build_message_package(workspace):
    package = shutil.copytree(ROOT / "tools/tf2_msgs", workspace / PACKAGE)
    for name, fields in MESSAGES.items():
        (package / f"msg/{name}.msg").write_text(fields.replace("; ", "\n"))
    files = " ".join(f"msg/{name}.msg" for name in MESSAGES)
    for path in (package / "CMakeLists.txt", package / "package.xml"):
        text = path.read_text().replace("tf2_msgs", PACKAGE).replace("geometry_msgs", "std_msgs")
        path.write_text(text.replace("msg/TFMessage.msg", files))
    python = f"-DPython3_EXECUTABLE={sys.executable}"
    return colcon_build(workspace, "--cmake-args", "-DBUILD_TESTING=OFF", python)


def test_custom_messages_are_read_where_their_package_is_installed(bench, drive):
    sourced = build_message_package(bench.folder)
    driver = Path(__file__).with_name("livox_driver.py")
    without = bench.start_node()
    bench.start(sys.executable, driver, drive.bag, env=sourced)
    status = bench.status(lambda s: s["level"] == DiagnosticStatus.ERROR)
    assert f"{PACKAGE}/CustomMsg, whose package is not installed" in status["message"]
    assert without.interrupt() == 0

    bench.start_node(env=sourced)
    odometry = bench.heard["odometry"]
    bench.until(lambda: len(odometry) >= 25)
    assert drive.error(odometry) < 0.1
