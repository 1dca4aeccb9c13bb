"""`python -m fmcw_lio.ros` and `ros2 run fmcw_lio odometry_node`."""

from __future__ import annotations

import gc
import os
import signal
import sys

_REFUSED = 2  # the exit status for bad settings, as on the command line


def main() -> int:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its threads would only spin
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
    from fmcw_lio.ros.node import OdometryNode

    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        return _refuse(f"ROS cannot use its arguments or a parameter file: {error}")
    try:
        node = OdometryNode()
    except SettingsError as error:
        return _refuse(str(error))
    gc.freeze()  # else a full collection walks all of numba's objects, and holds up a scan
    # A signal only asks us to stop, so that a second one cannot cut the map short.
    stops: list[int] = []
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, lambda number, _: stops.append(number))
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    try:
        while not stops:
            executor.spin_once()  # the node's timers end each wait
    finally:
        node.destroy_node()
        rclpy.shutdown()
    return 0


def _refuse(text: str) -> int:
    print(f"error: {text}", file=sys.stderr)
    return _REFUSED


if __name__ == "__main__":
    sys.exit(main())
