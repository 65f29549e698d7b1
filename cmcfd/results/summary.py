"""Solutions, branches and curves in words."""

from typing import Any

import numpy as np

from cmcfd.arrays import Array
from cmcfd.diagram.records import BranchNote


def describe(row: Any, parameter: str | None) -> str:
    """One row of a table, such as "fold at volume = 0.7992, pressure = 1.53"."""
    names = dict.fromkeys((parameter or "volume", "volume", "pressure"))
    kind = str(row["kind"])
    if row["multiplicity"] > 1:
        kind += f" (multiplicity {row['multiplicity']})"
    return f"{kind} at " + ", ".join(f"{name} = {row[name]:.10g}" for name in names)


def solution_lines(row: Any, parameters: list[str]) -> list[str]:
    names = (*parameters, "volume", "pressure", "area", "energy", "z_min", "z_max")
    lines = [f"  {name:<11} {row[name]:.12g}" for name in names]
    state = "unstable" if row["index"] else "stable"
    if row["multiplicity"]:
        state = f"a fold or bifurcation point, of multiplicity {row['multiplicity']}"
    lines.append(f"  {'index':<12}{row['index']} ({state})")
    if lowest := [f"{row[name]:.8g}" for name in row.dtype.names if is_eigenvalue(name)]:
        lines.append(f"  {'eigenvalues':<12}{', '.join(lowest)}")
    return lines


def is_eigenvalue(name: str) -> bool:
    return name.startswith("mu_") and name[3:].isdigit()


def branch_lines(branch: BranchNote, points: Array, parameter: str) -> list[str]:
    lines = [_title("Branch", branch)]
    if len(points):
        lines.append(f"  {_extent(points, [parameter])}; {_stability(points, parameter)}")
    events = points[np.isin(points["kind"], ("fold", "bifurcation"))]
    lines += [f"  step {row['step']}: {describe(row, parameter)}" for row in events]
    return lines + _ends(branch)


def curve_lines(curve: BranchNote, points: Array, parameters: list[str]) -> list[str]:
    lines = [_title("Curve", curve)]
    if len(points):
        lines.append(f"  {_extent(points, parameters)}")
    return lines + _ends(curve)


def _title(word: str, branch: BranchNote) -> str:
    if branch.parent is None:
        return f"{word} {branch.number}"
    place = f"branch {branch.parent}, step {branch.parent_step}"
    origin = branch.origin.removesuffix(f" on branch {branch.parent}")
    return f"{word} {branch.number}: {origin}, from {place}"


def _ends(branch: BranchNote) -> list[str]:
    lines = [f"  {'gave up' if end.early else 'ended'}: {end.reason}" for end in branch.endings]
    return [*lines, f"  copies: {branch.copies}"] if branch.copies else lines


def _extent(points: Array, names: list[str]) -> str:
    spans = (f"{name} {points[name].min():.6g} to {points[name].max():.6g}" for name in names)
    return ", ".join((counted(len(points), "point", "points"), *spans))


def _stability(points: Array, parameter: str) -> str:
    # An event has the lower index of its two sides, so it closes a stable stretch exactly.
    stable = np.flatnonzero(points["index"] == 0)
    if len(stable) == len(points):
        return "stable throughout"
    stretches = np.split(stable, np.flatnonzero(np.diff(stable) > 1) + 1)
    values = [points[parameter][stretch] for stretch in stretches if len(stretch) > 1]
    if not values:
        return "unstable"
    return "stable for " + " and ".join(f"{v.min():.6g} to {v.max():.6g}" for v in values)


def counted(number: int, one: str, many: str) -> str:
    return f"{number} {one if number == 1 else many}"


def grid_size(size: tuple[int, ...], times: str) -> str:
    return "patches of " * (len(size) == 1) + f"{size[0]} {times} {size[-1]}"
