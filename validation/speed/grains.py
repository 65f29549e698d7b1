"""A table of 80 bridges between two grains, beside an earlier cmcfd and beside shooting."""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np

from validation.speed import earlier
from validation.speed.calls import ROOT, Call, Table, calls
from validation.speed.races import Line, race
from validation.speed.shooter import ANGLE, LOWER, UPPER, Shooter

GOAL = 1e-6
Gaps = Mapping[float, Sequence[float]]
# By volume: seven gaps from contact. The eighth is that of rupture, near 1.1 × volume^(1/3).
GAPS: Gaps = {
    volume: [1.1 * volume ** (1 / 3) * step / 7 for step in range(7)]
    for volume in np.geomspace(0.1, 1e-4, 10).tolist()
}


def case(volume: float, gaps: Sequence[float], stated: bool) -> Table:
    """One volume, drawn apart from contact until it breaks, perhaps with a ``stated`` topology."""
    ring = volume**0.25 * 0.86
    start = [f"{ring}*cos(v)", f"{ring}*sin(v)", f"{ring**2}*(0.75*u - 0.5)"]
    lower = {"kind": "sphere", "centre": [0, 0, -LOWER], "radius": LOWER}
    upper = {"kind": "sphere", "centre": [0, 0, f"{UPPER} + gap"], "radius": UPPER}
    span = {"range": [0, 2 * volume ** (1 / 3)], "save_at": list(gaps), "stop": "unstable"}
    return {
        "parameters": {"gap": 0},
        "surface": {"topology": "annulus", "start": start} if stated else {},
        "boundary": {
            "bottom": {"wall": lower, "angle": ANGLE},
            "top": {"wall": upper, "angle": ANGLE},
        },
        "liquid": {"volume": volume},
        "continuation": {"parameter": "gap", "max_step": 1, **span},
        "grid": {"tolerance": GOAL},
    }


def _bridges(call: Call, gaps: Sequence[float]) -> np.ndarray:
    """The gap, pressure and force at each gap and at the fold; `nan` where there is no such row."""
    rows = [next((row for row in call.rows if abs(row["gap"] - gap) < 1e-12), {}) for gap in gaps]
    rows.append(next((row for row in call.rows if row["kind"] == "fold"), {}))
    columns = ("gap", "pressure", "force_bottom_z")
    return np.array([[row.get(name, np.nan) for name in columns] for row in rows])


def by_cmcfd(home: Path, stated: bool, gaps: Gaps = GAPS) -> tuple[list[Call], np.ndarray]:
    """One call for each volume, after one on another volume that pays for the imports."""
    tables = [case(0.2, [0], stated), *(case(volume, own, stated) for volume, own in gaps.items())]
    _, *timed = calls(tables, home)
    return timed, np.array([_bridges(*pair) for pair in zip(timed, gaps.values(), strict=True)])


@cache
def true_bridges() -> np.ndarray:
    """The gap, pressure and force of each, by shooting to about 1e-8."""
    return Shooter(rtol=1e-13, xtol=1e-10).table(GAPS)[..., :3]


def errors(found: np.ndarray) -> np.ndarray:
    """For each bridge, the largest relative error of its gap, pressure and force.

    The pressure passes through zero, so its error is relative to 1 where it is less than that.
    """
    true = true_bridges()[: len(found)]
    scale = np.abs(true)
    scale[..., 0], scale[..., 1] = true[:, -1:, 0], np.maximum(scale[..., 1], 1)
    return np.max(np.abs(found[..., :3] - true) / scale, axis=-1)


@dataclass(frozen=True, order=True)
class _Timed:
    seconds: float
    errors: np.ndarray = field(compare=False)

    def __str__(self) -> str:
        lost = int(np.isnan(self.errors).sum())
        worst = f"{np.nan_to_num(self.errors).max():.0e}"
        return f"{worst} with {lost} bridges missing" if lost else worst


def _timed_cmcfd(home: Path, stated: bool) -> _Timed:
    runs, found = by_cmcfd(home, stated)
    return _Timed(sum(run.seconds for run in runs), errors(found))


def _timed_shooting() -> _Timed:
    start = time.perf_counter()
    found = Shooter().table(GAPS)
    return _Timed(time.perf_counter() - start, errors(found))


def _line(rival: str, ours: _Timed, theirs: _Timed, factor: float) -> Line:
    job = f"80 bridges between grains to {GOAL:.0e}, from Python, {rival}"
    right = bool((ours.errors <= GOAL).all())
    return race(job, ours.seconds, theirs.seconds, factor, right, f"errors {ours} and {theirs}")


def grains() -> Iterator[Line]:
    """The earlier cmcfd is slow enough to be run once; the others count their best of three.

    It is several times faster with a stated topology, so both ways to write the case are timed.
    """
    turns = [
        (_timed_cmcfd(ROOT, False), _timed_cmcfd(ROOT, True), _timed_shooting()) for _ in range(3)
    ]
    plain, stated, shot = map(min, zip(*turns, strict=True))
    rival = f"beside cmcfd at {earlier.BASELINE}"
    with earlier.installed(earlier.BASELINE) as home:
        yield _line(f"from the spheres alone, {rival}", plain, _timed_cmcfd(home, False), 40)
        yield _line(f"with a stated topology, {rival}", stated, _timed_cmcfd(home, True), 40)
    yield _line("beside shooting with SciPy", min(plain, stated), shot, 1)
