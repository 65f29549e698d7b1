"""A first surface for a pool without bound, when a wire holds a part of it."""

import numpy as np

from cmcfd.arrays import Array
from cmcfd.equations.problem import Setting
from cmcfd.geometry.body.bath import FAR, stated
from cmcfd.geometry.supports import sample_parameters, walls_of, wires_of
from cmcfd.geometry.walls import Cylinder, Plane, frame
from cmcfd.geometry.wires import Curve, extent
from cmcfd.start.solids.cutting import cut
from cmcfd.start.solids.wired import ON_WALL, contact_lines, stand_in
from cmcfd.start.spanning import spanning


def pool_on_wires(setting: Setting) -> tuple[Array, Array]:
    """Vertices (n, 3) and triangles (m, 3) of a film from the pool's far rim to its closed wires,
    with a hole for each solid that stands through the level and bears no wire."""
    tube, wires = walls_of(setting.supports)[FAR], wires_of(setting.supports)
    assert isinstance(tube, Cylinder)
    east, north, _ = tube.radius * frame(tube.axis)

    def far(s: Array) -> Array:
        turns = 2 * np.pi * s[:, None]
        return tube.point + np.cos(turns) * east + np.sin(turns) * north

    lines = [wire.at(sample_parameters(wire, 64), 0) for wire in wires.values()]
    bare = {
        name: wall
        for name, wall in walls_of(stated(setting.supports)).items()
        if all(np.abs(wall.height(line)).max() > ON_WALL * extent(line) for line in lines)
    }
    holes = contact_lines(cut(Plane(tube.point, tube.axis), bare, tube.radius)) if bare else []
    rings = {f"({number})": stand_in(hole) for number, hole in enumerate(holes)}
    film, _ = spanning({FAR: Curve(far, closed=True), **wires, **rings})
    return film.points, film.faces
