"""The example in the manual's page on the Python API."""

import re
from pathlib import Path

import numpy as np

from fmcw_lio.sim import Rig, simulate


def test_the_example_tracks_a_walk():
    page = (Path(__file__).parents[2] / "docs" / "python.md").read_text(encoding="utf-8")
    (example,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    exec(example, names := {})

    simulation = simulate("room", seconds=4, rig=Rig(rays=8000))
    scans = (made.scan for made in simulation.scans())
    clouds = ((s.stamp_ns, s.columns[:3].T, s.columns[4], s.columns[3]) for s in scans)
    poses, points = names["track"](simulation.imu(), clouds, simulation.T_bl)

    first, *_, last = poses
    true = np.linalg.solve(simulation.truth(first).pose, simulation.truth(last).pose)
    assert len(poses) == simulation.scan_count
    assert len(points) > 1000
    np.testing.assert_allclose(np.linalg.solve(poses[first], poses[last]), true, atol=0.02)
