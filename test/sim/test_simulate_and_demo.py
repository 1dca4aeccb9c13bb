"""The commands that stand on the simulator, and the benchmarks at their quick size."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from fmcw_lio.io.results import read_summary
from fmcw_lio.sim import SCENES

ROOT = Path(__file__).parents[2]


def benchmark(name, *arguments):
    """The cells of each row that it prints."""
    line = [sys.executable, "-m", f"benchmarks.{name}", *arguments]
    done = subprocess.run(line, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return [row.strip("| ").split(" | ") for row in done.stdout.splitlines() if row[:2] == "| "]


def test_the_demo_shows_all_five_jobs_and_makes_the_picture(command, tmp_path):
    said = command("demo", "--out", tmp_path, "--seconds", 10).stdout
    with_doppler, without = map(float, re.search(r"RMSE +(\S+) m +(\S+) m", said).groups())
    assert with_doppler < 0.05
    assert without > 3 * with_doppler
    assert read_summary(tmp_path / "with_doppler")["warnings"] == []
    assert (tmp_path / "without_doppler/report.html").is_file()
    before, after, placed = map(float, re.findall(r"(?:RMSE of|leaves) (\S+) m", said))
    assert after < before < 0.1
    assert placed < 0.1
    lap, visit = (read_summary(tmp_path / name / "result") for name in ("campus", "revisit"))
    assert lap["warnings"] == visit["warnings"] == []
    assert f"{len(lap['loops'])} closed" in said
    assert lap["map_points"] > 100_000
    assert lap["objects"]["tracks"] > 20
    start = np.loadtxt(tmp_path / "revisit/result/trajectory.tum")[0, 1:4]
    assert np.linalg.norm(start) > 30  # so that the place had to be found
    assert "--overwrite" in command("demo", "--out", tmp_path, status=2).stderr
    benchmark("picture", tmp_path, tmp_path / "tunnel.png")
    assert (tmp_path / "tunnel.png").read_bytes().startswith(b"\x89PNG")


def test_simulate_follows_its_options_and_overwrites_only_when_asked(command, tmp_path):
    line = "simulate", "plane", "--out", tmp_path, "--rays", 500, "--platform", "wheeled"
    command(*line, "--seconds", 1)
    assert "--overwrite" in command(*line, status=2).stderr
    command(*line, "--overwrite", "--length", 20, "--speed", 10, "--flying", "--rough")
    assert np.loadtxt(tmp_path / "truth.tum")[-1, 1:4] == pytest.approx((20, 0, 1.8), abs=1.5)


def test_simulate_never_removes_a_real_bag(command, tmp_path):
    (tmp_path / "bag").mkdir()
    refusal = command("simulate", "room", "--out", tmp_path, "--overwrite", status=2)
    assert "not from a simulation" in refusal.stderr
    assert (tmp_path / "bag").exists()


def test_simulate_names_every_scene(command, tmp_path):
    refusal = command("simulate", "moon", "--out", tmp_path, status=2).stderr
    usage = command("simulate", "--help").stdout
    assert all(scene in refusal and scene in usage for scene in SCENES)


@pytest.mark.parametrize(
    ("line", "column", "most"),
    [
        ("accuracy --only corridor", "clean RMSE", 0.1),
        ("calibration --seeds 1", "RMSE, m", 0.3),
        ("static_map", "strays", 0.1),
        ("scale", "most memory, MB", 1000),
        ("speed --scenes street --peers", "RMSE, m", 0.1),
    ],
)
def test_a_benchmark_prints_its_table(line, column, most):
    header, *rows = benchmark(*line.split(), "--quick")
    figures = [float(row[header.index(column)]) for row in rows[:3] if len(row) == len(header)]
    assert 0 <= min(figures) < most
