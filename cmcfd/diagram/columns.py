"""What is reported of a solution: its row of numbers, and any doubts about it."""

from collections.abc import Iterator

import numpy as np

from cmcfd.arrays import Array
from cmcfd.continuation.events import Found
from cmcfd.diagram.records import Row
from cmcfd.equations.measures import load_is_missed, measures
from cmcfd.geometry.contact import through_wall


def others(found: Found) -> Array:
    """The eigenvalues that are not critical."""
    return np.delete(found.solution.mu, list(found.critical))


def index(found: Found) -> int:
    return int((others(found) < -1e-9 * found.solution.mu_scale).sum())


def row(found: Found, count: int) -> Row:
    """The columns from ``kind`` on."""
    solution, balance = found.solution, found.solution.balance
    values = balance.reported
    if found.exact and (found.exact[0] != "pressure" or not balance.setting.offset):
        values |= dict([found.exact])
    if not solution.system.released:
        values[solution.system.problem.fixed] = balance.setting.held
    energy, centroid, forces = measures(balance, solution.linear.normal)
    grid, z = solution.system.grid, np.ascontiguousarray(balance.state.x[:, 2])
    numbers = {
        "volume": values["volume"],
        "pressure": values["pressure"],
        "lambda": -values["pressure"] / balance.setting.surface_tension,
        "area": balance.area,
        "energy": energy,
        "z_min": -grid.highest(-z),
        "z_max": grid.highest(z),
        **{f"centroid_{axis}": part for axis, part in zip("xyz", centroid, strict=True)},
    }
    later = {f"mu_{k + 1}": solution.mu[k] for k in range(count)}
    for name, force in forces.items():
        later |= {f"force_{name}_{axis}": part for axis, part in zip("xyz", force, strict=True)}
    later |= {name: values[name] for name in balance.state.parameters}
    return {
        "kind": found.kind,
        "multiplicity": len(found.critical),
        **{name: float(value) + 0.0 for name, value in numbers.items()},
        "index": index(found),
        "neutral": len(solution.neutral),
        **{name: float(value) + 0.0 for name, value in later.items()},
        "roughness": max(solution.roughness, 0.0),
        "doubtful_index": int(np.abs(others(found)).min(initial=np.inf) < solution.mu_error),
        "through_wall": int(through_wall(balance.place, balance.state.x, balance.length)),
    }


def doubts(found: Found, row: Row, name: str) -> Iterator[str]:
    """Warnings about a row of the named branch or curve."""
    solution, grid = found.solution, found.solution.system.grid
    if solution.roughness > grid.tolerable:
        yield (
            f"The grid resolves parts of {name} poorly (see the column roughness). "
            "Use a larger grid.size, or measure the error with cmcfd converge."
        )
    shown = [mode for k, mode in enumerate(solution.spectrum.vectors) if f"mu_{k + 1}" in row]
    if grid.aliases(shown, solution.linear.d):
        yield (
            f"The grid has too few nodes for the higher modes of {name}, so its last eigenvalues "
            "may be wrong. Use a larger grid.size."
        )
    if load_is_missed(solution.balance):
        yield f"The load varies too quickly for the grid on {name}. Use a larger grid.size."
    if row["through_wall"]:
        yield f"Surfaces of {name} pass through a wall (see the column through_wall)."
    if row["doubtful_index"] and row["kind"] in ("saved", "end"):
        yield (
            f"The index at step {row['step']} of {name} is doubtful: an eigenvalue is within the "
            "grid's error of zero."
        )
