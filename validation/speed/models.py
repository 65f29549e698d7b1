"""Sixteen small models to five digits, each solved once by cmcfd and by Surface Evolver."""

import math
import statistics
import subprocess
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from validation.evolver import catalogue
from validation.evolver.catalogue import GOAL, MODELS
from validation.evolver.recipes import Solution
from validation.speed.calls import Call, calls
from validation.speed.probe import command
from validation.speed.races import REPEATS, Line, race, ratio_in_words

CASES = Path(__file__).parent / "cases"
PATIENCE = 60.0  # seconds, after which cmcfd has lost the model
LONG = 1.0  # seconds; where Evolver needs more, cmcfd must also win as a whole process


@dataclass(frozen=True)
class Heat:
    """Wall times and relative errors on one model. `called` is cmcfd's time from Python."""

    name: str
    called: float
    whole: float
    error: float
    evolver: float
    evolver_error: float

    @property
    def right(self) -> bool:
        return self.error <= GOAL

    @property
    def lead(self) -> float:
        """Evolver's time over cmcfd's, which is at least `PATIENCE` if it misses the goal."""
        return self.evolver / (self.called if self.right else max(self.called, PATIENCE))


def error_of(name: str, value: float) -> float:
    return abs(value / MODELS[name].true() - 1)


def warm_call(name: str, repeats: int) -> Call:
    """The quickest of some calls that follow a first in the same process, or else a failure."""
    table = tomllib.loads((CASES / f"{name}.toml").read_text(encoding="utf-8"))
    try:
        _, *warm = calls([table] * (repeats + 1), limit=PATIENCE * (repeats + 1))
    except subprocess.TimeoutExpired:
        return Call(PATIENCE, PATIENCE, [], "it takes too long")
    return min(warm, key=lambda call: call.seconds)


def heat(name: str) -> Heat:
    """Each time is the best of several, or of two if Evolver takes `LONG`."""
    peers: list[Solution] = [catalogue.solve(name)]
    repeats = 2 if peers[0].wall_time > LONG else REPEATS
    call, wholes = warm_call(name, repeats), []
    solved = not call.failure and call.seconds <= PATIENCE
    for _ in range(repeats):
        peers.append(catalogue.solve(name))
        wholes.append(command(str(CASES / f"{name}.toml"))[0] if solved else math.inf)
    return Heat(
        name,
        called=call.seconds,
        whole=min(wholes),
        error=error_of(name, call.rows[-1][MODELS[name].column]) if solved else math.inf,
        evolver=min(peer.wall_time for peer in peers),
        evolver_error=error_of(name, peers[0].values[-1]),
    )


def _line(own: Heat) -> Line:
    model = MODELS[own.name]
    found = (
        f"From Python {own.called:.3f} s against {own.evolver:.3f} s: "
        f"{ratio_in_words(own.called, own.evolver)}; whole process {own.whole:.2f} s: "
        f"{ratio_in_words(own.whole, own.evolver)}; errors {own.error:.0e} and "
        f"{own.evolver_error:.0e} in the {model.column}, against {model.method}"
    )
    for program, error in (("cmcfd", own.error), ("Evolver", own.evolver_error)):
        if not error <= GOAL:
            found += f"; {program} does not reach {GOAL:.0e}"
    return Line(f"{model.title} to {GOAL:.0e}", found, "no slower from Python", own.lead >= 1)


def summary(heats: list[Heat]) -> Iterator[Line]:
    mean = statistics.geometric_mean(own.lead for own in heats)
    job = f"{len(heats)} models from Python"
    yield Line(f"{job}, in the geometric mean", ratio_in_words(1, mean), "5 times", mean >= 5)
    slower, worst = sum(own.lead < 1 for own in heats), min(heats, key=lambda own: own.lead)
    found = f"{ratio_in_words(1, worst.lead)}, on `{worst.name}`; slower on {slower}"
    yield Line(f"{job}, at worst", found, "none slower", not slower)
    long = [own for own in heats if own.evolver > LONG]
    won = sum(own.right and own.whole < own.evolver for own in long)
    job = "Models on which Evolver needs over a second, whole process"
    yield Line(job, f"faster on {won} of {len(long)}", "faster on all", won == len(long))


def models() -> Iterator[Line]:
    heats = []
    for name in MODELS:
        heats.append(heat(name))
        yield _line(heats[-1])
    yield from summary(heats)


def mound() -> Iterator[Line]:
    turns = [(command(str(CASES / "mound.toml")), catalogue.solve("mound")) for _ in range(REPEATS)]
    ours, points = min((own for own, _ in turns), key=lambda own: own[0])
    peer = min((peer for _, peer in turns), key=lambda peer: peer.wall_time)
    error = error_of("mound", points["pressure"][-1])
    note = f"errors {error:.0e} and {error_of('mound', peer.values[-1]):.0e}"
    job = f"A mound under gravity to {GOAL:.0e}, whole process"
    found = race(job, ours, peer.wall_time, None, True, note).found
    yield Line(job, found, "2.5 times Evolver's", error <= GOAL and ours <= 2.5 * peer.wall_time)
