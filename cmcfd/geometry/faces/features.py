"""How small the true features of a surface can be, as its supports tell."""

from collections.abc import Sequence

import numpy as np

from cmcfd.arrays import Array, norm
from cmcfd.discretisation.neighbours import Finder
from cmcfd.discretisation.patches.rim import Rim
from cmcfd.discretisation.patches.sizing import Sizes
from cmcfd.discretisation.patches.triangulation import Triangulation
from cmcfd.geometry.supports import Contact, Supports, owner
from cmcfd.geometry.walls import frame

FEATURE = 0.3  # of the size of a feature: the least of the triangles that it asks for
CLOSING = 0.01  # of the surface's size: two lines so near to each other are about to meet


def finest_features(mesh: Triangulation, rims: Sequence[Rim], supports: Supports) -> Sizes:
    """The sizes below which the bends of a rough surface are taken to be its grid's own.

    Refining to those would only draw new ones. A true feature is about as large as a wall's radius
    of curvature, or as the distance to a part of the boundary that does not adjoin it.
    """
    lines = dict[tuple[int, int], Array]()
    for loop, rim in enumerate(rims):
        for k in range(count := len(rim.names)):
            own = np.flatnonzero(np.abs(rim.s * count - k - 0.5) < 0.5)
            lines[loop, k] = rim.points[own[:: len(own) // 100 + 1]]
    floors = Sizes(np.zeros((0, 3)), np.zeros(0), FEATURE * mesh.length / 2)
    for (loop, k), x in lines.items():
        rim, count = rims[loop], len(rims[loop].names)
        room = np.full(len(x), rim.lengths[-1] / (2 * np.pi))
        apart = [
            other
            for (its_loop, j), other in lines.items()
            if its_loop != loop or 1 < (j - k) % count < count - 1
        ]
        if apart and len(x):
            room = np.minimum(
                room, np.maximum(Finder(np.vstack(apart)).query(x)[0], CLOSING * mesh.length)
            )
        contact = supports.get(owner(rim.names[k][0], supports))
        if isinstance(contact, Contact) and len(x):
            bends = [norm(contact.wall.turn(x, way)) for way in frame(contact.wall.normal(x))[:2]]
            room = np.minimum(room, 1 / (np.nan_to_num(np.hypot(*bends)) + 1e-300))
        floors = floors.adding(x, FEATURE * room)
    return floors
