"""The descent of bodies that may part, merge, or wet other solids on their way."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from cmcfd.arrays import Array, dot, norm
from cmcfd.continuation.adaptation.side_by_side import side_by_side
from cmcfd.discretisation.grid import Grid
from cmcfd.discretisation.neighbours import Finder
from cmcfd.discretisation.options import GridOptions
from cmcfd.equations.history import History, Piece, own_pieces
from cmcfd.equations.problem import Problem
from cmcfd.equations.system import Balance
from cmcfd.errors import Explained, SolverError
from cmcfd.geometry.supports import walls_of, wires_of
from cmcfd.log import log
from cmcfd.start.descent.drafts import on_patches
from cmcfd.start.descent.reshaping import Skin, narrowest, operated
from cmcfd.start.descent.stages import CRUMPLES, Draft, descended, on_cells
from cmcfd.start.settling import RunsAway

BALL = 0.18  # of a body's size: the radius of the opening where it touches
NECK = (0.05, 0.15)  # of that size: the least and the greatest width at which a neck is cut
MOST_OPERATIONS = 12  # in one jump
SPLIT = 0.02  # about how much the shares of a split depend on the cells of the descent


class Immiscible(Explained):
    """Two bodies have met that are not of one liquid, and so would share a film."""


@dataclass(eq=False)
class Lump:
    """One piece of liquid. ``solved`` has its patches, nodes and side while it is left alone."""

    piece: Piece
    skin: Skin
    solved: tuple[Grid, Array, int] | None = None
    draft: Draft | None = None
    is_at_rest: bool = False

    def __post_init__(self) -> None:
        self.first_centre = self.skin.mesh.centre

    @staticmethod
    def of(piece: Piece, body: Balance) -> "Lump":
        grid, x, side = body.system.grid, body.state.x, body.system.side
        mesh = grid.triangulation(x, fine=True)[0]
        return Lump(piece, Skin(mesh.points, mesh.faces[:, ::side]), (grid, x, side))


@dataclass(eq=False)
class Regrouping:
    """The ``lumps`` of liquid in a jump. ``case`` is the case's own problem at its values."""

    case: Problem
    history: History
    lumps: list[Lump]
    operations: list[str] = field(default_factory=list)

    def problem(self, piece: Piece) -> Problem:
        """Of one piece alone."""
        past = replace(self.history, pieces=[piece], is_reshaped=True, volume=None)
        problem = past.applied(self.case)
        if (setting := problem.first_setting).bath:
            return problem
        return problem.of_body(0, setting.of_body(0, piece.supports))

    def _lump(self, piece: Piece, skin: Skin, wound: Array | None = None) -> Lump:
        setting = self.problem(piece).first_setting
        if not len(skin.edge) and setting.body.weight.any():
            raise RunsAway("a piece of the liquid parts from its supports and falls", "falls")
        draft = Draft.of(skin.points, skin.faces, skin.mesh.normals, setting, 1)
        return Lump(
            piece,
            skin,
            draft=draft if wound is None else draft.faired(wound[None], CRUMPLES[1], setting),
        )

    def _operate(self, lumps: Sequence[Lump], centre: Array, radius: float, wall: str = "") -> None:
        if len(self.operations) > MOST_OPERATIONS:
            raise SolverError(f"its topology has changed {MOST_OPERATIONS} times, without rest")
        log.info("on the way downhill %s", self.operations[-1])
        piece = self._merged([lump.piece for lump in lumps])
        walls = walls_of(self.problem(piece).first_setting.supports)
        before = Skin.joined([lump.skin for lump in lumps])
        after = operated(before, centre, radius, walls, walls.get(wall))
        self.lumps = [lump for lump in self.lumps if lump not in lumps]
        if len(after.pieces()) <= len(before.pieces()):
            self.lumps.append(self._lump(piece, after, centre))
            return
        setting = self.case.first_setting
        if len(before.pieces()) > 1 or setting.bath or len(setting.period):
            raise SolverError("cmcfd parts no pool, periodic liquid or body of several sheets")
        self.lumps += self._parted(piece, after.pieces(), centre)

    def _merged(self, pieces: Sequence[Piece]) -> Piece:
        if len(pieces) == 1:
            return pieces[0]
        first, second = sorted(pieces, key=lambda own: (own.fixed == "volume", own.parent))
        setting, pair = self.case.first_setting, sorted((first.parent, second.parent))
        liquids = {(setting.sheets[k].tension, *setting.bodies[k].weight) for k in pair}
        if len(liquids) > 1 or tuple(pair) in setting.films or second.fixed == "pressure":
            raise Immiscible(f"body.{first.name} and body.{second.name} are not of one liquid")
        supports = [*dict.fromkeys([*first.supports, *second.supports])]
        shares, more = np.add(first.shares, second.shares).tolist(), first.more + second.more
        whole = own_pieces(self.case)[first.parent]
        if first.fixed == "pressure":
            return replace(first, supports=supports)
        if np.allclose(shares, whole.shares, 0, 1e-12) and not more:
            return whole
        name = self._unused(f"{first.name}_{second.name}")
        return Piece(name, first.parent, "volume", shares, more, supports)

    def _unused(self, name: str) -> str:
        taken = {own.name for own in (*own_pieces(self.case), *(lump.piece for lump in self.lumps))}
        return self._unused(f"{name}_") if name in taken else name

    def _parted(self, whole: Piece, skins: list[Skin], wound: Array) -> list[Lump]:
        """Each keeps its volume, but at a fixed pressure those on wires or the largest are fed."""
        wires = wires_of(self.problem(whole).first_setting.supports)
        skins.sort(key=lambda skin: -skin.mesh.length)
        marks = {k: wire.at(np.array([0.5]), 0) for k, wire in wires.items()}
        homes = {
            k: np.argmin([norm(own.points - x).min() for own in skins]) for k, x in marks.items()
        }
        groups = [[k] for k in range(len(skins))]
        if whole.fixed == "pressure":
            fed = sorted({*map(int, homes.values())}) or [0]
            groups = [fed, *(own for own in groups if own[0] not in fed)]
        lumps, volumes = [], []
        for number, group in enumerate(groups, 1):
            supports = [name for name in whole.supports if homes.get(name, group[0]) in group]
            name = self._unused(f"{whole.name}_{number}") if len(groups) > 1 else whole.name
            piece = replace(whole, name=name, supports=supports)
            lumps.append(lump := self._lump(piece, Skin.joined([skins[k] for k in group]), wound))
            assert lump.draft is not None
            volumes.append(on_cells(self.problem(piece), lump.draft, 0.0).balance.volume)
        for lump, volume in zip(lumps, volumes, strict=True):
            if whole.fixed == "volume":
                share = volume / sum(volumes)
                shares = [share * own for own in whole.shares]
                lump.piece = replace(lump.piece, shares=shares, more=share * whole.more)
            elif lump is not lumps[0]:
                lump.piece = replace(lump.piece, fixed="volume", more=volume)
        self.history = replace(
            self.history, doubt=max(self.history.doubt, SPLIT * (len(lumps) > 1))
        )
        return lumps

    def wet(self, lump: Lump, wall: str, place: Array) -> None:
        self.operations.append(f"it wets boundary.{wall}.wall")
        self._operate([lump], place, BALL * lump.skin.mesh.length, wall)

    def merge(self, lumps: Sequence[Lump], place: Array) -> None:
        self.operations.append("two bodies merge" if len(lumps) > 1 else "it merges with itself")
        self._operate(lumps, place, BALL * min(lump.skin.mesh.length for lump in lumps))

    def pinch(self, lump: Lump) -> None:
        width, place = self.narrowest(lump)
        self.operations.append("a neck pinches off")
        self._operate([lump], place, 1.2 * width)

    def narrowest(self, lump: Lump, sense: int = -1) -> tuple[float, Array]:
        return narrowest(lump.skin, walls_of(self.case.first_setting.supports), sense)

    def _met(self, lump: Lump) -> tuple[Lump, Array] | None:
        """Another lump that this one has run into, and where."""
        for other in (other for other in self.lumps if other is not lump):
            mesh, x = other.skin.mesh, lump.skin.points
            gaps, nearest = Finder(mesh.points).query(x)
            heights = dot(x - mesh.points[nearest], mesh.normals[nearest])
            if (is_within := (heights < 0) & (gaps < BALL * mesh.length / 2)).any():
                return other, (x + mesh.points[nearest])[is_within].mean(axis=0) / 2
        return None

    def _descend(self, lump: Lump) -> None:
        """One lump goes downhill until it rests, or until its topology must change."""
        draft = lump.draft or self._lump(lump.piece, lump.skin).draft
        assert draft is not None
        length, lump.solved = lump.skin.mesh.length, None
        thinnest = float(np.clip(self.narrowest(lump)[0] / 2, *np.multiply(NECK, length)))

        def must_change(points: Array, faces: Array) -> bool:
            lump.skin = Skin(points, faces)
            return self.narrowest(lump)[0] < thinnest or self._met(lump) is not None

        lump.draft = descended(self.problem(lump.piece), draft, until=must_change)[0]
        if met := self._met(lump):
            self.merge([lump, met[0]], met[1])
        elif self.narrowest(lump)[0] < thinnest:
            self.pinch(lump)
        else:
            lump.is_at_rest = True

    def at_rest(self, options: GridOptions) -> tuple[Grid, Array]:
        """Patches, whose normals point out of the liquid, where all the lumps have come to rest."""
        while lump := next((own for own in self.lumps if not own.is_at_rest), None):
            self._descend(lump)
        self.lumps.sort(
            key=lambda lump: (lump.piece.parent, lump.piece.fixed == "volume", lump.piece.name)
        )
        pieces = [lump.piece for lump in self.lumps]
        is_whole = pieces == own_pieces(self.case)
        self.history = replace(self.history, pieces=() if is_whole else pieces, is_reshaped=True)
        surfaces = []
        for lump in self.lumps:
            setting = self.problem(lump.piece).first_setting
            surfaces.append(lump.solved or (*on_patches(lump.draft, setting, options), 1))  # type: ignore[arg-type]
        if len(surfaces) == 1:
            return surfaces[0][:2]
        return side_by_side(surfaces, self.case.first_setting.supports)
