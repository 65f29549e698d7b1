"""The parts of a sphere that lie outside round solids, from one circle through its poles."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cmcfd.arrays import Array, norm, unit
from cmcfd.discretisation.patches.triangulation import cells, halved
from cmcfd.equations.roundness import Axis
from cmcfd.errors import SolverError
from cmcfd.geometry.walls import Sphere, Wall, frame
from cmcfd.start.solids.cutting import Piece

RINGS, COLUMNS = 24, 16  # of a piece
SAMPLES = 400  # along the circle, among which the walls are sought
OFF_AXIS = 1e-4  # of the radius: how far the centre may lie from the solids' axis


def _axis(ball: Sphere, walls: list[Wall]) -> Array:
    """The direction of a line through the centre, round which all the walls are alike."""
    probes = ball.point + ball.radius * np.array([[0.6, 0, 0.8], [0, 0.8, -0.6], [0.48, 0.64, 0.6]])
    ways = [getattr(wall, "axis", None) for wall in walls]
    for way in [*ways, *(wall.normal(ball.point) for wall in walls), np.eye(3)[2]]:
        if way is not None and norm(way) > 0.5:
            turned = Axis(ball.point, unit(way)).turned(probes)
            if all(
                np.ptp(own.height(turned), axis=0).max() < OFF_AXIS * ball.radius for own in walls
            ):
                return unit(way)
    raise SolverError("the solids are not round about the first ball")


def cut_round(ball: Sphere, solids: Mapping[str, Wall], reach: float) -> list[Piece]:
    """As ``cutting.cut``, in rings about the solids' axis. Raises SolverError if they have none."""
    walls = list(solids.values())
    east, north, up = frame(_axis(ball, walls))

    def heights(angles: Array) -> Array:
        x = ball.point + reach * (np.outer(np.sin(angles), east) + np.outer(np.cos(angles), up))
        return np.array([wall.height(x) for wall in walls])

    def crossing(free: float, buried: float) -> tuple[float, int]:
        for _ in range(3):
            angles = np.linspace(free, buried, 100)
            k = int(((own := heights(angles)).min(axis=0) <= 0).argmax())
            free, buried = angles[k - 1], angles[k]
        return free, int(own[:, k].argmin())

    angles = np.pi / 2 * (1 - np.cos(np.linspace(0, np.pi, SAMPLES)))
    is_free = np.r_[False, heights(angles).min(axis=0) > 0, False]
    turn, pieces = np.arange(COLUMNS) * 2 * np.pi / COLUMNS, []
    outward = np.outer(np.cos(turn), east) + np.outer(np.sin(turn), north)
    for first, beyond in np.flatnonzero(np.diff(is_free)).reshape(-1, 2):
        top = crossing(angles[first], angles[first - 1]) if first else (0.0, -1)
        low = crossing(angles[beyond - 1], angles[beyond]) if beyond < SAMPLES else (np.pi, -1)
        rings = np.linspace(top[0], low[0], RINGS)[:, None, None]
        points = ball.point + reach * (np.sin(rings) * outward + np.cos(rings) * up)
        number = np.arange(RINGS * COLUMNS).reshape(RINGS, COLUMNS)
        on = np.zeros((number.size, len(walls)), bool)
        for row, (_, wall) in ((0, top), (-1, low)):
            if wall < 0:  # a pole
                number[row] = number[row, 0]
            else:
                on[number[row], wall] = True
        used, faces = np.unique(halved(cells(np.c_[number, number[:, :1]])), return_inverse=True)
        piece = Piece.of(ball, points.reshape(-1, 3)[used], faces.reshape(-1, 3), on[used])
        pieces.append(replace(piece, known_normals=ball.normal(piece.points)))
    return sorted(pieces, key=lambda piece: -piece.area)
