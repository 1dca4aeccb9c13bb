"""How clean the static map is, and how complete, with the paper's gate and with our labels."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from benchmarks.harness import messages, options, print_table, trial
from fmcw_lio.core.maths.arrays import Flags, Floats
from fmcw_lio.io.settings import load_config
from fmcw_lio.sim import Rig, Simulation, simulate

METHODS = {
    "none": "dynamic.enabled=false",
    "gate": "dynamic.method=gate",
    "objects": "dynamic.method=objects",
}
CELL, NEAR, REACH = 0.2, 0.3, 30.0  # m: of the truth's grid, of a match, and of what is judged


def one_a_cell(points: Floats) -> Floats:
    keys = np.floor(points / CELL).astype(np.int64) @ [1 << 40, 1 << 20, 1]
    return np.asarray(points[np.unique(keys, return_index=True)[1]])


def occupied_space(simulation: Simulation) -> tuple[Floats, Floats]:
    """Where rays met static surfaces, and where they met moving ones."""
    static, moving = [], []
    for item in simulation.scans():
        static.append(one_a_cell(item.world[~item.moving & ~item.spurious]))
        moving.append(one_a_cell(item.world[item.moving]))
    return one_a_cell(np.vstack(static)), one_a_cell(np.vstack(moving))


def near(points: Floats, others: Floats, distance: float = NEAR) -> Flags:
    found, _ = KDTree(others, balanced_tree=False).query(points, distance_upper_bound=distance)
    return np.asarray(np.isfinite(found))


def measure(scene: str, overrides: list[str], quick: bool) -> Iterator[dict[str, object]]:
    simulation = simulate(scene, 1, 5, Rig(8000)) if quick else simulate(scene, 1, 40, Rig())
    arrivals = list(messages(simulation))
    path = simulation.truth_rows([arrival for arrival, _ in arrivals[::50]])[:, 1:4]
    surfaces, moving = occupied_space(simulation)
    static = surfaces[near(surfaces, path, REACH)]
    moving = moving[near(moving, path, REACH) & ~near(moving, surfaces, 2 * NEAR)]
    for method, setting in METHODS.items():
        config = load_config(overrides=[*overrides, setting])
        points = trial(simulation, config, arrivals).map_points.astype(float)
        yield {
            "scene": scene,
            "removal": method,
            "ghosts": f"{near(moving, points).mean():.3f}",
            "strays": f"{1 - near(points[near(points, path, REACH)], surfaces).mean():.3f}",
            "kept": f"{near(static, points).mean():.3f}",
        }


def main() -> None:
    given = options(__doc__).parse_args()
    rows = (row for scene in ("street", "campus") for row in measure(scene, given.set, given.quick))
    print_table("Shares of the static map, simulated", rows)


if __name__ == "__main__":
    main()
