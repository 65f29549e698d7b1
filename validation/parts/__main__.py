"""python -m validation.parts: solve each part, compare it with what is known, and time it."""

import argparse
import sys
import time
from collections.abc import Sequence

import cmcfd
from validation.parts.checks import CHECKS, Comparison, Runs
from validation.shapes.outcome import TooLong

FIRST_SURFACE = 20.0  # seconds of processor time
HEAD = (
    "Case",
    "First surface",
    "All runs",
    "Quantity",
    "Found",
    "True",
    "Miss",
    "Allowed",
    "Result",
)


def _line(*cells: str) -> None:
    print("| " + " | ".join([*cells, *[""] * (len(HEAD) - len(cells))]) + " |", flush=True)


def _cells(own: Comparison) -> list[str]:
    miss, result = abs(own.found - own.true), "ok" if own.holds else "WRONG"
    values = f"{own.found:.8g}", f"{own.true:.8g}", f"{miss:.1e}", f"{own.allowed:.1e}"
    return [own.quantity, *values, result]


def _passes(name: str, runs: Runs) -> bool:
    """Run one check, and print its lines of the table."""
    start, found, failure = time.process_time(), [], ""
    try:
        found.extend(CHECKS[name](runs))
    except (cmcfd.ComputationError, cmcfd.InputError) as error:
        failure = f"FAILED: {error}"
    except TooLong:
        failure = "FAILED: too slow"
    first = runs.firsts[0] if runs.firsts else None
    is_slow = first is not None and first > FIRST_SURFACE
    waited = "none" if first is None else f"{first:.1f} s{' SLOW' * is_slow}"
    lead = [name, waited, f"{time.process_time() - start:.1f} s"]
    for cells in [*map(_cells, found), *[[""] * 5 + [failure]] * bool(failure)]:
        _line(*lead, *cells)
        lead = [""] * len(lead)
    return not (failure or is_slow) and all(own.holds for own in found)


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit status 0 if every value is met and every first surface comes in time, else 1."""
    parser = argparse.ArgumentParser(prog="python -m validation.parts", description=__doc__)
    parser.add_argument(
        "only", nargs="*", help="the check of this name, or else all whose names contain it"
    )
    parser.add_argument("--backend", choices=("fd", "chebyshev"), help="for every run")
    parser.add_argument("--tolerance", type=float, help="for every run")
    options = parser.parse_args(arguments)
    names = [] if options.only else list(CHECKS)
    for word in options.only:
        matches = [word] if word in CHECKS else [name for name in CHECKS if word in name]
        if not matches:
            parser.error(f"nothing is named {word!r}. Choose from: {', '.join(CHECKS)}")
        names += [name for name in matches if name not in names]
    chosen = {"grid.backend": options.backend, "grid.tolerance": options.tolerance}
    grid = {key: value for key, value in chosen.items() if value is not None}
    _line(*HEAD)
    _line(*["---"] * len(HEAD))
    missed = [name for name in names if not _passes(name, Runs(grid))]
    print(f"\n{len(names) - len(missed)} of {len(names)} pass.", *missed)
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
