"""The balance of forces on sheets that meet in junctions.

The force on the nodes is the gradient of Σ σ A - Σ p V, with the wetting and potential terms. On a
junction the three sheets' pulls add up, so Neumann's and Plateau's angles need no condition.
"""

import numpy as np

from cmcfd.arrays import Array, cross, dot
from cmcfd.caches import cached_property
from cmcfd.discretisation.foam.junctions import Junctions
from cmcfd.discretisation.foam.skeleton import OUTSIDE
from cmcfd.equations.foam.cells import SIGNS, Cells
from cmcfd.equations.foam.motion import Motion
from cmcfd.equations.system import Balance, NoEquilibrium
from cmcfd.errors import place_text
from cmcfd.geometry.foam.placement import FoamPlacement
from cmcfd.geometry.supports import Contact, owner
from cmcfd.immutable import immutable


@immutable
class FoamBalance(Balance):
    """It is its own only part. Forces are per unit of the first body's tension."""

    place: FoamPlacement

    @property
    def joins(self) -> Junctions:
        return self.place.joins

    @property
    def regions(self) -> Array:
        return self.joins.skeleton.regions

    @cached_property
    def sheet_tensions(self) -> Array:
        """(S,) over the first body's."""
        between = self.setting.tension_between
        return np.array([between(*pair) for pair in self.regions.tolist()]) / self.tension

    @cached_property
    def tensions(self) -> Array:
        """The same at each node (n,)."""
        return self.sheet_tensions[self.joins.sheet]

    @cached_property
    def motion(self) -> Motion:
        return Motion(self.place, self.state.x, self.system.normals(self.state.x), self.tensions)

    def lifted(self, phi: Array, d: Array) -> Array:
        return self.motion(phi)

    def displaced(self, x: Array, phi: Array, d: Array) -> Array:
        return x + self.motion(phi)

    @cached_property
    def cells(self) -> Cells:
        return Cells(self.place, self.setting, self.state.x, self.shape.volume_gradient)

    @property
    def volumes(self) -> Array:
        return self.cells.volumes

    @cached_property
    def volume(self) -> float:
        return float(self.volumes[0])

    @cached_property
    def length(self) -> float:
        area, count = self.area, len(self.setting.bodies)
        if self.setting.bath:  # whose own width means nothing
            is_afloat = (self.regions != count - 1).any(axis=1, where=self.regions != OUTSIDE)
            area, count = self.joins.sheet_sums(self.shape.area) @ is_afloat, count - 1
        return float(np.sqrt(area / np.pi / count))

    def loads_at(self, x: Array) -> Array:
        """The jump in pressure (n,) at places for the nodes, if all unknown pressures were zero."""
        jump = np.zeros(len(x))
        for number, body in enumerate(self.setting.bodies):
            if body.is_loaded or body.offset:
                for sheet, side in np.argwhere(self.regions == number):
                    nodes = self.joins.sheet_nodes[sheet]
                    jump[nodes] += SIGNS[side] * body.pressure_at(x[nodes])
        return jump

    @cached_property
    def _loads(self) -> Array:
        return self.loads_at(self.state.x)

    @cached_property
    def incidence(self) -> Array:
        """(bodies, S): 1 where a body is inside a sheet, and -1 where it is outside."""
        numbers = np.arange(len(self.setting.bodies))[:, None, None]
        return (self.regions == numbers) @ SIGNS

    def balancing_pressures(self, known: Array, sought: list[int]) -> Array:
        """The pressures with those ``sought`` set to balance their bodies' inner nodes best."""
        found, shape, joins = known.copy(), self.shape, self.joins
        if not sought:
            return found
        d = self.motion.d.copy()
        d[joins.nodes] = 0
        flux = dot(d, shape.volume_gradient) / self.tension
        force = self.tensions * dot(d, shape.area_gradient) - self._loads * flux
        pushes, rows = joins.sheet_sums(flux), self.incidence[sought]
        excess = joins.sheet_sums(force) - pushes * (known @ self.incidence)
        found[sought] += np.linalg.lstsq(rows * pushes @ rows.T, rows @ excess)[0]
        return found

    @property
    def body_pressures(self) -> Array:
        return self._pressures

    @cached_property
    def _pressures(self) -> Array:
        if len(self.given):
            found = np.array(self.given)
            fed = [k for k in range(1, len(found)) if k not in self.sealed]
            found[fed] = [self.setting.bodies[k].held for k in fed]
            return found
        known = np.array([self.state.pressure, *(body.held for body in self.setting.bodies[1:])])
        known[self.sealed] = 0
        return self.balancing_pressures(known, self.sealed)

    def balancing_pressure(self) -> float:
        return float(self.balancing_pressures(self.body_pressures, [0, *self.sealed])[0])

    @cached_property
    def pressure(self) -> Array:
        """P (n,): the pressure inside each sheet less that outside, over its tension."""
        jump = self._loads + (self.body_pressures @ self.incidence)[self.joins.sheet]
        return jump / (self.tension * self.tensions)

    def contact(self, body: int, wall: str) -> Contact:
        contact = self.setting.bodies[body].contacts.get(wall, self.setting.supports[wall])
        assert isinstance(contact, Contact)
        return contact

    def adhesion(self, name: str, x: Array) -> Array:
        """σ cos θ (k,) at points on an edge's wall: that of the body inside, less that outside."""
        wall, total = owner(name, self.place.supports), np.zeros(len(x))
        regions = self.regions[self.joins.sheet[self.system.grid.edges[name].nodes[0]]]
        for sign, body in zip(SIGNS, regions.tolist(), strict=True):
            if body != OUTSIDE:
                share = self.setting.sheets[body].tension / self.tension
                total += sign * share * self.contact(body, wall).cosine(x)
        return total

    @cached_property
    def wetting(self) -> dict[str, Array]:
        """σ cos θ m (k, 3) on each contact line."""
        found = {}
        for name, contact in self.place.contacts.items():
            line, node = self.line(name), self.system.grid.edges[name].nodes[0]
            adhesion = self.adhesion(name, line)
            if (beyond := np.abs(adhesion) >= self.tensions[node] * (1 - 1e-8)).any():
                raise NoEquilibrium(
                    f"{self.sheet_words(self.joins.sheet[node])} has no contact angle between 0 "
                    f"and 180 on boundary.{owner(name, self.place.supports)}.wall, at "
                    f"{place_text(line[beyond][0], self.length)}: σ cos θ differs across it by no "
                    "less than its own tension. Change the angles or the tensions"
                )
            found[name] = adhesion[:, None] * contact.wall.normal(line)
        return found

    @cached_property
    def pulls(self) -> Array:
        """The sheets' tension less the pressure (n, 3)."""
        shape = self.shape
        pulls = shape.area_gradient - self.pressure[:, None] * shape.volume_gradient
        return self.tensions[:, None] * pulls

    def pull(self, name: str) -> Array:
        return self.pulls[self.system.grid.edges[name].nodes]

    def residual(self, d: Array) -> Array:
        """The work (n,) of the forces in a unit φ. The foam's own directions stand for d."""
        force = self.pulls.copy()
        for name, wetting in self.wetting.items():
            force[self.system.grid.edges[name].nodes] -= cross(self.tangents(name), wetting)
        return self.unpinned(self.motion.work(force))

    def unpinned(self, values: Array) -> Array:
        values[..., self.joins.unknowns.pinned] = 0
        return values

    def sheet_words(self, sheet: int) -> str:
        return self.system.problem.film_words(*self.regions[sheet])

    def place_words(self, point: Array) -> str:
        return place_text(np.round(point, 2 - int(np.floor(np.log10(self.length)))))

    def curve_words(self, curve: int) -> str:
        """Such as "the junction of body.a, body.b and the surroundings near (0, 1, 0)"."""
        skeleton = self.joins.skeleton
        nodes = self.joins.segments[skeleton.curve == curve]
        where = self.place_words(self.state.x[nodes[len(nodes) // 2, 0]])
        sheets = skeleton.sheets_at(curve)
        if support := skeleton.supports[curve]:
            return f"the edge of {self.sheet_words(sheets[0])} on boundary.{support} near {where}"
        return f"{self.system.problem.junction_words(self.regions[sheets].ravel())} near {where}"

    def check_triangles(self) -> None:
        """Refuse tensions that cannot balance at some junction."""
        skeleton = self.joins.skeleton
        tensions = self.sheet_tensions[skeleton.side_sheet[skeleton.triples]] * self.tension
        if len(failing := np.flatnonzero(~has_triangle(tensions))):
            curve = skeleton.side_curve[skeleton.triples[failing[0], 0]]
            raise NoEquilibrium(no_triangle(self.curve_words(curve), tensions[failing[0]]))


def has_triangle(tensions: Array) -> Array:
    """Whether three tensions (..., 3) can balance, at angles that are not all but 0 and 180."""
    return 2 * tensions.max(axis=-1) < tensions.sum(axis=-1) * (1 - 1e-6)


def no_triangle(junction: str, tensions: Array) -> str:
    low, middle, high = np.sort(tensions)
    return (
        f"the tensions at {junction} admit no Neumann triangle: {high:g} is not less than "
        f"{low:g} + {middle:g}, so no three angles balance them. Give tensions of which each is "
        "less than the sum of the other two"
    )
