"""python -m validation.speed: the benchmarks. They need Linux, Evolver and an idle machine."""

import argparse
import compileall
import sys
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import cmcfd
from validation import evolver
from validation.speed import bodies, grains, models, races, scaling


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m validation.speed", description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("validation-results"), metavar="DIR")
    parser.add_argument("--only", action="append", metavar="NAME", help="may be repeated")
    options = parser.parse_args()
    jobs: dict[str, Callable[[], Iterable[races.Line]]] = {
        "step": races.step,
        "branches": races.branches,
        "release": races.release,
        "bifurcation": races.bifurcation,
        "grains": grains.grains,
        "models": models.models,
        "mound": models.mound,
        "plot": partial(races.work_precision, options.out),
        "sizes": scaling.sizes,
        "largest": scaling.largest,
        "patches": scaling.patches,
        "endurance": scaling.endurance,
        "hard": scaling.hard_grids,
        "agreement": scaling.agreement,
        "pyamg": scaling.algebraic,
        "diagram": scaling.diagram,
        "joints": bodies.joints,
    }
    if unknown := set(options.only or ()) - set(jobs):
        parser.error(f"nothing is named {min(unknown)!r}. Choose from: {', '.join(jobs)}")
    try:
        evolver.executable()
    except evolver.EvolverError as error:
        parser.error(str(error))
    # An installed package has its byte code; a checkout may not.
    compileall.compile_dir(Path(cmcfd.__file__).parent, quiet=1)
    options.out.mkdir(parents=True, exist_ok=True)
    table, missed = ["| Job | Found |", "|---|---|"], []
    print(*table, sep="\n")
    for name in options.only or jobs:
        for line in jobs[name]():
            table.append(f"| {line.job} | {line.found} |")
            if line.met is not None and not line.met:
                missed.append(f"{line.job}: wrong, or outside its bound of {line.target}.\n")
            print(table[-1], flush=True)
    (options.out / "speed.md").write_text("\n".join(table) + "\n", encoding="utf-8")
    sys.stderr.writelines(missed)
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
