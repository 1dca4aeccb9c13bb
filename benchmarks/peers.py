"""Run another odometry on a simulated bag: `python peers.py PEER BAG DIR`.

Only its own calls are timed. This file imports nothing of ours, so that the memory is the peer's.
"""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from rosbags.highlevel import AnyReader
from scipy.spatial.transform import Rotation

Floats = NDArray[np.float64]
POINT_STRIDE = 3  # for those that leave it to their ROS wrapper, as FAST-LIO2 does


class Frame(NamedTuple):
    T_bl: Floats
    start: float  # s after an epoch just before the bag
    points: Floats
    offsets: Floats
    imu: Floats  # rows of time, specific force and rate, since the frame before


class RkoLio:
    def __init__(self, _: Floats) -> None:
        from rko_lio.config import LIOConfig
        from rko_lio.lio import LIO

        self._lio = LIO(LIOConfig(initialization_phase=True))

    def __call__(self, frame: Frame) -> Any:
        for sample in frame.imu:
            self._lio.add_imu_measurement(sample[1:4], sample[4:7], round(sample[0] * 1e9))
        stamps = ((frame.start + frame.offsets) * 1e9).astype(np.int64)
        self._lio.register_scan(frame.points, stamps, frame.T_bl)
        return self._lio.pose()


class GenzLio:
    def __init__(self, T_bl: Floats) -> None:
        import genz_lio

        config = genz_lio.load_config(
            Path(genz_lio.__file__).with_name("configs") / "default/avia.yaml"
        )
        config.mapping.extrinsic_r = T_bl[:3, :3]
        config.mapping.extrinsic_t = T_bl[:3, 3]
        config.preprocess.point_filter_num = POINT_STRIDE
        config.preprocess.scan_line = 64
        self._lio = genz_lio.GenZLIO(config)

    def __call__(self, frame: Frame) -> Any:
        span = frame.start, frame.start + frame.offsets[-1]
        result = self._lio.register_scan(frame.points, *span, frame.imu, timestamps=frame.offsets)
        return result.pose if result.valid else np.full((4, 4), np.nan)


class Se3Lio:
    def __init__(self, T_bl: Floats) -> None:
        import se3_lio

        self._lio = se3_lio.SE3LIO(se3_lio.SE3LIOConfig(), T_bl)

    def __call__(self, frame: Frame) -> Any:
        points = frame.points[::POINT_STRIDE]
        offsets = frame.offsets[::POINT_STRIDE]
        state, *_ = self._lio.register_frame(points, offsets, frame.imu, frame.start)
        return state.pose


PEERS: dict[str, Any] = {"rko_lio": RkoLio, "genz_lio": GenzLio, "se3_lio": Se3Lio}


def read_frames(bag: AnyReader, epoch: int) -> Iterator[Frame]:
    T_bl = np.eye(4)
    imu = []
    for link, _, raw in bag.messages():
        message: Any = bag.deserialize(raw, link.msgtype)
        if link.topic == "/tf_static":
            extrinsic = message.transforms[0].transform
            T_bl[:3, 3] = _xyz(extrinsic.translation)
            quaternion = *_xyz(extrinsic.rotation), extrinsic.rotation.w
            T_bl[:3, :3] = Rotation.from_quat(quaternion).as_matrix()
            continue
        stamp = message.header.stamp.sec - epoch + message.header.stamp.nanosec / 1e9
        if link.msgtype == "sensor_msgs/msg/Imu":
            imu.append((stamp, *_xyz(message.linear_acceleration), *_xyz(message.angular_velocity)))
        else:
            words = message.data.view(np.float32).reshape(message.width, -1)
            offsets = words[:, -1].view(np.int32) / 1e9
            yield Frame(T_bl, stamp, words[:, :3].astype(float), offsets, np.array(imu))
            imu.clear()


def _xyz(vector: Any) -> tuple[float, float, float]:
    return vector.x, vector.y, vector.z


def main(name: str, path: str, out: str) -> None:
    peer = None
    milliseconds = []
    cpu_seconds = 0.0
    rows = []
    with AnyReader([Path(path)]) as bag:
        epoch = bag.start_time // 10**9 - 1
        for frame in read_frames(bag, epoch):
            peer = peer or PEERS[name](frame.T_bl)
            began = time.perf_counter()
            cpu_began = time.process_time()
            try:
                T = peer(frame)
            except (RuntimeError, ValueError):  # it refuses this scan, and gets no pose for it
                continue
            milliseconds.append(1e3 * (time.perf_counter() - began))
            cpu_seconds += time.process_time() - cpu_began
            if np.isfinite(T).all():
                stamp = epoch + frame.start + frame.offsets[-1]
                rows.append((stamp, *T[:3, 3], *Rotation.from_matrix(T[:3, :3]).as_quat()))
    Path(out).mkdir(exist_ok=True)
    np.savetxt(Path(out, "trajectory.tum"), rows, "%.7f")
    times = {"mean": np.mean(milliseconds), "p99": np.percentile(milliseconds, 99)}
    cpu_ms = 1e3 * cpu_seconds / len(milliseconds)
    summary = {"poses": len(rows), "ms_per_scan": times, "cpu_ms_per_scan": cpu_ms}
    Path(out, "summary.json").write_text(json.dumps(summary))


if __name__ == "__main__":
    main(*sys.argv[1:])
