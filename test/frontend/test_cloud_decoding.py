"""Clouds as drivers write them all give the same Scan."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from input_cases import SECOND, cloud

from fmcw_lio.config.sensors import LidarConfig
from fmcw_lio.core.packed import _survey, take_into
from fmcw_lio.core.scan import DOPPLER, TIME, X
from fmcw_lio.frontend import clouds
from fmcw_lio.frontend.clouds import CloudDecoder
from fmcw_lio.frontend.messages import Field, cloud_from_livox, cloud_from_records
from fmcw_lio.frontend.problems import InputError, Warnings

START = 1_700_000_000 * SECOND + 123_456_789
COUNT = 1200
XYZ = np.random.default_rng(0).uniform(1, 20, (3, COUNT)).astype("f4")
SPEEDS = np.random.default_rng(1).normal(size=COUNT).astype("f4")
TIMES = np.linspace(0, 0.1, COUNT)
POSITION = dict(zip("xyz", XYZ, strict=True))


def decode(message, **settings):
    warnings = Warnings()
    scan = CloudDecoder(LidarConfig(**settings), warnings).decode(message)
    return scan, {problem.code: problem.message for problem in warnings}


def laid_out(stamp_ns, step, **fields):
    """Fields as name=(offset, type, values), after x, y and z at 0, 4 and 8."""
    fields = {axis: (4 * k, "f4", XYZ[k]) for k, axis in enumerate("xyz")} | fields
    offsets, formats, _ = zip(*fields.values(), strict=True)
    kind = {"names": list(fields), "offsets": offsets, "formats": formats, "itemsize": step}
    records = np.zeros(COUNT, kind)
    for name, (_, _, values) in fields.items():
        records[name] = values
    return cloud_from_records(stamp_ns, "lidar", records)


def assert_is_the_scan(scan, times=TIMES):
    np.testing.assert_array_equal(scan.columns[:3], XYZ)
    seconds = (scan.stamp_ns - START) / SECOND + scan.columns[TIME]
    np.testing.assert_allclose(seconds, times, atol=1e-6)
    assert (scan.start, scan.end) == (scan.columns[TIME].min(), scan.columns[TIME].max())
    assert abs(scan.end_ns - START - SECOND // 10) < 1000


NS, ABSOLUTE, END = np.round(TIMES * 1e9), START / 1e9 + TIMES, START + SECOND // 10
DRIVERS = {
    "aeva": laid_out(
        START,
        40,
        velocity=(12, "f4", SPEEDS),
        intensity=(16, "f4", -40),
        signal_quality=(20, "f4", 1),
        reflectivity=(24, "f4", 30),
        time_offset_ns=(28, "i4", NS),
        point_flags_lsb=(32, "u4", 7),
        point_flags_msb=(36, "u4", 7),
    ),
    "nebula": laid_out(
        START,
        36,
        range_rate=(12, "f4", SPEEDS),
        intensity=(16, "u1", 9),
        return_type=(17, "u1", 1),
        channel=(18, "u2", 3),
        azimuth=(20, "f4", 1),
        elevation=(24, "f4", 1),
        distance=(28, "f4", 1),
        time_stamp=(32, "u4", NS),
    ),
    "ouster": laid_out(START, 48, intensity=(16, "f4", 1), t=(20, "u4", NS), range=(32, "u4", 5)),
    "velodyne": laid_out(END, 22, ring=(16, "u2", 3), time=(18, "f4", TIMES - 0.1)),
    "hesai": laid_out(START, 26, ring=(16, "u2", 3), timestamp=(18, "f8", ABSOLUTE)),
    "robosense": laid_out(END, 26, ring=(16, "u2", 3), timestamp=(18, "f8", ABSOLUTE)),
    "livox": laid_out(START, 26, tag=(16, "u1", 0), timestamp=(18, "f8", START + NS)),
}


@pytest.mark.parametrize("driver", DRIVERS)
def test_each_drivers_layout_is_read_without_settings(driver):
    scan, warnings = decode(DRIVERS[driver])
    assert_is_the_scan(scan)
    assert not warnings
    assert scan.has_doppler == (driver in ("aeva", "nebula"))
    np.testing.assert_array_equal(scan.columns[DOPPLER], SPEEDS * scan.has_doppler)


def test_livox_custom_message_keeps_first_and_second_returns():
    points = [
        SimpleNamespace(offset_time=int(ns), x=x, y=y, z=z, tag=0x10 * (k % 2))
        for k, (ns, x, y, z) in enumerate(zip(NS, *XYZ, strict=True))
    ]
    points.append(SimpleNamespace(offset_time=5, x=1, y=1, z=1, tag=0x20))
    header = SimpleNamespace(stamp=SimpleNamespace(sec=0, nanosec=0), frame_id="livox")
    message = SimpleNamespace(header=header, timebase=START, points=points)
    assert_is_the_scan(decode(cloud_from_livox(message))[0])


@pytest.mark.parametrize("scale", [1, 1e3, 1e6, 1e9], ids=["s", "ms", "us", "ns"])
@pytest.mark.parametrize("stamped_at", [0, 0.05, 0.1])
@pytest.mark.parametrize(("kind", "absolute"), [("f4", False), ("f8", False), ("f8", True)])
def test_times_in_any_unit_from_any_origin_in_any_order(scale, stamped_at, kind, absolute):
    times = np.random.default_rng(2).permutation(TIMES)
    values = (times + (START / 1e9 if absolute else -stamped_at)) * scale
    message = laid_out(START + round(stamped_at * 1e9), 21, time=(13, kind, values))
    scan, warnings = decode(message)
    assert_is_the_scan(scan, times)
    assert not warnings


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("kind", ["i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8"])
def test_any_type_and_byte_order(order, kind):
    values = (np.arange(COUNT) % 100 - 50 * (kind[0] != "u")).astype(order + kind)
    ones = np.ones(COUNT, order + "f8")
    scan, _ = decode(cloud(Z=ones, doppler=values, X=values, Y=ones))
    np.testing.assert_array_equal(scan.columns[[X, DOPPLER]], [values, values])


@pytest.mark.parametrize(("padding", "stated"), [(0, 0), (7, 7), (0, 99), (0, -26 * 300)])
def test_rows_with_padding_or_a_wrong_row_step(padding, stated):
    flat = DRIVERS["hesai"]
    data = np.pad(flat.data.reshape(4, -1), ((0, 0), (0, padding))).ravel()
    message = replace(flat, data=data, height=4, width=300, row_step=26 * 300 + stated)
    assert_is_the_scan(decode(message)[0])


def test_header_at_the_end_with_times_from_the_start_needs_its_setting():
    assert_is_the_scan(decode(replace(DRIVERS["ouster"], stamp_ns=END), stamp="end")[0])


def test_absolute_times_near_the_start_of_simulated_time():
    scan, _ = decode(cloud(3 * SECOND // 10, **POSITION, t=0.3 + TIMES))
    assert scan.end_ns == pytest.approx(0.4 * SECOND, abs=100)


def test_point_times_in_another_clock_follow_the_header():
    scan, warnings = decode(cloud(START, **POSITION, timestamp=4321.5 + TIMES))
    assert_is_the_scan(scan)
    assert list(warnings) == ["point_clock"]


def test_an_unstamped_header_takes_the_points_own_time():
    assert_is_the_scan(decode(replace(DRIVERS["hesai"], stamp_ns=0))[0])


@pytest.mark.parametrize("junk", [0.0, np.nan, ABSOLUTE[0] + 1.5, np.inf])
def test_a_point_with_a_wild_time_is_left_out(junk):
    times = ABSOLUTE.copy()
    times[500] = junk
    scan, _ = decode(cloud(START, **POSITION, timestamp=times))
    assert np.flatnonzero(np.isnan(scan.columns[X])).tolist() == [500]
    assert scan.end == pytest.approx(0.1, abs=1e-6)
    assert np.isfinite(scan.columns[TIME]).all()


def test_zeroed_points_do_not_hide_the_time_convention():
    kept = np.arange(COUNT) % 3 == 2
    columns = {name: values * kept for name, values in (POSITION | {"t": ABSOLUTE}).items()}
    scan, warnings = decode(cloud(START, **columns))
    np.testing.assert_allclose(scan.columns[TIME, kept], TIMES[kept], atol=1e-6)
    assert not warnings


@pytest.mark.parametrize(
    ("columns", "named"), [({"ring": SPEEDS}, "x, y, z, ring"), ({"t": 0 * SPEEDS}, "`t`")]
)
def test_missing_times_are_reported_with_the_fallback(columns, named):
    scan, warnings = decode(cloud(START, **POSITION, **columns))
    assert scan.end_ns == START
    assert named in warnings["no_point_times"]
    assert "one instant" in warnings["no_point_times"]


def test_shares_of_a_sweep_are_not_silently_taken_for_milliseconds():
    _, warnings = decode(cloud(START, **POSITION, time=TIMES / TIMES.max()))
    assert "span only 1 ms" in warnings["no_point_times"]


def test_fields_can_be_named_and_a_wrong_name_lists_the_right_ones():
    message = cloud(START, **POSITION, a=TIMES, b=SPEEDS, doppler_std=SPEEDS + 1)
    assert not decode(message)[0].has_doppler
    scan, _ = decode(message, time_field="a", doppler_field="b")
    assert_is_the_scan(scan)
    np.testing.assert_array_equal(scan.columns[DOPPLER], SPEEDS)
    with pytest.raises(InputError, match=r"lidar\.time_field to one of: x, y, z, a, b"):
        decode(message, time_field="c")


def test_a_time_unit_that_cannot_be_right_is_refused():
    with pytest.raises(InputError, match=r"Set lidar\.time_unit=ns"):
        decode(DRIVERS["aeva"], time_unit="us")


def test_a_buffer_cut_short_gives_its_whole_points():
    message = DRIVERS["hesai"]
    scan, warnings = decode(replace(message, data=message.data[: 26 * 700 + 11]))
    np.testing.assert_array_equal(scan.columns[:3], XYZ[:, :700])
    assert "700 of 1200" in warnings["bad_cloud"]


@pytest.mark.parametrize(
    ("change", "code", "cause"),
    [
        ({"width": 0}, "empty_scan", "no points"),
        ({"data": np.zeros(26 * COUNT, "u1")}, "empty_scan", "zero or NaN"),
        ({"data": np.zeros(0, "u1")}, "bad_cloud", "0 bytes"),
        ({"point_step": 20}, "bad_cloud", "`timestamp` at byte 18"),
        ({"fields": (Field("range", 0, 7),)}, "bad_cloud", "lacks x, y or z"),
        ({"fields": tuple(Field(axis, 0, 77) for axis in "xyz")}, "bad_cloud", "datatype 77"),
    ],
)
def test_an_unusable_cloud_says_why(change, code, cause):
    scan, warnings = decode(replace(DRIVERS["hesai"], **change))
    assert scan is None
    assert cause in warnings[code]


@pytest.mark.parametrize(("key", "value"), [("min_range", 50.0), ("max_range", 1.0)])
def test_the_filter_that_removed_every_point_is_named(key, value):
    assert f"lidar.{key}" in decode(DRIVERS["aeva"], **{key: value})[1]["empty_scan"]


def test_too_many_points_are_refused():
    count, fields = clouds.MOST_POINTS + 1, tuple(Field(axis, 0, 2) for axis in "xyz")
    huge = {"fields": fields, "data": np.zeros(count, "u1"), "width": count, "point_step": 1}
    with pytest.raises(InputError, match="the limit is 5,000,000"):
        decode(replace(DRIVERS["aeva"], **huge))


def test_a_scan_stays_in_the_buffer_of_its_message():
    scan = CloudDecoder(LidarConfig(), Warnings()).decode(DRIVERS["aeva"])
    assert np.shares_memory(scan.packed.data, DRIVERS["aeva"].data)
    np.testing.assert_array_equal(scan.every(7)[DOPPLER], SPEEDS[::7])


def test_no_layout_or_kind_of_buffer_compiles_again():
    CloudDecoder.compile()
    for message in DRIVERS.values():
        decode(message)
        assert message.data.flags.writeable
        decode(replace(message, data=np.frombuffer(b"." + message.data.tobytes(), "u1")[1:]))
    assert [len(each.signatures) for each in (clouds.sample, _survey, take_into)] == [1, 1, 1]


@pytest.mark.parametrize(("name", "kind"), [("intensity", "f4"), ("Reflectivity", "u2")])
def test_intensity_comes_with_the_scan_from_padded_rows_too(name, kind):
    values = np.arange(COUNT)
    plain = laid_out(START, 20, **{name: (13, kind, values)})
    rows = np.pad(plain.data.reshape(4, -1), ((0, 0), (0, 7)))
    padded = replace(plain, data=rows.ravel(), width=COUNT // 4, height=4, row_step=rows.shape[1])
    for message in (plain, padded):
        np.testing.assert_array_equal(decode(message)[0].intensity, values)


def test_a_cloud_is_read_without_an_intensity_that_lies_outside_its_points():
    plain = laid_out(START, 12)
    scan, _ = decode(replace(plain, fields=(*plain.fields, Field("intensity", 12, 7))))
    assert len(scan) == COUNT
    assert scan.intensity is None
