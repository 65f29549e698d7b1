"""Start a run from a stored solution, on any grid and backend."""

from pathlib import Path
from typing import Any

from cmcfd.case.case import Case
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
    row = _choose(source, case.origin.branch, case.origin.step)
    branch, step = int(row["branch"]), int(row["step"])
    state = describe(row, source.parameter, Notation(source.case))
    words = f"{folder}, branch {branch}, step {step}: {state}"
    return read_seed(folder, ("branch", branch, step)), words


def single_point(folder: Path, *, branch: int, step: int | None) -> Case:
    """The case of a stored run, reduced to one of its solutions and started from it."""
    source = load(folder)
    row = _choose(source, branch, step)
    case = Case.from_resolved(source.case)
    values: dict[str, Any] = {
        "surface.from": str(folder.absolute()),
        "surface.from_branch": branch,
        "surface.from_step": int(row["step"]),
        "surface.settle": None,
        "continuation": {"eigenvalues": case.plan.eigenvalues},
        "track": None,
        "output.surfaces": "all",
    }
    return case.with_values(values)


def _choose(source: Result, branch: int, step: int | None) -> Any:
    """One row of ``points``; without a step, the branch's only row or its last saved one."""
    if not len(source.points):
        raise InputError(f"The run in {source.folder} has no solution to start from.")
    rows = source.points[source.points["branch"] == branch]
    if not len(rows):
        numbers = ", ".join(map(str, sorted(set(source.points["branch"].tolist()))))
        raise InputError(f"The run in {source.folder} has no branch {branch}; it has {numbers}.")
    if step is not None:
        chosen, lack = rows[rows["step"] == step], f"no step {step}"
    else:
        chosen, lack = rows if len(rows) == 1 else rows[rows["kind"] == "saved"], "no saved point"
    if not len(chosen):
        raise InputError(
            f"Branch {branch} in {source.folder} has {lack}. Choose a step from "
            f"{rows['step'].min()} to {rows['step'].max()}; points.csv lists them."
        )
    return chosen[-1]
