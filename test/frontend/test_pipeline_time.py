"""Late, lost, repeated and wrongly stamped messages, offline and live."""

import weakref
from dataclasses import replace

import numpy as np
import pytest
from input_cases import SECOND, Tape, advice, aeva, small_config

from fmcw_lio.frontend.messages import CloudMessage, ImuMessage
from fmcw_lio.frontend.problems import InputError, Warnings
from fmcw_lio.frontend.sync import MOST_SCANS_LIVE
from fmcw_lio.pipeline.pipeline import Pipeline
from fmcw_lio.sim import Rig

BOTH = (CloudMessage, ImuMessage)


@pytest.fixture(scope="module")
def tape():
    return Tape.of()


@pytest.fixture(scope="module")
def clean(tape):
    return tape.play()


@pytest.mark.parametrize("live", [False, True])
def test_a_clean_recording_gives_a_true_pose_a_scan_and_no_warning(tape, live):
    played = tape.play(live=live)
    assert not played.warnings
    assert len(played.estimates) == played.pipeline.scans == 40
    assert played.error < 0.05


def test_findings_tell_what_was_inferred(clean):
    found = clean.pipeline.findings()
    assert found["point times"].startswith("`time_offset_ns` (i4), relative, in ns; 0 to 9")
    assert (found["scan rate"], found["IMU rate"]) == ("10 Hz", "200 Hz")
    assert found["extrinsic"].endswith("from /tf_static")


@pytest.mark.parametrize("kind", BOTH)
@pytest.mark.parametrize("delay", [0.35, 2.0, 30.0])
def test_the_order_of_arrival_changes_nothing(tape, clean, kind, delay):
    played = tape.delayed(kind, delay).play()
    np.testing.assert_array_equal(played.poses, clean.poses)
    assert set(played.warnings) <= ({"stream_delayed"} if delay > 1 else set())


@pytest.mark.parametrize(("kind", "span"), [(CloudMessage, 0.1), (ImuMessage, 0.005)])
def test_swapped_messages_are_put_back_in_order(tape, clean, kind, span):
    played = tape.delayed(kind, 1.5 * span, 2.05, 2.05 + span).play()
    np.testing.assert_array_equal(played.poses, clean.poses)
    assert not played.warnings


def test_duplicates_are_counted_and_left_out(tape, clean):
    played = tape.joined(tape.events).play()
    np.testing.assert_array_equal(played.poses, clean.poses)
    assert played.pipeline.dropped == 40
    assert "came twice" in played.warnings["out_of_order"]


@pytest.mark.parametrize(("kind", "span"), [(CloudMessage, 0.1), (ImuMessage, 0.005)])
@pytest.mark.parametrize(("when", "error"), [(2, 5), (2, -5), (2, 1e6), (0, -1.7e9), (0, 1e6)])
def test_one_wild_stamp_costs_only_its_own_message(tape, kind, span, when, error):
    when += 0.05 * (kind is CloudMessage)
    played = tape.restamped(kind, error, when, when + span).play()
    assert len(played.estimates) >= 39
    assert played.pipeline.restarts == 0
    assert played.error < 0.05


def test_a_gap_before_the_rate_is_known_is_reported(tape):
    assert "lidar_gap" in tape.without(CloudMessage, 0.25, 2.5).play().warnings


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize(
    ("kind", "length", "code", "poses"),
    [(CloudMessage, 1.2, "lidar_gap", 28), (ImuMessage, 0.3, "imu_gap", 40)],
)
def test_a_gap_is_bridged_and_reported(tape, kind, length, code, poses, live):
    played = tape.without(kind, 2, 2 + length).play(live=live)
    assert list(played.warnings) == [code]
    assert len(played.estimates) == poses
    assert played.error < 0.15


def test_one_imu_sample_a_scan_for_a_second_is_a_gap(tape):
    played = tape.changed(ImuMessage, lambda m: None if m.stamp_ns % 10**8 else m, 2, 3).play()
    assert list(played.warnings) == ["imu_gap"]
    assert played.error < 0.15


def test_empty_clouds_get_a_pose_with_growing_covariance(tape):
    played = tape.changed(CloudMessage, lambda m: replace(m, width=0), 2, 3).play()
    assert list(played.warnings) == ["empty_scan"]
    assert len(played.estimates) == 40
    assert played.error < 0.15
    doubts = [np.trace(e.motion.twist_covariance[:3, :3]) for e in played.estimates[19:29]]
    assert doubts[-1] > 1.5 * doubts[0]


@pytest.mark.parametrize("hertz", [10.0, 1000.0])
def test_slow_and_fast_imus_that_end_before_the_last_scan(hertz):
    tape = Tape.of("room", 4.0, Rig(rays=3000, imu_rate=hertz), platform="wheeled")
    played = tape.without(ImuMessage, 3.85).play()
    assert not played.warnings
    assert len(played.estimates) == 40
    assert played.error < 0.15


@pytest.mark.parametrize(("kind", "codes"), [(ImuMessage, ["imu_late"]), (CloudMessage, [])])
def test_a_late_start_is_no_fault_of_the_clock(tape, kind, codes):
    played = tape.without(kind, end=2.0).play()
    assert list(played.warnings) == codes
    assert len(played.estimates) >= 20
    assert played.error < 0.1


@pytest.mark.parametrize("error", [37, -37, 1.25, -2.345, 1e9, 100.4 - 1.7e9])
def test_two_clocks_are_refused_with_the_offset_that_joins_them(tape, error):
    apart = tape.restamped(ImuMessage, error)
    with pytest.raises(InputError, match="different clocks") as refusal:
        apart.play()
    offset = advice(str(refusal.value))["imu.time_offset"]
    assert float(offset) == pytest.approx(-error, abs=0.02 if error % 1 else 0)
    mended = apart.play({"imu.time_offset": offset})
    assert not mended.warnings
    assert mended.error < 0.1


def test_two_scans_suffice_to_tell_unix_time_from_uptime(tape):
    short = tape.restamped(ImuMessage, 500 - 1.7e9).without(BOTH, 0.25)
    with pytest.raises(InputError, match=r"\(uptime\).*\(Unix time\)"):
        short.play()


def test_a_clock_that_steps_on_the_way_is_named(tape):
    message = tape.restamped(ImuMessage, 37, 1.5).play().warnings["stream_delayed"]
    assert "37.0 s" in message
    assert not advice(message)  # no one offset fits both halves


def test_time_that_runs_backward_restarts_openly_and_loses_nothing(tape, clean):
    played = (tape + tape).play({"map.export": True})
    assert list(played.warnings) == ["restarted"]
    np.testing.assert_allclose(played.poses, [*clean.poses, *clean.poses], atol=1e-6)
    (segment,) = played.pipeline.segments
    assert segment.until == 40
    assert len(segment.map.points()) > 500


def test_a_live_loop_restarts_and_keeps_no_old_map(tape):
    played = (tape + tape + tape).play(live=True)
    assert (len(played.estimates), played.pipeline.restarts) == (120, 2)
    assert not played.pipeline.segments


def test_overload_drops_the_oldest_scans_and_keeps_the_imu():
    tape, warnings = Tape.of("room", 8.0), Warnings()
    pipeline, estimates, next_step = Pipeline(small_config(), warnings, live=True), [], 1.0
    for t, message in tape.events:
        pipeline.put(message)
        if t < 1 or t > next_step:  # after the first second, a scan takes 0.3 s
            estimates += pipeline.step()
            next_step += 0.3 * (t > 1)
    assert tape.simulation.start_ns + 8 * SECOND - estimates[-1].stamp_ns < 1.5 * SECOND
    estimates += pipeline.finish()
    pipeline.close()
    assert [problem.code for problem in warnings] == ["overload"]
    assert len(estimates) + pipeline.dropped == 80


def test_live_queues_are_bounded_while_nothing_takes_from_them():
    pipeline = Pipeline(small_config(), Warnings(), live=True)
    for k in range(3 * MOST_SCANS_LIVE):
        pipeline.put(aeva(k * SECOND // 10, *np.ones((5, 1), "f4")))
    assert pipeline.dropped == 2 * MOST_SCANS_LIVE


def test_it_says_what_it_waits_for_and_predicts_between_scans(tape):
    pipeline, waits, stamps = Pipeline(small_config(), Warnings(), live=True), [], []
    for _, message in tape.without(ImuMessage, end=0.3).without(ImuMessage, 2.5).events:
        waits.append(pipeline.waiting_for)
        pipeline.add(message)
        if isinstance(message, ImuMessage) and pipeline.odometry:
            stamps += [motion.stamp_ns] if (motion := pipeline.odometry.predict()) else []
    pipeline.close()
    told = [wait for k, wait in enumerate(waits) if not k or wait != waits[k - 1]]
    assert told[:2] == ["point clouds and IMU samples", "IMU samples"]
    assert told[-2:] == [None, "IMU samples"]
    assert len(stamps) > 300
    assert stamps[-1] - stamps[0] == pytest.approx((len(stamps) - 1) * SECOND / 200, rel=0.02)


def test_reset_starts_afresh_with_the_transforms_kept(tape):
    warnings = Warnings()
    pipeline = Pipeline(small_config(), warnings, live=True)
    before = [e for t, message in tape.events if t < 3 for e in pipeline.add(message)]
    pipeline.reset()
    after = [e for t, message in tape.events if t >= 3 for e in pipeline.add(message)]
    pipeline.close()
    assert np.linalg.norm(after[0].pose[:3, 3]) < 0.3 < np.linalg.norm(before[-1].pose[:3, 3])
    assert (pipeline.restarts, len(warnings)) == (1, 0)


def test_scans_that_wait_long_let_go_of_their_messages_buffers():
    pipeline = Pipeline(small_config(), Warnings())
    buffers = []
    for k in range(40):
        message = aeva(k * SECOND // 10, *np.ones((4, 100)), np.linspace(0, 0.09, 100))
        message = replace(message, data=message.data.copy())
        buffers.append(weakref.ref(message.data))
        pipeline.add(message)
    del message
    assert pipeline.scans == 40
    assert 0 < sum(buffer() is not None for buffer in buffers) < 15
