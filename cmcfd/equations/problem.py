"""A capillary problem as the solver sees it, free of files and formulas."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from cmcfd.arrays import Array
from cmcfd.discretisation.options import Topology
from cmcfd.errors import Explained, InputError
from cmcfd.geometry.body.bath import Bath
from cmcfd.geometry.circles import Retimed, delays
from cmcfd.geometry.supports import Contact, Supports, Wire
from cmcfd.immutable import immutable


@immutable
class Body:
    """A connected mass of liquid. Its pressure is one unknown, plus what its loads add."""

    held: float  # the volume or the pressure, whichever is fixed
    weight: Array  # density times gravity, (3,)
    load: Callable[[Array], Array] | None  # extra outward pressure (...) at points (..., 3)
    offset: float = 0.0  # what the pressure at the origin has beyond the pressure solved for
    contacts: Mapping[str, Contact] = field(default_factory=dict)  # walls that it wets its own way

    @property
    def is_loaded(self) -> bool:
        """Whether its pressure varies from place to place."""
        return bool(self.load or self.weight.any())

    def pressure_at(self, x: Array, pressure: float = 0.0) -> Array:
        """The pressure at points (..., 3), when the unknown ``pressure`` has that value."""
        total = x @ self.weight if self.weight.any() else np.zeros(x.shape[:-1])
        total += self.offset + pressure
        try:
            return total + self.load(x) if self.load else total
        except InputError as error:
            raise Explained(str(error).rstrip(".")) from error


@dataclass(frozen=True)
class Sheet:
    """A smooth interface between two bodies, given by number. Its normal points to the outside."""

    tension: float
    inside: int = 0
    outside: int | None = None  # None for the surroundings, whose pressure is zero


@immutable
class Setting:
    """Every number of a problem at one value of its parameters.

    The wires already run as the grid does: both rings of an annulus the same way round and
    without twist, west and east from south to north, south and north from west to east.
    """

    supports: Supports
    bodies: tuple[Body, ...]
    sheets: tuple[Sheet, ...]
    period: Array = field(default_factory=lambda: np.zeros((0, 3)))  # (k, 3)
    forces: Mapping[str, float] = field(default_factory=dict)  # applied to the free parameters
    work: Callable[[], float] = float  # that those forces have done
    bath: Bath | None = None  # of a pool without bound, whose tube is among the supports
    # The tension of the film that two bodies share, by their ascending numbers, and of other films.
    films: Mapping[tuple[int, int], float] = field(default_factory=dict)
    film: float = 1.0

    @property
    def body(self) -> Body:
        """The only body. Among several, take the setting ``of_body`` first."""
        (body,) = self.bodies
        return body

    @property
    def sheet(self) -> Sheet:
        """The interface between the only body and its surroundings."""
        (sheet,) = self.sheets
        return sheet

    @property
    def tension(self) -> float:
        """The first body's, per unit of which the equations are written."""
        return self.sheets[0].tension

    def tension_between(self, first: int, second: int) -> float:
        """Of a sheet between two bodies, given by number. The surroundings have the number -1."""
        low, high = sorted((first, second))
        return (
            self.sheets[high].tension if low < 0 <= high else self.films.get((low, high), self.film)
        )

    def with_body(self, **changes: Any) -> "Setting":
        """With those changes to the first body."""
        return replace(self, bodies=(replace(self.bodies[0], **changes), *self.bodies[1:]))

    def of_body(self, number: int, names: Sequence[str]) -> "Setting":
        """One body alone, among the named supports."""
        body, sheet = self.bodies[number], Sheet(self.sheets[number].tension)
        supports = {name: body.contacts.get(name, self.supports[name]) for name in names}
        return Setting(supports, (body,), (sheet,), self.period)

    def jump(self, sheet: Sheet, x: Array, pressures: Sequence[float]) -> Array:
        """The pressure inside less that outside, at points (..., 3), from each body's unknown."""
        jump = self.bodies[sheet.inside].pressure_at(x, pressures[sheet.inside])
        if sheet.outside is not None:
            jump -= self.bodies[sheet.outside].pressure_at(x, pressures[sheet.outside])
        return jump


@dataclass(frozen=True)
class Fit:
    """A ``column`` that is to take a value. ``measure`` gives it on a Balance."""

    column: str
    measure: Callable[[Any], float]
    target: Callable[[Mapping[str, float]], float]


@immutable
class NamedBody:
    """What stays the same of a body as the parameters change. The hints are as in Problem."""

    name: str
    fixed: Literal["volume", "pressure"]
    supports: tuple[str, ...]  # that it may touch
    near: Array | None = None
    outward: Array | None = None
    sheets: tuple[tuple[str, ...], ...] = ()

    @property
    def held(self) -> str:
        """The column of what it has fixed, such as volume_left."""
        return f"{self.fixed}_{self.name}"


@immutable
class Problem:
    """A family of settings, and hints for the first surface.

    ``setting`` raises InputError at parameter values that make no sense, such as an angle
    of 180°. It runs at every Newton iteration while a parameter varies, so it must be quick.
    """

    topology: Topology | None  # None if it follows from the supports or from ``mesh``
    parameters: Mapping[str, float]
    fixed: Literal["volume", "pressure"]  # of the first body
    setting: Callable[[Mapping[str, float]], Setting]
    start: Callable[[Array, Array], Array] | None = None  # u, v (...) to points (..., 3)
    outward: Array | None = None
    mesh: tuple[Array, Array] | None = None  # a start as vertices (n, 3) and triangles (m, 3)
    settle: bool = False  # go downhill from an unstable first surface
    near: Array | None = None  # a point in or beside the liquid
    warnings: tuple[str, ...] = ()  # about the case itself
    planes: tuple[str, ...] = ()  # the wires that lie in a plane at the first values
    free: tuple[str, ...] = ()  # the parameters that settle under the setting's forces
    fits: Mapping[str, Fit] = field(default_factory=dict)  # by the parameter that each finds
    # Users' own columns, from the values of the others.
    columns: Mapping[str, Callable[[Mapping[str, float]], float]] = field(default_factory=dict)
    bodies: tuple[NamedBody, ...] = ()  # none if the case has only [liquid]
    sheets: tuple[tuple[str, ...], ...] = ()  # the wires of each free surface, if there are several
    stiffness: tuple[str, ...] = ()  # the parameters whose forces and stiffnesses are columns
    fills_cell: bool = False  # the bodies are a foam, whose first pressure is held at zero
    has_junctions: bool = False  # its mesh has three faces on an edge, or its wires form a frame
    past: Any = None  # on a path, its History

    @property
    def first_setting(self) -> Setting:
        return self.setting(self.parameters)

    def of_body(self, number: int, setting: Setting) -> "Problem":
        """One body alone, with its own ``setting`` whatever the parameters."""
        body = self.bodies[number]
        own = Problem(None, self.parameters, body.fixed, lambda _: setting, outward=body.outward)
        return replace(own, near=body.near, bodies=(body,), sheets=body.sheets, settle=self.settle)

    def region_words(self, number: int) -> str:
        """A body, or the surroundings for -1, as a message names it."""
        if number < 0 or not self.bodies:
            return "the surroundings" if number < 0 else "the liquid"
        is_pool = self.first_setting.bath and number == len(self.bodies) - 1
        return "the pool" if is_pool else f"body.{self.bodies[number].name}"

    def film_words(self, inside: int, outside: int) -> str:
        if max(inside, outside) < 0:
            return "the film"
        return f"the sheet between {self.region_words(inside)} and {self.region_words(outside)}"

    def junction_words(self, regions: Iterable[int]) -> str:
        *others, last = map(self.region_words, sorted(set(regions), key=lambda k: (k < 0, k)))
        return f"the junction of {', '.join(others)} and {last}" if others else "the junction"

    @property
    def guided(self) -> bool:
        """Whether the user has chosen the first guess."""
        return self.start is not None or self.mesh is not None

    def holding(self, name: Literal["volume", "pressure"], value: float) -> "Problem":
        """The problem with that volume or pressure fixed, whatever the parameters."""
        return replace(self, fixed=name, setting=lambda it: self.setting(it).with_body(held=value))

    def gauged_at(self, point: Array) -> "Problem":
        """The problem whose unknown is the pressure at that point.

        The pressure at a far origin swings wildly with gravity, and would set the step length.
        """

        def setting(parameters: Mapping[str, float]) -> Setting:
            plain = self.setting(parameters)
            return plain.with_body(offset=-float(plain.bodies[0].weight @ point))

        return replace(self, setting=setting) if point.any() else self

    def with_supports(self, changes: Mapping[str, Callable[[Any], Wire | Contact]]) -> "Problem":
        """The problem with each named support passed through its function, at any parameters."""

        def setting(parameters: Mapping[str, float]) -> Setting:
            plain = self.setting(parameters)
            changed = {name: change(plain.supports[name]) for name, change in changes.items()}
            return replace(plain, supports={**plain.supports, **changed})

        return replace(self, setting=setting) if changes else self

    def evened(self) -> "Problem":
        """The problem with its circular wires run through at an even pace."""
        found = {} if self.topology == "rectangle" else delays(self.first_setting.supports)
        return self.with_supports({k: partial(Retimed, delay=delay) for k, delay in found.items()})

    def starting_at(self, values: Mapping[str, float]) -> "Problem":
        """The problem with other values of its parameters, or of its fixed volume or pressure.

        What a named body has fixed, such as volume_left, becomes a parameter if it is given.
        """
        problem = self.holding(self.fixed, values[self.fixed]) if self.fixed in values else self
        parameters = {name: values.get(name, value) for name, value in self.parameters.items()}
        new = values.keys() - parameters.keys()
        steered = {k: body.held for k, body in enumerate(self.bodies) if body.held in new}

        def setting(numbers: Mapping[str, float]) -> Setting:
            plain = problem.setting(numbers)
            bodies = list(plain.bodies)
            for number, name in steered.items():
                bodies[number] = replace(bodies[number], held=numbers[name])
            return replace(plain, bodies=tuple(bodies))

        parameters |= {name: values[name] for name in steered.values()}
        started = replace(problem, parameters=parameters)
        return replace(started, setting=setting) if steered else started
