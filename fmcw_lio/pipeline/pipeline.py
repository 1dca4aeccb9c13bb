"""The one way from messages to estimates, for recordings and for the node alike."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from contextlib import closing
from dataclasses import dataclass

from fmcw_lio.config import Config
from fmcw_lio.core.estimate import Estimate
from fmcw_lio.core.maths.arrays import Floats
from fmcw_lio.core.maths.rotations import inverse
from fmcw_lio.core.scan import Scan
from fmcw_lio.frontend.alignment.check import AlignmentCheck
from fmcw_lio.frontend.frames import FrameTree, Rig
from fmcw_lio.frontend.frontend import Frontend
from fmcw_lio.frontend.inbox import Inbox
from fmcw_lio.frontend.messages import ImuMessage, Message
from fmcw_lio.frontend.problems import Warnings
from fmcw_lio.frontend.streams import JUMP_NS
from fmcw_lio.frontend.symptoms import Symptoms
from fmcw_lio.frontend.sync import Measurement
from fmcw_lio.mapping.drawing import Snapshot
from fmcw_lio.mapping.mapper import Mapper
from fmcw_lio.odometry import Odometry
from fmcw_lio.pipeline.kernels import groups
from fmcw_lio.pipeline.kernels.loading import Kernels

_MOST_HELD = 25  # scans that wait until the gyro's unit is known


@dataclass(frozen=True)
class Segment:
    """What is left of an odometry after a start at the origin. Each has its own world frame."""

    until: int  # how many estimates the pipeline had given when it ended
    T_ow: Floats  # with T_lb, as from `Odometry.hindsight`
    T_lb: Floats
    map: Snapshot


class Pipeline:
    """Runs the odometry on the frontend's measurements, and checks the rig beside it.

    `put` may be called from any thread, and all else from one. Input that cannot be used raises
    InputError; input that can be mended or passed over adds to `warnings`. The mappers wait
    for `kernels`.
    """

    _alignment: AlignmentCheck  # both are made anew whenever the odometry starts
    _symptoms: Symptoms

    def __init__(
        self,
        config: Config,
        warnings: Warnings,
        live: bool = False,
        new_mapper: Callable[[], Mapper] | None = None,
        wants_objects: Callable[[], bool] = lambda: True,
        kernels: Future[None] | None = None,
    ) -> None:
        self._new_mapper = new_mapper or (lambda: Mapper(config))  # for each world frame
        self._wants_objects = wants_objects
        self._kernels = kernels
        self._config = config
        self._warnings = warnings
        self._live = live
        self._inbox = Inbox(warnings)
        self._frontend = Frontend(config, warnings, live)
        self._held: list[Measurement] = []
        self._gyro_unit = ""  # in which the odometry's samples were read
        self._last_imu_ns = -math.inf  # the newest stamps that the odometry has
        self._last_scan_ns = -math.inf
        self._interrupted = False  # by an exception
        self._estimates = 0
        self._repeated = 0  # scans
        self._failed = 0  # scans that the odometry dropped
        self._failing = False  # and it has given no estimate since
        self.odometry: Odometry | None = None  # until both sensors and the extrinsic have come
        self.restarts = 0  # at the origin
        self.segments: list[Segment] = []  # of a recording; a live pipeline keeps none
        self.arrival_ns: int | None = None  # of the scan that was processed last

    def compile(self) -> None:
        """Compile or load every kernel, so that no scan has to wait for one."""
        with closing(Kernels(self._config, groups.for_mapper(self._config))) as kernels:
            kernels.wait()

    def add(self, message: Message, arrival_ns: int | None = None) -> list[Estimate]:
        """Take the next message in the order of arrival, and process all that it makes ready."""
        self._frontend.add(message, arrival_ns)
        return self._drain()

    def put(self, message: Message, arrival_ns: int | None = None) -> None:
        """Only queue a message. `arrival_ns` is in any clock that is the same for all messages."""
        self._inbox.put(message, arrival_ns)

    def step(self) -> list[Estimate]:
        """Work until a scan gives estimates. An empty list means that nothing is left to do."""
        frontend = self._frontend
        while True:
            while not frontend.sync.jumped and (arrival := self._inbox.take()):
                frontend.add(*arrival)
            if measurement := self._next_measurement():
                estimates = self._process(measurement)
            elif frontend.sync.jumped:
                estimates = self._flush()
                frontend.resume()
            else:
                return []
            if estimates:
                return estimates

    def finish(self) -> list[Estimate]:
        """The data has ended: process what is left, and give the last verdicts on the rig."""
        estimates = self._drain()
        self._frontend.end()
        estimates += self._drain()
        estimates += self._flush()
        self._frontend.units.gravity.conclude()
        self._conclude()
        return estimates

    def recover(self) -> None:
        """After an exception: drop the messages that wait, and go on from the last pose."""
        self._frontend.clear()
        self._held.clear()
        self._interrupted = True

    def reset(self) -> None:
        """Drop the messages that wait, and start again at the origin with an empty map."""
        self._inbox.clear()
        self.recover()
        self._frontend.forget_imu()
        self._end_odometry()

    def close(self) -> None:
        if self.odometry:
            self.odometry.close()

    @property
    def rig(self) -> Rig:
        return self._frontend.rig

    @property
    def frames(self) -> FrameTree:
        return self._frontend.rig.tree

    @property
    def imu_frame(self) -> str:
        return self._frontend.rig.imu_frame

    @property
    def lidar_frame(self) -> str:
        return self._frontend.rig.lidar_frame

    @property
    def base_frame(self) -> str:
        return self._frontend.rig.base_frame

    @property
    def T_b_base(self) -> Floats:
        return self._frontend.rig.T_b_base

    @property
    def T_l_base(self) -> Floats:
        """By the extrinsic as it was given."""
        return inverse(self.rig.extrinsic) @ self.T_b_base

    @property
    def scans(self) -> int:
        """Scans received."""
        return self._frontend.scans

    @property
    def dropped(self) -> int:
        """Scans that will get no pose."""
        return self._inbox.dropped + self._frontend.dropped + self._repeated + self._failed

    @property
    def waiting_for(self) -> str | None:
        return self._frontend.waiting_for

    @property
    def awaits_imu(self) -> bool:
        """Whether a scan waits, so that the next IMU sample may give an estimate."""
        return self._frontend.sync.has_scans

    @property
    def untrusted(self) -> bool:
        """Whether a warning has named a fault of the rig with which no pose can be trusted."""
        if self.odometry is None:
            return False
        carried = self._symptoms.carried if self._live else "moving_platform" in self._warnings
        faults = (self._frontend.one_line, self._alignment.misaligned, self._symptoms.untrusted)
        return carried or self._failing or any(faults)

    def findings(self) -> dict[str, str]:
        """What the data has shown so far, as short texts by label."""
        found = self._frontend.findings()
        if self.odometry:
            found |= self._symptoms.findings() | self._alignment.findings()
        return found

    def _drain(self) -> list[Estimate]:
        estimates: list[Estimate] = []
        while more := self.step():
            estimates += more
        return estimates

    def _next_measurement(self) -> Measurement | None:
        frontend = self._frontend
        if not frontend.sync.started:
            if not frontend.start():
                return None
            self._start()
        measurement = frontend.take(self._imu_needed_ns)
        if self._live and not (measurement or self._held):  # for poses at the IMU's rate
            self._add_imu(frontend.sync.samples_after(self._last_imu_ns))
        return measurement

    def _imu_needed_ns(self, scan: Scan) -> int:
        """The alignment check needs the scan's end, whatever offset the filter has learnt."""
        assert self.odometry
        needed_ns = self.odometry.imu_needed_ns(scan)
        end_ns = scan.end_ns - round(self._config.imu.time_offset * 1e9)
        return needed_ns if self._alignment.done else max(needed_ns, end_ns)

    def _process(self, measurement: Measurement) -> list[Estimate]:
        """Check a scan against the IMU, and pass it on unless the gyro's unit is in doubt."""
        estimates = []
        if self._frontend.rig.changed:
            estimates += self._flush()
            self._frontend.rig.settle()
            self._restart("The extrinsic came late or changed", self._frontend.rig.T_bl)
        self._alignment.add(measurement, self._symptoms.speed)
        if self._frontend.units.gyro_unit != self._gyro_unit:
            estimates += self._finish_start()
            self._restart("The gyro's unit changed" if self._symptoms.has_moved else "")
        self._held.append(measurement)
        if not self._alignment.doubts_gyro_unit or len(self._held) > _MOST_HELD:
            estimates += self._release()
        return estimates

    def _release(self) -> list[Estimate]:
        estimates = []
        while self._held:
            estimates += self._estimate(self._held.pop(0))
        return estimates

    def _estimate(self, measurement: Measurement) -> list[Estimate]:
        assert self.odometry
        self._add_imu(measurement.samples)
        if measurement.stamp_ns <= self._last_scan_ns:  # the frontend has started afresh
            self._repeated += 1
            return []
        self._last_scan_ns = measurement.stamp_ns
        self.arrival_ns = measurement.arrival_ns
        estimates = self._advance(self.odometry, measurement.scan)
        if estimates:
            estimates[-1].seconds += measurement.seconds
        self._symptoms.watch(measurement, estimates)
        if self._live:
            self._symptoms.review_calibration()
        return estimates

    def _advance(self, odometry: Odometry, scan: Scan | None) -> list[Estimate]:
        """Give the odometry a scan, or else make it finish its start, and count the outcome."""
        before = odometry.dropped
        estimates = odometry.finish() if scan is None else odometry.add_scan(scan)
        self._estimates += len(estimates)
        if failed := odometry.dropped - before:
            self._failed += failed
            self._failing = True
            message = (
                f"The readings around {self._last_scan_ns * 1e-9:.3f} s fit no possible motion"
            )
            self._warnings.add("tracking_lost", f"{message}, so their scans get no pose.")
        elif estimates:
            self._failing = False
        return estimates

    def _add_imu(self, samples: Iterable[ImuMessage]) -> None:
        assert self.odometry
        for stamp_ns, gyro, accel in self._frontend.units.convert(samples):
            if stamp_ns > self._last_imu_ns:
                saturated = self._frontend.saturation.flags(stamp_ns, gyro, accel)
                self.odometry.add_imu(stamp_ns, gyro, accel, saturated)
                self._last_imu_ns = stamp_ns

    def _flush(self) -> list[Estimate]:
        """The estimates of all scans that are held, here or in the odometry."""
        return self._release() + self._finish_start()

    def _finish_start(self) -> list[Estimate]:
        estimates = self._advance(self.odometry, None) if self.odometry else []
        for estimate in estimates:
            self._symptoms.watch_estimate(estimate)
        return estimates

    def _conclude(self) -> None:
        if self.odometry:
            self._alignment.conclude()
            self._symptoms.conclude()

    def _start(self) -> None:
        """The frontend has started: for the first time, after a jump in time, or after an error."""
        scan_ns, imu_ns = self._frontend.sync.next_stamps()
        if min(scan_ns - self._last_scan_ns, imu_ns - self._last_imu_ns) < -JUMP_NS / 2:
            self._conclude()
            message = "Time ran backward, so the odometry starts again at the origin."
            self._warnings.add("restarted", message)
            self._end_odometry()
        if self.odometry is None:
            self._begin_odometry()
        elif self._interrupted:
            self._restart()
        self._interrupted = False

    def _restart(self, cause: str = "", T_bl: Floats | None = None) -> None:
        """Go on from the last pose, with the map."""
        assert self.odometry
        if cause:
            self._warnings.add("restarted", f"{cause}. The odometry goes on from its last pose.")
        self.odometry.restart(T_bl)
        self._begin_checks()

    def _begin_odometry(self) -> None:
        rig = self._frontend.rig
        rig.settle()
        mapper = self._new_mapper()
        if self._kernels:
            mapper.wait_for(self._kernels)
        odometry = Odometry(
            self._config, rig.T_bl, mapper=mapper, wants_objects=self._wants_objects
        )
        self._begin_checks()
        self.odometry = odometry

    def _begin_checks(self) -> None:
        rig = self._frontend.rig
        units = self._frontend.units
        self._gyro_unit = units.gyro_unit
        self._alignment = AlignmentCheck(self._config, rig, units, self._warnings, self._live)
        self._symptoms = Symptoms(self._config, rig, self._alignment, self._warnings)

    def _end_odometry(self) -> None:
        odometry = self.odometry
        self.odometry = None
        self._last_imu_ns = -math.inf
        self._last_scan_ns = -math.inf
        self._failing = False
        self.restarts += 1
        if odometry:
            kept = self.segments[-1].until if self.segments else 0
            if self._estimates > kept and not self._live:
                segment = Segment(self._estimates, *odometry.hindsight(), odometry.mapper.finish())
                self.segments.append(segment)
            odometry.close()
