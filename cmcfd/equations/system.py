"""The balance of forces on a grid, for either backend.

For a sheet of tension σ, with P the jump in pressure across it over σ, the force on its nodes is

    F = -Δx dA - P n dA + (conormal - cos θ t × m) ds,

per unit tension. The last term acts on edges, and m is a wall's normal. The residual is d·F at
every node that is free to move along d: that is -2H = P inside, and n·m = cos θ on a wall.

Several bodies share a grid, and each is a ``part`` with all the terms of a single one. A state
holds the first one's pressure. That of another follows from its shape, as the multiplier that
balances its forces best.
"""

from collections.abc import Mapping, Sequence
from dataclasses import field, replace
from typing import Any, ClassVar
from weakref import WeakKeyDictionary

import numpy as np

from cmcfd.arrays import Array, cross, displaced, dot, norm, unit
from cmcfd.caches import cached_property
from cmcfd.discretisation.choose import HUGE_NODES
from cmcfd.discretisation.grid import Grid, Shape
from cmcfd.discretisation.meridian.grid import RoundGrid
from cmcfd.equations.problem import Body, Problem, Setting
from cmcfd.equations.roundness import has_round_surroundings
from cmcfd.errors import Explained, InputError, SolverError, place_text
from cmcfd.geometry.body.closure import Closure, cell_volume
from cmcfd.geometry.body.sunken import sinkable
from cmcfd.geometry.faces.zones import EXACTLY, ROUGHLY, Zones
from cmcfd.geometry.placement import Placement
from cmcfd.geometry.supports import owner
from cmcfd.immutable import immutable

# The closure's share of the volume, which stays the same while all edges are pinned.
_LIDS = WeakKeyDictionary[Placement, float]()


class NoEquilibrium(Explained):
    """No surface exists at these values, whatever the grid or the step."""


class Unsupported(NoEquilibrium):
    """A surface may exist, but it is of a kind that cmcfd does not solve for."""


@immutable
class State:
    x: Array  # (n, 3)
    pressure: float
    parameters: Mapping[str, float]
    zones: Zones | None = None  # where walls have rims; if missing, the nodes' places tell


@immutable
class System:
    """A problem on a grid, and which of its numbers are unknown.

    The pressure always is. So are the parameters in ``varied``, each given with the width of its
    range. If ``released``, the volume or pressure of the setting is not imposed. The ``adjusted``
    parameters, each with its scale, are the problem's free ones and then its fitted ones, or none
    while they are clamped. Each brings its own equation.
    """

    problem: Problem
    grid: Grid
    base: tuple[int, ...]  # see Placement
    side: int = 1  # 1 if x_u × x_v points out of the liquid
    varied: Mapping[str, float] = field(default_factory=dict)
    released: bool = False
    regrids: bool = True
    adapts: bool = False  # whether one patch may give way to many
    adjusted: Mapping[str, float] = field(default_factory=dict)
    focus: float = 1.0  # the weight of the surface's displacement in arc length; see step_control
    # The latest placements. Systems that are made from this one share them.
    _recent: dict[tuple, "Placed"] = field(default_factory=dict, repr=False)
    linear_type: ClassVar[Any] = None  # a subclass of Linear, if its balances need one

    @property
    def unknown(self) -> dict[str, float]:
        return {**self.varied, **self.adjusted}

    @property
    def free(self) -> list[str]:
        return [name for name in self.adjusted if name in self.problem.free]

    @property
    def fitted(self) -> list[str]:
        return [name for name in self.adjusted if name in self.problem.fits]

    def at(self, parameters: Mapping[str, float]) -> tuple[Setting, Placement]:
        return self._placed(parameters)[:2]

    def _placed(self, parameters: Mapping[str, float]) -> "Placed":
        key = (self.problem, self.grid, self.base, self.side, *parameters.items())
        if key not in self._recent:
            if len(self._recent) > 7:
                del self._recent[next(iter(self._recent))]
            if not np.isfinite(list(parameters.values())).all():
                raise SolverError("Newton's method diverged")
            try:
                setting = self.problem.setting(parameters)
            except InputError as error:
                raise NoEquilibrium(str(error)) from error
            self._recent[key] = self.placing(setting)
        self._recent[key] = self._recent.pop(key)
        return self._recent[key]

    def placing(self, setting: Setting) -> "Placed":
        bodies = []
        for number, part in enumerate(self.grid.bodies):
            own = setting.of_body(number, self.problem.bodies[number].supports)
            bodies.append(System(self.problem.of_body(number, own), part.grid, self.base))
        places = [body.at({})[1] for body in bodies]
        place = Placement(self.grid, setting.supports, self.base, setting.period, None, places)
        return setting, place, bodies

    def placed(self, state: State, slack: float = EXACTLY) -> tuple[State, Setting, Placement]:
        """The state with its zones on this grid. A node within ``slack`` of a rim is held."""
        setting, place = self.at(state.parameters)
        if not place.rimmed:
            return state, setting, place
        if (zones := state.zones) is None or zones.grid is not self.grid:
            allowed = zones.allowed if zones else None
            zones = Zones.of(self.grid, place.rimmed, state.x, slack, allowed)
        return replace(state, zones=zones), setting, place.zoned(zones)

    def snapped(self, state: State, *, sliding: bool = True) -> State:
        """The state with edges on their supports and, if ``sliding``, tangent to grazed walls."""
        try:
            state, setting, place = self.placed(state, ROUGHLY)
            state = replace(state, x=place.snap(state.x))
        except InputError as error:
            raise NoEquilibrium(str(error)) from error
        if sliding and place.grazing and not self.grid.junctions:
            state = replace(state, x=self._grazing(state, setting, place))
        return state

    def _grazing(self, state: State, setting: Setting, place: Placement) -> Array:
        """A step of Newton's method for the place of each contact line with an angle of 0 or π.

        Such a line displaces the surface only to second order, so the Jacobian takes it as pinned.
        As it advances, the angle falls at the rate div m ∓ P, by which the two curvatures differ.
        """
        normal, moves = self.normals(state.x), {}
        pressures = self.side * Balance(self, state, setting, place).pressure
        for name, contact in place.grazing.items():
            edge = self.grid.edges[name]
            x, n = state.x[edge.nodes], normal[edge.nodes]
            away, sign = contact.wall.normal(x), np.sign(contact.cosine(x))
            onward = self.side * unit(cross(self.grid.tangents(edge, x), away))
            rate = contact.wall.bending(x) - sign * pressures[edge.nodes]
            if not (rate > 0).all():
                raise NoEquilibrium(
                    f"no surface is tangent to boundary.{owner(name, place.supports)}.wall "
                    "here: the liquid would "
                    + ("spread along it without end" if sign[0] > 0 else "leave it")
                    + ". Use an angle between 0 and 180"
                )
            excess = dot(n, onward) - np.sin(contact.angles(x))
            moves[name] = onward * (sign * excess / rate)[:, None]
        return place.moved_along(state.x, normal, moves)

    def normals(self, x: Array) -> Array:
        normal = self.grid.normals(x)
        return normal if self.side > 0 else np.negative(normal, out=normal)

    def balance(self, state: State) -> "Balance":
        return Balance(self, *self.placed(state))

    def taking(self, other: "Balance") -> "Balance":
        """This system's balance at the other's state, on the other's grid."""
        own = other.system
        return replace(self, grid=own.grid, regrids=own.regrids).balance(other.state)


Placed = tuple[Setting, Placement, list[System]]  # the last has each of several bodies alone


@immutable
class Balance:
    """The terms of the equations at one state, which need not be a solution."""

    system: System
    state: State
    setting: Setting
    place: Placement
    given: Sequence[float] = ()  # the bodies' pressures, if they are not to follow from the shape

    @property
    def parts(self) -> Sequence["Balance"]:
        """The balance of each body alone."""
        return self._parts if self.place.bodies else (self,)

    @cached_property
    def _parts(self) -> list["Balance"]:
        state, found = self.state, list[Balance]()
        systems = self.system._placed(state.parameters)[2]
        for body, part, place in zip(
            systems, self.system.grid.bodies, self.place.bodies, strict=True
        ):
            setting, zones = body.problem.first_setting, None
            if state.zones and place.rimmed:
                edges = {name: state.zones.edges[name] for name in place.rimmed}
                place = place.zoned(zones := replace(state.zones, grid=part.grid, edges=edges))
            own = Balance(body, State(state.x[part.nodes], 0.0, {}, zones), setting, place)
            if not found:
                pressure = state.pressure
            elif body.problem.fixed == "pressure":
                pressure = setting.body.held
            else:
                pressure = self.given[len(found)] if self.given else own.balancing_pressure()
            found.append(replace(own, state=replace(own.state, pressure=pressure)))
            vars(found[-1])["shape"] = own.shape
        return found

    def balancing_pressure(self) -> float:
        """The pressure at which the residual sums to zero."""
        x = self.state.x
        d = self.place.directions(x, self.system.normals(x))
        push = self.system.side * self.unpinned(dot(d, self.shape.volume_gradient)).sum()
        return float(self.state.pressure + self.tension * self.residual(d).sum() / push)

    def gathered(self, values: Sequence[Array]) -> Array:
        """Nodal values (n, ...) from those of each part."""
        if not self.place.bodies:
            return values[0]
        whole = np.empty((self.system.grid.nodes, *values[0].shape[1:]))
        for part, own in zip(self.system.grid.bodies, values, strict=True):
            whole[part.nodes] = own
        return whole

    @property
    def sealed(self) -> list[int]:
        """The numbers of the bodies beyond the first that have a fixed volume."""
        return [
            k for k, body in enumerate(self.system.problem.bodies) if k and body.fixed == "volume"
        ]

    @property
    def volumes(self) -> Array:
        return np.array([part.volume for part in self.parts])

    @property
    def body_pressures(self) -> Array:
        """The unknown pressure of each body."""
        return np.array([part.state.pressure for part in self.parts])

    @property
    def pressures(self) -> Array:
        """Of each body, at the origin."""
        return self.body_pressures + [body.offset for body in self.setting.bodies]

    def lifted(self, phi: Array, d: Array) -> Array:
        """The moves (n, 3) of the nodes for a normal displacement φ (n,) along the directions d."""
        return phi[:, None] * d

    def displaced(self, x: Array, phi: Array, d: Array) -> Array:
        """The nodes x after those moves."""
        return displaced(x, phi, d)

    def following(self, parameters: Mapping[str, float]) -> "Balance":
        """At other parameters and the same pressures, with the nodes carried by the supports."""
        moved = self.system.snapped(replace(self.state, parameters=parameters), sliding=False)
        return replace(self.system.balance(moved), given=self.body_pressures.tolist())

    @cached_property
    def shape(self) -> Shape:
        if not self.place.bodies:
            return self.system.grid.measure(self.state.x)
        fields = zip(*(vars(part.shape).values() for part in self.parts), strict=True)
        return Shape(*map(self.gathered, fields))

    @property
    def is_huge(self) -> bool:
        return self.system.grid.nodes > HUGE_NODES

    def make_room(self) -> None:
        """On a huge grid, forget the nodal terms until they are next wanted."""
        for name in ("shape", "pressure") if self.is_huge else ():
            vars(self).pop(name, None)

    @cached_property
    def pressure(self) -> Array:
        """P (n,), signed to multiply the flux."""
        if self.place.bodies:
            return self.gathered([part.pressure for part in self.parts])
        sheet = self.setting.sheet
        jump = self.setting.jump(sheet, self.state.x, [self.state.pressure])
        return jump * (self.system.side / sheet.tension)

    @property
    def body(self) -> Body:
        """The first body."""
        return self.setting.bodies[0]

    @property
    def tension(self) -> float:
        return self.setting.tension

    @cached_property
    def wetting(self) -> dict[str, Array]:
        """cos θ m (k, 3) on each sliding edge, signed to multiply its tangents."""
        found = {}
        for name, contact in self.place.sliding.items():
            line = self.line(name)
            angles = contact.angles(line)
            if (wrong := ~((angles >= 0) & (angles <= np.pi))).any() and np.isfinite(line).all():
                raise NoEquilibrium(
                    f"boundary.{owner(name, self.place.supports)}.angle is not between 0 and 180 "
                    f"at {place_text(line[wrong][0], self.length)}, which the contact line "
                    "reaches. Limit it, as with min and max"
                )
            found[name] = self.system.side * np.cos(angles)[:, None] * contact.wall.normal(line)
        return found

    @cached_property
    def closure(self) -> Closure:
        assert not self.place.bodies, "each part has its own"
        flux = self.shape.volume_gradient if sinkable(self.place) else None
        return Closure.of(self.place, self.state.x, self.system.side, flux)

    @cached_property
    def volume(self) -> float:
        """⅓∮(x - o)·n dA, of the first body."""
        if self.place.bodies:
            return self.parts[0].volume
        grid, place = self.system.grid, self.place
        x, flux = self.state.x, self.shape.volume_gradient
        if grid.one_sided:  # it encloses nothing
            return 0.0
        if len(self.setting.period) == 3:
            return cell_volume(self.closure, place, x, flux, self.system.side)
        edges = grid.edges or grid.seams
        origin = x[next(iter(edges.values())).nodes[-1] if edges else 0]  # fixed, if the lids are
        if place.contacts or grid.seams or sinkable(place) or place not in _LIDS:
            _LIDS[place] = self.closure.moment(origin)
        free = np.vdot(x, flux) - origin @ (np.ones(len(flux)) @ flux)
        return (self.system.side * float(free) + _LIDS[place]) / 3

    @cached_property
    def area(self) -> float:
        return sum(float(part.shape.area.sum()) for part in self.parts)

    @cached_property
    def extent(self) -> Array:
        """The least and the greatest x, y and z (2, 3)."""
        extents = np.array([part.place.extent(part.state.x) for part in self.parts])
        return np.array([extents[:, 0].min(axis=0), extents[:, 1].max(axis=0)])

    @cached_property
    def roughness(self) -> float:
        if self.place.bodies:
            return max(part.roughness for part in self.parts)
        grid, x = self.system.grid, self.state.x
        own = grid.roughness(x, self.shape, self.place.kinks)
        if (
            isinstance(grid, RoundGrid)
            and own < np.inf
            and not has_round_surroundings(grid, x, self.setting)
        ):
            return np.inf  # the meridian says nothing of the other sides
        return max(own, self.place.wire_error / self.length)

    @cached_property
    def length(self) -> float:
        """The size of a body's surface, which makes tolerances and steps free of units."""
        return float(np.sqrt(self.area / np.pi / len(self.parts)))

    @property
    def values(self) -> dict[str, float]:
        return {"pressure": self.state.pressure, "volume": self.volume, **self.state.parameters}

    @property
    def reported(self) -> dict[str, float]:
        """The values, with the pressure taken at the origin."""
        return self.values | {"pressure": self.state.pressure + self.body.offset}

    @cached_property
    def scales(self) -> dict[str, float]:
        """A change of each unknown number that counts as much as a move by ``length``."""
        capillary = 8 * self.tension / self.length
        hydrostatic = float(norm(self.body.weight)) * self.length
        scales = {"pressure": capillary + hydrostatic, **self.system.unknown}
        for name in self.system.fitted:  # its first value may be wrong by orders of magnitude
            scales[name] = max(scales[name], abs(self.state.parameters[name]))
        return scales

    def line(self, name: str) -> Array:
        """The nodes (k, 3) of an edge."""
        return self.state.x[self.system.grid.edges[name].nodes]

    def tangents(self, name: str) -> Array:
        """Each node's share (k, 3) of dx along an edge."""
        return self.system.grid.tangents(self.system.grid.edges[name], self.line(name))

    def pull(self, name: str) -> Array:
        """The tension along an edge (k, 3), less the pressure there: the support's reaction."""
        nodes, shape = self.system.grid.edges[name].nodes, self.shape
        push = self.pressure[nodes, None] * shape.volume_gradient[nodes]
        return shape.area_gradient[nodes] - push

    @cached_property
    def reactions(self) -> dict[str, Array]:
        """λ (k,) on each sliding edge, such that F = λ m there, or λ₁ m₁ + λ₂ m₂ at a corner."""
        grid, contacts = self.system.grid, self.place.sliding
        away = {name: contact.wall.normal(self.line(name)) for name, contact in contacts.items()}
        found = {name: dot(away[name], self.pull(name)) for name in contacts}
        for node, *names in (it for it in grid.corners if set(it[1:]) <= contacts.keys()):
            ends = {k: 0 if grid.edges[k].nodes[0] == node else -1 for k in names}
            force = self.pull(names[0])[ends[names[0]]]
            for name, end in ends.items():
                force = force - cross(self.tangents(name)[end], self.wetting[name][end])
            normals = np.transpose([away[name][end] for name, end in ends.items()])
            shares = np.linalg.pinv(normals) @ force
            for (name, end), share in zip(ends.items(), shares, strict=True):
                found[name][end] = share
        return found

    def residual(self, d: Array) -> Array:
        """d·F (n,), per unit of the first body's tension, and zero at pinned nodes."""
        grid = self.system.grid
        if grid.bodies:
            pairs = zip(self.parts, grid.bodies, strict=True)
            own = [it.residual(d[part.nodes]) * (it.tension / self.tension) for it, part in pairs]
            return self.gathered(own)
        residual = dot(d, self.shape.area_gradient)
        residual -= grid.push(self.pressure * dot(d, self.shape.volume_gradient))
        for name, wetting in self.wetting.items():
            nodes = grid.edges[name].nodes
            residual[nodes] -= dot(d[nodes], cross(self.tangents(name), wetting))
        return self.unpinned(residual)

    def unpinned(self, values: Array) -> Array:
        """In place, zero nodal values (..., n) on the edges that do not slide, and on rims."""
        values[..., self.place.held] = 0
        for name, edge in self.system.grid.edges.items():
            if name not in self.place.sliding:
                values[..., edge.nodes] = 0
        return values
