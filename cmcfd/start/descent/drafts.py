"""Rough surfaces among the solids as they are, with all their edges, from which to go downhill."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cmcfd.arrays import Array, cross, norm, unit
from cmcfd.continuation.adaptation.fresh_layout import patches_on
from cmcfd.continuation.adaptation.meridians import Scope, on_meridian
from cmcfd.discretisation.grid import Grid
from cmcfd.discretisation.options import GridOptions
from cmcfd.equations.problem import Problem, Setting
from cmcfd.geometry.faces.features import finest_features
from cmcfd.geometry.faces.solid import Solid
from cmcfd.geometry.supports import Contact, Wire, walls_of, wires_of
from cmcfd.log import attempt
from cmcfd.start.descent.stages import Draft, descended, with_fairing
from cmcfd.start.descent.surgery import quartered
from cmcfd.start.first_guess import side_facing
from cmcfd.start.first_patches import FirstMesh
from cmcfd.start.solids.ball import Surroundings
from cmcfd.start.solids.cutting import Piece
from cmcfd.start.solids.meniscus import dipped, likely_pieces
from cmcfd.start.solids.wired import substrates
from cmcfd.start.spanning import enclosing_side, spanning

INFLATING = 4  # stages, in which liquid on its wires takes about its volume
FINELY_CUT = 6000  # the most triangles into which it is divided, for the solids to cut
COVERED = 0.5  # of a pad's area: a drop that would wet so much starts on the whole of it


def _covered_pads(problem: Problem) -> dict[str, Wire]:
    """The rims of the pads that the liquid is large enough to cover."""
    setting, found = problem.first_setting, dict[str, Wire]()
    for name, contact in setting.supports.items():
        if isinstance(contact, Contact) and (pad := contact.pad) and problem.fixed == "volume":
            ring = pad.polygon - pad.polygon[0]
            area = norm(cross(ring[:-1], ring[1:]).sum(axis=0)) / 2
            slope = np.tan(np.clip(contact.angles(pad.centre), 0.05, 3) / 2)
            radius = np.cbrt(6 * setting.body.held / (np.pi * slope * (3 + slope**2)))
            if np.pi * radius**2 > COVERED * area and not pad.others:
                found[name] = replace(pad.wire, trace=pad.at)
    return found


def _on_wires(problem: Problem, wires: dict[str, Wire]) -> Draft:
    """Weightless liquid on the wires alone, which the solids have yet to cut."""
    setting, (film, rims) = problem.first_setting, spanning(wires)
    walls, outward = walls_of(setting.supports), problem.outward
    centre, span = film.points.mean(axis=0), film.areas.sum(axis=0)
    under = substrates(walls, rims, film.length)
    if outward is None and under:
        outward = next(iter(under.values())).normal(rims[0].points).mean(axis=0)
    if outward is None:  # the liquid bulges towards its point, or towards the nearest solid
        feet = [wall.project(centre + 1e-3 * film.length * unit(span)) for wall in walls.values()]
        aims = feet if problem.near is None else [problem.near]
        aims = [
            aim - centre for aim in aims if abs((aim - centre) @ unit(span)) > 2e-3 * film.length
        ]
        outward = min(aims, key=lambda aim: float(norm(aim)), default=None)
    side = enclosing_side(film, rims, outward) or side_facing(unit(span), outward)
    bare = replace(setting, supports=wires).with_body(weight=np.zeros(3), load=None, offset=0.0)
    draft = Draft(film, [rim.names for rim in rims], side)
    with attempt("a descent on the wires alone"):
        draft = descended(replace(problem, setting=lambda _: bare), draft, INFLATING)[0]
    return draft


def _faces_wetted(around: Surroundings, piece: Piece) -> set[tuple[str, int]]:
    """The faces of solids with edges on which a piece has its lines."""
    lines = zip(around.walls.items(), piece.on.T, strict=True)
    return {
        (name, face)
        for (name, wall), on in lines
        if isinstance(wall, Solid) and on.any()
        for face in wall.locate(piece.points[on]).tolist()
    }


def _rough_draft(problem: Problem, quick: tuple[FirstMesh, int] | None) -> Draft:
    """Liquid on its closed wires and the pads that it covers; else a ball or a flat meniscus."""
    setting = problem.first_setting
    wires = {**wires_of(setting.supports), **_covered_pads(problem)}
    is_plain = not len(setting.period) and all(wire.closed for wire in wires.values())
    if problem.guided or not is_plain:
        rough, side = quick or (first := FirstMesh.of(problem), first.side(problem.outward))
        return Draft(rough.mesh, [rim.names for rim in rough.rims], side)
    if wires:
        draft = _on_wires(problem, wires)
        points, faces = draft.mesh.points, draft.mesh.faces
        while 4 * len(faces) < FINELY_CUT:
            points, faces = quartered(points, faces)
        return draft.changed(points, faces, setting)
    around = Surroundings(problem)
    pieces = likely_pieces(around)
    # A flatter ball may reach round an edge, as a sliver that the descent would be slow to drain.
    least = _faces_wetted(around, pieces[-1])
    piece = dipped(around, next(own for own in pieces if _faces_wetted(around, own) <= least))
    return Draft.of(piece.points, piece.faces, piece.carrier.normal(piece.points), setting, 1)


def at_rest(
    problem: Problem, quick: tuple[FirstMesh, int] | None, options: GridOptions, scope: Scope | None
) -> Iterator[tuple[Grid, Array, int]]:
    """Guides where a descent ends, with their nodes and the side that is out of the liquid.

    A meridian comes first, if the end is round and there is a ``scope`` for one; then patches.
    The ``quick`` guess, with its side, is the start where the supports suggest no other.
    """
    draft, _ = descended(problem, _rough_draft(problem, quick))
    if scope and (found := on_meridian(problem, draft.mesh, draft.names, options, scope)):
        yield (*found, draft.side)
    yield (*on_patches(draft, problem.first_setting, options), draft.side)


def on_patches(draft: Draft, setting: Setting, options: GridOptions) -> tuple[Grid, Array]:
    """The guide on a draft, and its nodes."""

    def laid_out(last: Draft) -> tuple[Grid, Array]:
        mesh, rims = last.tied(setting)
        noise = finest_features(mesh, rims, setting.supports)
        return patches_on(mesh, mesh, rims, setting, options, noise=noise)

    return with_fairing(draft.cut(setting), setting, laid_out)
