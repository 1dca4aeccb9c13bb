"""From a cloud's raw buffer to a Scan."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fmcw_lio.config.sensors import LENGTH_UNITS, LidarConfig, parse_axes
from fmcw_lio.core.packed import Packed, Survey, survey
from fmcw_lio.core.scan import TIME, PackedScan, Scan, X
from fmcw_lio.frontend.cloud_checks import range_refusal, spread_sample
from fmcw_lio.frontend.cloud_sample import sample
from fmcw_lio.frontend.layout import BadCloud, Layout, find_layout
from fmcw_lio.frontend.messages import DATATYPES, CloudMessage, cloud_from_records
from fmcw_lio.frontend.point_times import UNITS, PointTimes, judge_times
from fmcw_lio.frontend.problems import InputError, Warnings

MOST_POINTS = 5_000_000
_SAMPLE = 48  # points from which a cloud is judged
_DENSE = 1000  # points
_SHORTEST_SCAN = 0.002  # s; shares of a sweep from 0 to 1 would pass for a millisecond
_FAR_CLOUDS = 3  # in a row at the start, after which their unit is refused
_STAMP_PLACES = {"auto": 0.0, "middle": 0.5, "end": 1.0}  # of the header in its scan


class CloudDecoder:
    """Decodes the clouds of one LiDAR, and warns of what is wrong with them."""

    def __init__(self, config: LidarConfig, warnings: Warnings) -> None:
        self._config = config
        self._warnings = warnings
        metres = LENGTH_UNITS[config.unit]
        self._ranges = (config.min_range / metres, config.max_range / metres)  # in the cloud's unit
        self._to_metres = (metres * np.array(parse_axes(config.axes))).astype(np.float32)
        self._far_clouds: int | None = 0  # None once a cloud has been in range
        self._sample = np.empty(_SAMPLE)
        self._stamp_ns: int | None = None
        self._period = 0.1
        self._layout: Layout | None = None
        self._times: PointTimes | None = None
        self._extent: tuple[int, float, float] | None = None  # last scan's shift, start and end
        self.fault = ""  # the latest that a cloud had
        self.unreadable = False  # whether the last cloud made no sense
        self.zero_doppler = False  # whether the last cloud's radial speeds were all zero or NaN

    @staticmethod
    def compile() -> None:
        points = np.ones(1, [(axis, "f4") for axis in "xyz"])
        CloudDecoder(LidarConfig(), Warnings()).decode(cloud_from_records(0, "", points))

    def decode(self, cloud: CloudMessage) -> Scan | None:
        """A cloud with no usable point gives an empty scan, or None before the first good one."""
        if self._stamp_ns is not None and cloud.stamp_ns - self._stamp_ns > 10**6:
            self._period = (cloud.stamp_ns - self._stamp_ns) * 1e-9
        self._stamp_ns = cloud.stamp_ns
        self.unreadable = False
        self.zero_doppler = False
        try:
            scan = self._read(cloud)
        except BadCloud as fault:
            self.unreadable = True
            scan = self._warn("bad_cloud", cloud, f"cannot be read: {fault}")
        if scan is None and self._extent and self._layout:
            shift_ns, start, end = self._extent
            nothing = np.empty((5, 0), np.float32)
            has_doppler = bool(self._layout.doppler)
            return Scan(cloud.stamp_ns + shift_ns, nothing, start, end, has_doppler)
        return scan

    @property
    def timed_from_header(self) -> bool:
        """Whether the last cloud's point times count up from its header's stamp."""
        if not (self._times and self._extent and self._times.kind != "absolute"):
            return False
        _, start, end = self._extent
        return self._config.stamp == "auto" and abs(start) < end / 5

    def findings(self) -> dict[str, str]:
        if not (self._layout and self._extent):
            return {}
        found = {"fields": self._layout.names, "point times": "none"}
        if self._times and self._layout.time:
            shift_ns, start, end = self._extent
            start, end = (round(shift_ns * 1e-6 + t * 1e3, 1) + 0.0 for t in (start, end))
            found["point times"] = (
                f"`{self._layout.time.name}` ({DATATYPES[self._layout.time.datatype]}),"
                f" {self._times.kind}, in {self._times.unit};"
                f" {start:g} to {end:g} ms from the stamp"
            )
        doppler = self._layout.doppler
        return found | {"Doppler field": f"`{doppler.name}`" if doppler else "none"}

    def _read(self, cloud: CloudMessage) -> Scan | None:
        config = self._config
        if cloud.width == 0 or cloud.height == 0:
            return self._warn("empty_scan", cloud, "has no points")
        layout = find_layout(
            cloud.fields, cloud.point_step, config.doppler_field, config.time_field
        )
        points = self._packed(cloud, layout)
        if self._far_clouds is not None:
            self._check_ranges(cloud, points)
        found, speeds = sample(points, self._ranges, self._sample)
        if not found:
            return self._warn("empty_scan", cloud, self._why_empty(points))
        self._layout = layout
        # A radar's few, coarse speeds are truly zero at rest; a dense cloud's were left unfilled.
        self.zero_doppler = bool(layout.doppler) and points.size >= _DENSE and not speeds
        has_doppler = bool(layout.doppler) and not self.zero_doppler

        times = judge_times(self._sample[:found], cloud.stamp_ns, self._period, config)
        if times:
            points = Packed(*points[:5], times.origin, UNITS[times.unit])
        else:
            points = _without_times(points)
            if not layout.time or found == _SAMPLE:
                self._warn_of_no_times(layout)
        ranges, start, end = survey(points)
        mended = None
        if times and not times.earliest <= start <= end <= times.latest:
            mended = _without_wrong_times(points, times)
            start, end = mended.start, mended.end
        if times and found == _SAMPLE and end - start < _SHORTEST_SCAN:
            span = f"{1e3 * (end - start):.2g} ms, read as {times.unit}"
            self._warn("no_point_times", cloud, f"has times that span only {span}: no sweep")
        shift_ns = self._shift_ns(cloud, times, start, end)
        self._times = times
        self._extent = (shift_ns, start, end)
        stamp_ns = cloud.stamp_ns + shift_ns
        if mended is not None:
            return self._converted(replace(mended, stamp_ns=stamp_ns, has_doppler=has_doppler))
        return self._converted(
            PackedScan(stamp_ns, points, Survey(ranges, start, end), has_doppler)
        )

    def _converted(self, scan: Scan) -> Scan:
        """In metres, and in the axes that the settings state."""
        if self._config.unit == "m" and not self._config.axes:
            return scan
        columns = scan.columns
        with np.errstate(all="ignore"):
            columns[:3] = np.einsum("ij,jn->in", self._to_metres, columns[:3])
        return Scan(scan.stamp_ns, columns, scan.start, scan.end, scan.has_doppler, scan.intensity)

    def _check_ranges(self, cloud: CloudMessage, points: Packed) -> None:
        scan = self._converted(PackedScan(0, points, survey(points), False))
        if len(some := spread_sample(scan)):
            refusal = range_refusal(some, cloud.frame, self._config)
            self._far_clouds = (self._far_clouds or 0) + 1 if refusal else None
            if refusal and (self._far_clouds or 0) >= _FAR_CLOUDS:
                raise refusal

    def _packed(self, cloud: CloudMessage, layout: Layout) -> Packed:
        """The whole points that the cloud's buffer holds."""
        data = np.ascontiguousarray(cloud.data, np.uint8).reshape(-1)
        size = len(data)
        width = int(cloud.width)
        height = int(cloud.height)
        step = int(cloud.point_step)
        if min(width, height) < 0 or step > size:
            raise BadCloud(f"{width} x {height} points of {step} bytes are not in its {size} bytes")
        row_step = width * step
        if height > 1 and size > height * row_step:  # else `row_step` is wrong, or of no account
            row_step = max(row_step, int(cloud.row_step))
        elif height > 1 and size < height * row_step < height * cloud.row_step <= 2**32:
            row_step = int(cloud.row_step)
        rows, rest = divmod(size, row_step)
        count = min(width * height, rows * width + min(rest // step, width))
        if count > MOST_POINTS:
            raise InputError(
                f"A cloud has {count:,} points, and the limit is {MOST_POINTS:,}. If it is a map"
                " rather than a scan, name the LiDAR's own topic with lidar.topic."
            )
        if count < width * height:
            self._warn("bad_cloud", cloud, f"is cut short: {count} of {width * height} points")
        if rows and row_step > width * step:  # take out the padding after each row
            whole = data[: rows * row_step].reshape(rows, row_step)[:, : width * step]
            data = np.concatenate([whole.reshape(-1), data[rows * row_step :]])
        data.flags.writeable = False
        return Packed(data, count, step, layout.table, bool(cloud.big_endian))

    def _shift_ns(
        self, cloud: CloudMessage, times: PointTimes | None, start: float, end: float
    ) -> int:
        """From the header's stamp to the instant from which the decoded times count."""
        if times is None or times.kind == "absolute":
            return 0
        if times.kind == "foreign":
            origin = times.origin * UNITS[times.unit]
            if cloud.stamp_ns == 0 and origin < 2**32:  # an unstamped header
                return round(origin * 1e9)
            self._warnings.add(
                "point_clock",
                f"The point times lie {origin - cloud.stamp_ns * 1e-9:+.3f} s from their header's"
                " stamp. The header's clock is used, with the stamp as the scan's"
                f" {self._config.stamp.replace('auto', 'start')}.",
            )
        if times.kind == "relative" and self._config.stamp == "auto":
            return 0
        return -round((start + _STAMP_PLACES[self._config.stamp] * (end - start)) * 1e9)

    def _why_empty(self, points: Packed) -> str:
        near, far = self._ranges
        filters = [
            f"{side} {key}"
            for side, key, ranges in (
                ("nearer than", f"lidar.min_range ({self._config.min_range:g} m)", (1e-6, near)),
                ("beyond", f"lidar.max_range ({self._config.max_range:g} m)", (far, 1e30)),
            )
            if sample(points, ranges, self._sample)[0]
        ]
        return f"has no usable point: all {points.size} are {' or '.join(filters) or 'zero or NaN'}"

    def _warn_of_no_times(self, layout: Layout) -> None:
        cause = f"`{layout.time.name}` holds none" if layout.time else f"fields: {layout.names}"
        self._warnings.add(
            "no_point_times",
            f"The clouds have no point times ({cause}). Each is taken as one instant, at its stamp,"
            " so it cannot be deskewed.",
        )

    def _warn(self, code: str, cloud: CloudMessage, fault: str) -> Scan | None:
        self.fault = fault
        self._warnings.add(code, f"The cloud at {cloud.stamp_ns * 1e-9:.3f} s {fault}.")
        return None


def _without_times(points: Packed) -> Packed:
    fields = points.fields.copy()
    fields[TIME] = 0
    return points._replace(fields=fields)


def _without_wrong_times(points: Packed, times: PointTimes) -> Scan:
    """A point whose time lies outside the limits becomes NaN."""
    scan = PackedScan(0, points, survey(points), False)
    columns = scan.columns
    time = columns[TIME].astype(float)
    right = (times.earliest <= time) & (time <= times.latest)
    if not right.any():
        raise BadCloud("none of its point times can be right")
    columns[X, ~right] = np.nan
    columns[TIME, ~right] = (times.earliest + times.latest) / 2
    start, end = float(time[right].min()), float(time[right].max())
    return Scan(0, columns, start, end, False, scan.intensity)
