"""The creases under a surface, carried over to a surface nearby without a new search."""

from collections.abc import Mapping, Sequence

import numpy as np

from cmcfd.arrays import Array, norm
from cmcfd.geometry.body.creases import Creases
from cmcfd.geometry.body.exposure import PROBE, Exposure, Face
from cmcfd.geometry.body.lines import RULE, Line, is_resolved
from cmcfd.geometry.walls import Plane, onto
from cmcfd.immutable import immutable

# Of the surface's size: how far a corner of its line may move, and how far a solid.
CORNER_REACH, SOLID_REACH = 0.2, 0.01


@immutable
class Network:
    """Each crease twice, the contact line's ``corners`` (k, 3), and the faces at each vertex."""

    lines: Sequence[Line]
    corners: Array
    vertices: Mapping[bytes, tuple[Face, ...]]

    @staticmethod
    def of(creases: Creases, corners: Array) -> "Network | None":
        """None if a crease ends at a section, which follows no face."""
        return Network(creases.lines, corners, creases.vertices) if creases.is_bounded else None

    def moved(self, solids: Exposure, corners: Array) -> list[Line] | None:
        """The lines for those solids and corners, or None if these have moved too far."""
        if norm(corners - self.corners).max(initial=0) > CORNER_REACH * solids.size:
            return None
        vertices = np.reshape([np.frombuffer(key) for key in self.vertices], (-1, 3))
        for old, new in zip(self.corners, corners, strict=True):
            was_on_vertex = norm(vertices - old).min(initial=np.inf) < PROBE * solids.size
            if was_on_vertex and norm(new - old) > PROBE * solids.size:  # it stood in for that
                return None
        known = {old.tobytes(): new for old, new in zip(self.corners, corners, strict=True)}
        found = []
        for line, twin in zip(self.lines[::2], self.lines[1::2], strict=True):
            pair, ends = [solids.sheet(own.on) for own in (line, twin)], []
            for old in line.points[[0, -1]]:
                if (key := old.tobytes()) not in known:
                    faces = self.vertices.get(key, (line.on, twin.on))
                    known[key] = onto([solids.sheet(face) for face in faces], old)
                    if not norm(known[key] - old) < SOLID_REACH * solids.size:
                        return None
                ends.append(known[key])
            points = ends[0] + RULE.nodes[:, None] * (ends[1] - ends[0])
            is_straight = all(isinstance(sheet, Plane) for sheet in pair)
            if not (is_straight or is_resolved(points := onto(pair, points), solids.size)):
                return None
            points[0], points[-1] = ends
            found += [new := Line(line.support, points, face=line.face), new.reversed(*twin.on)]
        return found
