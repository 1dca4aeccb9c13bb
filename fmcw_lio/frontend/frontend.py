"""From messages in any order to measurements: each scan with the IMU samples that reach its end."""

from __future__ import annotations

import time
from collections.abc import Callable

import numpy as np

from fmcw_lio.config import Config
from fmcw_lio.core.scan import Scan
from fmcw_lio.frontend.cloud_checks import (
    WorldFrameCheck,
    is_one_line,
    is_world_frame,
    spread_sample,
)
from fmcw_lio.frontend.clouds import CloudDecoder
from fmcw_lio.frontend.frames import Rig
from fmcw_lio.frontend.imu import ImuUnits
from fmcw_lio.frontend.imu_health import Saturation, VibrationCheck
from fmcw_lio.frontend.messages import CloudMessage, ImuMessage, Message
from fmcw_lio.frontend.problems import InputError, Warnings
from fmcw_lio.frontend.sectors import Gatherer
from fmcw_lio.frontend.stamps import DriftCheck, FrozenStamps, Respacer
from fmcw_lio.frontend.sync import Measurement, Synchroniser

_TRANSFORM_WAIT = 3.0  # s of scans
_MOST_UNREADABLE = 50  # clouds at a recording's start, after which it is refused
_ONE_LINE_SCANS = 3  # at the start, that must all be of one line
_STRIDE = 5  # scans from one look at the vibration or the cloud's frame to the next


class Frontend:
    """Decodes and checks each message as it comes, and queues it in the synchroniser."""

    def __init__(self, config: Config, warnings: Warnings, live: bool) -> None:
        self._config = config
        self._warnings = warnings
        self._decoder = CloudDecoder(config.lidar, warnings)
        self._gatherer = Gatherer()
        self._world_frame = WorldFrameCheck(config)
        self._frozen = FrozenStamps()
        self._respacer = Respacer(warnings)
        self._drift = DriftCheck(config.imu.clock_drift, warnings)
        self._vibration = VibrationCheck(warnings)
        self._first_imu_ns: int | None = None
        self._unreadable = 0
        self._rejected = 0
        self._taken = 0
        self._one_line = 0  # of the scans that were taken
        self.rig = Rig(config, warnings, live)
        self.units = ImuUnits(config.imu, warnings)
        self.sync = Synchroniser(config.imu.time_offset, warnings, live)
        self.saturation = Saturation(warnings)
        self.scans = 0  # received; pieces count as the scan that they are gathered into

    def add(self, message: Message, arrival_ns: int | None) -> None:
        if isinstance(message, ImuMessage):
            self._add_sample(message, arrival_ns)
        elif isinstance(message, CloudMessage):
            self._add_cloud(message, arrival_ns)
        else:
            self.rig.add(message)

    def start(self) -> bool:
        """Judge the IMU's units and start, once both sensors and the extrinsic have come."""
        if not self.sync.can_start():
            return False
        awaits_transform = not self.rig.source and self.rig.missing()
        if awaits_transform and not self.sync.has_waited(_TRANSFORM_WAIT):
            return False
        self.units.judge(self.sync.opening())
        self.sync.started = True
        return True

    def take(self, imu_needed_ns: Callable[[Scan], int]) -> Measurement | None:
        """The oldest scan, once the IMU has reached the stamp that it needs."""
        measurement = self.sync.take(imu_needed_ns)
        if measurement:
            self._check_lines(measurement.scan)
            self._check_frame(measurement.scan)
            self._check_imu(measurement)
            self._taken += 1
        return measurement

    def end(self) -> None:
        """No more will come, so nothing waits any longer."""
        self._queue(self._gatherer.flush())
        self.sync.end()

    def resume(self) -> None:
        """Go on with the messages from after a jump in time."""
        self.sync = self.sync.after_jump()

    def clear(self) -> None:
        """Forget the sensors' messages. Static transforms are kept, as they are sent only once."""
        self._gatherer = Gatherer()
        self.sync = self.sync.emptied()

    def forget_imu(self) -> None:
        """Find its units and its range anew: a spell of corrupt readings may have misled both."""
        self.units = ImuUnits(self._config.imu, self._warnings)
        self.saturation = Saturation(self._warnings)

    @property
    def one_line(self) -> bool:
        """Whether the clouds are those of a 2D scanner."""
        return self._one_line == _ONE_LINE_SCANS

    @property
    def dropped(self) -> int:
        """Scans that will get no pose."""
        return self._rejected + self.sync.dropped

    @property
    def waiting_for(self) -> str | None:
        if self.sync.started:
            return "IMU samples" if self.sync.imu_silent else None
        return self.sync.missing() or self.rig.missing()

    def findings(self) -> dict[str, str]:
        found = self._decoder.findings()
        if pieces := self._gatherer.gathered:
            found["sectors"] = f"{pieces} clouds are gathered into each scan"
        return found | self.units.findings() | self.sync.findings() | self.rig.findings()

    def _add_sample(self, sample: ImuMessage, arrival_ns: int | None) -> None:
        if not (self.units.admits(sample) and self.rig.admits("IMU", sample.frame)):
            return
        self._frozen.see("IMU samples", sample.stamp_ns)
        sample = self.units.reorient(sample)
        if self._config.imu.clock_drift:
            sample = self._without_drift(sample)
        sample = self._respacer.respace(sample)
        self._drift.see(True, sample.stamp_ns, arrival_ns)
        self.sync.add_imu(sample, arrival_ns, self._respacer.active)

    def _without_drift(self, sample: ImuMessage) -> ImuMessage:
        drift = self._config.imu.clock_drift
        if self._first_imu_ns is None:
            self._first_imu_ns = sample.stamp_ns
        elapsed_ns = round((sample.stamp_ns - self._first_imu_ns) / (1 + drift))
        return sample._replace(stamp_ns=self._first_imu_ns + elapsed_ns)

    def _add_cloud(self, cloud: CloudMessage, arrival_ns: int | None) -> None:
        began = time.perf_counter()
        decoder = self._decoder
        scan = decoder.decode(cloud)
        if scan is None or (len(scan) and not self.rig.admits("LiDAR", cloud.frame)):
            self._reject()
            return
        self._frozen.see("clouds", scan.stamp_ns)
        self._drift.see(False, scan.end_ns, arrival_ns)
        seconds = time.perf_counter() - began
        measurement = Measurement(
            scan,
            cloud.stamp_ns,
            arrival_ns,
            seconds,
            decoder.zero_doppler,
            decoder.timed_from_header,
        )
        self._queue(self._gatherer.add(measurement) if self._config.lidar.gather else [measurement])

    def _queue(self, measurements: list[Measurement]) -> None:
        for measurement in measurements:
            self.scans += 1
            self.sync.add_scan(measurement)

    def _reject(self) -> None:
        self.scans += 1
        self._rejected += 1
        self._unreadable += self._decoder.unreadable
        if self._unreadable == self.scans == _MOST_UNREADABLE:
            raise InputError(
                f"None of the first {self.scans} clouds can be used. The last"
                f" {self._decoder.fault}. Name the LiDAR's own topic with lidar.topic."
            )

    def _check_lines(self, scan: Scan) -> None:
        if self._one_line == self._taken < _ONE_LINE_SCANS:
            self._one_line += is_one_line(spread_sample(scan))
            if self.one_line:
                self._warnings.add(
                    "weak_geometry",
                    "The clouds are of one line, as from a 2D scanner. That shows no surfaces, so"
                    " the height and the tilt may drift far. This odometry needs a 3D LiDAR.",
                )

    def _check_frame(self, scan: Scan) -> None:
        """No static transform joins the IMU to a frame that is fixed to the world."""
        frame = self.rig.lidar_frame
        suspect = self.rig.T_bl is None or is_world_frame(frame)
        if suspect and not self._world_frame.passed and self._taken % _STRIDE == 0:
            self._world_frame.add(frame, scan)

    def _check_imu(self, measurement: Measurement) -> None:
        gravity = self.units.gravity
        vibration_due = self._taken % _STRIDE == 0
        if not measurement.samples or (gravity.passed and not vibration_due):
            return
        samples = self.units.convert(measurement.samples)
        readings = np.array([(*gyro, *accel) for _, gyro, accel in samples])
        if vibration_due:
            self._vibration.add(measurement.stamp_ns, readings)
        if not gravity.passed:
            gravity.add(measurement.stamp_ns, readings.mean(axis=0))
