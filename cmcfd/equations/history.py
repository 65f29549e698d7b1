"""What an experiment has done so far, and the problem that it leaves."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal

import numpy as np

from cmcfd.arrays import Array, Snapshot
from cmcfd.equations.problem import Body, NamedBody, Problem, Setting
from cmcfd.geometry.faces.footprint import Footprint, LastLine
from cmcfd.geometry.supports import Contact
from cmcfd.immutable import immutable

LIQUID = "liquid"  # the name of the body of a case that has only [liquid]


@dataclass(frozen=True)
class Piece:
    """A body that has come of the case's bodies, by parting or merging.

    It is of the liquid of the ``parent``, and holds either that one's pressure, or ``shares`` of
    the volumes that the case gives its bodies, and some ``more``.
    """

    name: str
    parent: int
    fixed: Literal["volume", "pressure"]
    shares: Sequence[float]
    more: float
    supports: Sequence[str]

    def held(self, setting: Setting) -> float:
        if self.fixed == "pressure":
            return setting.bodies[self.parent].held
        return float(np.dot(self.shares, [body.held for body in setting.bodies])) + self.more


@immutable
class History:
    """The state of a path, beside its surface."""

    leg: int = 0
    dissipated: float = 0.0  # up to the time when the footprints were taken
    dissipated_error: float = 0.0
    doubt: float = 0.0  # the relative error that the footprints and pieces pass on
    is_rough: bool = False  # whether a footprint was taken from the guide, with no estimate
    footprints: Mapping[str, Footprint] = field(default_factory=dict)  # by wall
    is_reshaped: bool = False  # whether the surface has left the topology that the case states
    pieces: Sequence[Piece] = ()  # none while the bodies are the case's own
    # If the path is in the column volume, the pieces share a parameter with this first value.
    volume: float | None = None

    def packed(self) -> Snapshot:
        """As plain data, whose arrays have names that no others have."""
        values: dict[str, Any] = vars(self) | {"pieces": [*map(asdict, self.pieces)]}
        lines = [(wall, line) for wall, own in self.footprints.items() for line in own.lines]
        values["footprints"] = [[wall, line.closed, line.body] for wall, line in lines]
        tables = (np.c_[line.points, line.normals, line.faces] for _, line in lines)
        return Snapshot(values, {f"footprint_{k}": table for k, table in enumerate(tables)})

    @staticmethod
    def unpacked(values: Mapping[str, Any], arrays: Mapping[str, Array]) -> "History":
        lines: dict[str, list[LastLine]] = {}
        for k, (wall, *facts) in enumerate(values["footprints"]):
            points, normals, faces = np.hsplit(np.array(arrays[f"footprint_{k}"]), [3, 6])
            lines.setdefault(wall, []).append(LastLine(points, normals, faces.astype(int), *facts))
        footprints = {wall: Footprint(own) for wall, own in lines.items()}
        pieces = [Piece(**piece) for piece in values["pieces"]]
        return replace(History(**values), footprints=footprints, pieces=pieces)

    def parameter(self, problem: Problem, name: str) -> str:
        """What stands for a path's parameter. Among pieces, "volume" would be the first one's."""
        is_shared = name == "volume" and self.volume is not None
        return named(problem).bodies[0].held if is_shared else name

    def applied(self, problem: Problem) -> Problem:
        """The case's problem, as the path has left it."""
        if self.is_reshaped:
            problem = replace(problem, topology=None, start=None, mesh=None, sheets=())
        if self.pieces:
            problem = self._regrouped(named(problem))

        names = [body.name for body in problem.bodies] or [LIQUID]
        prints = [{k: own.of(name, names) for k, own in self.footprints.items()} for name in names]

        def setting(parameters: Mapping[str, float]) -> Setting:
            plain, bodies = problem.setting(parameters), []
            for body, own in zip(plain.bodies, prints, strict=True):
                contacts = dict(body.contacts)
                for wall, footprint in own.items():
                    contact = contacts.get(wall, plain.supports.get(wall))
                    if footprint and isinstance(contact, Contact):
                        contacts[wall] = contact.remembering(footprint)
                bodies.append(replace(body, contacts=contacts))
            return _with_bodies(plain, bodies)

        return replace(problem, setting=setting if self.footprints else problem.setting, past=self)

    def _regrouped(self, problem: Problem) -> Problem:
        if self.volume is not None:
            problem = problem.starting_at({problem.bodies[0].held: self.volume})

        def setting(parameters: Mapping[str, float]) -> Setting:
            plain, bodies, sheets = problem.setting(parameters), [], []
            for number, piece in enumerate(self.pieces):
                bodies.append(replace(plain.bodies[piece.parent], held=piece.held(plain)))
                sheets.append(replace(plain.sheets[piece.parent], inside=number))
            return replace(_with_bodies(plain, bodies), sheets=tuple(sheets))

        bodies = tuple(NamedBody(own.name, own.fixed, tuple(own.supports)) for own in self.pieces)
        return replace(problem, setting=setting, bodies=bodies, fixed=bodies[0].fixed)


def _with_bodies(setting: Setting, bodies: Sequence[Body]) -> Setting:
    """A lone body's own contacts stand among the supports."""
    supports = {**setting.supports, **(bodies[0].contacts if len(bodies) == 1 else {})}
    return replace(setting, supports=supports, bodies=tuple(bodies))


def named(problem: Problem) -> Problem:
    """The problem with a name for its body, if it has only [liquid]."""
    body = NamedBody(LIQUID, problem.fixed, tuple(problem.first_setting.supports))
    return problem if problem.bodies else replace(problem, bodies=(body,))


def own_pieces(problem: Problem) -> list[Piece]:
    """The case's own bodies, each as one piece."""
    bodies = named(problem).bodies
    shares = np.diag([float(body.fixed == "volume") for body in bodies]).tolist()
    return [
        Piece(own.name, k, own.fixed, shares[k], 0.0, own.supports) for k, own in enumerate(bodies)
    ]
