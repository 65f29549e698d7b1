"""The datafile's own integrals against the case's volume and energy, on the same refined mesh.

The two may differ by a constant, as when a datafile leaves out the lid over a wire. They must not
differ by anything that changes as the surface moves.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from cmcfd.arrays import Array, dot, norm
from cmcfd.caches import cached_property
from cmcfd.case.evolver.model.anatomy import ends_of, runs_of
from cmcfd.case.evolver.model.integrals import Liquid, Term, rim_of
from cmcfd.case.evolver.model.mesh import FINEST, Mesh, Model, midpoints, spans
from cmcfd.case.evolver.reading.datafile import Element
from cmcfd.equations.problem import Problem, Setting
from cmcfd.geometry.body.closure import Closure
from cmcfd.geometry.body.lines import Line
from cmcfd.geometry.faces.solid import Solid
from cmcfd.geometry.supports import Contact, walls_of

TRIANGLES = 30_000  # to which the mesh is refined, if that takes no more than FINEST parts
MOVE = 0.06  # of its shortest edge: how far each vertex is moved for a second shape
ROUNDING = 1e-9

_RAY = np.polynomial.legendre.leggauss(4)


class Estimate(NamedTuple):
    value: float
    error: float


def _trapezoids(points: Array) -> Array:
    """Each point's share of dx along an open polygon."""
    padded = np.concatenate([points[..., :1, :], points, points[..., -1:, :]], axis=-2)
    return (padded[..., 2:, :] - padded[..., :-2, :]) / 2


def _within(density: Callable[[Array], Array], points: Array, flux: Array) -> float:
    """∫ density dV over a body, along rays from its middle to points of its skin with n dA."""
    middle = norm(flux) @ points / norm(flux).sum()
    shares, weights = (_RAY[0] + 1) / 2, _RAY[1] / 2
    values = density(middle + shares[:, None, None] * (points - middle))
    return float((weights * shares**2) @ values @ dot(points - middle, flux))


@dataclass(eq=False)
class Comparison:
    """``holders`` name the case's support for each edge that has one."""

    model: Model
    problem: Problem
    holders: Mapping[Element, str]

    @cached_property
    def counts(self) -> list[int]:
        """Into how many parts the edges are divided, on each of the meshes."""
        triangles, count = len(self.model.triangles[0]), FINEST
        while count > 2 and triangles * count**2 > TRIANGLES:
            count //= 2
        return [own for own in (count // 4, count // 2, count) if own]

    def _limit(self, measure: Callable[[int], float], scale: float) -> Estimate:
        """Romberg's extrapolation to a smooth surface."""
        values = np.array([measure(count) for count in self.counts])
        for factor in (4, 16)[: len(values) - 1]:
            last, values = values[-1], values[1:] + np.diff(values) / (factor - 1)
        return Estimate(float(values[0]), abs(float(values[0] - last)) + ROUNDING * scale)

    def _lines(self, mesh: Mesh, setting: Setting, liquid: Liquid, count: int) -> Iterator[Line]:
        rim, groups = rim_of(self.model.anatomy.surface(liquid)), dict[tuple, dict[Element, int]]()
        for edge, way in rim.items():
            groups.setdefault((self.holders[edge], self.model.holds.walls.get(edge)), {})[edge] = (
                way
            )
        for (name, _), edges in groups.items():
            for run in runs_of(edges):
                points, support = mesh.curve(run, count), setting.supports[name]
                line = Line(name, points, _trapezoids)
                if len(set(ends_of(run))) == 1:
                    line = Line.polygon(name, points[:-1])
                if isinstance(support, Contact) and isinstance(support.wall, Solid):
                    gaps = [np.abs(sheet.height(points)).max() for sheet in support.wall.sheets]
                    line = Line(name, line.points, line.steps, line.closed, int(np.argmin(gaps)))
                yield line

    def _closure(self, mesh: Mesh, setting: Setting, liquid: Liquid, count: int) -> Closure:
        lines, walls = list(self._lines(mesh, setting, liquid, count)), walls_of(setting.supports)
        if not lines:
            return Closure(walls, {}, [])
        middle = mesh.pieces(self.model.anatomy.surface(liquid), 1)[0].mean(axis=(0, 1))
        own = {name: wall for name, wall in walls.items() if name in {k.support for k in lines}}
        return Closure.round(lines, own, middle if len(lines) == 1 else None)

    def _skin(
        self, mesh: Mesh, liquid: Liquid, closure: Closure, count: int
    ) -> tuple[Array, Array]:
        """Points (q, 3) on all of a liquid's skin, and their shares of n dA."""
        triangles = mesh.outward(self.model.anatomy.surface(liquid), count)
        parts = [(midpoints(triangles).reshape(-1, 3), np.repeat(spans(triangles) / 3, 3, axis=0))]
        parts += [(patch.points, patch.flux) for patch in closure.patches]
        return np.concatenate([own[0] for own in parts]), np.concatenate([own[1] for own in parts])

    def volume_excess(self, mesh: Mesh, liquid: Liquid) -> Estimate:
        """The datafile's volume of a liquid, less the case's."""
        setting = self.problem.setting(mesh.values)

        def excess(count: int) -> float:
            points, flux = self._skin(
                mesh, liquid, self._closure(mesh, setting, liquid, count), count
            )
            own = sum(mesh.integral(term, count) for term in liquid.terms)
            return own + liquid.constant(mesh.values) - dot(points - points[0], flux).sum() / 3

        return self._limit(excess, self.model.holds.size**3)

    def _energy(self, mesh: Mesh, setting: Setting, count: int) -> float:
        """The case's energy, with the work of any prescribed pressure."""
        anatomy, groups = self.model.anatomy, dict[tuple[int, ...], dict[Element, int]]()
        numbers = {liquid: number for number, liquid in enumerate(anatomy.liquids)}
        for face, sides in anatomy.sides.items():
            groups.setdefault(tuple(sorted(numbers[k] for k in sides if k)), {})[face] = 1
        energy, films = 0.0, dict[tuple[int, ...], float](setting.films.items())
        for pair, faces in groups.items():
            tension = setting.sheets[pair[0]].tension if len(pair) == 1 else setting.film
            energy += films.get(pair, tension) * norm(spans(mesh.pieces(faces, count)[0])).sum()
        for liquid, body, sheet in zip(
            anatomy.liquids, setting.bodies, setting.sheets, strict=False
        ):
            closure = self._closure(mesh, setting, liquid, count)
            for patch in (patch for patch in closure.patches if patch.wetted):
                contact = {**setting.supports, **body.contacts}[patch.bearers[0]]
                assert isinstance(contact, Contact)
                cosines = contact.wetting(patch.face).cosine(patch.points)
                normals = contact.wetting(patch.face).wall.normal(patch.points)
                energy += sheet.tension * float(cosines @ dot(normals, patch.flux))
            held = body.held if liquid.volume is None else 0.0
            if held or body.is_loaded:
                skin = self._skin(mesh, liquid, closure, count)
                energy -= _within(partial(body.pressure_at, pressure=held), *skin)
        return energy

    @cached_property
    def energy_scale(self) -> float:
        area = norm(
            spans(self.model.mesh().pieces(dict.fromkeys(self.model.anatomy.free, 1), 1)[0])
        )
        return float(area.sum() * self.problem.first_setting.sheets[0].tension)

    def energy_excess(self, mesh: Mesh, terms: Sequence[Term]) -> Estimate:
        """The sum of some of the datafile's terms, less the case's energy."""
        setting = self.problem.setting(mesh.values)

        def excess(count: int) -> float:
            own = sum(mesh.integral(term, count) for term in terms)
            return own - self._energy(mesh, setting, count)

        return self._limit(excess, self.energy_scale)

    @cached_property
    def moved(self) -> Mesh:
        """Another shape of the surface, on the same supports."""
        model, mesh, random = self.model, self.model.mesh(), np.random.default_rng(0)
        reach: dict[Element, float] = {}
        for edge in model.anatomy.uses:
            length = float(norm(np.diff(mesh.ends[model.edges[edge]], axis=0)[0]))
            for vertex in edge.ends:
                reach[vertex] = (
                    0 if edge in model.holds.wires else min(reach.get(vertex, length), length)
                )
        # All move alike in part, so that the changes of wetted area do not cancel.
        middle, drift = (
            mesh.points[[model.vertices[own] for own in reach]].mean(axis=0),
            random.normal(size=3),
        )
        ways = {
            own: (mesh.point(own) - middle) / model.holds.size + (drift + random.normal(size=3)) / 4
            for own in reach
        }
        return Mesh(model, mesh.values, {own: MOVE * reach[own] * way for own, way in ways.items()})
