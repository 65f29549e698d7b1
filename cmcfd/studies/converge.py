"""A convergence study: finite differences on a ladder of grids, against a spectral reference."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from itertools import combinations_with_replacement
from pathlib import Path
from typing import TYPE_CHECKING

from cmcfd.case.case import Case
from cmcfd.diagram.records import Row, Snapshot
from cmcfd.diagram.trace import first_layout, trace
from cmcfd.discretisation.choose import check_memory, lead_options, node_count, sized
from cmcfd.discretisation.options import GridOptions
from cmcfd.errors import ComputationError, InputError
from cmcfd.results.convergence import Convergence, Series, StudyFolder, size_text
from cmcfd.results.figures.notation import Notation
from cmcfd.results.store.folder import write_failure
from cmcfd.results.summary import abridged
from cmcfd.start.first_guess import has_corners
from cmcfd.studies.callbacks import is_from_callback, marked
from cmcfd.studies.refine import stored_seed
from cmcfd.studies.resources import explaining_memory, warn_if_slow
from cmcfd.studies.richardson import estimate
from cmcfd.studies.run import CaseLike, as_case, given_up

if TYPE_CHECKING:
    from cmcfd.discretisation.patches.layout import Layout

LARGEST_REFERENCE = 80_000  # nodes of a spectral grid on patches
LARGEST_DOUBLED = 300_000  # nodes; a larger grid is the top of its own ladder

Progress = Callable[[Row | str], None]
Points = dict[str, Row]
Size = tuple[int, ...]


def _points(case: Case, rows: list[Row]) -> Points:
    """The rows that every grid should have, under names that do not depend on the grid."""
    span = case.plan.span
    if span is None:
        return {"": rows[0]}
    named, seen, path = {}, Counter[str](), case.plan.path
    # Outward from the start, so that a branch which one grid follows further is numbered alike.
    rows = sorted(
        rows, key=lambda row: (row["branch"], int(row["step"]) < 0, abs(int(row["step"])))
    )
    for row in rows:
        value, is_start = row[span.parameter], row["branch"] == row["step"] == 0
        if row["kind"] not in ("regular", "saved", "end"):
            name = f"the {row['kind']}"
        elif path and row["kind"] == "end":
            is_whole = value == path[int(row["leg"]) + 1]
            name = f"the end of leg {row['leg']}" if is_whole else "the end"
        elif row["kind"] == "end" and value not in span.range and case.plan.stop_when:
            name = "the end"
        elif row["kind"] == "saved" or value in span.range or is_start:
            name = f"{span.parameter} = {value:.6g}"
            name = name if value in (*span.range, *span.save_at) else "the start"
        else:
            continue
        name += f" of branch {row['branch']}" if row["branch"] else ""
        if len(path) > 2 and row["kind"] != "end" and not is_start:
            name += f" on leg {row['leg']}"
        seen[name] += 1
        named[f" at {name}" + (f" ({seen[name]})" if seen[name] > 1 else "")] = row
    return named


def _limits(case: Case, rows: list[Row]) -> Points:
    """The same for the tracked curves: their saved values and the ends of their range."""
    track, named, seen = case.plan.track, {}, Counter[str]()
    for row in sorted(rows, key=lambda row: (int(row["step"]) < 0, abs(int(row["step"])))):
        assert track is not None
        if (value := row[track.parameter]) in (*track.range, *track.save_at):
            name = f"{track.parameter} = {value:.6g} of curve {row['curve']}"
            seen[name] += 1
            named[f" at {name}" + (f" ({seen[name]})" if seen[name] > 1 else "")] = row
    return named


def _solve(
    case: Case,
    grid: GridOptions,
    corners_on: Size | None,
    progress: Progress | None,
    warnings: list[str],
) -> Points:
    assert grid.size is not None
    name, reason = f"{grid.backend} on {size_text(grid.size)}", ""
    if progress:
        progress(name)
    warn_if_slow(grid.backend, math.prod(grid.size))
    rows: dict[str, list[Row]] = {"points": [], "limits": []}
    seed = _seed(case)
    steps = trace(case.problem, case.plan, grid, seed=seed, corners_on=corners_on, errors=False)
    for advance in steps:
        for record in advance.records:
            rows[record.table].append(record.row)
        reason = given_up(advance)
    if reason:
        warnings.append(f"With {name}, the run stopped early: {reason.rstrip('.')}.")
    return _points(case, rows["points"]) | _limits(case, rows["limits"])


def _seed(case: Case) -> Snapshot | None:
    return stored_seed(case, out=None)[0] if case.origin else None


def _bases(case: Case, own: GridOptions, layout: "Layout | None") -> list[Size]:
    """The coarsest sizes to try: half the case's, then its own, and last of all on patches."""
    size = sized(case.problem.topology, own, layout).size or ()
    if own.size and len(own.size) == 1:
        size = own.size
    elif layout:
        size = (max(size[0] // 2 * 2, 4),)
    nodes = node_count(replace(own, size=size), layout) if layout or len(size) > 1 else 0
    part, least = 4 if nodes > LARGEST_DOUBLED else 2, 4 if len(size) > 1 else 2
    divides = all(count % part == 0 and count >= least * part for count in size)
    bases = [tuple(max(count // part, least) for count in size)] if divides or part == 4 else []
    bases += [size] if part == 2 else []
    return bases + [(4,)] * (own.size is None and not layout)


def _ladder(
    case: Case, layout: "Layout | None", progress: Progress | None, warnings: list[str]
) -> dict[Size, Points]:
    """Half, once and twice the case's size; or finer, if half of it does not resolve the case."""
    own = case.grid
    if own.backend != "fd":
        own = GridOptions("fd", map=own.map, tolerance=own.tolerance)
    failures = []
    for base in _bases(case, own, layout):
        grids = [replace(own, size=tuple(k * count for count in base)) for k in (1, 2, 4)]
        check_memory(grids[-1], layout)
        corners_on = lead_options(grids[0], nested=True)[0].size if len(base) > 1 else None
        stops: list[str] = []
        try:
            found = {it.size or base: _solve(case, it, corners_on, progress, stops) for it in grids}
        except (ComputationError, InputError) as error:
            failures.append(error)
        else:
            warnings += stops
            return found
    raise failures[-1]


def _spectral_sizes(case: Case, on_patches: bool, layout: "Layout | None") -> tuple[Size, Size]:
    """The size of the reference, and a smaller one. Only patches can follow a wire's corners."""
    problem, own = case.problem, case.grid.size if case.grid.backend == "chebyshev" else None
    if on_patches or has_corners(problem.first_setting.supports):
        degree = 6 if layout and layout.count(8) > LARGEST_REFERENCE else 8
        degree = own[0] if own and len(own) == 1 else degree
        return (degree,), (max(degree - 2, 2),)
    size = sized(problem.topology, GridOptions("chebyshev", own, case.grid.map)).size or ()
    # A count round the axis must stay even.
    fewer = (round(0.8 * size[0]), *(2 * round(0.4 * count) for count in size[1:]))
    return size, tuple(min(n, max(4, m)) for n, m in zip(size, fewer, strict=True))


def _reference(
    case: Case, sizes: tuple[Size, Size], progress: Progress | None, warnings: list[str]
) -> tuple[Points, Points]:
    """The spectral results, and those on a smaller grid, which show how far they can be trusted."""
    found: list[Points] = []
    for size in sizes:
        grid = replace(case.grid, backend="chebyshev", size=size, solver="auto")
        try:
            found.append(_solve(case, grid, None, progress, warnings))
        except (ComputationError, InputError) as error:
            warnings.append(
                f"The Chebyshev reference failed on {size_text(sizes[0])} or below: {error}"
            )
            return (found[0] if found else {}), {}
    return found[0], found[1]


def _springs(case: Case, row: Row) -> dict[str, float]:
    """The scale of each force and stiffness, which as differences are less exact than the rest."""
    names, energy = case.problem.stiffness, case.problem.first_setting.tension * float(row["area"])
    roots = {name: math.sqrt(abs(float(row[f"stiffness_{name}_{name}"]))) for name in names}
    loose = [name for name in names if name not in case.problem.free]  # the others' forces vanish
    scales = {f"force_{name}": 10 * roots[name] * math.sqrt(energy) for name in loose}
    pairs = combinations_with_replacement(names, 2)
    return scales | {f"stiffness_{a}_{b}": 1e4 * roots[a] * roots[b] for a, b in pairs}


def _hangs(row: Row) -> bool:
    """Whether the surface reaches down from z = 0, so that z_max says nothing."""
    low, high = float(row["z_min"]), float(row["z_max"])
    return abs(high) < 1e-9 * abs(low)


def _columns(case: Case, row: Row) -> dict[str, float]:
    """The columns to study at a point, each with the size of its rounding errors."""
    length, span = math.sqrt(float(row["area"])), case.plan.span
    tension = case.problem.first_setting.tension
    height = "z_min" if _hangs(row) else "z_max"
    scales = {"pressure": tension / length, "volume": length**3, "area": length**2, height: length}
    moves_liquid = span and span.parameter in ("volume", "pressure")
    imposed: set[str] = set() if moves_liquid else {case.problem.fixed}
    bodies = case.problem.bodies
    if len(bodies) > 1:  # whose own columns take the place of the first one's pressure
        sizes = {"pressure": scales.pop("pressure"), "volume": length**3}
        listed = abridged([body.name for body in bodies])
        for body in (body for body in bodies if body.name in listed):
            other = "pressure" if body.fixed == "volume" else "volume"
            scales[f"{other}_{body.name}"] = sizes[other]
        imposed = {"volume"} if all(body.fixed == "volume" for body in bodies) else set()
    scales |= _springs(case, row)
    if "curve" in row and case.plan.track:
        imposed.add(case.plan.track.parameter)
    is_located = row["kind"] not in ("regular", "saved")
    stopped = span and is_located and row[span.parameter] not in (*span.range, *case.plan.path)
    if span and (row["multiplicity"] or stopped):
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
    ladder: dict[Size, Points],
    references: tuple[Points, Points],
    warnings: list[str],
) -> list[Series]:
    found, unsure = [], []
    names = (name for points in (*ladder.values(), references[0]) for name in points)
    for name in dict.fromkeys(names):
        rows = [points[name] for points in ladder.values() if name in points]
        spectral = [points.get(name, {}) for points in references]
        if len(rows) < len(ladder):
            warnings.append(f"The point{name} is missing on some grids, so it has no estimate.")
            continue
        if len({(row["index"], row["multiplicity"]) for row in (*rows, spectral[0]) if row}) > 1:
            warnings.append(f"The grids disagree on the index or the multiplicity{name}.")
        for column, noise in _columns(case, rows[-1]).items():
            if any(column not in row for row in rows):  # that body has merged or parted
                continue
            values = [float(row[column]) for row in rows]
            reference, rougher = (float(row.get(column, math.nan)) for row in spectral)
            doubt = abs(reference - rougher)
            result = estimate(values, noise, reference, doubt)
            fit = result.order, result.extrapolated, result.errors
            found.append(Series(column + name, tuple(values), *fit, reference, not result.regular))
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


def _study(case: Case, progress: Progress | None) -> Convergence:
    warnings: list[str] = []
    layout = first_layout(case.problem, case.grid, _seed(case))
    ladder = _ladder(case, layout, progress, warnings)
    sizes = _spectral_sizes(case, len(next(iter(ladder))) == 1, layout)
    series = _compare(case, ladder, _reference(case, sizes, progress, warnings), warnings)
    notation = Notation(case.resolved)
    return Convergence(case.name, tuple(ladder), tuple(series), tuple(warnings), notation)


@explaining_memory()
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
    case = as_case(case)
    if case.origin is None:
        trace(case.problem, case.plan, case.grid)  # refuses bad input before the folder is made
    if out is None:
        return _study(case, progress)
    path = Path(out).expanduser()
    try:
        with StudyFolder(path, force=force) as folder:
            folder.open(plot=case.output.plots)
            study = _study(case, marked(progress))
            folder.write(study, plot=case.output.plots)
    except OSError as error:
        if is_from_callback(error):
            raise
        raise write_failure(path, error, started=False) from error
    return study
