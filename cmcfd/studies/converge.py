"""A convergence study: finite differences on a ladder of grids, against a spectral reference."""

import math
from collections import Counter
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from cmcfd.case.case import Case
from cmcfd.diagram.records import Row
from cmcfd.diagram.trace import trace
from cmcfd.discretisation.choose import check_memory, lead_options, with_default_size
from cmcfd.discretisation.options import GridOptions
from cmcfd.errors import ComputationError, InputError
from cmcfd.results.convergence import Convergence, Series, claim, write_study
from cmcfd.start.first_guess import has_corners
from cmcfd.studies.refine import stored_seed
from cmcfd.studies.richardson import estimate
from cmcfd.studies.run import CaseLike, as_case

LARGEST_DOUBLED = 300_000  # nodes; a larger grid is the top of its own ladder

Progress = Callable[[Row | str], None]
Points = dict[str, Row]


def _points(case: Case, rows: list[Row]) -> Points:
    """The rows that every grid should have, under names that do not depend on the grid."""
    span = case.plan.span
    if span is None:
        return {"": rows[0]}
    named, seen = {}, Counter[str]()
    # Outward from the start, so that a branch which one grid follows further is numbered alike.
    for row in sorted(
        rows, key=lambda row: (row["branch"], int(row["step"]) < 0, abs(int(row["step"])))
    ):
        value, is_start = row[span.parameter], row["branch"] == row["step"] == 0
        if row["multiplicity"]:
            name = f"the {row['kind']}"
        elif row["kind"] == "saved" or value in span.range or is_start:
            name = f"{span.parameter} = {value:.6g}"
            name = name if value in (*span.range, *span.save_at) else "the start"
        else:
            continue
        name += f" of branch {row['branch']}" if row["branch"] else ""
        seen[name] += 1
        named[f" at {name}" + (f" ({seen[name]})" if seen[name] > 1 else "")] = row
    return named


def _solve(
    case: Case, grid: GridOptions, corners_on: tuple[int, int] | None, progress: Progress | None
) -> Points:
    assert grid.size is not None
    if progress:
        progress(f"{grid.backend} on {grid.size[0]} x {grid.size[1]}")
    seed = stored_seed(case, out=None)[0] if case.origin else None
    plan, rows = replace(case.plan, track=None), []
    for advance in trace(case.problem, plan, grid, seed=seed, corners_on=corners_on):
        rows += [record.row for record in advance.records]
    return _points(case, rows)


def _ladder(case: Case, progress: Progress | None) -> dict[tuple[int, int], Points]:
    """Half, once and twice the case's size; or finer, if half of it does not resolve the case."""
    own = case.grid if case.grid.backend == "fd" else GridOptions(map=case.grid.map)
    nu, nv = with_default_size(case.problem.topology, own).size or (0, 0)
    part = 4 if nu * nv > LARGEST_DOUBLED else 2
    bases = (
        [(nu // part, nv // part)]
        if nu % part == nv % part == 0 and min(nu, nv) >= 4 * part
        else []
    )
    bases += [(nu, nv)] if part == 2 else [] if bases else [(nu // 4, nv // 4)]
    for base in bases:
        grids = [replace(own, size=(k * base[0], k * base[1])) for k in (1, 2, 4)]
        check_memory(grids[-1])
        corners_on = lead_options(grids[0], nested=True)[0].size
        try:
            return {grid.size or base: _solve(case, grid, corners_on, progress) for grid in grids}
        except (ComputationError, InputError):
            if base == bases[-1]:
                raise
    raise AssertionError("there is always a base size")


def _reference(case: Case, progress: Progress | None, warnings: list[str]) -> tuple[Points, Points]:
    """The spectral results, and those on a smaller grid, which show how far they can be trusted."""
    problem = case.problem
    if has_corners(problem.setting(problem.parameters).supports):
        warnings.append(
            "There is no reference, as the Chebyshev backend cannot follow a wire's corners."
        )
        return {}, {}
    own = (
        case.grid
        if case.grid.backend == "chebyshev"
        else GridOptions("chebyshev", map=case.grid.map)
    )
    own = with_default_size(problem.topology, own)
    nu, nv = own.size or (0, 0)
    smaller = replace(own, size=(max(4, round(0.8 * nu)), max(4, 2 * round(0.4 * nv))))
    found: list[Points] = []
    for grid in (own, smaller):
        try:
            found.append(_solve(case, grid, None, progress))
        except (ComputationError, InputError) as error:
            warnings.append(f"The Chebyshev reference failed on {nu} x {nv} or below: {error}")
            return (found[0] if found else {}), {}
    return found[0], found[1]


def _columns(case: Case, row: Row) -> dict[str, float]:
    """The columns to study at a point, each with the size of its rounding errors."""
    length, span = math.sqrt(float(row["area"])), case.plan.span
    tension = case.problem.setting(case.problem.parameters).surface_tension
    scales = {"pressure": tension / length, "volume": length**3, "area": length**2, "z_max": length}
    imposed: set[str] = (
        {case.problem.fixed} if not span or span.parameter not in ("volume", "pressure") else set()
    )
    if span and row["multiplicity"]:
        scales = {span.parameter: span.range[1] - span.range[0]} | scales
    elif span:
        imposed.add(span.parameter)
    eigenvalues = {f"mu_{k + 1}": float(row[f"mu_{k + 1}"]) for k in range(case.plan.eigenvalues)}
    critical = range(int(row["index"]), int(row["index"]) + int(row["multiplicity"]))
    scales |= {
        name: 100 * (abs(mu) + 1 / length**2)
        for k, (name, mu) in enumerate(eigenvalues.items())
        if k not in critical
    }
    return {name: 2e-10 * scale for name, scale in scales.items() if name not in imposed}


def _compare(
    case: Case,
    ladder: dict[tuple[int, int], Points],
    references: tuple[Points, Points],
    warnings: list[str],
) -> list[Series]:
    found, unsure = [], []
    for name in dict.fromkeys(
        name for points in (*ladder.values(), references[0]) for name in points
    ):
        rows = [points[name] for points in ladder.values() if name in points]
        spectral = [points.get(name, {}) for points in references]
        if len(rows) < len(ladder):
            warnings.append(f"The point{name} is missing on some grids, so it has no estimate.")
            continue
        if len({(row["index"], row["multiplicity"]) for row in (*rows, spectral[0]) if row}) > 1:
            warnings.append(f"The grids disagree on the index or the multiplicity{name}.")
        for column, noise in _columns(case, rows[-1]).items():
            values = [float(row[column]) for row in rows]
            reference, rougher = (float(row.get(column, math.nan)) for row in spectral)
            doubt = abs(reference - rougher)
            result = estimate(values, noise, reference, doubt)
            found.append(
                Series(
                    column + name,
                    tuple(values),
                    result.order,
                    result.extrapolated,
                    result.errors,
                    reference,
                    not result.regular,
                )
            )
            if references[0] and not doubt <= max(0.1 * result.errors[-1], 10 * noise):
                unsure.append(column + name)
    if irregular := [it.quantity for it in found if it.irregular]:
        warnings.append(
            f"The order is not 2 for {_listed(irregular)}. A corner may limit it, the grids may be "
            "too coarse, or the leading term of the error may happen to cancel."
        )
    if unsure:
        warnings.append(
            f"The Chebyshev reference has not converged for {_listed(unsure)}. To choose its size, "
            'set grid.backend = "chebyshev" and grid.size.'
        )
    return found


def _listed(names: list[str]) -> str:
    return "; ".join(names[:6]) + (f" and {len(names) - 6} more" if len(names) > 6 else "")


def converge(
    case: CaseLike,
    *,
    out: str | Path | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> Convergence:
    """Measure the discretisation error at the case's saved points, events and ends.

    With ``out``, write convergence.csv and convergence.png there; ``force`` replaces earlier ones.
    """
    case, warnings = as_case(case), list[str]()
    if case.origin is None:
        trace(case.problem, case.plan, case.grid)  # refuses bad input before the folder is made
    folder = None if out is None else Path(out).expanduser()
    with claim(folder, force=force) if folder else nullcontext():
        ladder = _ladder(case, progress)
        series = _compare(case, ladder, _reference(case, progress, warnings), warnings)
        study = Convergence(case.name, tuple(ladder), tuple(series), tuple(warnings))
        if folder:
            write_study(study, folder, plot=case.output.plots)
    return study
