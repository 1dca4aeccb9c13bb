"""From a bag with a receiver to coordinates, which PROJ checks."""

import json
import shutil

import laspy
import numpy as np
import pyproj
import pytest
from bag_writing import ROS1, ROS2
from command_line import cli
from scipy.spatial.transform import Rotation

from fmcw_lio.config import Config
from fmcw_lio.core.maths.rotations import inverse, pose
from fmcw_lio.frontend.messages import FixMessage
from fmcw_lio.frontend.problems import InputError
from fmcw_lio.frontend.receiver import place_of, sigmas_of
from fmcw_lio.io.cloud_readers import CloudPiece
from fmcw_lio.io.georeference import load_georeference
from fmcw_lio.io.las import write_las
from fmcw_lio.io.recordings import open_recording
from fmcw_lio.io.results import read_map, read_summary
from fmcw_lio.io.truth import read_trajectory
from fmcw_lio.pipeline.run import run
from fmcw_lio.sim import Rig, simulate
from fmcw_lio.slam.gnss.earth import Georeference

T_b_antenna = pose(np.eye(3), [-1.0, 0.6, 0.8])
TURN = Rotation.from_euler("z", -140, degrees=True)
FROM_ENU = pyproj.Transformer.from_pipeline(
    "+proj=pipeline +step +inv +proj=topocentric +lat_0=-33.9 +lon_0=151.2 +h_0=40 +ellps=WGS84"
    " +step +inv +proj=cart +ellps=WGS84"
)


def fix_message(ros, stamp_ns, place, status=0, frame="antenna"):
    state = ros.new("sensor_msgs/NavSatStatus", status, 1)
    covariance = np.diag([0.01, 0.01, 0.04]).ravel()
    return ros.new(
        "sensor_msgs/NavSatFix", ros.header(stamp_ns, frame), state, *place, covariance, 2
    )


class Street:
    def __init__(self, folder):
        course = {"platform": "wheeled", "speed": 12, "flying": True}
        self.simulation = simulate("street", 1, 6, Rig(rays=3000, imu_rate=100), **course)
        self.bag = self.simulation.write_bag(folder)

    def truth(self, stamps_ns):
        return np.array([self.simulation.truth(int(stamp_ns)).pose for stamp_ns in stamps_ns])

    def receiver(self, path, ros=ROS2, late_ns=0, seconds=6, status=0, frame="antenna"):
        """At 5 Hz, with no fix for a second."""
        start_ns = self.simulation.start_ns
        stamps_ns = start_ns + np.arange(37 * 10**6, seconds * 10**9, 2 * 10**8, np.int64).astype(
            int
        )
        antennas = TURN.apply((self.truth(stamps_ns) @ T_b_antenna)[:, :3, 3])
        longitudes, latitudes, altitudes = FROM_ENU.transform(*antennas.T)
        entries = [(start_ns, "/tf_static", ros.tf(("imu", "antenna", T_b_antenna)))]
        for k, stamp_ns in enumerate(stamps_ns.tolist()):
            lost = 10 <= k < 15
            place = (0, 0, np.nan) if lost else (latitudes[k], longitudes[k], altitudes[k])
            message = fix_message(ros, stamp_ns + late_ns, place, -1 if lost else status, frame)
            entries.append((stamp_ns + 10**7, "/fix", message))
        return [self.bag, ros.write(path, entries)]

    def error(self, result):
        """The worst of `geodetic.csv`, in m."""
        table = np.genfromtxt(result / "geodetic.csv", delimiter=",", names=True)
        trajectory = read_trajectory(result / "trajectory.tum")
        np.testing.assert_allclose(table["stamp"], trajectory.stamps_ns / 1e9, rtol=0, atol=1e-6)
        places = table["longitude"], table["latitude"], table["altitude"]
        found = np.column_stack(FROM_ENU.transform(*places, direction="INVERSE"))
        return np.abs(found - TURN.apply(self.truth(trajectory.stamps_ns)[:, :3, 3])).max()


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    return Street(tmp_path_factory.mktemp("street"))


@pytest.fixture(scope="module")
def result(street):
    folder = street.bag.parent
    said = cli("run", *street.receiver(folder / "gnss"), "--out", folder / "result")
    assert "fixes put the origin at -33.9" in said
    return folder / "result"


def codes(summary):
    return [warning["code"] for warning in summary["warnings"]]


def test_a_run_gives_coordinates_and_keeps_its_origin(street, result):
    assert street.error(result) < 0.1
    poses, odometry = (
        read_trajectory(result / name) for name in ("trajectory.tum", "odometry.tum")
    )
    np.testing.assert_allclose(poses.poses[0], odometry.poses[0], atol=0.01)
    summary = read_summary(result)
    assert codes(summary) == []
    assert summary["input"]["gnss_topic"] == "/fix"
    stored = json.loads((result / "submaps/georeference.json").read_text())
    assert stored == {"format": 1, **summary["gnss"]["origin"]}
    assert '"fixes": [[' in (result / "report.html").read_text()


def test_a_laz_file_is_in_its_utm_zone_and_a_pcd_file_in_the_maps_frame(street, result, tmp_path):
    assert "EPSG:32756" in cli("export", result, tmp_path / "map.laz")
    cloud = laspy.read(tmp_path / "map.laz")
    crs = cloud.header.parse_crs()
    assert crs.to_epsg() == 32756
    places = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(*cloud.xyz.T)
    found = np.column_stack(FROM_ENU.transform(*places, direction="INVERSE"))

    cli("export", result, tmp_path / "map.pcd")
    points = read_map(tmp_path / "map.pcd")
    np.testing.assert_allclose(points, read_map(result / "map.pcd"), atol=1e-3)
    middle = read_trajectory(result / "trajectory.tum")[30:31]
    T = street.truth(middle.stamps_ns)[0] @ inverse(middle.poses[0])
    near = np.linalg.norm(points - middle.positions, axis=1) < 30
    np.testing.assert_allclose(
        found[near], TURN.apply(points[near] @ T[:3, :3].T + T[:3, 3]), atol=0.2
    )


@pytest.mark.parametrize(("place", "code"), [((60.0, 8.9), 32632), ((-85.0, 100.0), 5042)])
def test_coordinates_keep_their_millimetres(place, code, tmp_path):
    georeference = Georeference(*place, 100.0, 30.0, 0.1, 0.1, 0.1)
    points = np.random.default_rng(1).uniform(-5000, 5000, (100, 3))
    write_las(tmp_path / "far.las", [CloudPiece(points, None)], None, georeference)
    cloud = laspy.read(tmp_path / "far.las")
    assert cloud.header.parse_crs().to_epsg() == code
    places = pyproj.Transformer.from_crs(code, 4326).transform(*cloud.xyz.T)
    np.testing.assert_allclose(georeference.points(np.column_stack(places)), points, atol=1e-3)


def test_a_damaged_georeference_is_refused_with_its_cure(result, tmp_path):
    submaps = shutil.copytree(result / "submaps", tmp_path / "submaps")
    stored = json.loads((submaps / "georeference.json").read_text())
    for text in (
        "{",
        "[]",
        json.dumps(stored | {"latitude": 95}),
        json.dumps(stored | {"yaw": "N"}),
    ):
        (submaps / "georeference.json").write_text(text)
        assert "Delete that file" in cli("export", submaps, tmp_path / "map.laz", status=2)


def test_an_ignored_receiver_leaves_nothing_of_an_earlier_run(street, result, tmp_path):
    again = shutil.copytree(result, tmp_path / "again")
    inputs = [street.bag, result.parent / "gnss"]
    summary = run(inputs, again, Config().replace({"gnss.topic": "none"}), overwrite=True)
    assert summary["gnss"] is None
    assert not [*again.glob("geodetic.csv"), *again.glob("*/georeference.json")]


@pytest.mark.parametrize(
    ("receiver", "cause"),
    [({"status": -1}, "None of the receiver's"), ({"late_ns": 18 * 10**9}, "stamped +18.")],
)
def test_a_receiver_of_no_use_changes_nothing_and_is_named(receiver, cause, street, tmp_path):
    summary = run(street.receiver(tmp_path / "gnss", **receiver), tmp_path / "out")
    assert (summary["status"], summary["gnss"], codes(summary)) == ("ok", None, ["gnss_unused"])
    assert cause in summary["warnings"][0]["message"]
    assert (tmp_path / "out/trajectory.tum").read_text() == (
        tmp_path / "out/odometry.tum"
    ).read_text()


def test_settings_stand_in_for_the_link_and_the_clock_also_without_a_map(street, tmp_path):
    inputs = street.receiver(tmp_path / "gnss.bag", ROS1, late_ns=18 * 10**9, frame="gps")
    config = Config().replace({"gnss.time_offset": -18, "map.export": False})
    assert "no_antenna" in codes(run(inputs, tmp_path / "guessed", config))
    assert 0.5 < street.error(tmp_path / "guessed") < 1.5
    config = config.replace({"gnss.antenna": T_b_antenna[:3, 3]})
    assert codes(run(inputs, tmp_path / "given", config)) == []
    assert street.error(tmp_path / "given") < 0.1


def test_a_short_way_with_fixes_is_said_to_leave_the_heading_open(street, tmp_path):
    summary = run(street.receiver(tmp_path / "gnss", seconds=2, frame="gps"), tmp_path / "out")
    assert "gnss_heading" in codes(summary)
    assert "may be turned" in cli("export", tmp_path / "out", tmp_path / "map.las")


def test_of_several_receivers_one_is_chosen_and_an_unknown_name_is_refused(street, tmp_path):
    start_ns = street.simulation.start_ns
    entries = [
        (start_ns, topic, fix_message(ROS2, start_ns, (1, 2, 3))) for topic in ("/a", "/b", "/b")
    ]
    inputs = [street.bag, ROS2.write(tmp_path / "two", entries)]
    for named, chosen in (("", "/b"), ("a", "/a")):
        with open_recording(inputs, Config().replace({"gnss.topic": named})) as recording:
            assert recording.gnss.name == chosen
    with pytest.raises(InputError, match=r"(?s)/a.*or to none"):
        open_recording(inputs, Config().replace({"gnss.topic": "/c"}))


def test_what_drivers_send_in_place_of_a_value_is_understood():
    good = FixMessage(0, "", 0, 1, (47.0, 9.0, 400.0), (4, 0, 0, 0, 1, 0, 0, 0, 9), 2)
    assert (place_of(good), sigmas_of(good)) == ((47, 9, 400), (2, 3))
    for place in ((0, 0, 0), (np.nan, np.nan, np.nan), (47, np.inf, 0), (91, 9, 0)):
        assert place_of(good._replace(place=place)) is None
    assert place_of(good._replace(covariance=(np.inf,) * 9)) is None
    assert np.isnan(place_of(good._replace(place=(47, 9, -99999)))[2])
    for value, kind in ((1, 0), (0, 2), (-1, 2), (np.nan, 2)):
        assert sigmas_of(good._replace(covariance=(value,) * 9, covariance_type=kind)) == (3, 6)


def test_a_run_in_a_georeferenced_map_gives_coordinates_with_no_receiver(street, result, tmp_path):
    summary = run(street.bag, tmp_path, Config().replace({"localization.map": str(result)}))
    assert summary["status"] == "ok"
    assert street.error(tmp_path) < 0.1
    assert load_georeference(tmp_path / "submaps") == load_georeference(result / "submaps")


def test_a_fix_chooses_between_two_towns_that_look_the_same(street, result, tmp_path):
    georeference = load_georeference(result / "submaps")
    points = read_map(result / "map.pcd").astype(float)
    twins = [CloudPiece(points + np.array([0, y, 0]), None) for y in (400, 0)]
    write_las(tmp_path / "twins.laz", twins, None, georeference)
    config = Config().replace({"localization.map": str(tmp_path / "twins.laz")})
    assert run(street.bag, tmp_path / "blind", config)["status"] == "not_localized"

    assert run([street.bag, result.parent / "gnss"], tmp_path / "out", config)["status"] == "ok"
    found = read_trajectory(tmp_path / "out/trajectory.tum").positions
    places = pyproj.Transformer.from_crs(32756, 4326).transform(*found.T)
    first = read_trajectory(result / "trajectory.tum").positions
    np.testing.assert_allclose(georeference.points(np.column_stack(places)), first, atol=0.1)
