"""A wheel and a git URL, each installed by pip outside the checkout and run in an empty folder."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import pytest

from fmcw_lio import __version__
from fmcw_lio.io.evaluation import Errors
from fmcw_lio.io.results import read_summary
from fmcw_lio.io.truth import read_trajectory
from fmcw_lio.sim import Rig, simulate

ROOT = Path(__file__).parents[2]


def call(*line, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(line, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A new environment, a recording, a repository of the working tree, and its wheel."""
    home = tmp_path_factory.mktemp("home")
    caches = ".*_cache", "__pycache__"  # other test processes write into these meanwhile
    clutter = shutil.ignore_patterns(".git", ".venv*", *caches, "out", "build", "install")
    source = shutil.copytree(ROOT, home / "source", ignore=clutter)
    author = "-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false"
    for arguments in (["init"], ["add", "."], [*author, "commit", "-m", "The working tree"]):
        call("git", *arguments, cwd=source)
    call(sys.executable, "-m", "venv", "venv", cwd=home)
    call("venv/bin/pip", "wheel", "--no-deps", source, cwd=home)
    simulate("room", seconds=3, rig=Rig(rays=4000)).write_bag(home)
    return home


def test_the_wheel_has_all_that_ros_and_the_report_need_and_no_more(home):
    (wheel,) = home.glob("*.whl")
    names = zipfile.ZipFile(wheel).namelist()
    shipped = [
        path for folder in ("config", "launch", "rviz") for path in ROOT.glob(f"{folder}/*.*")
    ]
    shipped += [*ROOT.glob("fmcw_lio/**/*.py"), *ROOT.glob("fmcw_lio/report/assets/*")]
    for path in (*shipped, ROOT / "package.xml", ROOT / "LICENSE"):
        assert any(name.endswith(str(path.relative_to(ROOT))) for name in names), path
    assert all(name.startswith("fmcw_lio") for name in names)


def test_ros_and_python_agree_on_the_version():
    assert ElementTree.parse(ROOT / "package.xml").findtext("version") == __version__


@pytest.mark.parametrize("kind", ["wheel", "git"])
def test_an_install_runs_the_main_job_with_a_preset(home, kind, tmp_path):
    scripts = home / "venv/bin"
    package = next(home.glob("*.whl")) if kind == "wheel" else f"git+{(home / 'source').as_uri()}"
    call(scripts / "pip", "uninstall", "--yes", "fmcw_lio", cwd=home)
    call(scripts / "pip", "install", "--no-compile", package, cwd=home)
    assert (scripts / "odometry_node").is_file()

    def fmcw_lio(*arguments):
        return call(scripts / "fmcw-lio", *arguments, cwd=tmp_path)

    presets = fmcw_lio("config")
    assert all(path.stem in presets for path in ROOT.glob("config/*.yaml"))
    assert "/aeva/point_cloud" in fmcw_lio("check", home / "bag")
    rig = "--preset", "fmcw_lio", "--set=lidar.topic=/aeva/point_cloud"
    assert "For report.html" in fmcw_lio("run", home / "bag", "--out", "first", *rig)
    fmcw_lio("run", home / "bag", "--out", "again", "--config", "first/config.yaml")

    for name in ("trajectory.tum", "map.pcd", "config.yaml"):
        assert (tmp_path / "first" / name).read_bytes() == (tmp_path / "again" / name).read_bytes()
    assert read_summary(tmp_path / "first")["status"] == "ok"
    found, truth = map(read_trajectory, (tmp_path / "first/trajectory.tum", home / "truth.tum"))
    assert Errors.of(found, truth).rmse < 0.1
