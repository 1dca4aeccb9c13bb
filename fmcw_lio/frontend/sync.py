"""Pairs each scan with the IMU samples that it needs, whatever order they arrive in."""

from __future__ import annotations

import heapq
import itertools
import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

from fmcw_lio.core.scan import Scan
from fmcw_lio.frontend.clocks import ClockCheck
from fmcw_lio.frontend.messages import ImuMessage
from fmcw_lio.frontend.problems import Warnings
from fmcw_lio.frontend.streams import Cadence, Stream

MOST_IMU_SAMPLES = 200_000
MOST_SCANS = 2000
MOST_SCANS_LIVE = 100
MOST_WAITING_POINTS = 15_000_000
_LIVE_BACKLOG = 10  # scans that may be ready at once before the oldest is dropped
_PATIENCE = 5.0  # s of later scans for which a scan waits for the IMU
_PATIENCE_LIVE = 1.0
_OPENING_NS = 250_000_000  # of IMU samples, to tell their units from
_IMU_GAP = 0.05  # s without a sample
_IMU_GAP_IN_BURSTS = 0.25
_SECOND_NS = 10**9
OVERLOAD = "Scans come faster than they are used. The oldest is dropped."


@dataclass
class Measurement:
    """A scan, and once it leaves the queue, the IMU samples since the scan before."""

    scan: Scan
    header_ns: int
    arrival_ns: int | None
    seconds: float  # spent on it so far
    zero_doppler: bool  # its radial speeds were all zero or NaN
    timed_from_header: bool = False  # its point times count up from its header's stamp
    samples: list[ImuMessage] = field(default_factory=list)

    @property
    def stamp_ns(self) -> int:
        return self.scan.end_ns

    def decoded(self) -> Measurement:
        """For a long wait: the message's buffer may be many times the size of the points."""
        began = time.perf_counter()
        old = self.scan
        scan = Scan(old.stamp_ns, old.columns, old.start, old.end, old.has_doppler, old.intensity)
        return replace(self, scan=scan, seconds=self.seconds + time.perf_counter() - began)


class Synchroniser:
    """The queues of both sensors, until time jumps. Each IMU sample keeps its own stamp."""

    def __init__(self, time_offset: float, warnings: Warnings, live: bool) -> None:
        self._time_offset = time_offset
        self._warnings = warnings
        self._live = live
        self._scans: Stream[Measurement] = Stream(self._drop_scan)
        self._imu: Stream[ImuMessage] = Stream(self._drop_sample)
        self._scan_cadence = Cadence(factor=1.75, least=0.02)
        self._imu_cadence = Cadence(factor=3.5, least=_IMU_GAP)
        self._clocks = ClockCheck(time_offset, warnings)
        self._capacity = MOST_SCANS_LIVE if live else MOST_SCANS
        self._backlog = self._capacity
        self._early_ns: int | None = None  # the first scan that came before the IMU
        self._ended = False
        self.started = False
        self.jumped = False  # the queues are to be emptied, and then `after_jump` goes on
        self.imu_silent = False
        self.dropped = 0  # scans

    def add_imu(
        self, sample: ImuMessage, arrival_ns: int | None = None, in_bursts: bool = False
    ) -> None:
        self._imu_cadence.least = _IMU_GAP_IN_BURSTS if in_bursts else _IMU_GAP
        if self._imu.push(sample, (self._scans.newest_ns or math.inf) + self._imu_lead_ns):
            self._clocks.see(True, sample.stamp_ns, arrival_ns)
            if len(self._imu.queue) > MOST_IMU_SAMPLES:
                self._imu.take()
        else:
            self._notice_jump()

    def add_scan(self, scan: Measurement) -> None:
        if len(self._scans.queue) > _LIVE_BACKLOG:
            scan = scan.decoded()
        if self._scans.push(scan, (self._imu.newest_ns or math.inf) - self._imu_lead_ns):
            self._clocks.see(False, scan.stamp_ns, scan.arrival_ns)
        else:
            self._notice_jump()
        most = MOST_SCANS_LIVE if self._live else MOST_SCANS
        self._capacity = min(most, MOST_WAITING_POINTS // (len(scan.scan) + 1) + 2)
        while len(self._scans.queue) > self._capacity + 1:
            self._make_room()

    def end(self) -> None:
        """No more will come, so nothing waits any longer."""
        self._ended = True
        for stream in (self._scans, self._imu):
            stream.accept_gap()
            if not self.jumped:
                stream.drop_strays()
        if not self.jumped:
            self._clocks.decide()

    def emptied(self) -> Synchroniser:
        """A successor with empty queues, which accepts any stamps."""
        successor = Synchroniser(self._time_offset, self._warnings, self._live)
        successor.dropped = self.dropped
        return successor

    def after_jump(self) -> Synchroniser:
        """A successor with the messages that belong to the time after the jump."""
        while self._scans.jumped and self._scans.queue:
            self._drop_scan(self._scans.take(), "is far from the IMU's samples in time")
        successor = self.emptied()
        successor._scan_cadence = self._scan_cadence  # so that a pause is reported
        later: list[Iterable[Measurement | ImuMessage]]
        later = [self._scans.hand_over(), self._imu.hand_over()]
        for item in heapq.merge(*later, key=lambda item: item.stamp_ns):
            if isinstance(item, Measurement):
                successor.add_scan(replace(item, arrival_ns=None))
            else:
                successor.add_imu(item)
        return successor

    def can_start(self) -> bool:
        if not self.started and self._clocks.joined and self._imu.queue:
            self._trim_start()
        return self.missing() is None

    def missing(self) -> str | None:
        """What must still come before anything can start."""
        scans = self._scans.queue
        samples = self._imu.queue
        if self.started:
            return None
        if not (scans and samples):
            return " and ".join(["point clouds"] * (not scans) + ["IMU samples"] * (not samples))
        if not self._clocks.joined:
            return "IMU samples and clouds with matching stamps"
        if samples[-1].stamp_ns - samples[0].stamp_ns < _OPENING_NS and not self._out_of_patience():
            return "IMU samples"
        return None

    def has_waited(self, seconds: float) -> bool:
        """Whether scans have been queueing for this long, or can do so no longer."""
        scans = self._scans.queue
        full = self._ended or len(scans) >= self._capacity
        return full or (len(scans) > 1 and scans[-1].stamp_ns - scans[0].stamp_ns >= seconds * 1e9)

    def opening(self) -> list[ImuMessage]:
        """The first IMU samples, which stay in the queue."""
        until_ns = self._imu.queue[0].stamp_ns + _OPENING_NS
        return list(itertools.takewhile(lambda s: s.stamp_ns <= until_ns, self._imu.queue))

    def next_stamps(self) -> tuple[int, int]:
        """Of the oldest scan and the newest IMU sample. Both exist once `can_start`."""
        return self._scans.queue[0].stamp_ns, self._imu.queue[-1].stamp_ns

    def take(self, needed_ns: Callable[[Scan], int]) -> Measurement | None:
        """The oldest scan if it is ready, with the IMU samples up to the one that it needs."""
        scans = self._scans.queue
        if not scans or not self._is_ready(scans[0], needed_ns(scans[0].scan)):
            self._backlog = self._capacity  # a queue that formed by waiting is no overload
            return None
        if self._live and not self._ended:
            while len(scans) > self._backlog and self._is_ready(scans[1], needed_ns(scans[1].scan)):
                self._drop_for_load()
            self._backlog = max(_LIVE_BACKLOG, min(self._backlog, len(scans)))
        measurement = self._take_scan()
        measurement.samples = self._take_samples(needed_ns(measurement.scan))
        return measurement

    def samples_after(self, stamp_ns: float) -> list[ImuMessage]:
        """The queued samples that are newer than a stamp."""
        newer = itertools.takewhile(lambda s: s.stamp_ns > stamp_ns, reversed(self._imu.queue))
        return list(newer)[::-1]

    def findings(self) -> dict[str, str]:
        periods = {"scan rate": self._scan_cadence.period, "IMU rate": self._imu_cadence.period}
        found = {label: f"{1 / period:.4g} Hz" for label, period in periods.items() if period}
        return found | self._clocks.findings()

    @property
    def has_scans(self) -> bool:
        return bool(self._scans.queue)

    @property
    def _imu_lead_ns(self) -> float:
        """By which a sample's stamp is ahead of that of a scan that arrives with it."""
        return (self._clocks.lead - self._time_offset) * 1e9

    def _is_ready(self, scan: Measurement, needed_ns: int) -> bool:
        if (self._imu.newest_ns or 0) < needed_ns:
            return self._out_of_patience()
        if self._live or not self._scan_cadence.gap_before(scan.header_ns):
            return True
        return self.has_waited(0.5)  # the missing scans may only be late

    def _out_of_patience(self) -> bool:
        patience = _PATIENCE_LIVE if self._live else _PATIENCE
        return self.has_waited(patience + max(-self._clocks.lead, 0.0))

    def _take_scan(self) -> Measurement:
        scan = self._scans.take()
        if gap := self._scan_cadence.advance(scan.header_ns):
            when = scan.header_ns * 1e-9 - gap
            self._warnings.add("lidar_gap", f"No cloud came for {gap:.2f} s after {when:.3f} s.")
        return scan

    def _take_samples(self, needed_ns: int) -> list[ImuMessage]:
        cadence = self._imu_cadence
        samples = []
        while self._imu.queue and (cadence.last_ns is None or cadence.last_ns < needed_ns):
            samples.append(self._imu.take())
            gap = cadence.advance(samples[-1].stamp_ns)
            if gap and not self.imu_silent:
                self._warn_of_imu_gap(f"for {gap:.2f} s", samples[-1].stamp_ns * 1e-9 - gap)
        silent = bool(cadence.gap_before(needed_ns))
        if silent and not (self.imu_silent or (self._ended and self._lasts_a_second_at_most())):
            self._warn_of_imu_gap("in time", (cadence.last_ns or 0) * 1e-9)
            self.imu_silent = True
        self.imu_silent &= silent
        return samples

    def _lasts_a_second_at_most(self) -> bool:
        """Recordings seldom end both streams at once."""
        return (self._scans.newest_ns or 0) - self._lidar_ns(self._imu.newest_ns or 0) < _SECOND_NS

    def _trim_start(self) -> None:
        """Drop the scans from before the IMU began, and the samples from long before the scans."""
        scans = self._scans.queue
        samples = self._imu.queue
        imu_ns = self._lidar_ns(samples[0].stamp_ns)
        while scans and scans[0].stamp_ns < imu_ns:
            self._drop_early_scan()
        if self._early_ns is not None and imu_ns - self._early_ns > _SECOND_NS:
            late = (imu_ns - self._early_ns) * 1e-9
            self._warnings.add(
                "imu_late",
                f"The IMU starts {late:.2f} s after the LiDAR, and scans before it get no pose. If"
                " both started together, their clocks differ: lower imu.time_offset by about that.",
            )
            self._early_ns = None
        keep_ns = scans[0].stamp_ns - _SECOND_NS // 2 if scans else imu_ns
        while len(samples) > 1 and self._lidar_ns(samples[1].stamp_ns) < keep_ns:
            self._imu.take()

    def _make_room(self) -> None:
        if self.started:
            self._drop_for_load()
        else:
            if self._imu.queue and not self._live:
                self._clocks.decide()
            self._drop_early_scan()

    def _drop_early_scan(self) -> None:
        stamp_ns = self._scans.take().stamp_ns
        self._early_ns = stamp_ns if self._early_ns is None else self._early_ns
        self.dropped += 1

    def _drop_for_load(self) -> None:
        self._take_scan()
        self.dropped += 1
        self._warnings.add("overload", OVERLOAD)

    def _notice_jump(self) -> None:
        """Time has jumped if both sensors say so, or if one keeps saying so."""
        scans = self._scans.jumped
        samples = self._imu.jumped
        span_ns = samples[-1].stamp_ns - samples[0].stamp_ns if samples else 0
        self.jumped |= (
            (len(scans) >= 2 and len(samples) >= 2)
            or len(scans) >= min(30, self._capacity)
            or span_ns > 3 * _SECOND_NS
            or len(samples) >= 5000
        )
        if self.jumped:
            self.end()

    def _lidar_ns(self, imu_ns: int) -> int:
        return imu_ns + round(self._time_offset * 1e9)

    def _warn_of_imu_gap(self, how: str, when: float) -> None:
        message = f"No IMU sample came {how} after {when:.3f} s. The LiDAR bridges the gap."
        self._warnings.add("imu_gap", message)

    def _drop_scan(self, scan: Measurement, why: str) -> None:
        self.dropped += 1
        message = f"The cloud at {scan.header_ns * 1e-9:.3f} s {why}, and is left out."
        self._warnings.add("out_of_order", message)

    def _drop_sample(self, sample: ImuMessage, why: str) -> None:
        message = f"The IMU sample at {sample.stamp_ns * 1e-9:.3f} s {why}, and is left out."
        self._warnings.add("out_of_order", message)
