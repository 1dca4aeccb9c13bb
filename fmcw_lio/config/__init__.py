"""The one typed schema of all settings. A key is `section.name`, as in `map.type`."""

from __future__ import annotations

from dataclasses import dataclass, field

from fmcw_lio.config.estimator import (
    CalibrationConfig,
    DopplerConfig,
    DynamicConfig,
    InitConfig,
    MapConfig,
    VelocityConfig,
)
from fmcw_lio.config.sensors import BaseConfig, ExtrinsicConfig, ImuConfig, LidarConfig


@dataclass(frozen=True)
class Config:
    """Every setting, by section."""

    lidar: LidarConfig = field(default_factory=LidarConfig)
    imu: ImuConfig = field(default_factory=ImuConfig)
    extrinsic: ExtrinsicConfig = field(default_factory=ExtrinsicConfig)
    base: BaseConfig = field(default_factory=BaseConfig)
    init: InitConfig = field(default_factory=InitConfig)
    doppler: DopplerConfig = field(default_factory=DopplerConfig)
    velocity: VelocityConfig = field(default_factory=VelocityConfig)
    dynamic: DynamicConfig = field(default_factory=DynamicConfig)
    calibration: CalibrationConfig = field(default_factory=CalibrationConfig)
    map: MapConfig = field(default_factory=MapConfig)
