from dataclasses import replace

import numpy as np
import pytest
from slam_cases import drive, motion, moved, prior_map

from fmcw_lio.config.slam import InitialPose
from fmcw_lio.core.maths.rotations import from_quaternion, pose
from fmcw_lio.frontend.problems import InputError
from fmcw_lio.mapping.submap import transformed
from fmcw_lio.slam.localization import Localizer, State
from fmcw_lio.slam.match_log import MatchLog
from fmcw_lio.slam.matching.view import View
from fmcw_lio.slam.pose_graph import PoseGraph

ELSEWHERE = motion(-40, 25, 3, 70)  # where the odometry's world lies


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """Only the first streets, so that the drive leaves the map and comes back."""
    return prior_map(tmp_path_factory.mktemp("town"), drive("town", 200, rays=24_000).points())


@pytest.fixture(scope="module")
def warehouse(tmp_path_factory):
    return prior_map(tmp_path_factory.mktemp("hall"), drive("warehouse", 300, rays=24_000).points())


def follow(localizer, given, true):
    """The state after each second, and how far the pose is off while there is a place."""
    states, errors = [], []
    for recent, truth in zip(given, true, strict=True):
        state, belief, *_ = localizer.add(recent)
        states.append(state)
        if belief:
            errors.append(np.linalg.norm((belief.T @ recent.T_wl[-1] - truth.T_wl[-1])[:3, 3]))
    return states, np.array(errors)


def smoothed_errors(log, given, true):
    corrections = log.smooth(PoseGraph())
    found = np.vstack([corrections.apply(recent.stamps_ns, recent.T_wl) for recent in given])
    return np.linalg.norm((found - np.vstack([each.T_wl for each in true]))[:, :3, 3], axis=1)


def test_it_finds_its_place_leaves_the_map_and_comes_back_the_other_way(town):
    true = drive("town", 640).recents
    given = moved(true, ELSEWHERE)
    log = MatchLog()
    states, errors = follow(Localizer(town, log), given, true)
    assert states[:2] == [State.SEARCHING, State.LOCALIZED]  # one match alone is not believed
    assert State.OFF_MAP in states
    assert states[-8:].count(State.LOCALIZED) > 4
    assert errors.max() < 0.1
    assert smoothed_errors(log, given, true).max() < 0.05
    assert log.placed_ns() == [true[1].stamps_ns[-1]]


def test_a_town_with_the_same_streets_and_other_houses_is_never_taken_for_it(town):
    other = drive("town", 200, seed=2).recents[:8]
    localizer = Localizer(town)
    localizer.start_near(InitialPose(0, 0, None, 0), np.eye(4))
    assert set(follow(localizer, other, other)[0]) == {State.SEARCHING}


@pytest.mark.parametrize("noticed", [True, False])
def test_carried_away_it_finds_itself_again(town, noticed):
    recents = drive("town", 640).recents
    true = recents[:3] + recents[6:15]
    given = recents[:3] + moved(recents[6:15], motion(-45, 3, 0, 0), lost=noticed)
    log = MatchLog()
    states, errors = follow(Localizer(town, log), given, true)
    assert states[-1] is State.LOCALIZED
    assert errors[-1] < 0.1
    assert (errors > 0.1).sum() <= (0 if noticed else 3)
    assert smoothed_errors(log, given, true).max() < 0.1
    assert (len(log.placed_ns()), len(log.carried_ns)) == (2, 0 if noticed else 1)


def test_a_wrong_hint_is_not_believed(town):
    true = drive("town", 640).recents[:3]
    localizer = Localizer(town)
    localizer.start_near(InitialPose(70, 0, None, 0), np.eye(4))
    states, errors = follow(localizer, moved(true, ELSEWHERE), true)
    assert states[-1] is State.LOCALIZED
    assert errors.max() < 0.1


def in_the_second_aisle():
    recents = drive("warehouse", 300).recents
    start = next(
        k for k, each in enumerate(recents) if each.T_wl[0, 1, 3] > 7 and each.T_wl[0, 0, 3] < 30
    )
    return recents[start : start + 3] + recents[start + 6 : start + 16 : 2]


def test_among_look_alike_aisles_it_waits_until_the_way_tells_them_apart(warehouse):
    true = in_the_second_aisle()
    states, errors = follow(Localizer(warehouse), moved(true, ELSEWHERE), true)
    assert states[:2] == [State.AMBIGUOUS] * 2
    assert states[-1] is State.LOCALIZED
    assert errors.max() < 0.05


@pytest.mark.parametrize(("share", "state"), [(0.55, State.AMBIGUOUS), (0.3, State.LOCALIZED)])
def test_a_look_alike_with_half_of_the_support_is_a_rival(tmp_path, share, state):
    """The map has the scene twice: once whole, and once with only a share of the walls in view."""
    true = drive("town", 640).recents[:2]
    walls = View.joined([View.of(recent) for recent in true]).surfels.walls.points
    points = drive("town", 200, rays=24_000).points()
    points = points[np.abs(points[:, :2] - (30, 0)).max(axis=1) < 60]
    part = points[points[:, 0] < np.quantile(walls[:, 0], share)]
    twins = prior_map(tmp_path, np.vstack([part, points + np.array([0, 192.0, 0])]))
    assert follow(Localizer(twins), true, true)[0][-1] is state


def test_off_the_map_it_keeps_its_place_though_a_mapped_aisle_looks_the_same(tmp_path):
    first_aisle = prior_map(tmp_path, drive("warehouse", 36, rays=24_000).points())
    localizer = Localizer(first_aisle)
    halt = in_the_second_aisle()[0]
    true = [
        each for each in drive("warehouse", 300).recents if each.stamps_ns[0] < halt.stamps_ns[0]
    ]
    true += [replace(halt, stamps_ns=halt.stamps_ns + second * 10**9) for second in range(64)]
    localizer.start_near(InitialPose(*true[0].T_wl[0, :3, 3], 0), np.eye(4))
    states, errors = follow(localizer, true, true)
    assert states[-1] is State.OFF_MAP
    assert errors.max() < 0.1


def test_scans_that_find_no_place_after_a_loss_or_at_the_end_have_none(town):
    placed = drive("town", 640).recents[:3]
    elsewhere = drive("town", 200, seed=2).recents[3:5]
    for noticed in (True, False):
        log = MatchLog()
        localizer = Localizer(town, log)
        for recent in placed + moved(elsewhere, np.eye(4), lost=noticed):
            localizer.add(recent, may_search=not log.matches)
        localizer.finish()
        corrections = log.smooth(PoseGraph())
        assert [corrections.places(each.stamps_ns).all() for each in placed] == [True] * 3
        assert not any(len(corrections.move(each).points) for each in elsewhere)


def hinted(warehouse, y, decisive, log=None):
    """After three views from the second aisle, whose y is 8."""
    true = in_the_second_aisle()[:3]
    localizer = Localizer(warehouse, log)
    hint = InitialPose(true[0].T_wl[0, 0, 3] + 0.5, y, None, 3.0)
    localizer.start_near(hint, np.eye(4), decisive)
    follow(localizer, moved(true, ELSEWHERE), true)
    return localizer


def test_a_person_may_choose_among_the_aisles_and_a_remembered_place_may_not(warehouse):
    assert hinted(warehouse, 8, decisive=True).placement.state is State.LOCALIZED
    assert hinted(warehouse, 8, decisive=False).placement.state is State.AMBIGUOUS


def test_the_way_overrules_a_person_who_chose_the_wrong_aisle(warehouse):
    log = MatchLog()
    localizer = hinted(warehouse, 16, True, log)
    assert localizer.placement.hinted
    true = in_the_second_aisle()
    given = moved(true, ELSEWHERE)
    follow(localizer, given[3:], true[3:])
    assert not localizer.placement.hinted
    assert smoothed_errors(log, given, true).max() < 0.05


def test_it_finds_the_right_storey_at_coordinates_as_large_as_utm(tmp_path):
    far = motion(512_345.0, 5_412_345.0, 430, 25)
    storeys = [
        drive("town", 200, seed=2).points() + np.array([0, 0, -20]),
        drive("town", 200, rays=24_000).points(),
    ]
    true = moved(drive("town", 640).recents[:4], far)
    localizer = Localizer(prior_map(tmp_path, transformed(far, np.vstack(storeys))))
    states, errors = follow(localizer, moved(true, np.linalg.inv(far)), true)
    assert states[-1] is State.LOCALIZED
    assert errors.max() < 0.05


def test_a_sparse_cloud_serves_too(tmp_path):
    points = drive("town", 200, rays=24_000).points()
    sparse = points[np.unique(np.floor(points / 0.7), axis=0, return_index=True)[1]]
    true = drive("town", 640).recents[:5]
    states, errors = follow(Localizer(prior_map(tmp_path, sparse)), moved(true, ELSEWHERE), true)
    assert states[-1] is State.LOCALIZED
    assert errors.max() < 0.1


def test_a_map_that_is_not_level_or_not_in_metres_is_refused(tmp_path):
    points = drive("town", 200, rays=24_000).points()[::2]
    leaning = pose(from_quaternion((0.05, 0.07, 0, 1)), np.zeros(3))
    with pytest.raises(InputError, match=r"not level.* 10°"):
        prior_map(tmp_path, transformed(leaning, points))
    with pytest.raises(InputError, match="must be in metres"):
        prior_map(tmp_path, 1000 * points[::40])
    assert "with z up?" in prior_map(tmp_path, points[:, [1, 2, 0]]).doubt


def test_a_hillside_is_level(tmp_path):
    points = drive("town", 200, rays=24_000).points()[::2]
    points[:, 2] += 0.15 * points[:, 0]
    assert not prior_map(tmp_path, points).doubt
