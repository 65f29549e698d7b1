"""Start a run from a stored solution, on any grid and backend."""

from pathlib import Path
from typing import Any

import numpy as np

from cmcfd.case.case import Case, Origin
from cmcfd.diagram.records import Snapshot
from cmcfd.errors import InputError
from cmcfd.results.figures.notation import Notation
from cmcfd.results.load import load
from cmcfd.results.result import Result
from cmcfd.results.store.journal import read_seed
from cmcfd.results.summary import describe


def stored_seed(case: Case, *, out: Path | None) -> tuple[Snapshot, str]:
    """The solution that ``surface.from`` names, and words that say which one it is."""
    assert case.origin is not None
    folder = case.origin.folder
    source = load(folder)
    if out is not None and out.exists() and out.samefile(folder):
        raise InputError(
            f"This run starts from {folder}, so it cannot write there. Choose a folder with --out."
        )
    row, key = _choose(source, case.origin)
    state = describe(row, source.parameter, Notation(source.case))
    return read_seed(folder, key), f"{folder}, {key[0]} {key[1]}, step {key[2]}: {state}"


def single_point(folder: Path, *, branch: int, step: int | None, curve: int | None = None) -> Case:
    """The case of a stored run, reduced to one of its solutions and started from it."""
    source = load(folder)
    _, (family, number, step) = _choose(source, Origin(folder, branch, step, curve))
    case = Case.from_resolved(source.case)
    values: dict[str, Any] = {
        "surface.from": str(folder.absolute()),
        **{f"surface.from_{it}": number if it == family else None for it in ("branch", "curve")},
        "surface.from_step": step,
        "surface.settle": None,
        "continuation": {"eigenvalues": case.plan.eigenvalues},
        "track": None,
        "output.surfaces": "all",
    }
    return case.with_values(values)


def _choose(source: Result, origin: Origin) -> tuple[Any, tuple[str, int, int]]:
    """A row and its key; without a step, the only row or the last saved one."""
    if not len(source.points):
        raise InputError(f"The run in {source.folder} has no solution to start from.")
    family, number, name = "branch", origin.branch, "points"
    if origin.curve is not None:
        family, number, name = "curve", origin.curve, "limits"
    if not len(table := getattr(source, name)):
        raise InputError(f"The run in {source.folder} has no tracked curve. Name a branch instead.")
    rows = table[table[family] == number]
    if not len(rows):
        numbers = ", ".join(map(str, sorted(set(table[family].tolist()))))
        raise InputError(f"The run in {source.folder} has no {family} {number}; it has {numbers}.")
    if origin.step is not None:
        chosen, lack = rows[rows["step"] == origin.step], f"no step {origin.step}"
    else:
        saved = rows["kind"] == "saved"
        if family == "curve" and (track := Case.from_resolved(source.case).plan.track):
            saved = np.isin(rows[track.parameter], track.save_at)
        chosen, lack = rows if len(rows) == 1 else rows[saved], "no saved point"
    if not len(chosen):
        raise InputError(
            f"{family.title()} {number} in {source.folder} has {lack}. Choose a step from "
            f"{rows['step'].min()} to {rows['step'].max()}; {name}.csv lists them."
        )
    return chosen[-1], (family, number, int(chosen[-1]["step"]))
