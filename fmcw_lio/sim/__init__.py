"""A simulated FMCW LiDAR and IMU, with exact ground truth, for the demo, tests and benchmarks."""

from fmcw_lio.sim.rig import Rig
from fmcw_lio.sim.scenes import SCENES
from fmcw_lio.sim.simulation import Simulation, simulate

__all__ = ["SCENES", "Rig", "Simulation", "simulate"]
