"""The node's latency, from a cloud to its odometry, with a recording played in real time.

tools/with-ros --isolated python -m benchmarks.latency [RECORDING] [-p KEY:=VALUE] [--watch]
    [--imu-rate] [--baseline CHECKOUT]
"""

from __future__ import annotations

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from nav_msgs.msg import Path as RosPath
from rclpy.executors import SingleThreadedExecutor
from rclpy.time import Time
from sensor_msgs.msg import PointCloud2

from fmcw_lio.config import Config
from fmcw_lio.frontend.messages import CloudMessage, FixMessage, ImuMessage, Message
from fmcw_lio.io.recordings import open_recording
from fmcw_lio.ros.player import Player

ROOT = Path(__file__).parents[1]
SECONDS = 60.0  # of the simulated street
STARTING = 10  # scans left out of the figures, since the start holds the first ones back
SHOWN = dict.fromkeys(("cloud_static", "cloud_dynamic", "map"), PointCloud2) | {"path": RosPath}


class Cost(NamedTuple):
    ready: float  # s after the start
    core_share: float
    peak_megabytes: float


class TimedPlayer(Player):
    """Notes when each cloud leaves and when each pose comes back."""

    def __init__(self, best_effort: bool, watch: bool, imu_rate: bool) -> None:
        super().__init__(Config(), best_effort)
        self.sent: list[tuple[int, float]] = []  # each cloud's stamp, and when it left
        self.sizes: list[int] = []
        self.answers: list[tuple[Odometry, float]] = []
        self.samples: list[float] = []  # when each left
        self.predictions: list[float] = []  # when each came
        self.diagnostics: dict[str, str] = {}
        self.create_subscription(Odometry, "/fmcw_lio/odometry", self._on_odometry, 100)
        self.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 10)
        for name, kind in SHOWN.items() if watch else ():
            self.create_subscription(kind, f"/fmcw_lio/{name}", lambda _: None, 5, raw=True)
        if imu_rate:
            topic = "/fmcw_lio/odometry_imu_rate"
            self.create_subscription(Odometry, topic, self._on_prediction, 100, raw=True)

    def publish(self, message: Message | FixMessage, arrival_ns: int = 0) -> None:
        if isinstance(message, CloudMessage):
            self.sent.append((message.stamp_ns, time.monotonic()))
            self.sizes.append(message.data.nbytes)
        elif isinstance(message, ImuMessage):
            self.samples.append(time.monotonic())
        super().publish(message, arrival_ns)

    def round_trips(self) -> list[float]:
        """In ms. A cloud is stamped with its scan's start or its end, and its pose with the end."""
        stamps = np.array([stamp_ns for stamp_ns, _ in self.sent])
        lag_ns = _stamp_ns(self.answers[0][0]) - stamps[0]
        trips = []
        for odometry, received in self.answers[STARTING:]:
            cloud = np.abs(stamps + lag_ns - _stamp_ns(odometry)).argmin()
            trips.append((received - self.sent[cloud][1]) * 1e3)
        return trips

    def waits(self) -> list[float]:
        """In ms, from each IMU sample to the next prediction that comes."""
        came = np.array(self.predictions)
        left = np.array([sent for sent in self.samples if came[0] < sent < came[-1]])
        return list((came[np.searchsorted(came, left)] - left) * 1e3)

    def _on_prediction(self, _: bytes) -> None:
        self.predictions.append(time.monotonic())

    def _on_odometry(self, odometry: Odometry) -> None:
        self.answers.append((odometry, time.monotonic()))

    def _on_diagnostics(self, array: DiagnosticArray) -> None:
        self.diagnostics = {pair.key: pair.value for pair in array.status[0].values}


def measure(recording: Path, player: TimedPlayer, parameters: list[str], checkout: Path) -> Cost:
    """Play to a checkout's node in a process of its own."""
    arguments = [word for parameter in parameters for word in ("-p", parameter)]
    started = time.monotonic()
    command = [sys.executable, "-m", "fmcw_lio.ros", "--ros-args", *arguments]
    node = subprocess.Popen(command, cwd=checkout)  # Python looks there first
    try:
        while not player.clouds.get_subscription_count():
            if node.poll() is not None:
                sys.exit("the node did not start")
            time.sleep(0.1)
        player.wait_for_listeners()
        began, used = time.monotonic(), _cpu_seconds(node.pid)
        with open_recording(recording) as opened:
            player.play(opened.messages())
        share = (_cpu_seconds(node.pid) - used) / (time.monotonic() - began)
        time.sleep(2)  # for the last poses, and the diagnostics after them
        return Cost(began - started, share, _peak_megabytes(node.pid))
    finally:
        node.send_signal(signal.SIGINT)
        node.wait()


def report(player: TimedPlayer, cost: Cost) -> None:
    told = player.diagnostics
    period = np.median(np.diff([stamp_ns for stamp_ns, _ in player.sent])) * 1e-6
    print(
        f"{len(player.sent)} clouds of {np.mean(player.sizes) / 1e6:.1f} MB, every {period:.0f} ms"
    )
    print(f"{len(player.answers)} poses, {told['dropped_scans']} scans dropped")
    if player.predictions:
        print(f"{len(player.predictions)} predictions for {len(player.samples)} IMU samples")
    print(f"the node was ready after {cost.ready:.1f} s")
    print(f"it took {cost.core_share:.1%} of a core and at most {cost.peak_megabytes:.0f} MB\n")
    print("| latency, ms | median | p99 |\n|---|---|---|")
    print(f"| arrival to odometry | {told['latency_median_ms']} | {told['latency_p99_ms']} |")
    rows = {"publisher to listener": player.round_trips()}
    if player.predictions:
        rows["IMU sample to the next prediction"] = player.waits()
    for label, times in rows.items():
        print(f"| {label} | {np.median(times):.2f} | {np.percentile(times, 99):.2f} |")


def write_trajectory(path: Path, answers: list[tuple[Odometry, float]]) -> None:
    with path.open("w") as file:
        for odometry, _ in answers:
            stamp, pose = odometry.header.stamp, odometry.pose.pose
            p, q = pose.position, pose.orientation
            print(f"{stamp.sec}.{stamp.nanosec:09d}", p.x, p.y, p.z, q.x, q.y, q.z, q.w, file=file)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording", nargs="?", type=Path, help="default: a simulated street")
    parser.add_argument("--trajectory", type=Path, help="write the poses received to a TUM file")
    parser.add_argument("--best-effort", action="store_true", help="publish as many drivers do")
    parser.add_argument("--watch", action="store_true", help="listen to all that RViz shows")
    parser.add_argument("-p", action="append", default=[], help="a parameter, as node.slam:=true")
    parser.add_argument("--imu-rate", action="store_true", help="listen to the predictions too")
    parser.add_argument("--baseline", type=Path, help="first measure this other checkout's node")
    options = parser.parse_args()

    rclpy.init(args=[])
    with tempfile.TemporaryDirectory() as folder:
        recording = options.recording or _simulate_street(Path(folder))
        if options.baseline:
            _, baseline = _benchmark(recording, options.baseline.resolve(), options)
        player, cost = _benchmark(recording, ROOT, options)
    if options.baseline:
        print(f"\n{cost.core_share / baseline.core_share:.0%} of the baseline's CPU time")
    if options.trajectory:
        write_trajectory(options.trajectory, player.answers)


def _benchmark(
    recording: Path, checkout: Path, options: argparse.Namespace
) -> tuple[TimedPlayer, Cost]:
    player = TimedPlayer(options.best_effort, options.watch, options.imu_rate)
    executor = SingleThreadedExecutor()
    executor.add_node(player)
    listener = threading.Thread(target=executor.spin)
    listener.start()
    try:
        cost = measure(recording, player, options.p, checkout)
    finally:
        executor.shutdown()
        listener.join()
        player.destroy_node()
    print(f"\nThe node of {checkout}:")
    report(player, cost)
    return player, cost


def _simulate_street(folder: Path) -> Path:
    from fmcw_lio.sim import simulate

    return simulate("street", seconds=SECONDS).write_bag(folder)


def _stamp_ns(odometry: Odometry) -> int:
    return int(Time.from_msg(odometry.header.stamp).nanoseconds)


def _cpu_seconds(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def _peak_megabytes(pid: int) -> float:
    kibibytes = Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]
    return int(kibibytes) * 1024 / 1e6


if __name__ == "__main__":
    main()
