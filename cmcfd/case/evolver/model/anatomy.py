"""Which faces are the free surface, and which liquids they bound."""

from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import dataclass

from cmcfd.caches import cached_property
from cmcfd.case.evolver.model.integrals import Liquid, Term, energy_terms, read_liquids, rim_of
from cmcfd.case.evolver.reading.datafile import Datafile, Element, listed
from cmcfd.errors import InputError

Run = list[tuple[Element, int]]  # edges that follow one another, each with its direction


def pieces_of(faces: Iterable[Element], cuts: Container[Element] = ()) -> list[dict[Element, int]]:
    """The pieces that hang together without ``cuts``, with signs that make their faces agree."""
    uses, pieces, seen = uses_of(faces := list(faces)), [], set[Element]()
    for first in faces:
        if first in seen:
            continue
        piece, pending = {first: 1}, [first]
        while pending:
            face = pending.pop()
            for edge, way in face.parts:
                for other, other_way in uses[edge] if edge not in cuts else ():
                    if other not in piece:
                        piece[other] = -piece[face] * way * other_way
                        pending.append(other)
        seen.update(piece)
        pieces.append(piece)
    return pieces


def uses_of(faces: Iterable[Element]) -> dict[Element, list[tuple[Element, int]]]:
    """For each edge, the faces that it bounds and the way that each runs along it."""
    uses: dict[Element, list[tuple[Element, int]]] = {}
    for face in faces:
        for edge, way in face.parts:
            uses.setdefault(edge, []).append((face, way))
    return uses


def ends_of(run: Run) -> tuple[Element, Element]:
    return run[0][0].ends[:: run[0][1]][0], run[-1][0].ends[:: run[-1][1]][1]


def runs_of(edges: Mapping[Element, int], stops: Iterable[Element] = ()) -> Iterator[Run]:
    """Chains of edges, which end at ``stops`` and forks. Each runs as one of its edges does."""
    at: dict[Element, list[Element]] = {}
    for edge in edges:
        for vertex in edge.ends:
            at.setdefault(vertex, []).append(edge)
    stops, left = {*stops, *(vertex for vertex, own in at.items() if len(own) != 2)}, dict(edges)
    while left:
        edge = next(iter(left))
        run = [(edge, left.pop(edge))]
        for _ in range(2):
            while (tip := ends_of(run)[1]) not in stops:
                if not (onward := [other for other in at[tip] if other in left]):
                    break
                del left[onward[0]]
                run.append((onward[0], 1 if onward[0].ends[0] is tip else -1))
            run = [(other, -way) for other, way in reversed(run)]
        yield run


@dataclass(eq=False)
class Anatomy:
    """A soap film has one entry in ``liquids``, without terms, if it has two sides."""

    datafile: Datafile
    energy: list[Term]
    free: list[Element]
    liquids: list[Liquid]

    @cached_property
    def uses(self) -> dict[Element, list[tuple[Element, int]]]:
        """The edges of the free surface, each with its free faces."""
        return uses_of(self.free)

    @cached_property
    def vertices(self) -> list[Element]:
        return list(dict.fromkeys(vertex for edge in self.uses for vertex in edge.ends))

    @cached_property
    def has_junctions(self) -> bool:
        return any(len(own) > 2 for own in self.uses.values())

    @cached_property
    def wraps(self) -> bool:
        """Whether the surface crosses the sides of a torus."""
        return any(any(edge.wraps) for edge in self.uses)

    @cached_property
    def sides(self) -> dict[Element, tuple[Liquid | None, Liquid | None]]:
        """For each free face, the liquid behind it and the one that it faces."""
        found: dict[Element, list[Liquid | None]] = {face: [None, None] for face in self.free}
        for liquid in self.liquids:
            for face, sign in liquid.body.parts if liquid.body else liquid.faces.items():
                if face in found and (other := found[face][sign < 0]):
                    raise liquid.line.error(
                        f"{liquid.label} and {other.label} are on the same side of {face}. "
                        "Correct the sign of that face."
                    )
                if face in found:
                    found[face][sign < 0] = liquid
        return {face: (behind, ahead) for face, (behind, ahead) in found.items()}

    def surface(self, liquid: Liquid) -> dict[Element, int]:
        """A liquid's free faces, which are positive if they face out of it."""
        return {face: sign for face, sign in liquid.faces.items() if face in self.sides}

    @property
    def work(self) -> list[Term]:
        return [term for liquid in self.liquids for term in liquid.work]


def _free_faces(datafile: Datafile, energy: list[Term]) -> list[Element]:
    tense = {face for term in energy if term.kind == "area" for face in term.signs}
    loose = [
        face
        for face in datafile.faces.values()
        if not (face.is_fixed or face.levels or face.boundary)
    ]
    slack = set(loose) - tense
    for body in datafile.bodies.values():
        for face, _ in body.parts if {"volume", "pressure"} & body.numbers.keys() else ():
            if face in slack:
                raise face.line.error(
                    f"{face} bounds {body} and can move, but has no tension to bear a pressure. "
                    "Give it one, fix it, or put it on a constraint."
                )
    if not (free := [face for face in loose if face in tense]):
        raise InputError(
            f"{datafile.name} has no free surface: each face is fixed, lies on a constraint or "
            "has no tension. Add the faces of the liquid."
        )
    return free


def _without_strays(
    datafile: Datafile, free: list[Element], liquids: list[Liquid]
) -> list[Element]:
    """The free faces, less the pieces that touch no liquid."""
    wet, strays = {face for liquid in liquids for face in liquid.faces}, set[Element]()
    wet |= {face for own in liquids if own.body for face, _ in own.body.parts}
    for piece in pieces_of(free):
        if wet.isdisjoint(piece):
            strays.update(piece)
            datafile.remarks.warn(
                next(iter(piece)).line,
                f"the separate film of {listed(piece, 4)} belongs to no body, and is left out. "
                "The area and the energy lack its share.",
            )
    return [face for face in free if face not in strays]


def _film(free: list[Element]) -> list[Liquid]:
    """One side of a soap film, if it has two."""
    faces = {face: sign for piece in pieces_of(free) for face, sign in piece.items()}
    uses = uses_of(free)
    if any(len(uses[edge]) > 1 for edge in rim_of(faces)):
        return []
    return [Liquid("the film", "film", free[0].line, faces)]


def _check_liquid(anatomy: Anatomy, liquid: Liquid) -> None:
    surface = anatomy.surface(liquid)
    for edge in rim_of(surface):
        own = [face for face, _ in anatomy.uses[edge]]
        if len(own) > 1 and not (edge.is_fixed or edge.boundary or edge.levels):
            raise liquid.line.error(
                f"{liquid.label} is open at {edge}, between {listed(own)}. Check that it lists "
                "each of its faces, with the sign that makes it face outward."
            )


def anatomy_of(datafile: Datafile) -> Anatomy:
    energy = energy_terms(datafile)
    free = _free_faces(datafile, energy)
    if liquids := read_liquids(datafile, set(free)):
        free = _without_strays(datafile, free, liquids)
    anatomy = Anatomy(datafile, energy, free, liquids or _film(free))
    for edge, own in anatomy.uses.items():
        if len(own) > 3:
            raise edge.line.error(
                f"{len(own)} free faces share {edge}, but films meet only in threes. Pop it in "
                "Evolver with the command o, and import a dump."
            )
    for liquid in liquids:
        _check_liquid(anatomy, liquid)
    used = {face for term in energy for face in term.signs} | set(free)
    used.update(face for body in datafile.bodies.values() for face, _ in body.parts)
    if idle := [face for face in datafile.faces.values() if face not in used]:
        datafile.remarks.note(idle[0].line, f"{listed(idle, 4)}: only for display, and left out.")
    if not anatomy.liquids and any(
        term.kind == "flux" and not anatomy.sides.keys().isdisjoint(term.signs) for term in energy
    ):
        term = next(term for term in energy if term.kind == "flux")
        raise term.line.error(
            f"{term.label} loads a film that has no two sides. Declare the bodies that it bounds."
        )
    return anatomy
