"""The columns of the results, each with its meaning and computation, and doubts about a row."""

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from operator import methodcaller
from typing import TYPE_CHECKING, Any

import numpy as np

from cmcfd.arrays import Array
from cmcfd.diagram.records import Row
from cmcfd.equations.measures import load_is_missed, measures, reported_values
from cmcfd.geometry.contact import through_wall

if TYPE_CHECKING:  # reading a stored run needs the names, but not the solver
    from cmcfd.continuation.adaptation.errors import Errors
    from cmcfd.continuation.events import Found


class Reading:
    """What the columns of one row are computed from. ``place`` is its curve, branch and step."""

    def __init__(
        self, found: "Found", place: dict[str, int], errors: "Errors | None" = None
    ) -> None:
        self.found, self.place, self.solution, self.errors = found, place, found.solution, errors
        self.balance = balance = found.solution.balance
        self.values = reported_values(balance, found.exact)
        self.energy, self.centroid, self.forces = measures(balance, found.solution.linear.normal)
        self.tension = balance.setting.surface_tension
        mu, blur = found.solution.mu, np.full(len(found.solution.mu), found.solution.mu_error)
        if errors:
            blur[: len(errors.mu)] = 3 * np.array(errors.mu)
        self.doubtful = np.delete(np.abs(mu) < blur, list(found.critical)).any()
        self.through_wall = through_wall(balance.place, balance.state.x, balance.length)

    def farthest(self, sign: int) -> float:
        return sign * self.balance.place.highest(self.balance.state.x, sign)

    def error(self, name: str) -> float:
        if self.errors is None:
            return np.nan
        return self.errors.mu[0] if name == "mu_1" else self.errors.absolute.get(name, 0.0)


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

    def names(self, edges: Collection[str], count: int) -> list[str]:
        names = [self.name]
        for field, parts in (("{edge}", edges), ("{axis}", "xyz"), ("{k}", range(1, count + 1))):
            names = [it.replace(field, str(part)) for it in names for part in parts]
        return list(dict.fromkeys(names))


# fmt: off
COLUMNS = (
    Column("branch", "0 is the first", lambda it: it.place["branch"], int),
    Column("step", "The order along the branch", lambda it: it.place["step"], int),
    Column("kind", "Why the point is reported", lambda it: it.found.kind, str),
    Column("multiplicity", "Eigenvalues that vanish", lambda it: len(it.found.critical), int),
    Column("volume", "Of the liquid", lambda it: it.values["volume"]),
    Column("pressure", "In the liquid, at the origin", lambda it: it.values["pressure"]),
    Column("lambda", "2H at the origin's level", lambda it: -it.values["pressure"] / it.tension),
    Column("area", "Of the free surface", lambda it: it.balance.area),
    Column("energy", "Surface, wetting and potential energy", lambda it: it.energy),
    Column("z_min", "The surface's lowest level", lambda it: it.farthest(-1)),
    Column("z_max", "The surface's highest level", lambda it: it.farthest(1)),
    Column("centroid_{axis}", "Of the liquid", lambda it: it.centroid),
    Column("index", "Negative eigenvalues; 0 is stable", lambda it: it.found.index, int),
    Column("neutral", "Rigid motions that cost nothing", lambda it: len(it.solution.neutral), int),
    Column("mu_{k}", "The lowest eigenvalues", lambda it: it.solution.mu),
    Column("force_{edge}_{axis}", "Of the liquid on a support", lambda it: [*it.forces.values()]),
    # The parameters stand here, between the reserved columns and the others.
    Column("roughness", "How poorly the grid resolves the surface",
           lambda it: max(it.solution.roughness, 0), reserved=False),
    Column("doubtful_index", "An eigenvalue is within its error of zero",
           lambda it: it.doubtful, int, reserved=False),
    Column("through_wall", "The surface passes through a wall",
           lambda it: it.through_wall, int, reserved=False),
    Column("nodes", "Of the grid", lambda it: it.balance.system.grid.nodes, int, reserved=False),
    *(Column(f"error_{name}", f"An estimate of the absolute error of {name}",
             methodcaller("error", name), reserved=False)
      for name in ("pressure", "volume", "area", "energy", "z_min", "z_max", "mu_1")),
    # Then the errors of the parameters that are continued.
)
# fmt: on


def is_reserved(name: str) -> bool:
    fields = {"edge": r"\w+", "axis": "[xyz]", "k": r"\d+"}
    patterns = ["curve", *(it.name.format(**fields) for it in COLUMNS if it.reserved)]
    return any(re.fullmatch(pattern, name) for pattern in patterns)


def row(reading: Reading, count: int, varied: Collection[str] = ()) -> Row:
    """With ``count`` eigenvalues. A tracked curve's number comes first."""
    own: Row = {}
    added: Row = {}
    for column in COLUMNS:
        values: Array = np.asarray(column.compute(reading), column.type).ravel()
        values = values + 0.0 if column.type is float else values  # no negative zero
        names = column.names(reading.forces, count)
        (own if column.reserved else added).update(zip(names, values.tolist(), strict=False))
    added |= {
        f"error_{name}": reading.error(name) for name in varied if f"error_{name}" not in added
    }
    parameters = {it: float(reading.values[it]) + 0.0 for it in reading.balance.state.parameters}
    return {**reading.place, **own, **parameters, **added} | parameters


def doubts(reading: Reading, count: int, name: str) -> Iterator[str]:
    """Warnings about a row of the named branch or curve."""
    solution, grid = reading.solution, reading.solution.system.grid
    if reading.errors is None and solution.roughness > grid.tolerable:
        yield (
            f"The grid resolves parts of {name} poorly (see the column roughness). Use a larger "
            "grid.size, or none; only saved, event and end rows have their errors measured."
        )
    if grid.aliases(list(solution.spectrum.vectors[:count]), solution.linear.d):
        yield (
            f"The grid has too few nodes for the higher modes of {name}, so its last eigenvalues "
            "may be wrong. Use a larger grid.size."
        )
    if load_is_missed(solution.balance):
        yield f"The load varies too quickly for the grid on {name}. Use a larger grid.size."
    if reading.through_wall:
        yield f"Surfaces of {name} pass through a wall (see the column through_wall)."
    if reading.doubtful and reading.found.kind in ("saved", "end"):
        yield (
            f"The index at step {reading.place['step']} of {name} is doubtful: an eigenvalue is "
            "within the grid's error of zero."
        )
