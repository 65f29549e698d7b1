"""A first surface for one periodic cell: a filament along one period, or a layer across two."""

from collections.abc import Mapping, Sequence

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.discretisation.patches.rim import Rim
from cmcfd.discretisation.patches.seams import is_seam, shift_of
from cmcfd.discretisation.patches.triangulation import Triangulation
from cmcfd.equations.problem import Problem, Setting
from cmcfd.errors import InputError
from cmcfd.geometry.rims import BadMesh, rim_of
from cmcfd.geometry.supports import Contact, owner, walls_of, wires_of
from cmcfd.geometry.walls import Cylinder, Plane, Wall, frame
from cmcfd.geometry.wires import Curve
from cmcfd.start.solids.cutting import cut
from cmcfd.start.solids.place import closest, upward
from cmcfd.start.solids.stripes import ruled, strip
from cmcfd.start.solids.wired import contact_lines, stand_in
from cmcfd.start.spanning import spanning

STATIONS, ROUND = 24, 32  # the cells of a filament, along it and across it
LEVELS, ACROSS = 41, 48  # at which a layer is tried, and the points across the cell at each
CLEAR = 0.01  # of the cell's width: the least room between a hole and the seams, if there is choice
_GIVE_MESH = 'Give a rough mesh of one cell, as in surface.start = "cell.stl".'


def _filament(problem: Problem, walls: dict[str, Wall], step: Array) -> tuple[Array, Array]:
    """A mesh of a filament: arcs of circles about one axis, where they lie outside the solids."""
    setting, up = problem.first_setting, upward(problem)
    fibres = [wall for wall in walls.values() if isinstance(wall, Cylinder) and wall.side > 0]
    if problem.near is not None:
        centre = problem.near
    elif len(fibres) == len(walls) == 1:
        centre = fibres[0].point
    else:
        centre = closest(walls, up) if walls else np.zeros(3)
    centres = centre + np.outer(np.linspace(-0.5, 0.5, STATIONS + 1), step)
    east, north, _ = frame(step)

    def circles(radius: Array | float, turns: Array) -> Array:
        ways = np.cos(turns)[..., None] * east + np.sin(turns)[..., None] * north
        return centres[:, None] + np.multiply(radius, ways)

    def is_free(points: Array) -> Array:
        heights = (wall.height(points) > 0 for wall in walls.values())
        return np.all([points[..., 0] < np.inf, *heights], axis=0)

    size = setting.body.held
    if walls and problem.fixed == "pressure" and size < 0:
        size *= -2  # a hollow ridge holds about what a round one of half its radius does
    if not size > 0:
        raise InputError(f"No filament has {problem.fixed} = {setting.body.held:g}. {_GIVE_MESH}")
    radius, turns = setting.sheet.tension / size, np.arange(2000) * (np.pi / 1000)
    if problem.fixed == "volume":
        whole = float(np.sqrt(setting.body.held / (np.pi * norm(step))))
        depths, low, high = np.sqrt(np.arange(2000) * 0.618034 % 1)[:, None], whole, 100 * whole
        for _ in range(14):
            radius = np.sqrt(low * high)
            is_small = radius**2 * is_free(circles(radius * depths, turns)).mean() < whole**2
            low, high = (radius, high) if is_small else (low, radius)
    if (free := is_free(circles(radius, turns))).all():
        return strip(circles(radius, np.arange(ROUND) * (2 * np.pi / ROUND)), closed=True)
    starts, stops = (free & ~np.roll(free, way, axis=1) for way in (1, -1))
    if np.ptp(starts.sum(axis=1)) or not starts.any():
        raise InputError(f"The walls leave no even filament along surface.period. {_GIVE_MESH}")
    points, faces, count = list[Array](), list[Array](), 0
    for start in turns[starts[0]]:  # a sheet for each arc
        offsets = np.where(starts, (turns - start + np.pi) % (2 * np.pi) - np.pi, np.inf)
        first = start + np.take_along_axis(offsets, np.abs(offsets).argmin(axis=1)[:, None], 1)
        widths = np.where(stops, (turns - first + 1e-9) % (2 * np.pi), np.inf).min(axis=1)
        x, own = strip(circles(radius, first + np.outer(widths, np.linspace(0, 1, ROUND + 1))))
        points, faces, count = [*points, x], [*faces, own + count], count + len(x)
    return np.vstack(points), np.vstack(faces)


def _unit_cells(period: Array) -> list[Array]:
    """The corners of a lattice's Voronoi cell, if that is a fair hexagon, and its parallelogram."""
    a, b = period
    while abs(a @ b) > (0.5 + 1e-9) * min(a @ a, b @ b):
        a, b = (a, b) if a @ a <= b @ b else (b, a)
        b = b - np.round(a @ b / (a @ a)) * a
    b = -b if a @ b > 0 else b
    near = np.array([a, a + b, b, -a, -a - b, -b])
    pairs = np.stack([near, np.roll(near, -1, axis=0)], axis=1)
    corners = (np.linalg.pinv(pairs) @ (dot(pairs, pairs) / 2)[..., None])[..., 0]
    plain = np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]]) @ period / 2
    sides = norm(corners - np.roll(corners, 1, axis=0))
    steps = np.abs(np.linalg.lstsq(period.T, near.T)[0]).max()
    return [plain] if sides.min() < 0.2 * sides.max() or steps > 1.5 else [corners, plain]


def _polygon(corners: Array) -> Curve:
    knots, ring = np.linspace(0, 1, len(corners) + 1), np.r_[corners, corners[:1]]

    def trace(s: Array) -> Array:
        return np.stack([np.interp(s, knots, part) for part in ring.T], axis=-1)

    return Curve(trace, closed=True, corners=tuple(knots[:-1]))


def _best_level(problem: Problem, posts: Mapping[str, Wall], usual: Plane) -> Array:
    """The middle of a flat layer at a level where the solids leave room at the seams.

    At a fixed pressure, that is the nearest level to the ``usual`` one at which the forces on the
    layer are in stable balance. If there is none, or at a fixed volume, it is the nearest of all.
    """
    setting, up = problem.first_setting, usual.direction
    width = float(norm(setting.period).min())
    rises = np.linspace(-0.6, 0.6, LEVELS) * width
    middles = usual.point + np.outer(rises, up)
    seams = _polygon(_unit_cells(setting.period)[0]).sample(np.arange(4 * ACROSS) / (4 * ACROSS))
    shares = (np.indices((ACROSS, ACROSS)).reshape(2, -1).T + 0.5) / ACROSS - 0.5
    x, blur = middles[:, None] + shares @ setting.period, norm(setting.period).max() / ACROSS
    room = np.min([wall.height(middles[:, None] + seams) for wall in posts.values()], axis=(0, 2))
    free, pulls = np.ones(x.shape[:2], bool), np.zeros(LEVELS)
    for name, wall in posts.items():
        contact, (height, normal) = setting.supports[name], wall.level(x)
        assert isinstance(contact, Contact)
        # The tension's upward part along the contact line, which is smeared over two points.
        line = np.maximum(1 - np.abs(height) / blur, 0) / blur
        near, upright = line > 0, norm(cross(normal, up))
        angles = contact.angles(x[near])
        line[near] *= np.cos(angles) * upright[near] - np.sin(angles) * (normal[near] @ up)
        free, pulls = free & (height > 0), pulls + np.nan_to_num(line * upright).sum(axis=1)
    fits = (room > CLEAR * width) & ~free.all(axis=1)
    if problem.fixed == "pressure":
        pushes = (setting.body.pressure_at(x, setting.body.held) * free).sum(axis=1)
        lifts = pushes + setting.sheet.tension * pulls
        if len(k := np.flatnonzero(fits[:-1] & fits[1:] & (lifts[:-1] > 0) & (lifts[1:] < 0))):
            roots = rises[k] + (rises[k + 1] - rises[k]) * lifts[k] / (lifts[k] - lifts[k + 1])
            return usual.point + up * roots[np.abs(roots).argmin()]
    if not fits.any() or room[LEVELS // 2] > CLEAR * width:
        return usual.point
    return middles[fits][np.abs(rises[fits] - 1e-9 * width).argmin()]  # the higher of two


def _layer(problem: Problem, period: Array) -> tuple[Array, Array]:
    """A flat cell, with a hole for each wire and for each solid that stands through it."""
    setting, up = problem.first_setting, unit(cross(*period))
    walls, up = walls_of(setting.supports), up * (np.sign(up @ upward(problem)) or 1)
    wires = wires_of(setting.supports)
    if not all(it.closed for it in wires.values()):
        raise InputError("With two periods, every wire must be closed. For a stripe, give one.")
    lines = [rim_of(((name, 1),), wires).points for name in wires]
    floors = {k: it for k, it in walls.items() if isinstance(it, Plane)}
    posts = {name: it for name, it in walls.items() if name not in floors}
    points = np.vstack(lines or [it.point for it in (posts or floors).values()] or [np.zeros(3)])
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    bases, holds = [it.point for it in floors.values() if it.direction @ up > 0], problem.fixed
    if problem.near is not None and not lines and not (bases and holds == "volume"):
        middle = middle + up * (up @ (problem.near - middle))
    elif not lines and holds == "volume":
        base = (bases or [middle])[0]
        middle = middle + up * (up @ (base - middle) + setting.body.held / norm(cross(*period)))
    if posts and not lines and problem.near is None:
        middle = _best_level(problem, posts, Plane(middle, up))
    reach = 0.75 * float(norm(period).sum())
    pieces = cut(Plane(middle, up), posts, reach) if posts else []
    holes = contact_lines(pieces)
    if sum(map(len, holes)) < sum(it.on.any(axis=1).sum() for it in pieces):
        raise InputError(
            "With two periods, every solid that meets the surface must fit inside one cell. For "
            "rails or grooves give one period, and a plane wall for each mirror."
        )
    for corners in _unit_cells(period):
        outward = unit(cross(np.roll(corners, -1, axis=0) - corners, up))
        outward *= np.sign(dot(outward, corners))[:, None]
        offsets = dot(outward, corners)
        depths = [(offsets - (loop - middle) @ outward.T).min(axis=1) for loop in holes + lines]
        inside = [it for it, depth in zip(holes, depths, strict=False) if depth.min() > 0]
        holds_wires = all(depth.min() > 0 for depth in depths[len(holes) :])
        if holds_wires and all(depth.min() > 0 or depth.max() < 0 for depth in depths):
            rings = {f"({k})": stand_in(it) for k, it in enumerate(inside)}
            mesh = spanning({"(cell)": _polygon(middle + corners), **wires, **rings})[0]
            return mesh.points, mesh.faces
    raise InputError(
        "The wires and solids do not fit inside one cell of surface.period. Give the two shortest "
        f"periods of the pattern, and each wire once. Or: {_GIVE_MESH}"
    )


def first_cell(problem: Problem) -> tuple[Array, Array]:
    """Vertices (n, 3) and triangles (m, 3) of a first surface for one periodic cell."""
    setting = problem.first_setting
    period, walls = setting.period, walls_of(setting.supports)
    wires = list(wires_of(setting.supports).values())
    if len(period) == 2:
        return _layer(problem, period)
    if len(period) == 1 and not wires:
        return _filament(problem, walls, period[0])
    if len(period) == 1 and len(wires) == 2 and not any(it.closed for it in wires):
        return ruled(wires)
    raise InputError(f"These supports and periods do not tell the surface's shape. {_GIVE_MESH}")


def check_cell(mesh: Triangulation, rims: Sequence[Rim], setting: Setting) -> None:
    """Every period must join seams, and what holds an edge at a seam must repeat there."""
    period, supports = setting.period, setting.supports
    shifts = [shift_of(name) for rim in rims for name, _ in rim.names if is_seam(name)]
    if mesh.one_sided or np.linalg.matrix_rank(np.array([0 * period[:, 0], *shifts])) < len(period):
        raise BadMesh(
            "surface.start does not repeat by each vector of surface.period. Give a two-sided mesh "
            "of one whole cell, whose edges those vectors carry to each other."
        )
    for rim in rims:
        held = [owner(name, supports) for name, _ in rim.names if not is_seam(name)]
        if not 0 < len(held) < len(rim.names):
            continue
        if len(period) > 1:
            raise InputError(
                f"The edge on boundary.{held[0]} leaves the cell, which it may only with one "
                "period. Give a mesh of a cell that holds it whole, as surface.start."
            )
        for name in held:
            if isinstance(it := supports[name], Contact):
                here = it.wall.project(rim.points[::16])
                misses = it.wall.height(here + period) / norm(period)
                if np.abs([misses, it.cosine(here + period) - it.cosine(here)]).max() > 1e-8:
                    raise InputError(
                        f"boundary.{name} does not repeat with surface.period: its wall or its "
                        "angle differs in the next cell."
                    )
