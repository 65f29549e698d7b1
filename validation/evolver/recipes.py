"""Evolver on the datafiles in the folder `models`, each by a recipe of mesh, order and steps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from validation.evolver import joints
from validation.evolver.jobs import PLAIN_NEWTON
from validation.evolver.process import Transcript, run

_EIGENVALUES = r'for (kk := 1; kk <= 5; kk += 1) printf "\n@mu %.9g\n", eigenvalues[kk];'


@dataclass(frozen=True)
class Recipe:
    """How to solve one model.

    A tube has ``around`` by ``across`` cells. Any other mesh is made of fans of ``around``
    triangles, which are refined ``across`` − 1 times.
    """

    around: int
    across: int
    order: int
    grade: float = 0
    quadrature: int = 0  # its degree on facets; 0 leaves Evolver's own
    newton: int = 5
    rough: int = 0  # if not 0, the order on which two steps of Newton's method come first
    shift: float | None = None  # of `ritz`; None asks for no eigenvalues


@dataclass(frozen=True)
class Solution:
    """`values` has the model's answer after each Newton step. Times are of the whole process."""

    values: tuple[float, ...]
    index: int
    eigenvalues: tuple[float, ...]
    wall_time: float
    cpu_time: float


def commands(recipe: Recipe) -> str:
    """What Evolver is told after it has read the datafile."""
    words = [
        f"grade := {recipe.grade};",
        f"build({recipe.around}, {recipe.across}, {recipe.rough or recipe.order});",
        f"recalc; set body target volume; {PLAIN_NEWTON}aim();",
    ]
    if recipe.rough:
        words.append(f"advance; advance; lagrange {recipe.order};")
    if recipe.quadrature:
        words.append(f"integral_order_2d := {recipe.quadrature};")
    words += [r'advance; printf "\n@value %.15g %d\n", answer(), eigen_neg;'] * recipe.newton
    if recipe.shift is not None:
        words.append(f"hessian_special_normal off; ritz({recipe.shift}, 5);")
        words.append(_EIGENVALUES)
    return "\n".join(words)


def solve(name: str, recipe: Recipe, time_limit: float = 60) -> Solution:
    transcript = run(f"models/{name}.fe", commands(recipe), time_limit=time_limit)
    steps = [line.numbers for line in transcript.tagged("value")]
    return _solution(transcript, [value for value, _ in steps], steps[-1][1])


def chip_fillet() -> Solution:
    """Half the joint on two graded meshes of flat triangles; the last energy is extrapolated.

    The eigenvalues are those of the half, so they leave out the modes that are not symmetric.
    """
    joint = joints.JOINTS["chip-fillet"]
    joint = replace(joint, fine=1.5 * joint.fine)
    stability = (
        rf"""linear_metric on; ritz(0, 5); printf "\n@index %d\n", eigen_neg; {_EIGENVALUES}"""
    )
    transcript = joints.evolve(joint, f"solve(1); {stability}")
    coarse, fine = joints.values(joint, transcript)[:, 1].tolist()
    index = transcript.tagged("index")[0].numbers[0]
    return _solution(transcript, (coarse, fine, (4 * fine - coarse) / 3), index)


def _solution(transcript: Transcript, values: Sequence[float], index: float) -> Solution:
    eigenvalues = tuple(sorted(line.numbers[0] for line in transcript.tagged("mu")))
    return Solution(
        tuple(values), int(index), eigenvalues, transcript.wall_time, transcript.cpu_time
    )
