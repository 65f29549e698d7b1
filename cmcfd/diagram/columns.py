"""The columns of the results, each with its meaning and computation, and doubts about a row."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, product
from operator import methodcaller
from typing import TYPE_CHECKING, Any

import numpy as np

from cmcfd.arrays import Array
from cmcfd.caches import cached_property
from cmcfd.diagram import edges
from cmcfd.diagram.records import Row
from cmcfd.equations import measures, pools
from cmcfd.equations.friction import friction
from cmcfd.equations.history import History
from cmcfd.equations.loads import load_name, support_loads
from cmcfd.equations.problem import Problem
from cmcfd.geometry.body.bath import FAR, stated
from cmcfd.geometry.contact import through_wall
from cmcfd.geometry.supports import Contact, Supports

if TYPE_CHECKING:  # reading a stored run needs the names, but not the solver
    from cmcfd.continuation.adaptation.errors import Errors
    from cmcfd.continuation.bifurcations.critical import BranchPoint


class Reading(Mapping[str, Any]):
    """The columns of one row, each computed when it is first read.

    ``place`` is the row's curve, branch and step. A parameter or a column of the user's takes the
    place of a built-in column of the same name.
    """

    def __init__(
        self,
        found: "BranchPoint",
        place: dict[str, int] | None = None,
        errors: "Errors | None" = None,
        *,
        unbalanced: bool = False,
    ) -> None:
        self.unbalanced = unbalanced
        self.found, self.solution, self.errors = found, found.solution, errors
        self.place = place or {"branch": 0, "step": 0}
        self.balance = balance = found.solution.balance
        self.problem, self.tension = balance.system.problem, balance.tension
        self.reported = measures.reported_values(balance, found.exact)
        self._parameters = {it: float(self.reported[it]) + 0.0 for it in balance.state.parameters}
        fields = _fields(self.problem, balance.setting.supports, len(self.solution.mu))
        self._columns = {
            name: (column, names)
            for column in COLUMNS
            for names in [column.names(fields)]
            for name in names
        }
        self._known: Row = dict(self._parameters)

    def __iter__(self) -> Iterator[str]:
        return iter({**self._columns, **self._parameters, **self.problem.columns})

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __getitem__(self, name: str) -> Any:
        if name not in self._known and name in self.problem.columns:
            value = float(self.problem.columns[name](self))
            self._known[name] = value + 0.0 if np.isfinite(value) else np.nan
        elif name not in self._known:
            column, names = self._columns[name]
            values: Array = np.asarray(column.compute(self), column.type).ravel()
            values = values + 0.0 if column.type is float else values  # no negative zero
            found = zip(names, values.tolist(), strict=True)
            self._known = {k: it for k, it in found if k not in self.problem.columns} | self._known
        return self._known[name]

    @property
    def past(self) -> History:
        return self.problem.past or History()

    @cached_property
    def doubtful(self) -> bool:
        if self.errors:
            return self.errors.blurs_index(self.found)
        return bool((np.abs(self.found.others) < self.solution.mu_error).any())

    @cached_property
    def through_wall(self) -> bool:
        supports, parts = self.balance.setting.supports, self.balance.parts
        return any(through_wall(own.place, own.state.x, own.length, supports) for own in parts)

    @cached_property
    def bodies(self) -> Array:
        """The volume, pressure and centroid (k, 5) of each body that has a name."""
        return np.reshape([*measures.body_values(self.balance, self.found.exact).values()], (-1, 5))

    @cached_property
    def springs(self) -> tuple[Array, Array]:
        """The forces (m,) and stiffnesses (m, m) of the parameters in ``output.stiffness``."""
        from cmcfd.continuation.stiffness import forces_and_stiffnesses

        return forces_and_stiffnesses(self.solution, self.problem.stiffness)

    def farthest(self, sign: int, axis: int) -> float:
        return float(pools.extent(self.balance)[int(sign > 0), axis])

    def each(self, values: Mapping[str, Any]) -> list[Any]:
        """The values of the supports that the case names, in its order."""
        return [value for name, value in values.items() if name != FAR]

    def loads(self, part: int) -> list[Array]:
        """The force (part 0) or the torque (part 1) on each support."""
        return [wrench[part] for wrench in self.each(support_loads(self.balance))]

    @property
    def lengths(self) -> list[float]:
        supports = self.balance.setting.supports
        return self.each(dict(zip(supports, edges.lengths(self.balance), strict=True)))

    def error(self, name: str) -> float:
        if self.errors is None:
            return np.nan
        return self.errors.mu[0] if name == "mu_1" else self.errors.absolute[name]

    def body_errors(self, *kinds: str) -> list[float]:
        names = product(self.problem.bodies, kinds)
        return [self.error(measures.body_value_name(kind, body.name)) for body, kind in names]

    def load_errors(self, kind: str) -> list[float]:
        """The errors of the "force" or the "torque" on each support, axis by axis."""
        names = product(stated(self.balance.setting.supports), "xyz")
        return [self.error(load_name(kind, name, axis)) for name, axis in names]


@dataclass(frozen=True)
class Column:
    """A name with fields in braces stands for several columns, whose values form an array.

    No parameter may have a ``reserved`` name. New columns are not reserved, so that old cases
    keep running: a parameter of that name keeps the column.
    """

    name: str
    meaning: str
    compute: Callable[[Reading], Any]
    type: type = float
    reserved: bool = True

    @property
    def is_physical(self) -> bool:
        """Whether it describes the surface, and not how well the grid knows it."""
        return self.type is float and not self.name.startswith(("error_", "roughness"))

    @cached_property
    def _fields(self) -> list[str]:
        return re.findall(r"\{(\w+)\}", self.name)

    def names(self, fields: Mapping[str, Iterable[Any]]) -> list[str]:
        """Its names, given the values of each field."""
        if not (used := self._fields):
            return [self.name]
        choices = product(*(fields[it] for it in used))
        return [self.name.format_map(dict(zip(used, it, strict=True))) for it in choices]


def _fields(problem: Problem, supports: Supports, count: int) -> dict[str, Iterable[Any]]:
    """The values of the fields in the columns' names, with ``count`` eigenvalues."""
    return {
        "edge": stated(supports),
        "wall": [name for name, it in stated(supports).items() if isinstance(it, Contact)],
        "wire": problem.planes,
        "body": [body.name for body in problem.bodies],
        "axis": "xyz",
        "end": ("min", "max"),
        "k": range(1, count + 1),
        "parameter": problem.stiffness,
        "other": problem.stiffness,
        "on_path": [""] * (problem.past is not None),
    }


# fmt: off
COLUMNS = (
    Column("branch", "0 is the first", lambda it: it.place["branch"], int),
    Column("step", "The order along the branch", lambda it: it.place["step"], int),
    Column("kind", "Why the point is reported", lambda it: it.found.kind, str),
    Column("multiplicity", "Eigenvalues that vanish", lambda it: len(it.found.critical), int),
    Column("volume", "Of all the liquid", lambda it: it.reported["volume"]),
    Column("pressure", "In the liquid, at the origin", lambda it: it.reported["pressure"]),
    Column("lambda", "2H at the origin's level", lambda it: -it.reported["pressure"] / it.tension),
    Column("area", "Of the free surface", lambda it: pools.area(it.balance)),
    Column("energy", "Surface, wetting and potential energy",
           lambda it: pools.energy(it.balance)),
    Column("z_min", "The surface's lowest level", lambda it: it.farthest(-1, 2)),
    Column("z_max", "The surface's highest level", lambda it: it.farthest(1, 2)),
    Column("centroid_{axis}", "Of the liquid", lambda it: measures.centroid(it.balance)),
    Column("index", "Negative eigenvalues; 0 is stable", lambda it: it.found.index, int),
    Column("neutral", "Rigid motions that cost nothing", lambda it: len(it.solution.neutral), int),
    Column("mu_{k}", "The lowest eigenvalues",
           lambda it: pools.eigenvalues(it.balance, it.solution.mu)),
    Column("force_{edge}_{axis}", "Of the liquid on a support",
           lambda it: it.loads(0)),
    # The parameters stand here, between the reserved columns and the others.
    Column("roughness", "How poorly the grid resolves the surface",
           lambda it: max(it.solution.roughness, 0), reserved=False),
    Column("doubtful_index", "An eigenvalue is within its error of zero",
           lambda it: it.doubtful, int, reserved=False),
    Column("through_wall", "The surface passes through a wall",
           lambda it: it.through_wall, int, reserved=False),
    Column("nodes", "Of the grid", lambda it: it.balance.system.grid.nodes, int, reserved=False),
    Column("degree", "Of the grid's polynomials; 0 for differences",
           lambda it: it.balance.system.grid.degree, int, reserved=False),
    Column("meridian", "Solved on the meridian, as a surface of revolution",
           lambda it: it.balance.system.grid.is_round, int, reserved=False),
    Column("unbalanced", "The energy or the forces do not balance",
           lambda it: it.unbalanced, int, reserved=False),
    *(Column(f"error_{name}", f"An estimate of the absolute error of {name}",
             methodcaller("error", name), reserved=False)
      for name in ("pressure", "volume", "area", "energy", "z_min", "z_max", "mu_1")),
    *(Column(f"error_{name}_{{edge}}_{{axis}}", f"An estimate of the absolute error of a {name}",
             methodcaller("load_errors", name), reserved=False)
      for name in ("force", "torque")),
    *(Column(f"error_{name}_{{body}}", f"An estimate of the absolute error of a body's {name}",
             methodcaller("body_errors", name), reserved=False)
      for name in ("volume", "pressure")),
    Column("error_centroid_{body}_{axis}", "An estimate of the absolute error of a body's centroid",
           methodcaller("body_errors", *measures.BODY_VALUES[2:]), reserved=False),
    Column("error_dissipated{on_path}", "An estimate of the absolute error of dissipated",
           lambda it: it.past.dissipated_error + it.error("energy"), reserved=False),
    # Then the errors of the parameters that are continued.
    *(Column(f"{name}_{end}", f"The {word} {name} on the surface",
             methodcaller("farthest", sign, axis), reserved=False)
      for axis, name in enumerate("xy")
      for end, word, sign in (("min", "least", -1), ("max", "greatest", 1))),
    Column("length_{edge}", "Of the wire or the contact line",
           lambda it: it.lengths, reserved=False),
    Column("wetted_{wall}", "The area of a wall under the liquid",
           lambda it: it.each(measures.wetted_areas(it.balance)), reserved=False),
    Column("angle_{end}_{wire}", "From a wire's plane, through the liquid, to the surface",
           lambda it: edges.angles(it.balance, it.solution.linear.normal, it.problem.planes),
           reserved=False),
    Column("torque_{edge}_{axis}", "Of the liquid on a support, about the origin",
           lambda it: it.loads(1), reserved=False),
    Column("volume_{body}", "Of one body", lambda it: it.bodies[:, 0], reserved=False),
    Column("pressure_{body}", "In one body, at the origin",
           lambda it: it.bodies[:, 1], reserved=False),
    Column("centroid_{body}_{axis}", "Of one body", lambda it: it.bodies[:, 2:], reserved=False),
    Column("force_{parameter}", "Minus the slope of the energy",
           lambda it: it.springs[0], reserved=False),
    Column("stiffness_{parameter}_{other}", "A second derivative of the energy",
           lambda it: it.springs[1], reserved=False),
    Column("leg{on_path}", "Of the path, from 0", lambda it: it.past.leg, int, reserved=False),
    Column("bodies{on_path}", "The number of separate pieces of liquid",
           lambda it: len(it.problem.bodies) or 1, int, reserved=False),
    Column("dissipated{on_path}", "The energy lost in jumps and at contact lines so far",
           lambda it: it.past.dissipated + friction(it.balance), reserved=False),
    # Then the user's own.
)
# fmt: on


def is_reserved(name: str) -> bool:
    fields = {"edge": r"\w+", "axis": "[xyz]", "k": r"\d+"}
    patterns = ["curve", *(it.name.format(**fields) for it in COLUMNS if it.reserved)]
    return any(re.fullmatch(pattern, name) for pattern in patterns)


def built_in(problem: Problem, count: int, *, physical: bool = False) -> list[str]:
    """The names of the columns, with ``count`` eigenvalues."""
    fields = _fields(problem, problem.first_setting.supports, count)
    chosen = (it for it in COLUMNS if it.is_physical or not physical)
    return [name for column in chosen for name in column.names(fields)]


def row(reading: Reading, count: int, varied: Collection[str] = ()) -> Row:
    """All the columns, with ``count`` eigenvalues. A tracked curve's number comes first."""
    count = min(count, len(reading.solution.mu))
    fields = _fields(reading.problem, reading.balance.setting.supports, count)

    def part(wanted: Callable[[Column], bool]) -> Row:
        names = (it.names(fields) for it in filter(wanted, COLUMNS))
        return {name: reading[name] for name in chain.from_iterable(names)}

    found: Row = {**reading.place, **part(lambda it: it.reserved)}
    found |= {name: reading[name] for name in reading.problem.parameters}
    found |= part(lambda it: not (it.reserved or it.is_physical))
    for name in (*varied, *reading.balance.system.adjusted):
        if f"error_{name}" not in reading.problem.parameters:
            found[f"error_{name}"] = reading.error(name)
    found |= part(lambda it: it.is_physical and not it.reserved)
    return found | {name: reading[name] for name in reading.problem.columns}


def doubts(reading: Reading, count: int, name: str, *, sized: bool) -> Iterator[str]:
    """Warnings about a row of the named branch or curve, on a grid that the user may have sized."""
    solution, grid = reading.solution, reading.solution.system.grid
    if reading.errors is None and not reading.unbalanced and solution.roughness > grid.tolerable:
        advice = "Use a larger grid.size, or none" if sized else "Put what you need in save_at"
        yield (
            f"The grid resolves parts of {name} poorly (see the column roughness). {advice}; "
            "only saved, event and end rows have their errors measured."
        )
    if grid.aliases(list(solution.spectrum.vectors[:count]), solution.linear.d):
        yield (
            f"The grid has too few nodes for the higher modes of {name}, so its last eigenvalues "
            "may be wrong. Use a larger grid.size."
        )
    if measures.load_is_missed(solution.balance):
        yield f"The load varies too quickly for the grid on {name}. Use a larger grid.size."
    if reading.unbalanced:
        yield (
            f"Do not use the rows of {name} that have 1 in the column unbalanced: on the way to "
            "them the change of energy is not the work done, or their forces do not balance. "
            "cmcfd has mismeasured the liquid there, and gives those rows no error bars."
        )
    if pools.is_cramped(solution.balance):
        yield (
            f"A contact line of {name} has moved too far from where it started for the pool to "
            "count as open. Start the free parameters nearer to where they come to rest."
        )
    if reading.through_wall:
        yield f"Surfaces of {name} pass through a wall (see the column through_wall)."
    if reading.doubtful and reading.found.kind in ("saved", "end"):
        yield (
            f"The index at step {reading.place['step']} of {name} is doubtful: an eigenvalue is "
            "within the grid's error of zero."
        )
