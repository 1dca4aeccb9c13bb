"""Facts about the rig: where its data is, how to read it, and how it is mounted."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from fmcw_lio.config.schema import setting


@dataclass(frozen=True)
class LidarConfig:
    topic: str = setting("", "Point cloud topic of a recording; empty finds it.")
    time_field: str = setting("", "Field with each point's time; empty finds it.")
    time_unit: Literal["auto", "s", "ms", "us", "ns"] = setting("auto", "Unit of the point times.")
    doppler_field: str = setting("", "Field with each point's radial speed; empty finds it.")
    stamp: Literal["auto", "end"] = setting(
        "auto", "`end` if the header marks the scan's end while point times count from its start."
    )
    min_range: float = setting(0.5, "Nearer points are ignored.", unit="m", low=0.01, high=100)
    max_range: float = setting(200.0, "Farther points are ignored.", unit="m", low=1, high=2000)


@dataclass(frozen=True)
class ImuConfig:
    topic: str = setting("", "IMU topic of a recording; empty finds it.")
    accel_unit: Literal["auto", "m/s2", "g"] = setting("auto", "Unit of the acceleration.")
    gyro_unit: Literal["auto", "rad/s", "deg/s"] = setting("auto", "Unit of the angular rate.")
    time_offset: float = setting(0.0, "Added to the IMU's stamps.", unit="s", low=-4e9, high=4e9)
    gyro_noise: float = setting(3e-4, "White noise.", unit="rad/s/√Hz", low=1e-7, high=1)
    accel_noise: float = setting(2e-3, "White noise.", unit="m/s²/√Hz", low=1e-6, high=10)
    gyro_walk: float = setting(2e-5, "Random walk of the bias.", unit="rad/s/√s", low=0, high=1)
    accel_walk: float = setting(4e-4, "Random walk of the bias.", unit="m/s²/√s", low=0, high=1)
    integrator: Literal["rk2", "rk3", "rk4", "mechanization", "aci2"] = setting(
        "mechanization", "Scheme for propagation and motion compensation."
    )


@dataclass(frozen=True)
class ExtrinsicConfig:
    source: Literal["auto", "given"] = setting(
        "auto",
        "`auto` takes the values below if either is changed, else the recording's or `/tf_static`,"
        " else the identity with a warning; `given` takes the values below as they are.",
    )
    translation: tuple[float, float, float] = setting(
        (0.0, 0.0, 0.0), "The LiDAR's origin in the IMU's frame.", unit="m", low=-100, high=100
    )
    rotation: tuple[float, float, float, float] = setting(
        (0.0, 0.0, 0.0, 1.0), "Quaternion x, y, z, w that turns LiDAR axes into IMU axes."
    )


@dataclass(frozen=True)
class BaseConfig:
    frame: str = setting("", "Frame whose pose is reported; empty is the IMU's.")
