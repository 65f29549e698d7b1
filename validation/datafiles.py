"""Imported datafiles against Surface Evolver: ``python -m validation.datafiles FOLDER [NAME ...]``.

Each datafile in the folder, or each whose path holds one of the names, is run unedited by
``cmcfd run``. Evolver then evolves it without its commands, on ever finer meshes, and its last
three values are extrapolated.
"""

import re
import subprocess
import sys
import tempfile
from argparse import ArgumentParser
from collections import Counter
from itertools import count
from pathlib import Path

import numpy as np

import cmcfd
from cmcfd.case.evolver.model.anatomy import Anatomy, anatomy_of
from cmcfd.case.evolver.translation import translate
from validation.evolver import process

TOLERANCE = 1e-3  # that of a case without [grid]
FACETS = 4000  # the last mesh is the first with more free facets than this
SECONDS = 90  # for each run of either program

# The facets from which on each applies, and its commands on each mesh. Newton's method alone
# finishes well where descent stalls, and also holds an unstable surface.
RECIPES = [
    (60, "u; V; g 10; u; V; u; g 10; conj_grad on; g 40; conj_grad off; {hessian_seek} 5"),
    (60, "u; g 5; {hessian} 4"),
    (1000, "g 5; {hessian} 3"),
    (60, "{u; V; g 10} 4; conj_grad on; g 400; conj_grad off"),
]


def measure_of(anatomy: Anatomy) -> tuple[str, str]:
    """The column to compare, and Evolver's formula for it."""
    first = anatomy.liquids[0] if anatomy.liquids else None
    if first is None or first.volume is None or "torus_filled" in anatomy.datafile.options:
        return "area", "sum(facet where is_free, area)"
    if first.body is None or "volume" not in first.body.numbers:
        return "pressure", f"{first.label.split()[-1]}.pressure"
    return "pressure", f"sum(body where original == {first.body.number}, pressure)"


def evolved(
    path: Path, anatomy: Anatomy, formula: str, recipe: tuple[int, str]
) -> tuple[float, float]:
    """Evolver's value for a smooth surface, and an estimate of its error."""
    text = re.split(r"(?mi)^\s*read\b", path.read_text(errors="replace"))[0]
    text = re.sub(r'(#include\s*")', lambda match: f"{match[1]}{path.parent}/", text)
    commands = ["define facet attribute is_free integer"]
    commands += [f"set facet is_free 1 where original == {face.number}" for face in anatomy.free]
    facets = sum(len(face.parts) if len(face.parts) > 3 else 1 for face in anatomy.free)
    first = next(level for level in count() if facets * 4**level >= recipe[0])
    last = max(first + 2, next(level for level in count() if facets * 4**level > FACETS))
    commands += ["target_tolerance := 1e-9*max(body, abs(volume)) + 1e-16"] * bool(
        anatomy.datafile.bodies
    )
    commands += ["u"] + ["r; g 5"] * first
    for level in range(first, last + 1):
        commands += ["r"] * (level > first) + [recipe[1], f'printf "\\n@value %.12g\\n", {formula}']
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, path.name).write_text(text + "\n")
        lines = process.run(str(Path(folder, path.name)), "\n".join(commands), time_limit=SECONDS)
    values = np.array([line.numbers[0] for line in lines.tagged("value")])[-3:]
    before, limit = values[1:] + np.diff(values) / 3
    return limit, abs(limit - before)


def reference(path: Path, anatomy: Anatomy, formula: str) -> tuple[float, float] | None:
    """From the recipe that settles best. The choice never looks at cmcfd's value."""
    found = []
    for recipe in RECIPES:
        try:
            value, error = evolved(path, anatomy, formula, recipe)
        except (process.EvolverError, ValueError):  # it prints (NaN) if it diverges
            continue
        if np.isfinite(error) and value:
            found.append((error / abs(value), value))
            if found[-1][0] < TOLERANCE / 4:
                break
    return min(found)[::-1] if found else None


def first_sentence(message: str, name: str) -> str:
    message = message.strip().splitlines()[-1].removeprefix("cmcfd: ").removeprefix("error: ")
    return re.split(r"(?<=[\w)'])\. (?=[A-Z])", message.removeprefix(f"{name}, "))[0].rstrip(".")


def compare(path: Path) -> tuple[str, list[str]]:
    """The outcome, and the rest of the table's row."""
    try:
        translation = translate(path)
    except cmcfd.InputError as error:
        return "refused", ["", "", "", "", first_sentence(str(error), path.name)]
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "cmcfd", "run", str(path), "-q", "--out", f"{folder}/run"]
        try:
            done = subprocess.run(command, capture_output=True, text=True, timeout=SECONDS)
        except subprocess.TimeoutExpired:
            return "unsolved", ["", "", "", "", f"no answer in {SECONDS} s"]
        if done.returncode:
            return "unsolved", ["", "", "", "", first_sentence(done.stderr, path.name)]
        points = cmcfd.load(f"{folder}/run").points
    anatomy = anatomy_of(translation.datafile)
    column, formula = measure_of(anatomy)
    value, remarks = float(points[column][0]), []
    if any("the command" in text for text in translation.warnings):
        remarks.append("warns of a command that is not run")
    found = reference(path, anatomy, formula)
    if found is None or found[1] > TOLERANCE:
        remarks.append("Evolver does not settle")
        return "no reference", [column, f"{value:.6g}", "", "", "; ".join(remarks)]
    difference = abs(value / found[0] - 1)
    cells = [column, f"{value:.6g}", f"{found[0]:.6g}", f"{difference:.0e}", "; ".join(remarks)]
    return "agrees" if difference < TOLERANCE else "differs", cells


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*")
    arguments, counts = parser.parse_args(), Counter[str]()
    process.executable()
    print("| Datafile | Outcome | Compared | cmcfd | Evolver | Difference | Remark |")
    print("|---" * 7 + "|")
    for path in sorted(arguments.folder.resolve().rglob("*.fe")):
        name = path.relative_to(arguments.folder.resolve()).as_posix()
        if not arguments.names or any(part in name for part in arguments.names):
            outcome, cells = compare(path)
            counts[outcome] += 1
            print("| " + " | ".join([name, outcome, *cells]) + " |", flush=True)
    print("\n" + ", ".join(f"{outcome}: {number}" for outcome, number in counts.most_common()))


if __name__ == "__main__":
    main()
