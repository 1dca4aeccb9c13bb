"""The built-in scenes: a route, what stands along it, and what usually happens there."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fmcw_lio.core.maths.arrays import Floats
from fmcw_lio.sim.course import Course, Heading
from fmcw_lio.sim.raycast import BALL, BOX, FOLIAGE, POST, TUBE
from fmcw_lio.sim.world import World


@dataclass(frozen=True)
class Scene:
    build: Callable[[World], None]
    course: Course
    heading: Heading = np.zeros_like
    lap: float | None = None  # m, if the route is closed
    width: float = 4.0  # m to each side that people use
    lanes: tuple[tuple[float, float], ...] = ((-6.0, 8.0), (6.0, -8.0))  # m to the left, m/s


def _bends(angle: float, wavelength: float) -> Heading:
    return lambda station: angle * np.sin(2 * np.pi * station / wavelength)


def _block(lap: float, squareness: float) -> Heading:
    """Once around to the left: a circle at 0, a square with round corners at 1."""

    def heading(station: Floats) -> Floats:
        turn = 2 * np.pi * station / lap
        return turn - squareness * np.sin(4 * turn) / 4

    return heading


def _campus(world: World) -> None:
    between = world.between
    for station in world.stations(24):
        size = (between(14, 22), between(10, 16), between(6, 18))
        world.add(BOX, station, -between(24, 34), size, turn=between(-0.3, 0.3))
    for station in world.stations(60, jitter=0.05):
        world.add(BOX, station, 24, (between(10, 16), between(8, 12), between(5, 12)))
    for side in (-1, 1):
        for station in world.stations(11):
            world.tree(station, side * between(8.5, 14))
        for station in world.stations(17):
            world.add(FOLIAGE, station, side * between(9, 13), (2.5, 1.8, 1.6), base=-0.3)
        for station in world.stations(25):
            world.lamp(station, side * 4.4, height=4.5)
            world.add(BOX, station + 3, side * 4.3, (1.8, 0.5, 0.8))  # a bench
    for station in world.stations(19):
        world.car(station, -between(14, 16))


def _street(world: World) -> None:
    between = world.between
    for side in (-1, 1):
        for station in world.stations(9, jitter=0):
            front = between(5.5, 7)
            world.add(BOX, station, side * (front + 4), (9.6, 8, between(7, 16)))
            world.add(BOX, station, side * (front - 0.5), (4, 1.2, 0.15), base=2.8)  # an awning
            for step in range(1, 4 if between(0, 1) < 0.4 else 0):
                world.add(BOX, station, side * front, (3, 2.4 - 0.6 * step, 0.17 * step))
        for station in world.stations(21):
            world.lamp(station, side * 4.6, height=4)
        for station in world.stations(33):
            world.tree(station, side * 4.4)


def _tunnel(world: World) -> None:
    for station in world.stations(4, jitter=0):
        world.add(TUBE, station, 0, (4.2, 12, 10), base=-3.5)


def _highway(world: World) -> None:
    between = world.between
    for station in world.stations(8, jitter=0):
        for left in (-7.0, 6.5):
            world.add(BOX, station, left, (8.2, 0.4, 0.9))  # a barrier
    for station in world.stations(50, jitter=0.02):
        world.lamp(station, 6.5, height=10)
    for side in (-1, 1):
        for station in world.stations(45):
            world.tree(station, side * between(22, 45))
    for station in world.stations(400):  # a sign over the road
        world.add(BOX, station, 0, (0.4, 15, 1.8), base=5.5)
        world.add(POST, station, -7.6, (0.5, 0.5, 7))


def _room(world: World) -> None:
    between, quarter = world.between, world.route.length / 4
    world.add(BOX, 0, 2, (20, 20, 0.2), base=3.2)
    for side, distance in enumerate((4.0, 5.5, 4.5, 5.0)):
        world.add(BOX, side * quarter, -distance, (20, 0.2, 3.2))
    for station in world.stations(quarter / 3):
        size = (between(0.8, 1.6), between(0.6, 1.0), between(0.8, 2.4))
        world.add(BOX, station, -between(2.8, 4.2), size, turn=between(-0.7, 0.7))
    world.add(POST, 0, 2, (0.5, 0.5, 3.2))
    world.add(BALL, quarter / 2, -2.5, (1, 1, 1), base=2.1)


def _corridor(world: World) -> None:
    for station in world.stations(8, jitter=0):
        world.add(BOX, station, 0, (8.1, 2.4, 0.2), base=2.6)
        for side in (-1, 1):
            world.add(BOX, station, side * 1.1, (8.1, 0.2, 2.6))
    for side in (-1, 1):
        for station in world.stations(5):
            world.add(BOX, station, side, (world.between(0.3, 1), 0.5, world.between(1.2, 2.6)))


def _wall(world: World) -> None:
    for station in world.stations(8, jitter=0):
        world.add(BOX, station, 1.0, (8.1, 0.2, 8))


SCENES = {
    "campus": Scene(_campus, Course(crowd=0.12, traffic=1.5), _block(300, 1), lap=300),
    "street": Scene(_street, Course(crowd=1.0), _bends(0.35, 140)),
    "tunnel": Scene(
        _tunnel, Course(traffic=1.0), _bends(0.2, 700), lanes=((-3.2, 14.0), (3.2, -14.0))
    ),
    "highway": Scene(
        _highway,
        Course("wheeled", speed=25.0, flying=True, traffic=7.0),
        _bends(0.25, 2200),
        lanes=((-3.7, 21.0), (3.7, 30.0), (9.5, -29.0), (13.2, -23.0)),
    ),
    "room": Scene(_room, Course(speed=0.8), _block(4 * np.pi, 0), lap=4 * np.pi, width=1.5),
    "corridor": Scene(_corridor, Course(speed=1.0, gaze=0.6), width=0.7),
    "wall": Scene(_wall, Course(speed=0.6, facing=90.0, gaze=0.3), width=0.7),
    "plane": Scene(lambda world: None, Course()),
}
