"""The same jobs for cmcfd and for Surface Evolver, by wall time."""

import statistics
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from validation import evolver
from validation.speed.probe import BARE, command, probe

REPEATS = 5  # short jobs take the least time of this many, on both sides
BRANCH = (f"continuation.save_at={list(evolver.VOLUMES)}", "continuation.max_step=0.4")
SPECTRAL = "grid.backend=chebyshev"
STEPS = ("liquid.volume=2", "continuation.range=[2,2.4]", "continuation.save_at=[2.1,2.2,2.3,2.4]")


@dataclass(frozen=True)
class Line:
    """One line of the table. `met` is None where there is no target."""

    job: str
    found: str
    target: str = ""
    met: bool | None = None


def _race(
    job: str, ours: float, theirs: float, factor: float | None, fair: bool, note: str
) -> Line:
    ratio = f"{theirs / ours:.1f} times faster"
    if ours > theirs:
        ratio = f"{ours / theirs:.1f} times slower"
    found = f"{ours:.2f} s against {theirs:.2f} s: {ratio}; {note}"
    if factor is None:
        return Line(job, found)
    return Line(job, found, f"{factor:g} times", fair and theirs / ours >= factor)


def step() -> Iterator[Line]:
    steps = probe("cap", *BARE, *STEPS, "grid.size=[256,1024]").steps
    theirs = evolver.cap_step(8)
    error = abs(steps[0]["pressure"] / evolver.cap_pressure(2.1) - 1)
    agree = np.allclose([steps[0][f"mu_{k}"] for k in range(1, 6)], theirs.eigenvalues[:5], 1e-3)
    note = f"errors {error:.0e} and {theirs.error:.0e}"
    ours = statistics.median(row["seconds"] for row in steps)
    yield _race("One step of the cap on 263k nodes", ours, theirs.wall_time, 40, agree, note)


def _branch(exact: list[float], *settings: str, repeats: int = REPEATS) -> tuple[float, float]:
    seconds, points = min(
        (command("cap", *BRANCH, *settings) for _ in range(repeats)), key=lambda it: it[0]
    )
    return seconds, float(np.abs(points["pressure"][points["kind"] == "saved"] / exact - 1).max())


def branches() -> Iterator[Line]:
    cap = [evolver.cap_pressure(volume) for volume in evolver.VOLUMES]
    ellipse = 'boundary.rim.wire=["1.5*cos(t)", "sin(t)", 0]'
    jobs = [
        ("Cap", 1e-8, 2, lambda: evolver.cap_branch(1e-8), cap, ["grid.size=[9,8]"]),
        ("Cap", 1e-10, 5, lambda: evolver.cap_branch(1e-10), cap, ["grid.size=[12,8]"]),
        (
            "Ellipse",
            1e-8,
            2,
            evolver.ellipse_branch,
            evolver.ELLIPSE_PRESSURES,
            ["grid.size=[12,24]", ellipse],
        ),
    ]
    for name, goal, factor, peer, exact, settings in jobs:
        ours, error = _branch(list(exact), SPECTRAL, *settings)
        theirs = min((peer() for _ in range(REPEATS)), key=lambda it: it.wall_time)
        job = f"{name} at 28 volumes to {goal:.0e}, whole process"
        note = f"errors {error:.0e} and {theirs.error:.0e}"
        yield _race(job, ours, theirs.wall_time, factor, error <= goal, note)


def bifurcation() -> Iterator[Line]:
    settings = (
        SPECTRAL,
        "grid.size=[18,6]",
        'continuation={parameter="volume", range=["pi",9], stop="unstable", eigenvalues=1}',
        "continuation.max_step=0.5",
    )
    theirs = min(
        (evolver.bridge_bifurcation() for _ in range(REPEATS)), key=lambda it: it.wall_time
    )
    run = min(
        (probe("bridge", *BARE, *settings) for _ in range(REPEATS)), key=lambda it: it.seconds
    )
    error = abs(run.rows[-1]["volume"] / evolver.BRIDGE_BIFURCATION - 1)
    job, note = (
        "The bridge's first bifurcation to 1e-08",
        f"errors {error:.0e} and {theirs.error:.0e}",
    )
    yield _race(f"{job}, from Python", run.seconds, theirs.wall_time, 3, error <= 1e-8, note)
    whole = min(command("bridge", *settings)[0] for _ in range(REPEATS))
    yield _race(f"{job}, whole process", whole, theirs.wall_time, None, True, note)


def work_precision(folder: Path) -> Iterator[Line]:
    """Draw time against error for the cap at 28 volumes, each as a whole process."""
    from matplotlib.figure import Figure

    cap = [evolver.cap_pressure(volume) for volume in evolver.VOLUMES]
    peers = [evolver.cap_branch(goal) for goal in evolver.CAP_SETTINGS]
    curves = {
        "Surface Evolver": [(it.wall_time, it.error) for it in peers],
        "cmcfd, Chebyshev": [
            _branch(cap, SPECTRAL, f"grid.size=[{n},8]", repeats=2) for n in (5, 6, 8, 10, 12, 14)
        ],
        "cmcfd, finite differences": [
            _branch(cap, f"grid.size=[{n},{4 * n}]", repeats=1) for n in (16, 32, 64, 128, 256)
        ],
    }
    figure = Figure((6.4, 4), dpi=110, layout="constrained")
    axes = figure.subplots()
    for name, points in curves.items():
        axes.loglog([error for _, error in points], [time for time, _ in points], "o-", label=name)
    axes.set(xlabel="largest relative error of the pressure", ylabel="wall time (s)")
    axes.invert_xaxis()
    axes.legend(frameon=False)
    figure.savefig(folder / "time-against-error.png")
    ours = next(time for time, error in curves["cmcfd, Chebyshev"] if error < 1e-4)
    yield _race(
        "Cap at 28 volumes to 1e-04, whole process",
        ours,
        peers[0].wall_time,
        None,
        True,
        "start-up decides",
    )
