"""`python -m fmcw_lio.ros` and `ros2 run fmcw_lio odometry_node`."""

from __future__ import annotations

import gc
import os
import signal
import sys

_REFUSED = 2  # the exit status for bad settings, as on the command line
_PATIENCE = 0.3  # s of a wait, which no signal ends


def main() -> int:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its threads would only spin
    os.environ.setdefault("NUMPY_MADVISE_HUGEPAGE", "0")  # the first touch of one stalls a scan
    try:
        return _run()
    except KeyboardInterrupt:  # while starting
        return 0
    except ModuleNotFoundError as error:
        return _refuse(
            f"the node needs {error.name}. Source ROS 2 and install the dependencies"
            " (docs/ros.md), or run it through tools/with-ros."
        )


def _run() -> int:
    import rclpy
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.signals import SignalHandlerOptions

    from fmcw_lio.config.schema import SettingsError
    from fmcw_lio.pipeline.signals import stop_signals
    from fmcw_lio.ros.node import OdometryNode
    from fmcw_lio.ros.places import log_folder, why_unwritable

    no_log_file = why_unwritable(log_folder())
    arguments = sys.argv[1:]
    if no_log_file:
        arguments = ["--ros-args", "--disable-external-lib-logs", "--", *arguments]
    try:
        rclpy.init(args=[sys.argv[0], *arguments], signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        cause = "its log file (see ROS_LOG_DIR)" if "logging" in str(error) else "its arguments"
        return _refuse(f"ROS cannot use {cause}: {error}")
    try:
        node = OdometryNode()
    except SettingsError as error:
        return _refuse(str(error))
    if no_log_file:
        node.get_logger().warning(f"{no_log_file} There is no log file. Set ROS_LOG_DIR for one.")
    gc.freeze()  # else a full collection walks all of numba's objects, and holds up a scan
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    # A signal only asks us to stop, so that a second one cannot cut the map short.
    stops: list[int] = []
    for stop in stop_signals():
        signal.signal(stop, lambda number, _: stops.append(number))
    try:
        while not stops:
            executor.spin_once(_PATIENCE)
    finally:
        node.destroy_node()
        rclpy.shutdown()
    return 0


def _refuse(text: str) -> int:
    print(f"error: {text}", file=sys.stderr)
    return _REFUSED


if __name__ == "__main__":
    sys.exit(main())
