"""python -m validation.shapes: trace every stored shape, or fresh random ones of the same kinds."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import cmcfd
from validation.shapes.outcome import outcome_of

SECONDS = 60.0
OTHER_GRIDS = (
    {"backend": "chebyshev", "tolerance": 1e-3},
    {"backend": "chebyshev", "tolerance": 1e-4},
    {"backend": "fd", "tolerance": 1e-4},
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit status 0 if every case ends well within the time, and 1 otherwise."""
    parser = argparse.ArgumentParser(prog="python -m validation.shapes", description=__doc__)
    parser.add_argument("only", nargs="*", help="the cases whose names start with any of these")
    parser.add_argument("--fresh", type=int, metavar="SEED", help="a random case of each kind")
    parser.add_argument(
        "--compare", action="store_true", help="also compare events across backends and tolerances"
    )
    options = parser.parse_args(arguments)
    if options.fresh is None:
        files = sorted(Path(__file__).parent.glob("*/*.toml"))
        cases = {file.stem: cmcfd.Case.read(file) for file in files}
    else:
        from validation.shapes.fresh import fresh_cases

        cases = fresh_cases(options.fresh)
    names = [name for name in cases if name.startswith(tuple(options.only) or "")]
    missed = set()
    for name in names:
        usual = outcome_of(cases[name], {}, SECONDS)
        print(f"{name:12}", usual, flush=True)
        if usual.failure or usual.seconds > SECONDS:
            missed.add(name)
        for grid in OTHER_GRIDS if options.compare else ():
            other = outcome_of(cases[name], grid, 5 * SECONDS)
            same = other.agrees_with(usual, 5e-3)
            print(f"{'':12}", other, grid, "" if same else "OTHER EVENTS", flush=True)
            if other.failure or not same:
                missed.add(name)
    print(f"{len(names) - len(missed)} of {len(names)} end well.", *sorted(missed))
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
