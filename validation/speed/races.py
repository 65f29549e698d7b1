"""The same jobs for cmcfd and for Surface Evolver, by wall time."""

import statistics
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from validation import evolver
from validation.speed import earlier
from validation.speed.probe import BARE, bandwidth, command, probe, whole

REPEATS = 5  # short jobs take the least time of this many, on both sides in turn
WHOLE_GRID = 'grid.symmetry="none"'  # a round case is otherwise solved on its meridian
STEPS = ("liquid.volume=2", "continuation.range=[2,2.4]", "continuation.save_at=[2.1,2.2,2.3,2.4]")


@dataclass(frozen=True)
class Line:
    """One line of the table. `met` is None where there is no target."""

    job: str
    found: str
    target: str = ""
    met: bool | None = None


def ratio_in_words(ours: float, theirs: float) -> str:
    if ours > theirs:
        return f"{ours / theirs:.1f} times slower"
    return f"{theirs / ours:.1f} times faster"


def race(job: str, ours: float, theirs: float, factor: float | None, fair: bool, note: str) -> Line:
    """Two times, of which ours must be less by ``factor``, and with a ``fair`` answer."""
    found = f"{ours:.2f} s against {theirs:.2f} s: {ratio_in_words(ours, theirs)}; {note}"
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
    yield race(job, ours, theirs.wall_time, 200, agree, note)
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
    caps = {
        "Cap at 28 volumes": partial(_branch, cap),
        "Cap at 28 volumes, without its symmetry,": partial(_branch, cap, WHOLE_GRID),
    }
    jobs: list[tuple[str, float, float, Callable, Callable]] = [
        *(
            (name, goal, factor, own, partial(evolver.cap_branch, goal))
            for name, own in caps.items()
            for goal, factor in ((1e-8, 2), (1e-10, 10))
        ),
        ("Ellipse at 28 volumes", 1e-8, 2, on_ellipse, evolver.ellipse_branch),
        ("Two holes at 10 volumes", 1e-5, 4, on_pad, evolver.holes_branch),
    ]
    for name, goal, factor, own, peer in jobs:
        turns = [(own(f"grid.tolerance={goal}"), peer()) for _ in range(REPEATS)]
        ours, error = min(turn for turn, _ in turns)
        theirs = min((turn for _, turn in turns), key=lambda turn: turn.wall_time)
        note = f"errors {error:.0e} and {theirs.error:.0e}"
        job = f"{name} to {goal:.0e}, whole process"
        yield race(job, ours, theirs.wall_time, factor, error <= goal, note)


def release() -> Iterator[Line]:
    """The README's first command, beside the same of earlier versions. It needs a git clone."""
    with earlier.installed(earlier.RELEASE) as first, earlier.installed(earlier.BASELINE) as later:
        times = [[whole("bridge", home=home) for home in (None, first, later)] for _ in range(3)]
    ours, at_first, at_later = np.min(times, axis=0)
    job = "`cmcfd run bridge`, with its figure"
    found = f"{ours:.1f} s, or {ours / at_first:.2f} times that of the first release"
    yield Line(job, found, "1.5 times", ours < 1.5 * at_first)
    job = f"{job}, beside cmcfd at {earlier.BASELINE}"
    yield race(job, ours, at_later, 3, True, "whole process")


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
    theirs = min((turn for turn, _, _ in turns), key=lambda turn: turn.wall_time)
    run = min((turn for _, turn, _ in turns), key=lambda turn: turn.seconds)
    error = abs(run.rows[-1]["volume"] / evolver.BRIDGE_BIFURCATION - 1)
    job, note = (
        "The bridge's first bifurcation to 1e-08",
        f"errors {error:.0e} and {theirs.error:.0e}",
    )
    yield race(f"{job}, from Python", run.seconds, theirs.wall_time, 3, error <= 1e-8, note)
    seconds = min(turn[0] for _, _, turn in turns)
    yield race(f"{job}, whole process", seconds, theirs.wall_time, None, True, note)


def work_precision(folder: Path) -> Iterator[Line]:
    """Draw time against error for the cap at 28 volumes, each as a whole process."""
    from matplotlib.figure import Figure

    cap = [evolver.cap_pressure(volume) for volume in evolver.VOLUMES]

    def to_tolerances(*settings: str) -> list[tuple[float, float]]:
        return [
            min(_branch(cap, f"grid.tolerance=1e-{n}", *settings) for _ in range(3))
            for n in (4, 6, 7, 8, 9, 10)
        ]

    peers = [evolver.cap_branch(goal) for goal in evolver.CAP_SETTINGS]
    curves = {
        "Surface Evolver": [(peer.wall_time, peer.error) for peer in peers],
        "cmcfd, on the meridian": to_tolerances(),
        "cmcfd, Chebyshev": to_tolerances(WHOLE_GRID),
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
    ours = curves["cmcfd, on the meridian"][0][0]
    yield race(
        "Cap at 28 volumes to 1e-04, whole process",
        ours,
        peers[0].wall_time,
        None,
        True,
        "start-up and the rows' error bars decide",
    )
