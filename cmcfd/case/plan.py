"""The tables that say how to compute: [continuation], [track], [grid] and [output]."""

from dataclasses import dataclass
from typing import Literal

from cmcfd.case.table import KEYS, Table, is_whole
from cmcfd.continuation.plan import Plan, Span
from cmcfd.diagram.columns import COLUMNS
from cmcfd.discretisation.options import BOUNDARIES, GridOptions
from cmcfd.equations.problem import Problem
from cmcfd.geometry.supports import Contact

_LIQUID = ("volume", "pressure")


@dataclass(frozen=True)
class Output:
    """The ``[output]`` table."""

    surfaces: Literal["all", "marked", "none"] = "all"
    plots: bool = True


def read_output(case: Table, problem: Problem, plan: Plan) -> Output:
    table = case.table("output").allow(KEYS["output"])
    if "diagram" in table:  # only checked here: the plots read it from the stored case
        table.choice("diagram", _quantities(problem, plan))
    surfaces = table.choice("surfaces", ("all", "marked", "none"), Output.surfaces)
    return Output(surfaces, table.flag("plots", Output.plots))


def _quantities(problem: Problem, plan: Plan) -> list[str]:
    """The columns of the results that hold a physical quantity."""
    physical = (it for it in COLUMNS if it.reserved and it.type is float)
    edges = BOUNDARIES[problem.topology]
    return [name for column in physical for name in column.names(edges, plan.eigenvalues)]


def read_plan(case: Table) -> Plan:
    """Call this after the problem is read, when ``case.used`` is complete."""
    span = track = None
    table = Table({}, "continuation", case.parameters, case.used)
    if "continuation" in case:
        table = case.table("continuation").allow(KEYS["continuation"])
    if any(name in table for name in ("parameter", "range", "save_at")):
        span = _span(table)
    if "track" in case:
        if span is None:
            raise case.error(
                "track",
                "it follows the folds and bifurcations that a continuation finds, but there is "
                "none. Add [continuation] with a parameter and a range, or use --set track=none.",
            )
        track = _span(case.table("track").allow(KEYS["track"]))
        if track.parameter == span.parameter or {track.parameter, span.parameter} == {*_LIQUID}:
            raise case.error(
                "track.parameter",
                f"{track.parameter!r} cannot vary apart from continuation.parameter, "
                f"{span.parameter!r}. Choose another name from [parameters].",
            )
    max_step = table.number("max_step", table.get("max_step", Plan.max_step))
    if max_step <= 0:
        raise table.mismatch("max_step", "a number above zero")
    return Plan(
        span=span,
        switch=table.integer("switch", Plan.switch, least=0),
        eigenvalues=table.integer("eigenvalues", Plan.eigenvalues, least=1),
        stop_unstable=table.choice("stop", ("range", "unstable"), "range") == "unstable",
        max_step=max_step,
        max_points=table.integer("max_points", Plan.max_points, least=2),
        track=track,
    )


def _span(table: Table) -> Span:
    name = table.choice("parameter", (*_LIQUID, *table.parameters))
    if name not in _LIQUID and name not in table.used:
        raise table.error(
            "parameter",
            f"nothing in [boundary] or [liquid] depends on {name!r}. Use it in a formula there, "
            "or choose another parameter.",
        )
    ends = table.get("range")
    if not isinstance(ends, list) or len(ends) != 2:
        raise table.mismatch("range", "[lowest, highest]")
    low, high = (table.number("range", end) for end in ends)
    if low >= high:
        cause = "empty" if low == high else "reversed"
        raise table.error(
            "range",
            f"[{low:g}, {high:g}] is {cause}. Give [lowest, highest]; the branch is traced both "
            "ways from its start.",
        )
    stops = table.get("save_at", [])
    stops = table.data["save_at"] = stops if isinstance(stops, list) else [stops]
    save_at = sorted({table.number("save_at", stop) for stop in stops})
    return Span(name, (low, high), tuple(save_at))


def read_grid(case: Table, problem: Problem) -> GridOptions:
    table = case.table("grid").allow(KEYS["grid"])
    grid = GridOptions(
        backend=table.choice("backend", ("fd", "chebyshev"), GridOptions.backend),
        size=_size(table),
        map=table.choice("map", ("polar", "conformal"), GridOptions.map),
        solver=table.choice("solver", ("auto", "lu", "amg"), GridOptions.solver),
    )
    supports = problem.setting(problem.parameters).supports
    wires = {name: wire for name, wire in supports.items() if not isinstance(wire, Contact)}
    cornered = [name for name, wire in wires.items() if wire.has_corners]
    if grid.map == "conformal":
        if problem.topology != "disk":
            raise table.error("map", '"conformal" is a map of the disk only. Remove the key.')
        if not wires or cornered:
            cause = "has corners" if cornered else "is a wall"
            raise table.error(
                "map", f'"conformal" needs a smooth wire, but boundary.rim {cause}. Use "polar".'
            )
    if grid.backend == "chebyshev":
        if cornered:
            raise table.error(
                "backend",
                f'"chebyshev" needs smooth wires, but boundary.{cornered[0]}.wire has corners. '
                'Use "fd".',
            )
        if grid.solver == "amg":
            raise table.error(
                "solver", '"amg" needs the sparse matrices of backend "fd". Use that, or "auto".'
            )
        periodic = problem.topology != "rectangle" and grid.map == "polar"
        if periodic and grid.size and grid.size[1] % 2:
            raise table.error(
                "size",
                '"chebyshev" needs an even number of intervals around the surface. '
                f"Use [{grid.size[0]}, {grid.size[1] + 1}].",
            )
    return grid


def _size(table: Table) -> tuple[int, int] | None:
    size = table.get("size")
    if size is None:
        return None
    if not isinstance(size, list) or len(size) != 2 or not all(map(is_whole, size)):
        raise table.mismatch("size", "two whole numbers of intervals, such as [32, 128]")
    if min(size) < 4:
        raise table.error("size", f"{size} is too coarse. Use at least 4 intervals each way.")
    table.data["size"] = [int(count) for count in size]
    return int(size[0]), int(size[1])
