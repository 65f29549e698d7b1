"""python -m validation.evolver.joints: solder between a rectangular pad and a box, by Evolver.

Half of each joint is modelled, with y ≥ 0. The contact line on the box is a chain of stretches,
each on the plane of one face and kept within that face by one-sided constraints. Two stretches meet
at a fixed *tip* on the box's edge, and both may run along that edge from there: the slit. From the
tip a *spine* of mesh edges leads to the pad, and a one-sided constraint keeps it out of the box.
So the slit's true end is found wherever it lies beyond the tip. The mesh is graded towards the
tips, which makes the results insensitive to their heights; --shift shows by how much.
"""

import argparse
import math
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from validation.evolver.process import INPUTS, Transcript, run

ACROSS = 4  # cells of the first mesh, from the box to the pad's rim


@dataclass(frozen=True)
class Joint:
    """``pad`` is its least and greatest x and its greatest y. ``box`` is likewise, then its least
    and greatest z. ``tips`` are the heights of those on its edges at the least and greatest x."""

    pad: tuple[float, float, float]
    box: tuple[float, float, float, float, float]
    angles: tuple[float, float]  # on the pad and on the box
    volume: float
    tension: float
    tips: tuple[float, float]
    fine: float


JOINTS = {
    "chip-fillet": Joint(
        (0.2, 0.75, 0.3), (0.25, 0.5, 0.25, 0.03, 0.38), (25, 30), 0.02, 0.5, (0.045, 0.0905), 0.05
    ),
    # Its x is the case's y.
    "gullwing-foot": Joint((-36, 15, 7), (-30, 8, 5, 5, 11), (20, 20), 3780, 0.45, (6.5, 6.5), 2.5),
}


def _limits(joint: Joint) -> dict[str, tuple[str, str, int, float]]:
    """The one-sided constraints, each with its vertices, axis, free side and place."""
    (west, east, north), (back, front, side, _, high) = joint.pad, joint.box
    ends = "(on_constraint back or on_constraint front)"
    return {
        "beside": ("on_constraint spine", "y", 1, side),
        "west": ("on_constraint board", "x", 1, west),
        "east": ("on_constraint board", "x", -1, east),
        "north": ("on_constraint board", "y", -1, north),
        "under": (f"(on_constraint flank or {ends})", "z", -1, high),
        "within": (ends, "y", -1, side),
        "after": ("on_constraint flank", "x", 1, back),
        "before": ("on_constraint flank", "x", -1, front),
    }


def _definitions(joint: Joint) -> str:
    (west, east, north), (back, front, side, low, high) = joint.pad, joint.box
    on_pad, on_box = (math.cos(math.radians(angle)) for angle in joint.angles)
    # The spines lie in the upright planes through the box's edges and the pad's corners.
    spines = [
        f"(x - ({x}))*{north - side} - (y - {side})*({rim - x})"
        for x, rim in ((back, west), (front, east))
    ]
    limits = "\n".join(
        f"constraint {name} nonnegative\nformula: {sign}*({axis} - ({place}))"
        for name, (_, axis, sign, place) in _limits(joint).items()
    )
    return f"""gravity_constant 0
parameter ceiling = {high}
parameter fine = {joint.fine}
parameter reach = {2.5 * joint.fine}
define edge attribute aim real
define vertex attribute tip integer
define vertex attribute fx real
define vertex attribute fy real
define vertex attribute fz real
constraint board
formula: z = 0
constraint mirror
formula: y = 0
constraint back
formula: x = {back}
constraint front
formula: x = {front}
constraint flank
formula: y = {side}
constraint spine
formula: x < {(back + front) / 2} ? {spines[0]} : {spines[1]}
{limits}
quantity liquid fixed = {joint.volume / 2 - low * (front - back) * side}
  tolerance {1e-9 * joint.volume} global_method facet_vector_integral
vector_integrand:
q1: 0
q2: 0
q3: z
quantity work energy modulus 0 global_method facet_vector_integral
vector_integrand:
q1: 0
q2: 0
q3: z
quantity pad_energy energy modulus {-on_pad} method edge_vector_integral
vector_integrand:
q1: y
q2: 0
q3: 0
quantity box_energy energy modulus {-on_box} method edge_vector_integral
vector_integrand:
q1: z - {low}
q2: x < {(back + front) / 2} ? z - {low} : {low} - z
q3: 0
"""


def _mesh(joint: Joint) -> Iterator[str]:
    """A ruled surface from the box to the pad, whose stations run from the least x to the most."""
    (west, east, north), (back, front, side, *_) = joint.pad, joint.box
    first, last = joint.tips
    inner = [(back, 0, first), (back, side, first), (front, side, last), (front, 0, last)]
    outer = [(west, 0, 0), (west, north, 0), (east, north, 0), (east, 0, 0)]
    counts = [max(round(math.dist(*pair) / joint.fine), 3) for pair in pairwise(inner)]
    knots = np.r_[0, np.cumsum(counts)]
    stations = np.arange(knots[-1] + 1)
    ends = [
        np.transpose([np.interp(stations, knots, part) for part in np.transpose(line)])
        for line in (inner, outer)
    ]
    ends[1][:, :2] += 0.1 * (ends[0] - ends[1])[:, :2]  # clear of the pad's rim
    faces = ["back under within", "flank under after before", "front under within"]

    def holds(nodes: list[tuple[int, int]]) -> str:
        """The constraints that all these nodes (station, row) share."""
        own, rows = {station for station, _ in nodes}, {row for _, row in nodes}
        names = ["board west east north"] * (rows == {ACROSS})
        if own in ({0}, {knots[-1]}):
            names.append("mirror")
        if own in ({knots[1]}, {knots[2]}):
            if rows == {0}:
                return f"constraints flank {'back' if own == {knots[1]} else 'front'} fixed tip 1"
            names = ["spine board north" if rows == {ACROSS} else "spine beside"]
        if rows == {0}:
            names.append(faces[min(int(np.searchsorted(knots, min(own), "right")) - 1, 2)])
        return "constraints " + " ".join(names) if names else ""

    nodes = [(int(station), row) for station in stations for row in range(ACROSS + 1)]
    numbers = {node: number for number, node in enumerate(nodes, 1)}
    yield "vertices"
    for station, row in nodes:
        point = ends[0][station] + row / ACROSS * (ends[1][station] - ends[0][station])
        yield "{} {} {} {} {}".format(numbers[station, row], *point, holds([(station, row)]))
    edges: dict[tuple, int] = {}
    yield "edges"
    for start in nodes:
        for stop in ((start[0] + 1, start[1]), (start[0], start[1] + 1)):
            if stop in numbers:
                edges[start, stop] = len(edges) + 1
                energy = {0: "box_energy", ACROSS: "pad_energy"}.get(start[1], "")
                line = f"{len(edges)} {numbers[start]} {numbers[stop]} {holds([start, stop])}"
                yield f"{line} {energy if start[1] == stop[1] else ''}"
    yield "faces"
    cells = [node for node in nodes if (node[0] + 1, node[1] + 1) in numbers]
    for number, (i, j) in enumerate(cells, 1):
        a, b, c, d = (i, j), (i + 1, j), (i + 1, j + 1), (i, j + 1)
        yield f"{number} {edges[a, b]} {edges[b, c]} {-edges[d, c]} {-edges[a, d]}"


def _procedures(joint: Joint) -> str:
    """What joint.cmd needs to know of the joint's shape."""
    (back, front, side, *_), (west, east, north) = joint.box, joint.pad
    edges = [f"(px - ({x}))^2 + (py - {side})^2" for x in (back, front)]
    corners = [f"(px - ({x}))^2 + (py - {north})^2 + pz^2" for x in (west, east)]
    tips = [f"{edge} + (pz - {z})^2" for edge, z in zip(edges, joint.tips, strict=True)]
    loose, clamps, held = [], [], ["tip"]
    for name, (own, axis, sign, place) in _limits(joint).items():
        room = f"{sign}*({axis} - ({place}))"
        loose.append(f"unset vertex constraint {name}; unset edge constraint {name};")
        if name == "beside":
            edge = f"(x < {(back + front) / 2} ? {back} : {front})"
            clamps.append(f"set vertex x {edge} where {own} and {room} < slack;")
        clamps.append(f"set vertex {axis} {place} where {own} and {room} < slack;")
        held.append(f"{own} and {room} < 1e-9*fine and {sign}*f{axis} <= 0")
    point = "(real px, real py, real pz)"
    return f"""push := 0;
function real away{point} {{
  return sqrt(minimum(minimum({", ".join(edges)}), minimum({", ".join(corners)}))); }};
function real from_tips{point} {{ return sqrt(minimum({", ".join(tips)})); }};
procedure loosen() {{ {" ".join(loose)} }};
procedure clamp(real slack) {{ {" ".join(clamps)} }};
procedure hold() {{ fix vertex where {" or ".join(held)}; }};
"""


def evolve(joint: Joint, commands: str) -> Transcript:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "joint.fe")
        file.write_text(_definitions(joint) + "\n".join(_mesh(joint)) + "\n")
        return run(str(file), _procedures(joint) + (INPUTS / "joint.cmd").read_text() + commands)


def values(joint: Joint, transcript: Transcript) -> np.ndarray:
    """For each mesh: the whole joint's pressure, energy, vertical force on the box, and z_max."""
    levels = [line.numbers for line in transcript.tagged("level")]
    _, pressure, energy, held, top = np.transpose(levels)
    (back, front, side, *_), cosine = joint.box, math.cos(math.radians(joint.angles[1]))
    underside, perimeter = (front - back) * side, front - back + 2 * side
    force = held + pressure * underside - cosine * perimeter  # by the virtual work of a lift
    return np.c_[joint.tension * np.c_[pressure, 2 * (energy - cosine * underside), 2 * force], top]


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m validation.evolver.joints", description=__doc__
    )
    parser.add_argument("name", choices=JOINTS)
    parser.add_argument("--halvings", type=int, default=2, help="of the graded mesh")
    parser.add_argument("--coarser", type=float, default=1, help="a factor on its edges' lengths")
    parser.add_argument("--shift", type=float, default=1, help="a factor on the tips' heights")
    options = parser.parse_args()
    joint = JOINTS[options.name]
    tips = options.shift * joint.tips[0], options.shift * joint.tips[1]
    joint = replace(joint, tips=tips, fine=options.coarser * joint.fine)
    transcript = evolve(joint, f"solve({options.halvings});")
    found = values(joint, transcript)
    print(f"{'facets':>12}", *(f"{name:>13}" for name in ("pressure", "energy", "force", "z_max")))
    for line, row in zip(transcript.tagged("level"), found, strict=True):
        print(f"{line.numbers[0]:12.0f}", *(f"{value:13.8g}" for value in row))
    for row in (4 * found[1:] - found[:-1]) / 3:
        print("extrapolated", *(f"{value:13.8g}" for value in row))
    for tip, low, *highs in (line.numbers for line in transcript.tagged("slit")[-2:]):
        print(f"The slit at the tip at z = {tip:g} runs from {low:g} up to {max(highs):g}.")
    print(f"Took {transcript.cpu_time:.0f} s of processor time.")


if __name__ == "__main__":
    main()
