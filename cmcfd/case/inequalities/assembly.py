"""The solid that a tree of smooth inequalities describes, with one name for each face."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from cmcfd.arrays import Array, norm
from cmcfd.case.formula import PLACE, Values
from cmcfd.case.inequalities.expansion import Group, Piece, pieces, placed
from cmcfd.case.inequalities.quadrics import recognised
from cmcfd.errors import InputError, place_text
from cmcfd.geometry.faces.arrangement import MAX_SURFACES, PARALLEL, Arrangement
from cmcfd.geometry.faces.combined import Combined
from cmcfd.geometry.faces.decisions import Half, Junction, Rule, decision
from cmcfd.geometry.faces.exposure import is_exposed, smooth_joint
from cmcfd.geometry.supports import scattered
from cmcfd.geometry.walls import Implicit, Plane, Wall
from cmcfd.immutable import immutable

MAX_FACES = 64
ALIKE = 1e-12  # of the size of the coordinates: the heights over one surface, written in two ways

_PROBES = scattered(24) * np.geomspace(1e-8, 1e3, 24)[:, None]


def assembled(tree: Group | Piece, parameters: Values) -> Callable[[Values], Combined]:
    """The solid as a function of the parameters. Its faces and their names stay the same."""
    # What holds at values without any special relation between them holds at all values.
    offsets = 1e-3 * scattered(len(parameters))[:, 0]
    pairs = zip(parameters.items(), offsets, strict=True)
    generic = {name: value + offset * (abs(value) or 1) for (name, value), offset in pairs}
    plan = _Plan.of(tree, parameters, generic)
    solid = plan.solid(parameters)
    shown = [face for k, face in enumerate(plan.faces) if is_exposed(solid, k)]
    if not shown:
        where = "everywhere" if solid.height(_PROBES[0]) < 0 else "nowhere"
        raise InputError(f"no wall was found: it seems to hold {where}. Check its < and >.")
    if joint := smooth_joint(solid):
        raise InputError(
            f"two of its pieces join without an edge at {place_text(*joint)}. Write such pieces as "
            'one inequality, as in "hypot(x, y, min(z, 0)) < 1" for a rod with a round end.'
        )
    # A parameter may uncover a face, and the search for one may miss on an arbitrary formula.
    is_certain = not any(piece.formula.names - set(PLACE) for piece in pieces(tree)) and not any(
        isinstance(surface, Implicit) for surface in solid.cells.surfaces
    )
    faces = shown + [face for face in plan.faces if face not in shown and not is_certain]
    if len(faces) > MAX_FACES:
        raise InputError(
            f"it has {len(faces)} faces, over the limit of {MAX_FACES}. Simplify it, or give the "
            "solid as a file."
        )
    typical = [_surface(piece, generic) for piece in plan.surfaces]
    kinds = [
        _kind(typical[face.surface][0], face.side * typical[face.surface][1]) for face in faces
    ]
    return replace(plan, faces=faces, names=_numbered(kinds, len(shown))).solid


@immutable
class _Plan:
    """One piece for each of the ``surfaces``, and the half that each piece is, unless constant."""

    tree: Group | Piece
    surfaces: Sequence[Piece]
    halves: Mapping[Piece, Half]
    faces: Sequence[Half]
    names: Sequence[str]

    @staticmethod
    def of(tree: Group | Piece, *trials: Values) -> "_Plan":
        surfaces: list[Piece] = []
        prints: list[Array] = []
        sorts: list[frozenset[object] | None] = []
        halves = {}
        for piece in pieces(tree):
            if all(isinstance(recognised(placed(piece.formula, own)), float) for own in trials):
                continue
            walls = [_surface(piece, values) for values in trials]
            own = np.hstack([side * wall.height(_PROBES) for wall, side in walls])
            # Heights at a few places tell a quadric, but not a formula that may have a bump.
            sort = piece.words if any(isinstance(wall, Implicit) for wall, _ in walls) else None
            rivals = [k for k, other in enumerate(sorts) if other == sort]
            if (half := _match(own, prints, rivals)) is None:
                half = Half(len(surfaces), 1)
                surfaces.append(piece)
                sorts.append(sort)
                prints.append(own)
            halves[piece] = half
            if len(surfaces) > MAX_SURFACES:
                raise InputError(
                    f"it has over {MAX_FACES} faces, the limit. Simplify it, or give the solid as "
                    "a file."
                )
        if not surfaces:
            raise InputError("its terms in x, y and z cancel. Check their signs.")
        faces = list(dict.fromkeys(half for piece, half in halves.items() if piece.is_face))
        return _Plan(tree, surfaces, halves, faces, [""] * len(faces))

    def solid(self, values: Values) -> Combined:
        walls: list[Wall] = []
        prints: list[Array] = []
        now = []  # the half that each surface's own piece is at these values
        for piece in self.surfaces:
            wall, side = _surface(piece, values)
            is_quadric = not isinstance(wall, Implicit)
            own = wall.height(_PROBES) if is_quadric else np.full(len(_PROBES), np.nan)
            if (half := _match(own, prints, range(len(walls)))) is None:
                half = Half(len(walls), 1)
                walls.append(wall)
                prints.append(own)
            now.append(Half(half.surface, half.side * side))

        def current(half: Half) -> Half:
            return Half(now[half.surface].surface, now[half.surface].side * half.side)

        def rule(part: Group | Piece) -> Rule:
            if isinstance(part, Group):
                is_reversed = np.prod([np.sign(factor(values)) for factor in part.factors]) < 0
                return Junction(part.needs_all != is_reversed, tuple(map(rule, part.parts)))
            if part in self.halves:
                return current(self.halves[part])
            level = part.formula({**values, **dict.fromkeys(PLACE, 0.0)})
            return bool(level < 0 if part.is_strict else level <= 0)

        cells = Arrangement(walls, decision(rule(self.tree)))
        return Combined(cells, [current(face) for face in self.faces], self.names, np.zeros(3))


def _surface(piece: Piece, values: Values) -> tuple[Wall, int]:
    """A piece's surface, and the side of it that has the piece below."""
    function = placed(piece.formula, values)
    found = recognised(function)
    if isinstance(found, tuple):
        return found
    if found is not None:  # no surface at all, but it must pass derivatives through
        return Implicit(lambda x, y, z: 0 * x + found, np.zeros(3)), 1
    return Implicit(function, np.zeros(3)), 1


def _match(heights: Array, known: Sequence[Array], rivals: Sequence[int]) -> Half | None:
    """The known surface and side that has the same heights at the probes."""
    if not rivals:
        return None
    others = np.array([known[k] for k in rivals])
    slack = ALIKE * (np.abs(heights) + np.resize(norm(_PROBES), len(heights)))
    for side in (1, -1):
        if (same := (np.abs(side * others - heights) <= slack).all(axis=1)).any():
            return Half(rivals[int(same.argmax())], side)
    return None


def _kind(wall: Wall, side: int) -> str:
    if isinstance(wall, Plane) and (np.abs(wall.direction) > PARALLEL).sum() == 1:
        axis = int(np.abs(wall.direction).argmax())
        return PLACE[axis] + "-+"[int(side * wall.direction[axis] > 0)]
    return "curved" if isinstance(wall, Implicit) else type(wall).__name__.lower()


def _numbered(kinds: Sequence[str], shown: int) -> list[str]:
    """Names with numbers, except for the only face that shows towards an end of an axis."""
    totals, seen = Counter(kinds[:shown]), Counter[str]()
    names = []
    for kind in kinds:
        seen[kind] += 1
        is_plain = kind[-1] in "+-" and max(totals[kind], seen[kind]) == 1
        names.append(kind if is_plain else f"{kind}{seen[kind]}")
    return names
