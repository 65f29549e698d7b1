"""python -m validation.foams: solve each case with junctions, and compare it with what is known."""

import argparse
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import cmcfd
from validation.foams import cases

Line = tuple[str, str, bool]  # the quantity, what was found, and whether that passes


def _row(case: dict, **grid: object) -> np.void:
    return cmcfd.run(case | {"grid": grid}).points[0]


def _compared(name: str, found: float, true: float, allowed: float) -> Line:
    miss = abs(found - true) / max(abs(true), 1)
    return name, f"{found:.10g}, error {miss:.0e}", bool(miss < allowed)


def _spectral(shape: Callable[[], cases.Case], allowed: float) -> Iterator[Line]:
    case, true = shape()
    row = _row(case, backend="chebyshev", tolerance=allowed / 2)
    for name, value in true.items():
        yield _compared(name, row[name], value, allowed)


def closed_form(shape: Callable[[], cases.Case]) -> Iterator[Line]:
    yield from _spectral(shape, 1e-7)
    case, true = shape()
    errors = [_row(case, backend="fd", size=size)["area"] - true["area"] for size in (4, 8, 16)]
    if np.abs(errors).max() < 1e-10:
        yield "area by differences", "exact, as the sheets are flat", True
    else:
        order = -np.polyfit(range(3), np.log2(np.abs(errors)), 1)[0]
        yield "order of the area by differences", f"{order:.2f}", bool(abs(order - 2) < 0.2)


def fold_of_rings() -> Iterator[Line]:
    plan = {"parameter": "gap", "range": [0.5, 1], "stop": "fold"}
    more = {"continuation": plan, "grid": {"tolerance": 5e-8}}
    (fold,) = cmcfd.run(cases.rings_with_disc()[0] | more).events
    yield _compared("gap", fold["gap"], cases.widest_gap(), 1e-7)


def modes() -> Iterator[Line]:
    from validation.evolver.bubbles import NEUTRAL, double_bubble_eigenvalues

    row, true = _row(cases.pair()[0], tolerance=1e-7), double_bubble_eigenvalues()
    yield "neutral", str(row["neutral"]), bool(row["neutral"] == NEUTRAL)
    for number, value in enumerate(true[NEUTRAL:], 1):
        yield _compared(f"mu_{number}, against Evolver", row[f"mu_{number}"], value, 1e-4)


def random_foam(count: int = 64, seed: int = 0) -> Iterator[Line]:
    try:
        row = _row(cases.foam(cases.spread_evenly(count, seed)))
        yield "area", f"{row['area']:.6g}, index {row['index']}", not row["unbalanced"]
    except cmcfd.ComputationError as error:
        yield "no first surface", str(error), "junction of body.cell_" in str(error)


CHECKS: dict[str, Callable[[], Iterator[Line]]] = {
    "double-bubble": partial(closed_form, cases.pair),
    "janus": partial(closed_form, cases.janus),
    "tetrahedron": partial(closed_form, cases.tetrahedron),
    "rings-with-disc": partial(closed_form, cases.rings_with_disc),
    "fold-of-rings": fold_of_rings,
    "kelvin": partial(_spectral, cases.kelvin, 1e-6),
    "weaire-phelan": partial(_spectral, cases.weaire_phelan, 1e-6),
    "modes": modes,
    "random-foam": random_foam,
}


def main() -> int:
    """Exit status 0 if every check passes, else 1."""
    parser = argparse.ArgumentParser(prog="python -m validation.foams", description=__doc__)
    parser.add_argument("only", nargs="*", help=f"any of: {', '.join(CHECKS)}")
    names, missed = parser.parse_args().only or CHECKS, 0
    if unknown := set(names) - set(CHECKS):
        parser.error(f"nothing is named {min(unknown)!r}. Choose from: {', '.join(CHECKS)}")
    print("| Case | Quantity | Found | Time | Result |\n| --- | --- | --- | --- | --- |")
    for name in names:
        start = time.process_time()
        for quantity, found, passes in CHECKS[name]():
            seconds, missed = time.process_time() - start, missed + (not passes)
            result = "ok" if passes else "WRONG"
            print(f"| {name} | {quantity} | {found} | {seconds:.0f} s | {result} |", flush=True)
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
