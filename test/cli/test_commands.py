"""The command as users meet it: its files, its words and its exit status."""

import json
import os
import pty
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from command_line import cli

from fmcw_lio.cli import app
from fmcw_lio.config import SETTINGS, Config
from fmcw_lio.io.results import read_map
from fmcw_lio.io.settings import load_config, preset_paths
from fmcw_lio.io.truth import read_trajectory
from fmcw_lio.pipeline.run import run
from fmcw_lio.sim import Rig, simulate

ROOT = Path(__file__).parents[2]
COMMAND = [sys.executable, "-m", "fmcw_lio"]


def summary_of(out):
    return json.loads((out / "summary.json").read_text())


def recorded(folder, seconds=4, **rig):
    return simulate("room", seconds=seconds, rig=Rig(rays=4000, **rig)).write_bag(folder)


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    return recorded(tmp_path_factory.mktemp("walk"))


@pytest.fixture(scope="module")
def long_bag(tmp_path_factory):
    return recorded(tmp_path_factory.mktemp("long"), seconds=60)


@pytest.fixture(scope="module")
def result(bag):
    out = bag.parent / "result"
    words = cli("run", bag, "--out", out, "--kitti", "--set", "map.resolution=1.5e-1")
    assert words.splitlines()[-6].startswith("Done: 40 poses from 40 scans")
    return out


def test_a_run_writes_every_file_and_its_summary(result):
    names = "config.yaml map.pcd objects.csv odometry.tum report.html submaps summary.json"
    names += " trajectory.kitti trajectory.tum"
    assert sorted(os.listdir(result)) == names.split()
    summary = summary_of(result)
    assert [summary[key] for key in ("format", "status", "warnings")] == [1, "ok", []]
    assert summary["scans"] == summary["poses"] == len(read_trajectory(result / "trajectory.tum"))
    assert 0 < summary["ms_per_scan"]["mean"] <= summary["ms_per_scan"]["p99"]
    assert summary["cpu_ms_per_scan"] > 0
    assert summary["map_points"] == len(read_map(result / "map.pcd")) > 1000


def test_the_saved_settings_repeat_the_run_byte_for_byte(bag, result, tmp_path):
    words = ["run", bag, "--out", tmp_path, "--config", result / "config.yaml"]
    done = subprocess.run([*COMMAND, *words], cwd=ROOT, capture_output=True, text=True, check=True)
    for name in ("trajectory.tum", "trajectory.kitti", "map.pcd", "config.yaml"):
        assert (tmp_path / name).read_bytes() == (result / name).read_bytes()
    assert done.stderr == ""
    assert len(done.stdout.splitlines()) == 6


def test_a_terminal_gets_a_progress_bar(bag, tmp_path):
    screen, line = pty.openpty()
    words = ["run", bag, "--out", tmp_path, "--set", "output.report=false"]
    environment = os.environ | {"TERM": "xterm"}
    subprocess.run([*COMMAND, *words], cwd=ROOT, stderr=line, env=environment, check=True)
    assert b"/40" in os.read(screen, 1 << 16)
    os.close(screen), os.close(line)


def test_the_calibration_can_be_pasted_into_a_settings_file(result, tmp_path):
    calibration = summary_of(result)["calibration"]
    (tmp_path / "rig.yaml").write_text(json.dumps(calibration["settings"], indent=2))
    config = load_config(file=tmp_path / "rig.yaml")
    np.testing.assert_allclose(config.extrinsic.translation, Rig().lever, atol=0.03)
    assert calibration["sigma"].keys() == calibration["settings"].keys()


def test_an_earlier_result_is_replaced_only_if_asked_and_only_by_a_new_one(bag, tmp_path):
    for name in ("trajectory.tum", "trajectory.kitti", "notes.txt"):
        (tmp_path / name).write_text("old")
    assert "--overwrite" in cli("run", bag, "--out", tmp_path, status=2)
    cli("run", bag, "--out", tmp_path, "--overwrite", "--set", "imu.time_offset=37", status=2)
    assert (tmp_path / "trajectory.tum").read_text() == "old"
    assert cli("run", bag, "--out", tmp_path, "--overwrite", "--quiet") == ""
    assert not (tmp_path / "trajectory.kitti").exists()
    assert (tmp_path / "notes.txt").read_text() == "old"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("run gone.bag --out {out}", "gone.bag: No such file"),
        ("run {bag} --out {bag}/metadata.yaml/out", "cannot write into"),
        ("run {bag} --out {out} --set map.typ=ivox", "nearest is map.type"),
        ("run {bag} --out {out} --set map.type", "KEY=VALUE"),
        ("run {bag} --out {out} --preset hilti", "hilti_2022"),
        ("run {bag} --out {out} --config gone.yaml", "gone.yaml"),
        ("run {bag} --out {out} --truth gone.tum", "gone.tum"),
        ("run {bag} --out {out} --set imu.topic=/nothing", "/imu/data"),
        ("run {bag} --out {out} --set imu.time_offset=37", "imu.time_offset"),
        ("check {bag}/metadata.yaml --set base.frame=wheel", "base.frame"),
        ("eval {out}", "cannot read"),
    ],
)
def test_a_mistake_is_refused_with_its_cause_and_leaves_nothing(words, cause, bag, tmp_path):
    assert cause in cli(*words.format(bag=bag, out=tmp_path / "out").split(), status=2)
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_keeps_what_there_is(stop, long_bag, tmp_path):
    poses = tmp_path / "trajectory.tum"
    with subprocess.Popen([*COMMAND, "run", long_bag, "--out", tmp_path], cwd=ROOT) as process:
        while process.poll() is None and not (poses.exists() and poses.stat().st_size > 2000):
            time.sleep(0.005)
        process.send_signal(stop)
    assert 15 < len(read_trajectory(poses)) < 600
    if stop != signal.SIGKILL:
        summary = summary_of(tmp_path)
        assert (process.returncode, summary["status"]) == (128 + stop, "interrupted")
        assert summary["poses"] == len(read_trajectory(poses))
        assert len(read_map(tmp_path / "map.pcd")) > 1000


def test_an_error_half_way_keeps_what_there_is(bag, tmp_path):
    countdown = list(range(20))
    with pytest.raises(IndexError):
        run(bag, tmp_path, observers=[lambda _: countdown.pop()])
    assert [summary_of(tmp_path)[key] for key in ("status", "poses")] == ["interrupted", 21]
    assert len(read_map(tmp_path / "map.pcd")) > 1000


def test_check_tells_what_it_found_and_a_command_that_works(bag, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = cli("check", bag, "--set", "output.report=no")
    for fact in ("/aeva/point_cloud", "/imu/data", "time_offset_ns", "/tf_static", "No problems"):
        assert fact in words
    assert not any(tmp_path.iterdir())
    cli(*shlex.split(words.splitlines()[-1])[1:])
    assert summary_of(tmp_path / "result")["status"] == "ok"


def test_check_puts_the_cure_for_two_clocks_into_its_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bag = recorded(tmp_path, time_offset=-37)
    cli(*shlex.split(cli("check", bag, status=2).splitlines()[-1])[1:])
    used = load_config(file=tmp_path / "result/config.yaml")
    assert used.imu.time_offset == pytest.approx(-37, abs=0.01)


def test_check_mends_a_lidar_that_faces_back_without_flipping_its_doppler(tmp_path):
    rig = Rig(rays=8000, rotation_error=(0, 0, 180))
    bag = simulate("campus", 1, 7, rig, platform="wheeled", speed=3.0).write_bag(tmp_path)
    words = cli("check", bag, "--seconds", 6)
    assert "no problem is left" in words
    assert "extrinsic.rotation=" in words.splitlines()[-1]
    assert "doppler.flip" not in words.splitlines()[-1]


def test_check_tries_the_options_that_a_lidar_without_doppler_leaves_open(tmp_path):
    rig = Rig(rays=8000, spinning=True, doppler=False, rotation_error=(180, 0, 0))
    words = cli("check", simulate("campus", 1, 7, rig, gaze=2.5).write_bag(tmp_path))
    assert "tries which of these" in words
    assert "no problem is left" in words
    assert "extrinsic.rotation=" in words.splitlines()[-1]


def test_eval_measures_a_run_against_truth_or_as_a_loop(bag, result):
    errors = json.loads(cli("eval", result, bag.parent / "truth.tum", "--json"))
    assert errors["rmse"] < 0.02
    assert errors["coverage"] > 0.95
    assert f"{errors['rmse']:.4f} m" in cli(
        "eval", result / "trajectory.tum", bag.parent / "truth.tum"
    )
    assert f"{summary_of(result)['start_to_end']:.4f} m" in cli("eval", result)


def test_config_prints_a_valid_file_with_all_help_and_the_presets(tmp_path):
    text = cli("config", "--set", "map.type=ivox")
    (tmp_path / "my.yaml").write_text(text, encoding="utf-8")
    assert load_config(file=tmp_path / "my.yaml") == Config().replace({"map.type": "ivox"})
    assert all(entry.help in text for entry in SETTINGS.values())
    assert all(name in text for name in preset_paths())


def test_the_manual_has_the_current_settings_and_every_preset():
    page = (ROOT / "docs/settings.md").read_text(encoding="utf-8")
    assert page == cli("config", "--markdown"), "fmcw-lio config --markdown > docs/settings.md"
    sensors = (ROOT / "docs/sensors.md").read_text(encoding="utf-8")
    assert [name for name in preset_paths() if f"`{name}`" not in sensors] == []


@pytest.mark.parametrize("command", [command.name for command in app.registered_commands])
def test_each_commands_help_has_an_example(command):
    assert cli(command, "--help").count(f"fmcw-lio {command}") >= 1


def test_help_loads_nothing_heavy():
    code = "import sys, fmcw_lio.cli; sys.exit(bool({'numba', 'numpy'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0
