"""The same jobs for cmcfd and for Surface Evolver, by wall time."""

import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from validation import evolver
from validation.speed.probe import BARE, bandwidth, command, probe, whole

REPEATS = 5  # short jobs take the least time of this many, on both sides in turn
RELEASE = "7489a45"  # the first, which had no error bars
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
    job = "One step of the cap on 263k nodes, beside Evolver"
    yield _race(job, ours, theirs.wall_time, 100, agree, note)
    speed = bandwidth()
    moved = ours * speed / steps[0]["nodes"]
    found = f"{speed / 1e9:.0f} GB/s, at which that step could move {moved / 1e3:.0f} kB a node"
    yield Line("Memory bandwidth of two threads", found)


def _branch(exact: Sequence[float], *settings: str, case: str = "cap") -> tuple[float, float]:
    volumes = list(evolver.VOLUMES if case == "cap" else evolver.HOLES_VOLUMES)
    span = f'continuation={{parameter="volume", range=[0, {volumes[-1]}], save_at={volumes}}}'
    seconds, points = command(case, span, *settings)
    return seconds, float(np.abs(points["pressure"][points["kind"] == "saved"] / exact - 1).max())


def branches() -> Iterator[Line]:
    cap = [evolver.cap_pressure(volume) for volume in evolver.VOLUMES]
    wire = 'boundary.rim.wire=["1.5*cos(t)", "sin(t)", 0]'
    on_ellipse = partial(_branch, evolver.ELLIPSE_PRESSURES, wire)
    on_pad = partial(_branch, evolver.HOLES_PRESSURES, case="pad-with-holes")
    jobs = [
        ("Cap at 28 volumes", 1e-8, 2, partial(_branch, cap), partial(evolver.cap_branch, 1e-8)),
        ("Cap at 28 volumes", 1e-10, 10, partial(_branch, cap), partial(evolver.cap_branch, 1e-10)),
        ("Ellipse at 28 volumes", 1e-8, 2, on_ellipse, evolver.ellipse_branch),
        ("Two holes at 10 volumes", 1e-5, 4, on_pad, evolver.holes_branch),
    ]
    for name, goal, factor, own, peer in jobs:
        turns = [(own(f"grid.tolerance={goal}"), peer()) for _ in range(REPEATS)]
        ours, error = min(it for it, _ in turns)
        theirs = min((it for _, it in turns), key=lambda it: it.wall_time)
        note = f"errors {error:.0e} and {theirs.error:.0e}"
        job = f"{name} to {goal:.0e}, whole process"
        yield _race(job, ours, theirs.wall_time, factor, error <= goal, note)


def release() -> Iterator[Line]:
    """The README's first command, beside the same of the first release. It needs a git clone."""
    with tempfile.TemporaryDirectory() as folder:
        source, old, root = Path(folder, "source"), Path(folder, "old"), Path(__file__).parents[2]
        subprocess.run(["git", "clone", "-q", "--no-checkout", root, source], check=True)
        subprocess.run(["git", "-C", source, "checkout", "-q", RELEASE], check=True)
        install = [sys.executable, "-m", "pip", "install", "-qq", "--no-deps", "--target"]
        subprocess.run([*install, old, source], check=True)
        times = [[whole("bridge", home=home) for home in (root, old)] for _ in range(3)]
    ours, theirs = np.min(times, axis=0)
    found = f"{ours:.1f} s, or {ours / theirs:.2f} times that of the first release"
    yield Line("`cmcfd run bridge`, with its figure", found, "1.5 times", ours < 1.5 * theirs)


def bifurcation() -> Iterator[Line]:
    settings = (
        "grid.backend=chebyshev",
        "grid.size=[18,6]",
        'continuation={parameter="volume", range=["pi",9], stop="unstable", eigenvalues=1}',
        "continuation.max_step=0.5",
    )
    turns = [
        (
            evolver.bridge_bifurcation(),
            probe("bridge", *BARE, *settings),
            command("bridge", *settings),
        )
        for _ in range(REPEATS)
    ]
    theirs = min((it for it, _, _ in turns), key=lambda it: it.wall_time)
    run = min((it for _, it, _ in turns), key=lambda it: it.seconds)
    error = abs(run.rows[-1]["volume"] / evolver.BRIDGE_BIFURCATION - 1)
    job, note = (
        "The bridge's first bifurcation to 1e-08",
        f"errors {error:.0e} and {theirs.error:.0e}",
    )
    yield _race(f"{job}, from Python", run.seconds, theirs.wall_time, 3, error <= 1e-8, note)
    seconds = min(it[0] for _, _, it in turns)
    yield _race(f"{job}, whole process", seconds, theirs.wall_time, None, True, note)


def work_precision(folder: Path) -> Iterator[Line]:
    """Draw time against error for the cap at 28 volumes, each as a whole process."""
    from matplotlib.figure import Figure

    cap = [evolver.cap_pressure(volume) for volume in evolver.VOLUMES]
    peers = [evolver.cap_branch(goal) for goal in evolver.CAP_SETTINGS]
    curves = {
        "Surface Evolver": [(it.wall_time, it.error) for it in peers],
        "cmcfd, Chebyshev": [
            min(_branch(cap, f"grid.tolerance=1e-{n}") for _ in range(3))
            for n in (4, 6, 7, 8, 9, 10)
        ],
        "cmcfd, finite differences": [
            _branch(cap, f"grid.size=[{n},{4 * n}]") for n in (16, 32, 64, 128, 256)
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
    ours = curves["cmcfd, Chebyshev"][0][0]
    yield _race(
        "Cap at 28 volumes to 1e-04, whole process",
        ours,
        peers[0].wall_time,
        None,
        True,
        "start-up and the rows' error bars decide",
    )
