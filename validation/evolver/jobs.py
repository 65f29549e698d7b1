"""The timed jobs: what Evolver is told to do, and what is read back."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from validation.evolver.process import Transcript, run
from validation.evolver.references import (
    BRIDGE_BIFURCATION,
    ELLIPSE_PRESSURES,
    HOLES_PRESSURES,
    HOLES_VOLUMES,
    VOLUMES,
    cap_height,
    cap_pressure,
)

# Worst relative pressure error: (refinements of six triangles, Lagrange order, Newton steps).
CAP_SETTINGS = {1e-4: (1, 3, 2), 1e-6: (1, 5, 2), 1e-8: (2, 4, 2), 1e-10: (3, 4, 3)}

# By default Evolver follows each Newton step by restoring the volume along the nodal gradient.
# That roughens curved elements (error 3e-4, not 1e-8), and only this menu switches it off.
# The menu needs a Lagrange multiplier, which one gradient step of no length provides.
PLAIN_NEWTON = "ysmp off; scale_limit := 1e-12; g;\nhessian_menu\nM\nq\n"

# The index is the inertia of the last Newton matrix; ritz overwrites it with the shifted one's.
# The braces make one command of it, so that no prompt lands in the middle of the line.
_REPORT = r"""{
    quiet off; printf "@point %d %.17g %d", vertex_count, body[1].pressure, negative;
    for (kk := 1; kk <= 5; kk += 1) printf " %.15g", eigenvalues[kk];
    printf "\n"; quiet on;
}"""


@dataclass(frozen=True)
class Step:
    """One step of the cap. `wall_time` leaves out the launch and the building of the mesh."""

    wall_time: float
    nodes: int
    pressure: float
    error: float
    index: int
    eigenvalues: tuple[float, ...]


@dataclass(frozen=True)
class Branch:
    """A branch, one entry per volume. Times are of the whole process; `error` is the worst."""

    wall_time: float
    cpu_time: float
    nodes: int
    volumes: tuple[float, ...]
    pressures: tuple[float, ...]
    error: float
    indices: tuple[int, ...]
    eigenvalues: tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Bifurcation:
    """A located bifurcation and its relative error. Times are of the whole process."""

    wall_time: float
    cpu_time: float
    nodes: int
    volume: float
    error: float


def cap_step(levels: int = 8) -> Step:
    """Step the cap from V = 2 to 2.1 on 8 * 4**levels flat triangles (263169 nodes at 8).

    The nodes start on the exact cap. Newton stops once the pressure moves by less than 1e-4,
    which leaves it converged far below the error of the mesh.
    """
    transcript = run(
        "cap_large.fe",
        rf"""
        make_disk({levels}, 1, 0.1); lift({cap_height(2.0)!r}); {PLAIN_NEWTON}
        quiet off; printf "@start\n"; quiet on;
        body[1].target := 2.1; newton := 0;
        do {{
          before := body[1].pressure; hessian; newton += 1;
        }} while abs(body[1].pressure - before) > 1e-4 and newton < 10;
        negative := eigen_neg; ritz(7, 5); {_REPORT}""",
    )
    (start,), (point,) = transcript.tagged("start"), transcript.tagged("point")
    nodes, pressure, index, *eigenvalues = point.numbers
    return Step(
        wall_time=point.arrival - start.arrival,
        nodes=int(nodes),
        pressure=pressure,
        error=abs(pressure / cap_pressure(2.1) - 1),
        index=int(index),
        eigenvalues=tuple(sorted(eigenvalues)),
    )


def cap_branch(target: float) -> Branch:
    """The cap at V = 0.25, 0.5, ..., 7, in the cheapest settings for this pressure error."""
    if target not in CAP_SETTINGS:
        known = ", ".join(f"{error:g}" for error in CAP_SETTINGS)
        raise ValueError(f"no settings for a pressure error of {target:g}; choose from {known}")
    levels, order, newton = CAP_SETTINGS[target]
    mesh = f"make_disk({levels}, {order}, 0.3);"
    transcript = run("cap.fe", mesh + _inflate(newton, shift=0.45))
    return _branch(transcript, [cap_pressure(volume) for volume in VOLUMES])


def ellipse_branch(levels: int = 2, order: int = 5, quadrature: int = 8, newton: int = 2) -> Branch:
    """The same job on the ellipse. The defaults are the cheapest for a pressure error of 1e-8."""
    mesh = f"make_ellipse(4, {levels}, {order}, 0.38); integral_order_2d := {quadrature};"
    transcript = run("ellipse.fe", mesh + _inflate(newton, shift=0.4))
    return _branch(transcript, ELLIPSE_PRESSURES)


def holes_branch(order: int = 4, quadrature: int = 8, newton: int = 1, early: int = 3) -> Branch:
    """The drop on a pad with two holes, on 230 triangles. The defaults give 3e-5.

    The first ``early`` steps get one more Newton step.
    """
    mesh = f"hessian; hessian; curve({order}); integral_order_2d := {quadrature};"
    commands = _inflate(newton, 0.45, HOLES_VOLUMES, "vol", early, mesh)
    return _branch(run("two_holes.fe", commands), HOLES_PRESSURES, HOLES_VOLUMES)


def bridge_bifurcation() -> Bifurcation:
    """Locate, to 1e-8, the volume at which the bridge with h = 1 loses its axial symmetry.

    Cubic elements lead from the cylinder to the crossing, and elements of order 6 finish.
    """
    transcript = run(
        "bridge.fe",
        rf"""
        make_bridge(8, 4, 3); {PLAIN_NEWTON}
        bracket(0.5); polish(6, 10, 1e-4);
        quiet off; printf "@root %d %.17g\n", vertex_count, root;""",
    )
    nodes, volume = transcript.tagged("root")[0].numbers
    return Bifurcation(
        wall_time=transcript.wall_time,
        cpu_time=transcript.cpu_time,
        nodes=int(nodes),
        volume=volume,
        error=abs(volume / BRIDGE_BIFURCATION - 1),
    )


def _inflate(
    newton: int,
    shift: float,
    volumes: Sequence[float] = VOLUMES,
    body: str = "body[1]",
    early: int = 3,
    first: str = "",
) -> str:
    """Commands that step through equally spaced volumes.

    The ``early`` steps have too little history for the predictor and get one more Newton step.
    Ritz converges fastest from the middle of its block, so each shift is the given fraction of
    the last step's lowest plus highest eigenvalue.
    """
    return f"""{PLAIN_NEWTON} {first}
        for (st := 1; st <= {len(volumes)}; st += 1) {{
          predict; {body}.target := st*{volumes[0]};
          for (pass := 0; pass < {newton} + (st <= {early}); pass += 1) hessian;
          negative := eigen_neg; ritz(probe, 5); lowest := 1e30; highest := -1e30;
          for (kk := 1; kk <= 5; kk += 1) {{
            lowest := minimum(lowest, eigenvalues[kk]);
            highest := maximum(highest, eigenvalues[kk]);
          }};
          probe := {shift}*(lowest + highest); {_REPORT.replace("body[1]", body)}
        }};"""


def _branch(
    transcript: Transcript, reference: Sequence[float], volumes: Sequence[float] = VOLUMES
) -> Branch:
    rows = [line.numbers for line in transcript.tagged("point")]
    pressures = tuple(row[1] for row in rows)
    errors = [abs(p / exact - 1) for p, exact in zip(pressures, reference, strict=True)]
    return Branch(
        wall_time=transcript.wall_time,
        cpu_time=transcript.cpu_time,
        nodes=int(rows[0][0]),
        volumes=tuple(volumes),
        pressures=pressures,
        error=math.nan if any(map(math.isnan, errors)) else max(errors),
        indices=tuple(int(row[2]) for row in rows),
        eigenvalues=tuple(tuple(sorted(row[3:])) for row in rows),
    )
