"""A scripted trace, for testing storage without solving anything."""

import numpy as np

from cmcfd.diagram.records import Advance, BranchNote, Ending, Record, Snapshot
from cmcfd.diagram.surface import Surface

STEPS = (0, 1, 2, -1, -2)
KINDS = {0: "regular", 1: "saved", 2: "end", -1: "fold", -2: "end"}
ODD_NAME = 'force_a,"b"_x'


def patch(height):
    u, v = np.meshgrid(np.linspace(-1, 1, 3), np.linspace(-1, 1, 4), indexing="ij")
    points = np.stack([u, v, np.full_like(u, height)], axis=-1)
    normal = np.broadcast_to([0.0, 0.0, 1.0], points.shape)
    return Surface("rectangle", False, False, points, normal, 0 * u, 0 * u, u[None], ())


def record(step):
    kind, volume = KINDS.get(step, "regular"), np.float64(np.pi + step / 3)
    row = {"branch": 0, "step": np.int64(step), "kind": kind, "multiplicity": int(kind == "fold")}
    row |= {"volume": volume, "pressure": 1 / volume, "lambda": -1 / volume, "area": 1e-300}
    row |= {"energy": 1.0, "z_min": 0.0, "z_max": float(abs(step))}
    row |= {"index": int(step < -1), "mu_1": step + 1, ODD_NAME: 0.1}
    seed = Snapshot({"step": step}, {"points": np.full((2, 3), step / 7), "none": np.zeros((0, 3))})
    return Record("points", row, lambda: patch(step), seed)


def trace(*_, resume=None, seed=None, neighbour=None, steps=STEPS, last=Ending("left the range")):  # noqa: B008
    """Like the real one, it yields one empty step if there is nothing left to do."""
    done = resume.values["done"] if resume else 0
    assert not resume or np.array_equal(resume.arrays["state"], np.arange(5.0) * done)
    for count in range(min(done + 1, len(steps)), len(steps) + 1):
        yield Advance(
            records=(record(steps[count - 1]),) if count > done else (),
            branches=(BranchNote(0, endings=(last,) if count == len(steps) else ()),),
            curves=(),
            warnings=("a warning",) if count > 2 else (),
            size=(2, 3),
            checkpoint=Snapshot({"done": count}, {"state": np.arange(5.0) * count}),
        )
